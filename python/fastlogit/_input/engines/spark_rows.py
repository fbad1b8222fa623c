"""Stores Python objects as pickles in the rows of a Spark frame.

An object is either whole, in a row that has the number of a partition, or cut into slices, in rows that have none.
"""

import io
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

PICKLES = "partition long, item binary"

# The JVM copies each cell several times and sends 10,000 at once. Small cells keep those copies in the processor's
# cache, and let Python start on one batch while the next is made.
_SLICE_BYTES = 1024


def pickled(partition: int, item: object) -> pa.RecordBatch:
    """One row that holds the whole item."""
    return pa.record_batch({"partition": [partition], "item": pa.array([pickle.dumps(item, protocol=5)], pa.binary())})


def unpickled(rows: pa.RecordBatch | pa.Table) -> Iterator[Any]:
    return (pickle.loads(item.as_buffer()) for item in rows.column("item"))


def sliced(item: object) -> pa.RecordBatch:
    """Rows that hold the item's pickle in small slices."""
    data = pickle.dumps(item, protocol=5)
    offsets = np.append(np.arange(0, len(data), _SLICE_BYTES), len(data)).astype(np.int32)
    cells = pa.Array.from_buffers(pa.binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)])
    return pa.record_batch({"partition": pa.nulls(len(cells), pa.int64()), "item": cells})


class _Slices(io.RawIOBase):
    """The bytes of all the cells, end to end."""

    def __init__(self, batches: Iterator[pa.RecordBatch]) -> None:
        self._columns = (batch.column("item") for batch in batches if batch.num_rows)
        self._unread = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        if not self._unread:
            cells = next(self._columns, None)
            if cells is None:
                return 0
            _, offsets, data = cells.buffers()
            offset_type = np.int64 if cells.type == pa.large_binary() else np.int32
            ends = np.frombuffer(offsets, offset_type)[cells.offset :]
            self._unread = memoryview(data).cast("B")[ends[0] : ends[len(cells)]]
        size = min(len(target), len(self._unread))
        target[:size] = self._unread[:size]
        self._unread = self._unread[size:]
        return size


def joined(batches: Iterator[pa.RecordBatch]) -> Iterator[Any]:
    """The items that were sliced, wherever the batches now begin and end."""
    stream = io.BufferedReader(_Slices(batches))
    while stream.peek(1):
        yield pickle.load(stream)
