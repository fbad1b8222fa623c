"""The user's `data`, opened: here, or on a cluster. Fitting and prediction reach rows only through this."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

from .._runtime.dataset import Dataset, Resident, Stream
from .._runtime.progress import Progress
from .._runtime.store import Store
from .chunk import Chunk
from .columns.column import Floats

UserData: TypeAlias = Any  # whatever `logit` takes as data, from libraries that need not be installed
Score: TypeAlias = Callable[[Chunk], dict[str, Floats]]
T = TypeVar("T")

CHUNK_VALUES = 1 << 20  # in one chunk of a file or query: 8 MB of doubles
_KEPT_BYTES = 64 << 20


def chunk_rows(columns: int) -> int:
    return max(min(CHUNK_VALUES // max(columns, 1), 1 << 18), 256)


class Expected(NamedTuple):
    """What the model knows, and a file may not show."""

    text: frozenset[str] = frozenset()  # columns that were text in the fit
    copied: frozenset[str] = frozenset()  # columns that are only passed on
    binary: str | None = None  # the response, in which no third word can be a level
    every_row: bool = False  # a row of empty cells is a row
    numbers: frozenset[str] = frozenset()  # columns that must be numbers, whatever labels they have
    stored_times: frozenset[str] | None = frozenset()  # as in the model's Recipe


class Data(ABC):
    @property
    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> Dataset[Chunk]:
        """To be folded or cached once."""

    @abstractmethod
    def peek(self, columns: list[str]) -> Chunk | None:
        """The first chunk, without using it up."""

    @abstractmethod
    def each(self, columns: list[str], convert: Callable[[Chunk], T]) -> Iterator[T]:
        """The converted chunks, in order, in this process."""

    def lazy_frame(self, columns: list[str], keep: list[str], score: Score, outputs: list[str]) -> UserData:
        """The kept columns and the scores as a cluster's own frame, or None if the data are not on one."""
        return None

    def index_names(self) -> frozenset[str]:
        """The columns that were a pandas index. They can be named, but '.' leaves them out."""
        return frozenset()

    def expect(self, expected: Expected) -> None:  # noqa: B027
        """Called before any reading."""

    def will_read_twice(self, columns: list[str]) -> None:  # noqa: B027
        """Called after `expect`, so that data which can be read only once are kept."""

    def paths(self) -> list[str] | None:
        """The files that are read, or None if that is not known."""
        return None

    def threads(self, wanted: int) -> int:
        """How many the work on one chunk may use."""
        return 1

    def close(self) -> None:  # noqa: B027
        """Release cursors and readers."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class LocalData(Data):
    """Data that this process reads. A kind of them gives its `names` and `_read`."""

    is_resident = False  # its chunks view data that are in memory anyway
    _readers: tuple[Iterator[Chunk], ...] = ()
    _kept: Store[Chunk] | None = None

    @abstractmethod
    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        """Chunks with at least these columns."""

    def read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        names, reader = self.names, self._read(columns) if self._kept is None else iter(self._kept)
        self._readers += (reader,)
        for chunk in reader:
            chunk.all_names = names
            yield chunk

    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> Dataset[Chunk]:
        if self.is_resident:
            return Resident(list(self.read(columns)), threads, progress)
        return Stream(functools.partial(self.read, columns), threads, progress, memory_limit)

    def peek(self, columns: Sequence[str]) -> Chunk | None:
        return next(self._read(columns), None)

    def each(self, columns: list[str], convert: Callable[[Chunk], T]) -> Iterator[T]:
        return map(convert, self.read(columns))

    def will_read_twice(self, columns: list[str]) -> None:
        if self.paths() is None:
            kept: Store[Chunk] = Store(_KEPT_BYTES)
            for chunk in self.read(columns):
                kept.add(chunk)
            self._kept = kept

    def paths(self) -> list[str] | None:
        return [] if self.is_resident else None

    def threads(self, wanted: int) -> int:
        return wanted

    def close(self) -> None:
        for reader in self._readers:
            getattr(reader, "close", bool)()
        if self._kept is not None:
            self._kept.close()


def numbered(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    rows = 0
    for chunk in chunks:
        chunk.first_row = rows
        rows += chunk.rows
        yield chunk
