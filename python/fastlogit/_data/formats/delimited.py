"""CSV files. Blocks of whole records are parsed on threads, by the core or by Arrow, and then typed in order."""

import collections
import contextlib
import functools
import io
import re
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from csv import writer
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ... import _native
from ..._columns.column import Mask
from ..._errors import DataError, suggestion
from ..._runtime.threads import default_threads
from ..chunk import ArrowChunk
from ..csv_options import Csv
from .cells import Cells, ColumnReader
from .dialect import DELIMITERS, Dialect, Record, records, sniff, split_lines
from .plain_csv import WORDS, Syntax, parse_plain
from .quirks import FOOTER_BYTES, escapes_quotes, with_doubled_quotes, without_footer
from .reader import Group, Reader
from .text import utf8_blocks

_HEAD_BYTES, _BLOCK_BYTES, _LONGEST_RECORD = 1 << 20, 8 << 20, 128 << 20
_MOST_PARSERS = 8
_Types: TypeAlias = dict[int, pa.DataType]  # by the columns' places


class _Block(NamedTuple):
    data: pa.Buffer
    lines_before: int


class CsvFile(Reader):
    endings: ClassVar[tuple[str, ...]] = ("csv", "tsv")

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        return False  # it takes whatever no other does

    def __init__(self, path: str, group: Group, options: Csv | None = None) -> None:
        super().__init__(path, group)
        self._options = options = options or group.options or Csv(path)
        with contextlib.closing(self._text(_HEAD_BYTES)) as blocks:
            head = next(blocks)
            if escapes_quotes(head, options.delimiter or DELIMITERS):  # the header's place must not move
                head = re.sub(rb'\\\\|\\"', lambda found: found[0].replace(b'\\"', b'""'), head)
            self._dialect: Dialect = sniff(head, not next(blocks, b""), path, options)
        self.names = [name for name in self._dialect.names if name]
        for name in (options.types or {}).keys() - set(self.names):
            raise DataError(f"{path} has no column {name!r}, which types names. {suggestion(str(name), self.names)}")

    def _text(self, size: int) -> Generator[bytes, None, None]:
        return utf8_blocks(self.path, self._options.encoding, size)

    def _blocks(self, size: int) -> Iterator[_Block]:
        dialect = self._dialect
        rest, skip, lines, escaped = b"", dialect.start, dialect.lines, False

        def block_of(data: bytes, end: int) -> _Block:
            whole = with_doubled_quotes(data[:end], dialect.delimiter) if escaped else pa.py_buffer(data)[:end]
            return _Block(pa.py_buffer(whole), lines)

        for block, is_last in _with_a_long_last(self._text(size)):
            data, skip = rest + block[skip:], max(skip - len(block), 0)
            if is_last:
                data = without_footer(data, dialect, self._options.skip_footer, self.path)
            escaped = escaped or escapes_quotes(data, dialect.delimiter)
            end, count, _ = _native.whole_records(data, dialect.delimiter, escaped)
            if end:
                yield block_of(data, end)
            rest, lines = data[end:], lines + count
            if len(rest) > _LONGEST_RECORD:
                break
        if _native.whole_records(rest, dialect.delimiter, escaped)[2] or len(rest) > _LONGEST_RECORD:
            raise DataError(
                f"The row that starts in line {lines + 1} of {self.path} never ends: "
                "a quote is left open, or the file is cut short."
            )
        if rest.strip(b" \t\r\n\x1a"):
            yield block_of(rest, len(rest))

    def _records(self, block: _Block) -> list[Record]:
        """The slow way, for finding the line of an error."""
        return records(split_lines(block.data.to_pybytes().decode()), self._dialect.delimiter)

    def _locate(self, block: _Block, row: int) -> str:
        found = self._records(block)
        return f"line {block.lines_before + 1 + (found[row].first_line if row < len(found) else row)} of {self.path}"

    def _arrow(self, block: _Block, types: _Types, decimal: str = ".", read_na: bool = True) -> pa.Table:
        dialect = self._dialect

        def skip_if_blank(row: csv.InvalidRow) -> str:
            return "error" if row.text.strip(f' \t\x1a"{dialect.delimiter}') else "skip"

        return csv.read_csv(
            pa.BufferReader(block.data),
            csv.ReadOptions(
                use_threads=False, block_size=len(block.data) + 1, column_names=[*map(str, range(len(dialect.names)))]
            ),
            csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=True, invalid_row_handler=skip_if_blank),
            csv.ConvertOptions(
                check_utf8=False,
                column_types={str(k): kind for k, kind in types.items()},
                include_columns=[*map(str, types)],
                null_values=["", "NA"] if read_na and self._options.missing is None else [""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=dialect.quotes_everything,  # R quotes the word NA, but not a missing value
                decimal_point=decimal,
            ),
        )

    def _plain(self, block: _Block, types: _Types, decimal: str, likely: _Types) -> pa.Table | None:
        dialect = self._dialect
        syntax = Syntax(dialect.delimiter, decimal, self._options.missing is None, dialect.quotes_everything)
        found = parse_plain(block.data, len(dialect.names), types | likely, syntax)
        wrong = {k: WORDS for k in likely if k not in found or found[k].null_count == len(found[k])}
        found |= parse_plain(block.data, len(dialect.names), wrong, syntax)
        return pa.table({str(k): found[k] for k in types}) if found.keys() == types.keys() else None

    def _parse(self, block: _Block, types: _Types, decimal: str, likely: _Types | None = None) -> pa.Table:
        """With the types asked for, or the `likely` ones, if the block is clean; and otherwise as words."""
        table = self._plain(block, types, decimal, likely or {})
        try:
            table = self._arrow(block, types, decimal) if table is None else table
        except pa.ArrowInvalid:
            try:
                table = self._arrow(block, dict.fromkeys(types, WORDS))
            except pa.ArrowInvalid as error:
                block = self._rewritten(block, error)
                table = self._arrow(block, dict.fromkeys(types, WORDS))
        width = len(self._dialect.names)
        if width == 1 or self._group.expected.every_row or not _blank_rows(table).any():
            return table
        # A row with nothing in any cell is no row. One with nothing in the cells that are read is a row of gaps.
        return table.filter(~_blank_rows(self._arrow(block, dict.fromkeys(range(width), WORDS), read_na=False)))

    def _rewritten(self, block: _Block, error: Exception) -> _Block:
        """Arrow cannot take a space before an opening quote, and Python can. Any other fault is named."""
        width, found = len(self._dialect.names), self._records(block)
        ragged = next((record for record in found if len(record.cells) != width), None)
        if ragged is None:
            text = io.StringIO()
            writer(text, delimiter=self._dialect.delimiter).writerows(record.cells for record in found)
            if found and not "".join(split_lines(block.data.to_pybytes().decode())[found[-1].end_line :]).strip(
                f" \t\r\n\x1a{self._dialect.delimiter}"
            ):
                return block._replace(data=pa.py_buffer(text.getvalue().encode()))
            raise DataError(f"Cannot read {self.path} after line {block.lines_before}: {error}") from error
        raise DataError(
            f"In {self.path}, line {block.lines_before + ragged.first_line + 1} has {len(ragged.cells)} cell(s), but "
            f"the header has {width}. "
            f"The file may be cut short, or a cell with a {self._dialect.delimiter!r} may lack its quotes; "
            "or set Csv(..., delimiter=..., skip_rows=..., skip_footer=...)."
        )

    def _cells(self, block: _Block, column: pa.ChunkedArray) -> Cells:
        return Cells(column.combine_chunks(), self._options, functools.partial(self._locate, block))

    def _kind_ahead(self, name: str) -> str:
        """A block of nothing but None or N/A could be a level, or gaps among numbers. The later rows tell."""
        for file in (file for file in self._group.files or [self] if isinstance(file, CsvFile) and name in file.names):
            for block in file._blocks(_BLOCK_BYTES):
                table = file._parse(block, {file._dialect.names.index(name): WORDS}, ".")
                if kind := self._reader(name).decide(file._cells(block, table.column(0))):
                    return kind
        return "text"

    def _reader(self, name: str) -> ColumnReader:
        expected = self._group.expected
        fresh = ColumnReader(
            name,
            self._options,
            "text" if name in expected.text else None,
            name in expected.copied,
            name == expected.binary,
        )
        return self._group.readers.setdefault(name, fresh)

    def _typed(self, block: _Block, table: pa.Table, names: Sequence[str]) -> ArrowChunk:
        shown = {mark for name in names for mark in self._dialect.decimals.get(name, "")}
        columns = []
        gap_words: dict[tuple[str, str], int] = {}
        for name, column in zip(names, table.columns, strict=True):
            reader = self._reader(name)
            if pa.types.is_dictionary(column.type):
                cells = self._cells(block, column)
                if reader.kind is None and not cells.present.any() and cells.words.null_count < len(cells.words):
                    reader.kind = self._kind_ahead(name)
                column = reader.read(cells, shown, self._dialect.delimiter)
                if self._options.missing is None:  # otherwise the user has chosen the words
                    gap_words |= {(name, word): count for word, count in cells.unusual_gaps(column).items()}
            elif pa.types.is_floating(column.type) and (count := pc.sum(pc.is_nan(column)).as_py()):
                gap_words[name, "NaN"] = count
            columns.append(column)
        chunk = ArrowChunk(pa.table(columns, names=list(names)))
        chunk.gap_words = gap_words
        return chunk

    def _first(self, block: _Block, readers: dict[int, ColumnReader], types: _Types, decimal: str) -> pa.Table:
        """The first block settles the types, with which the others are parsed faster."""
        shown = {k: "".join(self._dialect.decimals.get(self._dialect.names[k], "")) for k in readers}
        likely = {k: found for k, reader in readers.items() if (found := reader.likely_type(shown[k], decimal))}
        table = self._parse(block, types, decimal, likely)
        for k, found in likely.items():
            if table.schema.field(str(k)).type == found:
                readers[k].accept(found, decimal)
        return table

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        readers = {self._dialect.names.index(name): self._reader(name) for name in names}
        for reader in readers.values():
            reader.start_file()
        parsers = min(default_threads(), _MOST_PARSERS)
        pending: collections.deque[tuple[_Block, Future[pa.Table]]] = collections.deque()
        with ThreadPoolExecutor(parsers, thread_name_prefix="fastlogit-csv") as pool:
            for number, block in enumerate(self._blocks((blocks_per_read or 0) << 20 or _BLOCK_BYTES)):
                decimal = next((reader.decimal for reader in readers.values() if reader.decimal), ".")
                types = {k: reader.direct_type(decimal) or WORDS for k, reader in readers.items()}
                if not number:
                    yield self._typed(block, self._first(block, readers, types, decimal), names)
                    continue
                pending.append((block, pool.submit(self._parse, block, types, decimal)))
                while len(pending) > parsers:
                    done, parsed = pending.popleft()
                    yield self._typed(done, parsed.result(), names)
            for done, parsed in pending:
                yield self._typed(done, parsed.result(), names)


def _with_a_long_last(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Each block, and whether it is the last. A short one joins the one before, so that any footer is in one piece."""
    held = next(blocks)
    for block in blocks:
        if len(block) < FOOTER_BYTES:
            held += block
        else:
            yield held, False
            held = block
    yield held, True


def _blank_rows(table: pa.Table) -> Mask:
    blank = np.ones(table.num_rows, dtype=bool)
    for column in table.columns:
        if pa.types.is_dictionary(column.type):
            words = column.combine_chunks()
            column = pc.equal(pc.utf8_trim_whitespace(words.dictionary), "").take(words.indices).fill_null(True)
            blank &= column.to_numpy(zero_copy_only=False)
        else:
            blank &= column.is_null().to_numpy() if column.null_count else False
        if not blank.any():
            break
    return blank
