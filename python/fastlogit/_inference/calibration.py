"""Measures how well the predicted probabilities match the outcomes.

Rows are grouped at quantiles of the prediction for Hosmer and Lemeshow's (1980) test, the sum of (observed -
expected)^2 / expected. The calibration line is Cox's (1958) logistic regression of the outcome on the log-odds.
"""

import functools
import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._errors import DataError, FormulaError
from .._formula.functions.probes import quantiles
from .._formula.signatures import Probe
from .._input.columns.column import Column, Floats
from .._input.data import UserData
from .._model.array_part import ArrayPart
from .._model.estimate import fit_source
from .._model.likelihood_ratio import dependence_among_rows
from .._model.model import Model
from .._model.options.estimation import Estimation
from .._model.rows.array_rows import read_arrays
from .._model_frame.model_frame import ModelFrame
from .._runtime.checks import check_number
from .._runtime.dataset import Dataset
from .roc import Scores, joined, scored

_NOMINAL_ROWS = 1e9  # Sampling weights are scaled to this total, since their own total says nothing of ranks.
_FEW_GROUPS = 100  # Up to this many groups, the edges are found by passes. For more, the scores are sorted.
_MOST_SORTED = 20_000_000  # The most scores that are sorted in memory.
_MOST_SOUGHT = 10_000  # The most groups when there are too many scores to sort.


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """How well predictions match outcomes, as `LogitResult.calibration` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each group of predictions: its size `n`, its `events` and `expected` events, and those two as the
        proportions `observed` and `predicted`.
    chisq : float
        Hosmer and Lemeshow's (1980) statistic: the sum of `(observed - expected)**2 / expected` over the groups' counts
        of both outcomes. It is NaN under sampling weights or clusters.
    df : int
        Its degrees of freedom: the number of groups less 2.
    p_value : float
        Its p-value.
    slope : float
        The slope of Cox's (1958) regression of the outcome on the predicted log-odds. It is ideally 1, and says
        something only on new rows.
    intercept : float
        The intercept of that regression, ideally 0.
    brier : float
        Brier's score: the mean squared difference between the outcome and its probability.
    """

    table: pd.DataFrame
    chisq: float
    df: int
    p_value: float
    slope: float
    intercept: float
    brier: float

    def __repr__(self) -> str:
        return (
            f"{self.table}\n\nHosmer-Lemeshow: {self.chisq:.2f} on {self.df} df, p-value {self.p_value:.4g}\n"
            f"Slope {self.slope:.4f}, intercept {self.intercept:.4f}, Brier score {self.brier:.5g}"
        )


def _extent(parts: Iterator[Scores]) -> Floats:
    """Returns minus the least score and the greatest score, so that both merge by a maximum."""
    ends = [[-part.score[0], part.score[-1]] for part in parts if part.rows]
    return np.asarray(np.max([[-np.inf, -np.inf], *ends], axis=0))


def _by_group(edges: Floats, parts: Iterator[Scores]) -> Floats:
    """For each group: its events and non-events, as observed and as expected, and its squared errors."""
    from scipy.special import expit

    sums = np.zeros((5, len(edges) + 1))
    for score, successes, failures in parts:
        group = np.searchsorted(edges, score)
        p, q = expit(score), expit(-score)
        weight = successes + failures
        terms = (successes, failures, weight * p, weight * q, successes * q**2 + failures * p**2)
        sums += [np.bincount(group, each, len(edges) + 1) for each in terms]
    return sums


def _answer(probe: Probe, unit: float, parts: Iterator[Scores]) -> list[object]:
    """Answers one probe of the search for quantiles. The list holds one summary, or none if there are no chunks."""
    found = [probe.summarise(Column(part.score), unit * (part.successes + part.failures)) for part in parts]
    return _merged(probe, found, [])


def _merged(probe: Probe, ours: list[object], theirs: list[object]) -> list[object]:
    return [functools.reduce(probe.merge, ours + theirs)] if ours or theirs else []


def _count(parts: Iterator[Scores]) -> int:
    return sum(part.rows for part in parts)


def _sorted_edges(scores: Scores, groups: int, unit: float) -> Floats:
    """Returns the groups' edges from sorted scores. Most quantiles that lie between the same two scores are skipped."""
    passed = np.cumsum(unit * (scores.successes + scores.failures))
    last = max(passed[-1] - 1, 0)
    if groups <= scores.rows:
        steps = np.arange(1.0, groups)
    else:
        # A float cannot tell finer shares apart.
        groups = min(groups, 2**52)
        nearest = np.floor(passed / max(last, 1) * groups)
        steps = np.unique(np.clip([nearest - 1, nearest], 1, groups - 1))
    positions = steps / groups * last
    below, above = (
        scores.score[np.searchsorted(passed, ranks, side="right").clip(max=scores.rows - 1)]
        for ranks in (np.floor(positions), np.ceil(positions))
    )
    edges = np.unique(below + (positions - np.floor(positions)) * (above - below))
    return np.asarray(edges[(edges > scores.score[0]) & (edges < scores.score[-1])])


def _edges(parts: Dataset[Scores], groups: int, unit: float) -> Floats:
    """Returns the groups' edges: R's default quantiles, with each row repeated `unit` times its weight."""
    if groups > _FEW_GROUPS and parts.fold(_count, operator.add) <= _MOST_SORTED:
        scores = joined(parts.fold(list, operator.add))
        has_weight = scores.successes + scores.failures > 0
        return _sorted_edges(Scores(*(each[has_weight] for each in scores)), groups, unit)
    if groups > _MOST_SOUGHT:
        raise FormulaError(
            f"groups={groups:,} is too many for over {_MOST_SORTED:,} predictions. Ask for up to {_MOST_SOUGHT:,}, "
            "or pass a sample of the rows."
        )
    low, high = parts.fold(_extent, np.maximum) * [-1, 1]
    search = quantiles(np.arange(1, groups) / groups, low, high)
    answer = None
    while True:
        try:
            probe = search.send(answer)
        except StopIteration as finished:
            edges = np.unique(finished.value)
            return np.asarray(edges[(edges > low) & (edges < high)])
        (answer,) = parts.fold(functools.partial(_answer, probe, unit), functools.partial(_merged, probe))


def _as_frame(part: Scores) -> ModelFrame:
    variables = {"X": Column(part.score[:, None])}
    return ModelFrame(part.rows, variables, successes=part.successes, trials=part.successes + part.failures)


def _calibration_line(parts: Dataset[Scores]) -> Floats:
    """Regresses the outcome on the predicted log-odds, and returns the intercept and the slope."""
    with parts.cache(_as_frame) as frames, read_arrays(frames, lambda: ArrayPart(Estimation()), frames.threads) as rows:
        options = Estimation(cov_type="none", max_iterations=100).for_core()
        options.columns = [0, 1]
        estimate = fit_source(rows.source(rows.design), options)
    return estimate.reported() if estimate.status == "converged" else np.full(2, np.nan)


def calibration(model: Model, data: UserData, groups: int, unseen: str) -> Calibration:
    from scipy.special import chdtrc

    check_number("groups", groups, least=2, whole=True)
    with scored(model, data, unseen) as parts:
        totals = parts.fold(functools.partial(_by_group, np.empty(0)), operator.add)[:2]
        if not totals.all():
            raise DataError("A calibration needs both outcomes, and these rows have at most one.")
        is_sample = bool(model.encoder.pweights)
        edges = _edges(parts, int(groups), _NOMINAL_ROWS / totals.sum() if is_sample or totals.sum() < groups else 1.0)
        sums = parts.fold(functools.partial(_by_group, edges), operator.add)
        intercept, slope = _calibration_line(parts)
    sums = sums[:, sums[0] + sums[1] > 0]
    observed = sums[:2]
    expected = sums[2:4]
    n = sums[0] + sums[1]
    df = max(sums.shape[1] - 2, 0)
    table = {
        "n": n,
        "events": observed[0],
        "expected": expected[0],
        "observed": observed[0] / n,
        "predicted": expected[0] / n,
    }
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.where(observed == expected, 0, (observed - expected) ** 2 / expected)
    chisq = np.nan if dependence_among_rows(model.specification.asked()) else float(terms.sum())
    return Calibration(
        pd.DataFrame(table, index=pd.RangeIndex(1, len(n) + 1, name="group")),
        chisq,
        df,
        float(chdtrc(df, chisq)) if df else np.nan,
        float(slope),
        float(intercept),
        float(sums[4].sum() / n.sum()),
    )
