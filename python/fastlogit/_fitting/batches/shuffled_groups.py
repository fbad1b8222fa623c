"""Brings each group's rows together, through temporary files or an engine's own shuffle.

One reading measures the groups. The small ones are then hashed into buckets that fit in memory, and each bucket's
groups are fitted together. A large group is fitted alone, by passes over all the data that keep only its rows.
"""

import contextlib
import functools
import math
import operator
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..._errors import DataError
from ..._input.chunk import Chunk, PandasChunk
from ..._input.columns.column import Array, level_text
from ..._input.data import Data
from ..._model_frame.design.transformed import Transformed
from ..._runtime.dataset import Dataset
from ..._runtime.progress import Progress
from .alone import Job
from .groups import fit_group, fit_groups, groups_of
from .tidy import Labelled

T = TypeVar("T")
_BUCKET_BYTES = 24 << 20  # of rows that are fitted at once
_LARGEST_GROUP = 4  # in buckets. A group that is larger is streamed, as any large fit is
_BYTES_PER_VALUE = 12  # a rough mean over numbers and text
_NO_BUCKET = -1


class _Piece(NamedTuple):
    """Some rows, with each one's group."""

    frame: pd.DataFrame
    codes: Array  # each row's place in `labels`, or -1 if it is in no group. Empty once the piece has been split
    labels: list[Any]
    orders: list[list[Any]]  # the declared order of each column of `by`

    @property
    def rows(self) -> int:
        return len(self.frame)


@dataclass
class _Census:
    """The groups that some pieces hold, and how large each is."""

    sizes: Counter[Any] = field(default_factory=Counter)  # each group's bytes
    orders: list[list[Any]] = field(default_factory=list)

    def merge(self, other: "_Census") -> "_Census":
        self.sizes.update(other.sizes)
        self.orders = self.orders or other.orders
        return self


def _piece(job: Job, by: Sequence[str], columns: list[str], chunk: Chunk) -> _Piece:
    groups = groups_of(Transformed(chunk, job.encoder.recipe), by)
    return _Piece(chunk.to_pandas(columns), groups.codes, groups.labels, groups.orders)


def _census(pieces: Iterator[_Piece]) -> _Census:
    census = _Census()
    for piece in pieces:
        rows = np.bincount(piece.codes + 1, minlength=len(piece.labels) + 1)[1:]  # the first count is of code -1
        sizes = rows * _BYTES_PER_VALUE * piece.frame.shape[1]
        census.merge(_Census(Counter(dict(zip(piece.labels, sizes.tolist(), strict=True))), piece.orders))
    return census


def _hash(label: Any) -> int:
    """A hash that is the same in every process, unlike Python's own, and the same for 2 and 2.0."""
    values = label if isinstance(label, tuple) else [label]
    text = "\0".join(map(level_text, values))
    return zlib.crc32(text.encode(errors="replace"))


def _split(large: set[Any], piece: _Piece, buckets: int) -> Iterator[tuple[int, _Piece]]:
    """Yields each bucket's number and its rows. Rows that are in a large group, or in none, are left out."""
    bucket_of_group = [_NO_BUCKET if label in large else _hash(label) % buckets for label in piece.labels]
    targets = np.array([*bucket_of_group, _NO_BUCKET])[piece.codes]  # code -1 takes the last entry
    order = np.argsort(targets, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(targets[order])) + 1):
        if len(rows) and targets[rows[0]] != _NO_BUCKET:
            yield int(targets[rows[0]]), _Piece(piece.frame.iloc[rows], np.empty(0), [], [])


def _join(large: set[Any], pieces: list[_Piece]) -> PandasChunk:
    """Puts one bucket's pieces into one chunk."""
    whole: list[_Piece] = []
    for piece in pieces:
        if len(piece.codes):
            # If there is only one bucket, its pieces come unsplit, and still have the rows that must be left out.
            whole.extend(kept for _, kept in _split(large, piece, 1))
        else:
            whole.append(piece)
    # A column with no value in a piece has no type there either.
    known = [piece.frame.loc[:, piece.frame.notna().any().to_numpy()] for piece in whole]
    return PandasChunk(pd.concat(known, ignore_index=True).reindex(columns=pieces[0].frame.columns))


def _fit_buckets(job: Job, by: Sequence[str], chunks: Iterator[Chunk]) -> list[Labelled]:
    return [part for chunk in chunks for part in fit_groups(job, by, chunk)]


def _rows_of(label: Any, piece: _Piece) -> Chunk:
    if label not in piece.labels:
        return PandasChunk(piece.frame.iloc[:0])
    return PandasChunk(piece.frame[piece.codes == piece.labels.index(label)])


class _OneGroup(Data):
    """One large group's rows, as data that can be fitted but not otherwise read."""

    def __init__(self, pieces: Dataset[_Piece], label: Any, names: list[str]) -> None:
        self._pieces = pieces
        self._label = label
        self._names = names

    @property
    def names(self) -> list[str]:
        return self._names

    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> Dataset[Chunk]:
        return self._pieces.viewed(functools.partial(_rows_of, self._label))

    def peek(self, columns: list[str]) -> Chunk | None:
        raise NotImplementedError("the formula has been planned already")

    def each(self, columns: list[str], convert: Callable[[Chunk], T]) -> Iterator[T]:
        raise NotImplementedError("a group is only fitted")


def each_group(job: Job, data: Data, by: Sequence[str], progress: Progress) -> tuple[list[Labelled], list[list[Any]]]:
    """Fits every group. Returns the models, and the declared order of each column of `by`."""
    columns = job.encoder.columns_to_read(data.names, by)
    specification = job.specification
    chunks = data.chunks(columns, specification.thread_count(), progress, int(specification.memory_limit) // 2)
    held = chunks.in_memory()
    if held and len(held) == 1:  # the groups are together already
        found = []
        done = 0
        for part in fit_groups(job, by, held[0]):
            found.append(part)
            done += len(part.keys)
            progress.count(done, None, "models")
        return found, groups_of(Transformed(held[0].head(), job.encoder.recipe), by).orders
    with contextlib.ExitStack() as caches:
        pieces = caches.enter_context(chunks.cache(functools.partial(_piece, job, by, columns)))
        census = pieces.fold(_census, _Census.merge)
        if len({isinstance(label, str) for label in census.sizes}) > 1:
            raise DataError("by holds text in some chunks and numbers in others. Give it one type throughout.")
        large = {label for label, size in census.sizes.items() if size > _LARGEST_GROUP * _BUCKET_BYTES}
        found = [fit_group(job, label, _OneGroup(pieces, label, columns)) for label in large]
        if len(large) < len(census.sizes):
            count = math.ceil(sum(size for label, size in census.sizes.items() if label not in large) / _BUCKET_BYTES)
            buckets = caches.enter_context(
                pieces.shuffle(functools.partial(_split, large), functools.partial(_join, large), count)
            )
            found += buckets.fold(functools.partial(_fit_buckets, job, by), operator.add)
    return found, census.orders
