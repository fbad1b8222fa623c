"""Assigns rows to cross-validation folds by their positions in the whole data, so that chunking does not matter."""

import contextlib
import numbers
import operator
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ... import _native
from ..._errors import DataError, FormulaError
from ..._input.arrays import ArrayInput, as_vector
from ..._input.columns.column import Array, as_factor
from ..._input.columns.from_numpy import from_numpy
from ..._input.columns.response import Response
from ..._model_frame.core_source import core_source
from ..._model_frame.model_frame import Codes, ModelFrame
from ..._model_frame.survey import Survey
from ..._runtime.dataset import Dataset
from .repeats import divided, scrambled

MOST_FOLDS = 10_000
_MARKED = "(marked) "  # begins an origin that was made up to tell a frame from the others


class _Design(Protocol):
    @property
    def response(self) -> Response | None: ...
    def block(self, frame: ModelFrame, groups: Codes | None = None) -> _native.Block: ...


@dataclass(frozen=True)
class InFolds:
    """Presents frames to the core with their folds in the place of clusters."""

    design: _Design
    count: int
    starts: dict[tuple[str, int], int]  # the rows before each frame, by its origin and its first row there
    seed: int
    codes: Array | None  # of all the rows, unless they are random
    deals_repeats: bool  # whether rows may stand for several, which then fall into folds one by one
    fweights: bool  # whether the weights count repeats

    @property
    def response(self) -> Response | None:
        return self.design.response

    def _keys(self, places: Array) -> Array:
        """Returns a pseudo-random key for each position, which depends on the seed."""
        return scrambled(places + scrambled(np.array([self.seed % 2**64], np.uint64)))

    def _random(self, first: int, rows: int) -> Array:
        """Each run of `count` rows is dealt round the folds from a random one on, so their sizes are equal."""
        runs = np.arange(first // self.count, (first + rows) // self.count + 1, dtype=np.uint64)
        turns = self._keys(runs) % np.uint64(self.count)
        dealt = np.add.outer(turns.astype(np.int16), np.arange(self.count, dtype=np.int16)).ravel()
        dealt[dealt >= self.count] -= self.count
        return dealt[first % self.count :][:rows]

    def block(self, frame: ModelFrame) -> _native.Block:
        place = (frame.origin, frame.first_row)
        if frame.origin.startswith(_MARKED) and place not in self.starts:
            raise DataError(
                "The workers lost some rows that had been given folds. Try again, or use a column of folds."
            )
        # A sample of the rows has no recorded start. It is never split into folds, so any start will do.
        first = self.starts.get(place, 0)
        codes = self._random(first, frame.rows) if self.codes is None else self.codes[first : first + frame.rows]
        if self.deals_repeats:
            keys = self._keys(np.arange(first, first + frame.rows, dtype=np.uint64))
            frame, codes = divided(frame, codes, self.count, keys, self.fweights)
        return self.design.block(frame, Codes(self.count, codes))


class Folded(NamedTuple):
    """The rows as the core reads them."""

    source: _native.Source
    undivided: tuple[float, float] | None = None  # the rows and trials, if the source has cut them into pieces


def check_count(count: int, rows: int) -> None:
    if not 2 <= count <= min(rows, MOST_FOLDS):
        raise FormulaError(f"There must be from 2 to {min(rows, MOST_FOLDS):,} folds, and folds gives {count:,}.")


def _marked(frame: ModelFrame) -> ModelFrame:
    """Gives the frame a unique origin."""
    return replace(frame, origin=_MARKED + uuid.uuid4().hex)


def _places(frames: Iterator[ModelFrame]) -> list[tuple[str, int, int]]:
    return [(frame.origin, frame.first_row, frame.rows) for frame in frames]


@contextlib.contextmanager
def _located(
    frames: Dataset[ModelFrame], found: Survey
) -> Iterator[tuple[Dataset[ModelFrame], dict[tuple[str, int], int]]]:
    """Yields the frames, and the number of rows before each, keyed by its origin and its first row there."""
    places = found.frames
    with contextlib.ExitStack() as caches:
        # A file may be listed twice, and a block of a Dask array may not know where it begins.
        if len({(origin, first) for origin, first, _ in places}) < len(places):
            frames = caches.enter_context(frames.cache(_marked))
            places = frames.fold(_places, operator.add)
        before = np.cumsum([0, *(rows for _, _, rows in places)]).tolist()
        yield frames, {(origin, first): start for (origin, first, _), start in zip(places, before, strict=False)}


def _labels(folds: ArrayInput, found: Survey) -> Codes:
    labels = as_factor(from_numpy(as_vector(folds, "folds", found.rows, numeric=False), "folds"))
    if labels.missing() is not None:
        raise DataError("folds has a missing label. Every row needs one.")
    check_count(len(labels.levels), found.rows_kept)
    return Codes(len(labels.levels), labels.values)


@contextlib.contextmanager
def in_folds(
    design: _Design,
    frames: Dataset[ModelFrame],
    found: Survey,
    folds: ArrayInput,
    *,
    seed: int,
    fweights: bool,
    threads: int,
) -> Iterator[Folded]:
    """Yields the rows with their folds. `folds` is None, a count, or a label for each row."""
    if folds is None:
        yield Folded(core_source(frames, found, design, threads))
        return
    codes = None
    undivided = None
    if np.ndim(folds) > 0:
        count, codes = _labels(folds, found)
    elif isinstance(folds, bool) or not isinstance(folds, numbers.Integral):
        raise FormulaError(
            f"folds must be a count, a label for each row, or in logit_path a column's name, not {folds!r}."
        )
    else:
        count = int(folds)
        observations = found.rows_kept
        if fweights or design.response is None:
            trials, events, non_events = _native.totals(core_source(frames, found, design, threads))
            observations = max(observations, int(min(events + non_events if fweights else trials, MOST_FOLDS)))
            undivided = (found.rows_kept, trials)
        check_count(count, observations)
    with _located(frames, found) as (located, starts):
        blocks = InFolds(design, count, starts, seed, codes, undivided is not None, fweights)
        yield Folded(core_source(located, found, blocks, threads), undivided)
