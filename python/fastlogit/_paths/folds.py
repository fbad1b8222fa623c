"""Each row's fold. It goes by the row's place in the whole data, and so not by how they are chunked."""

import numbers
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import _native
from .._columns.column import Array, as_factor
from .._columns.from_numpy import from_numpy
from .._columns.response import Response
from .._errors import DataError, FormulaError
from .._model_frame.arrays import ArrayInput, as_vector
from .._model_frame.model_frame import Codes, ModelFrame
from .._model_frame.survey import Survey

MOST_FOLDS = 10_000


class _Design(Protocol):
    @property
    def response(self) -> Response | None: ...
    def block(self, frame: ModelFrame, groups: Codes | None = None) -> _native.Block: ...


def _scrambled(values: Array) -> Array:
    """The finishing steps of Steele, Lea and Flood's SplitMix."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(values ^ (values >> np.uint64(31)))


@dataclass(frozen=True)
class InFolds:
    """Presents frames to the core with their folds in the place of clusters."""

    design: _Design
    count: int
    starts: dict[tuple[str, int], int]  # the rows before each frame, by its origin and its first row there
    seed: int
    codes: Array | None  # of all the rows, unless they are random

    @property
    def response(self) -> Response | None:
        return self.design.response

    def _random(self, first: int, rows: int) -> Array:
        """Each run of `count` rows is dealt round the folds from a random one on, so their sizes are equal."""
        runs = np.arange(first // self.count, (first + rows) // self.count + 1, dtype=np.uint64)
        turns = _scrambled(runs + _scrambled(np.array([self.seed % 2**64], np.uint64))) % np.uint64(self.count)
        dealt = np.add.outer(turns.astype(np.int16), np.arange(self.count, dtype=np.int16)).ravel()
        dealt[dealt >= self.count] -= self.count
        return dealt[first % self.count :][:rows]

    def block(self, frame: ModelFrame) -> _native.Block:
        first = self.starts.get((frame.origin, frame.first_row), 0)  # a sample is from nowhere, and is never split
        codes = self._random(first, frame.rows) if self.codes is None else self.codes[first : first + frame.rows]
        return self.design.block(frame, Codes(self.count, codes))


def check_count(count: int, rows: int) -> None:
    if not 2 <= count <= min(rows, MOST_FOLDS):
        raise FormulaError(f"There must be from 2 to {min(rows, MOST_FOLDS):,} folds, and folds gives {count:,}.")


def in_folds(design: _Design, found: Survey, folds: ArrayInput, seed: int) -> InFolds:
    """`folds` is a count, or a label for each row."""
    before = np.cumsum([0, *(rows for _, _, rows in found.frames)]).tolist()
    starts = {(origin, first): start for (origin, first, _), start in zip(found.frames, before, strict=False)}
    if np.ndim(folds) == 0:
        if isinstance(folds, bool) or not isinstance(folds, numbers.Integral):
            raise FormulaError(
                f"folds must be a count, a label for each row, or in logit_path a column's name, not {folds!r}."
            )
        check_count(int(folds), found.rows_kept)
        return InFolds(design, int(folds), starts, seed, None)
    labels = as_factor(from_numpy(as_vector(folds, "folds", found.rows, numeric=False), "folds"))
    if labels.missing() is not None:
        raise DataError("folds has a missing label. Every row needs one.")
    check_count(len(labels.levels), found.rows_kept)
    return InFolds(design, len(labels.levels), starts, seed, labels.values)
