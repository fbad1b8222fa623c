"""The table in a workbook's sheet. Its text is read as a CSV file's is, and its numbers are taken as they are."""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._errors import DataError, DataWarning, FormulaError, counted, listing, warn
from ...chunk import ArrowChunk
from ...columns.column import Array, Mask
from ...data import chunk_rows
from ..reader import Group
from ..text import totals
from ..text.cells import Cells
from ..text.number_forms import decimals_shown
from ..text.untyped import UntypedFile
from .sheets import Sheet, SheetColumn, find_header, load_sheet

_OLD_OR_ENCRYPTED = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MOST_NOTES = 50


class Workbook(UntypedFile):
    """One sheet of a workbook, which is loaded whole when it is opened."""

    endings = ("xlsx", "xlsm", "xlsb", "xls", "ods")

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        """Whether the file is a workbook. Only the content tells, since many an .xls file is text."""
        if head.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())
        return head.startswith(_OLD_OR_ENCRYPTED)

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        options = self._options
        if options.delimiter or options.encoding:
            raise FormulaError(f"{path} is a workbook, which has no delimiter or encoding. Leave those out.")
        sheet = load_sheet(path, options.sheet)
        self._sheet = sheet.name
        self._other_sheets = sheet.others
        try:
            self._find_table(sheet)
        except DataError as error:
            self.name_the_sheet(error)
            raise

    @property
    def source(self) -> str:
        return f"the sheet {self._sheet!r} of {self.path}"

    def name_the_sheet(self, error: Exception) -> None:
        """Adds to an error's message which sheet was read, and how to choose another."""
        sentences = [str(error)]
        if self.source not in str(error):
            sentences.append(f"The data are {self.source}.")
        if self._other_sheets and self._options.sheet is None:
            sentences.append(f"For another sheet ({listing(self._other_sheets)}), use Csv(path, sheet=...).")
        error.args = (" ".join(sentences),)

    def _find_table(self, sheet: Sheet) -> None:
        """Finds the header and the rows of data, and keeps each column's cells, compressed."""
        options = self._options
        texts = [column.texts for column in sheet.columns]
        header = find_header(texts, self.source, options.skip_rows, options.names)
        if len(header.names) != len(texts):
            raise DataError(f"names has {counted(len(header.names), 'name')} for {counted(len(texts), 'column')}.")
        start = header.lines
        if options.names is None:  # a header may be merged over several rows
            spans = (span for spans in sheet.marks.merged.values() for span in spans)
            start = max((bottom + 1 for top, bottom in spans if top < start <= bottom), default=start)
        end = max(len(texts[0]) - (options.skip_footer or 0), start)
        columns = [SheetColumn(each.texts[start:end], each.numbers[start:end]) for each in sheet.columns]
        rows = totals.Rows(list(map(_trimmed, columns)), np.column_stack(list(map(self._any_numbers, columns))))
        is_data = self._data_rows(rows, start)
        is_blank = ~np.any([np.asarray(column.is_valid()) for column in rows.texts], axis=0)
        self._row_numbers = np.flatnonzero(is_data) + start + 1
        self._is_blank = is_blank[is_data]

        self.names = [name for name in header.names if name]
        self._check_types()
        self._packed: dict[str, pa.Buffer] = {}
        self._uncalculated = set()
        self._may_be_dates = set()
        identifiers = {}
        for k, name in enumerate(header.names):
            column = SheetColumn(columns[k].texts.filter(pa.array(is_data)), columns[k].numbers[is_data])
            self._packed[name] = _packed(column)
            if sheet.first_column + k in sheet.marks.uncalculated:
                self._uncalculated.add(name)
            if sheet.columns[k].may_be_dates:
                self._may_be_dates.add(name)
            if _are_identifiers(column.texts):
                identifiers[name] = "text"
        self._options = replace(options, types=identifiers | dict(options.types or {}))

    def _any_numbers(self, column: SheetColumn) -> Array:
        """The column's numbers, with a rough reading of those that were typed as text."""
        is_text = np.isnan(column.numbers)
        numbers = column.numbers.copy()
        numbers[is_text] = totals.as_numbers(column.texts.filter(pa.array(is_text)), self._options.decimal or ".")
        return numbers

    def _data_rows(self, rows: totals.Rows, rows_above: int) -> Mask:
        """Which rows are data, and not totals or notes that stand apart below the table."""
        is_data = np.ones(len(rows.numbers), dtype=bool)
        if self._options.skip_footer == 0:
            return is_data
        last = totals.Rows([column[-totals.LAST_ROWS :] for column in rows.texts], rows.numbers[-totals.LAST_ROWS :])
        mentions_totals = any(
            pc.any(pc.match_substring(each, "total", ignore_case=True)).as_py() for each in rows.texts
        )
        if mentions_totals or totals.may_end_in_totals(last):
            found = totals.find_summaries(rows)
            totals.warn_of(found, rows, self.source, "row", range(rows_above + 1, rows_above + len(is_data) + 1))
            is_data[found.summaries] = False
        if self._options.skip_footer is None:
            end = _end_of_table(rows, is_data)
            notes = [row for row in range(end, len(is_data)) if is_data[row] and totals.first_cell(rows, row)]
            if notes:
                warn(
                    f"The footer of {self.source}, from {totals.first_cell(rows, notes[0])!r} in row "
                    f"{rows_above + notes[0] + 1}, was skipped. "
                    f"Say so with Csv(..., skip_footer={len(is_data) - end}), or give 0 if it is data.",
                    DataWarning,
                )
            is_data[end:] = False
        return is_data

    def _whole_column(self, name: str) -> Cells:
        kept = np.ones_like(self._is_blank) if self._group.expected.every_row else ~self._is_blank
        table = pa.ipc.open_stream(self._packed[name]).read_all().filter(pa.array(kept))
        row_numbers = self._row_numbers[kept]
        texts = table["text"].combine_chunks()
        is_number = np.asarray(table["is_number"], dtype=bool)
        # A number and a text are different words, even if they are written alike.
        numbers = pc.if_else(is_number, texts, None).dictionary_encode()
        words = pc.if_else(is_number, None, texts).dictionary_encode()
        count = len(numbers.dictionary)
        codes = pc.coalesce(numbers.indices, pc.add(words.indices, pa.scalar(count, pa.int32())))
        dictionary = pa.concat_arrays([numbers.dictionary, words.dictionary])
        if self._options.missing is None:
            dictionary = pc.if_else(pc.equal(dictionary, "NA"), "", dictionary)
        return Cells(
            pa.DictionaryArray.from_arrays(codes, dictionary),
            self._options,
            lambda row: f"row {row_numbers[row]} of {self.source}",
            np.arange(len(dictionary)) < count,
        )

    def _all_cells(self, name: str) -> Iterator[Cells]:
        yield self._whole_column(name)

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        if uncalculated := [name for name in names if name in self._uncalculated]:
            raise DataError(
                f"In {self.source}, {uncalculated[0]} has formulas that were never calculated. Open the workbook in a "
                "spreadsheet program, and save it."
            )
        for name in self._may_be_dates.intersection(names).difference(self._options.types or ()):
            warn(
                f"In {self.source}, {name} was read as durations in days, though it could be dates before 1910. "
                f"Say so with Csv(..., types={{{name!r}: 'number'}}); for dates, save as .xlsx and show years.",
                DataWarning,
            )
        columns = {name: self._whole_column(name) for name in names}
        shown = {mark for cells in columns.values() for mark in decimals_shown(cells.some_text())}
        has_fractions = any(cells.has_stored_fractions() for cells in columns.values())
        for name, cells in columns.items():
            cells.beside_stored_fractions = has_fractions
            self._reader(name).start_file()
        whole = self._typed(columns, shown, ",")
        size = chunk_rows(len(names))
        for start in range(0, whole.rows, size):
            chunk = ArrowChunk(whole.table.slice(start, size))
            chunk.gap_words = {} if start else whole.gap_words
            yield chunk


def _trimmed(column: SheetColumn) -> pa.Array:
    texts = pc.utf8_trim_whitespace(column.texts)
    return pc.if_else(pc.equal(texts, ""), None, texts)


def _packed(column: SheetColumn) -> pa.Buffer:
    """Compresses a column, since a folder may hold many workbooks."""
    table = pa.table({"text": column.texts, "is_number": ~np.isnan(column.numbers)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write(table)
    return sink.getvalue()


def _are_identifiers(column: pa.Array) -> bool:
    """Whether the cells are text such as postcodes, with leading zeros, which a stored number never has."""
    digits = column.filter(pc.match_substring_regex(column, r"^\d\d+$"))
    is_padded = pc.any(pc.starts_with(digits, "0")).as_py() and len(pc.binary_length(digits).unique()) == 1
    return bool(is_padded) and 2 * len(digits) > len(column) - column.null_count


def _end_of_table(rows: totals.Rows, is_data: Mask) -> int:
    """The first row of the footer: lone words below an empty row or a total, with the empty rows round them."""
    end = height = len(is_data)
    for row in range(height - 1, max(height - _MOST_NOTES, 0), -1):
        filled = sum(column[row].is_valid for column in rows.texts)
        is_note = filled == 1 and len(rows.texts) > 1 and np.isnan(rows.numbers[row]).all()
        if not is_data[row] or (not filled and row < height - 1):
            end = row
        elif filled and not is_note:
            break
    return end
