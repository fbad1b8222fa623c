"""Defines the model frame, which holds one chunk's evaluated variables, response, weights and offset."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataError
from .._input.arrays import Matrix
from .._input.columns.column import Array, Column, Level, Mask
from .._input.columns.levels import Levels
from .._input.columns.response import Outcomes, Response

SET_ASIDE = "set aside"  # as a reason for leaving rows out: the outcome never varies in their level or stratum
BOTH_OUTCOMES = 3  # the union of the two flags of `ModelFrame.outcome_flags`


class Codes(NamedTuple):
    """Each row's level, among those of the whole data."""

    levels: int
    values: Array

    def take(self, rows: Array) -> "Codes":
        return Codes(self.levels, self.values[rows])

    def for_core(self) -> tuple[int, list[tuple[Array, None]], tuple[()]]:
        return self.levels, [(self.values, None)], ()


class Cause(NamedTuple):
    """Why some rows lack a value."""

    reason: str  # "missing"; "undefined", as log(-1) is; "outside" a range; or a file's "spelling" of a gap
    label: str  # of the column or the variable
    word: str = ""


@dataclass(frozen=True)
class ModelFrame:
    """One chunk's rows. Factors keep the chunk's own codes, since the levels of the whole data are not yet known."""

    rows: int
    variables: dict[str, Column]
    outcomes: Outcomes | None = None
    successes: Array | None = None  # with `trials`, in place of outcomes
    trials: Array | None = None
    weights: Array | None = None
    offset: Array | None = None
    keep: Mask | None = None
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by reason
    causes: Counter[Cause] = field(default_factory=Counter)
    orders: dict[str, list[Level]] = field(default_factory=dict)  # the declared levels of columns compared by order
    origin: str = ""  # the file or partition that the chunk came from
    first_row: int = 0  # the chunk's position within its origin
    omitted_rows: int = 0  # a hash of the positions of the rows that are not kept
    input_kinds: dict[str, str] = field(default_factory=dict)  # the types of the data's own columns
    fingerprint: int = 0  # a hash of the values, set only if the rows may be read again
    cells: tuple[Codes, ...] = ()  # each row's level of each absorbed factor
    combination: Codes | None = None  # each row's combination of those levels, if there are several factors
    strata: Array | None = None  # codes, once each stratum's rows are next to each other
    random_codes: tuple[Array, ...] = ()  # each row's level of each random intercept, in the core's order

    @property
    def rows_kept(self) -> int:
        return self.rows - self.left_out.total()

    def kept(self) -> Mask:
        return np.ones(self.rows, dtype=bool) if self.keep is None else self.keep

    def outcome_flags(self, response: Response | None) -> Array:
        """For each row that is kept, 1 if it has an event plus 2 if it has a non-event."""
        if response and self.outcomes:
            flags = np.uint8(2) - response.events(self.outcomes).view(np.uint8)
        else:
            assert self.successes is not None
            flags = (self.successes > 0) + np.uint8(2) * (self.successes < self.trials)
        return np.asarray(flags if self.keep is None else flags * self.keep)

    def take(self, rows: Array) -> "ModelFrame":
        """Returns a frame of just these rows, without the record of where they came from and what was left out."""
        arrays = {name: getattr(self, name) for name in ("successes", "trials", "weights", "offset", "keep", "strata")}
        return ModelFrame(
            len(rows),
            {name: column.take(rows) for name, column in self.variables.items()},
            None if self.outcomes is None else replace(self.outcomes, is_second=self.outcomes.is_second[rows]),
            random_codes=tuple(codes[rows] for codes in self.random_codes),
            cells=tuple(each.take(rows) for each in self.cells),
            combination=None if self.combination is None else self.combination.take(rows),
            **{name: values[rows] for name, values in arrays.items() if values is not None},
        )

    def bytes_per_row(self) -> float:
        def width(values: Matrix) -> float:
            if hasattr(values, "nnz"):
                return float(1.5 * values.nnz / max(self.rows, 1))
            return float(values.shape[1] if values.ndim == 2 else 1)

        return 8 * (2 + sum(width(column.values) for column in self.variables.values()))

    def factor(self, name: str, levels: Levels, stride: int = 1) -> tuple[Array, Array]:
        """The codes of a variable, and what each adds to the number of its term's level."""
        column = self.variables[name]
        if column.kind == "boolean" and levels.values.dtype == bool:
            return (column.values == 1).view(np.int8), np.array([0, stride], np.int32)
        if column.spelt is not None:
            column = column.spelt
        if column.kind != "factor" or not len(column.levels):  # none of these rows is kept
            return np.broadcast_to(np.int8(0), self.rows), np.zeros(1, dtype=np.int32)
        return column.values, np.maximum(levels.find(column.levels), 0) * stride

    def per_row(self, response: Response | None) -> dict[str, Any]:
        """The arguments of a Block other than its predictors."""
        arguments: dict[str, Any] = {
            "weights": self.weights,
            "offset": self.offset,
            "keep": self.keep,
            "strata": self.strata,
        }
        if self.trials is not None:
            arguments.update(y=self.successes, trials=self.trials)
        elif response and self.outcomes:
            arguments.update(response.for_core(self.outcomes))
        if self.random_codes:
            arguments.update(groups=self.random_codes[0], added=self.random_codes)
        if self.cells:
            arguments["cells"] = [each.for_core() for each in self.cells]
            arguments["combination"] = None if self.combination is None else self.combination.for_core()
        return arguments


def refuse_rows(bad: Mask, values: Array, name: str, rule: str, locate: Callable[[int], str]) -> None:
    """Raises an error that names the first bad row, its value and the rule that it breaks, if any row is bad."""
    if bad.any():
        row = int(bad.argmax())
        raise DataError(f"{name} is {values[row]} in {locate(row)}. {rule}")
