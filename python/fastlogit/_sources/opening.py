"""Decides what kind of source the user's `data` is."""

import io
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._columns.from_frames import is_polars
from .._errors import DataError
from .csv_options import Csv
from .query import Query, QuerySource
from .source import ArrowDatasetSource, FrameSource, IteratorSource, PolarsSource, Source, as_chunk


def is_path(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and all(isinstance(item, str | os.PathLike | Csv) for item in data)
    return isinstance(data, str | os.PathLike | Csv)


def open_source(data: Any, blocks_per_read: int | None = None) -> Source:
    if is_polars(data) and hasattr(data, "collect_schema"):
        return PolarsSource(data)
    if isinstance(data, pa.Table) and 1 < len(batches := data.to_batches()) <= len(data) // 20_000:
        return _resident(batches)  # joining large batches would copy them
    if chunk := as_chunk(data):
        return FrameSource(chunk)
    if isinstance(data, pd.Series):
        raise DataError(
            "data must be a frame, not a Series. For one row, use frame.iloc[[k]]; for one column, to_frame()."
        )
    if is_path(data):
        from .files import FileSource

        return FileSource(data, blocks_per_read)
    if isinstance(data, Query):
        return QuerySource(data)
    if isinstance(data, pa.RecordBatchReader):
        return IteratorSource(lambda: data)
    if hasattr(data, "get_fragments"):
        return ArrowDatasetSource(data)
    if hasattr(data, "to_batches") and hasattr(data, "schema"):
        return IteratorSource(data.to_batches)
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):
        return IteratorSource(lambda: pa.RecordBatchReader.from_stream(data))
    if callable(data):
        return IteratorSource(data)
    if isinstance(data, Iterable) and not isinstance(data, np.ndarray | bytes) and not isinstance(data, io.IOBase):
        return IteratorSource(lambda: data)
    hint = " For a matrix without column names, use fastlogit.fit." if isinstance(data, np.ndarray) else ""
    raise DataError(
        "data must be a frame, a dict of arrays, a path, a Query or a function that yields frames, not a "
        f"{type(data).__name__}.{hint}"
    )


def _resident(batches: list[pa.RecordBatch]) -> Source:
    source = IteratorSource(lambda: batches)
    source.is_resident = True
    return source
