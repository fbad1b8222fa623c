"""Likelihood-ratio tests of terms, of type II as in R's car::Anova.

Each statistic is the difference between the deviances of two refits. Under Firth's penalty, the term's coefficients are
held at 0 in the larger model, so that both penalised likelihoods have the same penalty (Heinze and Schemper, 2002).
"""

import functools
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _native
from .._errors import ConvergenceWarning, FormulaError, listing, warn
from .._formula.terms import Term
from .._input.data import UserData
from .._model.estimate import Estimate
from .._model.model import Model
from .._model_frame.design.design import Design
from .refits import Refit, check_deviance, check_likelihood, refit

_Columns = tuple[int, ...]


class _Tests:
    """Type II: each term is tested in the model that has all the others except those that contain it."""

    def __init__(self, model: Model, again: Refit) -> None:
        self._model, self._again, self._design = model, again, model.design
        self._coded = model.design.coded_columns(model.formula_part.first)
        self._whole = self._estimate(tuple(again.options.columns))
        check_deviance("lr_tests", self._whole.deviance, model.estimate)

    def _options(self, columns: _Columns) -> _native.Options:
        options = self._again.options.copy()
        options.columns = columns
        return options

    def _estimate(self, columns: _Columns) -> Estimate:
        return self._again.rows.likelihood.maximise(self._again.source, self._options(columns))

    def _others(self, term: Term) -> list[Term]:
        return [other for other in self._design.terms if not set(term) <= set(other)]

    def _columns(self, terms: list[Term]) -> _Columns:
        return tuple(self._design.core_columns(self._coded[term] for term in terms))

    def _pair(self, term: Term) -> tuple[_Columns, _Columns]:
        """The smaller model's columns, and the larger's."""
        smaller = self._columns(self._others(term))
        return smaller, (*smaller, *self._coded.get(term, ()))

    @functools.cached_property
    def _fits(self) -> dict[_Columns, tuple[float, int]]:
        """The deviance and the rank of each model. Those that are plainly of full rank share their passes."""
        models = list(dict.fromkeys(each for term in self._design.formula.terms for each in self._pair(term)))
        source, deviances = self._again.source, [math.nan] * len(models)
        if self._model.likelihood.has_only_coefficients and not (source.layout.cells or self._whole.separated_rows):
            deviances = _native.candidate_deviances(source, self._again.options, self._whole.coefficients, models)
        return {
            columns: _deviance_and_rank(self._estimate(columns)) if math.isnan(deviance) else (deviance, len(columns))
            for columns, deviance in zip(models, deviances, strict=True)
        }

    def _without_the_cube(self) -> tuple[float, int]:
        design, model = self._design, self._model
        formula = replace(design.formula.with_terms(self._others(design.cube)), intercept=True)
        plain = Design(formula, design.variables, False, design.response)
        columns = tuple(plain.core_columns(plain.coded_columns(model.formula_part.first).values()))
        return _deviance_and_rank(model.likelihood.maximise(self._again.rows.source(plain), self._options(columns)))

    def test(self, term: Term) -> tuple[float, int]:
        smaller, larger = self._pair(term)
        if not self._model.penalty.is_in_likelihood_ratio:
            deviance, rank = self._without_the_cube() if term == self._design.cube else self._fits[smaller]
            df = self._fits[larger][1] - rank
            return max(deviance - self._fits[larger][0], 0.0) if df else math.nan, df
        cells, estimated = self._design.cells, self._estimate(larger).estimated
        held = [cells + column for column in self._coded[term] if estimated[cells + column]]
        statistic = _native.penalised_ratio(self._again.source, self._options(larger), held) if held else math.nan
        return max(statistic, 0.0), len(held)


def _deviance_and_rank(estimate: Estimate) -> tuple[float, int]:
    """The deviance, which is NaN unless the fit converged, and the rank."""
    deviance = estimate.deviance if estimate.status == "converged" else math.nan
    return deviance, int(estimate.estimated.sum())


def lr_tests(model: Model, data: UserData) -> pd.DataFrame:
    from scipy.special import chdtrc

    check_likelihood("lr_tests", model.specification.asked(), model.estimate, "wald_tests")
    formula = model.design.formula
    if model.design.cube and model.penalty.is_in_likelihood_ratio:
        raise FormulaError(
            "lr_tests cannot be combined with both firth and cube, since the penalty would have to keep cells that "
            "are held equal. Fit the factor as an ordinary term."
        )
    with refit(model, data, "lr_tests") as again:
        rows = [*map(_Tests(model, again).test, formula.terms)]
    labels = pd.Index([*map(formula.term_label, formula.terms)], name="term")
    table = pd.DataFrame(rows, index=labels, columns=["chisq", "df"]).astype({"chisq": float, "df": int})
    if (failed := table["chisq"].isna() & (table["df"] > 0)).any():
        warn(f"The fit without {listing([*labels[failed]])} did not converge, so it has no test.", ConvergenceWarning)
    return table.assign(p_value=chdtrc(table["df"], np.asarray(table["chisq"])))
