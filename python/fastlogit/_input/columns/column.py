"""One column of data, typed by what it holds, whichever library it came from."""

import datetime
import decimal
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._runtime.threads import threads_for_columns

if TYPE_CHECKING:
    from .value_labels import ValueLabels

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Kind: TypeAlias = Literal["number", "boolean", "date", "factor", "empty"]
Level: TypeAlias = str | bool | int | float | decimal.Decimal

EXACT_INTEGERS = 2**53  # up to which float64 tells every integer from the next
_LONG = 50_000  # rows, from which a shortcut through a column saves more than it costs
_SAMPLE_STEP = 61  # a prime, so that it seldom keeps step with a pattern in the rows
_NO_LEVELS: Array = np.empty(0, dtype=object)


@dataclass(frozen=True)
class Coding:
    """How the formula asks for a factor to be coded."""

    reference: Level | None = None
    position: int | None = None  # of the reference among the levels, from 0, unless `reference` names one
    polynomial: bool = False

    @property
    def has_reference(self) -> bool:
        return self.reference is not None or self.position is not None


@dataclass(frozen=True, slots=True)
class Column:
    """Numbers, with NaN for missing; or, for a factor, codes into `levels`, with -1 for missing.

    A date is days since 1970. An "empty" column has no value to show its kind. `values` has two dimensions for a
    basis such as poly(), and for the X of `fit`.
    """

    values: Any
    kind: Kind = "number"
    levels: Array = field(default_factory=lambda: _NO_LEVELS)
    declared: bool = False  # whether the user chose the levels and their order, even levels with no rows
    tight: bool = False  # whether it is known that no value is missing and every level occurs
    coding: Coding | None = None  # set if a function such as factor() made the column
    zone: datetime.tzinfo | None = None  # the time zone of a date
    spelt: "Column | None" = None  # the words of a boolean that a file has as yes and no
    exact: "Callable[[], Column] | None" = None  # makes an exact factor of numbers that float64 cannot tell apart
    labels: "ValueLabels | None" = None  # if a Stata or SPSS file gives its codes labels
    is_duration: bool = False  # its numbers are days, which a database holds as an interval

    def __reduce__(self) -> tuple[Any, ...]:
        # Spilled columns are unpickled for every pass, and a dataclass's own way takes several times as long.
        return Column, tuple(getattr(self, name) for name in self.__slots__)

    def missing(self) -> Mask | None:
        """Which rows are missing, or None if none is."""
        if self.tight or (self.kind != "factor" and self.values.dtype.kind != "f"):
            return None
        if self.kind != "factor" and len(self.values) >= _LONG:
            parts = list(np.atleast_2d(self.values.T))
            is_finite, counts, infinite = _native.mark_non_finite(parts, len(self.values), threads_for_columns())
            if not any(infinite):
                return ~is_finite if any(counts) else None
        gaps: Mask = self.values < 0 if self.kind == "factor" else np.isnan(self.values)
        if gaps.ndim == 2:
            gaps = np.asarray(gaps.any(axis=1))
        return gaps if gaps.any() else None

    def take(self, rows: Array) -> "Column":
        """The column at these rows."""
        is_matrix = isinstance(self.values, np.ndarray) and self.values.ndim == 2 and self.values.flags.c_contiguous
        # NumPy's take copies a matrix's rows whole, which is quicker than indexing. It does not read a mask as one.
        values = self.values.take(rows, axis=0) if is_matrix and rows.dtype != bool else self.values[rows]
        if len(self.levels) <= len(rows):
            spelt = None if self.spelt is None else self.spelt.take(rows)
            return replace(self, values=values, tight=False, spelt=spelt, exact=None)
        used, codes = np.unique(values, return_inverse=True)  # a few rows need not carry a million levels
        return Column(np.where(values < 0, -1, codes), "factor", self.levels[used])

    def used_levels(self, keep: Mask | None) -> Array:
        """The levels that occur in the kept rows."""
        if self.tight and keep is None:
            return self.levels
        used = np.zeros(len(self.levels) + 1, dtype=bool)  # the extra place takes the missing code, -1
        if len(self.values) >= _LONG:  # A sample usually shows every level, so the rest need not be read.
            sample = self.values[::_SAMPLE_STEP]
            used[sample if keep is None else sample[keep[::_SAMPLE_STEP]]] = True
        if not used[:-1].all():
            used[self.values if keep is None else self.values[keep]] = True
        return self.levels[used[:-1]]

    def decoded(self) -> Array:
        """The values as a user's function would expect them."""
        if self.kind != "factor":
            return np.asarray(self.values)
        return np.asarray(np.append(self.levels.astype(object), np.array([None]))[self.values])

    def by_level(self, table: Any, missing: Any) -> Array:
        """For each row of a factor, its level's entry in the table."""
        return np.asarray(np.append(table, missing).take(self.values))


def empty_column(rows: int) -> Column:
    return Column(np.broadcast_to(np.nan, rows), "empty")


def with_gaps(column: Column, gaps: Mask) -> Column:
    """The column with missing values in the rows that `gaps` marks."""
    if not gaps.any():
        return column
    values = np.where(gaps, -1 if column.kind == "factor" else np.nan, column.values)
    return replace(column, values=values, tight=False)


def is_text(levels: Array) -> bool:
    """Whether the levels are strings. An array of objects may instead hold numbers too long for NumPy's types."""
    return levels.dtype == object and (not len(levels) or isinstance(levels[0], str))


def as_printed(values: Array) -> Floats:
    """The float64 of each number's shortest text, so that a float32 5.7 is 5.7 and not 5.6999998."""
    return (values.astype(str) if values.dtype.itemsize < 8 else values).astype(np.float64)


def as_factor(column: Column) -> Column:
    """Converts a column to a factor with a level for each distinct value."""
    if column.kind in ("factor", "empty"):
        return column
    if column.exact:
        return column.exact()
    codes, first_rows = _native.factorize_numbers(column.values, threads_for_columns())
    levels = column.values[first_rows]
    if column.kind == "boolean":
        levels = levels.astype(bool)
    elif column.kind == "date":
        finite = np.where(np.isinf(levels), 0, levels)
        stamps = np.datetime_as_string(np.round(finite * 86_400_000).astype("datetime64[ms]"), unit="auto")
        levels = np.select([levels == np.inf, levels == -np.inf], ["infinity", "-infinity"], stamps).astype(object)
    elif levels.dtype.kind == "f":
        levels = as_printed(levels) + 0.0  # and -0 becomes 0
    complete = column.values.dtype.kind != "f" or not len(codes) or codes.min() >= 0
    return Column(codes, "factor", levels, tight=bool(complete))


def as_labels(column: Column) -> Column:
    """As `as_factor`, for values that only tell groups apart. A file's yes and no keep their spelling."""
    return column.spelt or as_factor(column)


def truth_of(word: str) -> bool | None:
    """The boolean that a word such as "yes" or "FALSE" stands for, or None."""
    return {"true": True, "yes": True, "false": False, "no": False}.get(word.lower())


def level_text(level: object) -> str:
    """A level as R prints it."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    if isinstance(level, float | np.floating):
        return str(int(level)) if float(level).is_integer() and abs(float(level)) < 1e15 else repr(float(level))
    return str(level)


def find_level(levels: list[Level], wanted: object) -> int | None:
    """The place of a level that the user has named, by its value or by its text."""
    if isinstance(wanted, str) and levels and isinstance(levels[0], bool):  # a file's yes and no are booleans
        wanted = truth_of(wanted)
    names = list(map(level_text, levels))
    return names.index(level_text(wanted)) if level_text(wanted) in names else None
