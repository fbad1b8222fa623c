"""Learns the states of center(), scale() and their kind, by passes over the raw chunks."""

import ast
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import FormulaError, NothingToFit
from ..._formula.evaluate import Request
from ..._formula.expression import function_name
from ..._formula.functions import built_in
from ..._formula.signatures import Learner, Probe, Refusal
from ..._input.chunk import Chunk
from ..._input.columns.column import Array, Column, Mask
from ..._runtime.dataset import Dataset
from ..model_frame import refuse_rows
from .encoder import Encoder
from .evaluated import Evaluated
from .transformed import Transformed


def needs_learning(encoder: Encoder) -> bool:
    """Whether any call may need a state."""
    trees = (expression.tree for expression in encoder.expressions() if expression.functions)
    calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    for call in calls:
        function = built_in(function_name(call))
        if function is not None and function.may_learn(call):
            return True
    return False


def _requests(encoder: Encoder, data: Transformed) -> Iterator[tuple[str, Request, Mask, Array]]:
    """Each call that can be learnt now, with the rows it learns from and their frequencies.

    Transforms run before the selection, so they learn from every row that has a value. The formula's calls wait for
    them, and learn from the rows that are fitted.
    """
    rows = Evaluated(encoder, data)
    requests = data.evaluator.requests
    frequencies = rows.frequencies()
    keep = frequencies > 0
    if not rows.before_formula and rows.keep is not None:
        keep &= rows.keep
    present: dict[str, Any] = {}
    for key, request in requests.items():
        missing = request.x.missing()
        present[key] = np.True_ if missing is None else ~missing
    for key, request in requests.items():
        if not rows.before_formula:
            yield key, request, functools.reduce(np.logical_and, present.values(), keep), frequencies
        elif key in rows.before_formula:
            yield key, request, keep & present[key], frequencies


def _find_calls(encoder: Encoder, chunks: Iterator[Chunk]) -> dict[str, Request]:
    """Finds the calls whose states can be learnt next."""
    found: dict[str, Request] = {}
    for chunk in chunks:
        data = Transformed(chunk, encoder.recipe)
        requests = _requests(encoder, data)
        found = {key: replace(request, x=request.x.take(np.arange(0))) for key, request, _, _ in requests}
        # The calls are the same in every chunk, unless an empty column hides its kind.
        if found or not data.used_an_empty_column():
            break
    # The rest are read too, since a cache is filled by its first reading.
    for _ in chunks:
        pass
    return found


def _merge(probes: dict[str, Probe], ours: dict[str, object], theirs: dict[str, object]) -> dict[str, object]:
    merged = dict(theirs)
    for key, value in ours.items():
        merged[key] = probes[key].merge(value, theirs[key]) if key in theirs else value
    return merged


def _summarise(encoder: Encoder, probes: dict[str, Probe], chunks: Iterator[Chunk]) -> dict[str, object]:
    """Computes each probe's summary of these chunks."""
    total: dict[str, object] = {}
    for chunk in chunks:
        for key, request, keep, frequencies in _requests(encoder, Transformed(chunk, encoder.recipe)):
            if key not in probes or not keep.any():
                continue
            x = request.x
            rows = np.flatnonzero(keep)
            if x.kind == "number" and x.values.ndim == 1:
                refuse_rows(
                    np.isinf(x.values) & keep,
                    x.values,
                    f"The argument of {request.text}",
                    "It must be finite.",
                    chunk.locate,
                )
            try:
                summary = probes[key].summarise(replace(x, values=x.values[rows], tight=False), frequencies[rows])
                total = _merge(probes, total, {key: summary})
            except Refusal as error:
                raise FormulaError(f"Cannot evaluate {request.text}: {error}.") from error
    return total


def learn_states(encoder: Encoder, chunks: Dataset[Chunk]) -> Encoder:
    """Returns the encoder with every state learnt. Calls that do not depend on each other share their passes."""
    while calls := chunks.fold(functools.partial(_find_calls, encoder), lambda ours, theirs: ours or theirs):
        states = dict(encoder.recipe.states)
        learners: dict[str, Learner] = {}
        answers: dict[str, object] = dict.fromkeys(calls)
        while True:
            probes = {}
            for key, answer in answers.items():
                call = calls[key]
                try:
                    if key not in learners:
                        learners[key] = call.learner()
                    probes[key] = learners[key].send(answer)
                except StopIteration as finished:
                    states[key] = finished.value
                except Refusal as error:
                    raise FormulaError(f"Cannot evaluate {call.text}: {error}.") from error
            if not probes:
                break
            answers = chunks.fold(functools.partial(_summarise, encoder, probes), functools.partial(_merge, probes))
            unanswered = [calls[key].text for key in probes if key not in answers]
            if unanswered:
                raise NothingToFit(f"No rows are left for {unanswered[0]} to learn from: all are missing or left out.")
        encoder = replace(encoder, recipe=replace(encoder.recipe, states=states))
    return encoder


def learn_again(encoder: Encoder, chunks: Dataset[Chunk], among: Callable[[Mapping[str, Column]], Mask]) -> Encoder:
    """Learns the terms' states again from the rows that `among` picks. The states that decide those rows are kept."""
    deciding = replace(encoder, formula=replace(encoder.formula.with_terms([]), offsets=())).expressions()
    states = {key: state for key, state in encoder.recipe.states.items() if any(key in each.key for each in deciding)}
    fresh = replace(encoder, among=among, recipe=replace(encoder.recipe, states=states))
    return replace(learn_states(fresh, chunks), among=None)
