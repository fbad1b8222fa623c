"""What a fit of arrays keeps beside its estimate."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from .._input.arrays import ArrayInput, column_names
from .._input.columns.column import Array, level_text
from .._input.columns.levels import Levels
from .fixed_effects import FixedEffects
from .options.conflicts import features_of


class ArrayModel(NamedTuple):
    intercept: bool = True
    sampling_weights: bool = False
    has_offset: bool = False
    columns: list[object] | None = None  # if X was a frame
    groups: Levels | None = None
    clusters: int = 0  # in the way that has the fewest
    has_strata: bool = False
    n_separated: int = 0
    fixed_effects: FixedEffects | None = None
    asked: frozenset[str] = frozenset()  # the options in use, as the table of conflicts names them

    @classmethod
    def of(cls, arguments: Mapping[str, ArrayInput]) -> Self:
        """As far as the arguments show it before their rows are read."""
        return cls(
            sampling_weights="pweights" in arguments,
            has_offset="offset" in arguments,
            columns=column_names(arguments["X"]),
            asked=frozenset(features_of(arguments)),
        )

    def positions(self, size: int) -> Array | slice:
        """Of the reported coefficients among the core's, where the constant always has a place, after any cells."""
        if self.groups is None:
            return slice(0 if self.intercept else 1, None)
        return np.delete(np.arange(size), len(self.groups))

    def labels(self) -> list[str] | None:
        if self.columns is None or self.groups is not None:
            return None
        return ["(Intercept)"] * self.intercept + [*map(str, self.columns)]

    def names(self, size: int) -> list[str]:
        """For a table. Columns without names are x0, x1 and so on."""
        groups = [] if self.groups is None else [f"group={level_text(value)}" for value in self.groups.values.tolist()]
        columns = self.columns or [f"x{j}" for j in range(size - len(groups) - 1)]
        return [*groups, *["(Intercept)"] * self.intercept, *map(str, columns)]

    def name_of(self, place: int) -> str:
        """Of one of the core's coefficients, for a message."""
        if self.groups is not None and place < len(self.groups):
            return f"group {level_text(self.groups.values[place])}"
        column = place - len(self.groups or ()) - 1
        return "the intercept" if column < 0 else f"column {column} of X"
