"""Defines the terms that learn from all the rows: centring, scaling, polynomials and splines.

They give the columns that R gives. poly() uses the three-term recurrence p[k+1] = (x - alpha[k]) p[k] - (norm[k] /
norm[k-1]) p[k-1]. bs() is the B-spline basis with knots at quantiles, and ns() is its projection onto the splines whose
second derivative is 0 at both boundaries.
"""

from collections.abc import Generator, Sequence
from typing import Annotated, Any

import numpy as np

from ... import _limits, _native
from ..._input.columns.column import Column, Floats
from ..._runtime.threads import threads_for_columns
from ..operators import arithmetic, numbers, stored_numbers
from ..signatures import (
    Flag,
    Learn,
    Learner,
    Number,
    Numbers,
    Probe,
    Refusal,
    State,
    Takes,
    Variable,
    Whole,
    function,
    is_number,
    learn,
)
from .probes import extremes, moments, polynomial_sums, quantiles, sums_about

Degree = Annotated[
    int,
    Takes(
        f"a whole number from 1 to {_limits.DEGREE}",
        lambda v: is_number(v) and 1 <= v <= _limits.DEGREE and v % 1 == 0,
        int,
    ),
]
FlagOrNumber = Annotated[
    bool | float,
    Takes(
        "TRUE, FALSE or a finite number",
        lambda v: isinstance(v, bool | np.bool_) or (is_number(v) and bool(np.isfinite(v))),
        lambda v: float(v) if is_number(v) else bool(v),
    ),
]


def _learn_scale(center: bool | float, scale: bool | float) -> Learner:
    state = (yield from moments()) if center is True else {"mean": float(center)}
    if scale is True and center is not True:  # R then divides by the root mean square about that centre
        count, _, squares = yield sums_about(float(center))
        state["sd"] = float(np.sqrt(squares / max(count - 1, 1)))
    sd = state["sd"] if scale is True else float(scale)
    return {"mean": state["mean"], "sd": 1.0 if sd == 0 else sd}


def _standardise(state: State, x: Column) -> Column:
    standardised: Column = arithmetic(lambda values: (values - state["mean"]) / state["sd"], x)
    return standardised


@function("scale", apply=_standardise)
def scale(x: Variable, center: FlagOrNumber = True, scale: FlagOrNumber = True) -> Learn:
    if scale is not False and scale == 0:
        raise Refusal("it would divide by 0. For no scaling, write scale=FALSE")
    return learn(x, _learn_scale, center, scale)


@function("center", apply=_standardise)
def center(x: Variable) -> Learn:
    return learn(x, _learn_scale, True, False)


def _ratios(norms: Sequence[float]) -> list[float]:
    """The multiple of p[k-1] in each step of the recurrence. The first step has no such term."""
    return [norms[k] / norms[k - 1] if k else 0.0 for k in range(len(norms))]


def _learn_poly(degree: int, raw: bool) -> Learner:
    if raw:
        return {"degree": degree}
    mean = (yield from moments())["mean"]
    alpha: list[float] = []
    norms: list[float] = []
    for k in range(degree + 1):
        _, _, norm, moment = yield polynomial_sums(mean, alpha, _ratios(norms))
        if not norm > (1e-22 * norms[-1] * norms[1] / norms[0] if k > 1 else 0):
            raise Refusal(f"a polynomial of degree {degree} needs more than {degree} distinct values")
        norms.append(float(norm))
        alpha.append(float(moment / norm))
    return {"degree": degree, "mean": mean, "alpha": alpha[:-1], "norms": norms}


def _poly(state: State, x: Column) -> Column:
    if "alpha" not in state:
        return Column(np.array([numbers(x) ** (k + 1) for k in range(state["degree"])]).T)
    ratios, divisors = _ratios(state["norms"][:-1]), np.sqrt(state["norms"][1:]).tolist()
    values, threads = stored_numbers(x), threads_for_columns()
    return Column(_native.polynomial_values(values, state["mean"], state["alpha"], ratios, divisors, threads))


@function("poly", apply=_poly)
def poly(x: Variable, degree: Degree = 1, raw: Flag = False) -> Learn:
    return learn(x, _learn_poly, degree, raw)


def _learn_knots(
    df: int | None, least_df: int, knots: list[float] | None, bounds: Sequence[float | None]
) -> Generator[Probe, Any, tuple[float, list[float], float]]:
    """The lower boundary, the inner knots and the upper boundary. Each inner knot adds one to `least_df`."""
    seen = (yield extremes())[:2] if None in bounds else bounds
    low, high = (float(each if given is None else given) for given, each in zip(bounds, seen, strict=True))
    if not -np.inf < low < high < np.inf:
        raise Refusal("a spline needs more than one distinct value, between finite boundaries")
    if knots is None:
        inner = 0 if df is None else df - least_df
        if inner not in range(_limits.COLUMNS):
            raise Refusal(f"df must be from {least_df} to {_limits.COLUMNS:,}")
        knots = list((yield from quantiles(np.linspace(0, 1, inner + 2)[1:-1], low, high))) if inner else []
    elif df not in (None, least_df + len(knots)):
        raise Refusal(f"these knots give df={least_df + len(knots)}, not {df}. Give df or knots")
    knots = sorted(map(float, knots))
    if knots and not low <= knots[0] <= knots[-1] <= high:
        raise Refusal(f"the knots must lie between {low:g} and {high:g}")
    return low, knots, high


def _bounds(both: list[float] | None, lower: float | None = None, upper: float | None = None) -> list[float | None]:
    if both is not None and (len(both) != 2 or lower is not None or upper is not None):
        raise Refusal("Boundary.knots must be two numbers, and replaces lower_bound and upper_bound")
    return [lower, upper] if both is None else [*sorted(both)]


def _b_splines(knots: list[float], degree: int) -> Any:
    from scipy.interpolate import BSpline

    size = len(knots) - degree - 1
    # Functions that vanish everywhere, as they do when a knot falls on a boundary, stay as columns of zeros.
    first = knots.count(knots[0]) - degree - 1
    last = knots.count(knots[-1]) - degree - 1
    return BSpline(knots[first : len(knots) - last], np.eye(size)[first : size - last], degree)


def _combined(splines: Any, coefficients: Floats, outer_slopes: Floats | None, x: Column) -> Column:
    """Combinations of SciPy's B-splines at x. With `outer_slopes`, they are straight beyond the two boundaries."""
    values, threads = stored_numbers(x), threads_for_columns()
    return Column(_native.spline_values(values, splines.t.tolist(), splines.k, coefficients, outer_slopes, threads))


def _learn_bs(
    df: int | None, knots: list[float] | None, degree: int, intercept: bool, bounds: list[float | None]
) -> Learner:
    low, inner, high = yield from _learn_knots(df, degree + intercept, knots, bounds)
    return {"knots": [low] * (degree + 1) + inner + [high] * (degree + 1), "degree": degree, "intercept": intercept}


def _bs(state: State, x: Column) -> Column:
    splines = _b_splines(state["knots"], state["degree"])
    return _combined(splines, splines.c[:, 0 if state["intercept"] else 1 :], None, x)


@function("bs", aliases={"include_intercept": "intercept"}, apply=_bs)
def bs(
    x: Variable,
    df: Whole | None = None,
    knots: Numbers | None = None,
    degree: Degree = 3,
    intercept: Flag = False,
    boundary_knots: Numbers | None = None,
    *,
    lower_bound: Number | None = None,
    upper_bound: Number | None = None,
) -> Learn:
    return learn(x, _learn_bs, df, knots, degree, intercept, _bounds(boundary_knots, lower_bound, upper_bound))


def _learn_ns(df: int | None, knots: list[float] | None, intercept: bool, bounds: list[float | None]) -> Learner:
    low, inner, high = yield from _learn_knots(df, 1 + intercept, knots, bounds)
    if {low, high} & set(inner):
        raise Refusal(
            "an inner knot falls on a boundary, as it does when many values are tied. Lower df, or give knots"
        )
    return {"knots": [low] * 4 + inner + [high] * 4, "intercept": intercept}


def _orthogonal_complement(columns: Floats) -> Floats:
    """Returns a basis orthogonal to the columns.

    It uses Householder reflections with LINPACK's signs, so that the basis is R's, column for column.
    """
    rest = columns.copy()
    reflected = np.eye(len(columns))
    for k in range(columns.shape[1]):
        mirror = rest[:, k] * (np.arange(len(rest)) >= k)
        mirror /= np.linalg.norm(mirror) * (-1 if mirror[k] < 0 else 1)
        mirror[k] += 1
        for matrix in (rest, reflected):
            matrix -= np.outer(mirror, mirror @ matrix) / mirror[k]
    return reflected[columns.shape[1] :].T


def _ns(state: State, x: Column) -> Column:
    """The cubic splines that are straight at and beyond both boundaries."""
    splines = _b_splines(state["knots"], 3)
    first = 0 if state["intercept"] else 1
    ends = [state["knots"][0], state["knots"][-1]]
    straight = _orthogonal_complement(splines(ends, 2)[:, first:].T)
    return _combined(splines, splines.c[:, first:] @ straight, splines(ends, 1)[:, first:] @ straight, x)


@function("ns", apply=_ns)
def ns(
    x: Variable,
    df: Whole | None = None,
    knots: Numbers | None = None,
    intercept: Flag = False,
    boundary_knots: Numbers | None = None,
) -> Learn:
    return learn(x, _learn_ns, df, knots, intercept, _bounds(boundary_knots))
