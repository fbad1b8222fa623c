"""Datasets: collections of chunks or model frames that can be summarised again and again."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, Self, TypeVar

from .progress import HasRows, Progress
from .shuffle import Split, bucketed
from .store import Store

T = TypeVar("T", bound=HasRows)
U = TypeVar("U", bound=HasRows)
S = TypeVar("S")  # a summary


class Dataset(ABC, Generic[T]):
    """Items in partitions, which lie in this process or on an engine's workers."""

    threads = 1  # the number that the summary of one partition may use
    may_recompute = False  # whether a lost cached item may be made again, from a source that could have changed
    expected_rows = 0  # how many there are in all, if that is known before they are read

    @abstractmethod
    def fold(self, summarise: Callable[[Iterator[T]], S], merge: Callable[[S, S], S]) -> S:
        """Summarise the items of each partition, and merge the summaries."""

    @abstractmethod
    def cache(self, convert: Callable[[T], U]) -> "Dataset[U]":
        """The converted items. Each is converted once, at the latest during the first fold."""

    @abstractmethod
    def viewed(self, convert: Callable[[T], U]) -> "Dataset[U]":
        """The converted items, which are converted again for each fold."""

    @abstractmethod
    def shuffle(self, split: Split[T], join: Callable[[list[T]], U], buckets: int) -> "Dataset[U]":
        """Regroups the items by hash into at least this many buckets, and caches each bucket, joined.

        Items that are in memory already are joined into one.
        """

    def in_memory(self) -> list[T] | None:
        """The items, if they are all held in this process."""
        return None

    def close(self) -> None:
        """Release whatever is cached."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Stream(Dataset[T]):
    """Items that are made anew for each fold."""

    def __init__(self, items: Callable[[], Iterable[T]], threads: int, progress: Progress, memory_limit: int = 0):
        self.items = items
        self.threads = threads
        self.progress = progress
        self.memory_limit = memory_limit

    def fold(self, summarise: Callable[[Iterator[T]], S], merge: Callable[[S, S], S]) -> S:
        return summarise(self.progress.watch(self.items()))

    def cache(self, convert: Callable[[T], U]) -> Dataset[U]:
        return _Cached(self, map(convert, self.items()))

    def viewed(self, convert: Callable[[T], U]) -> Dataset[U]:
        return Stream(lambda: map(convert, self.items()), self.threads, self.progress, self.memory_limit)

    def shuffle(self, split: Split[T], join: Callable[[list[T]], U], buckets: int) -> Dataset[U]:
        return _Cached(self, map(join, bucketed(self.items(), split, buckets)))


class Resident(Stream[T]):
    """Items that are in memory already. No memory limit applies, since what is made from them mostly views them."""

    def __init__(self, items: list[T], threads: int, progress: Progress) -> None:
        super().__init__(lambda: items, threads, progress)

    def cache(self, convert: Callable[[T], U]) -> Dataset[U]:
        return Resident([convert(item) for item in self.items()], self.threads, self.progress)

    def shuffle(self, split: Split[T], join: Callable[[list[T]], U], buckets: int) -> Dataset[U]:
        return Resident([join(self.in_memory())], self.threads, self.progress)

    def in_memory(self) -> list[T]:
        return list(self.items())


class _Cached(Stream[T]):
    """Items that are made during the first fold, and read from a Store in later ones."""

    _store: Store[T]

    def __init__(self, parent: Stream[U], unread: Iterator[T]) -> None:
        super().__init__(self._read, parent.threads, parent.progress, parent.memory_limit)
        # A cache that feeds another is read only a few times, so it leaves the memory to the other.
        if isinstance(parent, _Cached):
            parent._store.evict()
        # The rest of the memory is for the chunks on their way, and the sample.
        self._store = Store(parent.memory_limit * 5 // 8, parent.threads)
        self._unread: Iterator[T] | None = unread
        self.expected_rows = parent.expected_rows

    def _read(self) -> Iterator[T]:
        if self._unread is None:
            yield from self._store
            return
        unread = self._unread
        self._unread = None
        for item in unread:
            self._store.add(item)
            yield item

    def in_memory(self) -> list[T] | None:
        return None if self._store.has_spilled else self._store.held

    def close(self) -> None:
        self._store.close()
        self.items = list  # drops the reference to self, so that memory is freed now
