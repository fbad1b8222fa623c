"""Brings each group's rows together, through temporary files or an engine's own shuffle."""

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
_LARGEST_GROUP = 4  # buckets. One that is larger is streamed, as any large fit is


class _Piece(NamedTuple):
    """Some rows, with each one's group."""

    frame: pd.DataFrame
    codes: Array
    labels: list[Any]
    orders: list[list[Any]]

    @property
    def rows(self) -> int:
        return len(self.frame)


@dataclass
class _Census:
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
        counts = np.bincount(piece.codes + 1, minlength=len(piece.labels) + 1)[1:] * 12 * piece.frame.shape[1]
        census.merge(_Census(Counter(dict(zip(piece.labels, counts.tolist(), strict=True))), piece.orders))
    return census


def _hash(label: Any) -> int:
    """The same in every process, and for 2 and 2.0."""
    return zlib.crc32(
        "\0".join(map(level_text, label if isinstance(label, tuple) else [label])).encode(errors="replace")
    )


def _split(large: set[Any], piece: _Piece, buckets: int) -> Iterator[tuple[int, _Piece]]:
    targets = np.array([*(-1 if label in large else _hash(label) % buckets for label in piece.labels), -1])[piece.codes]
    order = np.argsort(targets, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(targets[order])) + 1):
        if len(rows) and targets[rows[0]] >= 0:
            yield int(targets[rows[0]]), _Piece(piece.frame.iloc[rows], np.empty(0), [], [])


def _join(large: set[Any], pieces: list[_Piece]) -> PandasChunk:
    """Where one bucket holds all, the pieces come without having been split."""
    whole = [piece for each in pieces for _, piece in (_split(large, each, 1) if len(each.codes) else [(0, each)])]
    # A column with no value in a piece has no type there either.
    known = [piece.frame.loc[:, piece.frame.notna().any().to_numpy()] for piece in whole]
    return PandasChunk(pd.concat(known, ignore_index=True).reindex(columns=pieces[0].frame.columns))


def _fit_buckets(job: Job, by: Sequence[str], chunks: Iterator[Chunk]) -> list[Labelled]:
    return [part for chunk in chunks for part in fit_groups(job, by, chunk)]


def _rows_of(label: Any, piece: _Piece) -> Chunk:
    return PandasChunk(piece.frame[piece.codes == (piece.labels.index(label) if label in piece.labels else -2)])


class _OneGroup(Data):
    def __init__(self, pieces: Dataset[_Piece], label: Any, names: list[str]) -> None:
        self._pieces, self._label, self._names = pieces, label, names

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
    """The models, and the declared order of each column of `by`."""
    columns, specification = job.encoder.columns_to_read(data.names, by), job.specification
    chunks = data.chunks(columns, specification.thread_count(), progress, int(specification.memory_limit) // 2)
    if (held := chunks.in_memory()) and len(held) == 1:
        found, done = [], 0
        for part in fit_groups(job, by, held[0]):
            found.append(part)
            progress.count(done := done + len(part.keys), None, "models")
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
