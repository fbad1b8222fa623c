"""Chooses a workbook's sheet and loads its cells, through fastexcel."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._errors import DataError, import_extra, listing, suggestion
from ...columns.column import Array, Mask
from ..csv_options import Csv
from ..text.dialect import Dialect, sniff
from .sheet_marks import Marks, read_marks, with_known_errors, with_times_as_days

_ROWS_FOR_HEADER = 400
_LONGEST_UNMARKED_DURATION = 3653  # days. As a date, that is the end of 1909


class SheetColumn(NamedTuple):
    """A column's cells, from the sheet's first row down."""

    texts: pa.Array  # a number is written with a point and all its digits
    numbers: Array  # of the cells that hold a number, a time or a duration; NaN in the others
    may_be_dates: bool = False  # whether its durations could also be dates soon after 1900


class Sheet(NamedTuple):
    """The loaded cells of one sheet."""

    name: str
    others: list[str]  # the names of the workbook's other sheets
    columns: list[SheetColumn]
    first_column: int  # the place in the sheet of the first of them
    marks: Marks


def load_sheet(path: str, asked: str | int | None) -> Sheet:
    """Loads the sheet that was asked for, or else the one that seems to hold the data."""
    fastexcel = import_extra("fastexcel", "excel")
    with open(path, "rb") as file:
        content = with_times_as_days(file.read())
    try:
        try:
            return _load_sheet(fastexcel.read_excel(content), path, asked)
        except fastexcel.FastExcelError as error:
            if "cell error value" not in str(error):
                raise
            return _load_sheet(fastexcel.read_excel(with_known_errors(content)), path, asked)
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        is_encrypted = "password" in reason.lower() or "EncryptedPackage".encode("utf-16-le") in content
        remedy = "Save it with no password" if is_encrypted else "If a spreadsheet program opens it, save it as .xlsx"
        raise DataError(f"Cannot read {path} as a workbook ({reason}). {remedy}.") from error


def _load(book: Any, sheet: str, kind: str, rows: int | None = None) -> Any:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=kind)


def _load_sheet(book: Any, path: str, asked: str | int | None) -> Sheet:
    name = _choose_sheet(book, path) if asked is None else _asked_sheet(book.sheet_names, path, asked)
    loaded = _load(book, name, "string")
    if not (loaded.width and loaded.height):
        raise DataError(f"The sheet {name!r} of {path} is empty.")
    marks = read_marks(path, name)
    first_column = loaded.available_columns()[0].absolute_index

    def loaded_as(kind: str) -> list[pa.Array]:
        return list(_load(book, name, kind).to_arrow().columns)

    # fastexcel gives no cell's type, but what a cell can be converted to shows it: text is never a boolean.
    texts = loaded.to_arrow().columns
    floats = loaded_as("float")
    booleans = loaded_as("boolean")
    columns = list(map(_with_numbers, texts, floats, booleans))
    if any(pc.any(pc.match_substring_regex(column, r"^-?\d{4}-\d\d-\d\d ")).as_py() for column in texts):
        for k, durations in enumerate(loaded_as("duration")):
            columns[k] = _with_durations(columns[k], durations, marks, first_column + k)
    columns = [_unmerged(column, marks.merged.get(first_column + k, [])) for k, column in enumerate(columns)]
    return Sheet(name, [other for other in book.sheet_names if other != name], columns, first_column, marks)


def _asked_sheet(names: list[str], path: str, asked: str | int) -> str:
    if asked in names:
        return str(asked)
    if not isinstance(asked, str) and asked < len(names):
        return names[asked]
    raise DataError(f"{path} has no sheet {asked!r}. {suggestion(str(asked), names, 'sheets')}")


def _choose_sheet(book: Any, path: str) -> str:
    """Chooses the largest sheet that is not hidden, and refuses if another has the same columns."""
    if len(book.sheet_names) == 1:
        return str(book.sheet_names[0])
    sheets = {name: _load(book, name, "string", _ROWS_FOR_HEADER) for name in book.sheet_names}
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.width and sheet.height}
    visible = {name: sheet for name, sheet in sheets.items() if sheet.visible == "visible"}
    if visible:
        sheets = visible
    if not sheets:
        raise DataError(f"{path} is empty: no sheet has a header and rows.")
    largest = max(sheets, key=lambda name: sheets[name].total_height * sheets[name].width)
    headers = {name: _header(sheet) for name, sheet in sheets.items()}
    alike = [name for name in sheets if name != largest and len(headers[name] & headers[largest]) > 1]
    if alike:
        raise DataError(
            f"{path} has the same columns in the sheets {listing([largest, *alike])}. "
            f"Choose one, as with Csv(path, sheet={largest!r})."
        )
    return str(largest)


def _header(sheet: Any) -> set[str]:
    with contextlib.suppress(DataError):
        return set(find_header(sheet.to_arrow().columns, "", None, None).names) - {""}
    return set()


def find_header(texts: Sequence[pa.Array], source: str, skip_rows: int | None, names: Sequence[str] | None) -> Dialect:
    """Finds the header by the rules for a CSV file. The result's `lines` counts the rows above the data."""

    def quoted(column: pa.Array) -> pa.Array:
        column = pc.replace_substring_regex(column[: (skip_rows or 0) + _ROWS_FOR_HEADER], "[\r\n]", "\x1e")
        inside = pc.binary_join_element_wise('"', pc.replace_substring(column, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(column, '[",]'), inside, column).fill_null("")

    # A line break in a cell is hidden meanwhile, so that each row is one line.
    lines = pc.binary_join_element_wise(*map(quoted, texts), ",").to_pylist()
    options = Csv("sheet", delimiter=",", skip_rows=skip_rows, names=names)
    found = sniff("\n".join([*lines, ""]).encode(), True, source, options)
    if names is not None:
        return found
    return found._replace(names=[(column[found.lines - 1].as_py() or "").strip() for column in texts])


def _with_numbers(texts: pa.Array, floats: pa.Array, booleans: pa.Array) -> SheetColumn:
    """Finds the cells that hold numbers, from one column loaded as three types, and restores their digits."""
    is_boolean = pc.is_in(texts, pa.array(["true", "false"]))
    numbers = pc.if_else(pc.and_not(booleans.is_valid(), is_boolean), floats, None)
    is_rounded = pc.not_equal(pc.if_else(numbers.is_valid(), texts, None).cast(pa.float64()), numbers)  # to 9 decimals
    return SheetColumn(pc.if_else(is_rounded.fill_null(False), numbers.cast(pa.string()), texts), np.asarray(numbers))


def _at_rows(rows: Sequence[int], height: int) -> Mask:
    return np.isin(np.arange(height), rows)


def _with_durations(column: SheetColumn, durations: pa.Array, marks: Marks, place: int) -> SheetColumn:
    """Reads a column's times and durations as days. Only the format, or else the size, tells them from dates."""
    days = durations.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D")
    is_duration = _at_rows(marks.durations.get(place, []), len(days)) & ~np.isnan(days)
    is_unmarked = ~np.isnan(days) & ~is_duration & ~_at_rows(marks.dates.get(place, []), len(days))
    is_short = is_unmarked & (days < _LONGEST_UNMARKED_DURATION)
    may_be_dates = False
    if is_short.any() and (is_unmarked & ~is_short).sum() <= is_short.sum() / 10:  # a title may have a true date
        is_duration |= is_short
        may_be_dates = bool(days[is_short].min() >= 1)
    is_duration |= is_unmarked & (days < 1)  # which is before the first date
    texts = pc.if_else(is_duration, pa.array(days).cast(pa.string()), column.texts)
    return SheetColumn(texts, np.where(is_duration, days, column.numbers), may_be_dates)


def _unmerged(column: SheetColumn, spans: Sequence[tuple[int, int]]) -> SheetColumn:
    """Copies a value that is merged down a column to each of its rows."""
    rows = np.arange(len(column.texts))
    for top, bottom in spans:
        rows[top : bottom + 1] = top
    return column._replace(texts=column.texts.take(rows), numbers=column.numbers[rows])
