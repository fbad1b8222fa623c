"""Writes a numeric variable's columns as polynomials with rational coefficients, so that spans can be compared.

The unknowns are the expressions that cannot be expanded, such as x or log(x). Splines are written in the truncated
power basis, and membership of a span is decided by Gaussian elimination.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

from .meanings import Meaning

Monomial: TypeAlias = frozenset[tuple[Meaning, int]]  # each unknown, with its power
Polynomial: TypeAlias = dict[Monomial, Fraction]  # without coefficients of 0

ONE: Polynomial = {frozenset(): Fraction(1)}
_NOISE = Fraction(1, 10**10)  # learnt centres that agree this closely are one centre
_MOST_MONOMIALS = 500  # beyond which a product is left as it is written


def _unknown(meaning: Meaning) -> Polynomial:
    return {frozenset({(meaning, 1)}): Fraction(1)}


def plus(ours: Polynomial, theirs: Polynomial, times: Fraction | float = 1) -> Polynomial:
    """Returns ours + times * theirs. A coefficient that cancels to within rounding is dropped."""
    total = dict(ours)
    for monomial, coefficient in theirs.items():
        before = total.get(monomial, Fraction(0))
        after = before + Fraction(times) * coefficient
        total[monomial] = after if abs(after) > _NOISE * abs(before) else Fraction(0)
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def product(factors: Iterable[Polynomial]) -> Polynomial:
    def times(ours: Polynomial, theirs: Polynomial) -> Polynomial:
        total: Polynomial = {}
        for first, scale in ours.items():
            powers = Counter(dict(first))
            part = {frozenset((powers + Counter(dict(second))).items()): each for second, each in theirs.items()}
            total = plus(total, part, scale)
        return total

    return functools.reduce(times, factors, ONE)


def is_combination(wanted: Polynomial, given: Iterable[Polynomial]) -> bool:
    """Whether `wanted` is a linear combination of `given`.

    The pivots are the highest powers, whose coefficients do not depend on a learnt centre.
    """
    pivots: list[tuple[Monomial, Polynomial]] = []

    def remainder(polynomial: Polynomial) -> Polynomial:
        for monomial, pivot in pivots:
            if monomial in polynomial:
                polynomial = plus(polynomial, pivot, -polynomial[monomial] / pivot[monomial])
        return polynomial

    for polynomial in given:
        if rest := remainder(polynomial):
            pivots.append((max(rest, key=lambda monomial: sum(power for _, power in monomial)), rest))
    return not remainder(wanted)


def _number(meaning: Meaning) -> float | None:
    value = meaning.value
    return value if meaning.kind == "constant" and isinstance(value, int | float) and math.isfinite(value) else None


def _centred(x: Polynomial, centre: float, spread: float) -> Polynomial:
    """Returns x - centre, unless the centre is mere rounding, as it is for a column that was centred already."""
    return plus(x, ONE, -centre) if abs(centre) > _NOISE * abs(spread) else x


def _is_basis(meaning: Meaning) -> bool:
    return meaning.is_call("poly", "bs", "ns") and bool(meaning.state)


def expanded(meaning: Meaning) -> Polynomial:
    """Expands an expression that has one column into a polynomial."""
    parts = meaning.parts
    kind = meaning.kind
    state: dict[str, Any] = dict(meaning.state)
    if (number := _number(meaning)) is not None:
        return plus({}, ONE, number)
    if meaning.is_call("scale", "center") and state:
        return plus({}, _centred(expanded(meaning.argument), state["mean"], state["sd"]), 1 / Fraction(state["sd"]))
    if kind in ("Add", "Sub"):
        return plus(expanded(parts[0]), expanded(parts[1]), 1 if kind == "Add" else -1)
    if kind == "USub":
        return plus({}, expanded(parts[0]), -1)
    if kind == "Div" and (divisor := _number(parts[1])):
        return plus({}, expanded(parts[0]), 1 / Fraction(divisor))
    factors = []
    if kind == "Mult":
        factors = [expanded(part) for part in parts]
    elif kind == "Pow":
        power = _number(parts[1])
        if power is not None and power in range(1, 30):
            factors = [expanded(parts[0])] * int(power)
    if factors and math.prod(map(len, factors)) <= _MOST_MONOMIALS:
        return product(factors)
    return _unknown(meaning)


def _powers(x: Polynomial, origin: float, degree: int) -> list[Polynomial]:
    return [product([plus(x, ONE, -origin)] * power) for power in range(1, degree + 1)]


def _orthogonal(x: Polynomial, mean: float, alpha: Sequence[float], norms: Sequence[float]) -> list[Polynomial]:
    """Returns the orthogonal polynomials, by the three-term recurrence that poly() uses."""
    basis = [ONE]
    for k, shift in enumerate(alpha):
        following = product([_centred(x, mean + shift, math.sqrt(norms[1] / norms[0])), basis[k]])
        basis.append(plus(following, basis[k - 1], -norms[k] / norms[k - 1]) if k else following)
    return basis[1:]


def _truncated_power(x: Meaning, knot: float, power: int) -> Polynomial:
    """Returns max(x - knot, 0) ** power, as an unknown."""
    return _unknown(Meaning("beyond", (knot, power), (x,)))


def _spline(meaning: Meaning, state: dict[str, Any]) -> list[Polynomial]:
    """Returns a spline's truncated power basis. Without its intercept, a spline is 0 at its lower boundary."""
    x = meaning.argument
    degree = state.get("degree", 3)
    low, *inner, high = state["knots"][degree:-degree]
    columns = [ONE] if state["intercept"] or low in inner else []
    if meaning.is_call("bs"):
        repeats = Counter(knot for knot in inner if low < knot < high)
        for knot, count in repeats.items():
            columns += [_truncated_power(x, knot, degree - k) for k in range(min(count, degree + 1))]
        return columns + _powers(expanded(x), low, degree)
    if len(set(inner)) < len(inner):
        return columns + _powers(expanded(x), low, 1) + [_unknown(meaning)]
    # A natural spline. These cubics share their leading coefficient above the upper boundary, so their differences
    # are linear there (Hastie, Tibshirani and Friedman, The Elements of Statistical Learning, section 5.2.1).
    cubics = []
    for knot in (low, *inner):
        difference = plus(_truncated_power(x, knot, 3), _truncated_power(x, high, 3), -1)
        cubics.append(plus({}, difference, 1 / (Fraction(high) - Fraction(knot))))
    *others, last = cubics
    return columns + _powers(expanded(x), low, 1) + [plus(each, last, -1) for each in others]


def columns_of(meaning: Meaning) -> list[Polynomial]:
    """Returns polynomials that span the same space as the variable's columns."""
    if not _is_basis(meaning):
        return [expanded(meaning)]
    state: dict[str, Any] = dict(meaning.state)
    if not meaning.is_call("poly"):
        return _spline(meaning, state)
    if "alpha" in state:
        return _orthogonal(expanded(meaning.argument), state["mean"], state["alpha"], state["norms"])
    return _powers(expanded(meaning.argument), 0, state["degree"])
