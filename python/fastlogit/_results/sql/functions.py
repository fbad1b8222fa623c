"""Translates the functions of the formula language into SQL."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._formula import operators
from ..._formula.functions import bases, elementary
from ..._formula.functions.factors import interaction
from ..._formula.signatures import Function, Refusal, State, Value, is_number
from ..._input.columns.column import Floats, level_text
from . import sql_factors as factors
from .arithmetic import Arithmetic
from .comparisons import is_missing
from .sql_bases import Basis
from .values import Increasing, Sql, as_codes, numeric, spelt, truth

_NUMPYS_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "ceiling": "ceil"}
# The increasing functions whose last digit depends on the library, each with its domain.
_INCREASING = {
    **dict.fromkeys(("exp", "expm1", "sinh", "tanh", "arctan"), (-math.inf, math.inf)),
    **dict.fromkeys(("log", "log2", "log10"), (0.0, math.inf)),
    "log1p": (-1.0, math.inf),
    "arcsin": (-1.0, 1.0),
}
_OF_ONE_NUMBER = {*_INCREASING, "sqrt", "abs", "sign", "floor", "ceil", "trunc", "square"}
_OF_ONE_NUMBER |= {"sin", "cos", "tan", "cosh", "arccos"}


def is_true(arithmetic: Arithmetic, value: Value) -> str:
    """Returns the truth of a value as 1, 0 or NULL."""
    if isinstance(value, Sql) and value.kind == "boolean":
        return value.text
    return truth(f"{arithmetic.nan_as_null(numeric(arithmetic.dialect, value))} <> 0").text


def _increasing(arithmetic: Arithmetic, name: str, x: Value, function: Callable[[Floats], Floats]) -> Increasing:
    lowest, highest = _INCREASING[name]
    argument = arithmetic.nan_as_null(numeric(arithmetic.dialect, x))
    double = arithmetic.dialect.double
    if math.isfinite(lowest):
        argument = f"CASE WHEN {argument} BETWEEN {double(lowest)} AND {double(highest)} THEN {argument} END"
    return Increasing(argument, function, lowest, highest)


def _of_one_number(arithmetic: Arithmetic, name: str, x: Value) -> Sql:
    text = arithmetic.function(name, numeric(arithmetic.dialect, x))
    if name in _INCREASING:
        return Sql(text, increasing=_increasing(arithmetic, name, x, getattr(np, name)))
    return Sql(text, "float32" if name == "abs" and x.kind == "float32" else "number")


def _log(arithmetic: Arithmetic, x: Value, base: Value = None) -> Sql:
    if base is None:
        return _of_one_number(arithmetic, "log", x)

    def natural(value: Value) -> str:
        if isinstance(value, Sql):
            return arithmetic.function("log", numeric(arithmetic.dialect, value))
        with np.errstate(all="ignore"):
            return arithmetic.dialect.double(np.log(operators.numbers(value)))

    text = arithmetic.divide(natural(x), natural(base))
    if isinstance(base, Sql) or not 1 < base < math.inf:
        return Sql(text)
    return Sql(text, increasing=_increasing(arithmetic, "log", x, lambda values: np.log(values) / np.log(base)))


def _choice(arithmetic: Arithmetic, values: list[Value]) -> tuple[list[str], bool]:
    """What pmin() or clip() chooses among, and whether the choice is a float32, as it is if every column is one."""
    is_single = all(value.kind == "float32" for value in values if isinstance(value, Sql))
    if is_single:
        with np.errstate(over="ignore"):
            values = [each if isinstance(each, Sql) else float(np.float32(operators.numbers(each))) for each in values]
    return [numeric(arithmetic.dialect, value) for value in values], is_single


def _extreme(arithmetic: Arithmetic, sign: str, values: list[Value], skips_gaps: bool) -> Sql:
    # Prediction goes from left to right, so it rounds to float32 until it meets a column of another type.
    wide = next((k for k, each in enumerate(values) if isinstance(each, Sql) and each.kind != "float32"), 0)
    if wide > 1 and any(isinstance(each, Sql) for each in values[:wide]):
        values = [_extreme(arithmetic, sign, values[:wide], skips_gaps), *values[wide:]]
    texts, is_single = _choice(arithmetic, values)
    return Sql(arithmetic.extreme(sign, texts, skips_gaps), "float32" if is_single else "number")


def _clipped(arithmetic: Arithmetic, x: Value, low: Value = None, high: Value = None) -> Sql:
    limits = {sign: limit for sign, limit in ((">", low), ("<", high)) if limit is not None}
    (text, *texts), is_single = _choice(arithmetic, [x, *limits.values()])
    for sign, limit in zip(limits, texts, strict=True):
        text = arithmetic.extreme(sign, [text, limit])
    return Sql(text, "float32" if is_single else "number")


def _where(arithmetic: Arithmetic, test: Value, yes: Value, no: Value) -> Sql:
    """Translates ifelse()."""
    if any(is_number(side) or getattr(side, "kind", "") in ("number", "float32") for side in (yes, no)):
        yes, no = as_codes(yes), as_codes(no)
    dialect = arithmetic.dialect
    sides = (yes, no)
    columns = [side for side in sides if isinstance(side, Sql)]
    subject = arithmetic.steps.share(is_true(arithmetic, test))

    def chosen(write: Callable[[Value], str]) -> str:
        return f"CASE {subject} WHEN 1 THEN {write(yes)} WHEN 0 THEN {write(no)} END"

    def as_text(side: Value) -> str:
        if isinstance(side, Sql):
            return spelt(side)
        return "NULL" if operators.gaps_of(side) else dialect.string(level_text(side))

    def with_every_digit(side: Value) -> str:
        if isinstance(side, Sql):
            return str(side.exact)
        return "NULL" if side is None else str(int(side))

    if any(isinstance(side, str) for side in sides) or any(side.kind in ("text", "numeral") for side in columns):
        labels = next((side.labels for side in columns if side.codes), None)
        if labels and all(
            side.labels == labels if isinstance(side, Sql) else side is None or side in labels.codes for side in sides
        ):
            # A choice among one column's labels still has their codes.
            codes = chosen(lambda side: numeric(dialect, labels.codes[side] if isinstance(side, str) else side))
            return Sql(chosen(as_text), "text", labels=labels, codes=arithmetic.steps.share(codes))
        return Sql(chosen(as_text), "text")
    if all(isinstance(side, bool) or getattr(side, "kind", "") == "boolean" for side in sides):
        return Sql(chosen(lambda side: is_true(arithmetic, side)), "boolean")
    result = Sql(chosen(lambda side: numeric(dialect, side)))
    if columns and all(side.exact if isinstance(side, Sql) else isinstance(side, int | None) for side in sides):
        result = replace(result, exact=arithmetic.steps.shallow(chosen(with_every_digit)))
    if len(columns) == 2 and all(side.words and side.kind == "number" for side in columns):
        result = replace(result, words=arithmetic.steps.shallow(chosen(as_text)))
    return result


def call(
    arithmetic: Arithmetic, function: Function, state: State | None, named: dict[str, Value], rest: list[Value]
) -> Sql | Basis:
    """Translates a call of a built-in function, given its learnt state and its bound arguments."""
    dialect = arithmetic.dialect
    body = function.body
    x = named.get("x")
    name = _NUMPYS_NAMES.get(function.name, function.name)
    if body is elementary.log:
        return _log(arithmetic, **named)
    if name in _OF_ONE_NUMBER:
        return _of_one_number(arithmetic, name, x)
    if state and body in (bases.poly, bases.bs, bases.ns):
        return Basis(arithmetic, function, state, numeric(dialect, x))
    if state and body in (bases.scale, bases.center):
        centred = arithmetic.add(numeric(dialect, x), dialect.double(state["mean"]), "-")
        return Sql(arithmetic.divide(centred, dialect.double(state["sd"])))
    translations: dict[Callable[..., Value], Callable[[], Sql]] = {
        elementary.as_is: lambda: named["x"],
        elementary.offset: lambda: Sql(numeric(dialect, x)),
        elementary.power: lambda: Sql(arithmetic.power(numeric(dialect, x), numeric(dialect, named["y"]))),
        elementary.rounded: lambda: Sql(arithmetic.rounded(numeric(dialect, x), int(named.get("digits", 0)))),
        elementary.least: lambda: _extreme(arithmetic, "<", rest, bool(named.get("na_rm"))),
        elementary.greatest: lambda: _extreme(arithmetic, ">", rest, bool(named.get("na_rm"))),
        elementary.clip: lambda: _clipped(arithmetic, **named),
        elementary.where: lambda: _where(arithmetic, **named),
        elementary.is_na: lambda: truth(is_missing(arithmetic, named["x"])),
        elementary.as_logical: lambda: Sql(is_true(arithmetic, x), "boolean"),
        interaction: lambda: factors.interaction(arithmetic, rest, named.get("sep", ".")),
    }
    if body in translations:
        return translations[body]()
    if isinstance(x, Sql):
        found = factors.call(arithmetic, function, state, named)
        if found is not None:
            return found
    raise Refusal(f"{function.name}() of a column has no form in SQL")
