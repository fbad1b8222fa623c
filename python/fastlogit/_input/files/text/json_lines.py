"""JSON Lines: an object for each row, on a line of its own."""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import pyarrow as pa
import pyarrow.compute as pc

from ...._errors import DataError, FormulaError, listing
from ...chunk import ArrowChunk
from ...columns.column import EXACT_INTEGERS
from ...databases.query import as_arrow
from ..csv_options import options_given
from ..reader import Group, Reader, ending_of
from .dates import from_iso
from .decoding import first_text, utf8_blocks

_BLOCK_BYTES = 8 << 20
_BEGINNING = re.compile(rb'\s*(\{\s*"(?:[^"\\]|\\.)*"\s*:|\{\s*\}|\[\s*[\[{])')


class JsonLinesFile(Reader):
    """A JSON Lines file. Each block is typed by itself, since a column that begins empty or whole may not stay so."""

    endings = ("jsonl", "ndjson")
    omits_empty_columns = True

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        return ending_of(path) in cls.endings or _is_sparks_part(path) or begins_as_json(path)

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        self._encoding = group.options.encoding if group.options else None
        given = options_given(group.options) if group.options else []
        if refused := [name for name in given if name != "encoding"]:
            raise FormulaError(f"{path} is JSON Lines, which takes only encoding. Leave out {listing(refused)}.")
        names: dict[str, None] = {}
        for block, lines in self._blocks(_BLOCK_BYTES):  # a writer may leave out a key wherever it has no value
            table = self._parse(block, lines, [])
            names |= dict.fromkeys(table.schema.names)
            is_one_object = not lines and len(table) == 1
            if is_one_object and all(isinstance(each, list | dict) for each in json.loads(block).values()):
                self._refuse_plain_json()
        if not names and not _is_sparks_part(path):
            raise DataError(f"{path} is empty: it has no rows.")
        self.names = list(names)

    def _refuse_plain_json(self) -> NoReturn:
        raise DataError(
            f"{self.path} is plain JSON, and not JSON Lines with an object for each row. Pass pandas.read_json(path), "
            "or write it with to_json(path, orient='records', lines=True)."
        )

    def _blocks(self, size: int) -> Iterator[tuple[bytes, int]]:
        """Whole lines, with the count of those before them."""
        rest = b""
        lines = 0
        for block in utf8_blocks(self.path, self._encoding, size):
            data = rest + block
            if not lines and data.lstrip().startswith(b"["):
                self._refuse_plain_json()
            end = data.rfind(b"\n") + 1 if block else len(data)
            if data[:end].strip():
                yield data[:end], lines
            rest = data[end:]
            lines = lines + data.count(b"\n")

    def _parse(self, block: bytes, lines: int, names: Sequence[str]) -> pa.Table:
        """Parses a block with Arrow. If that finds mixed types or may have rounded, Python reads just `names`."""
        from pyarrow.json import ReadOptions, read_json

        with contextlib.suppress(pa.ArrowInvalid):
            table = read_json(pa.BufferReader(block), ReadOptions(block_size=len(block) + 1))
            if not any(_may_be_rounded(table[name]) for name in names if name in table.schema.names):
                return table
        rows = [self._row(line, k) for k, line in enumerate(block.split(b"\n"), lines + 1) if line.strip()]
        columns = {key: pa.nulls(len(rows)) for key in dict.fromkeys(key for row in rows for key in row)}
        remedy = "Give it one type, with null for a missing value."
        for name in columns.keys() & set(names):
            columns[name] = as_arrow([row.get(name) for row in rows], f"In {self.path}, {name}", lines, remedy)
        return pa.table(columns)

    def _row(self, line: bytes, number: int) -> dict[str, Any]:
        with contextlib.suppress(ValueError):
            row = json.loads(line)
            if isinstance(row, dict):
                return row
        raise DataError(
            f"Line {number} of {self.path} is not a whole JSON object. The file may be cut short; "
            "or if it is plain JSON, pass pandas.read_json(path)."
        )

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        block_bytes = blocks_per_read << 20 if blocks_per_read else _BLOCK_BYTES
        for block, lines in self._blocks(block_bytes):
            table = self._parse(block, lines, names)
            rows = len(table) if table.num_columns else sum(bool(line.strip()) for line in block.split(b"\n"))
            columns = [table[name] if name in table.schema.names else pa.nulls(rows) for name in names]
            # Arrow finds ISO dates by itself only if they have no fraction of a second.
            columns = [from_iso(column) if pa.types.is_string(column.type) else column for column in columns]
            yield ArrowChunk(pa.table(columns, names=list(names)))


def begins_as_json(path: str) -> bool:
    with contextlib.suppress(DataError):  # an archive of several files, as a workbook is
        return bool(_BEGINNING.match(first_text(path)))
    return False


def _is_sparks_part(path: str) -> bool:
    """Whether the file is named as Spark names its JSON output. It may be empty, if its partition had no rows."""
    return bool(re.match(r"part-.*\.json(\.\w+)?$", os.path.basename(path)))


def _may_be_rounded(column: pa.ChunkedArray) -> bool:
    """Arrow reads whole numbers as floats if one of them needs more than 64 bits."""
    return bool(pa.types.is_floating(column.type) and (pc.max(pc.abs(column)).as_py() or 0) >= EXACT_INTEGERS)
