"""Takes the rows of totals out of a CSV file's text."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa

from ...._errors import DataWarning, counted, warn
from . import totals
from .dialect import Dialect, Record, records, split_lines
from .quirks import FOOTER_BYTES


def _cell(record: Record, place: int) -> str | None:
    """The text at this place, or None if the cell is empty or the record is too short."""
    if place < len(record.cells) and record.cells[place]:
        return record.cells[place]
    return None


def _as_rows(found: list[Record], width: int, decimal: str) -> totals.Rows:
    cells = pa.array([_cell(record, k) for k in range(width) for record in found], pa.string())
    texts = [cells.slice(k * len(found), len(found)) for k in range(width)]
    return totals.Rows(texts, totals.as_numbers(cells, decimal).reshape(width, len(found)).T)


def _earlier(tables: Iterable[pa.Table], last: totals.Rows, decimal: str) -> totals.Earlier:
    """Tallies the rows above `last`, as the whole file's tallies less its own. `tables` is the file, as words."""
    sums = -np.nansum(last.numbers, axis=0)
    counts = -np.count_nonzero(~np.isnan(last.numbers), axis=0)
    named = -sum(totals.named_like_totals(column).sum() for column in last.texts)
    for table in tables:
        for k, column in enumerate(table.columns):
            words = column.combine_chunks()
            codes = np.asarray(words.indices.drop_null())
            numbers = totals.as_numbers(words.dictionary, decimal)[codes]
            named += totals.named_like_totals(words.dictionary)[codes].sum()
            sums[k] += np.nansum(numbers)
            counts[k] += np.count_nonzero(~np.isnan(numbers))
    return totals.Earlier(sums, counts, int(named))


def without_totals(
    text: bytes,
    lines_before: int,
    dialect: Dialect,
    decimal: str,
    path: str,
    whole_file: Callable[[], Iterable[pa.Table]] | None,
) -> bytes:
    """Replaces the rows of totals by empty lines, so that the other rows keep their numbers.

    `text` ends the file. It holds all the rows unless `whole_file` is given, and then only the last rows are searched.
    """
    width = len(dialect.names)
    lines = split_lines(text[-FOOTER_BYTES:].decode(errors="ignore"))
    if len(text) > FOOTER_BYTES:
        lines = lines[1:]  # the first may be only the end of a line
    lines = lines[-totals.LAST_ROWS :]
    while sum(line.count('"') for line in lines) % 2:  # they begin inside a quoted cell
        lines = lines[1:]
    found = records(lines, dialect.delimiter)
    rows = _as_rows(found, width, decimal)
    # Adding up is slow, so a mention of totals calls for it only in a short table, or in the first row.
    searched = text if len(text) <= FOOTER_BYTES else text[: text.find(b"\n")]
    mentions_totals = whole_file is None and re.search(rb"totals?\b", searched.lower())
    if not (mentions_totals or totals.may_end_in_totals(rows)):
        return text
    if whole_file is None:
        lines = split_lines(text.decode())
        found = records(lines, dialect.delimiter)
        rows = _as_rows(found, width, decimal)
    earlier = _earlier(whole_file(), rows, decimal) if whole_file else None
    summaries = totals.find_summaries(rows, earlier)
    if earlier and earlier.named and any(totals.named_like_totals(column[-1:]).any() for column in rows.texts):
        warn(
            f"{path} is too long to be searched for subtotals, and {counted(earlier.named, 'cell')} above its foot may "
            "name one. Leave those rows out with row_selection, or use Csv(..., skip_footer=0) if they are data.",
            DataWarning,
        )
    above = text[: len(text) - len("".join(lines).encode())]
    lines_before += above.count(b"\n") or above.count(b"\r")
    totals.warn_of(summaries, rows, path, "line", [lines_before + record.first_line + 1 for record in found])
    for row in summaries.summaries:
        for line in range(found[row].first_line, found[row].end_line):
            lines[line] = "\r\n"
    return above + "".join(lines).encode()
