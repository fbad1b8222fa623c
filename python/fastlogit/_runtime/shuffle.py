"""Sorts pieces into buckets through temporary files, so that one bucket at a time is in memory."""

import contextlib
import math
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TypeAlias, TypeVar

from .store import no_room

T = TypeVar("T")
# Cuts an item into pieces, each with its hash modulo the number given.
Split: TypeAlias = Callable[[T, int], Iterable[tuple[int, T]]]

_MOST_FILES = 64  # that one round writes to. For more buckets, each file is split again


def _read(file: IO[bytes]) -> Iterator[T]:
    """Reads back the pickles that were written to a file, and closes it."""
    end = file.tell()
    file.seek(0)
    while file.tell() < end:
        yield pickle.load(file)
    file.close()


def bucketed(items: Iterable[T], split: Split[T], buckets: int, so_far: int = 1) -> Iterator[list[T]]:
    """Yields the pieces of each bucket in turn, by recursive hash partitioning.

    `so_far` is the number of buckets that the earlier rounds have made.
    """
    if so_far >= buckets:
        yield list(items)
        return
    count = so_far * min(math.ceil(buckets / so_far), _MOST_FILES)
    files: dict[int, IO[bytes]] = {}
    try:
        for item in items:
            for bucket, piece in split(item, count):
                try:
                    if bucket not in files:
                        files[bucket] = tempfile.TemporaryFile(prefix="fastlogit-")  # noqa: SIM115
                    pickle.dump(piece, files[bucket], protocol=5)
                    files[bucket].flush()
                except OSError as error:
                    raise no_room(error) from error
        for bucket in sorted(files):
            yield from bucketed(_read(files[bucket]), split, buckets, count)
    finally:
        for file in files.values():
            with contextlib.suppress(OSError):  # on a full disk, closing tries the failed write again
                file.close()
