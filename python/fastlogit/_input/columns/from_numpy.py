"""Converts NumPy's arrays and Python's objects to columns. It imports no data-frame library."""

import datetime
import decimal
import functools
import numbers
import uuid
from typing import Any

import numpy as np

from ..._errors import DataError
from .column import EXACT_INTEGERS, Array, Column, empty_column, with_gaps

_EPOCH = np.datetime64("1970-01-01")
_DAY = np.timedelta64(1, "D")


def readable(values: Array) -> Array:
    """The array itself if the core can read its type, and otherwise a converted copy."""
    dtype = values.dtype
    if dtype.kind == "f" and dtype.itemsize not in (4, 8):
        return values.astype(np.float64)
    return values if dtype.isnative else values.astype(dtype.newbyteorder("="))


def from_numpy(values: Array, name: str) -> Column:
    """Converts a NumPy array to a column. `name` is for messages."""
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind in "iu" and np.ma.is_masked(values):  # as floats, long integers would lose digits
            return _from_objects(values.tolist(), name)
        return with_gaps(from_numpy(values.data, name), np.ma.getmaskarray(values))
    kind = values.dtype.kind
    if kind in "fiub":
        return Column(readable(values), "boolean" if kind == "b" else "number")
    if kind == "M":
        return Column((values - _EPOCH) / _DAY, "date")
    if kind == "m":
        return Column(values / _DAY, is_duration=True)
    if kind in "OUST":
        return _from_objects(values.tolist(), name)
    raise DataError(f"{name} has the type {values.dtype}, which cannot be fitted. Convert it to numbers or text.")


def _kind_of(value: object) -> str:
    """The kind of column that holds such a value, or the name of its type if there is none."""
    if isinstance(value, str | bytes | memoryview | uuid.UUID):
        return "factor"
    if value is None or type(value).__name__ in ("NAType", "NaTType") or (np.isscalar(value) and value != value):
        return "empty"
    if isinstance(value, bool | np.bool_):
        return "boolean"
    if isinstance(value, numbers.Real | decimal.Decimal | datetime.timedelta | datetime.time):
        return "number"
    if type(value).__name__ in ("Interval", "Period"):  # pandas' own, which are known by their text
        return "factor"
    return "date" if isinstance(value, datetime.date | np.datetime64) else type(value).__name__


def days_since_1970(moment: Any) -> float:
    if isinstance(moment, datetime.datetime) and moment.tzinfo is not None:
        moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
    return float((np.datetime64(moment, "us") - _EPOCH) / _DAY)


def _number(value: Any) -> float:
    if isinstance(value, datetime.time):  # the time since midnight, on its own clock
        value = datetime.datetime.combine(datetime.date.min, value, tzinfo=None) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    return float(value / _DAY if isinstance(value, np.timedelta64) else value)


def as_text(value: object) -> str:
    """Bytes that are not text are spelt in hexadecimal, so that different ones stay different."""
    if not isinstance(value, bytes | memoryview):
        return str(value)
    try:
        return bytes(value).decode()
    except UnicodeDecodeError:
        return f"\\x{value.hex()}"


def _from_objects(items: list[Any], name: str) -> Column:
    numbering: dict[Any, int] = {}
    try:
        codes = np.array([numbering.setdefault(item, len(numbering)) for item in items], dtype=np.int32)
    except (TypeError, ValueError):
        raise DataError(f"{name} holds lists or other compound values. Give one number or word a row.") from None
    return from_distinct(codes, list(numbering), name)


def from_distinct(codes: Array, distinct: list[Any], name: str) -> Column:
    """Python objects, given as codes into their distinct values, typed by content."""
    kinds = [_kind_of(value) for value in distinct]
    examples = {kind: value for kind, value in zip(kinds, distinct, strict=True) if kind != "empty"}
    if examples.keys() == {"boolean", "number"}:
        del examples["boolean"]
    if not examples:
        return empty_column(len(codes))
    kind, *others = examples
    if others or kind not in ("factor", "boolean", "number", "date"):
        shown = " and ".join(map(repr, examples.values()))
        raise DataError(f"{name} holds values such as {shown}. Make it all numbers, all text or all dates.")
    present = np.array([each != "empty" for each in kinds] + [False])
    values = [value for value, each in zip(distinct, kinds, strict=True) if each != "empty"]
    if not present[:-1].all():
        codes = np.where(present, np.cumsum(present) - 1, -1).astype(np.int32)[codes]
    complete = bool(not len(codes) or codes.min() >= 0)
    if kind == "factor":
        return Column(codes, "factor", np.array(list(map(as_text, values)), dtype=object), tight=complete)
    if kind == "date":
        days = np.array([*map(days_since_1970, values), np.nan])
        return Column(days[codes], "date", zone=getattr(values[0], "tzinfo", None))
    if kind == "boolean":
        return Column(np.array([*values, np.nan], dtype=np.float64)[codes], "boolean")
    return _from_numbers(codes, values, complete)


def _from_numbers(codes: Array, values: list[Any], complete: bool) -> Column:
    if complete and all(isinstance(value, int) and abs(value) < 2**63 for value in values):
        return Column(np.array(values, dtype=np.int64)[codes])
    if all(isinstance(value, np.float32) for value in values):
        return Column(np.array([*values, np.nan], dtype=np.float32)[codes])
    table = np.array([*map(_number, values), np.nan])
    if isinstance(values[0], datetime.timedelta | np.timedelta64):
        return Column(table[codes], is_duration=True)
    may_merge = (np.abs(table) >= EXACT_INTEGERS).any() or any(isinstance(value, decimal.Decimal) for value in values)
    return Column(table[codes], exact=functools.partial(exact_factor, codes, values) if may_merge else None)


def _exact(value: Any) -> int | float | decimal.Decimal:
    """The plainest type that holds the number's digits."""
    if not isinstance(value, decimal.Decimal):
        return int(value) if isinstance(value, numbers.Integral) else _number(value)
    if value.is_finite() and value == value.to_integral_value():
        return int(value)
    return float(value) if decimal.Decimal(repr(float(value))) == value else value


def exact_factor(codes: Array, distinct: list[Any]) -> Column:
    """Numbers as levels, with all their digits."""
    levels = list(map(_exact, distinct))
    if all(isinstance(level, int) and abs(level) < 2**63 for level in levels):
        return Column(codes, "factor", np.array(levels, dtype=np.int64))
    fit_floats = all(isinstance(each, float) or (isinstance(each, int) and abs(each) < 1e15) for each in levels)
    return Column(codes, "factor", np.array(levels, dtype=np.float64 if fit_floats else object))


def from_categories(codes: Array, categories: list[Any], name: str, declared: bool) -> Column:
    """Makes a factor of codes into categories. Numbers and booleans stay so as levels; all else becomes text."""
    if not categories:
        return empty_column(len(codes))
    if all(isinstance(level, int | float) for level in categories):
        return Column(codes, "factor", np.array(categories), declared)
    levels = np.array(list(map(as_text, categories)), dtype=object)
    if len(set(levels)) < len(levels):
        raise DataError(f"Some categories of {name} have the same text. Rename or merge them.")
    return Column(codes, "factor", levels, declared)
