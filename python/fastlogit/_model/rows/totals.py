"""Each variable's totals over the events and over the non-events, which show whether two fits had the same values."""

import functools
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ..._formula.expression import Expression
from ..._input.columns.column import Floats
from ..._model_frame.design.design import Design
from ..._model_frame.model_frame import ModelFrame
from .formula_rows import FormulaRows

Totals: TypeAlias = dict[str, Floats]  # a row for the events and one for the others, by the variable's key

OFFSET = "(offset)"
_FEW_ROWS = 5000
_MOST_LEVELS = 1000


def _of_frame(design: Design, frame: ModelFrame) -> Totals:
    rows = slice(None) if frame.keep is None else np.flatnonzero(frame.keep)
    trials: Floats | float
    if design.response and frame.outcomes:
        events, trials = design.response.events(frame.outcomes)[rows].astype(np.float64), 1.0
    else:
        assert frame.successes is not None and frame.trials is not None
        events, trials = frame.successes[rows], frame.trials[rows]
    weights = np.array([events, trials - events], dtype=np.float64)
    if frame.weights is not None:
        weights *= frame.weights[rows]
    totals = {} if frame.offset is None else {OFFSET: weights @ frame.offset[rows]}
    for key, variable in design.variables.items():
        if variable.levels is None:
            totals[key] = weights @ frame.variables[key].values[rows]
        elif variable.size <= _MOST_LEVELS:
            codes, lookup = frame.factor(key, variable.levels)
            places = lookup[codes[rows]]
            totals[key] = np.array([np.bincount(places, each, variable.size) for each in weights])
    return totals


def _add(ours: Totals, theirs: Totals) -> Totals:
    return ours | {key: ours.get(key, 0) + each for key, each in theirs.items()}


def _of_frames(design: Design, frames: Iterator[ModelFrame]) -> Totals:
    return functools.reduce(_add, (_of_frame(design, frame) for frame in frames if frame.rows_kept), {})


def variable_totals(rows: FormulaRows, design: Design) -> Totals | None:
    """They cost a pass, so a large fit has them only if the user's code made its columns or chose its rows."""
    recipe = rows.encoder.recipe
    has_code = recipe.function is not None or any(map(callable, recipe.namespace.values()))
    has_code |= not all(isinstance(step, Expression) for step in recipe.steps())
    is_cheap = rows.found.rows_kept <= _FEW_ROWS and rows.frames.in_memory() is not None
    if not (has_code or is_cheap):
        return None
    totals = rows.frames.fold(functools.partial(_of_frames, design), _add)
    for key in totals:
        if key != OFFSET and design.variables[key].levels is not None:  # whose names and order do not matter
            used = totals[key][:, totals[key].any(axis=0)]
            totals[key] = np.sort(used, axis=1)
    return totals
