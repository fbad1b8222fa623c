"""Keeps objects for repeated reading: in memory up to a limit, and the rest in a temporary file."""

import contextlib
import mmap
import pickle
import tempfile
import threading
from collections.abc import Iterator
from typing import IO, Generic, TypeVar

import numpy as np

from .. import _native
from .._errors import DataError

T = TypeVar("T")
_ALIGNMENT = 64
_SLOW_TO_FREE = 2 << 30  # bytes of file; the caller need not wait the seconds that freeing more can take


def no_room(error: OSError) -> DataError:
    """The error to raise when a temporary file cannot be written."""
    return DataError(
        f"Cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror or error}. "
        "Free some space there, point TMPDIR at a larger disk, or raise memory_limit."
    )


class Store(Generic[T]):
    """A sequence of items that spills to a temporary file beyond a memory limit.

    Items are copied in, so a producer may reuse its buffers, and a slice does not keep its parent alive.
    """

    def __init__(self, memory_limit: int, threads: int = 1) -> None:
        self._limit = self._room = memory_limit
        self._threads = threads
        self.held: list[T] = []
        self._file: IO[bytes] | None = None
        self._spilled: list[tuple[int, list[int]]] = []  # where each item starts, and the sizes of its parts
        self._end = 0

    @property
    def has_spilled(self) -> bool:
        return bool(self._spilled)

    def add(self, item: T) -> None:
        buffers: list[pickle.PickleBuffer] = []
        head = pickle.dumps(item, protocol=5, buffer_callback=buffers.append)
        parts = [memoryview(head), *(buffer.raw() for buffer in buffers)]
        footprint = sum(map(len, parts)) + 4 * len(head)  # what is not in an array swells as Python objects
        if footprint <= self._room and not self._spilled:
            self._room -= footprint
            arena = np.empty(_padded_size(parts[1:]), dtype=np.uint8)
            copies = _split(arena.data, [len(part) for part in parts[1:]])
            _native.copy_buffers(parts[1:], copies, self._threads)
            self.held.append(pickle.loads(head, buffers=copies))
        else:
            self._spill(parts)

    def _spill(self, parts: list[memoryview]) -> None:
        try:
            # The file never has a name, so the system removes it however the process ends.
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="fastlogit-")  # noqa: SIM115
            start = _rounded_up(self._end, mmap.ALLOCATIONGRANULARITY)
            _native.reserve_in_file(self._file.fileno(), start, _padded_size(parts))
            self._file.seek(start)
            for part in parts:
                self._file.write(part)
                self._file.write(bytes(-len(part) % _ALIGNMENT))
            self._file.flush()
        except OSError as error:
            raise no_room(error) from error
        self._spilled.append((start, [len(part) for part in parts]))
        self._end = start + _padded_size(parts)

    def evict(self) -> None:
        """Move what is held in memory to the file, unless it is a small part of the limit."""
        if self._room >= 0.9 * self._limit:
            return
        later = self._spilled
        self._spilled = []
        self._room = 0
        while self.held:
            self.add(self.held.pop(0))
        self._spilled += later

    def __iter__(self) -> Iterator[T]:
        yield from self.held
        for start, sizes in self._spilled:
            assert self._file is not None
            length = sum(_rounded_up(size, _ALIGNMENT) for size in sizes)
            # The mapping goes when the item does, so only one is resident at a time.
            mapped = mmap.mmap(self._file.fileno(), length, offset=start, access=mmap.ACCESS_READ)
            head, *buffers = _split(memoryview(mapped), sizes)
            yield pickle.loads(head, buffers=buffers)

    def close(self) -> None:
        self.held = []
        if self._end > _SLOW_TO_FREE:
            threading.Thread(target=self._close_file, name="fastlogit-cleanup").start()
        else:
            self._close_file()

    def _close_file(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):  # on a full disk, closing tries the failed write again
                self._file.close()


def _rounded_up(size: int, multiple: int) -> int:
    return (size + multiple - 1) // multiple * multiple


def _padded_size(parts: list[memoryview]) -> int:
    return sum(_rounded_up(len(part), _ALIGNMENT) for part in parts)


def _split(memory: memoryview, sizes: list[int]) -> list[memoryview]:
    """Views of the parts of these sizes, which lie in order in the memory, each padded to the alignment."""
    parts = []
    at = 0
    for size in sizes:
        parts.append(memory[at : at + size])
        at += _rounded_up(size, _ALIGNMENT)
    return parts
