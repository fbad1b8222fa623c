"""Arithmetic, comparison and logic. Arithmetic is in float64, and a missing value spreads as it does in R."""

import datetime
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._errors import listing
from .._input.columns.column import EXACT_INTEGERS, Array, Column, Kind, is_text, truth_of
from .._input.columns.from_numpy import days_since_1970
from .._input.columns.value_labels import ValueLabels, as_codes
from .signatures import Refusal, Value, as_list, is_constant, is_list, is_number, shown
from .slices import on_slices

Test: TypeAlias = Callable[[Any, Any], Any]
_MIRRORED: dict[Test, Test] = {
    operator.lt: operator.gt,
    operator.gt: operator.lt,
    operator.le: operator.ge,
    operator.ge: operator.le,
}

# These functions only choose among their arguments or change a sign. A float32 stays one through them, so that it is
# still compared with constants in its own precision.
_KEEP_THE_DIGITS = (np.abs, np.negative, np.positive, np.minimum, np.maximum, np.fmin, np.fmax, np.clip)


def stored_numbers(column: Column) -> Array:
    """Returns a column's numbers in their own type, which the core can read without a copy."""
    column = column if column.coding else as_codes(column)
    if column.kind == "factor":
        raise Refusal("it does arithmetic on text or a factor. Compare it with ==, or use as.numeric() for its codes")
    if column.values.ndim > 1:
        raise Refusal("poly(), bs() and ns() give several columns, so they must be whole terms")
    return np.asarray(column.values)


def numbers(value: Value) -> Any:
    """Returns a column as an array of float64, or a constant as one float64."""
    if isinstance(value, Column):
        return stored_numbers(value).astype(np.float64, copy=False)
    if is_constant(value) and not isinstance(value, str):
        return np.float64(value)
    raise Refusal(f"{shown(value)} is not a number. Data with a value for each row must be a column")


def wrapped(values: Any, kind: Kind = "number") -> Value:
    """Returns an array as a Column, and a scalar as a Python value."""
    return Column(values, kind) if np.ndim(values) else np.asarray(values).item()


def arithmetic(function: Callable[..., Any], *arguments: Value) -> Value:
    """Applies a NumPy function to columns and numbers, or to lists and numbers, as in seq(0, 1, 0.1) * 100."""
    lengths = {len(each) for each in arguments if is_list(each)}
    if len(lengths) == 1 and not any(isinstance(each, Column) for each in arguments):
        lists = [np.array([numbers(item) for item in as_list(each)]) for each in arguments]
        if all(each.ndim == 1 for each in lists):
            return function(*lists).tolist()
    operands = [stored_numbers(each) if isinstance(each, Column) else numbers(each) for each in arguments]
    result = on_slices(function, operands)
    types = {each.values.dtype.name for each in arguments if isinstance(each, Column)}
    return wrapped(result.astype(np.float32) if types == {"float32"} and function in _KEEP_THE_DIGITS else result)


def gaps_of(value: Value) -> Any:
    """Returns where the value is missing: a mask, or one boolean for every row."""
    if isinstance(value, Column):
        gaps = value.missing()
        return np.False_ if gaps is None else gaps
    if not (is_constant(value) or isinstance(value, datetime.date | np.datetime64)):
        raise Refusal(f"{shown(value)} stands where a column or one value should. To look among values, use %in%")
    return np.bool_(value is None or value != value)


def _truth(result: Any, gaps: Any) -> Value:
    """Returns a boolean result, which is NaN where `gaps` is true."""
    return wrapped(np.where(gaps, np.nan, result) if np.any(gaps) else result, "boolean")


def is_words(value: Value) -> bool:
    """Whether the value is text, or a factor of any kind."""
    return isinstance(value, str) or (isinstance(value, Column) and value.kind == "factor")


def as_words(value: Value) -> Value:
    """Returns a boolean column that a file spelt in words, such as yes and no, as those words."""
    if isinstance(value, Column) and value.spelt is not None:
        return value.spelt
    return value


def _days(moment: Value, zone: datetime.tzinfo | None) -> float:
    """Converts a date or a time to days since 1970. One written without a zone is taken to be in `zone`."""
    import pandas as pd

    try:
        is_iso = not isinstance(moment, str) or moment.strip()[:4].isdigit()  # 01/02/2024 could be either
        stamp = pd.Timestamp(moment) if is_iso else None
        if stamp is not None and zone and stamp.tz is None:
            stamp = stamp.tz_localize(zone)
    except (ValueError, TypeError) as error:
        raise Refusal(f"{moment!r} is not one moment in time ({error}). Write it as '2024-03-01 12:00'") from error
    if stamp is None or stamp is pd.NaT:
        raise Refusal(f"{moment!r} is not a date. Write it as '2024-03-01' or '2024-03-01 12:00'")
    return days_since_1970(stamp.to_pydatetime(warn=False))


def comparable(column: Column, constant: Value) -> Value:
    """The constant as the column's numbers would hold it."""
    if column.kind == "date" and not (is_number(constant) or constant is None):
        return _days(constant, column.zone)
    if column.kind == "boolean" and isinstance(constant, str) and truth_of(constant) is not None:
        return truth_of(constant)
    if column.values.dtype == np.float32 and is_number(constant):  # so that its 5.7 equals 5.7
        return float(np.float32(constant))
    return constant


def _compare_levels(test: Test, column: Column, constant: Value) -> Value:
    """Compares a factor with a constant, once for each level."""
    levels = column.levels.tolist()
    if levels and (is_text(column.levels) != isinstance(constant, str) or not is_constant(constant)):
        raise Refusal(f"it compares text with a number ({shown(constant)}). The levels are such as {shown(levels[0])}")
    is_ordered = column.declared and (isinstance(constant, str) or (column.coding and column.coding.polynomial))
    if is_ordered and constant in levels:
        levels, constant = list(range(len(levels))), levels.index(constant)
    return _truth(column.by_level(np.array([test(each, constant) for each in levels], bool), False), gaps_of(column))


def _compare_columns(test: Test, left: Column, right: Column) -> Value:
    """Compares two columns, of which at least one is a factor."""
    gaps = np.broadcast_to(gaps_of(left) | gaps_of(right), len(left.values))
    result = np.zeros(len(gaps), dtype=bool)
    if left.declared and right.declared and np.array_equal(left.levels, right.levels):
        result = test(left.values, right.values)
    elif not gaps.all():
        if len({side.kind == "factor" and is_text(side.levels) for side in (left, right)}) > 1:
            raise Refusal("it compares a column of text with one of numbers")
        result[~gaps] = test(left.decoded()[~gaps], right.decoded()[~gaps])
    return _truth(result, gaps)


def _compare_with_label(test: Test, column: Column, labels: ValueLabels, text: str) -> Value:
    levels = column.levels.tolist()
    named = labels.named_by(text, levels)
    if test in (operator.eq, operator.ne) and column.kind == "factor":
        is_named = np.array([level in named for level in levels], dtype=bool)
        return _truth(column.by_level(test(is_named, True), False), gaps_of(column))
    if len(named) > 1:
        raise Refusal(f"{text!r} is the label of several codes. Write one of {', '.join(map(repr, named))}")
    code = labels.code_of(named[0] if named else text)
    if code != code:
        raise Refusal(f"{text!r} is not one of the column's labels, which are {listing([*labels.codes], 20)}")
    return compare(test, as_codes(column), code)


def _compare_labelled(test: Test, left: Column, right: Value) -> Value:
    """Compares when either side has value labels. A label stands for its code, whether or not any row has it."""
    if left.labels and isinstance(right, str):
        return _compare_with_label(test, left, left.labels, right)
    if not isinstance(right, Column):
        return compare(test, as_codes(left), right)
    if all(side.kind == "factor" and is_text(side.levels) for side in (left, right)):
        ours, theirs = left.labels, right.labels
        if test in (operator.eq, operator.ne) and not (ours and theirs and ours.agrees_with(theirs)):
            return _compare_columns(test, left, right)
        left = replace(left, labels=ours if ours else theirs)
        right = replace(right, labels=theirs if theirs else ours)
    return compare(test, as_codes(left), as_codes(right))


def is_long(value: Value) -> bool:
    """Whether any value is so large that float64 may not tell neighbouring integers apart."""
    if isinstance(value, Column):
        return value.kind == "number" and bool((np.abs(value.values) >= EXACT_INTEGERS).any())
    return is_number(value) and abs(value) >= EXACT_INTEGERS


def compare(test: Test, left: Value, right: Value) -> Value:
    if isinstance(right, Column) and not isinstance(left, Column):
        return compare(_MIRRORED.get(test, test), right, left)
    if any(isinstance(side, Column) and side.values.ndim > 1 for side in (left, right)):
        raise Refusal("poly(), bs() and ns() give several columns, so they must be whole terms")
    gaps = gaps_of(left) | gaps_of(right)
    if not isinstance(left, Column):
        if isinstance(left, str) != isinstance(right, str) and not gaps:
            raise Refusal("it compares text with a number")
        return np.nan if gaps else bool(test(left, right))
    if np.all(gaps):  # as in a chunk where a column happens to be empty, and so shows no kind
        return Column(np.full(len(left.values), np.nan), "boolean")
    if is_words(left) or is_words(right):
        left, right = as_words(left), as_words(right)
    if left.labels or (isinstance(right, Column) and right.labels):
        return _compare_labelled(test, left, right)
    if any(getattr(side, "exact", None) for side in (left, right)) and is_long(right):
        left, right = (side.exact() if getattr(side, "exact", None) else side for side in (left, right))
    if not isinstance(right, Column):
        right = comparable(left, right)
        if is_words(left):
            return _compare_levels(test, left, right)
        if not is_constant(right) or isinstance(right, str):
            raise Refusal(f"it compares numbers with text or a date ({right!r})")
    elif is_words(left) or is_words(right):
        return _compare_columns(test, left, right)
    values = [getattr(side, "values", side) for side in (left, right)]
    if not all(np.asarray(each).dtype.kind in "iub" for each in values):  # Integers are compared exactly.
        values = [numbers(left), numbers(right)]
    return _truth(test(*values), gaps)


def is_in(value: Value, options: Value) -> Value:
    """Evaluates %in%. As in R it is never missing: a missing value is among the options only if NA is."""
    if any(isinstance(option, Column) for option in as_list(options)):
        raise Refusal("%in% needs a list of constants on its right. To compare columns, use == and |")
    listed = as_list(options)
    found = gaps_of(value) & any(map(gaps_of, listed))
    for option in listed:
        if gaps_of(option):
            continue
        equal = compare(operator.eq, value, option)
        found = found | (getattr(equal, "values", equal) == 1)
    return wrapped(np.broadcast_to(found, len(value.values)) if isinstance(value, Column) else found, "boolean")


def logical(value: Value) -> tuple[Any, Any]:
    """Returns where the value is true, and where it is missing."""
    values = value.values if isinstance(value, Column) and value.values.dtype == bool else numbers(value)
    return values != 0, gaps_of(value)


def negate(value: Value) -> Value:
    truth, gaps = logical(value)
    return _truth(~truth, gaps)


def both(left: Value, right: Value) -> Value:
    """Evaluates &. As in R, it is false if either side is, even if the other is missing."""
    a, a_gaps = logical(left)
    b, b_gaps = logical(right)
    return _truth(a & b, a & b & (a_gaps | b_gaps))


def either(left: Value, right: Value) -> Value:
    return negate(both(negate(left), negate(right)))
