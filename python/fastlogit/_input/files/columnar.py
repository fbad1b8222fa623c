"""Reads Parquet and Arrow IPC files, through pyarrow."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from ..._errors import DataError
from ..chunk import ArrowChunk
from ..columns.arrow_metadata import declares_order, index_names, is_unnamed_index
from ..data import chunk_rows
from .reader import Group, Reader, in_groups

SPARKS_TIME_UNIT = "us"  # in nanoseconds, its stand-in date 9999-12-31 would overflow
_STREAM = b"\xff\xff\xff\xff"
_END_OF_STREAM = _STREAM + bytes(4)


def _data_names(schema: pa.Schema) -> list[str]:
    return [name for name in schema.names if not is_unnamed_index(name)]


class ParquetFile(Reader):
    """A Parquet file, whose blocks are its row groups."""

    endings = ("parquet", "parq", "pq")
    marks = (b"PAR1\x15",)

    def __init__(self, path: str, group: Group) -> None:
        import pyarrow.parquet as pq

        super().__init__(path, group)
        with pq.ParquetFile(path, coerce_int96_timestamp_unit=SPARKS_TIME_UNIT) as file:
            self._schema = file.schema_arrow
            metadata = file.metadata
            self.block_rows = [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]
        self.names = _data_names(self._schema)
        self.index_names = index_names(self._schema)
        self.pandas_metadata = (self._schema.metadata or {}).get(b"pandas")

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        import pyarrow.parquet as pq

        # Text is read as a dictionary, as it is stored, unless that dictionary would pass for declared levels.
        text = [
            field.name
            for field in map(self._schema.field, names)
            if field.type in (pa.string(), pa.large_string()) and not declares_order(self._schema, field)
        ]
        blocks = range(len(self.block_rows)) if blocks is None else blocks
        rows = 0
        with pq.ParquetFile(
            self.path,
            read_dictionary=text,
            buffer_size=1 << 16,
            pre_buffer=False,
            page_checksum_verification=True,
            coerce_int96_timestamp_unit=SPARKS_TIME_UNIT,
        ) as file:
            if blocks_per_read:
                tables: Iterable[pa.Table] = (
                    file.read_row_groups(group, names) for group in in_groups(blocks, blocks_per_read)
                )
            elif blocks:
                # Parquet is read so quickly that, in chunks of the usual size, Python would set the pace.
                tables = map(pa.table, file.iter_batches(2 * chunk_rows(len(names)), list(blocks), names))
            else:
                tables = ()
            for table in tables:
                table = table.select(names)
                table.validate(full=True)
                rows += table.num_rows
                yield ArrowChunk(table.replace_schema_metadata(self._schema.metadata))
        if rows != sum(self.block_rows[k] for k in blocks):
            raise DataError(f"{self.path} is corrupt: its columns do not have the rows that its footer lists.")


class ArrowFile(Reader):
    """An Arrow IPC file, in the random-access format, which is also Feather's, or the streaming one."""

    endings = ("arrow", "arrows", "feather", "ipc")
    marks = (b"ARROW1\0", _STREAM)

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        with open(path, "rb") as file:
            self._is_stream = file.read(len(_STREAM)) == _STREAM
        with self._open(None) as reader:
            self._schema = reader.schema
        self.names = _data_names(self._schema)
        self.index_names = index_names(self._schema)
        self.pandas_metadata = (self._schema.metadata or {}).get(b"pandas")

    @contextlib.contextmanager
    def _open(self, fields: list[int] | None) -> Iterator[Any]:
        with pa.OSFile(self.path) as file:  # a mapping would crash the process if the file were cut short under it
            if self._is_stream and file.read_at(8, max(file.size() - 8, 0)) != _END_OF_STREAM:
                raise DataError(f"{self.path} is cut short: its Arrow stream has no end mark. Write it again.")
            file.seek(0)
            open_reader = pa.ipc.open_stream if self._is_stream else pa.ipc.open_file
            yield open_reader(file, options=pa.ipc.IpcReadOptions(included_fields=fields))

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        with self._open([self._schema.names.index(name) for name in names]) as reader:
            batches = reader if self._is_stream else map(reader.get_batch, range(reader.num_record_batches))
            for group in in_groups(batches, blocks_per_read or 1):
                table = pa.Table.from_batches(group).select(names)
                table.validate(full=True)
                size = table.num_rows if blocks_per_read else chunk_rows(len(names))
                yield from (ArrowChunk(table.slice(start, size)) for start in range(0, table.num_rows, size or 1))
