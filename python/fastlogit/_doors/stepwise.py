"""Stepwise selection of whole terms. The data are encoded once, and each step's candidates share their passes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _native
from .._encoding.design import Design
from .._engine.estimate import Estimate
from .._engine.progress import Progress
from .._engine.settings import check_flag, check_number
from .._errors import FormulaError, check_choice, listing, suggestion
from .._formula.terms import Formula, Term, parse_formula
from .._formula.tokens import tokenize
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
    widest = replace(formula, terms=terms, variables=upper.variables | formula.variables)
    return Scope({start[frozenset(term)] for term in lower.terms}, list(formula.terms), widest)


class _Move(NamedTuple):
    term: Term
    terms: list[Term]
    deviance: float
    rank: int


class Selection(NamedTuple):
    terms: list[Term]
    anova: pd.DataFrame
    step_coefs: pd.DataFrame | None


class Search:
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
        self._options = {key: options[key] for key in ("max_iterations", "sampling_weights") if key in options}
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
            rank = len(own)
            if math.isnan(deviance):  # singular, separated or slow to settle
                estimate = self._fit(terms, self._current)
                deviance, rank = estimate.deviance, int(estimate.estimated.sum())
            moves.append(_Move(term, terms, deviance * self._unit, rank))
        return moves

    @property
    def _here(self) -> _Move:
        return _Move((), self._terms, self._current.deviance * self._unit, int(self._current.estimated.sum()))

    def _aic(self, move: _Move) -> float:
        return move.deviance + self._control.k * move.rank

    def _test(self, move: _Move, other: _Move) -> tuple[float, float]:
        """The p-value, and a rival measure for when p-values underflow."""
        from scipy.special import chdtrc, fdtrc

        small, large = sorted((move, other), key=lambda each: each.rank)
        df, gain = large.rank - small.rank, max(small.deviance - large.deviance, 0.0)
        residual_df = self._observations - large.rank
        if df == 0 or (self._control.test == "F" and not (residual_df > 0 and large.deviance > 0)):
            return 1.0 if df == 0 or gain == 0 else 0.0, -gain
        if self._control.test == "F":
            return float(fdtrc(df, residual_df, gain / df / (large.deviance / residual_df))), df - gain
        return float(chdtrc(df, gain)), df - gain

    def _choose(self) -> _Move | None:
        control, here = self._control, self._here
        adding, dropping = control.method != "backward", control.method != "forward"
        if control.criterion == "AIC":
            moves = self._moves(adding, dropping)
            # As in R, a term that explains nothing of its own leaves first, and never enters.
            idle = [move for move in moves if move.rank == here.rank and move.term in here.terms]
            best = min((move for move in moves if move.rank != here.rank), key=self._aic, default=here)
            return idle[-1] if idle else best if self._aic(best) < self._aic(here) - 1e-7 else None
        to_add = control.max_sig_level_to_add
        to_drop = control.min_sig_level_to_drop
        worst = max(self._moves(False, dropping), key=lambda move: self._test(move, here), default=None)
        if worst and self._test(worst, here)[0] > (to_drop if to_drop is not None else 0.15 if adding else 0.10):
            return worst
        entrant = min(self._moves(adding, False), key=lambda move: self._test(move, here), default=None)
        if entrant and self._test(entrant, here)[0] < (to_add if to_add is not None else 0.15 if dropping else 0.50):
            return entrant
        return None

    def run(self, style: str, progress: Progress) -> Selection:
        design, coefficients = self._design, []
        rows: list[tuple[Any, ...]] = []
        visited = set()
        step, before = "", None
        while True:
            here = self._here
            visited.add(frozenset(self._terms))
            change = (
                (math.nan,) * 3
                if before is None
                else (before.rank - here.rank, abs(before.deviance - here.deviance), self._test(before, here)[0])
            )
            rows.append((step, *change[:2], self._observations - here.rank, here.deviance, self._aic(here), change[2]))
            progress.note(f"Step {len(rows) - 1}: {step or 'start'}, AIC {self._aic(here):.8g}")
            coefficients.append(self._current.reported()[design.positions])
            move = self._choose() if len(rows) <= self._control.max_steps else None
            if move is None or frozenset(move.terms) in visited:  # significance levels can go round in a circle
                break
            step, before = f"{'-' if move.term in self._terms else '+'} {design.formula.term_label(move.term)}", here
            self._current, self._terms = self._fit(move.terms, self._current), move.terms
        anova = pd.DataFrame(rows, columns=["step", "df", "deviance", "resid_df", "resid_deviance", "aic", "p_value"])
        by_step = pd.DataFrame(coefficients, columns=design.labels(style)) if self._control.keep_step_coefs else None
        return Selection(self._terms, anova, by_step)
