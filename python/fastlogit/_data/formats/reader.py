"""What every file format provides."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, TypeVar

from ..chunk import ArrowChunk

T = TypeVar("T")


class Reader(ABC):
    """One file. It is pickled for a cluster's tasks, so it keeps nothing open between calls."""

    endings: ClassVar[tuple[str, ...]] = ()
    marks: ClassVar[tuple[bytes, ...]] = ()  # with which such a file begins
    names: list[str]
    index_names: frozenset[str] = frozenset()  # columns that were a pandas index
    block_rows: Sequence[int] = ()  # the rows in each block, if blocks can be read apart

    def __init__(self, path: str) -> None:
        self.path = path

    @abstractmethod
    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        """These columns, in this order. `blocks` is a part of `block_rows`, or None for all.

        `blocks_per_read` is the user's choice of how many of the format's own blocks make a chunk.
        """


def in_groups(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    return iter(lambda: list(itertools.islice(remaining, size)), [])
