"""Writes poly(), bs() and ns() in SQL, as a polynomial between each knot and the next.

Each piece's coefficients come from interpolation at Chebyshev points, and it is evaluated by Horner's rule.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._formula.functions import bases
from ..._formula.signatures import Function, State
from ..._input.columns.column import Array, Column
from .arithmetic import Arithmetic
from .dialects import number


def _pieces(function: Function, state: State) -> list[tuple[float, float, int]]:
    """Returns each piece's lower end, upper end and degree. The outer two pieces extend beyond their ends."""
    if function.body is bases.poly:
        spread = 2 * math.sqrt(state["norms"][1] / state["norms"][0]) if "norms" in state else 1.0
        mean = state.get("mean", 0.0)
        return [(mean - spread, mean + spread, state["degree"])]
    knots = sorted(set(state["knots"]))
    pieces = [(low, high, state.get("degree", 3)) for low, high in itertools.pairwise(knots)]
    if function.body is bases.ns:
        width = knots[-1] - knots[0]
        return [(knots[0] - width, knots[0], 1), *pieces, (knots[-1], knots[-1] + width, 1)]
    return pieces


class Basis:
    """The columns of a polynomial or a spline in x, as piecewise polynomials."""

    def __init__(self, arithmetic: Arithmetic, function: Function, state: State, x: str) -> None:
        self._dialect = arithmetic.dialect
        self._x = arithmetic.steps.share(arithmetic.finite(x))
        self._pieces = [
            (low, high, self._powers(function, state, low, high, degree))
            for low, high, degree in _pieces(function, state)
        ]

    @staticmethod
    def _powers(function: Function, state: State, low: float, high: float, degree: int) -> Array:
        """Each column's coefficients, for the powers of a variable that goes from -1 to 1 over the piece."""
        assert function.apply is not None
        if function.body is bases.poly and "norms" not in state:  # the powers themselves, free of rounding
            return np.eye(degree + 1)[:, 1:]
        nodes = chebyshev.chebpts1(degree + 1)
        columns = function.apply(state, Column((low + high) / 2 + (high - low) / 2 * nodes)).values
        return np.asarray(np.linalg.solve(np.vander(nodes, increasing=True), columns))

    def combined(self, table: Array, written: Callable[[Array], str]) -> str:
        """The columns, weighted by the table's first axis and added. `written` gives the SQL for its other axes."""

        def polynomial(low: float, high: float, powers: Array) -> str:
            centred = self._dialect.in_link(f"({self._x} - {self._dialect.double((low + high) / 2)})")
            t = f"({centred} * {number(2 / (high - low))})"
            highest, *lower = map(written, np.tensordot(powers, table, 1)[::-1])
            return "(" * len(lower) + highest + "".join(f" * {t} + {each})" for each in lower)  # by Horner's rule

        *earlier, last = self._pieces
        cases = " ".join(
            f"WHEN {self._x} < {self._dialect.double(high)} THEN {polynomial(low, high, powers)}"
            for low, high, powers in earlier
        )
        return f"CASE {cases} ELSE {polynomial(*last)} END" if earlier else polynomial(*last)
