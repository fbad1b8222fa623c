"""RevoScaleR's .xdf files, read block by block. docs/xdf.md describes the layout.

No specification is public, so every length is checked against the file, and whatever is not recognised is refused.
"""

import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyarrow as pa

from ..._errors import DataError
from ..chunk import ArrowChunk
from ..columns.arrow_metadata import WRITTEN_BY_R
from ..columns.column import Array
from .reader import Group, Reader, in_groups

MAGIC = b"\xf4\xd3\xd2\xd1"
_ARRAY_MAGIC = b"\xf4\xf3\xf2\xf1"
_NUMBERS = {0: "<i4", 1: "<u4", 2: "<i8", 3: "<f4", 4: "<f8", 21: "<u8"}
_FACTOR = 1
_STRING = 5
_LIST = 6
_TRAILER = 60
_OLD_HEADER = 40
_DEEPEST = 16
_MOST_INFLATION = 1032  # zlib's greatest ratio
_EXPORT = "Export it as CSV with RevoScaleR's rxDataStep"


class _Array(NamedTuple):
    """An array in the file's index, which holds numbers, strings or further named arrays."""

    type: int
    values: Any  # numbers, strings or items
    attributes: "dict[str, _Array | None]"


class _Cursor:
    """Reads values from bytes in order, and refuses the file if they are not as expected."""

    def __init__(self, data: bytes, path: str) -> None:
        self._data = data
        self._path = path
        self.at = 0

    def fail(self, problem: str) -> NoReturn:
        raise DataError(
            f"{self._path} is damaged or cut short, or is a kind of .xdf that is not known: {problem}. "
            f"If RevoScaleR can read it: {_EXPORT}."
        )

    def check(self, condition: Any, problem: str) -> None:
        if not condition:
            self.fail(problem)

    def take(self, size: int) -> bytes:
        self.check(0 <= size <= len(self._data) - self.at, "a length runs past the end")
        self.at += size
        return self._data[self.at - size : self.at]

    def unpack(self, form: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{form}", self.take(struct.calcsize(f"<{form}")))

    def string(self) -> str:
        mark, size = self.unpack("II")
        self.check(mark == 1, "a string is missing or unmarked")
        text = self.take(size)
        try:
            return text.decode()
        except UnicodeDecodeError:
            return text.decode("cp1252", errors="backslashreplace")

    def item(self, depth: int = 0) -> tuple[str, _Array | None]:
        self.check(self.unpack("If") == (1, 1.0), "an item is not marked as one")
        name = self.string()
        self.string()
        return name, self.array(name, depth)

    def array(self, name: str, depth: int) -> _Array | None:
        (present,) = self.unpack("I")
        if present == 0:
            return None
        magic, version, kind, n, m = self.unpack("4sfI8xqq16x")
        self.check(
            (present, magic, version) == (1, _ARRAY_MAGIC, 2.0) and depth < _DEEPEST, "an array is not marked as one"
        )
        self.check(n >= 0 and m >= 0 and n * m <= len(self._data), "an array is larger than the index")
        listed = self.array(name, depth + 1)
        attributes = dict(listed.values) if listed and listed.type == _LIST else {}
        if kind in _NUMBERS:
            dtype = np.dtype(_NUMBERS[kind])
            self.take(8 + 2 * dtype.itemsize)
            return _Array(kind, np.frombuffer(self.take(n * m * dtype.itemsize), dtype), attributes)
        if kind == _STRING:
            return _Array(kind, [self.string() for _ in range(n * m)], attributes)
        if kind != _LIST:
            raise DataError(
                f"In {self._path}, {name!r} has the type number {kind}, which is not known; "
                f"logical, 16-bit and date columns are not. {_EXPORT}."
            )
        self.take(16)
        return _Array(kind, [self.item(depth + 1) for _ in range(n * m)], attributes)


class XdfFile(Reader):
    """An .xdf file, which has a zlib stream for each block and column, and an index of them at its end."""

    endings = ("xdf",)
    marks = (MAGIC,)

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        index, start, columns, rows = self._read_container()
        (version,) = index.unpack("f")
        index.check(round(version, 3) in (3.0, 3.1), f"its index has the version {version:.3g}")
        index.take(16 if round(version, 3) == 3.1 else 24)
        arrays = [index.item()[1] for _ in range(6)]
        block_rows, offsets, sizes = (self._counts(index, array) for array in arrays[:3])
        listed = arrays[5]
        if listed is None or listed.type != _LIST or len(listed.values) != columns:
            index.fail("its list of columns is not as long as its header says")
        self.block_rows = block_rows.tolist()
        index.check(sum(self.block_rows) == rows, "its blocks do not add up to its rows")
        count = len(block_rows) * columns
        index.check(len(offsets) == len(sizes) == count, "it does not list a stream for each block and column")
        index.check(((offsets <= start) & (sizes <= start - offsets)).all(), "a block lies outside its data")
        self._streams = np.stack([offsets, sizes], axis=-1).reshape(len(block_rows), columns, 2)
        self._columns: list[tuple[str, _Array | None]] = listed.values
        self.names = [name for name, _ in self._columns if name != ".rxRowNames"]

    def _read_container(self) -> tuple[_Cursor, int, int, int]:
        """Returns a cursor on the index, where the index starts, and the numbers of columns and rows."""
        with open(self.path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            head = file.read(_OLD_HEADER)
            if head.startswith(b"\x1f\x8b"):
                raise DataError(
                    f"{self.path} is not an .xdf file but a gzipped R workspace. "
                    "Open it in R with load(), and write it as CSV or Parquet."
                )
            file.seek(max(size - _TRAILER, 0))
            tail = file.read()
            ends = _Cursor(head, self.path)
            ends.check(head.startswith(MAGIC), "it does not begin as one")
            if tail.endswith(2 * MAGIC):
                _, start, columns, rows, length = _Cursor(tail, self.path).unpack("f8xqqq8xq")
                ends.check(length == _TRAILER, "its trailer has another length")
            else:
                version, start, columns, rows = ends.unpack("4xfqqq")
                ends.check(round(version, 3) == 3.1, "its trailer is missing")
            ends.check(_OLD_HEADER <= start < size and columns > 0 and rows >= 0, "its index lies outside it")
            file.seek(start)
            version_bytes = file.read(4)  # seen before what may be gigabytes is taken for the index
            ends.check(
                version_bytes in (struct.pack("<f", 3.0), struct.pack("<f", 3.1)), "its index has an unknown version"
            )
            return _Cursor(version_bytes + file.read(), self.path), start, columns, rows

    @staticmethod
    def _counts(index: _Cursor, array: _Array | None) -> Array:
        if array is None or array.type not in _NUMBERS or array.values.dtype.kind == "f":
            index.fail("its table of blocks does not hold whole numbers")
        counts: Array = array.values.astype(np.int64)
        index.check((counts >= 0).all(), "its table of blocks has a negative number")
        return counts

    def _decode(self, stream: bytes, rows: int, name: str, column: _Array | None) -> pa.Array:
        """Inflates and converts one block of one column."""
        problem = _Cursor(b"", self.path)
        if column is None or column.type == _LIST:
            problem.fail(f"the column {name!r} has no type")
        width = 8 if column.type == _STRING else np.dtype(_NUMBERS[column.type]).itemsize
        problem.check(rows * width <= _MOST_INFLATION * len(stream), f"a block of {name!r} is too short for its rows")
        inflater = zlib.decompressobj()
        try:
            data = inflater.decompress(stream, 0 if column.type == _STRING else rows * width + 1)
        except zlib.error as error:
            problem.fail(f"a block of {name!r} does not inflate ({error})")
        problem.check(
            inflater.eof and (column.type == _STRING or len(data) == rows * width),
            f"a block of {name!r} has the wrong length",
        )
        if column.type == _STRING:
            cursor = _Cursor(data, self.path)
            strings = [cursor.string() for _ in range(rows)]
            problem.check(cursor.at == len(data), f"a block of {name!r} has the wrong length")
            return pa.array(strings, pa.large_string())
        values = np.frombuffer(data, _NUMBERS[column.type])
        labels = column.attributes.get("Labels")
        if labels is None:
            return pa.array(values, mask=values == -(2**31) if column.type == 0 else None)
        missing = values == 0xFFFFFFFF
        problem.check(
            column.type == _FACTOR and labels.type == _STRING and (missing | (values < len(labels.values))).all(),
            f"the factor {name!r} has a code without a label",
        )
        return pa.DictionaryArray.from_arrays(
            pa.array(values.view(np.int32), mask=missing), pa.array(labels.values, pa.string())
        )

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        places = [[name for name, _ in self._columns].index(name) for name in names]

        def read_column(block: int, place: int) -> pa.Array:
            offset, size = self._streams[block, place].tolist()
            file.seek(offset)
            return self._decode(file.read(size), self.block_rows[block], *self._columns[place])

        if blocks is None:
            blocks = range(len(self.block_rows))
        filled = [block for block in blocks if self.block_rows[block]]
        with open(self.path, "rb") as file:
            for group in in_groups(filled, blocks_per_read or 1):
                columns = [pa.chunked_array([read_column(block, place) for block in group]) for place in places]
                yield ArrowChunk(pa.table(columns, names=list(names), metadata=WRITTEN_BY_R))
