"""Stepwise selection of whole terms. The data are encoded once, and each step's candidates share their passes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _native
from .._columns.column import Floats
from .._encoding.design import Design
from .._engine.estimate import Estimate
from .._engine.progress import Progress
from .._engine.settings import check_flag, check_number
from .._errors import DataWarning, FormulaError, check_choice, listing, suggestion, warn
from .._formula.terms import Formula, Term, parse_formula
from .._formula.tokens import tokenize
from .._results.inference import wald_statistic
from .coding import core_columns


@dataclass(frozen=True)
class StepControl:
    """How to select terms.

    Args:
        method: "stepwise" (both directions), "forward" or "backward". The search starts from the formula given.
        scope: The upper formula, or {"lower": ..., "upper": ...}. By default, the intercept and the formula given.
        max_steps: The most steps to take.
        criterion: "AIC", or "SigLevel" for p-values.
        k: AIC's penalty for each coefficient; log(n) gives BIC.
        max_sig_level_to_add: By default 0.50 forward and 0.15 stepwise.
        min_sig_level_to_drop: By default 0.10 backward and 0.15 stepwise.
        test: "Chisq" (likelihood ratio) or "F".
        keep_step_coefs: Whether to keep every step's coefficients, as `step_coefs`.
    """

    method: str = "stepwise"
    scope: str | Mapping[str, str] | None = None
    max_steps: int = 1000
    criterion: str = "AIC"
    k: float = 2
    max_sig_level_to_add: float | None = None
    min_sig_level_to_drop: float | None = None
    test: str = "Chisq"
    keep_step_coefs: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("stepwise", "forward", "backward"))
        check_choice("criterion", self.criterion, ("AIC", "SigLevel"))
        check_choice("test", self.test, ("Chisq", "F"))
        check_number("max_steps", self.max_steps, whole=True)
        check_number("k", self.k)
        check_flag("keep_step_coefs", self.keep_step_coefs)
        for name in ("max_sig_level_to_add", "min_sig_level_to_drop"):
            if (level := getattr(self, name)) is not None:
                check_number(name, level)
                if level > 1:
                    raise FormulaError(f"{name} is a probability, so it cannot be {level}.")
                if self.criterion != "SigLevel":
                    raise FormulaError(f"{name} needs criterion='SigLevel'. AIC has no level of significance.")
        scope = self.scope
        if not (isinstance(scope, str | None) or (isinstance(scope, Mapping) and scope.keys() <= {"lower", "upper"})):
            raise FormulaError(f"scope must be a formula, or a dict with the keys 'lower' and 'upper', not {scope!r}.")


def as_control(given: Any) -> StepControl | None:
    if isinstance(given, StepControl | None):
        return given
    if not isinstance(given, Mapping):
        raise FormulaError(f"variable_selection must be a StepControl or a dict of its fields, not {given!r}.")
    known = [field.name for field in fields(StepControl)]
    for name in given.keys() - set(known):
        raise FormulaError(f"variable_selection has no field {name!r}. {suggestion(str(name), known, 'fields')}")
    return StepControl(**given)


class Scope(NamedTuple):
    lower: set[Term]
    start: list[Term]
    upper: Formula  # the starting terms, and then the others


def resolve_scope(control: StepControl, formula: Formula, others: tuple[str, ...]) -> Scope:
    assert formula.response is not None
    response = formula.response.text
    bounds = control.scope if isinstance(control.scope, Mapping) else {"upper": control.scope}

    def parse(text: Any, dot: str) -> Formula:
        if not isinstance(text, str):
            raise FormulaError(f"The scope's formulas must be text, such as '~ a + b', not {text!r}.")
        tokens = tokenize(text)
        tokens = tokens[next((k + 1 for k, token in enumerate(tokens) if token.text == "~"), 0) :]
        pieces = [
            text[token.start : after]
            for token, after in zip(tokens, [*(each.start for each in tokens[1:]), len(text)], strict=False)
        ]
        return parse_formula(
            f"{response} ~ {''.join(dot if piece.strip() == '.' else piece for piece in pieces)}", others
        )

    # As in R, a dot is the formula given. Where that would leave nothing to add, it is all the other columns.
    given = f"({' + '.join(':'.join(formula.variables[key].text for key in term) for term in formula.terms) or 1}) "
    lower = parse(bounds.get("lower") or "1", given)
    upper = parse(bounds["upper"], given) if bounds.get("upper") else formula
    if bounds.get("upper") and set(map(frozenset, upper.terms)) <= set(map(frozenset, formula.terms)):
        upper = parse(bounds["upper"], ". ")
    start = {frozenset(term): term for term in formula.terms}
    if absent := [lower.term_label(term) for term in lower.terms if frozenset(term) not in start]:
        raise FormulaError(
            f"The lower scope has terms that the formula lacks: {listing(absent)}. Add them to the formula."
        )
    allowed = set(map(frozenset, upper.terms))
    if absent := [formula.term_label(term) for key, term in start.items() if key not in allowed]:
        raise FormulaError(
            f"The formula has terms that the upper scope lacks: {listing(absent)}. Add them to the scope."
        )
    terms = (*formula.terms, *(term for term in upper.terms if frozenset(term) not in start))
    if control.method == "forward" and len(terms) == len(formula.terms):
        warn("Forward selection has no term to add. Give it a wider scope, such as scope='~ .'.", DataWarning)
    widest = replace(formula, terms=terms, variables=upper.variables | formula.variables)
    return Scope({start[frozenset(term)] for term in lower.terms}, list(formula.terms), widest)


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

    def __init__(
        self,
        source: _native.Source,
        design: Design,
        scope: Scope,
        control: StepControl,
        options: dict[str, Any],
        first: bool,
    ):
        self._source, self._design, self._scope, self._control, self._first = source, design, scope, control, first
        self._options: dict[str, Any] = {
            key: options[key] for key in ("max_iterations", "sampling_weights", "clusters") if key in options
        }
        self._by_wald = options.get("errors", "model") != "model" or "sampling_weights" in options
        if self._by_wald:
            self._options["errors"] = "cluster" if options["clusters"] else "robust"
        self._untested: set[str] = set()
        self._terms = scope.start
        self._current = self._fit(self._terms, None)
        weight = self._current.events + self._current.non_events
        self._observations = self._current.trials if options.get("sampling_weights") else weight
        self._unit = self._observations / weight  # sampling weights are scaled to a mean of 1

    def _columns(self, terms: list[Term]) -> dict[str, Any]:
        return core_columns(self._design, self._design.coded_columns(self._first, terms))

    def _fit(self, terms: list[Term], near: Estimate | None) -> Estimate:
        options = self._options | self._columns(terms)
        if near is not None and not near.separated_rows and set(self._terms) <= set(terms):
            options["initial"] = near.coefficients * np.isin(np.arange(self._design.size), options["columns"])
        return Estimate(*_native.fit(self._source, options))

    def _moves(self, adding: bool, dropping: bool) -> list[_Move]:
        """Marginality: no term leaves before those that contain it, or enters before those it contains."""
        inside = self._terms
        outside = [term for term in self._scope.upper.terms if term not in inside]
        models = {}
        for term in inside if dropping else ():
            if term not in self._scope.lower and not any(set(term) < set(other) for other in inside):
                models[term] = [other for other in inside if other != term]
        for term in outside if adding else ():
            if not any(set(other) < set(term) for other in outside):
                models[term] = [*inside, term]
        columns = [self._columns(terms)["columns"] for terms in models.values()]
        deviances = [math.nan] * len(models)
        if models and not self._current.separated_rows:
            options = self._options | self._columns(inside)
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
        inner = self._columns(small)["columns"]
        tested = np.setdiff1d(np.flatnonzero(fitted.estimated), inner) if fitted else np.empty(0, dtype=np.intp)
        if fitted is None or len(tested) != df:  # the two are coded differently, so the larger is recoded to match
            columns = list(dict.fromkeys([*inner, *self._columns(large)["columns"]]))
            fitted = Estimate(*_native.fit(self._source, self._options | {"columns": columns}))
            tested = np.setdiff1d(np.flatnonzero(fitted.estimated), inner)
        return math.nan if not len(tested) or fitted.separated[tested].any() else wald_statistic(fitted, tested)

    @property
    def _here(self) -> _Move:
        return _Move((), self._terms, self._current.deviance * self._unit, int(self._current.estimated.sum()))

    def _aic(self, move: _Move) -> float:
        return move.deviance + self._control.k * move.rank

    def _change_of_aic(self, move: _Move) -> float:
        added = move.rank - self._here.rank
        return self._control.k * added - math.copysign(move.statistic, added)

    def _test(self, move: _Move) -> tuple[float, float]:
        """The p-value, and a rival measure for when p-values underflow."""
        from scipy.special import chdtrc, fdtrc

        large = max(move, self._here, key=lambda each: each.rank)
        df, gain = abs(move.rank - self._here.rank), move.statistic
        residual_df = self._options["clusters"] - 1 if self._options["clusters"] else self._observations - large.rank
        if df == 0 or (self._control.test == "F" and not (residual_df > 0 and large.deviance > 0)):
            return 1.0 if df == 0 or gain == 0 else 0.0, -gain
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
            return idle[-1] if idle else best if self._change_of_aic(best) < -1e-7 else None
        to_add = control.max_sig_level_to_add
        to_drop = control.min_sig_level_to_drop
        worst = max(self._moves(False, dropping), key=self._test, default=None)
        if worst and self._test(worst)[0] > (to_drop if to_drop is not None else 0.15 if adding else 0.10):
            return worst
        entrant = min(self._moves(adding, False), key=self._test, default=None)
        if entrant and self._test(entrant)[0] < (to_add if to_add is not None else 0.15 if dropping else 0.50):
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
