"""The interface to the user's opened `data`, through which fitting and prediction reach all rows."""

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
    """The number of rows to read at once, when each has this many columns."""
    return max(min(CHUNK_VALUES // max(columns, 1), 1 << 18), 256)


class Expected(NamedTuple):
    """What the model expects of the columns, which guides how a file's cells are typed."""

    text: frozenset[str] = frozenset()  # columns that were text in the fit
    copied: frozenset[str] = frozenset()  # columns that are only copied to the output
    binary: str | None = None  # the response's name; beside yes and no, a word such as "none" is missing there
    every_row: bool = False  # whether a row of empty cells is kept
    numbers: frozenset[str] = frozenset()  # columns that must be numbers, whatever labels they have
    stored_times: frozenset[str] | None = frozenset()  # times to be read as stored numbers; see the model's Recipe


class Data(ABC):
    """A source of chunks, which is read in this process or by an engine's workers."""

    @property
    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> Dataset[Chunk]:
        """The chunks of these columns, as a dataset that may be folded or cached only once."""

    @abstractmethod
    def peek(self, columns: list[str]) -> Chunk | None:
        """The first chunk, without using it up."""

    @abstractmethod
    def each(self, columns: list[str], convert: Callable[[Chunk], T]) -> Iterator[T]:
        """The converted chunks, in order, in this process."""

    def lazy_frame(self, columns: list[str], keep: list[str], score: Score, outputs: list[str]) -> UserData:
        """The kept columns and the scores as a Spark or Dask frame, or None for local data."""
        return None

    def index_names(self) -> frozenset[str]:
        """The columns that were a pandas index. They can be named, but '.' leaves them out."""
        return frozenset()

    def expect(self, expected: Expected) -> None:  # noqa: B027
        """Takes note of what the model expects of the columns. It is called before any reading."""

    def will_read_twice(self, columns: list[str]) -> None:  # noqa: B027
        """Keeps a copy of data that can be read only once. It is called after `expect`."""

    def paths(self) -> list[str] | None:
        """The files that are read, or None if that is not known."""
        return None

    def threads(self, wanted: int) -> int:
        """The number of threads that the work on one chunk may use."""
        return 1

    def close(self) -> None:  # noqa: B027
        """Release cursors and readers."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class LocalData(Data):
    """Data that this process reads. A subclass implements `names` and `_read`."""

    is_resident = False  # whether its chunks view data that are already in memory
    _readers: tuple[Iterator[Chunk], ...] = ()
    _kept: Store[Chunk] | None = None

    @abstractmethod
    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        """Chunks with at least these columns."""

    def read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        names = self.names
        reader = self._read(columns) if self._kept is None else iter(self._kept)
        self._readers += (reader,)
        for chunk in reader:
            chunk.all_names = names
            yield chunk

    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> Dataset[Chunk]:
        if self.is_resident:
            return Resident(list(self.read(columns)), threads, progress)
        chunks = Stream(functools.partial(self.read, columns), threads, progress, memory_limit)
        chunks.expected_rows = self.expected_rows()
        return chunks

    def expected_rows(self) -> int:
        """The number of rows that are known of before any is read."""
        return 0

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
            if hasattr(reader, "close"):
                reader.close()
        if self._kept is not None:
            self._kept.close()


def numbered(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Passes the chunks through, setting the `first_row` of each."""
    rows = 0
    for chunk in chunks:
        chunk.first_row = rows
        rows += chunk.rows
        yield chunk
