"""The part of a fitted model that only a fit of arrays has. formula_part.py has its counterpart."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from .._input.arrays import ArrayInput, column_names
from .._input.columns.column import Array, level_text
from .._input.columns.levels import Levels
from .options.conflicts import features_of
from .options.estimation import Estimation


class ArrayPart(NamedTuple):
    estimation: Estimation
    intercept: bool = True
    given: frozenset[str] = frozenset()  # the arrays beside X and y, as the table of conflicts names them
    columns: list[object] | None = None  # their names, if X was a frame
    groups: Levels | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, ArrayInput], intercept: bool, estimation: Estimation) -> Self:
        """As far as the arguments show it before their rows are read."""
        return cls(estimation, bool(intercept), frozenset(features_of(arguments)), column_names(arguments["X"]))

    @property
    def has_sampling_weights(self) -> bool:
        return "pweights" in self.given

    @property
    def has_constant(self) -> bool:
        """Whether a constant is among the columns, or is a sum of some."""
        return self.intercept or self.groups is not None

    def asked(self) -> set[str]:
        """The options in use, as the table of conflicts names them."""
        return self.estimation.asked() | self.given

    def positions(self, size: int) -> Array | slice:
        """Of the reported coefficients among the core's `size`, where the constant always follows any cells."""
        if self.groups is None:
            return slice(0 if self.intercept else 1, None)
        return np.delete(np.arange(size), len(self.groups))

    def names(self, size: int) -> list[str]:
        """Of the reported coefficients. Columns without names are x0, x1 and so on."""
        names = []
        if self.groups is not None:
            names = [f"group={level_text(value)}" for value in self.groups.values.tolist()]
        columns = self.columns or [f"x{j}" for j in range(size - len(names) - 1)]
        if self.intercept:
            names.append("(Intercept)")
        return [*names, *map(str, columns)]

    def start_labels(self) -> list[str] | None:
        """The labels by which initial values may be given."""
        if self.columns is None or self.groups is not None:
            return None
        return self.names(len(self.columns) + 1)

    def name_of(self, k: int) -> str:
        """What a message calls the reported coefficient k."""
        if self.groups is not None and k < len(self.groups):
            return f"group {level_text(self.groups.values[k])}"
        column = k - len(self.groups or ()) - int(self.intercept)
        return "the intercept" if column < 0 else f"column {column} of X"
