"""Lets the core run its passes over model frames, wherever they are kept."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Protocol, TypeAlias

from .. import _native
from .._errors import DataError
from .._input.columns.response import Response
from .._runtime.dataset import Dataset
from .model_frame import ModelFrame
from .survey import Survey


class Blocks(Protocol):
    """Anything that converts a model frame into a block of rows for the core, as a design does."""

    @property
    def response(self) -> Response | None: ...
    def block(self, frame: ModelFrame) -> _native.Block: ...


def core_source(frames: Dataset[ModelFrame], found: Survey, design: Blocks, threads: int) -> _native.Source:
    """Returns the frames as a source for the core: directly if they are in memory, or else read once for each pass."""
    held = frames.in_memory()
    if held is not None:
        return _native.Source(tuple(design.block(frame) for frame in held if frame.rows_kept), threads)

    def run(request: _native.Pass) -> list[_native.Sums]:
        work = functools.partial(_accumulate, request, design.block, frames.threads)
        rows, fingerprint, sums = frames.fold(work, _add)
        check_unchanged(found, rows, fingerprint)
        return sums

    assert found.sample is not None
    return _native.Source(tuple(map(design.block, found.sample.frames)), threads, run, found.totals(design.response))


def check_unchanged(found: Survey, rows: int, fingerprint: int) -> None:
    """Raises an error if a pass read other rows than the first did."""
    if rows != found.rows or (fingerprint - found.fingerprint) % 2**64 != 0:
        what = "to other values" if rows == found.rows else f"from {found.rows:,} rows to {rows:,}"
        raise DataError(
            f"The data changed between passes, {what}. They must be the same each time that they are read or "
            "computed: fit a copy that stays the same."
        )


_Counted: TypeAlias = tuple[int, int, list[_native.Sums]]  # the number of rows, their fingerprint, and their sums


def _accumulate(
    request: _native.Pass, to_block: Callable[[ModelFrame], _native.Block], threads: int, frames: Iterator[ModelFrame]
) -> _Counted:
    rows = fingerprint = 0

    def blocks() -> Iterator[_native.Block]:
        nonlocal rows, fingerprint
        for frame in frames:
            rows += frame.rows
            fingerprint += frame.fingerprint
            if frame.rows_kept:
                yield to_block(frame)

    sums = _native.accumulate(request, blocks(), threads)
    return rows, fingerprint, sums


def _add(first: _Counted, second: _Counted) -> _Counted:
    # A worker that had no rows has no sums.
    if not first[2]:
        sums = second[2]
    elif not second[2]:
        sums = first[2]
    else:
        sums = list(map(operator.add, first[2], second[2]))
    return first[0] + second[0], first[1] + second[1], sums
