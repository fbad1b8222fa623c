"""Summarises all the rows in bounded memory, so that functions can learn their states.

The variance is by the corrected two-pass algorithm (Chan, Golub and LeVeque, 1983). Quantiles are R's type 7, found
exactly by histograms over ever narrower ranges.
"""

import operator
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from ... import _native
from ..._input.columns.column import Array, Column, Floats
from ..._runtime.threads import threads_for_columns
from ..operators import stored_numbers
from ..signatures import Learner, Probe, Refusal

_BINS = 2048


def polynomial_sums(centre: float, shifts: Sequence[float], ratios: Sequence[float]) -> Probe:
    """Returns a probe for the weighted sums of 1, p, p^2 and p^2 t, where t is x - centre.

    p is the last of the polynomials p[0] = 1 and p[k+1] = (t - shifts[k]) p[k] - ratios[k] p[k-1].
    """

    def summarise(x: Column, w: Floats) -> Array:
        by_run = _native.polynomial_sums(stored_numbers(x), w, centre, shifts, ratios, threads_for_columns())
        with np.errstate(all="ignore"):  # a sum that the learner does not need may overflow
            return np.asarray(by_run.sum(axis=1))

    return Probe(summarise, operator.add)


def sums_about(centre: float) -> Probe:
    """Returns a probe for the weighted sums of 1, x - centre and its square."""
    probe = polynomial_sums(centre, [0.0], [0.0])
    return Probe(lambda x, w: probe.summarise(x, w)[:3], probe.merge)


def extremes() -> Probe:
    """Returns a probe for the least value, the greatest, and the total weight."""
    return Probe(
        lambda x, w: _native.extremes(stored_numbers(x), w, threads_for_columns()),
        lambda a, b: (min(a[0], b[0]), max(a[1], b[1]), a[2] + b[2]),
    )


def moments() -> Learner:
    """Learns the mean and the standard deviation, in two passes."""
    count, total, _ = yield sums_about(0.0)
    rough = total / count
    _, excess, squares = yield sums_about(rough)
    variance = (squares - excess**2 / count) / (count - 1) if count > 1 else 0.0
    return {"mean": float(rough + excess / count), "sd": float(np.sqrt(max(variance, 0.0)))}


def _histograms(ranges: list[tuple[float, float]]) -> Probe:
    """For each range: every bin's weight, least value and greatest value. The ranges ascend, and do not overlap."""
    lows, highs = zip(*ranges, strict=True)

    def summarise(x: Column, w: Floats) -> Array:
        found = _native.histograms(stored_numbers(x), w, lows, highs, _BINS, threads_for_columns())
        return found.reshape(3, len(ranges), _BINS)

    return Probe(summarise, lambda a, b: np.array([a[0] + b[0], np.minimum(a[1], b[1]), np.maximum(a[2], b[2])]))


def quantiles(shares: Floats, low: float, high: float) -> Generator[Probe, Any, Floats]:
    """R's default quantiles of the values from low to high, exactly: each pass narrows every one to a single bin.

    The limits must be finite, as those from `extremes` are.
    """
    if low == high:
        return np.full(len(shares), low)
    ranges = [(low, high)]
    weights, least, greatest = yield _histograms(ranges)
    if not weights.any():
        raise Refusal(f"no value lies between {low:g} and {high:g}")
    positions = shares * max(weights.sum() - 1, 0)
    # For each order statistic: the range that holds it, and its rank within that range.
    searches = [[low, high, rank] for rank in np.concatenate([np.floor(positions), np.ceil(positions)])]
    while True:
        for search in searches:
            start, end, rank = search
            if start < end:
                k = ranges.index((start, end))
                passed = np.cumsum(weights[k])
                at = min(np.searchsorted(passed, rank, side="right"), np.flatnonzero(weights[k])[-1])
                search[:] = least[k, at], greatest[k, at], rank - (passed[at] - weights[k, at])
        ranges = sorted({(start, end) for start, end, _ in searches if start < end})
        if not ranges:
            break
        weights, least, greatest = yield _histograms(ranges)
    below, above = np.array([search[0] for search in searches]).reshape(2, -1)
    return np.asarray(below + (positions - np.floor(positions)) * (above - below))
