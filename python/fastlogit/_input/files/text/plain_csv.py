"""The core's fast path for CSV text with nothing odd in it. It gives what Arrow's parser would, or nothing."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .... import _native
from ...columns.column import Array

WORDS = pa.dictionary(pa.int32(), pa.string())
_CELLS = {pa.int64(): _native.Cell.whole, pa.float64(): _native.Cell.number, WORDS: _native.Cell.text}


class Syntax(NamedTuple):
    """What the core's parser needs to know of a file's dialect."""

    delimiter: str
    decimal: str
    reads_na: bool  # whether NA is a missing value
    quoted_can_be_missing: bool  # whether a missing value may be in quotes


def parse_plain(data: pa.Buffer, width: int, types: Mapping[int, pa.DataType], syntax: Syntax) -> dict[int, pa.Array]:
    """Those of the columns, by their places, whose every cell is plainly of the type."""
    cells = [_CELLS[types[k]] if k in types else _native.Cell.skipped for k in range(width)]
    if not types or not syntax.delimiter.isascii():
        return {}
    found = _native.parse_plain_csv(data, cells, *syntax)
    if found is None:
        return {}
    return {k: _as_arrow(types[k], *column) for k, column in enumerate(found) if column}


def _as_arrow(kind: pa.DataType, values: Array, gaps: Array, text: bytes) -> pa.Array:
    """Wraps the core's buffers as an Arrow array. For words, `values` are the offsets into `text`."""
    rows = len(values) - 1 if kind == WORDS else len(values)
    validity = None
    if len(gaps):
        present = np.ones(rows, dtype=bool)
        present[gaps] = False
        validity = pa.py_buffer(np.packbits(present, bitorder="little"))
    if kind != WORDS:
        return pa.Array.from_buffers(kind, rows, [validity, pa.py_buffer(values)], len(gaps))
    buffers = [validity, pa.py_buffer(values), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.string(), rows, buffers, len(gaps)).dictionary_encode()
