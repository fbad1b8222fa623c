"""Reads the data once, and keeps them as model frames for the passes of a fit."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from .. import _native
from .._data.chunk import Chunk
from .._data.data import Data
from .._design.encoder import Encoder
from .._design.learning import learn_states, needs_learning
from .._errors import DataError
from .._model_frame.dataset import Dataset
from .._model_frame.fingerprint import fingerprinted
from .._model_frame.model_frame import ModelFrame
from .._model_frame.passes import Blocks, core_source
from .._model_frame.survey import Survey, survey
from .._options.specification import Specification
from .._runtime.progress import Progress
from .trouble import warn_of_gaps


@dataclass(frozen=True)
class Rows:
    frames: Dataset[ModelFrame]
    found: Survey
    encoder: Encoder  # with all that it has learnt
    threads: int

    def source(self, design: Blocks) -> _native.Source:
        return core_source(self.frames, self.found, design, self.threads)


@contextlib.contextmanager
def read_rows(data: Data, encoder: Encoder, specification: Specification, progress: Progress) -> Iterator[Rows]:
    threads, formula = specification.thread_count(), encoder.formula
    with contextlib.ExitStack() as caches:
        chunks = data.chunks(encoder.columns_to_read(data.names), threads, progress, int(specification.memory_limit))
        if needs_learning(encoder):
            chunks = caches.enter_context(chunks.cache(_unchanged))
            encoder = learn_states(encoder, chunks)
        frames = caches.enter_context(
            chunks.cache(functools.partial(_checkable, encoder) if chunks.may_recompute else encoder)
        )
        labels = {key: each.label for key, each in formula.variables.items()}
        found = survey(frames, formula.terms[0] if specification.cube else (), labels)
        warn_of_gaps(found)
        encoder = replace(encoder, recipe=replace(encoder.recipe, orders=found.orders))
        try:
            yield Rows(frames, found, encoder, threads)
        except _native.BadValues as error:
            raise DataError(
                "A term or the weights hold values too large or too small to square (beyond 1e140). Rescale them."
            ) from error


def _unchanged(chunk: Chunk) -> Chunk:
    return chunk


def _checkable(encoder: Encoder, chunk: Chunk) -> ModelFrame:
    return fingerprinted(encoder(chunk))
