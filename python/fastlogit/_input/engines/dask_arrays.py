"""Splits Dask arrays, and the per-row arguments beside them, into matching blocks of rows to fit or predict."""

import copy
import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from ..._errors import DataError, import_extra, listing
from ..._runtime.dataset import Dataset
from ..._runtime.progress import HasRows, Progress
from ..arrays import ArrayInput, declared_order
from .dask import DaskCollection, DaskDataset, Task, dask, tasks

T = TypeVar("T", bound=HasRows)


def _is_frame(given: object) -> bool:
    return hasattr(given, "to_dask_array")


def _as_tuple(*parts: DaskCollection) -> DaskCollection:
    import pandas as pd

    return pd.Series([parts], dtype=object)  # a partition must be a pandas object


def _from_tuple(k: int, together: DaskCollection) -> DaskCollection:
    return together.iloc[0][k]


def _frame_blocks(frames: Mapping[str, ArrayInput]) -> dict[str, list[Task]]:
    """The partitions of each frame, with their rows matched.

    Dask optimises each frame on its own, so their shuffles and partitions may differ. They are therefore computed
    together, as one frame.
    """
    import pandas as pd

    counts = {frame.npartitions for frame in frames.values()}
    if len(counts) > 1:
        raise DataError(
            f"{' and '.join(frames)} have {listing(sorted(counts))} partitions, so their rows may not match. "
            "Take them from one frame."
        )
    together = import_extra("dask.dataframe", "dask").map_partitions(
        _as_tuple, *frames.values(), meta=pd.Series(dtype=object), enforce_metadata=False, align_dataframes=False
    )
    parts = together.to_delayed()
    return {name: [dask.delayed(_from_tuple)(k, part) for part in parts] for k, name in enumerate(frames)}


def _shuffles(collection: DaskCollection) -> frozenset[str]:
    """The names of the tasks in a collection's graph that reorder its rows."""
    names = (str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__())
    return frozenset(name for name in names if re.match("(disk|task|simple|p2p)?-?shuffle|hashjoin|hash-join", name))


def _array_blocks(name: str, values: DaskCollection, X: DaskCollection) -> list[Task]:
    """Splits a per-row argument into the same blocks of rows as X."""
    array = import_extra("dask.array", "dask")
    if not isinstance(values, array.Array):
        values = array.from_array(np.asarray(values), chunks=-1, name=False)
    # A size that Dask does not know is NaN, which passes this comparison.
    if values.ndim == 0 or abs(values.shape[0] - X.shape[0]) > 0:
        raise DataError(
            f"{name} must have one value for each of X's {X.shape[0]:,} rows, but its shape is {values.shape}."
        )
    x_shuffles = frozenset() if values is X else _shuffles(X)
    own_shuffles = _shuffles(values) if x_shuffles else frozenset()
    if own_shuffles and own_shuffles != x_shuffles:
        raise DataError(
            f"X and {name} come from separate shuffles, each of which orders the rows in its own way. "
            "Pass them as columns of one Dask frame, or persist() that frame before making arrays of it."
        )
    if not math.isnan(values.shape[0] + X.shape[0]):
        values = values.rechunk({0: X.chunks[0]})
    elif values.numblocks[0] != X.numblocks[0]:
        raise DataError(f"X and {name} have different partitions of unknown size. Call compute_chunk_sizes() on them.")
    # Optimised apart, two arrays would each compute what they share.
    return list(values.rechunk(dict.fromkeys(range(1, values.ndim), -1)).to_delayed(optimize_graph=False).ravel())


def _series_in_array(array: DaskCollection) -> DaskCollection:
    return array[0][0].reset_index(drop=True)


def _as_categorical(levels: tuple[object, ...], block: ArrayInput) -> ArrayInput:
    import pandas as pd

    return pd.Categorical(np.ravel(block), categories=levels)


def _argument_blocks(name: str, given: ArrayInput, X: DaskCollection) -> list[Task]:
    """As `_array_blocks`, for anything. A categorical y stays one, since the order of its levels decides the event."""
    order = declared_order(given) if name == "y" else None
    if order is None:
        return _array_blocks(name, given.to_dask_array() if _is_frame(given) else given, X)
    if not _is_frame(given):
        return [dask.delayed(functools.partial(_as_categorical, order))(each) for each in _array_blocks(name, given, X)]
    # Dask may not know the levels until it has read a partition, so each travels whole, as an array's only element.
    boxed = given.map_partitions(_as_tuple, meta=(None, object)).to_dask_array()
    return [dask.delayed(_series_in_array)(each) for each in _array_blocks(name, boxed, X)]


def _row_blocks(arguments: Mapping[str, ArrayInput]) -> tuple[list[dict[str, ArrayInput]], list[float]]:
    """The arguments for each block of rows, in one graph; and the blocks' sizes, NaN if unknown. X comes first."""
    x_name, X = next(iter(arguments.items()))
    if getattr(X, "ndim", None) != 2:
        raise DataError("X must be a Dask array or DataFrame with two dimensions, rows by columns.")
    per_row = {name: given for name, given in arguments.items() if not np.isscalar(given)}
    if all(map(_is_frame, per_row.values())):  # they keep their indexes, which each frame compares
        blocks = _frame_blocks(per_row)
        sizes = [math.nan] * len(next(iter(blocks.values())))
    else:
        if _is_frame(X):
            X = X.to_dask_array()
            per_row[x_name] = X
        blocks = {name: _argument_blocks(name, given, X) for name, given in per_row.items()}
        sizes = list(X.chunks[0])
    by_block = []
    for k in range(len(sizes)):
        own_rows = {name: parts[k] for name, parts in blocks.items()}
        by_block.append({**arguments, **own_rows})
    return by_block, sizes


def _one_frame(
    make: Callable[[Mapping[str, ArrayInput], int], T], partition: tuple[dict[str, ArrayInput], int]
) -> list[T]:
    return [make(*partition)]


def array_frames(arguments: Mapping[str, ArrayInput], make: Callable[[Mapping[str, ArrayInput], int], T]) -> Dataset[T]:
    """A cached dataset of model frames. `make` builds each from a block's arguments and its first row's number."""
    blocks, sizes = _row_blocks(arguments)
    starts = np.nan_to_num(np.cumsum([0, *sizes[:-1]])).astype(int).tolist()
    partitions = list(zip(blocks, starts, strict=True))
    return DaskDataset(partitions, functools.partial(_one_frame, make), None, Progress()).cache(copy.copy)


def _predict_block(predict: Callable[..., object], arguments: dict[str, ArrayInput]) -> DaskCollection:
    return predict(**arguments)


def predict_array(predict: Callable[..., object], arguments: Mapping[str, ArrayInput]) -> DaskCollection:
    """A lazy Dask array of the predictions for each block of rows."""
    array = import_extra("dask.array", "dask")
    blocks, sizes = _row_blocks(arguments)
    parts = tasks(functools.partial(_predict_block, predict), zip(blocks))
    return array.concatenate(
        [array.from_delayed(part, (rows,), np.float64) for part, rows in zip(parts, sizes, strict=True)]
    )
