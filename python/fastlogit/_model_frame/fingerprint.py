"""Shows whether rows that were read or computed again are the same rows."""

import zlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .. import _native
from .._input.columns.column import Array, level_text
from .model_frame import ModelFrame


def as_numbers(levels: Iterable[object]) -> Array:
    """The same in every process, as hash() is not."""
    if isinstance(levels, np.ndarray) and levels.dtype != object:
        return levels
    return np.array([zlib.crc32(level_text(level).encode(errors="replace")) for level in levels], dtype=np.uint32)


def hash_of_places(rows: Array) -> int:
    mixed = (rows.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
    return int((mixed ^ (mixed >> np.uint64(29))).sum())


def fingerprinted(frame: ModelFrame, threads: int = 1) -> ModelFrame:
    """Fingerprints add, and their sum depends on neither the order of the rows nor their chunking."""
    columns, sparse = [frame.successes, frame.trials, frame.weights, frame.offset], None
    if frame.outcomes and frame.outcomes.pair:
        # Which fractions a chunk has as its pair is an accident, and they all count as true.
        pair = (
            each if isinstance(each, str) else float(each > 0 if 0 <= each <= 1 else each)
            for each in frame.outcomes.pair
        )
        first, second = as_numbers(pair).astype(np.float64)
        columns.append(frame.outcomes.is_second * (second - first) + first)
    for column in frame.variables.values():
        values = column.values
        if hasattr(values, "nnz"):
            sparse = (values.shape[1], values.indptr, values.indices, values.data)
        else:
            columns.append(column.by_level(as_numbers(column.levels), 0) if column.kind == "factor" else values.T)
    parts = [[part] for each in columns if each is not None for part in np.atleast_2d(each)]
    block = _native.Block(frame.rows, numeric=parts, sparse=sparse, keep=frame.keep)
    return replace(frame, fingerprint=_native.fingerprint(block, threads))
