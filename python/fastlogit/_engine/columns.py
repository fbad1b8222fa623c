"""One column of data, typed by what it holds, whichever library it came from."""

import datetime
import decimal
import numbers
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._errors import DataError

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Kind: TypeAlias = Literal["number", "boolean", "date", "factor", "empty"]

_NO_LEVELS: Array = np.empty(0, dtype=object)


@dataclass(frozen=True, slots=True)
class Column:
    """Numbers, with NaN for missing; or, for a factor, codes into `levels`, with -1 for missing.

    A date is days since 1970. An "empty" column has no value to show its kind. `values` has two dimensions for a
    basis such as poly(), and for the array door's X.
    """

    values: Any
    kind: Kind = "number"
    levels: Array = field(default_factory=lambda: _NO_LEVELS)
    declared: bool = False  # the levels' order is meant, and so are levels with no rows
    tight: bool = False  # no value is missing, and every level occurs

    def missing(self) -> Mask | None:
        """Which rows are missing, or None if none is."""
        if self.tight or (self.kind != "factor" and self.values.dtype.kind != "f"):
            return None
        gaps: Mask = self.values < 0 if self.kind == "factor" else np.isnan(self.values)
        gaps = np.asarray(gaps.any(axis=1)) if gaps.ndim == 2 else gaps
        return gaps if gaps.any() else None

    def take(self, rows: Array) -> "Column":
        values = self.values[rows]
        if len(self.levels) <= len(rows):
            return replace(self, values=values, tight=False)
        used, codes = np.unique(values, return_inverse=True)  # a few rows need not carry a million levels
        return Column(np.where(values < 0, -1, codes), "factor", self.levels[used])

    def used_levels(self, keep: Mask | None) -> Array:
        if self.tight and keep is None:
            return self.levels
        used = np.zeros(len(self.levels) + 1, dtype=bool)
        used[self.values if keep is None else self.values[keep]] = True
        return self.levels[used[:-1]]

    def decoded(self) -> Array:
        """The values as a user's function would expect them."""
        if self.kind != "factor":
            return np.asarray(self.values)
        return np.asarray(np.append(self.levels.astype(object), np.array([None]))[self.values])


def empty_column(rows: int) -> Column:
    return Column(np.broadcast_to(np.nan, rows), "empty")


def readable(values: Array) -> Array:
    """The array itself if the core can read its type, and otherwise a converted copy."""
    dtype = values.dtype
    if dtype.kind == "f" and dtype.itemsize not in (4, 8):
        return values.astype(np.float64)
    return values if dtype.isnative else values.astype(dtype.newbyteorder("="))


def from_numpy(values: Array, name: str) -> Column:
    if isinstance(values, np.ma.MaskedArray):
        return with_gaps(from_numpy(values.data, name), np.ma.getmaskarray(values))
    kind = values.dtype.kind
    if kind in "fiub":
        return Column(readable(values), "boolean" if kind == "b" else "number")
    if kind in "Mm":
        since = values - np.datetime64("1970-01-01") if kind == "M" else values
        return Column(since / np.timedelta64(1, "D"), "date" if kind == "M" else "number")
    if kind in "OUST":
        return _from_objects(values.tolist(), name)
    raise DataError(f"{name} has the type {values.dtype}, which cannot be fitted. Convert it to numbers or text.")


def with_gaps(column: Column, gaps: Mask) -> Column:
    if not gaps.any():
        return column
    values = np.where(gaps, -1 if column.kind == "factor" else np.nan, column.values)
    return replace(column, values=values, tight=False)


def _kind_of(value: Any) -> str:
    if isinstance(value, str | bytes):
        return "factor"
    if value is None or type(value).__name__ in ("NAType", "NaTType") or (np.isscalar(value) and value != value):
        return "empty"
    if isinstance(value, bool | np.bool_):
        return "boolean"
    if isinstance(value, numbers.Real | decimal.Decimal):
        return "number"
    return "date" if isinstance(value, datetime.date | np.datetime64) else type(value).__name__


def _days(value: Any) -> float:
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return float((np.datetime64(value, "us") - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))


def _from_objects(items: list[Any], name: str) -> Column:
    numbering: dict[Any, int] = {}
    try:
        codes = np.array([numbering.setdefault(item, len(numbering)) for item in items], dtype=np.int32)
    except TypeError:
        raise DataError(f"{name} holds lists or other compound values. Give one number or word a row.") from None
    return from_dictionary(codes, list(numbering), name)


def from_dictionary(codes: Array, distinct: list[Any], name: str) -> Column:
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
    complete = not len(codes) or codes.min() >= 0
    if kind == "factor":
        text = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]
        return Column(codes, "factor", np.array(text, dtype=object), tight=bool(complete))
    if complete and kind == "number" and all(isinstance(value, int) and abs(value) < 2**63 for value in values):
        return Column(np.array(values, dtype=np.int64)[codes])  # identifiers keep their digits beyond 2^53
    table = np.array([*map(_days if kind == "date" else float, values), np.nan])
    return Column(table[codes], kind)  # type: ignore[arg-type]


def as_factor(column: Column) -> Column:
    """A level for each distinct value."""
    if column.kind in ("factor", "empty"):
        return column
    codes, first_rows = _native.factorize_numbers(column.values)
    levels = column.values[first_rows]
    if column.kind == "boolean":
        levels = levels.astype(bool)
    elif column.kind == "date":
        stamps = np.datetime_as_string(np.round(levels * 86_400_000).astype("datetime64[ms]"), unit="auto")
        levels = stamps.astype(object)
    else:
        levels = levels.astype(np.float64) + 0.0 if levels.dtype.kind == "f" else levels
    complete = column.values.dtype.kind != "f" or not len(codes) or codes.min() >= 0
    return Column(codes, "factor", levels, tight=bool(complete))


def truth_of(word: str) -> bool | None:
    return {"true": True, "yes": True, "false": False, "no": False}.get(word.lower())


def level_text(level: Any) -> str:
    """A level as R prints it."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    if isinstance(level, float | np.floating):
        return str(int(level)) if float(level).is_integer() and abs(float(level)) < 1e15 else repr(float(level))
    return str(level)
