"""Workbooks, through fastexcel. The sheet becomes CSV text, so that titles, gaps and stray words are read alike."""

import contextlib
import functools
import io
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import DataError, DataWarning, FormulaError, import_extra, listing, warn
from ..chunk import ArrowChunk
from ..csv_options import Csv
from .cells import looks_numeric
from .delimited import CsvFile
from .dialect import sniff
from .reader import Group
from .sheet_marks import Marks, read_marks

_OLD_OR_ENCRYPTED = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_ROUNDED = r"^-?(0|[1-9]\d{0,14})(\.\d*[1-9])?$"  # a number, which fastexcel's text gives to 9 decimals
_NUMBER = r"^-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?$"
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|all|overall|mean|average", re.IGNORECASE)
_ROWS_FOR_HEADER, _FOOTER_ROWS = 100, 50


class Workbook(CsvFile):
    endings = ("xlsx", "xlsm", "xlsb", "xls", "ods")

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        """By the content alone, since many an .xls file is text."""
        if head.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())
        return head.startswith(_OLD_OR_ENCRYPTED)

    def __init__(self, path: str, group: Group) -> None:
        options = group.options or Csv(path)
        if options.delimiter or options.encoding:
            raise FormulaError(f"{path} is a workbook, which has no delimiter or encoding. Leave those out.")
        fastexcel = import_extra("fastexcel", "excel")
        try:
            with open(path, "rb") as file:
                book = fastexcel.read_excel(file.read())
            sheet = _choose_sheet(book, path)
            columns, self._first_column = _cells(book, sheet)
        except fastexcel.FastExcelError as error:
            reason = str(error).splitlines()[0]
            raise DataError(
                f"Cannot read {path} as a workbook ({reason}). Save it as .xlsx, with no password."
            ) from error
        marks = read_marks(path, sheet)
        self._uncalculated = marks.uncalculated
        columns = _unmerged(columns, marks, self._first_column)
        rows = _table_rows(columns, path) if options.skip_footer is None else len(columns[0]) - options.skip_footer
        lines = _lines(columns)[: max(rows, 0)]
        self._packed = zlib.compress("\n".join([*lines, ""]).encode(), 1)  # a folder may hold many
        super().__init__(path, group, replace(options, delimiter=",", skip_footer=0))
        named = zip(self._dialect.names, columns, strict=False)
        types = {name: "text" for name, column in named if _are_identifiers(column)} | dict(options.types or {})
        self._options = replace(self._options, types=types)

    def _text(self, size: int) -> Generator[bytes, None, None]:
        yield from iter(functools.partial(io.BytesIO(zlib.decompress(self._packed)).read, size), b"")
        yield b""

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        for name in (
            name for name in names if self._first_column + self._dialect.names.index(name) in self._uncalculated
        ):
            raise DataError(
                f"In {self.path}, {name} has formulas that were never calculated. Open the workbook in a spreadsheet "
                "program, and save it."
            )
        return super().read(names, blocks_per_read, blocks)


def _load(book: Any, sheet: str, kind: str, rows: int | None = None) -> Any:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=kind)


def _choose_sheet(book: Any, path: str) -> str:
    """The largest that is not hidden, unless another could serve the same model."""
    sheets = {name: _load(book, name, "string", _ROWS_FOR_HEADER) for name in book.sheet_names}
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.width and sheet.height}
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.visible == "visible"} or sheets
    if not sheets:
        raise DataError(f"{path} is empty: no sheet has a header and rows.")
    largest = max(sheets, key=lambda name: sheets[name].total_height * sheets[name].width)
    headers = {name: _header(sheet) for name, sheet in sheets.items()}
    if alike := [name for name in sheets if name != largest and len(headers[name] & headers[largest]) > 1]:
        raise DataError(
            f"{path} has the same columns in the sheets {listing([largest, *alike])}. "
            f"Choose one: pass pandas.read_excel(path, sheet_name={largest!r})."
        )
    return str(largest)


def _header(sheet: Any) -> set[str]:
    with contextlib.suppress(DataError):
        text = "\n".join(_lines(sheet.to_arrow().columns))
        return set(sniff(text.encode(), True, "", Csv("sheet", delimiter=",")).names) - {""}
    return set()


def _cells(book: Any, sheet: str) -> tuple[list[pa.Array], int]:
    """Each column as text, from the sheet's first row; and the place of the first."""
    loaded, columns = _load(book, sheet, "string"), []
    for text, numbers in zip(loaded.to_arrow().columns, _load(book, sheet, "float").to_arrow().columns, strict=True):
        shown = pc.if_else(pc.match_substring_regex(text, _ROUNDED), text, None).cast(pa.float64())
        columns.append(pc.if_else(pc.not_equal(shown, numbers).fill_null(False), numbers.cast(pa.string()), text))
    return columns, loaded.available_columns()[0].absolute_index


def _unmerged(columns: list[pa.Array], marks: Marks, first_column: int) -> list[pa.Array]:
    """A value that is merged down a column is that of each of its rows."""
    for place, spans in marks.merged.items():
        if 0 <= (k := place - first_column) < len(columns):
            rows = np.arange(len(columns[k]))
            for top, bottom in spans:
                rows[top : bottom + 1] = top
            columns[k] = columns[k].take(rows)
    return columns


def _lines(columns: Sequence[pa.Array]) -> list[str]:
    def quoted(text: pa.Array) -> pa.Array:
        inside = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(text, '[",\r\n]'), inside, text).fill_null("")

    return list(pc.binary_join_element_wise(*map(quoted, columns), ",").to_pylist())


def _is_a_sum(columns: Sequence[pa.Array], row: int) -> bool:
    """Whether each number in the row is the total of several above it."""
    counted = 0
    for column in (column for column in columns if re.match(_NUMBER, column[row].as_py() or "")):
        numbers = np.asarray(
            column[: row + 1].filter(pc.match_substring_regex(column[: row + 1], _NUMBER)).cast(pa.float64())
        )
        if not np.isclose(numbers[:-1].sum(), numbers[-1], rtol=1e-9, atol=0):
            return False
        counted += int(np.count_nonzero(numbers[:-1]) > 2)
    return counted > 1


def _are_identifiers(column: pa.Array) -> bool:
    """Text such as postcodes. A number in a cell never has a leading zero."""
    digits = column.filter(pc.match_substring_regex(column, r"^\d\d+$"))
    is_padded = pc.any(pc.starts_with(digits, "0")).as_py() and len(pc.binary_length(digits).unique()) == 1
    return bool(is_padded) and 2 * len(digits) > len(column) - column.null_count


def _table_rows(columns: Sequence[pa.Array], path: str) -> int:
    """Without a footer: notes that stand apart, and totals, which among counts would pass for data."""
    end = kept = len(columns[0])
    last = zip(*(column[max(end - _FOOTER_ROWS, 0) :].to_pylist() for column in columns), strict=True)
    rows, first = [[cell.strip(" :") for cell in row if cell and cell.strip()] for row in last][::-1], ""
    for k, cells in enumerate(rows[:-1]):
        is_named = cells and _TOTAL.fullmatch(cells[0]) and sum(row[:1] == cells[:1] for row in rows) == 1
        is_total = is_named or _is_a_sum(columns, end - k - 1)
        if not is_total and (len(cells) > 1 or any(map(looks_numeric, cells)) or len(columns) == 1):
            break
        if is_total or (cells and not rows[k + 1]):
            kept, first = end - k - 1, cells[0]
    if kept < end:
        warn(
            f"The footer of {path}, from {first[:60]!r} in row {kept + 1}, was skipped. "
            f"Say so with Csv(..., skip_footer={end - kept}), or give 0 if it is data.",
            DataWarning,
        )
    return kept
