"""The levels of a factor over all the data, from what each chunk shows of them."""

import functools
from dataclasses import dataclass

import numpy as np

from .._errors import DataError
from .columns import Array, Column, Mask


@dataclass(frozen=True)
class Levels:
    values: Array
    used: Mask  # a declared level may have no rows

    def __len__(self) -> int:
        return len(self.values)

    @functools.cached_property
    def _by_value(self) -> dict[object, int]:
        return {value: code for code, value in enumerate(self.values.tolist())}

    @functools.cached_property
    def _ascending(self) -> Array:
        return np.argsort(self.values, kind="stable")

    def find(self, wanted: Array) -> Array:
        """The position of each wanted value, or -1."""
        if object in (self.values.dtype, wanted.dtype) or len(wanted) < 64 or not len(self):
            return np.array([self._by_value.get(value, -1) for value in wanted.tolist()], dtype=np.int32)
        ascending = self._ascending
        order, nearest = np.argsort(wanted), np.empty(len(wanted), dtype=np.intp)  # searches in order stay in cache
        nearest[order] = ascending[np.searchsorted(self.values[ascending], wanted[order]).clip(max=len(self) - 1)]
        return np.where(self.values[nearest] == wanted, nearest, -1).astype(np.int32)

    def __reduce__(self) -> tuple[type, tuple[Array, Mask]]:
        return Levels, (self.values, self.used)


def _distinct(parts: list[Array]) -> Array:
    values: Array = np.concatenate(parts)
    if values.dtype == object:
        return np.array(sorted(set(values.tolist())), dtype=object)
    values.sort()  # np.unique hashes, which is several times slower here
    return np.append(values[:1], values[1:][values[1:] != values[:-1]])


class LevelSurvey:
    """The levels seen so far. Surveys merge in any order to the same result."""

    def __init__(self, column: Column, keep: Mask | None) -> None:
        self._used = [column.used_levels(keep)]
        self._declared = column.levels if column.declared else None

    @property
    def is_declared(self) -> bool:
        return self._declared is not None

    def at_least(self) -> int:
        return max(map(len, self._used))

    def merge(self, other: "LevelSurvey", name: str) -> None:
        ours, theirs = self._used[0], other._used[0]
        if (ours.dtype == object) != (theirs.dtype == object):
            raise DataError(f"{name} holds text in some chunks and numbers in others. Give it one type throughout.")
        self._used += other._used
        # Sorting only when the backlog has doubled keeps many chunks of many levels from taking quadratic time.
        if sum(map(len, self._used[1:])) > len(ours):
            self._used = [_distinct(self._used)]
        if self._declared is None or other._declared is None or not np.array_equal(self._declared, other._declared):
            self._declared = None  # orders that differ by chunk were an accident of encoding

    def finish(self) -> Levels:
        used = _distinct(self._used)
        if self._declared is None:
            return Levels(used, np.ones(len(used), dtype=bool))
        return Levels(self._declared, Levels(used, np.empty(0, dtype=bool)).find(self._declared) >= 0)
