"""Defines the formula language's mathematical and logical functions, its conversions and its lists."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _limits
from ..._input.columns.column import Column, as_factor, level_text
from ..._input.columns.from_numpy import from_numpy
from ..._input.columns.value_labels import as_codes
from ..operators import arithmetic, as_words, gaps_of, is_long, is_words, logical, numbers, wrapped
from ..signatures import Flag, Number, Refusal, Value, Variable, Whole, as_list, function, is_list, is_number

_MOST_ITEMS = 100 * _limits.COLUMNS


def _declare_from_numpy(name: str, *other_names: str) -> None:
    function(name, *other_names)(lambda x: arithmetic(getattr(np, name), x))


for _name in ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor", "trunc", "square"):
    _declare_from_numpy(_name)
for _name in ("sin", "cos", "tan"):
    _declare_from_numpy(_name)
    _declare_from_numpy(f"{_name}h")
    _declare_from_numpy(f"arc{_name}", f"a{_name}")
_declare_from_numpy("ceil", "ceiling")


@function("power")
def power(x: Value, y: Value) -> Value:
    return arithmetic(lambda a, b: a**b + 0 * np.sign(a) * np.sign(b), x, y)  # missing to the power 0 stays missing


@function("log")
def log(x: Value, base: Value = None) -> Value:
    return arithmetic(np.log, x) if base is None else arithmetic(lambda a, b: np.log(a) / np.log(b), x, base)


@function("round", aliases={"decimals": "digits"})
def rounded(x: Value, digits: Whole = 0) -> Value:
    if abs(digits) > 22:  # beyond which a power of ten is not exact
        raise Refusal("digits must be from -22 to 22")
    return arithmetic(lambda values: np.round(values, digits), x)


@function("clip", aliases={"a_min": "low", "a_max": "high", "min": "low", "max": "high"})
def clip(x: Value, low: Value = None, high: Value = None) -> Value:
    return arithmetic(np.clip, x, -np.inf if low is None else low, np.inf if high is None else high)


def _extreme(choose: Callable[[Any, Any], Any], values: tuple[Value, ...]) -> Value:
    if len(values) < 2:
        raise Refusal("it needs two or more values to choose among")
    return functools.reduce(functools.partial(arithmetic, choose), values)


@function("pmin", "minimum")
def least(*values: Value, na_rm: Flag = False) -> Value:
    return _extreme(np.fmin if na_rm else np.minimum, values)


@function("pmax", "maximum")
def greatest(*values: Value, na_rm: Flag = False) -> Value:
    return _extreme(np.fmax if na_rm else np.maximum, values)


def _is_identifier(value: Value) -> bool:
    """Whether float64 would merge its values."""
    return isinstance(value, Column) and bool(value.exact or value.values.dtype.kind in "iu") and is_long(value)


def _is_numbers(value: Value) -> bool:
    return value.kind == "number" if isinstance(value, Column) else is_number(value) and value == value


def _keeping_labels(result: Column, yes: Value, no: Value) -> Column:
    """Gives the result the value labels of its sources, if it only chooses among one column's labels."""
    found = [side.labels for side in (yes, no) if isinstance(side, Column)]
    labels = found[0] if found else None
    if labels is None or result.kind != "factor" or found[-1] != labels:
        return result
    adds_a_word = any(isinstance(side, str) and side not in labels.codes for side in (yes, no))
    return result if adds_a_word else replace(result, labels=labels)


@function("where", "ifelse", aliases={"condition": "test"}, gaps="asked for")
def where(test: Value, yes: Value, no: Value) -> Value:
    truth, gaps = logical(test)
    # Beside a number, a labelled column gives its codes.
    if _is_numbers(yes) or _is_numbers(no):
        yes, no = (as_codes(side) if isinstance(side, Column) else side for side in (yes, no))
    if is_words(yes) or is_words(no) or _is_identifier(yes) or _is_identifier(no):
        for side in (yes, no):
            if not is_words(side):
                numbers(side)  # This refuses a list or a basis.
        a, b = (
            as_factor(as_words(side)).decoded() if isinstance(side, Column) else np.array(side, object)
            for side in (yes, no)
        )
        chosen = np.where(gaps, np.array(None), np.where(truth, a, b))
        return _keeping_labels(from_numpy(chosen, "The result of ifelse()"), yes, no) if chosen.ndim else chosen.item()
    is_boolean = all(isinstance(side, bool) or getattr(side, "kind", "") == "boolean" for side in (yes, no))
    values = np.where(gaps, np.nan, np.where(truth, numbers(yes), numbers(no)))
    return wrapped(values, "boolean" if is_boolean else "number")


@function("is_na", "is.na", "isnan")
def is_na(x: Value) -> Value:
    gaps = gaps_of(x)
    return wrapped(np.broadcast_to(gaps, len(x.values)) if isinstance(x, Column) else gaps, "boolean")


@function("I")
def as_is(x: Value) -> Value:
    return x


@function("offset")
def offset(x: Value) -> Value:
    return wrapped(numbers(x))


@function("as.logical")
def as_logical(x: Variable) -> Value:
    truth, gaps = logical(x)
    return Column(np.where(gaps, np.nan, truth), "boolean")


@function("as.character")
def as_character(x: Variable) -> Column:
    factor = as_factor(as_words(x))
    if factor.kind == "empty":
        return factor
    return Column(factor.values, "factor", np.array([*map(level_text, factor.levels.tolist())], dtype=object))


@function("c")
def combine(*values: Value) -> list[Value]:
    items = []
    for value in values:
        if is_list(value):
            items += as_list(value)
        else:
            items.append(value)
    return items


def _steps(start: float, step: float, count: float) -> list[float]:
    if not 0 <= count <= _MOST_ITEMS:
        raise Refusal(f"the steps must lead from the start to the end, and be at most {_MOST_ITEMS:,}")
    return [start + k * step for k in range(int(count))]


@function("range")
def python_range(start: Whole, stop: Whole | None = None, step: Whole = 1) -> list[float]:
    if stop is None:
        start, stop = 0, start
    return _steps(start, step, max(math.ceil((stop - start) / step), 0) if step else -1)


@function("seq", ":", aliases={"from": "from_", "length": "length_out"})
def sequence(
    from_: Number | None = None, to: Number | None = None, by: Number | None = None, length_out: Whole | None = None
) -> list[float]:
    """R's seq(), and its a:b."""
    if from_ is None:
        if to is None or length_out is None:
            from_ = 1
        else:
            from_ = to - (length_out - 1) * (by if by else 1)
            to = None
    if length_out is not None:
        if to is not None and by is not None:
            raise Refusal("to, by and length.out cannot all be given. Leave one out")
        if to is not None:
            return _steps(from_, (to - from_) / max(length_out - 1, 1), length_out)
        return _steps(from_, 1 if by is None else by, length_out)
    if to is None and by is not None:
        raise Refusal("by needs to or length.out")
    start, end = (1, from_) if to is None else (from_, to)
    direction = 1 if end >= start else -1
    step = direction if by is None else by
    if not step or (end - start) / step < 0:
        raise Refusal("by must lead from the start to the end")
    values = _steps(start, step, np.floor((end - start) / step + 1e-10) + 1)  # R's allowance for rounding
    return [min(value, end) if step > 0 else max(value, end) for value in values]
