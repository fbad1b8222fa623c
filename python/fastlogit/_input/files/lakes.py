"""Recognises data-lake tables, whose folders also hold old and unfinished files, and reads Delta Lake's."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..._errors import DataError, import_extra
from ..chunk import ArrowChunk
from ..data import chunk_rows
from .columnar import SPARKS_TIME_UNIT
from .reader import Reader, in_groups

DELTA = "a Delta Lake table"
_MARKS = {
    "_delta_log": DELTA,
    "metadata/*.metadata.json*": "an Iceberg table",
    ".hoodie": "a Hudi table",
    "_spark_metadata": "the output of a Spark stream",
    "snapshot/snapshot-*": "a Paimon table",
}


def kind_of_table(folder: Path) -> str | None:
    """Describes the kind of data-lake table that the folder is, or gives None."""
    for mark, kind in _MARKS.items():
        if os.path.isdir(folder / mark.partition("/")[0]) and next(folder.glob(mark), None):
            return kind
    return None


def refusal(folder: Path, kind: str) -> DataError:
    """The error to raise for a table that cannot be read from its files."""
    return DataError(
        f"{folder} is {kind}, so its files are not simply its rows. "
        "Read it with Spark, Polars or its own library, and pass what that gives."
    )


class DeltaFile(Reader):
    """A live file, with the table's types and partition values, and gaps in any column that was added later."""

    def __init__(self, path: str, fragment: Any, schema: pa.Schema) -> None:
        self.path = path
        self.names = schema.names
        self._fragment = fragment
        self._schema = schema

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        parts = self._fragment.split_by_row_group(schema=self._schema) if blocks_per_read else [self._fragment]
        for group in in_groups(parts, blocks_per_read or 1):
            options = {"schema": self._schema, "columns": list(names)}
            if blocks_per_read:
                yield ArrowChunk(pa.concat_tables(part.to_table(**options) for part in group))
            else:
                yield from map(ArrowChunk, group[0].to_batches(batch_size=chunk_rows(len(names)), **options))


def _local_path(folder: Path, listed: str) -> Path:
    """The absolute path of a file in the log. It may lie outside the table's folder, as in a shallow clone."""
    listed = re.sub(r"^file:/*?(?=/[^/])(/(?=[A-Za-z]:))?", "", listed)
    if re.match(r"\w\w+:/", listed):
        raise refusal(folder, f"{DELTA} with a file that is not local ({listed})")
    return Path(os.path.abspath(folder / listed))


def live_files(folder: Path) -> dict[Path, DeltaFile]:
    """The readers of the files that a Delta table's log lists as live, by absolute path."""
    from pyarrow import dataset, fs

    deltalake = import_extra("deltalake", "delta")
    try:
        table = deltalake.DeltaTable(folder)
        if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            raise refusal(folder, f"{DELTA} whose columns are mapped")
        if "deletionVectors" in (table.protocol().reader_features or ()):
            raise refusal(folder, f"{DELTA} with deletion vectors")
        live = table.to_pyarrow_dataset(
            filesystem=fs.SubTreeFileSystem(str(folder), fs.LocalFileSystem()),
            parquet_read_options=dataset.ParquetReadOptions(coerce_int96_timestamp_unit=SPARKS_TIME_UNIT),
        )
    except (deltalake.exceptions.DeltaError, OSError) as error:
        raise refusal(folder, f"{DELTA} that cannot be opened here ({error})") from error
    files = {}
    for listed in live.get_fragments():
        path = _local_path(folder, listed.path)
        if not path.is_file():
            raise DataError(
                f"The Delta table {folder} lists {path}, which is not there. Restore it, or repair the table."
            )
        fragment = live.format.make_fragment(str(path), fs.LocalFileSystem(), listed.partition_expression)
        files[path] = DeltaFile(str(path), fragment, live.schema)
    return files
