"""Keeps objects for repeated reading: in memory up to a limit, and the rest in a temporary file."""

import contextlib
import mmap
import pickle
import tempfile
import threading
from collections.abc import Iterator
from typing import IO, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._errors import DataError

T = TypeVar("T")
_ALIGNMENT = 64
# Bytes of an item. A smaller one is written before a thread could start, and copies of a larger take too much memory.
_LEAST_STAGED, _MOST_STAGED = 1 << 20, 16 << 20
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
        self._writer: threading.Thread | None = None
        self._failure: OSError | None = None
        self._staging = [np.empty(0, np.uint8), np.empty(0, np.uint8)]  # one is filled while the other is written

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
            copies = self._copy(parts[1:], np.empty(_padded_size(parts[1:]), dtype=np.uint8))
            self.held.append(pickle.loads(head, buffers=copies))
        else:
            self._spill(parts)

    def _copy(self, parts: list[memoryview], arena: NDArray[np.uint8]) -> list[memoryview]:
        copies = _split(arena.data, [len(part) for part in parts])
        _native.copy_buffers(parts, copies, self._threads)
        return copies

    def _spill(self, parts: list[memoryview]) -> None:
        """With threads to spare, a copy is written while the caller makes the next item."""
        start, size = self._end, _padded_size(parts)
        self._spilled.append((start, [len(part) for part in parts]))
        self._end = _rounded_up(start + size, mmap.ALLOCATIONGRANULARITY)
        if self._threads == 1 or not _LEAST_STAGED <= size <= _MOST_STAGED:
            self._finish_writing()
            self._write(start, parts)
            self._finish_writing()
            return
        self._staging.reverse()
        if len(self._staging[0]) < size:
            self._staging[0] = np.zeros(size, np.uint8)
        self._copy(parts, self._staging[0])
        self._finish_writing()
        staged = [self._staging[0].data[:size]]
        writer = threading.Thread(target=self._write, args=(start, staged), name="fastlogit-writer")
        try:
            writer.start()
            self._writer = writer
        except RuntimeError:  # No more threads are to be had.
            self._write(start, staged)

    def _write(self, start: int, parts: list[memoryview]) -> None:
        try:
            # The file never has a name, so the system removes it however the process ends.
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="fastlogit-")  # noqa: SIM115
            self._file.seek(start)
            for part in parts:
                self._file.write(part)
                self._file.write(bytes(-len(part) % _ALIGNMENT))
            self._file.flush()
        except OSError as error:
            self._failure = error

    def _finish_writing(self) -> None:
        if self._writer is not None:
            self._writer.join()
        if self._failure is not None:
            raise no_room(self._failure) from self._failure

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
        self._finish_writing()
        self._staging = [np.empty(0, np.uint8)] * 2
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
        with contextlib.suppress(DataError):  # the items are no longer wanted
            self._finish_writing()
        self._staging = []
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
