"""Functions that depend on all the rows: center, scale, poly, bs, N, and cut into a number of intervals.

Each has a learner and an applier. A learner is a generator: it yields a Probe, is sent that probe's summary of all the
data, and finally returns a state that JSON can hold. So it needs no more memory for more rows, on any source.
"""

import operator
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _limits
from .._engine.columns import Array, Column, Floats, as_factor
from .._engine.levels import Levels, LevelSurvey
from .rowwise import column_of, cut_at, numbers

State: TypeAlias = dict[str, Any]


class Probe(NamedTuple):
    summarise: Callable[[Column, Floats], Any]  # of some rows and their frequencies
    merge: Callable[[Any, Any], Any]


Learner: TypeAlias = Generator[Probe, Any, State]


def _sums(terms: Callable[[Floats], Sequence[Any]]) -> Probe:
    return Probe(lambda x, w: np.array([np.sum(w * term) for term in terms(numbers(x))]), operator.add)


def _extremes() -> Probe:
    return Probe(
        lambda x, w: (float(numbers(x).min()), float(numbers(x).max()), float(w.sum())),
        lambda a, b: (min(a[0], b[0]), max(a[1], b[1]), a[2] + b[2]),
    )


def _learn_moments() -> Learner:
    count, total = yield _sums(lambda x: (1, x))
    rough = total / count
    excess, squares = yield _sums(lambda x: (x - rough, (x - rough) ** 2))
    variance = (squares - excess**2 / count) / (count - 1) if count > 1 else 0.0
    return {"mean": float(rough + excess / count), "sd": float(np.sqrt(max(variance, 0.0)))}


def _learn_scale(center: Any = True, scale: Any = True) -> Learner:
    state = yield from _learn_moments()
    if not center:  # R then divides by the root mean square
        count, squares = yield _sums(lambda x: (1, x * x))
        state = {"mean": 0.0, "sd": float(np.sqrt(squares / max(count - 1, 1)))}
    return {"mean": state["mean"], "sd": state["sd"] if scale and state["sd"] > 0 else 1.0}


def _learn_center() -> Learner:
    return (yield from _learn_scale(scale=False))


def _standardise(state: State, x: Any) -> Column:
    return Column((numbers(x) - state["mean"]) / state["sd"])


def _check_degree(degree: Any) -> int:
    if degree not in range(1, _limits.DEGREE + 1):
        raise ValueError(f"the degree must be a whole number from 1 to {_limits.DEGREE}")
    return int(degree)


def _orthogonal(x: Floats, mean: float, alpha: Sequence[float], norms: Sequence[float]) -> list[Floats]:
    """Monic polynomials in x - mean from degree 0, by the three-term recurrence."""
    x = x - mean
    basis = [np.ones_like(x)]
    for k, shift in enumerate(alpha):
        basis.append((x - shift) * basis[k] - (norms[k] / norms[k - 1] * basis[k - 1] if k else 0))
    return basis


def _learn_poly(degree: Any = 1, raw: Any = False) -> Learner:
    degree = _check_degree(degree)
    if raw:
        return {"degree": degree}
    mean = (yield from _learn_moments())["mean"]
    alpha: list[float] = []
    norms: list[float] = []

    def terms(x: Floats) -> tuple[Floats, Floats]:
        square = _orthogonal(x, mean, alpha, norms)[-1] ** 2
        return square, square * (x - mean)

    for k in range(degree + 1):
        norm, moment = yield _sums(terms)
        if not norm > (1e-22 * norms[-1] * norms[1] / norms[0] if k > 1 else 0):
            raise ValueError(f"a polynomial of degree {degree} needs more than {degree} distinct values")
        norms.append(float(norm))
        alpha.append(float(moment / norm))
    return {"degree": degree, "mean": mean, "alpha": alpha[:-1], "norms": norms}


def _poly(state: State, x: Any) -> Column:
    if "alpha" not in state:
        return Column(np.array([numbers(x) ** (k + 1) for k in range(state["degree"])]).T)
    basis = _orthogonal(numbers(x), state["mean"], state["alpha"], state["norms"])
    return Column((np.array(basis[1:]) / np.sqrt(state["norms"][1:])[:, None]).T)


_BINS = 2048


def _histograms(ranges: list[tuple[float, float]]) -> Probe:
    """For each range: every bin's weight, least value and greatest value."""

    def summarise(column: Column, w: Floats) -> Array:
        x, result = numbers(column), np.zeros((3, len(ranges), _BINS))
        result[1], result[2] = np.inf, -np.inf
        for k, (low, high) in enumerate(ranges):
            inside = (x >= low) & (x <= high)
            values = x[inside]
            bins = ((values - low) / (high - low) * (_BINS - 1)).astype(np.intp)
            result[0, k] = np.bincount(bins, w[inside], _BINS)
            np.minimum.at(result[1, k], bins, values)
            np.maximum.at(result[2, k], bins, values)
        return result

    return Probe(summarise, lambda a, b: np.array([a[0] + b[0], np.minimum(a[1], b[1]), np.maximum(a[2], b[2])]))


def _quantiles(shares: Floats, low: float, high: float) -> Generator[Probe, Any, Floats]:
    """R's default quantiles of the values from low to high, exactly: each pass narrows every one to a single bin."""
    (count,) = yield _sums(lambda x: ((x >= low) & (x <= high),))
    positions = shares * max(count - 1, 0)
    searches = [[low, high, rank] for rank in np.concatenate([np.floor(positions), np.ceil(positions)])]
    while ranges := sorted({(a, b) for a, b, _ in searches if a < b}):
        weights, least, greatest = yield _histograms(ranges)
        for search in (search for search in searches if search[0] < search[1]):
            k = ranges.index((search[0], search[1]))
            passed = np.cumsum(weights[k])
            at = min(np.searchsorted(passed, search[2], side="right"), np.flatnonzero(weights[k])[-1])
            search[:] = least[k, at], greatest[k, at], search[2] - (passed[at] - weights[k, at])
    below, above = np.array([search[0] for search in searches]).reshape(2, -1)
    return np.asarray(below + (positions - np.floor(positions)) * (above - below))


def _learn_bs(
    df: Any = None, knots: Any = None, degree: Any = 3, intercept: Any = False, boundary_knots: Any = None
) -> Learner:
    degree = _check_degree(degree)
    low, high = map(float, sorted(boundary_knots) if boundary_knots is not None else (yield _extremes())[:2])
    if not low < high:
        raise ValueError("a spline needs more than one distinct value")
    if knots is None:
        inner = 0 if df is None else df - degree - bool(intercept)
        if inner not in range(_limits.COLUMNS):
            raise ValueError(f"df must be a whole number from {degree + bool(intercept)} to {_limits.COLUMNS:,}")
        knots = (yield from _quantiles(np.linspace(0, 1, int(inner) + 2)[1:-1], low, high)) if inner else []
    knots = sorted(map(float, np.atleast_1d(knots)))
    if knots and not low <= knots[0] <= knots[-1] <= high:
        raise ValueError(f"the knots must lie between {low:g} and {high:g}")
    return {
        "knots": [low] * (degree + 1) + knots + [high] * (degree + 1),
        "degree": degree,
        "intercept": bool(intercept),
    }


def _bs(state: State, x: Any) -> Column:
    from scipy.interpolate import BSpline

    knots, degree = state["knots"], state["degree"]
    size = len(knots) - degree - 1
    # Functions that vanish everywhere, as they do when a knot falls on a boundary, stay as columns of zeros.
    first, last = knots.count(knots[0]) - degree - 1, knots.count(knots[-1]) - degree - 1
    spline = BSpline(knots[first : len(knots) - last], np.eye(size)[first : size - last], degree)
    return Column(np.asfortranarray(spline(numbers(x))[:, 0 if state["intercept"] else 1 :]))


def _merge_levels(ours: LevelSurvey, theirs: LevelSurvey) -> LevelSurvey:
    ours.merge(theirs, "The argument of N()")
    return ours


def _learn_codes() -> Learner:
    found = yield Probe(lambda x, w: LevelSurvey(as_factor(x), None), _merge_levels)
    return {"levels": found.finish().values.tolist()}


def _codes(state: State, x: Any) -> Column:
    factor = as_factor(column_of(x))
    if factor.kind == "empty":
        return factor
    known = np.array(state["levels"], dtype=object)
    codes = Levels(known, np.ones(len(known), dtype=bool)).find(factor.levels) + 1.0
    return Column(np.append(np.where(codes > 0, codes, np.nan), np.nan)[factor.values])


def _learn_cut(breaks: Any, labels: Any = None, right: Any = True, include_lowest: Any = False) -> Learner:
    if breaks not in range(2, _limits.COLUMNS + 1):
        raise ValueError(f"the number of intervals must be from 2 to {_limits.COLUMNS:,}")
    low, high, _ = yield _extremes()
    edges = np.linspace(low, high, int(breaks) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000  # as R does, to take in the extremes
    return {
        "breaks": edges.tolist(),
        "labels": labels and list(labels),
        "right": bool(right),
        "include_lowest": bool(include_lowest),
    }


class Stateful(NamedTuple):
    learn: Callable[..., Learner]  # takes the arguments after the first
    apply: Callable[[State, Any], Column]


STATEFUL = {
    "center": Stateful(_learn_center, _standardise),
    "scale": Stateful(_learn_scale, _standardise),
    "poly": Stateful(_learn_poly, _poly),
    "bs": Stateful(_learn_bs, _bs),
    "N": Stateful(_learn_codes, _codes),
    "cut": Stateful(_learn_cut, lambda state, x: cut_at(x, **state)),
}
