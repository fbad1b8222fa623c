"""Datasets on Dask: a task for each partition, and a tree of tasks that merges what they find."""

import copy
import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias, TypeVar

from ..._errors import import_extra
from ..._runtime.dataset import Dataset
from ..._runtime.progress import HasRows, Progress
from ..._runtime.shuffle import Split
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
    """Makes a Dask task that calls the function, for each set of arguments."""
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
    """A dataset whose partitions are Dask tasks. `read` makes the items of one partition."""

    may_recompute = True

    def __init__(self, partitions: list[Task], read: _Reader[T], client: object, progress: Progress) -> None:
        self._partitions = partitions
        self._read = read
        self._progress = progress
        self._client = client
        self._scheduler_option = {} if client is None else {"scheduler": client}

    def _each(self, work: Callable[..., object], function: Callable[..., object]) -> list[Task]:
        """Makes a task for each partition, which calls `work(function, read, partition)`."""
        return tasks(functools.partial(work, function, self._read), zip(self._partitions))

    def fold(self, summarise: Callable[[Iterator[T]], S], merge: Callable[[S, S], S]) -> S:
        level = self._each(_summary, summarise)
        while len(level) > FAN_IN:
            groups = (level[k : k + FAN_IN] for k in range(0, len(level), FAN_IN))
            level = tasks(functools.partial(_merged, merge), groups)
        with translated("Dask"), self._progress.remote_pass():
            summaries: tuple[S, ...] = dask.compute(*level, **self._scheduler_option)
        return merged(merge, summaries)

    def cache(self, convert: Callable[[T], U]) -> Dataset[U]:
        with translated("Dask"):
            kept = dask.persist(*self._each(_converted, convert), **self._scheduler_option)
        return _Persisted(list(kept), iter, self._client, self._progress)

    def viewed(self, convert: Callable[[T], U]) -> Dataset[U]:
        read = functools.partial(_converted, convert, self._read)
        return DaskDataset(self._partitions, read, self._client, self._progress)

    def shuffle(self, split: Split[T], join: Callable[[list[T]], U], buckets: int) -> Dataset[U]:
        pieces = self._each(functools.partial(_pieces, max(buckets, len(self._partitions))), split)
        bag = import_extra("dask.bag", "dask").from_delayed(pieces).groupby(operator.itemgetter(0), shuffle="tasks")
        read = functools.partial(_joined, join)
        return DaskDataset(bag.to_delayed(), read, self._client, self._progress).cache(copy.copy)

    def each(self, convert: Callable[[T], S]) -> Iterator[S]:
        converted = self._each(_converted, convert)
        for k in range(0, len(converted), FAN_IN):
            with translated("Dask"):
                results = dask.compute(*converted[k : k + FAN_IN], **self._scheduler_option)
            yield from itertools.chain.from_iterable(results)


class _Persisted(DaskDataset[T]):
    """A dataset whose partitions are kept in the workers' memory until it is closed."""

    def close(self) -> None:
        # The futures are released by hand, because a traceback could keep them alive.
        for partition in self._partitions:
            for value in dict(partition.dask).values():
                if hasattr(value, "release"):
                    value.release()
        self._partitions = []
