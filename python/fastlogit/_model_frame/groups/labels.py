"""Groups one chunk's rows by the values of some columns, for results that are listed by group."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import _native
from ..._input.columns.column import Array, Column, as_labels


class Groups(NamedTuple):
    codes: Array  # each row's group, or -1 if it lacks a value
    labels: list[Any]  # a value, or with several columns a tuple
    orders: list[list[Any]]  # each column's declared levels, if it has them

    def rows(self) -> list[Array]:
        """Returns the row numbers of each group."""
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.searchsorted(self.codes[order], np.arange(len(self.labels))))[1:]


def group_rows(given: Sequence[Column], rows: int) -> Groups:
    columns = [*map(as_labels, given)]
    orders = [column.levels.tolist() if column.declared else [] for column in columns]
    if not columns:  # All the rows are in one group.
        return Groups(np.full(rows, 0, np.int32), [()], orders)
    if any(column.kind == "empty" or not len(column.levels) for column in columns):
        return Groups(np.full(rows, -1, np.int32), [], orders)
    codes = [np.ascontiguousarray(column.values, np.int32) for column in columns]
    if len(columns) == 1 and columns[0].tight:
        return Groups(codes[0], columns[0].levels.tolist(), orders)
    found = _native.Combinations([len(each.levels) for each in columns], codes, np.min(codes, axis=0) >= 0, 1)
    values = [column.levels[own].tolist() for column, own in zip(columns, found.codes(), strict=True)]
    return Groups(found.locate(codes, 1), values[0] if len(values) == 1 else [*zip(*values, strict=True)], orders)


def sort_key(orders: Sequence[Sequence[Any]]) -> Callable[[Any], Any] | None:
    """Returns a key that sorts labels by each column's declared order, or None if they sort by value."""
    places = [{level: k for k, level in enumerate(order)} for order in orders]

    def key(label: Any) -> list[tuple[int, Any]]:
        values = label if isinstance(label, tuple) else [label]
        return [(known.get(value, len(known)), value) for known, value in zip(places, values, strict=True)]

    return key if any(orders) else None
