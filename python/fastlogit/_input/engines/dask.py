"""Datasets on Dask: a task for each partition, and a tree of tasks that merges what they find."""

import copy
import functools
import itertools
import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..._errors import DataError, import_extra, listing
from ..._runtime.dataset import Dataset
from ..._runtime.progress import HasRows, Progress
from ..._runtime.shuffle import Split
from ..arrays import ArrayInput, declared_order
from .tasks import FAN_IN, merged, packed, runner, translated

dask = import_extra("dask", "dask")

T = TypeVar("T", bound=HasRows)
U = TypeVar("U", bound=HasRows)
S = TypeVar("S")
# Dask's own objects, which have no types to import.
DaskCollection: TypeAlias = Any
Task: TypeAlias = Any
Partition: TypeAlias = Any  # what a task makes, from which a dataset reads its items
_Reader = Callable[[Partition], Iterable[T]]


def tasks(function: Callable[..., object], arguments: Iterable[Iterable[object]]) -> list[Task]:
    run = dask.delayed(runner(), pure=False)
    shared = dask.delayed(packed(function), pure=False, traverse=False)  # one copy, however many tasks
    return [run(shared, *each) for each in arguments]


def _summary(summarise: Callable[[Iterator[T]], S], read: _Reader[T], partition: Partition) -> S:
    return summarise(iter(read(partition)))


def _merged(merge: Callable[[S, S], S], *summaries: S) -> S:
    return merged(merge, map(copy.deepcopy, summaries))  # a task may be run again, so it must not change its inputs


def _converted(convert: Callable[[T], S], read: _Reader[T], partition: Partition) -> tuple[S, ...]:
    return tuple(map(convert, read(partition)))


def _pieces(buckets: int, split: Split[T], read: _Reader[T], partition: Partition) -> list[tuple[int, T]]:
    return [piece for item in read(partition) for piece in split(item, buckets)]


def _joined(join: Callable[[list[T]], U], partition: list[tuple[int, list[tuple[int, T]]]]) -> Iterator[U]:
    return (join([piece for _, piece in pieces]) for _, pieces in partition)


class DaskDataset(Dataset[T]):
    """`read` makes the items of one partition."""

    may_recompute = True

    def __init__(self, partitions: list[Task], read: _Reader[T], client: object, progress: Progress) -> None:
        self._partitions, self._read, self._progress = partitions, read, progress
        self._where = {} if client is None else {"scheduler": client}

    def _each(self, work: Callable[..., object], function: Callable[..., object]) -> list[Task]:
        return tasks(functools.partial(work, function, self._read), zip(self._partitions))

    def fold(self, summarise: Callable[[Iterator[T]], S], merge: Callable[[S, S], S]) -> S:
        level = self._each(_summary, summarise)
        while len(level) > FAN_IN:
            level = tasks(
                functools.partial(_merged, merge), (level[k : k + FAN_IN] for k in range(0, len(level), FAN_IN))
            )
        with translated("Dask"), self._progress.remote_pass():
            summaries: tuple[S, ...] = dask.compute(*level, **self._where)
        return merged(merge, summaries)

    def cache(self, convert: Callable[[T], U]) -> Dataset[U]:
        with translated("Dask"):
            kept = dask.persist(*self._each(_converted, convert), **self._where)
        return _Persisted(list(kept), iter, self._where.get("scheduler"), self._progress)

    def viewed(self, convert: Callable[[T], U]) -> Dataset[U]:
        read = functools.partial(_converted, convert, self._read)
        return DaskDataset(self._partitions, read, self._where.get("scheduler"), self._progress)

    def shuffle(self, split: Split[T], join: Callable[[list[T]], U], buckets: int) -> Dataset[U]:
        pieces = self._each(functools.partial(_pieces, max(buckets, len(self._partitions))), split)
        bag = import_extra("dask.bag", "dask").from_delayed(pieces).groupby(operator.itemgetter(0), shuffle="tasks")
        read = functools.partial(_joined, join)
        return DaskDataset(bag.to_delayed(), read, self._where.get("scheduler"), self._progress).cache(copy.copy)

    def each(self, convert: Callable[[T], S]) -> Iterator[S]:
        converted = self._each(_converted, convert)
        for k in range(0, len(converted), FAN_IN):
            with translated("Dask"):
                results = dask.compute(*converted[k : k + FAN_IN], **self._where)
            yield from itertools.chain.from_iterable(results)


class _Persisted(DaskDataset[T]):
    def close(self) -> None:
        # A traceback would otherwise keep these alive.
        for partition in self._partitions:
            for value in dict(partition.dask).values():
                getattr(value, "release", bool)()
        self._partitions = []


def _is_frame(given: object) -> bool:
    return hasattr(given, "to_dask_array")


def _as_tuple(*parts: DaskCollection) -> DaskCollection:
    import pandas as pd

    return pd.Series([parts], dtype=object)  # a partition must be a pandas object


def _from_tuple(k: int, together: DaskCollection) -> DaskCollection:
    return together.iloc[0][k]


def _frame_blocks(frames: Mapping[str, ArrayInput]) -> dict[str, list[Task]]:
    """Dask optimises each frame on its own, so its shuffles and partitions may differ. As one frame they cannot."""
    import pandas as pd

    if len(counts := {frame.npartitions for frame in frames.values()}) > 1:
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
    names = (str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__())
    return frozenset(name for name in names if re.match("(disk|task|simple|p2p)?-?shuffle|hashjoin|hash-join", name))


def _array_blocks(name: str, values: DaskCollection, X: DaskCollection) -> list[Task]:
    """Of a per-row argument, split as X is."""
    array = import_extra("dask.array", "dask")
    if not isinstance(values, array.Array):
        values = array.from_array(np.asarray(values), chunks=-1, name=False)
    if values.ndim == 0 or abs(values.shape[0] - X.shape[0]) > 0:
        raise DataError(
            f"{name} must have one value for each of X's {X.shape[0]:,} rows, but its shape is {values.shape}."
        )
    if values is not X and (ours := _shuffles(X)) and (theirs := _shuffles(values)) and ours != theirs:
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
    (_, X), *_ = arguments.items()
    if getattr(X, "ndim", None) != 2:
        raise DataError("X must be a Dask array or DataFrame with two dimensions, rows by columns.")
    per_row = {name: given for name, given in arguments.items() if not np.isscalar(given)}
    if all(map(_is_frame, per_row.values())):  # they keep their indexes, which each frame compares
        blocks = _frame_blocks(per_row)
        sizes = [math.nan] * len(next(iter(blocks.values())))
    else:
        if _is_frame(X):
            X = per_row[next(iter(per_row))] = X.to_dask_array()
        blocks = {name: _argument_blocks(name, given, X) for name, given in per_row.items()}
        sizes = list(X.chunks[0])
    return [{**arguments, **{name: each[k] for name, each in blocks.items()}} for k in range(len(sizes))], sizes


def _one_frame(
    make: Callable[[Mapping[str, ArrayInput], int], T], partition: tuple[dict[str, ArrayInput], int]
) -> list[T]:
    return [make(*partition)]


def array_frames(arguments: Mapping[str, ArrayInput], make: Callable[[Mapping[str, ArrayInput], int], T]) -> Dataset[T]:
    blocks, sizes = _row_blocks(arguments)
    starts = np.nan_to_num(np.cumsum([0, *sizes[:-1]])).astype(int).tolist()
    partitions = list(zip(blocks, starts, strict=True))
    return DaskDataset(partitions, functools.partial(_one_frame, make), None, Progress()).cache(copy.copy)


def _predict_block(predict: Callable[..., object], arguments: dict[str, ArrayInput]) -> DaskCollection:
    return predict(**arguments)


def predict_array(predict: Callable[..., object], arguments: Mapping[str, ArrayInput]) -> DaskCollection:
    array = import_extra("dask.array", "dask")
    blocks, sizes = _row_blocks(arguments)
    parts = tasks(functools.partial(_predict_block, predict), zip(blocks))
    return array.concatenate(
        [array.from_delayed(part, (rows,), np.float64) for part, rows in zip(parts, sizes, strict=True)]
    )
