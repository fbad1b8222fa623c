"""Streams tables of predictions to a Parquet or CSV file."""

import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from ..._errors import DataError
from ..._input.columns.plain_arrow import plain
from ..._runtime.safe_writing import replacing

_PARQUET = (".parquet", ".pq")
_COMPRESSIONS = {".csv": None, ".csv.gz": "gzip", ".csv.bz2": "bz2", ".csv.zst": "zstd"}


def write_tables(tables: Iterable[pa.Table], empty: pa.Table, target: Path) -> None:
    """`empty` gives the columns if there are no tables."""
    suffix = next((each for each in (*_PARQUET, *_COMPRESSIONS) if target.name.lower().endswith(each)), None)
    if suffix is None:
        raise DataError(f"The output {target} must end in one of {', '.join((*_PARQUET, *_COMPRESSIONS))}.")
    with replacing(target) as draft:
        try:
            if suffix in _PARQUET:
                _write_parquet(_at_least_one(tables, empty), draft)
            else:
                _write_csv(_at_least_one(tables, empty), draft, _COMPRESSIONS[suffix])
        except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
            raise DataError(f"Cannot write the kept columns to {target}: {error}. Give each one plain type.") from error


def _at_least_one(tables: Iterable[pa.Table], empty: pa.Table) -> Iterator[pa.Table]:
    has_any = False
    for table in tables:
        has_any = True
        yield table
    if not has_any:
        yield empty


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    import pyarrow.parquet as pq

    first = next(tables)
    writer, aside = pq.ParquetWriter(path, first.schema), path.with_suffix(".narrow")
    try:
        writer.write_table(first)
        for table in tables:
            schema = pa.unify_schemas([writer.schema, table.schema], promote_options="permissive")
            if schema != writer.schema:  # a column that was empty or whole so far is not: rewrite what is there
                writer.close()
                shutil.copy(path, aside)  # Windows would not rename the new file while it is being written
                writer = pq.ParquetWriter(path, schema)
                with pq.ParquetFile(aside) as narrow:
                    for batch in narrow.iter_batches():
                        writer.write_table(pa.table(batch).cast(schema))
            writer.write_table(table.cast(schema))
    finally:
        writer.close()
        aside.unlink(missing_ok=True)


def _inert(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """A spreadsheet runs a cell that starts with = + - or @ as a formula, unless an apostrophe comes first."""
    import pyarrow.compute as pc

    if isinstance(values.type, pa.BaseExtensionType):
        values = plain(values, pa.field("a kept column", values.type))
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if "string" not in str(values.type) and "binary" not in str(values.type):
        return values
    return pc.replace_substring_regex(values.cast(pa.large_string()), r"^([\t\r]|\s*[-=+@])", r"'\1")


def _write_csv(tables: Iterator[pa.Table], path: Path, compression: str | None) -> None:
    from pyarrow import csv

    with pa.output_stream(path, compression=compression) as stream:
        for number, table in enumerate(tables):
            names = _inert(pa.chunked_array([table.column_names])).to_pylist()
            columns = [*map(_inert, table.columns)]
            if len(columns) == 1 and columns[0].null_count:  # readers skip an empty line, and the rows would shift
                columns = [columns[0].fill_null(float("nan"))]
            csv.write_csv(pa.table(columns, names=names), stream, csv.WriteOptions(include_header=number == 0))
