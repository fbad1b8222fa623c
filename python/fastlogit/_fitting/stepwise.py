"""Stepwise selection of whole terms. The data are encoded once, and each step's candidates share their passes.

Each step tries every term that may enter or leave. It takes the move that lowers AIC most, as R's step does, or the
one that the significance levels call for. The search ends when no move qualifies, or when a model comes up again.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _native
from .._errors import DataWarning, listing, warn
from .._formula.terms import Term
from .._input.columns.column import Floats
from .._model.covariance import wald_of_columns
from .._model.estimate import Estimate, fit_source
from .._model.likelihood_ratio import deviances_give_tests
from .._model.options.estimation import Estimation
from .._model.options.specification import Specification
from .._model_frame.design.design import Design
from .._model_frame.groups.clusters import add_clusterings, cluster_counts
from .._runtime.progress import Progress
from .references import with_columns
from .scope import Scope

_LEAST_GAIN = 1e-7  # in AIC, for a move to be taken, as in R's step


class _Move(NamedTuple):
    """A model that the search could go to next, by adding or dropping one term."""

    term: Term  # that enters or leaves
    terms: list[Term]  # of the model after the move
    deviance: float
    rank: int
    statistic: float = 0.0  # the chi-squared statistic of its difference from the current model


class Selection(NamedTuple):
    """The chosen terms, with a row of `anova` and of `step_coefs` for each step that led to them."""

    terms: list[Term]
    anova: pd.DataFrame
    step_coefs: pd.DataFrame | None


class Search:
    """One search. Where the likelihood is not valid, Wald's statistic stands in for each change of deviance."""

    def __init__(self, source: _native.Source, design: Design, scope: Scope, specification: Specification):
        assert specification.variable_selection is not None
        self._source = source
        self._design = design
        self._scope = scope
        self._control = specification.variable_selection
        self._first_is_reference = specification.drop_first or design.last_level_is_empty()
        self._by_wald = not deviances_give_tests(specification.asked())
        self._clusters = min(cluster_counts(design.clusters), default=0)
        sampling_weights = specification.pweights is not None
        # The user's method, start and tolerances are for the final fit. A search needs its deviances exact.
        errors = specification.errors if specification.errors.startswith("HC") else "robust"
        search = Estimation(cov_type=errors if self._by_wald else None, max_iterations=specification.max_iterations)
        self._options = search.for_core(sampling_weights, len(design.clusters or ()))
        add_clusterings(self._options, design.clusters)
        self._untested: set[str] = set()  # the terms that needed a Wald test and had none
        self._terms = scope.start
        self._current = self._fit(self._terms, None)
        weight = self._current.events + self._current.non_events
        self._observations = self._current.trials if sampling_weights else weight
        self._weight_scale = self._observations / weight  # sampling weights are scaled to a mean of 1

    def _options_for(self, terms: list[Term]) -> _native.Options:
        return with_columns(self._options, self._design, self._design.coded_columns(self._first_is_reference, terms))

    def _fit(self, terms: list[Term], near: Estimate | None) -> Estimate:
        """Fits these terms. If they include all the current ones, the fit starts from the estimate `near`."""
        options = self._options_for(terms)
        if near is not None and not near.separated_rows and set(self._terms) <= set(terms):
            options.start = _native.Start.given
            options.initial = near.coefficients * np.isin(np.arange(self._design.size), options.columns)
        return fit_source(self._source, options)

    def _candidates(self, adding: bool, dropping: bool) -> dict[Term, list[Term]]:
        """For each term that may leave or enter, the terms of the model that would result.

        Marginality holds: no term leaves before those that contain it, or enters before those that it contains.
        """
        inside = self._terms
        outside = [term for term in self._scope.upper.terms if term not in inside]
        models = {}
        if dropping:
            for term in inside:
                if term not in self._scope.lower and not any(set(term) < set(other) for other in inside):
                    models[term] = [other for other in inside if other != term]
        if adding:
            for term in outside:
                if not any(set(other) < set(term) for other in outside):
                    models[term] = [*inside, term]
        return models

    def _moves(self, adding: bool, dropping: bool) -> list[_Move]:
        """Scores every candidate. The core finds their deviances together, starting from the current fit."""
        models = self._candidates(adding, dropping)
        columns = [self._options_for(terms).columns for terms in models.values()]
        deviances = [math.nan] * len(models)
        if models and not self._current.separated_rows:
            options = self._options_for(self._terms)
            deviances = _native.candidate_deviances(self._source, options, self._current.coefficients, columns)
        return [
            self._scored(term, terms, deviance, rank=len(own_columns))
            for (term, terms), own_columns, deviance in zip(models.items(), columns, deviances, strict=True)
        ]

    def _scored(self, term: Term, terms: list[Term], deviance: float, rank: int) -> _Move:
        """The move to one candidate. Its deviance is NaN if it is singular, separated or slow to converge."""
        is_leaving = term in self._terms
        fitted = None
        # Wald's test of an entering term needs the covariance of the larger model, and so a whole fit.
        if math.isnan(deviance) or (self._by_wald and not is_leaving):
            fitted = self._fit(terms, self._current)
            deviance = fitted.deviance
            rank = int(fitted.estimated.sum())
        rise = deviance - self._current.deviance
        statistic = max(rise if is_leaving else -rise, 0.0) * self._weight_scale
        df = abs(rank - self._here.rank)
        if self._by_wald and df:
            if is_leaving:
                wald = self._wald(terms, self._terms, self._current, df)
            else:
                wald = self._wald(self._terms, terms, fitted, df)
            if math.isnan(wald):
                self._untested.add(self._design.formula.term_label(term))
            else:
                statistic = wald
        return _Move(term, terms, deviance * self._weight_scale, rank, statistic)

    def _wald(self, small: list[Term], large: list[Term], fitted: Estimate | None, df: int) -> float:
        """Wald's statistic for the columns that the large model adds to the small. `fitted` is the large one's fit."""
        inner = self._options_for(small).columns
        tested = np.setdiff1d(np.flatnonzero(fitted.estimated), inner) if fitted else np.empty(0, dtype=np.intp)
        if fitted is None or len(tested) != df:  # the two are coded differently, so the larger is recoded to match
            options = self._options_for(large)
            options.columns = list(dict.fromkeys([*inner, *options.columns]))
            fitted = fit_source(self._source, options)
            tested = np.setdiff1d(np.flatnonzero(fitted.estimated), inner)
        if not len(tested) or fitted.separated[tested].any():
            return math.nan
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the chosen model warns for itself
            return wald_of_columns(fitted, tested, self._clusters > 0)

    @property
    def _here(self) -> _Move:
        """The current model, as a move that changes nothing."""
        return _Move((), self._terms, self._current.deviance * self._weight_scale, int(self._current.estimated.sum()))

    def _aic(self, move: _Move) -> float:
        return move.deviance + self._control.k * move.rank

    def _change_of_aic(self, move: _Move) -> float:
        added = move.rank - self._here.rank
        return self._control.k * added - math.copysign(move.statistic, added)

    def _test(self, move: _Move) -> tuple[float, float]:
        """The p-value, and a number that breaks ties between p-values that underflow to 0."""
        from scipy.special import chdtrc, fdtrc

        large = max(move, self._here, key=lambda each: each.rank)
        df, gain = abs(move.rank - self._here.rank), move.statistic
        residual_df = self._clusters - 1 if self._clusters else self._observations - large.rank
        if df == 0 or (self._control.test == "F" and not (residual_df > 0 and large.deviance > 0)):
            p_value = 1.0 if df == 0 or gain == 0 else 0.0
            return p_value, -gain
        if self._control.test == "F":
            dispersion = 1.0 if self._by_wald else large.deviance / residual_df
            return float(fdtrc(df, residual_df, gain / df / dispersion)), df - gain
        return float(chdtrc(df, gain)), df - gain

    def _choose(self) -> _Move | None:
        """The next move, or None if the search is over."""
        adding = self._control.method != "backward"
        dropping = self._control.method != "forward"
        if self._control.criterion == "AIC":
            return self._choose_by_aic(adding, dropping)
        return self._choose_by_significance(adding, dropping)

    def _choose_by_aic(self, adding: bool, dropping: bool) -> _Move | None:
        here = self._here
        moves = self._moves(adding, dropping)
        # As in R, a term that adds nothing to the rank leaves first, and never enters.
        redundant = [move for move in moves if move.rank == here.rank and move.term in here.terms]
        if redundant:
            return redundant[-1]
        best = min((move for move in moves if move.rank != here.rank), key=self._change_of_aic, default=here)
        return best if self._change_of_aic(best) < -_LEAST_GAIN else None

    def _choose_by_significance(self, adding: bool, dropping: bool) -> _Move | None:
        """Drops the least significant term if it fails its level, or else adds the most significant if it passes."""
        to_add = self._control.max_sig_level_to_add
        to_drop = self._control.min_sig_level_to_drop
        if to_add is None:
            to_add = 0.15 if dropping else 0.50
        if to_drop is None:
            to_drop = 0.15 if adding else 0.10
        worst = max(self._moves(adding=False, dropping=dropping), key=self._test, default=None)
        if worst and self._test(worst)[0] > to_drop:
            return worst
        entrant = min(self._moves(adding=adding, dropping=False), key=self._test, default=None)
        if entrant and self._test(entrant)[0] < to_add:
            return entrant
        return None

    def run(self, style: str, progress: Progress) -> Selection:
        """Takes moves until none qualifies. `style` is that of the coefficients' labels."""
        coefficients = []
        rows: list[tuple[Any, ...]] = []
        visited = set()
        # These describe the move that led to the current model, and the first model has none.
        step = ""
        change_of_df = change_of_deviance = p_value = math.nan
        while True:
            here = self._here
            visited.add(frozenset(self._terms))
            residual_df = self._observations - here.rank
            rows.append((step, change_of_df, change_of_deviance, residual_df, here.deviance, self._aic(here), p_value))
            progress.note(f"Step {len(rows) - 1}: {step or 'start'}, AIC {self._aic(here):.8g}")
            coefficients.append(self._current.reported()[self._design.positions])
            move = self._choose() if len(rows) <= self._control.max_steps else None
            if move is None or frozenset(move.terms) in visited:  # significance levels can go round in a circle
                break
            sign = "-" if move.term in self._terms else "+"
            step = f"{sign} {self._design.formula.term_label(move.term)}"
            p_value = self._test(move)[0]
            self._current = self._fit(move.terms, self._current)
            self._terms = move.terms
            change_of_df = here.rank - self._here.rank
            change_of_deviance = abs(here.deviance - self._here.deviance)
        anova = pd.DataFrame(rows, columns=["step", "df", "deviance", "resid_df", "resid_deviance", "aic", "p_value"])
        if self._untested:
            warn(
                f"Separation, or too few clusters, left no Wald test of {listing(sorted(self._untested))}. It was "
                "judged by the deviance, as if the rows were independent.",
                DataWarning,
            )
        step_coefs = self._by_step(coefficients, style) if self._control.keep_step_coefs else None
        return Selection(self._terms, anova, step_coefs)

    def _by_step(self, coefficients: list[Floats], style: str) -> pd.DataFrame:
        """A row of coefficients for each step. A boolean's False level has a column only if some step used it."""
        design = self._design
        table = pd.DataFrame(coefficients, columns=design.labels(style))
        usual = Design(design.formula, design.variables, False, design.response).labels(style)
        return table.loc[:, table.columns.isin(usual) | table.notna().any().to_numpy()]
