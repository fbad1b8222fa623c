"""Learns the states of center(), scale() and their kind, by passes over the raw chunks."""

import ast
import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.dataset import Dataset
from .._engine.pieces import refuse_rows
from .._errors import DataError, FormulaError
from .._formula.evaluate import Request
from .._formula.expression import function_name
from .._formula.stateful import STATEFUL, Learner, Probe
from .._sources.chunk import Chunk
from .encoder import Encoder, Evaluated
from .recipe import Transformed


def needs_learning(encoder: Encoder) -> bool:
    """Whether any call may need a state. Cutting at listed breaks plainly does not."""
    for expression in encoder.expressions():
        if STATEFUL.keys().isdisjoint(expression.functions):
            continue
        for node in ast.walk(expression.tree):
            if isinstance(node, ast.Call) and function_name(node) in STATEFUL:
                breaks = node.args[1] if function_name(node) == "cut" and len(node.args) > 1 else None
                if not isinstance(breaks, ast.List | ast.Tuple) and not (
                    isinstance(breaks, ast.Call) and function_name(breaks) in ("range", "c")
                ):
                    return True
    return False


def _requests(encoder: Encoder, chunk: Chunk) -> Iterator[tuple[str, Request, Any, Any]]:
    """Each call that can be learnt now, with the rows it learns from and their frequencies.

    Transforms run before the selection, so they learn from every row that has a value. The formula's calls wait for
    them, and learn from the rows that are fitted.
    """
    data = Transformed(chunk, encoder.recipe)
    rows = Evaluated(encoder, data)
    requests = data.evaluator.requests
    frequencies = rows.frequencies()
    keep = frequencies > 0
    if not rows.before_formula and rows.keep is not None:
        keep &= rows.keep
    present = {key: np.True_ if (gaps := request.x.missing()) is None else ~gaps for key, request in requests.items()}
    for key, request in requests.items():
        if not rows.before_formula:
            yield key, request, functools.reduce(np.logical_and, present.values(), keep), frequencies
        elif key in rows.before_formula:
            yield key, request, keep & present[key], frequencies


def _find_calls(encoder: Encoder, chunks: Iterator[Chunk]) -> dict[str, Request]:
    for chunk in chunks:  # the calls are the same in all of them
        found = {
            key: replace(request, x=request.x.take(np.arange(0))) for key, request, _, _ in _requests(encoder, chunk)
        }
        for _ in chunks:  # a cache is filled by its first reading
            pass
        return found
    return {}


def _merge(probes: dict[str, Probe], ours: dict[str, Any], theirs: dict[str, Any]) -> dict[str, Any]:
    return theirs | {
        key: probes[key].merge(value, theirs[key]) if key in theirs else value for key, value in ours.items()
    }


def _summarise(encoder: Encoder, probes: dict[str, Probe], chunks: Iterator[Chunk]) -> dict[str, Any]:
    total: dict[str, Any] = {}
    for chunk in chunks:
        for key, request, keep, frequencies in _requests(encoder, chunk):
            if key not in probes or not keep.any():
                continue
            x, rows = request.x, np.flatnonzero(keep)
            if x.kind == "number" and x.values.ndim == 1:
                refuse_rows(
                    np.isinf(x.values) & keep,
                    x.values,
                    f"The argument of {request.text}",
                    "It must be finite.",
                    chunk.locate,
                )
            try:
                total = _merge(
                    probes,
                    total,
                    {key: probes[key].summarise(replace(x, values=x.values[rows], tight=False), frequencies[rows])},
                )
            except TypeError as error:
                raise FormulaError(f"Cannot evaluate {request.text}: {error}.") from error
    return total


def learn_states(encoder: Encoder, chunks: Dataset) -> Encoder:
    """Calls that do not depend on each other share their passes."""
    while calls := chunks.fold(functools.partial(_find_calls, encoder), lambda ours, theirs: ours or theirs):
        states = dict(encoder.recipe.states)
        learners: dict[str, Learner] = {}
        answers: dict[str, Any] = dict.fromkeys(calls)
        while answers:
            probes = {}
            for key, answer in answers.items():
                call = calls[key]
                try:
                    if key not in learners:
                        learners[key] = STATEFUL[call.function].learn(*call.arguments, **call.keywords)
                    probes[key] = learners[key].send(answer)
                except StopIteration as finished:
                    states[key] = finished.value
                except (TypeError, ValueError) as error:
                    raise FormulaError(f"Cannot evaluate {call.text}: {str(error).replace('_learn_', '')}.") from error
            answers = (
                chunks.fold(functools.partial(_summarise, encoder, probes), functools.partial(_merge, probes))
                if probes
                else {}
            )
            for key in probes.keys() - answers.keys():
                raise DataError(f"No rows are left for {calls[key].text} to learn from: all are missing or left out.")
        encoder = replace(encoder, recipe=replace(encoder.recipe, states=states))
    return encoder
