"""Hashes the rows of a model frame, to detect data that change when they are read or computed again."""

import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _native
from .._input.columns.column import Array, level_text
from .model_frame import ModelFrame


def as_numbers(levels: Iterable[object]) -> Array:
    """Returns a number for each level. Text gets its CRC-32, which unlike hash() is the same in every process."""
    if isinstance(levels, np.ndarray) and levels.dtype != object:
        return levels
    return np.array([zlib.crc32(level_text(level).encode(errors="replace")) for level in levels], dtype=np.uint32)


def hash_of_places(rows: Array) -> int:
    """Hashes a set of row numbers. The hashes of disjoint sets add up to the hash of their union."""
    mixed = (rows.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
    return int((mixed ^ (mixed >> np.uint64(29))).sum())


def _canonical_outcome(outcome: Any) -> Any:
    """Maps every fraction above 0 to 1, since which of them a chunk happens to record is an accident."""
    if isinstance(outcome, str):
        return outcome
    if 0 <= outcome <= 1:
        return float(outcome > 0)
    return float(outcome)


def fingerprinted(frame: ModelFrame, threads: int = 1) -> ModelFrame:
    """Returns the frame with its fingerprint. The sum of these depends on neither the rows' order nor the chunking."""
    columns = [frame.successes, frame.trials, frame.weights, frame.offset]
    sparse = None
    if frame.outcomes and frame.outcomes.pair:
        is_second, pair = frame.outcomes.is_second, frame.outcomes.pair
        if pair == (0, 1):
            columns.append(is_second)
        else:
            first, second = as_numbers(map(_canonical_outcome, pair)).astype(np.float64)
            columns.append(is_second * (second - first) + first)
    for column in frame.variables.values():
        values = column.values
        if hasattr(values, "nnz"):
            sparse = (values.shape[1], values.indptr, values.indices, values.data)
        elif column.kind == "factor":
            columns.append(column.by_level(as_numbers(column.levels), 0))
        else:
            columns.append(values.T)
    parts = [[part] for each in columns if each is not None for part in (each if each.ndim == 2 else [each])]
    block = _native.Block(frame.rows, numeric=parts, sparse=sparse, keep=frame.keep)
    return replace(frame, fingerprint=_native.fingerprint(block, threads))
