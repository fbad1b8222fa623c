"""Learns the states of center(), scale() and their kind, by passes over the raw chunks."""

import ast
import functools
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._errors import FormulaError, NothingToFit
from ..._formula.evaluate import Request
from ..._formula.expression import function_name, spelling
from ..._formula.functions import built_in
from ..._formula.signatures import Learner, Probe, Refusal, State
from ..._input.chunk import Chunk
from ..._input.columns.column import Array, Column, Mask
from ..._runtime.dataset import Dataset, Resident
from ..._runtime.threads import columns_on_threads
from ..model_frame import refuse_rows
from .encoder import Encoder
from .evaluated import Evaluated
from .transformed import Transformed


class _Argument(NamedTuple):
    """What a call learns from in one chunk."""

    request: Request
    keep: Mask | None  # the rows that count, if not all do
    frequencies: Array
    locate: Callable[[int], str]


_Sample: TypeAlias = tuple[Column, Array]  # a call's argument on the rows that count, and their frequencies


def _calls_that_may_learn(encoder: Encoder) -> Iterator[ast.Call]:
    trees = (expression.tree for expression in encoder.expressions() if expression.functions)
    calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    for call in calls:
        function = built_in(function_name(call))
        if function is not None and function.may_learn(call):
            yield call


def needs_learning(encoder: Encoder) -> bool:
    """Whether any call may need a state."""
    return any(_calls_that_may_learn(encoder))


def _arguments(encoder: Encoder, chunk: Chunk) -> tuple[dict[str, _Argument], bool]:
    """The argument of each call that can be learnt now, and whether other chunks may show other calls.

    Transforms run before the selection, so they learn from every row that has a value. The formula's calls wait for
    them, and learn from the rows that are fitted.
    """
    with columns_on_threads(encoder.threads):
        data = Transformed(chunk, encoder.recipe)
        rows = Evaluated(encoder, data)
        requests = data.evaluator.requests
        gaps = {key: request.x.missing() for key, request in requests.items()}
    frequencies = rows.frequencies()
    counted = None if rows.weights is None and rows.trials is None else frequencies > 0
    present = {key: None if missing is None else ~missing for key, missing in gaps.items()}
    keeps: dict[str, Mask | None]
    if rows.before_formula:
        keeps = {key: _in_all([counted, present[key]]) for key in requests if key in rows.before_formula}
    else:
        keeps = dict.fromkeys(requests, _in_all([counted, rows.keep, *present.values()]))
    arguments = {key: _Argument(requests[key], keep, frequencies, chunk.locate) for key, keep in keeps.items()}
    # The calls are the same in every chunk, unless an empty column hides its kind.
    return arguments, not arguments and data.used_an_empty_column()


def _in_all(masks: list[Mask | None]) -> Mask | None:
    """The rows that every mask has. None stands for all the rows."""
    given = [mask for mask in masks if mask is not None]
    return functools.reduce(np.logical_and, given) if given else None


def _without_rows(arguments: Mapping[str, _Argument]) -> dict[str, Request]:
    return {key: replace(each.request, x=each.request.x.take(np.arange(0))) for key, each in arguments.items()}


def _find_calls(encoder: Encoder, chunks: Iterator[Chunk]) -> dict[str, Request]:
    """Finds the calls whose states can be learnt next."""
    arguments: dict[str, _Argument] = {}
    for chunk in chunks:
        arguments, may_hide_calls = _arguments(encoder, chunk)
        if not may_hide_calls:
            break
    found = _without_rows(arguments)
    del arguments  # so that this chunk is not held while the others are read
    # The rest are read too, since a cache is filled by its first reading.
    for _ in chunks:
        pass
    return found


def _samples(arguments: Mapping[str, _Argument], wanted: Container[str]) -> Iterator[tuple[str, _Sample]]:
    """Checks the wanted calls' arguments, and takes the rows that count. A call that has none is passed over."""
    for key, (request, keep, frequencies, locate) in arguments.items():
        x = request.x
        if key not in wanted or not (len(frequencies) if keep is None else keep.any()):
            continue
        if x.kind == "number" and x.values.ndim == 1 and x.values.dtype.kind == "f":
            infinite = np.isinf(x.values) if keep is None else np.isinf(x.values) & keep
            refuse_rows(infinite, x.values, f"The argument of {request.text}", "It must be finite.", locate)
        if keep is None:
            yield key, (x, frequencies)
        else:
            yield key, (replace(x, values=x.values[keep], tight=False), frequencies[keep])


def _merge(probes: dict[str, Probe], ours: dict[str, object], theirs: dict[str, object]) -> dict[str, object]:
    merged = dict(theirs)
    for key, value in ours.items():
        merged[key] = probes[key].merge(value, theirs[key]) if key in theirs else value
    return merged


def _summarise(
    calls: dict[str, Request], threads: int, samples: Iterable[tuple[str, _Sample]], probes: dict[str, Probe]
) -> dict[str, object]:
    """Computes each probe's summary of its samples."""
    total: dict[str, object] = {}
    with columns_on_threads(threads):
        for key, (x, frequencies) in samples:
            if key not in probes:
                continue
            try:
                total = _merge(probes, total, {key: probes[key].summarise(x, frequencies)})
            except Refusal as error:
                raise FormulaError(f"Cannot evaluate {calls[key].text}: {error}.") from error
    return total


def _summarise_chunks(
    encoder: Encoder, calls: dict[str, Request], probes: dict[str, Probe], chunks: Iterator[Chunk]
) -> dict[str, object]:
    samples = (sample for chunk in chunks for sample in _samples(_arguments(encoder, chunk)[0], probes))
    return _summarise(calls, encoder.threads, samples, probes)


def _learn(calls: dict[str, Request], answer: Callable[[dict[str, Probe]], dict[str, object]]) -> dict[str, State]:
    """Runs the calls' learners side by side. `answer` makes one pass over the rows for all their probes."""
    states: dict[str, State] = {}
    learners: dict[str, Learner] = {}
    answers: dict[str, object] = dict.fromkeys(calls)
    while True:
        probes = {}
        for key, summary in answers.items():
            try:
                if key not in learners:
                    learners[key] = calls[key].learner()
                probes[key] = learners[key].send(summary)
            except StopIteration as finished:
                states[key] = finished.value
            except Refusal as error:
                raise FormulaError(f"Cannot evaluate {calls[key].text}: {error}.") from error
        if not probes:
            return states
        answers = answer(probes)
        unanswered = [calls[key].text for key in probes if key not in answers]
        if unanswered:
            raise NothingToFit(f"No rows are left for {unanswered[0]} to learn from: all are missing or left out.")


def _learn_by_passes(encoder: Encoder, chunks: Dataset[Chunk]) -> dict[str, State]:
    """Learns the states that can be learnt next. Each pass evaluates the arguments again, so none is held."""
    calls = chunks.fold(functools.partial(_find_calls, encoder), lambda ours, theirs: ours or theirs)

    def answer(probes: dict[str, Probe]) -> dict[str, object]:
        summarise = functools.partial(_summarise_chunks, encoder, calls, probes)
        return chunks.fold(summarise, functools.partial(_merge, probes))

    return _learn(calls, answer)


def _learn_in_memory(encoder: Encoder, chunks: list[Chunk]) -> dict[str, State]:
    """Learns the states that can be learnt next, from arguments that are evaluated once for all the passes."""
    by_chunk = [_arguments(encoder, chunk)[0] for chunk in chunks]
    calls = _without_rows(next(filter(None, by_chunk), {}))
    samples: list[tuple[str, _Sample]] = []

    def answer(probes: dict[str, Probe]) -> dict[str, object]:
        if not samples:  # Only the calls that ask about the rows are checked, and all of those ask in the first pass.
            samples.extend(sample for arguments in by_chunk for sample in _samples(arguments, probes))
        return _summarise(calls, encoder.threads, samples, probes)

    return _learn(calls, answer)


def learn_states(encoder: Encoder, chunks: Dataset[Chunk]) -> Encoder:
    """Returns the encoder with every state learnt. Calls that do not depend on each other share their passes."""
    while True:
        if isinstance(chunks, Resident):
            learnt = _learn_in_memory(encoder, chunks.in_memory())
        else:
            learnt = _learn_by_passes(encoder, chunks)
        states = {**encoder.recipe.states, **learnt}
        encoder = replace(encoder, recipe=replace(encoder.recipe, states=states))
        if not learnt or all(spelling(call) in states for call in _calls_that_may_learn(encoder)):
            return encoder


def learn_again(encoder: Encoder, chunks: Dataset[Chunk], among: Callable[[Mapping[str, Column]], Mask]) -> Encoder:
    """Learns the terms' states again from the rows that `among` picks. The states that decide those rows are kept."""
    deciding = replace(encoder, formula=replace(encoder.formula.with_terms([]), offsets=())).expressions()
    states = {key: state for key, state in encoder.recipe.states.items() if any(key in each.key for each in deciding)}
    fresh = replace(encoder, among=among, recipe=replace(encoder.recipe, states=states))
    return replace(learn_states(fresh, chunks), among=None)
