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


class _Move(NamedTuple):
    term: Term
    terms: list[Term]
    deviance: float
    rank: int
    statistic: float = 0.0  # against the current model


class Selection(NamedTuple):
    terms: list[Term]
    anova: pd.DataFrame
    step_coefs: pd.DataFrame | None


class Search:
    """Where the likelihood is not valid, Wald's statistic stands in for each change of deviance."""

    def __init__(self, source: _native.Source, design: Design, scope: Scope, specification: Specification):
        assert specification.variable_selection is not None
        self._source, self._design, self._scope, self._control = source, design, scope, specification.variable_selection
        self._first = specification.drop_first or design.last_level_is_empty()
        self._by_wald = not deviances_give_tests(specification.asked())
        self._clusters = min(cluster_counts(design.clusters), default=0)
        sampling_weights = specification.pweights is not None
        # The user's method, start and tolerances are for the final fit. A search needs its deviances exact.
        errors = specification.errors if specification.errors.startswith("HC") else "robust"
        search = Estimation(cov_type=errors if self._by_wald else None, max_iterations=specification.max_iterations)
        self._options = search.for_core(sampling_weights, len(design.clusters or ()))
        add_clusterings(self._options, design.clusters)
        self._untested: set[str] = set()
        self._terms = scope.start
        self._current = self._fit(self._terms, None)
        weight = self._current.events + self._current.non_events
        self._observations = self._current.trials if sampling_weights else weight
        self._unit = self._observations / weight  # sampling weights are scaled to a mean of 1

    def _options_for(self, terms: list[Term]) -> _native.Options:
        return with_columns(self._options, self._design, self._design.coded_columns(self._first, terms))

    def _fit(self, terms: list[Term], near: Estimate | None) -> Estimate:
        options = self._options_for(terms)
        if near is not None and not near.separated_rows and set(self._terms) <= set(terms):
            options.start = _native.Start.given
            options.initial = near.coefficients * np.isin(np.arange(self._design.size), options.columns)
        return fit_source(self._source, options)

    def _moves(self, adding: bool, dropping: bool) -> list[_Move]:
        """Marginality: no term leaves before those that contain it, or enters before those it contains."""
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
        columns = [self._options_for(terms).columns for terms in models.values()]
        deviances = [math.nan] * len(models)
        if models and not self._current.separated_rows:
            options = self._options_for(inside)
            deviances = _native.candidate_deviances(self._source, options, self._current.coefficients, columns)
        moves = []
        for (term, terms), own, deviance in zip(models.items(), columns, deviances, strict=True):
            rank, fitted = len(own), None
            if math.isnan(deviance) or (self._by_wald and term not in inside):  # NaN: singular, separated or slow
                fitted = self._fit(terms, self._current)
                deviance, rank = fitted.deviance, int(fitted.estimated.sum())
            df = abs(rank - self._here.rank)
            statistic = max((deviance - self._current.deviance) * (1 if term in inside else -1), 0.0) * self._unit
            if self._by_wald and df:
                small, large = (terms, inside) if term in inside else (inside, terms)
                wald = self._wald(small, large, self._current if term in inside else fitted, df)
                if math.isnan(wald):
                    self._untested.add(self._design.formula.term_label(term))
                statistic = statistic if math.isnan(wald) else wald
            moves.append(_Move(term, terms, deviance * self._unit, rank, statistic))
        return moves

    def _wald(self, small: list[Term], large: list[Term], fitted: Estimate | None, df: int) -> float:
        """That the larger model, whose fit is given, is the smaller."""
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
        return _Move((), self._terms, self._current.deviance * self._unit, int(self._current.estimated.sum()))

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
        control, here = self._control, self._here
        adding, dropping = control.method != "backward", control.method != "forward"
        if control.criterion == "AIC":
            moves = self._moves(adding, dropping)
            # As in R, a term that explains nothing of its own leaves first, and never enters.
            idle = [move for move in moves if move.rank == here.rank and move.term in here.terms]
            best = min((move for move in moves if move.rank != here.rank), key=self._change_of_aic, default=here)
            if idle:
                return idle[-1]
            return best if self._change_of_aic(best) < -1e-7 else None
        to_add, to_drop = control.max_sig_level_to_add, control.min_sig_level_to_drop
        if to_add is None:
            to_add = 0.15 if dropping else 0.50
        if to_drop is None:
            to_drop = 0.15 if adding else 0.10
        worst = max(self._moves(False, dropping), key=self._test, default=None)
        if worst and self._test(worst)[0] > to_drop:
            return worst
        entrant = min(self._moves(adding, False), key=self._test, default=None)
        if entrant and self._test(entrant)[0] < to_add:
            return entrant
        return None

    def run(self, style: str, progress: Progress) -> Selection:
        design, coefficients = self._design, []
        rows: list[tuple[Any, ...]] = []
        visited = set()
        step, before, p_value = "", None, math.nan
        while True:
            here = self._here
            visited.add(frozenset(self._terms))
            change = (
                (math.nan,) * 2 if before is None else (before.rank - here.rank, abs(before.deviance - here.deviance))
            )
            rows.append((step, *change, self._observations - here.rank, here.deviance, self._aic(here), p_value))
            progress.note(f"Step {len(rows) - 1}: {step or 'start'}, AIC {self._aic(here):.8g}")
            coefficients.append(self._current.reported()[design.positions])
            move = self._choose() if len(rows) <= self._control.max_steps else None
            if move is None or frozenset(move.terms) in visited:  # significance levels can go round in a circle
                break
            step, before = f"{'-' if move.term in self._terms else '+'} {design.formula.term_label(move.term)}", here
            p_value = self._test(move)[0]
            self._current, self._terms = self._fit(move.terms, self._current), move.terms
        anova = pd.DataFrame(rows, columns=["step", "df", "deviance", "resid_df", "resid_deviance", "aic", "p_value"])
        if self._untested:
            warn(
                f"Separation, or too few clusters, left no Wald test of {listing(sorted(self._untested))}. It was "
                "judged by the deviance, as if the rows were independent.",
                DataWarning,
            )
        return Selection(
            self._terms, anova, self._by_step(coefficients, style) if self._control.keep_step_coefs else None
        )

    def _by_step(self, coefficients: list[Floats], style: str) -> pd.DataFrame:
        """Without the false levels of booleans that no step used."""
        design = self._design
        table = pd.DataFrame(coefficients, columns=design.labels(style))
        usual = Design(design.formula, design.variables, False, design.response).labels(style)
        return table.loc[:, table.columns.isin(usual) | table.notna().any().to_numpy()]
