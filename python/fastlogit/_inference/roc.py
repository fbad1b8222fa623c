"""The ROC curve and its area: exact in memory, and within AREA_TOLERANCE on data too large for that."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError, DataWarning, FormulaError, warn
from .._input.chunk import Chunk
from .._input.columns.column import Floats
from .._input.data import UserData
from .._input.opening import open_data
from .._model.likelihood_ratio import dependence_among_rows
from .._model.model import Model
from .._model.statistics import normal_quantile
from .._runtime.dataset import Dataset
from .._runtime.progress import Progress
from .._runtime.threads import default_threads
from .prediction.scoring import Scorer

AREA_TOLERANCE = 1e-5
_EXACT_BYTES = 96 << 20  # about 4,000,000 distinct scores
_BINS = 1 << 17


class Scores(NamedTuple):
    """Distinct scores in ascending order, and the weight of each outcome at each."""

    score: Floats
    successes: Floats
    failures: Floats

    @property
    def rows(self) -> int:
        return len(self.score)


def tied(score: Floats, successes: Floats, failures: Floats) -> Scores:
    distinct, which = np.unique(score, return_inverse=True)
    return Scores(
        distinct, *(np.bincount(which, weights, len(distinct)).astype(np.float64) for weights in (successes, failures))
    )


def joined(parts: list[Scores]) -> Scores:
    return (
        parts[0] if len(parts) == 1 else tied(*(np.concatenate([[], *(part[k] for part in parts)]) for k in range(3)))
    )


def roc_table(scores: Scores) -> pd.DataFrame:
    """From the highest score down. A tie counts a half, and the last `area` is the whole."""
    threshold, successes, failures = (values[::-1] for values in scores)
    if not (successes.sum() > 0 and failures.sum() > 0):
        raise DataError("A ROC curve needs both outcomes, and these rows have at most one.")
    cum_successes, cum_failures = np.cumsum(successes), np.cumsum(failures)
    area = np.cumsum(failures / cum_failures[-1] * (cum_successes - successes / 2) / cum_successes[-1])
    return pd.DataFrame(
        {
            "threshold": threshold,
            "failures": failures,
            "successes": successes,
            "cum_failures": cum_failures,
            "cum_successes": cum_successes,
            "false_positive_rate": cum_failures / cum_failures[-1],
            "true_positive_rate": cum_successes / cum_successes[-1],
            "area": area,
        }
    )


def _scores_of(scorer: Scorer, chunk: Chunk) -> Scores:
    data = scorer.transformed(chunk)
    # Log-odds still tell rows apart where probabilities have rounded to 1.
    block = scorer.model.design.block(scorer.frame(data))
    scorer.check_estimable(block)
    link = scorer.model.estimate.predict(block, False, scorer.threads)
    shares, weights = scorer.observed(data)
    used = (weights > 0) & ~np.isnan(link + shares)
    return tied(link[used], (weights * shares)[used], (weights * (1 - shares))[used])


def _histogram(edges: Floats, parts: Iterator[Scores]) -> Floats:
    """For the bin above each edge: its successes, its failures, its least score and its greatest."""
    bins = np.tile([[0.0], [0.0], [np.inf], [-np.inf]], len(edges))
    for part in parts:
        which = np.searchsorted(edges, part.score, side="right") - 1
        for row, (combine, values) in enumerate(
            ((np.add, part.successes), (np.add, part.failures), (np.minimum, part.score), (np.maximum, part.score))
        ):
            combine.at(bins[row], which, values)
    return bins


def _merge(ours: Floats, theirs: Floats) -> Floats:
    return np.vstack([ours[:2] + theirs[:2], np.minimum(ours[2], theirs[2]), np.maximum(ours[3], theirs[3])])


def _binned(parts: Dataset[Scores]) -> Scores:
    """Only the pairs within a bin are in doubt, and each counts a half. Heavy bins are split until that is harmless."""
    edges = np.array([-np.inf])
    while True:
        bins = parts.fold(functools.partial(_histogram, edges), _merge)
        if (held := parts.in_memory()) is not None:
            return joined(held)
        successes, failures, least, greatest = bins[:, bins[2] <= bins[3]]
        if not (successes.sum() > 0 and failures.sum() > 0):
            return Scores(least, successes, failures)
        first, second = (weights / weights.sum() * (least < greatest) for weights in (successes, failures))
        if first @ second / 2 <= AREA_TOLERANCE and len(edges) > 1:
            return Scores(least, successes, failures)
        counts = np.ceil((first + second) / 2 * _BINS).astype(np.intp).clip(min=1)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        splits = np.repeat(least, counts) + within * np.repeat((greatest - least) / counts, counts)
        edges = np.unique(np.concatenate([[-np.inf], splits, greatest[counts > 1]]))


@contextlib.contextmanager
def scored(model: Model, data: UserData, unseen: str) -> Iterator[Dataset[Scores]]:
    """The log-odds of each chunk."""
    if model.encoder.formula.strata:
        raise FormulaError(
            "A ROC curve or a calibration cannot be combined with strata: the model compares rows only within one."
        )
    with open_data(data) as opened:
        scorer = Scorer(model, opened, default_threads(), unseen, response=True, weights=True)
        chunks = opened.chunks(scorer.columns(opened.names), scorer.threads, Progress(), _EXACT_BYTES)
        with chunks.cache(functools.partial(_scores_of, scorer)) as parts:
            yield parts


def roc(model: Model, data: UserData, unseen: str) -> pd.DataFrame:
    from scipy.special import expit

    with scored(model, data, unseen) as parts:
        scores = _binned(parts)
    return roc_table(scores._replace(score=expit(scores.score)))


def auroc_interval(model: Model, data: UserData, level: float, unseen: str) -> tuple[float, float]:
    """DeLong's: the area is a mean over either outcome's rows, of the share of the other's that each outranks."""
    if option := dependence_among_rows(model.specification.asked()):
        raise FormulaError(
            f"auroc_interval cannot be combined with {option}, since DeLong's variance is for independent rows. "
            "Use auroc, with a bootstrap that follows the design."
        )
    z, table = normal_quantile(level), roc(model, data, unseen)
    area, variance = table["area"].iloc[-1], 0.0
    for own, other, mean in (("failures", "successes", area), ("successes", "failures", 1 - area)):
        share_above = (table[f"cum_{other}"] - table[other] / 2) / table[other].sum()
        count = table[own].sum()
        variance += table[own] @ (share_above - mean) ** 2 / (count * (count - 1)) if count > 1 else np.nan
    if variance <= 1e-20:
        warn(
            "These rows show no variation in the area under the ROC curve, as when it is 1. So DeLong's interval has "
            "no width, which says nothing of how well the area is known.",
            DataWarning,
        )
    lower, upper = np.clip(area + z * np.sqrt(variance) * np.array([-1, 1]), 0, 1)
    return float(lower), float(upper)
