"""The user's `data`, opened: here, or on a cluster. Fitting and prediction reach rows only through this."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeAlias

from .._columns.column import Floats
from .._engine.dataset import Dataset, Resident, Stream
from .._engine.progress import Progress
from .chunk import Chunk
from .source import Expected, Source

Score: TypeAlias = Callable[[Chunk], dict[str, Floats]]


class Data(ABC):
    names: list[str]

    @abstractmethod
    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> Dataset:
        """To be folded or cached once."""

    @abstractmethod
    def peek(self, columns: list[str]) -> Chunk | None: ...

    @abstractmethod
    def each(self, columns: list[str], convert: Callable[[Chunk], Any]) -> Iterator[Any]:
        """The converted chunks, in order, in this process."""

    def lazy_frame(self, columns: list[str], keep: list[str], score: Score, outputs: list[str]) -> Any:
        """The kept columns and the scores as a cluster's own frame, or None if the data are not on one."""
        return None

    def index_names(self) -> frozenset[str]:
        """The columns that were a pandas index."""
        return frozenset()

    def expect(self, expected: Expected) -> None:  # noqa: B027
        """Called before any reading."""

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
    def __init__(self, source: Source) -> None:
        self.source = source
        self._readers: list[Iterator[Chunk]] = []
        try:
            self.names = source.names
        except BaseException:
            source.close()
            raise

    def read(self, columns: list[str]) -> Iterator[Chunk]:
        reader = self.source.chunks(columns)
        self._readers.append(reader)
        for chunk in reader:
            chunk.all_names = self.names
            yield chunk

    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> Dataset:
        if self.source.is_resident:
            return Resident(list(self.read(columns)), threads, progress)
        return Stream(functools.partial(self.read, columns), threads, progress, memory_limit)

    def peek(self, columns: list[str]) -> Chunk | None:
        return self.source.peek(columns)

    def each(self, columns: list[str], convert: Callable[[Chunk], Any]) -> Iterator[Any]:
        return map(convert, self.read(columns))

    def index_names(self) -> frozenset[str]:
        return self.source.index_names()

    def expect(self, expected: Expected) -> None:
        self.source.expect(expected)

    def paths(self) -> list[str] | None:
        return self.source.paths()

    def threads(self, wanted: int) -> int:
        return wanted

    def close(self) -> None:
        for reader in self._readers:
            getattr(reader, "close", bool)()
        self.source.close()
