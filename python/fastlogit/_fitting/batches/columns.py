"""The user's many columns, a block at a time."""

import sys
from collections.abc import Iterator

import numpy as np

from ..._errors import DataError
from ..._input.arrays import ArrayInput, as_numbers, check_indexes, column_names
from ..._input.columns.column import Array

_MOST_COLUMNS = 1024  # in a block, after each of which the progress is shown
_MOST_COPIED = 1 << 23  # values, in a block that must be converted


def _is_sparse(given: ArrayInput) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(given))


def is_one_table(given: ArrayInput) -> bool:
    """Otherwise it is an iterable of them."""
    if isinstance(given, list | tuple):
        return not given or not (np.ndim(given[0]) == 2 or _is_sparse(given[0]) or hasattr(given[0], "dtype"))
    is_arrow_array = hasattr(given, "null_count")
    return hasattr(given, "shape") or is_arrow_array or not hasattr(given, "__iter__")


def _dense_columns(table: ArrayInput, places: range) -> ArrayInput:
    if hasattr(table, "num_columns"):
        return table.select([*places])
    part = (table.iloc if hasattr(table, "iloc") else table)[:, places.start : places.stop]
    if np.ma.isMaskedArray(part):
        return np.ma.filled(part.astype(np.float64), np.nan)
    return part.toarray(order="F") if _is_sparse(part) else part


def with_declared_order(table: ArrayInput) -> ArrayInput:
    """Responses, with pandas' categoricals as their codes, so that the later level is the event."""
    if not hasattr(table, "iloc"):
        return table
    if table.ndim == 1:
        return table.cat.codes.where(table.notna()) if table.dtype == "category" else table
    return table.apply(with_declared_order) if (table.dtypes == "category").any() else table


def blocks_of(
    given: ArrayInput, name: str, X: ArrayInput, rows: int, copies: bool
) -> Iterator[tuple[list[object], Array]]:
    """Each with its columns' keys. If the caller `copies` them, they are small."""
    count = 0
    for table in [given] if is_one_table(given) else given:
        check_indexes({"X": X, name: table})
        names = column_names(table)
        if _is_sparse(table):
            table = table.tocsc()
        elif not hasattr(table, "shape"):
            table = np.asarray(table)
        table = as_numbers(table, name)[:, None] if len(table.shape) == 1 else table
        if len(table.shape) != 2 or table.shape[0] != rows:
            raise DataError(f"{name} must have a row for each of X's {rows:,} rows, but its shape is {table.shape}.")
        is_viewed = isinstance(table, np.ndarray) and table.dtype.char in "dfbBhHiIlL?" and not copies
        width = _MOST_COLUMNS if is_viewed else min(max(_MOST_COPIED // max(rows, 1), 1), _MOST_COLUMNS)
        for first in range(0, table.shape[1], width):
            places = range(first, min(first + width, table.shape[1]))
            keys = [names[k] if names else count + k for k in places]
            yield keys, as_numbers(_dense_columns(table, places), name)
        count += table.shape[1]


def as_events(block: Array, keys: list[object]) -> Array:
    """1 for the later of each column's two values and 0 for the earlier, with NaN as it is."""
    if block.dtype == bool or not len(block):
        return block
    low, high = np.fmin.reduce(block), np.fmax.reduce(block)
    is_event, gaps = block == high, np.isnan(block)
    if (others := ~(is_event | (block == low) | gaps).all(axis=0)).any():
        raise DataError(
            f"Column {keys[int(others.argmax())]!r} of y has more than two values. For counts, give trials."
        )
    return np.where(gaps, np.float32("nan"), is_event) if gaps.any() else is_event
