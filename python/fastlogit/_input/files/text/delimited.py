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

from .... import _native
from ...._errors import DataError
from ...._runtime.threads import default_threads
from ...chunk import ArrowChunk
from ...columns.column import Mask
from ..reader import Group
from .cells import Cells
from .column_reader import ColumnReader
from .csv_totals import without_totals
from .decoding import utf8_blocks
from .dialect import DELIMITERS, Dialect, Record, records, sniff, split_lines
from .plain_csv import WORDS, Syntax, parse_plain
from .quirks import FOOTER_BYTES, escapes_quotes, with_doubled_quotes, without_footer
from .untyped import UntypedFile

_HEAD_BYTES = 1 << 20
_BLOCK_BYTES = 8 << 20
_LONGEST_RECORD = 128 << 20
_MOST_PARSERS = 8
_Types: TypeAlias = dict[int, pa.DataType]  # by the columns' places


class _Block(NamedTuple):
    """Whole records of the file, with the number of lines above them."""

    data: pa.Buffer
    lines_before: int


class CsvFile(UntypedFile):
    """A delimited text file, whose dialect is found from its first lines."""

    endings: ClassVar[tuple[str, ...]] = ("csv", "tsv")

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        return False  # it takes whatever no other does

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        options = self._options
        with contextlib.closing(self._text(_HEAD_BYTES)) as blocks:
            head = next(blocks)
            if escapes_quotes(head, options.delimiter or DELIMITERS):  # the header's place must not move
                head = re.sub(rb'\\\\|\\"', lambda found: found[0].replace(b'\\"', b'""'), head)
            self._is_small = not next(blocks, b"")
            self._dialect: Dialect = sniff(head, self._is_small, path, options)
        self.names = [name for name in self._dialect.names if name]
        self._check_types()

    def _text(self, size: int) -> Generator[bytes, None, None]:
        return utf8_blocks(self.path, self._options.encoding, size)

    def _blocks(self, size: int, with_totals: bool = False) -> Iterator[_Block]:
        """Yields the data below the header in blocks of whole records, without the footer or, by default, totals."""
        dialect = self._dialect
        rest = b""
        skip = dialect.start
        lines = dialect.lines
        escaped = False

        def block_of(data: bytes, end: int) -> _Block:
            whole = with_doubled_quotes(data[:end], dialect.delimiter) if escaped else pa.py_buffer(data)[:end]
            return _Block(pa.py_buffer(whole), lines)

        for block, is_last in _with_footer_in_last(self._text(size)):
            data = rest + block[skip:]
            skip = max(skip - len(block), 0)
            if is_last:
                data = without_footer(data, dialect, self._options.skip_footer, self.path)
            escaped = escaped or escapes_quotes(data, dialect.delimiter)
            if is_last and not with_totals and self._options.skip_footer != 0:
                data = self._without_totals(data, lines)
            end, count, _ = _native.whole_records(data, dialect.delimiter, escaped)
            if end:
                yield block_of(data, end)
            rest = data[end:]
            lines = lines + count
            if len(rest) > _LONGEST_RECORD:
                break
        if _native.whole_records(rest, dialect.delimiter, escaped)[2] or len(rest) > _LONGEST_RECORD:
            raise DataError(
                f"The row that starts in line {lines + 1} of {self.path} never ends: "
                "a quote is left open, or the file is cut short."
            )
        if rest.strip(b" \t\r\n\x1a"):
            yield block_of(rest, len(rest))

    def _without_totals(self, last_block: bytes, lines_before: int) -> bytes:
        dialect = self._dialect
        options = self._options
        shown = "".join(dialect.decimals.values())
        has_commas = options.thousands == "." or shown.count(",") > shown.count(".")
        is_comma_likely = has_commas or (not shown and dialect.delimiter == ";")
        decimal = options.decimal or ("," if is_comma_likely else ".")

        def whole_file() -> Iterator[pa.Table]:
            for block in self._blocks(_BLOCK_BYTES, with_totals=True):
                yield self._parse(block, dict.fromkeys(range(len(dialect.names)), WORDS), ".")

        return without_totals(
            last_block, lines_before, dialect, decimal, self.path, None if self._is_small else whole_file
        )

    def _records(self, block: _Block) -> list[Record]:
        """Parses a block with Python's slow parser, which tells the line of each record."""
        return records(split_lines(block.data.to_pybytes().decode()), self._dialect.delimiter)

    def _locate(self, block: _Block, row: int) -> str:
        found = self._records(block)
        return f"line {block.lines_before + 1 + (found[row].first_line if row < len(found) else row)} of {self.path}"

    def _parse_by_arrow(self, block: _Block, types: _Types, decimal: str = ".", read_na: bool = True) -> pa.Table:
        """Parses a block with Arrow's parser."""
        dialect = self._dialect

        def skip_if_blank(row: csv.InvalidRow) -> str:
            return "error" if row.text.strip(f' \t\x1a"{dialect.delimiter}') else "skip"

        return csv.read_csv(
            pa.BufferReader(block.data),
            csv.ReadOptions(
                use_threads=False,
                block_size=len(block.data) + 1,
                column_names=list(map(str, range(len(dialect.names)))),
            ),
            csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=True, invalid_row_handler=skip_if_blank),
            csv.ConvertOptions(
                check_utf8=False,
                column_types={str(k): kind for k, kind in types.items()},
                include_columns=list(map(str, types)),
                null_values=["", "NA"] if read_na and self._options.missing is None else [""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=dialect.quotes_everything,  # R quotes the word NA, but not a missing value
                decimal_point=decimal,
            ),
        )

    def _parse_by_core(self, block: _Block, types: _Types, decimal: str, likely: _Types) -> pa.Table | None:
        """Parses a block with the core's fast parser, or gives None if it has anything unusual."""
        dialect = self._dialect
        syntax = Syntax(dialect.delimiter, decimal, self._options.missing is None, dialect.quotes_everything)
        found = parse_plain(block.data, len(dialect.names), types | likely, syntax)
        wrong = {k: WORDS for k in likely if k not in found or found[k].null_count == len(found[k])}
        found |= parse_plain(block.data, len(dialect.names), wrong, syntax)
        return pa.table({str(k): found[k] for k in types}) if found.keys() == types.keys() else None

    def _parse(self, block: _Block, types: _Types, decimal: str, likely: _Types | None = None) -> pa.Table:
        """Parses a block as the types asked for, or the `likely` ones. If that fails, its cells are left as words."""
        table = self._parse_by_core(block, types, decimal, likely or {})
        try:
            if table is None:
                table = self._parse_by_arrow(block, types, decimal)
        except pa.ArrowInvalid:
            try:
                table = self._parse_by_arrow(block, dict.fromkeys(types, WORDS))
            except pa.ArrowInvalid as error:
                block = self._rewritten(block, error)
                table = self._parse_by_arrow(block, dict.fromkeys(types, WORDS))
        width = len(self._dialect.names)
        if width == 1 or self._group.expected.every_row or not _blank_rows(table).any():
            return table
        # A row with nothing in any cell is dropped. One that is empty only in the columns read is kept, as missing.
        return table.filter(
            ~_blank_rows(self._parse_by_arrow(block, dict.fromkeys(range(width), WORDS), read_na=False))
        )

    def _rewritten(self, block: _Block, error: Exception) -> _Block:
        """Rewrites a block that Arrow refused, or names its fault. Arrow cannot take a space before a quote."""
        width = len(self._dialect.names)
        found = self._records(block)
        ragged = next((record for record in found if len(record.cells) != width), None)
        if ragged is None:
            text = io.StringIO()
            writer(text, delimiter=self._dialect.delimiter).writerows(record.cells for record in found)
            if found:
                lines_after = split_lines(block.data.to_pybytes().decode())[found[-1].end_line :]
                if not "".join(lines_after).strip(f" \t\r\n\x1a{self._dialect.delimiter}"):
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

    def _all_cells(self, name: str) -> Iterator[Cells]:
        for block in self._blocks(_BLOCK_BYTES):
            yield self._cells(block, self._parse(block, {self._dialect.names.index(name): WORDS}, ".").column(0))

    def _chunk(self, block: _Block, table: pa.Table, names: Sequence[str]) -> ArrowChunk:
        shown = {mark for name in names for mark in self._dialect.decimals.get(name, "")}
        columns = {
            name: self._cells(block, column) if pa.types.is_dictionary(column.type) else column
            for name, column in zip(names, table.columns, strict=True)
        }
        return self._typed(columns, shown, self._dialect.delimiter)

    def _parse_first(self, block: _Block, readers: dict[int, ColumnReader], types: _Types, decimal: str) -> pa.Table:
        """Parses the first block, which settles the types with which the others are parsed faster."""
        shown = {k: "".join(self._dialect.decimals.get(self._dialect.names[k], "")) for k in readers}
        likely = {}
        for k, reader in readers.items():
            if guess := reader.likely_type(shown[k], decimal):
                likely[k] = guess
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
        block_bytes = blocks_per_read << 20 if blocks_per_read else _BLOCK_BYTES
        pending: collections.deque[tuple[_Block, Future[pa.Table]]] = collections.deque()
        with ThreadPoolExecutor(parsers, thread_name_prefix="fastlogit-csv") as pool:
            for number, block in enumerate(self._blocks(block_bytes)):
                decimal = next((reader.decimal for reader in readers.values() if reader.decimal), ".")
                types = {k: reader.direct_type(decimal) or WORDS for k, reader in readers.items()}
                if not number:
                    yield self._chunk(block, self._parse_first(block, readers, types, decimal), names)
                    continue
                pending.append((block, pool.submit(self._parse, block, types, decimal)))
                while len(pending) > parsers:
                    done, parsed = pending.popleft()
                    yield self._chunk(done, parsed.result(), names)
            for done, parsed in pending:
                yield self._chunk(done, parsed.result(), names)


def _with_footer_in_last(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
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
    """Which rows have nothing but nulls and white space."""
    blank = np.ones(table.num_rows, dtype=bool)
    for column in table.columns:
        if pa.types.is_dictionary(column.type):
            words = column.combine_chunks()
            column = pc.equal(pc.utf8_trim_whitespace(words.dictionary), "").take(words.indices).fill_null(True)
            blank &= column.to_numpy(zero_copy_only=False)
        elif column.null_count:
            blank &= column.is_null().to_numpy()
        else:
            blank[:] = False
        if not blank.any():
            break
    return blank
