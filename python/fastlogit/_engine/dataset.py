"""A Dataset is a collection of items that can be summarised again and again, here or on a cluster."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, Self, TypeAlias, TypeVar

from .. import _native
from .._columns.response import Response
from .._errors import DataError
from .pieces import Piece, Survey
from .progress import Progress
from .store import Store

S = TypeVar("S")


class Dataset(ABC):
    threads = 1  # that a summary of one partition may use
    may_recompute = False  # a cached item, from a source that has changed since

    @abstractmethod
    def fold(self, summarise: Callable[[Iterator[Any]], S], merge: Callable[[S, S], S]) -> S:
        """Summarise the items of each partition, and merge the summaries."""

    @abstractmethod
    def cache(self, convert: Callable[[Any], Any]) -> "Dataset":
        """The converted items. Each is converted once, at the latest during the first fold."""

    def in_memory(self) -> list[Any] | None:
        """The items, if they are all held in this process."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release whatever is cached."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Stream(Dataset):
    """Items that are made anew for each fold."""

    def __init__(self, items: Callable[[], Iterable[Any]], threads: int, progress: Progress, memory_limit: int = 0):
        self.items, self.threads, self.progress, self.memory_limit = items, threads, progress, memory_limit

    def fold(self, summarise: Callable[[Iterator[Any]], S], merge: Callable[[S, S], S]) -> S:
        return summarise(self.progress.watch(self.items()))

    def cache(self, convert: Callable[[Any], Any]) -> Dataset:
        return _Cached(self, convert)


class Resident(Stream):
    """Items that are in memory already. What is made from them mostly views them, so it is not limited."""

    def __init__(self, items: list[Any], threads: int, progress: Progress) -> None:
        super().__init__(lambda: items, threads, progress)

    def cache(self, convert: Callable[[Any], Any]) -> Dataset:
        return Resident([convert(item) for item in self.items()], self.threads, self.progress)

    def in_memory(self) -> list[Any]:
        return list(self.items())


class _Cached(Stream):
    _store: Store

    def __init__(self, parent: Stream, convert: Callable[[Any], Any]) -> None:
        super().__init__(self._read, parent.threads, parent.progress, parent.memory_limit)
        # A cache that feeds another is read only a few times, so it leaves the memory to the other.
        if isinstance(parent, _Cached):
            parent._store.evict()
        self._store = Store(parent.memory_limit * 5 // 8)  # the rest is for the chunks on their way, and the sample
        self._unread: Iterator[Any] | None = map(convert, parent.items())

    def _read(self) -> Iterator[Any]:
        if self._unread is None:
            yield from self._store
            return
        unread, self._unread = self._unread, None
        for item in unread:
            self._store.add(item)
            yield item

    def in_memory(self) -> list[Any] | None:
        return None if self._store.has_spilled else self._store.held

    def close(self) -> None:
        self._store.close()
        self.items = list  # drops the reference to self, so that memory is freed now


def survey(pieces: Dataset, unlimited: Iterable[str], labels: dict[str, str]) -> Survey:
    return pieces.fold(
        functools.partial(_survey, tuple(unlimited), labels, not isinstance(pieces, Resident)), Survey.merge
    )


def _survey(unlimited: tuple[str, ...], labels: dict[str, str], sampled: bool, pieces: Iterator[Piece]) -> Survey:
    found = Survey(unlimited, labels, sampled)
    for piece in pieces:
        found.add(piece)
    return found


class Blocks(Protocol):
    """What presents pieces to the core."""

    @property
    def response(self) -> Response | None: ...
    def block(self, piece: Piece) -> _native.Block: ...


def core_source(pieces: Dataset, found: Survey, design: Blocks, threads: int) -> _native.Source:
    """The pieces as the core reads them: directly if they are at hand, and otherwise through a fold for each pass."""
    held = pieces.in_memory()
    if held is not None:
        return _native.Source(tuple(design.block(piece) for piece in held if _has_rows(piece)), threads)

    def run(request: _native.Pass) -> list[_native.Sums]:
        work = functools.partial(_accumulate, request, design.block, pieces.threads)
        rows, fingerprint, sums = pieces.fold(work, _add)
        if rows != found.rows or (fingerprint - found.fingerprint) % 2**64:
            what = "to other values" if rows == found.rows else f"from {found.rows:,} rows to {rows:,}"
            raise DataError(
                f"The data changed between passes, {what}. They must be the same each time that they are read or "
                "computed: fit a copy that stays the same."
            )
        return sums

    assert found.sample is not None
    return _native.Source(tuple(map(design.block, found.sample.pieces)), threads, run, found.totals(design.response))


def _has_rows(piece: Piece) -> bool:
    return piece.rows > piece.left_out.total()


_Counted: TypeAlias = tuple[int, int, list[_native.Sums]]  # with the rows and their fingerprint


def _accumulate(
    request: _native.Pass, to_block: Callable[[Piece], _native.Block], threads: int, pieces: Iterator[Piece]
) -> _Counted:
    rows = fingerprint = 0

    def blocks() -> Iterator[_native.Block]:
        nonlocal rows, fingerprint
        for piece in pieces:
            rows, fingerprint = rows + piece.rows, fingerprint + piece.fingerprint
            if _has_rows(piece):
                yield to_block(piece)

    sums = _native.accumulate(request, blocks(), threads)
    return rows, fingerprint, sums


def _add(first: _Counted, second: _Counted) -> _Counted:
    sums = list(map(operator.add, first[2], second[2])) if first[2] and second[2] else first[2] or second[2]
    return first[0] + second[0], first[1] + second[1], sums
