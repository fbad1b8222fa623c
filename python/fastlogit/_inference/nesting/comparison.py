"""Compares fitted models by likelihood-ratio tests, after checking that they share their rows and are nested."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._errors import DataError, DataWarning, FormulaError, listing, warn
from ..._formula.expression import Expression, parse_expression
from ..._model.model import Model
from ..._model.rows.totals import OFFSET
from ..._model.statistics import AnyResult
from ..refits import check_likelihood
from .meanings import Meanings, Objects
from .spans import lies_within


def _expressions(model: Model) -> dict[str, Expression]:
    formula = model.design.formula
    return formula.variables | {each.key: each for each in (*formula.offsets, *formula.groupings().values())}


def _selection(model: Model, meanings: Meanings) -> object:
    """Returns the meaning of the model's row selection, or None if it has none."""
    step = model.encoder.recipe.selection
    if step is not None:
        return meanings.of(step)
    text = model.formula_part.options["row_selection"]
    if not isinstance(text, str):
        return None
    try:  # a loaded model has only its text, which may be a column's name, or the name of a callable
        return meanings.of(parse_expression(text))
    except FormulaError:
        return object() if text.startswith("<") else meanings.of_name(text)


class _Pair:
    """Two models with the same counts of rows and events, of which the first may lie within the second."""

    def __init__(self, small: Model, large: Model) -> None:
        self._small = small
        self._large = large
        objects = Objects()
        self._meanings = [Meanings(model.encoder.recipe, objects) for model in (small, large)]
        self._small_variables = {key: self._meanings[0].of(each) for key, each in _expressions(small).items()}
        self._large_variables = {key: self._meanings[1].of(each) for key, each in _expressions(large).items()}
        ours = small.design.response
        theirs = large.design.response
        self._is_flipped = ours is not None and theirs is not None and ours.event == theirs.other
        self._agrees = self._compare_totals()
        offsets = [{each.key for each in model.design.formula.offsets} for model in (small, large)]
        same = {key for key, agrees in self._agrees.items() if agrees and key != OFFSET}
        if self._agrees.get(OFFSET) and offsets[0] == offsets[1]:
            same |= offsets[0]
        # Variables whose totals agree count as the same, however they were made.
        self._small_variables |= {key: self._large_variables[key] for key in same}
        groupings = {each.key for each in small.design.formula.groupings().values()}
        self._is_confirmed = bool(same) and same >= self._small_variables.keys() - groupings

    def _compare_totals(self) -> dict[str, bool]:
        """Says, for each variable whose totals both models recorded, whether those totals agree."""
        ours = self._small.formula_part.totals or {}
        theirs = self._large.formula_part.totals or {}
        agrees = {}
        for key in ours.keys() & theirs.keys():
            if key != OFFSET and self._small.design.variables[key].kind != self._large.design.variables[key].kind:
                continue
            own = ours[key][::-1] if self._is_flipped else ours[key]
            other = theirs[key]
            slack = 1e-6 * np.abs(own).max() + 1e-9  # a copy in single precision is the same variable
            agrees[key] = own.shape == other.shape and bool(np.abs(own - other).max() <= slack)
        return agrees

    def _labels(self, keys: Sequence[str]) -> str:
        return listing([_expressions(self._small)[key].label for key in keys])

    def _made_differently(self) -> list[str]:
        return [
            key for key, meaning in self._small_variables.items() if self._large_variables.get(key, meaning) != meaning
        ]

    def _why_data_may_differ(self) -> str | None:
        """Returns a reason to think that the models were fitted to different data, or None."""
        small = self._small
        large = self._large
        alike = [key for key, meaning in self._small_variables.items() if self._large_variables.get(key) == meaning]
        if changed := [key for key in alike if not self._agrees.get(key, True)]:
            return f"the values of {self._labels(changed)} differ, or their responses or weights do"
        offsets = [[each.key for each in model.design.formula.offsets] for model in (small, large)]
        if offsets[0] == offsets[1] and set(offsets[0]) <= set(alike) and not self._agrees.get(OFFSET, True):
            return "the values of their offsets differ"
        if self._is_flipped and any(offsets):
            return "they have different events"
        facts = []
        for model, meanings in zip((small, large), self._meanings, strict=True):
            formula = model.design.formula
            weights = model.encoder.fweights
            assert formula.response is not None
            facts.append(
                {
                    "responses": meanings.of(formula.response),
                    "weights": meanings.of_name(weights) if weights else None,
                    "strata": {meanings.of(each) for each in formula.strata},
                    "row selections": _selection(model, meanings),
                }
            )
        differing = [name for name in facts[0] if facts[0][name] != facts[1][name]]
        # If just one left rows out, the other may have been given the rest.
        if (
            len({small.formula_part.omitted_rows, large.formula_part.omitted_rows} - {0}) < 2
            and "row selections" in differing
        ):
            differing.remove("row selections")
        if not self._small_variables and small.encoder.fweights == large.encoder.fweights:
            # The deviance of an intercept alone depends only on the counts, however the columns were made.
            differing = [name for name in differing if name == "row selections"]
        if differing and not self._is_confirmed:
            return f"their {differing[0]} are not known to be the same"
        return None

    def _keeps_random_intercepts(self) -> bool:
        """Whether the larger model has every random intercept of the smaller."""
        small, large = (
            {frozenset(variables[each.key] for each in term) for term in model.design.formula.random}
            for model, variables in ((self._small, self._small_variables), (self._large, self._large_variables))
        )
        return small <= large

    def objection(self) -> str | None:
        """Why there can be no test, if there cannot."""
        is_nested = lies_within(self._small, self._small_variables, self._large, self._large_variables)
        is_nested = is_nested and self._keeps_random_intercepts()
        different = self._made_differently()
        if different and not is_nested:
            return (
                f"are not nested, as far as can be known, because they make {self._labels(different)} in different "
                "ways. So there is no test. Give both the same transforms and objects, or compare their aic or bic."
            )
        if doubt := self._why_data_may_differ():
            return f"may not have been fitted to the same data: {doubt}. So there is no test. Fit both to one frame."
        if is_nested:
            return None
        return "are not nested, as far as their formulas show, so there is no test. Compare their aic or bic."


def _degrees_of_freedom(models: Sequence[Model], ranks: Sequence[int]) -> tuple[int, bool]:
    """Returns the degrees of freedom between the smaller model and the larger, and whether that count is exact."""
    small, large = (model.effects.estimates for model in models)
    df = ranks[1] - ranks[0]
    if small and large and {each.keys for each in small.factors} == {each.keys for each in large.factors}:
        return df - (large.rank - small.rank), True  # whatever their rank is, it cancels
    return df, all(each.has_exact_rank for each in (small, large) if each)


def _test(models: Sequence[Model], results: Sequence[AnyResult], names: str) -> tuple[float, float]:
    """Returns the likelihood-ratio statistic and its degrees of freedom, for two models in either order."""
    small, large = (0, 1) if results[0].rank <= results[1].rank else (1, 0)
    objection = _Pair(models[small], models[large]).objection()
    if objection and results[0].rank == results[1].rank and not _Pair(models[large], models[small]).objection():
        small, large, objection = large, small, None
    if objection:
        warn(f"{names} {objection}", DataWarning)
        return math.nan, math.nan
    gain = results[small].deviance - results[large].deviance
    effects = [model.likelihood.random_effects for model in models]
    if len({each.integration for each in effects if each}) > 1:
        warn(
            f"{names} have different kinds of integration, so their test includes the error of Laplace's "
            "approximation. Fit both with integration='laplace'.",
            DataWarning,
        )
    elif gain < -1e-6 * (1 + results[large].deviance * 1e-3):
        raise DataError(f"{names} were not fitted to the same rows, since the larger fits worse. Fit both again.")
    df, is_exact = _degrees_of_freedom([models[small], models[large]], [results[small].rank, results[large].rank])
    if not is_exact:
        warn(
            f"{names} differ by {df:,} degrees of freedom only if their absorbed factors overlap no more than pairs of "
            "them show. Age, period and cohort do overlap more. For an exact count, write the smallest factors as "
            "terms, so that at most two are absorbed.",
            DataWarning,
        )
    return max(gain, 0.0), df


def _check_same_rows(first: Model, other: Model, number: int) -> None:
    def facts(model: Model) -> dict[str, object]:
        estimate = model.estimate
        formula = model.design.formula
        return {
            "number of rows": f"{estimate.rows:,.0f}",
            "number of events": f"{estimate.events:.10g}",
            "number of non-events": f"{estimate.non_events:.10g}",
            "response": None if formula.response is None else formula.response.key,
            "strata": sorted(each.key for each in formula.strata),
        }

    differences = [
        f"the {name} differs ({ours} and {theirs})" if name.startswith("number") else f"the {name} differs"
        for (name, ours), theirs in zip(facts(first).items(), facts(other).values(), strict=True)
        if ours != theirs
    ]
    reasons = [(model.formula_part.causes, model.formula_part.options["row_selection"]) for model in (first, other)]
    counts = [sum(model.formula_part.left_out.values()) for model in (first, other)]
    marks = {first.formula_part.omitted_rows, other.formula_part.omitted_rows}
    if reasons[0] != reasons[1] and counts[0] == counts[1] and len(marks - {0}) > 1:
        differences.append("they left out different ones")
    if differences:
        raise DataError(
            f"Models 1 and {number} were not fitted to the same rows: {differences[0]}. Their deviances cannot be "
            "compared. Drop the rows that either lacks, and fit both again."
        )


def compare(models: Sequence[Model], results: Sequence[AnyResult]) -> pd.DataFrame:
    from scipy.special import chdtrc

    for number, model in enumerate(models, 1):
        check_likelihood("compare", model.specification.asked(), model.estimate, "wald_test")
        model.check_allows("compare")
        _check_same_rows(models[0], model, number)
    tests = [(math.nan, math.nan)]
    for k in range(1, len(models)):
        tests.append(_test(models[k - 1 : k + 1], results[k - 1 : k + 1], f"Models {k} and {k + 1}"))
    table = pd.DataFrame(
        [
            (model.formula_part.text, each.rank, each.deviance, each.aic, each.bic)
            for model, each in zip(models, results, strict=True)
        ],
        columns=["formula", "rank", "deviance", "aic", "bic"],
    )
    table[["chisq", "df"]] = tests
    return table.assign(p_value=chdtrc(table["df"].where(table["df"] > 0), table["chisq"]))
