"""Shuffles rows into frames that each hold whole groups, and that are small enough to sort in memory."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..._input.columns.column import Array
from ..._runtime.dataset import Dataset
from ..model_frame import ModelFrame
from ..survey import Survey

_BUCKET_BYTES = 24 << 20  # of rows that are sorted at once

Numbering: TypeAlias = Callable[[ModelFrame], Array]  # gives each row a number, which is the same for all of a group


def bytes_of_rows(found: Survey) -> float:
    """An estimate of the memory that the kept rows take. It is 0 if they are in memory already."""
    width = max((frame.bytes_per_row() for frame in found.sample.frames), default=0) if found.sample else 0
    return found.rows_kept * width


def _split(numbering: Numbering, frame: ModelFrame, buckets: int) -> Iterator[tuple[int, ModelFrame]]:
    """Divides a frame's kept rows among buckets, so that all of a group's rows go to the same one."""
    if not frame.rows_kept:
        return
    rows = np.flatnonzero(frame.kept())
    targets = (numbering(frame)[rows] % buckets).astype(np.min_scalar_type(buckets))
    order = np.argsort(targets, kind="stable")
    fingerprint = frame.fingerprint  # the first piece carries it, so that the total stays the same
    for part in np.split(order, np.flatnonzero(np.diff(targets[order])) + 1):
        yield int(targets[part[0]]), replace(frame.take(rows[part]), fingerprint=fingerprint)
        fingerprint = 0


def by_group(
    frames: Dataset[ModelFrame], found: Survey, numbering: Numbering, join: Callable[[list[ModelFrame]], ModelFrame]
) -> Dataset[ModelFrame]:
    """`join` makes one frame of the pieces of a bucket."""
    buckets = max(math.ceil(bytes_of_rows(found) / _BUCKET_BYTES), 1)
    return frames.shuffle(functools.partial(_split, numbering), join, buckets)
