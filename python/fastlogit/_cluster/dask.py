"""Datasets on Dask: a task for each partition, and a tree of tasks that merges what they find."""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from .._engine.dataset import Dataset
from .._engine.pieces import Piece
from .._engine.progress import Progress
from .._errors import DataError, import_extra
from .tasks import FAN_IN, merged, packed, runner, translated

dask = import_extra("dask", "dask")

S = TypeVar("S")
_Reader = Callable[[Any], Iterable[Any]]


def tasks(function: Callable[..., Any], arguments: Iterable[Iterable[Any]]) -> list[Any]:
    run = dask.delayed(runner(), pure=False)
    shared = dask.delayed(packed(function), pure=False, traverse=False)  # one copy, however many tasks
    return [run(shared, *each) for each in arguments]


def _summary(summarise: Callable[[Iterator[Any]], S], read: _Reader, partition: Any) -> S:
    return summarise(iter(read(partition)))


def _merged(merge: Callable[[S, S], S], *summaries: S) -> S:
    return merged(merge, map(copy.deepcopy, summaries))  # a task may be run again, so it must not change its inputs


def _converted(convert: Callable[[Any], Any], read: _Reader, partition: Any) -> tuple[Any, ...]:
    return tuple(map(convert, read(partition)))


class DaskDataset(Dataset):
    """`read` makes the items of one partition."""

    def __init__(self, partitions: list[Any], read: _Reader, client: Any, progress: Progress) -> None:
        self._partitions, self._read, self._progress = partitions, read, progress
        self._where = {} if client is None else {"scheduler": client}

    def _each(self, work: Callable[..., Any], function: Callable[..., Any]) -> list[Any]:
        return tasks(functools.partial(work, function, self._read), zip(self._partitions))

    def fold(self, summarise: Callable[[Iterator[Any]], S], merge: Callable[[S, S], S]) -> S:
        level = self._each(_summary, summarise)
        while len(level) > FAN_IN:
            level = tasks(
                functools.partial(_merged, merge), (level[k : k + FAN_IN] for k in range(0, len(level), FAN_IN))
            )
        with translated("Dask"), self._progress.remote_pass():
            summaries: tuple[S, ...] = dask.compute(*level, **self._where)
        return merged(merge, summaries)

    def cache(self, convert: Callable[[Any], Any]) -> Dataset:
        with translated("Dask"):
            kept = dask.persist(*self._each(_converted, convert), **self._where)
        return _Persisted(list(kept), iter, self._where.get("scheduler"), self._progress)

    def each(self, convert: Callable[[Any], Any]) -> Iterator[Any]:
        converted = self._each(_converted, convert)
        for k in range(0, len(converted), FAN_IN):
            with translated("Dask"):
                results = dask.compute(*converted[k : k + FAN_IN], **self._where)
            yield from itertools.chain.from_iterable(results)


class _Persisted(DaskDataset):
    def close(self) -> None:
        # A traceback would otherwise keep these alive.
        for partition in self._partitions:
            for value in dict(partition.dask).values():
                getattr(value, "release", bool)()
        self._partitions = []


def _row_blocks(name: str, given: Any, X: Any) -> list[Any]:
    """Of a per-row argument, split as X is."""
    array = import_extra("dask.array", "dask")
    values = given.to_dask_array() if hasattr(given, "to_dask_array") else given
    if not isinstance(values, array.Array):
        values = array.from_array(np.asarray(values), chunks=-1, name=False)
    if values.ndim == 0 or abs(values.shape[0] - X.shape[0]) > 0:
        raise DataError(
            f"{name} must have one value for each of X's {X.shape[0]:,} rows, but its shape is {values.shape}."
        )
    if not math.isnan(values.shape[0] + X.shape[0]):
        values = values.rechunk({0: X.chunks[0]})
    elif values.numblocks[0] != X.numblocks[0]:
        raise DataError(f"X and {name} have different partitions of unknown size. Call compute_chunk_sizes() on them.")
    return list(values.rechunk(dict.fromkeys(range(1, values.ndim), -1)).to_delayed().ravel())


def as_array(X: Any) -> Any:
    """Two-dimensional, with whole rows in each block."""
    X = X.to_dask_array() if hasattr(X, "to_dask_array") else X
    if getattr(X, "ndim", None) != 2:
        raise DataError("X must be a Dask array or DataFrame with two dimensions, rows by columns.")
    return X.rechunk({1: -1})


def _one_piece(make: Callable[[Mapping[str, Any], int], Piece], partition: tuple[dict[str, Any], int]) -> list[Piece]:
    return [make(*partition)]


def array_pieces(arguments: Mapping[str, Any], make: Callable[[Mapping[str, Any], int], Piece]) -> Dataset:
    X = as_array(arguments["X"])
    blocks = {name: _row_blocks(name, given, X) for name, given in {**arguments, "X": X}.items()}
    for name, given in arguments.items():  # frames keep their indexes, which each piece compares
        if hasattr(given, "to_dask_array") and math.isnan(X.shape[0]):
            blocks[name] = given.to_delayed()
    starts = np.nan_to_num(np.cumsum([0, *X.chunks[0]])).astype(int).tolist()
    partitions = [({name: each[k] for name, each in blocks.items()}, starts[k]) for k in range(X.numblocks[0])]
    return DaskDataset(partitions, functools.partial(_one_piece, make), None, Progress()).cache(copy.copy)


def _predict_block(predict: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    return predict(**arguments)


def predict_array(predict: Callable[..., Any], data: Any, per_row: Mapping[str, Any]) -> Any:
    array, X = import_extra("dask.array", "dask"), as_array(data)
    given = {name: values for name, values in {"data": X, **per_row}.items() if values is not None}
    blocks = {
        name: [values] * X.numblocks[0] if np.isscalar(values) else _row_blocks(name, values, X)
        for name, values in given.items()
    }
    parts = tasks(
        functools.partial(_predict_block, predict),
        ([dict(zip(blocks, each, strict=True))] for each in zip(*blocks.values(), strict=True)),
    )
    return array.concatenate(
        [array.from_delayed(part, (rows,), np.float64) for part, rows in zip(parts, X.chunks[0], strict=True)]
    )
