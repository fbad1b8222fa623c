"""Decides what the user's `data` is, and opens it where it lies. An engine is imported only for its own data."""

import io
import os
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from .._errors import DataError
from .columns.from_frames import is_polars
from .data import Data, LocalData, UserData
from .databases.query import Query, QueryData, RelationData
from .files.csv_options import Csv
from .frames import ArrowDatasetData, FrameData, IteratorData, PolarsData, as_chunk


def is_path(data: object) -> bool:
    """Whether `data` names files: a path, a Csv, or a list of those."""
    if isinstance(data, list | tuple):
        return bool(data) and all(isinstance(item, str | os.PathLike | Csv) for item in data)
    return isinstance(data, str | os.PathLike | Csv)


def _open_local(data: UserData, blocks_per_read: int | None) -> LocalData:
    if is_polars(data) and hasattr(data, "collect_schema"):
        return PolarsData(data)
    if isinstance(data, pa.Table):
        batches = data.to_batches()
        if 1 < len(batches) <= len(data) // 20_000:
            return _resident(batches)  # joining large batches would copy them
    if chunk := as_chunk(data):
        return FrameData(chunk)
    if isinstance(data, pd.Series):
        raise DataError(
            "data must be a frame, not a Series. For one row, use frame.iloc[[k]]; for one column, to_frame()."
        )
    if is_path(data):
        from .files.file_data import FileData

        return FileData(data, blocks_per_read)
    if isinstance(data, Query):
        return QueryData(data)
    if isinstance(data, pa.RecordBatchReader):
        return IteratorData(lambda: data)
    if type(data).__name__ == "DuckDBPyRelation":
        return RelationData(data)
    if hasattr(data, "projected_schema"):  # a scanner
        return IteratorData(data.to_reader)
    if hasattr(data, "get_fragments"):
        return ArrowDatasetData(data)
    if hasattr(data, "to_batches") and hasattr(data, "schema"):
        return IteratorData(data.to_batches)
    if hasattr(data, "__arrow_c_stream__"):
        return IteratorData(lambda: _arrow_stream(data))
    if callable(data):
        return IteratorData(data)
    if isinstance(data, Iterable) and not isinstance(data, np.ndarray | bytes) and not isinstance(data, io.IOBase):
        return IteratorData(lambda: data)
    hint = " For a matrix without column names, use fastlogit.fit." if isinstance(data, np.ndarray) else ""
    raise DataError(
        "data must be a frame, a dict of arrays, a path, a Query or a function that yields frames, not a "
        f"{type(data).__name__}.{hint}"
    )


def _arrow_stream(data: UserData) -> pa.RecordBatchReader:
    try:
        return pa.RecordBatchReader.from_stream(data)
    except pa.ArrowException as error:
        raise DataError(
            f"data must be a table with named columns, and this {type(data).__name__} is not: {error}"
        ) from error


def _resident(batches: list[pa.RecordBatch]) -> LocalData:
    opened = IteratorData(lambda: batches)
    opened.is_resident = True
    return opened


def _engine_of(thing: object) -> str:
    """The engine that an object belongs to, "spark" or "dask", or "" if it belongs to neither."""
    known = {"pyspark": "spark", "dask": "dask", "dask_expr": "dask", "distributed": "dask"}
    for kind in type(thing).__mro__:
        package = kind.__module__.partition(".")[0]
        if package in known:
            return known[package]
    return ""


def open_data(data: UserData, compute_context: object = None, blocks_per_read: int | None = None) -> Data:
    """Opens `data` on the engine that it or `compute_context` belongs to, or else in this process."""
    engine = _engine_of(data)
    if compute_context is not None:
        wanted = _engine_of(compute_context)
        required_method = {"spark": "createDataFrame", "dask": "submit"}.get(wanted, "")
        if not hasattr(compute_context, required_method):
            raise DataError(
                f"compute_context must be a Dask Client or a SparkSession, not a {type(compute_context).__name__}."
            )
        if engine != wanted and not is_path(data):
            raise DataError(
                f"With this compute_context, data must be paths or a {wanted.title()} DataFrame, not a "
                f"{type(data).__name__}."
            )
        engine = wanted
    if not engine:
        return _open_local(data, blocks_per_read)
    if is_path(data):
        from .files.file_data import FileData

        data = FileData(data, blocks_per_read, absolute=True)  # workers have their own working folders
    if engine == "spark":
        from .engines.spark import SparkData

        return SparkData(data, compute_context)
    from .engines.dask_frames import DaskData

    return DaskData(data, compute_context)
