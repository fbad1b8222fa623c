"""What every file format provides."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, TypeVar

from ..chunk import ArrowChunk
from ..data import Expected
from .csv_options import Csv
from .text.column_reader import ColumnReader

T = TypeVar("T")


class Group:
    """The files of one source that share their options. They must agree on what each column holds."""

    def __init__(self, options: Csv | None = None) -> None:
        self.options = options
        self.expected = Expected()
        self.files: list[Reader] = []
        self.readers: dict[str, ColumnReader] = {}  # by name, for the columns whose cells are text
        self.levels: dict[str, list[str] | None] = {}  # of columns with value labels; None if they stay numbers

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"files": []}  # a worker's task needs only its own file


class Reader(ABC):
    """One file. It is pickled for an engine's workers, so it keeps nothing open between calls."""

    endings: ClassVar[tuple[str, ...]] = ()
    marks: ClassVar[tuple[bytes, ...]] = ()  # the bytes with which such a file may begin
    names: list[str]
    index_names: frozenset[str] = frozenset()  # columns that were a pandas index
    pandas_metadata: bytes | None = None  # what pandas recorded of the frame that it wrote
    omits_empty_columns = False  # whether a column that the file lacks is one with no values
    block_rows: Sequence[int] = ()  # the rows in each block, if blocks can be read apart

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        """Whether the file, which begins with these bytes, is of this format."""
        return head.startswith(cls.marks) or ending_of(path) in cls.endings

    def __init__(self, path: str, group: Group) -> None:
        self.path = path
        self._group = group
        group.files.append(self)

    @property
    def source(self) -> str:
        """Where the rows are, for messages."""
        return self.path

    @abstractmethod
    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        """These columns, in this order. `blocks` is a part of `block_rows`, or None for all.

        `blocks_per_read` is the user's choice of how many of the format's own blocks make a chunk.
        """


def ending_of(path: str) -> str:
    return path.lower().rpartition(".")[2]


def in_groups(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """Yields lists of `size` items. The last may be shorter."""
    remaining = iter(items)
    while group := list(itertools.islice(remaining, size)):
        yield group
