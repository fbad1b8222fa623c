"""The levels of a factor over all the data, from what each chunk shows of them."""

import functools
from dataclasses import dataclass

import numpy as np

from ..._errors import DataError, FormulaError, listing
from .column import (
    EXACT_INTEGERS,
    Array,
    Coding,
    Column,
    Level,
    Mask,
    find_level,
    is_text,
    level_text,
    truth_of,
)


@dataclass(frozen=True)
class Levels:
    """The levels of a factor, in their order, with quick ways to look values up among them."""

    values: Array
    used: Mask  # a declared level may have no rows

    @classmethod
    def of(cls, values: Array) -> "Levels":
        """Makes levels that all have rows."""
        return cls(values, np.ones(len(values), dtype=bool))

    def __len__(self) -> int:
        return len(self.values)

    @functools.cached_property
    def _by_value(self) -> dict[object, int]:
        return {value: code for code, value in enumerate(self.values.tolist())}

    @functools.cached_property
    def _ascending(self) -> Array:
        return np.argsort(self.values, kind="stable")

    @functools.cached_property
    def _by_integer(self) -> tuple[int, Array] | None:
        """A table of positions indexed by integer level, and the integer of its first entry.

        The table has -1 at each end and wherever an integer is no level. Levels that are far apart give None.
        """
        low, high = int(self.values.min()) - 1, int(self.values.max()) + 1
        if high - low > 4 * len(self) or max(high, -low) > EXACT_INTEGERS:
            return None
        table = np.full(high - low + 1, -1, dtype=np.int32)
        table[self.values.astype(np.int64) - low] = np.arange(len(self))
        return low, table

    def find(self, wanted: Array) -> Array:
        """The position of each wanted value, or -1."""
        if _need_objects([self.values, wanted]) or len(wanted) < 64 or not len(self):
            return np.array([self._by_value.get(value, -1) for value in wanted.tolist()], dtype=np.int32)
        if np.array_equal(self.values, wanted):  # as they are when the rows are sorted by them
            return np.arange(len(self), dtype=np.int32)
        if self.values.dtype.kind == wanted.dtype.kind == "i" and self._by_integer is not None:
            low, table = self._by_integer
            return table.take(wanted.astype(np.int64).clip(low, low + len(table) - 1) - low)
        ascending = self._ascending
        order = np.argsort(wanted)  # searching in order keeps the levels in the processor's cache
        nearest = np.empty(len(wanted), dtype=np.intp)
        nearest[order] = ascending[np.searchsorted(self.values[ascending], wanted[order]).clip(max=len(self) - 1)]
        return np.where(self.values[nearest] == wanted, nearest, -1).astype(np.int32)

    def match(self, wanted: Array) -> Array:
        """As `find`, for values that may come from another source or from the user: 2 as "2", or "yes" as true."""
        found = self.find(wanted)
        if not len(self) or (found >= 0).all():
            return found
        if is_text(self.values) != is_text(wanted):
            known = self.values.tolist()
            listed = wanted.tolist()
            spell = _boolean_text if isinstance(known[0], bool) or isinstance(listed[0], bool) else level_text
            by_text = {spell(level): code for code, level in enumerate(known)}
            return np.array([by_text.get(spell(value), -1) for value in listed], dtype=np.int32)
        if wanted.dtype.kind == "f":  # as in R, 0.1 * 3 is the level 0.3
            by_digits = {
                f"{level:.15g}": code for code, level in enumerate(self.values.tolist()) if isinstance(level, float)
            }
            found[found < 0] = [by_digits.get(f"{value:.15g}", -1) for value in wanted[found < 0].tolist()]
        return found

    def __reduce__(self) -> tuple[type, tuple[Array, Mask]]:
        return Levels, (self.values, self.used)


def _boolean_text(level: Level) -> str:
    """The level's text, with words such as "yes" and "no" spelt as TRUE and FALSE."""
    truth = truth_of(level) if isinstance(level, str) else None
    return level_text(level if truth is None else truth)


def _need_objects(parts: list[Array]) -> bool:
    """Whether these can be compared only as Python's objects. NumPy would round long integers beside floats."""
    common = np.result_type(*{part.dtype for part in parts})
    if common.kind != "f":
        return common.kind == "O"
    integers = (part for part in parts if part.dtype.kind in "iu" and len(part))
    return any(max(int(part.max()), -int(part.min())) > EXACT_INTEGERS for part in integers)


def distinct(parts: list[Array]) -> Array:
    """The distinct values of all the parts, sorted."""
    if _need_objects(parts):
        return np.array(sorted({value for part in parts for value in part.tolist()}), dtype=object)
    values: Array = np.concatenate(parts)
    if (values[1:] > values[:-1]).all():
        return values
    values.sort()  # np.unique hashes, which is several times slower here
    return np.append(values[:1], values[1:][values[1:] != values[:-1]])


class LevelSurvey:
    """The levels seen so far. Surveys merge in any order to the same result."""

    def __init__(self, column: Column, keep: Mask | None) -> None:
        self._used = [column.used_levels(keep)]
        self._declared = column.levels if column.declared else None
        self.coding = column.coding or Coding()

    @property
    def is_declared(self) -> bool:
        return self._declared is not None

    def at_least(self) -> int:
        """A lower bound on the number of levels, which needs no sorting."""
        return max(map(len, self._used))

    def merge(self, other: "LevelSurvey", name: str) -> None:
        ours, theirs = self._used[0], other._used[0]
        if is_text(ours) != is_text(theirs):
            raise DataError(f"{name} holds text in some chunks and numbers in others. Give it one type throughout.")
        self._used += other._used
        # Sorting only when the backlog has doubled keeps many chunks of many levels from taking quadratic time.
        if sum(map(len, self._used[1:])) > len(ours):
            self._used = [distinct(self._used)]
        if self._declared is None or other._declared is None or not np.array_equal(self._declared, other._declared):
            self._declared = None  # orders that differ by chunk were an accident of encoding

    def finish(self) -> Levels:
        if self._declared is not None and self.at_least() == len(self._declared):
            return Levels.of(self._declared)
        used = distinct(self._used)
        if self._declared is None:
            return Levels.of(used)
        return Levels(self._declared, Levels.of(used).find(self._declared) >= 0)


def find_reference(label: str, levels: list[Level], coding: Coding, used: Mask | None = None) -> int | None:
    """The place of the reference that the formula chose, if it chose one."""
    if not coding.has_reference:
        return None
    place = None if coding.reference is None else find_level(levels, coding.reference)
    if place is None and coding.position is not None and -len(levels) <= coding.position < len(levels):
        place = coding.position % len(levels)
    if place is not None and (used is None or used[place]):
        return place
    present = [level_text(level) for k, level in enumerate(levels) if used is None or used[k]]
    raise FormulaError(f"The reference of {label} has no rows. The levels that have are: {listing(present, 20)}.")
