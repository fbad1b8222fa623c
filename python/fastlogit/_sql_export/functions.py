"""The functions of the formula language, in SQL. Where a database would raise an error, they give NULL."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._columns.column import Column, Floats, level_text
from .._formula.functions import bases, elementary, factors
from .._formula.signatures import Function, Refusal, State, Value, as_list, is_list
from .dialects import Dialect, number
from .values import Sql, as_words, by_level, numeric, truth

_OF_ONE_NUMBER = {
    "exp": "EXP({x})",
    "expm1": "(EXP({x}) - 1)",
    "log2": "CASE WHEN {x} > 0 THEN LN({x}) / LN(2e0) END",
    "log10": "CASE WHEN {x} > 0 THEN LN({x}) / LN(1e1) END",
    "log1p": "CASE WHEN {x} > -1 THEN LN(1 + {x}) END",
    "sqrt": "CASE WHEN {x} >= 0 THEN SQRT({x}) END",
    "abs": "ABS({x})",
    "sign": "SIGN({x})",
    "floor": "FLOOR({x})",
    "trunc": "(SIGN({x}) * FLOOR(ABS({x})))",
    "square": "POWER({x}, 2)",
    **dict.fromkeys(("ceil", "ceiling"), "CEIL({x})"),
    **{name: f"{name.upper()}({{x}})" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("atan", "arctan"), "ATAN({x})"),
    **dict.fromkeys(("asin", "arcsin"), "CASE WHEN ABS({x}) <= 1 THEN ASIN({x}) END"),
    **dict.fromkeys(("acos", "arccos"), "CASE WHEN ABS({x}) <= 1 THEN ACOS({x}) END"),
}


@dataclass(frozen=True)
class Basis:
    """The columns of poly(), bs() or ns(), each of which is a polynomial between one knot and the next."""

    x: str
    columns: Callable[[Floats], Floats]
    pieces: Sequence[tuple[float, float, int]]  # the ends of each, and its degree. The outer two go on beyond theirs

    def combined(self, weights: Floats) -> str:
        """The columns, weighted and added."""

        def polynomial(low: float, high: float, degree: int) -> str:
            middle, half = (low + high) / 2, (high - low) / 2
            nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
            series = np.polynomial.chebyshev.chebfit(nodes, self.columns(middle + half * nodes) @ weights, degree)
            t, powers = f"({self.x} - {number(middle)}) / {number(half)}", np.polynomial.chebyshev.cheb2poly(series)
            text = f"{number(powers[-1])}" if len(powers) > 1 else f"{number(powers[0])} + 0 * {self.x}"
            return "(" + functools.reduce(lambda rest, b: f"{number(b)} + {t} * ({rest})", powers[-2::-1], text) + ")"

        *earlier, last = self.pieces
        cases = " ".join(f"WHEN {self.x} < {number(piece[1])} THEN {polynomial(*piece)}" for piece in earlier)
        return f"CASE {cases} ELSE {polynomial(*last)} END" if earlier else polynomial(*last)


def _basis(function: Function, state: State, x: str) -> Basis:
    def columns(values: Floats) -> Floats:
        assert function.apply is not None
        return np.asarray(function.apply(state, Column(values)).values)

    if function.body is bases.poly:
        spread = 2 * math.sqrt(state["norms"][1] / state["norms"][0]) if "norms" in state else 1.0
        mean = state.get("mean", 0.0)
        return Basis(x, columns, [(mean - spread, mean + spread, state["degree"])])
    knots = sorted(set(state["knots"]))
    pieces = [(low, high, state.get("degree", 3)) for low, high in itertools.pairwise(knots)]
    if function.body is bases.ns:
        width = knots[-1] - knots[0]
        pieces = [(knots[0] - width, knots[0], 1), *pieces, (knots[-1], knots[-1] + width, 1)]
    return Basis(x, columns, pieces)


def power(dialect: Dialect, base: Value, exponent: Value) -> Sql:
    x, y = dialect.as_double(numeric(base)), dialect.as_double(numeric(exponent))
    if not isinstance(exponent, Sql) and exponent > 0 and exponent % 1 == 0:
        return Sql(f"POWER({x}, {y})")
    return Sql(
        f"CASE WHEN {x} > 0 OR ({x} = 0 AND {y} >= 0) OR ({x} < 0 AND {y} = FLOOR({y})) THEN POWER({x}, {y}) END"
    )


def quotient(dialect: Dialect, top: Value, bottom: Value) -> str:
    return f"({numeric(top)} / NULLIF({dialect.as_double(numeric(bottom))}, 0))"


def _extreme(sign: str, skips_gaps: bool, first: Value, second: Value) -> Sql:
    a, b = numeric(first), numeric(second)
    otherwise = f" ELSE COALESCE({a}, {b})" * skips_gaps
    return Sql(f"CASE WHEN {a} {sign}= {b} THEN {a} WHEN {b} {sign} {a} THEN {b}{otherwise} END")


def _log(x: Value) -> Sql:
    return (
        Sql(f"CASE WHEN {numeric(x)} > 0 THEN LN({numeric(x)}) END") if isinstance(x, Sql) else Sql(number(math.log(x)))
    )


def _rounded(x: str, digits: int) -> Sql:
    """Halves go to the even neighbour."""
    x, back = f"({x} {'*' if digits >= 0 else '/'} {number(10 ** abs(digits))})", "/" if digits >= 0 else "*"
    whole = f"CASE WHEN {x} - FLOOR({x}) = 5e-1 THEN 2 * FLOOR({x} / 2 + 5e-1) ELSE FLOOR({x} + 5e-1) END"
    return Sql(f"({whole} {back} {number(10 ** abs(digits))})")


def _where(dialect: Dialect, test: Value, yes: Value, no: Value) -> Sql:
    kinds = [
        side.kind if isinstance(side, Sql) else {str: "text", bool: "boolean"}.get(type(side)) for side in (yes, no)
    ]

    def spelt(side: Value) -> str:
        if "text" not in kinds or side is None:
            return numeric(side)
        return as_words(side).text if isinstance(side, Sql) else dialect.literal(level_text(side))

    text = f"CASE WHEN {numeric(test)} <> 0 THEN {spelt(yes)} WHEN {numeric(test)} = 0 THEN {spelt(no)} END"
    return Sql(text, "text" if "text" in kinds else "boolean" if kinds == ["boolean"] * 2 else "number")


def _relabelled(dialect: Dialect, x: Sql, levels: Value, labels: Value) -> Sql:
    levels = [level for level in as_list(levels) if level is not None]
    names = levels if labels is None else [*map(level_text, as_list(labels))]
    if len(names) == 1 < len(levels):
        names = [f"{names[0]}{k + 1}" for k in range(len(levels))]
    text = by_level(dialect, x, levels, [*map(dialect.literal, names)])
    return Sql(text, "text" if isinstance(names[0], str) else "number", order=[*dict.fromkeys(names)])


def _by_integer(x: Sql, low: float | None = None, high: float | None = None, exclude: bool = True) -> Sql:
    if x.kind == "text":
        return x
    floor = f"FLOOR({x.text})"
    tests = [f"{floor} {sign} {number(np.floor(end))}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
    other = "" if exclude else f" WHEN {x.text} IS NOT NULL THEN {number(np.inf)}"
    return Sql(f"CASE WHEN {' AND '.join(tests)} THEN {floor}{other} END" if tests else floor)


def _cut(dialect: Dialect, function: Function, state: State, x: Sql) -> Sql:
    """The function itself says where each break goes, and each stretch between two."""
    assert function.apply is not None
    breaks = np.sort(np.array(state["breaks"], dtype=np.float64)).clip(-1e300, 1e300)
    edges = breaks.clip(-3e38, 3e38).astype(np.float32).astype(np.float64) if x.kind == "float32" else breaks
    at, within = (function.apply(state, Column(points)) for points in (breaks, breaks[:-1] / 2 + breaks[1:] / 2))

    def spelt(value: Value) -> str:
        return "NULL" if value is None else dialect.literal(value)

    after = ["NULL", *map(spelt, within.decoded().tolist())]
    cases = (
        f"WHEN {x.text} < {number(edge)} THEN {below} WHEN {x.text} = {number(edge)} THEN {spelt(own)}"
        for edge, below, own in zip(edges, after, at.decoded().tolist(), strict=True)
    )
    is_text = within.kind == "factor"
    return Sql(f"CASE {' '.join(cases)} END", "text" if is_text else "number", order=within.levels.tolist() or None)


def _interaction(dialect: Dialect, parts: Sequence[Sql], sep: str) -> Sql:
    if any(as_words(part).kind != "text" or part.kind not in ("text", "boolean") for part in parts):
        raise Refusal("interaction() has a part that is not text. Write a:b instead")
    return Sql("(" + f" || {dialect.literal(sep)} || ".join(as_words(part).text for part in parts) + ")", "text")


def _of_factors(dialect: Dialect, function: Function, state: State | None, named: dict[str, Value]) -> Sql | None:
    body, x = function.body, named["x"]
    if body in (factors.codes, factors.as_numeric, factors.as_integer):
        if state:
            return Sql(by_level(dialect, x, state["levels"], [number(k + 1) for k in range(len(state["levels"]))]))
        text = dialect.as_double(x.text) if x.kind == "text" else x.text
        return Sql(_OF_ONE_NUMBER["trunc"].format(x=text) if body is factors.as_integer else text)
    if body in (factors.factor, factors.ordered, factors.patsy_factor, factors.relevel):
        given = state or named
        return _relabelled(dialect, x, given["levels"], given.get("labels")) if is_list(given.get("levels")) else x
    if body is factors.by_integer:
        return _by_integer(**named)
    if body is factors.cut:
        return _cut(dialect, function, state or {"labels": None, "right": True, "include_lowest": False} | named, x)
    if body is elementary.as_character:  # the levels are matched by what they name
        return as_words(x) if x.kind == "boolean" else replace(x, words=None)
    return None


def call(
    dialect: Dialect, function: Function, state: State | None, named: dict[str, Value], rest: list[Value]
) -> Sql | Basis:
    body, x = function.body, named.get("x")
    if function.name in _OF_ONE_NUMBER:
        text = _OF_ONE_NUMBER[function.name].format(x=dialect.as_double(numeric(x)))
        return Sql(text)
    if state and body in (bases.poly, bases.bs, bases.ns):
        return _basis(function, state, numeric(x))
    if state and body in (bases.scale, bases.center):
        return Sql(f"(({numeric(x)} - {number(state['mean'])}) / {number(state['sd'])})")
    if body in (elementary.least, elementary.greatest):
        sign = "<" if body is elementary.least else ">"
        return functools.reduce(functools.partial(_extreme, sign, bool(named.get("na_rm"))), rest)  # type: ignore[no-any-return]
    translations: dict[Callable[..., Value], Callable[[], Sql]] = {
        elementary.as_is: lambda: named["x"],
        elementary.offset: lambda: Sql(numeric(x)),
        elementary.power: lambda: power(dialect, x, named["y"]),
        elementary.log: lambda: (
            _log(x) if named.get("base") is None else Sql(quotient(dialect, _log(x), _log(named["base"])))
        ),
        elementary.rounded: lambda: _rounded(numeric(x), int(named.get("digits", 0))),
        elementary.clip: lambda: _clipped(**named),
        elementary.where: lambda: _where(dialect, **named),
        elementary.is_na: lambda: truth(f"{named['x'].text} IS NULL"),
        elementary.as_logical: lambda: truth(f"{numeric(x)} <> 0"),
        factors.interaction: lambda: _interaction(dialect, rest, named.get("sep", ".")),
    }
    found = (
        translations[body]()
        if body in translations
        else isinstance(x, Sql) and _of_factors(dialect, function, state, named)
    )
    if not found:
        raise Refusal(f"{function.name}() of a column has no form in SQL")
    return found


def _clipped(x: Value, low: Value = None, high: Value = None) -> Sql:
    x = x if low is None else _extreme(">", False, x, low)
    return x if high is None else _extreme("<", False, x, high)
