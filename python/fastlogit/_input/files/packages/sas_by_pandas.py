"""Reads a .sas7bdat file with pandas, which knows some layouts and character sets that pyreadstat refuses."""

import struct
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from pandas.io.sas.sas7bdat import SAS7BDATReader

_ROWS_SKIPPED_AT_ONCE = 10_000


def read(
    path: str, usecols: Sequence[str] = (), row_offset: int = 0, row_limit: int = 0, **_: object
) -> tuple[dict[str, Any], Any]:
    """As pyreadstat's read_sas7bdat does for the encoding ISO-8859-1, with dates left as numbers."""
    try:
        with SAS7BDATReader(path, convert_dates=False, encoding="latin-1") as reader:
            metadata = _described(reader)
            if not usecols:
                return {}, metadata
            for start in range(0, row_offset, _ROWS_SKIPPED_AT_ONCE):
                reader.read(min(_ROWS_SKIPPED_AT_ONCE, row_offset - start))
            rows = reader.read(row_limit)
            return {name: rows[name].tolist() if len(rows) else [] for name in usecols}, metadata
    except (AssertionError, IndexError, NotImplementedError, TypeError, AttributeError, struct.error) as error:
        raise ValueError(str(error)) from error


def _described(reader: Any) -> SimpleNamespace:
    columns = reader.columns
    return SimpleNamespace(
        column_names=[column.name for column in columns],
        number_rows=reader.row_count,
        file_encoding=reader.inferred_encoding,
        readstat_variable_types={column.name: "string" if column.ctype == b"s" else "double" for column in columns},
        original_variable_types={column.name: column.format for column in columns},
        variable_storage_width={column.name: column.length for column in columns},
        variable_value_labels={},
    )
