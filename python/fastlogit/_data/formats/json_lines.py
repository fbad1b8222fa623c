"""JSON Lines: an object for each row, on a line of its own."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import pyarrow as pa

from ..._errors import DataError
from ..chunk import ArrowChunk
from ..query import as_arrow
from .reader import Group, Reader, ending_of
from .text import first_text, utf8_blocks

_BLOCK_BYTES = 8 << 20
_BEGINNING = re.compile(rb'\s*(\{\s*"(?:[^"\\]|\\.)*"\s*:|\{\s*\}|\[\s*[\[{])')


class JsonLinesFile(Reader):
    """Each block is typed by itself, since a column that begins empty or whole may not stay so."""

    endings = ("jsonl", "ndjson")

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        with contextlib.suppress(DataError):  # an archive of several files, as a workbook is
            return ending_of(path) in cls.endings or bool(_BEGINNING.match(first_text(path)))
        return False

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        names: dict[str, None] = {}
        for block, lines in self._blocks(_BLOCK_BYTES):  # a writer may leave out a key wherever it has no value
            table = self._parse(block, lines, [])
            names |= dict.fromkeys(table.schema.names)
            if (
                not lines
                and len(table) == 1
                and all(isinstance(each, list | dict) for each in json.loads(block).values())
            ):
                self._refuse_plain_json()
        if not names:
            raise DataError(f"{path} is empty: it has no rows.")
        self.names = [*names]

    def _refuse_plain_json(self) -> NoReturn:
        raise DataError(
            f"{self.path} is plain JSON, and not JSON Lines with an object for each row. Pass pandas.read_json(path), "
            "or write it with to_json(path, orient='records', lines=True)."
        )

    def _blocks(self, size: int) -> Iterator[tuple[bytes, int]]:
        """Whole lines, with the count of those before them."""
        rest, lines = b"", 0
        for block in utf8_blocks(self.path, None, size):
            data = rest + block
            if not lines and data.lstrip().startswith(b"["):
                self._refuse_plain_json()
            end = data.rfind(b"\n") + 1 if block else len(data)
            if data[:end].strip():
                yield data[:end], lines
            rest, lines = data[end:], lines + data.count(b"\n")

    def _parse(self, block: bytes, lines: int, names: Sequence[str]) -> pa.Table:
        """Arrow refuses a block if any column has mixed types. Python then reads it, with values for just `names`."""
        from pyarrow.json import ReadOptions, read_json

        with contextlib.suppress(pa.ArrowInvalid):
            return read_json(pa.BufferReader(block), ReadOptions(block_size=len(block) + 1))
        rows = [self._row(line, k) for k, line in enumerate(block.split(b"\n"), lines + 1) if line.strip()]
        columns = {key: pa.nulls(len(rows)) for key in dict.fromkeys(key for row in rows for key in row)}
        remedy = "Give it one type, with null for a missing value."
        for name in columns.keys() & set(names):
            columns[name] = as_arrow([row.get(name) for row in rows], f"In {self.path}, {name}", lines, remedy)
        return pa.table(columns)

    def _row(self, line: bytes, number: int) -> dict[str, Any]:
        with contextlib.suppress(ValueError):
            if isinstance(row := json.loads(line), dict):
                return row
        raise DataError(
            f"Line {number} of {self.path} is not a whole JSON object. The file may be cut short; "
            "or if it is plain JSON, pass pandas.read_json(path)."
        )

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        for block, lines in self._blocks((blocks_per_read or 0) << 20 or _BLOCK_BYTES):
            table = self._parse(block, lines, names)
            columns = [
                _with_dates(table[name]) if name in table.schema.names else pa.nulls(len(table)) for name in names
            ]
            yield ArrowChunk(pa.table(columns, names=list(names)))


def _with_dates(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow finds ISO dates by itself only if they have no fraction of a second."""
    if pa.types.is_string(column.type) and column.null_count < len(column):
        for zone in (None, "UTC"):
            with contextlib.suppress(pa.ArrowInvalid):
                kind = pa.timestamp("us", zone)
                column.drop_null()[:1].cast(kind)  # failing on every row would be slow
                return column.cast(kind).cast(pa.timestamp("us"))
    return column
