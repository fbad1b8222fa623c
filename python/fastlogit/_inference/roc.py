"""Computes the ROC curve, its area and DeLong's interval for that area.

The area is the Mann-Whitney statistic. It is exact in memory; on larger data the scores are binned until it is within
AREA_TOLERANCE. The variance is from DeLong, DeLong and Clarke-Pearson (1988), Biometrics 44, 837-845.
"""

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
from .._model.likelihood_ratio import ROBUST_ERRORS, dependence_among_rows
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
    """Sorts the scores, and adds up the weights of those that are tied."""
    distinct, which = np.unique(score, return_inverse=True)
    return Scores(
        distinct,
        np.bincount(which, successes, len(distinct)).astype(np.float64),
        np.bincount(which, failures, len(distinct)).astype(np.float64),
    )


def joined(parts: list[Scores]) -> Scores:
    """Merges the scores of several chunks."""
    if len(parts) == 1:
        return parts[0]
    if not parts:
        return Scores(np.empty(0), np.empty(0), np.empty(0))
    return tied(
        np.concatenate([part.score for part in parts]),
        np.concatenate([part.successes for part in parts]),
        np.concatenate([part.failures for part in parts]),
    )


def roc_table(scores: Scores) -> pd.DataFrame:
    """Returns the curve from the highest score down. A tie counts a half, and the last `area` is the whole area."""
    threshold, successes, failures = (values[::-1] for values in scores)
    if not (successes.sum() > 0 and failures.sum() > 0):
        raise DataError("A ROC curve needs both outcomes, and these rows have at most one.")
    cum_successes = np.cumsum(successes)
    cum_failures = np.cumsum(failures)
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
        np.add.at(bins[0], which, part.successes)
        np.add.at(bins[1], which, part.failures)
        np.minimum.at(bins[2], which, part.score)
        np.maximum.at(bins[3], which, part.score)
    return bins


def _merge(ours: Floats, theirs: Floats) -> Floats:
    return np.vstack([ours[:2] + theirs[:2], np.minimum(ours[2], theirs[2]), np.maximum(ours[3], theirs[3])])


def _binned(parts: Dataset[Scores]) -> Scores:
    """Bins the scores, splitting heavy bins until the area is within its tolerance.

    Only a success and a failure in the same bin cannot be ranked, and each such pair counts a half.
    """
    edges = np.array([-np.inf])
    while True:
        bins = parts.fold(functools.partial(_histogram, edges), _merge)
        if (held := parts.in_memory()) is not None:
            return joined(held)
        successes, failures, least, greatest = bins[:, bins[2] <= bins[3]]
        if not (successes.sum() > 0 and failures.sum() > 0):
            return Scores(least, successes, failures)
        unranked_successes, unranked_failures = (
            weights / weights.sum() * (least < greatest) for weights in (successes, failures)
        )
        if unranked_successes @ unranked_failures / 2 <= AREA_TOLERANCE and len(edges) > 1:
            return Scores(least, successes, failures)
        counts = np.ceil((unranked_successes + unranked_failures) / 2 * _BINS).astype(np.intp).clip(min=1)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        splits = np.repeat(least, counts) + within * np.repeat((greatest - least) / counts, counts)
        edges = np.unique(np.concatenate([[-np.inf], splits, greatest[counts > 1]]))


@contextlib.contextmanager
def scored(model: Model, data: UserData, unseen: str) -> Iterator[Dataset[Scores]]:
    """Yields the predicted log-odds of each chunk, with the weight of each outcome."""
    model.check_allows("roc")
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
    """Returns DeLong's interval.

    The area is a mean, over the rows of either outcome, of the share of the other outcome's rows that each outranks.
    """
    asked = model.specification.asked()
    if option := dependence_among_rows(asked):
        raise FormulaError(
            f"auroc_interval cannot be combined with {option}, since DeLong's variance is for independent rows. "
            "Use auroc, with a bootstrap that follows the design."
        )
    z = normal_quantile(level)
    table = roc(model, data, unseen)
    response = model.encoder.formula.response
    if ROBUST_ERRORS in asked and response is not None and response.call_of("cbind"):
        warn(
            "auroc_interval takes every trial as independent, so it takes no account of this fit's robust errors. If "
            "the counts are overdispersed, the interval is too narrow. Use auroc, with a bootstrap of whole rows.",
            DataWarning,
        )
    area = table["area"].iloc[-1]
    variance = 0.0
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
