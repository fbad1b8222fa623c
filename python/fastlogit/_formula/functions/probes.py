"""Summarises all the rows in bounded memory, so that functions can learn their states.

The variance is by the corrected two-pass algorithm (Chan, Golub and LeVeque, 1983). Quantiles are R's type 7, found
exactly by histograms over ever narrower ranges.
"""

import operator
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from ..._input.columns.column import Array, Column, Floats
from ..operators import numbers
from ..signatures import Learner, Probe

_BINS = 2048


def sums(terms: Callable[[Floats], Sequence[Any]]) -> Probe:
    """Returns a probe for the weighted sum of each of the terms."""
    return Probe(lambda x, w: np.array([np.sum(w * term) for term in terms(numbers(x))]), operator.add)


def extremes() -> Probe:
    """Returns a probe for the least value, the greatest, and the total weight."""
    return Probe(
        lambda x, w: (float(numbers(x).min()), float(numbers(x).max()), float(w.sum())),
        lambda a, b: (min(a[0], b[0]), max(a[1], b[1]), a[2] + b[2]),
    )


def moments() -> Learner:
    """Learns the mean and the standard deviation, in two passes."""
    count, total = yield sums(lambda x: (1, x))
    rough = total / count
    excess, squares = yield sums(lambda x: (x - rough, (x - rough) ** 2))
    variance = (squares - excess**2 / count) / (count - 1) if count > 1 else 0.0
    return {"mean": float(rough + excess / count), "sd": float(np.sqrt(max(variance, 0.0)))}


def _histograms(ranges: list[tuple[float, float]]) -> Probe:
    """For each range: every bin's weight, least value and greatest value."""

    def summarise(column: Column, w: Floats) -> Array:
        x = numbers(column)
        result = np.zeros((3, len(ranges), _BINS))
        result[1] = np.inf
        result[2] = -np.inf
        for k, (low, high) in enumerate(ranges):
            inside = (x >= low) & (x <= high)
            values = x[inside]
            bins = ((values - low) / (high - low) * (_BINS - 1)).astype(np.intp)
            result[0, k] = np.bincount(bins, w[inside], _BINS)
            np.minimum.at(result[1, k], bins, values)
            np.maximum.at(result[2, k], bins, values)
        return result

    return Probe(summarise, lambda a, b: np.array([a[0] + b[0], np.minimum(a[1], b[1]), np.maximum(a[2], b[2])]))


def quantiles(shares: Floats, low: float, high: float) -> Generator[Probe, Any, Floats]:
    """R's default quantiles of the values from low to high, exactly: each pass narrows every one to a single bin.

    The limits must be finite, as those from `extremes` are.
    """
    (count,) = yield sums(lambda x: ((x >= low) & (x <= high),))
    positions = shares * max(count - 1, 0)
    # For each order statistic: the range that holds it, and its rank within that range.
    searches = [[low, high, rank] for rank in np.concatenate([np.floor(positions), np.ceil(positions)])]
    while ranges := sorted({(a, b) for a, b, _ in searches if a < b}):
        weights, least, greatest = yield _histograms(ranges)
        for search in searches:
            start, end, rank = search
            if start < end:
                k = ranges.index((start, end))
                passed = np.cumsum(weights[k])
                at = min(np.searchsorted(passed, rank, side="right"), np.flatnonzero(weights[k])[-1])
                search[:] = least[k, at], greatest[k, at], rank - (passed[at] - weights[k, at])
    below, above = np.array([search[0] for search in searches]).reshape(2, -1)
    return np.asarray(below + (positions - np.floor(positions)) * (above - below))
