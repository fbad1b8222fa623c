"""Keeps a sample of the rows in bounded memory, to give starting values when passes over the data are expensive."""

import math

import numpy as np

from .model_frame import ModelFrame

_SAMPLE_BYTES = 16 << 20
# A larger sample more often saves a pass. It costs little more where its rows are drawn only once, or where it joins
# samples that have been thinned already.
_LARGE_SAMPLE_BYTES = 32 << 20
_LEAST_ROWS = 1000  # that the first frame gives, if it has them


class Sample:
    """A sample of one row in every `gap`. The gap doubles whenever the sample outgrows its memory.

    If the number of rows is known, the gap is right from the start, which saves drawing rows only to discard them.
    """

    def __init__(self, expected_rows: int = 0) -> None:
        self._expected_rows = expected_rows
        self._most_bytes = _LARGE_SAMPLE_BYTES if expected_rows else _SAMPLE_BYTES
        self.frames: list[ModelFrame] = []
        self._gap = 1
        self._bytes = 0.0
        self._random = np.random.default_rng(0)

    def _thinned(self, frame: ModelFrame, gap: int) -> ModelFrame:
        # One row is drawn at random from each stretch of `gap` rows. That spreads them as evenly as a systematic
        # sample, but periodic data cannot bias it.
        rows = np.arange(0, frame.rows, gap)
        if gap > 1:
            rows += self._random.integers(gap, size=len(rows))
        return frame.take(rows[rows < frame.rows])

    def _widen(self, gap: int) -> None:
        if gap > self._gap:
            thinned = (self._thinned(frame, gap // self._gap) for frame in self.frames)
            self.frames = [frame for frame in thinned if frame.rows]
            self._bytes = sum(frame.rows * frame.bytes_per_row() for frame in self.frames)
            self._gap = gap

    def add(self, frame: ModelFrame, gap: int = 1) -> None:
        """Offer a frame that holds one row in `gap`."""
        if not self.frames:
            # The margin leaves room for the row that each frame's last stretch may add.
            for_all = math.ceil(1.05 * self._expected_rows * frame.bytes_per_row() / self._most_bytes)
            # A selection may keep no frame but this one, so it must not be thinned to nothing.
            self._gap = max(self._gap, min(for_all, frame.rows // _LEAST_ROWS))
        self._widen(gap)
        size = frame.rows * frame.bytes_per_row() * gap
        while self._bytes + size / self._gap > self._most_bytes:
            self._widen(2 * self._gap)
        kept = self._thinned(frame, self._gap // gap)
        if kept.rows:
            self.frames.append(kept)
            self._bytes += kept.rows * kept.bytes_per_row()

    def merge(self, other: "Sample") -> None:
        """Takes in another sample. Neither may have `expected_rows`, so that both gaps are powers of 2."""
        if other._gap > 1:
            self._most_bytes = _LARGE_SAMPLE_BYTES
        for frame in other.frames:
            self.add(frame, other._gap)
