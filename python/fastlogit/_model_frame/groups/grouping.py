"""Numbers the groups that rows fall into, by the values of one variable or of several."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from ... import _limits, _native
from ..._errors import FormulaError
from ..._input.columns.column import Array, Column, Mask, level_text
from ..._input.columns.levels import Levels
from ..._runtime.dataset import Dataset
from ..model_frame import ModelFrame
from ..survey import Survey

Coded: TypeAlias = tuple[list[Array], Array]  # codes for each factor; and for each row its outcomes, or 0 to skip it
_LEAST_BUFFERED = 1 << 20  # rows


@dataclass(frozen=True)
class Grouping:
    """The groups defined by some variables. With several, they are the combinations that occur, in sorted order."""

    keys: tuple[str, ...]
    levels: tuple[Levels, ...]
    combinations: _native.Combinations | None = None

    def __len__(self) -> int:
        return len(self.levels[0] if self.combinations is None else self.combinations)

    def codes(self, variables: Mapping[str, Column], threads: int = 1, loosely: bool = False) -> Array:
        """Each row's group, or -1. New data are matched `loosely`, since they may have 2 as "2"."""
        places = self._places(variables, threads, loosely)
        return places[0] if self.combinations is None else self.combinations.locate(places, threads)

    def _places(self, variables: Mapping[str, Column], threads: int = 1, loosely: bool = False) -> list[Array]:
        def among(levels: Levels, column: Column) -> Array:
            if column.kind != "factor":
                return np.full(len(column.values), -1, dtype=np.int32)
            found = (levels.match if loosely else levels.find)(column.levels)
            codes = np.asarray(column.values, np.int32)
            if np.array_equal(found, np.arange(len(found))):
                return codes
            return _native.recode(codes, np.append(found, -1).astype(np.int32), threads)

        return [among(levels, variables[key]) for key, levels in zip(self.keys, self.levels, strict=True)]

    def for_core(self, frame: ModelFrame) -> tuple[int, list[tuple[Array, Array | None]], tuple[()]]:
        if self.combinations is None:
            return len(self), [frame.factor(self.keys[0], self.levels[0])], ()
        return len(self), [(self.codes(frame.variables).clip(min=0), None)], ()

    def only(self, wanted: Mask) -> Self:
        """Returns the grouping with only the wanted groups, numbered afresh."""
        if self.combinations is None:
            return replace(self, levels=(Levels.of(self.levels[0].values[wanted]),))
        combinations = _native.Combinations(self.combinations.levels, self.combinations.codes(), wanted, 1)
        return replace(self, combinations=combinations)

    def labels(self) -> list[Array]:
        """For each variable, its value in each group."""
        if self.combinations is None:
            return [self.levels[0].values]
        return [levels.values[codes] for levels, codes in zip(self.levels, self.combinations.codes(), strict=True)]


def describe_row(keys: Sequence[str], variables: Mapping[str, Column], row: int) -> str:
    """Returns the name of a row's group, for a message."""
    return repr(":".join(level_text(variables[key].levels[variables[key].values[row]]) for key in keys))


def find_grouping(keys: Sequence[str], frames: Dataset[ModelFrame], found: Survey) -> Grouping:
    """Finds the groups that occur among the rows that are kept."""
    every = (found.levels[key].finish() for key in keys)
    grouping = Grouping(tuple(keys), tuple(Levels.of(levels.values[levels.used]) for levels in every))
    if len(keys) == 1:
        return grouping
    sizes = [*map(len, grouping.levels)]
    return replace(grouping, combinations=find_combinations(frames, sizes, functools.partial(_kept_places, grouping)))


def check_size(grouping: Grouping, label: str) -> None:
    if len(grouping) > _limits.CELLS:
        raise FormulaError(
            f"{label} has {len(grouping):,} levels, and the limit is {_limits.CELLS:,}. Use strata, which have none."
        )


def _kept_places(grouping: Grouping, frame: ModelFrame) -> Coded:
    return grouping._places(frame.variables), frame.kept().view(np.uint8)


class _CodeBuffer:
    """Collects rows of codes, and removes duplicates whenever they have doubled, which bounds time and memory."""

    def __init__(self, sizes: list[int], threads: int) -> None:
        self._sizes = sizes
        self._threads = threads
        self.parts: list[Coded] = []

    def merge(self, other: Self) -> Self:
        for part in other.parts:
            self.add(part)
        return self

    def add(self, part: Coded) -> None:
        self.parts.append(part)
        first, *later = (len(outcomes) for _, outcomes in self.parts)
        if sum(later) > max(first, self._sizes[0], _LEAST_BUFFERED):
            merged = self.combinations()
            self.parts = [(merged.codes(), merged.outcomes())]

    def combinations(self) -> _native.Combinations:
        codes, outcomes = self.parts[0]
        if len(self.parts) > 1:
            codes = [np.concatenate([part[k] for part, _ in self.parts]) for k in range(len(self._sizes))]
            outcomes = np.concatenate([each for _, each in self.parts])
        return _native.Combinations(self._sizes, codes, outcomes, self._threads)


def _collect_codes(
    sizes: list[int], code: Callable[[ModelFrame], Coded], threads: int, frames: Iterator[ModelFrame]
) -> _CodeBuffer:
    buffer = _CodeBuffer(sizes, threads)
    for frame in frames:
        if frame.rows_kept:
            buffer.add(code(frame))
    return buffer


def find_combinations(
    frames: Dataset[ModelFrame], sizes: list[int], code: Callable[[ModelFrame], Coded]
) -> _native.Combinations:
    """Finds the distinct combinations of the codes that `code` gives each frame's rows."""
    return frames.fold(functools.partial(_collect_codes, sizes, code, frames.threads), _CodeBuffer.merge).combinations()
