"""Reads the data once, and keeps them as model frames for the passes of a fit."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..._errors import DataWarning, counted, warn
from ..._input.chunk import Chunk
from ..._input.data import Data
from ..._model_frame.design.encoder import Encoder
from ..._model_frame.design.learning import learn_again, learn_states, needs_learning
from ..._model_frame.fingerprint import fingerprinted
from ..._model_frame.groups.absorbed import find_factors
from ..._model_frame.model_frame import ModelFrame
from ..._model_frame.survey import Survey, survey
from ..._runtime.dataset import Dataset
from ..._runtime.progress import Progress
from ..kinds.effects import choose_effects
from ..options.specification import Specification
from .rows import Rows, prepared_rows


@dataclass(frozen=True)
class FormulaRows(Rows):
    encoder: Encoder  # with all that it has learnt


@contextlib.contextmanager
def read_rows(data: Data, encoder: Encoder, specification: Specification, progress: Progress) -> Iterator[FormulaRows]:
    threads, formula = specification.thread_count(), encoder.formula
    with contextlib.ExitStack() as caches:
        chunks = data.chunks(encoder.columns_to_read(data.names), threads, progress, int(specification.memory_limit))
        if needs_learning(encoder):
            chunks = caches.enter_context(chunks.cache(_unchanged))
            encoder = learn_states(encoder, chunks)
        frames, found = _encoded(chunks, encoder, specification, caches)
        read = found
        _warn_of_gaps(read)
        assert formula.response is not None
        response = found.decide_response(formula.response.label, specification.event, "use cbind(successes, failures)")
        terms = formula.absorbed_terms()
        absorbed = find_factors(terms, frames, found, response) if terms else None
        if absorbed and absorbed.sets_rows_aside and encoder.recipe.states:
            encoder = learn_again(encoder, chunks, absorbed.survivors)
            frames, found = _encoded(chunks, encoder, specification, caches)
        encoder = replace(encoder, recipe=replace(encoder.recipe, orders=read.orders))
        effects = choose_effects(specification.cube, absorbed, list(terms))
        with prepared_rows(
            frames, found, response, effects, formula.random_terms(), specification, threads, "A term"
        ) as rows:
            # The survey from before any second encoding is the one that counts the missing rows.
            yield FormulaRows(**vars(rows) | {"read": read}, encoder=encoder)


def _encoded(
    chunks: Dataset[Chunk], encoder: Encoder, specification: Specification, caches: contextlib.ExitStack
) -> tuple[Dataset[ModelFrame], Survey]:
    formula = encoder.formula
    convert = functools.partial(_checkable, encoder) if chunks.may_recompute else encoder
    frames = caches.enter_context(chunks.cache(convert))
    labels = {key: each.label for key, each in (formula.variables | formula.groupings()).items()}
    return frames, survey(frames, formula.terms[0] if specification.cube else (), labels, specification.most_columns)


def _unchanged(chunk: Chunk) -> Chunk:
    return chunk


def _checkable(encoder: Encoder, chunk: Chunk) -> ModelFrame:
    return fingerprinted(encoder(chunk))


def _warn_of_gaps(found: Survey) -> None:
    """The summary counts every kind. These are the ones that are likely to be mistakes."""
    for (reason, label, word), count in found.causes.items():
        rows = counted(count, "row")
        if reason == "undefined":
            warn(f"{label} is undefined in {rows}, as log(-1) or 0/0 is. They are left out as missing.", DataWarning)
        elif word.lower() == "none":
            warn(
                f"{word!r} in {rows} of {label} was read as missing. If that is right, say so with Csv(..., "
                f"missing=[{word!r}, 'NA']); if it is a level, with Csv(..., types={{{label!r}: 'text'}}).",
                DataWarning,
            )
