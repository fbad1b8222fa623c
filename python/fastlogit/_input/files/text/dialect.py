"""Finds a CSV file's delimiter and header from its first lines."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from ...._errors import DataError
from ..csv_options import Csv
from .number_forms import decimals_shown, looks_numeric, mostly_numbers

DELIMITERS = "\t;|,"  # in order of preference, since text and numbers hold commas most often
_RECORDS = 300


class Dialect(NamedTuple):
    """How a CSV file is written, and where its data begin."""

    delimiter: str
    names: list[str]  # "" for a column without one, such as R's row names
    start: int  # the bytes above the first row of data
    lines: int  # the lines above it
    quotes_everything: bool
    decimals: dict[str, str]  # the marks that the first rows show, in the columns that hold numbers
    starts_with_numbers: bool  # whether the first column mostly holds numbers


class Record(NamedTuple):
    """One row's cells, and the lines that it spans."""

    cells: list[str]
    first_line: int  # from 0
    end_line: int

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def split_lines(text: str) -> list[str]:
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)


def records(lines: list[str], delimiter: str, first: int = 0, most: int | None = None) -> list[Record]:
    """Parses the lines from `first` on, and returns up to `most` records that have any content, trimmed."""
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    found = []
    line = first
    try:
        for cells in reader:
            record = Record([cell.strip() for cell in cells], line, first + reader.line_num)
            if any(record.cells):
                found.append(record)
            line = record.end_line
            if len(found) == most:
                break
    except csv.Error:  # an enormous cell, which the real parser can take
        pass
    return found


def _width(rows: list[Record]) -> int:
    """The commonest number of cells above 1, or the larger in a tie. It is 1 if no row has more."""
    counts = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return max(counts, key=lambda width: (counts[width], width), default=1)


def _regularity(rows: list[Record]) -> float:
    """The share of rows that have the usual width. A header may lack the cell above row names."""
    width = _width(rows)
    if width == 1:
        return 0.0
    regular: float = sum(len(row.cells) == width for row in rows)
    header = next(row for row in rows if len(row.cells) in (width, width - 1))
    if width > 2 and len(header.cells) == width - 1:
        regular += 0.9
    return regular / len(rows)


def _choose_delimiter(lines: list[str], first: int) -> str:
    """The delimiter that gives the most rows the same number of cells."""
    filled = [line.strip() for line in lines[first : first + _RECORDS] if line.strip()]
    header = filled[0] if filled else ""
    rest = filled[1:]
    if "," not in header and all(map(looks_numeric, rest)):  # one column, in which any comma is part of a number
        return ";" if any("," in line for line in rest) else ","
    text = "".join(lines[first:])
    scores = {each: _regularity(records(lines, each, first, _RECORDS)) if each in text else 0.0 for each in DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] < 0.9 and _regularity(records(lines, " ", first, _RECORDS)) > 0.95:
        return " "
    return best if scores[best] else ","


def _is_title(rows: list[Record], k: int, lines: list[str]) -> bool:
    """Whether row k is a title, which with a comma in it can pass for the header of a narrow file."""
    if k + 2 >= len(rows):
        return False
    row, below, data = rows[k : k + 3]
    is_header_below = (
        below.filled == len(below.cells)
        and not any(map(looks_numeric, below.cells))
        and any(map(looks_numeric, data.cells))
    )
    is_prose = ", " in lines[row.first_line] and ", " not in lines[below.first_line]
    return is_header_below and (is_prose or (len(row.cells) < len(below.cells) and "NA" not in below.cells))


def _find_header(rows: list[Record], lines: list[str]) -> int:
    """The header's place. It names every column that has data, except perhaps the first; a title fills fewer."""
    width = _width(rows)
    used = {k for row in rows[len(rows) // 2 :] for k, cell in enumerate(row.cells) if cell}
    fitting = [
        k
        for k, row in enumerate(rows[:50])
        if len(row.cells) >= min(width, max(used) + 1) - 1
        and row.filled >= min(2, len(used))
        and not _is_title(rows, k, lines)
    ]
    for k in fitting:
        if any(map(looks_numeric, rows[k].cells)) and rows[k].filled >= len(used) - 1:
            break
        may_lack_first_name = not rows[k].cells[0] or len(rows[k].cells) < width
        names_needed = len(used) - 1 if may_lack_first_name else len(used)
        if rows[k].filled >= names_needed:
            return k
    return next((k for k in fitting if 2 * rows[k].filled > len(used)), 0)


def _is_data(header: list[str], rows: list[Record]) -> bool:
    """Whether the supposed header is a row of data: it has numbers, and each of its words recurs in its column."""
    words = [(k, cell) for k, cell in enumerate(header) if cell and not looks_numeric(cell)]
    recur = all(any(row.cells[k : k + 1] == [word] for row in rows) for k, word in words)
    return any(map(looks_numeric, header)) and recur


def sniff(head: bytes, is_whole: bool, path: str, options: Csv) -> Dialect:
    """Finds the dialect from the file's first bytes, which are all of it if `is_whole`."""
    lines = split_lines(head.decode(errors="ignore"))
    if not is_whole:
        lines = lines[:-1]
    elif options.skip_footer:
        lines = split_lines("".join(lines).rstrip())[: -options.skip_footer]
    first = options.skip_rows or 0
    delimiter = options.delimiter
    declared = re.fullmatch(r'"?sep=([ -~\t])"?[,;\t ]*[\r\n]*', lines[0], re.IGNORECASE) if lines else None
    if declared:  # Excel's way to state the delimiter, in a line above the header
        first = max(first, 1)
        delimiter = delimiter or declared[1]
    delimiter = delimiter or _choose_delimiter(lines, first)
    rows = records(lines, delimiter, first, _RECORDS)
    if not rows:
        raise DataError(f"{path} is empty: it has no header and no rows.")
    if options.names is not None:
        names = list(options.names)
        end = first
    else:
        at = 0 if options.skip_rows is not None else _find_header(rows, lines)
        names = rows[at].cells
        end = rows[at].end_line
        rows = rows[at + 1 :]
        if _is_data(names, rows):
            raise DataError(
                f"{path} has data where its header should be, in line {end}. "
                "If it has no header, give one with Csv(..., names=[...])."
            )
        names = _matched_to_rows(names, rows)
    unquoted = re.sub(r'"(?:[^"]|"")*"', "", lines[rows[0].first_line]) if rows else ""
    quotes_everything = not unquoted.strip(f"{delimiter}\r\n")
    full_rows = [row.cells for row in rows if len(row.cells) == len(names)]
    columns = zip(*full_rows, strict=True)
    decimals = {name: decimals_shown(cells[:100]) for name, cells in zip(names, columns, strict=False)}
    start = len("".join(lines[:end]).encode())
    starts_with_numbers = mostly_numbers([row.cells[0] for row in rows])
    return Dialect(delimiter, names, start, end, quotes_everything, decimals, starts_with_numbers)


def _matched_to_rows(names: list[str], rows: list[Record]) -> list[str]:
    """Gives the header the rows' width, where either ends in spare delimiters or the rows begin with R's names."""
    width = _width(rows) if rows else len(names)
    if width < len(names) and not any(names[width:]):
        return names[:width]
    if width > len(names) and not any(cell for row in rows for cell in row.cells[len(names) :]):
        return names + [""] * (width - len(names))
    labels = [row.cells[0] for row in rows]
    return ["", *names] if width == len(names) + 1 and len(set(labels)) == len(labels) else names
