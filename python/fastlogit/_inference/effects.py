"""Average marginal effects, with errors by the delta method."""

import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._columns.column import Floats
from .._data.chunk import Chunk
from .._data.data import UserData
from .._data.opening import open_data
from .._errors import DataError
from .._model.covariance import errors_of_sums
from .._model.model import Model
from .._prediction.scoring import Scorer
from .._runtime.progress import Progress
from .averages import Averages, averaging_scorer
from .wald import estimates_table


class _Effect(NamedTuple):
    label: str
    keys: tuple[str, ...]  # of the variables that it moves
    column: str = ""  # a slope is with respect to this
    change: tuple[int, int] = (0, 1)  # otherwise, from one level to another


def _effects(model: Model) -> list[_Effect]:
    design, style = model.design, model.specification.coef_label_style
    effects: dict[str, _Effect] = {}
    for key, variable in design.variables.items():
        if key in design.cube:
            continue
        names = design.column_names(variable, style, by_level=variable.kind == "factor")
        if variable.kind == "factor" and variable.levels is not None:
            reference = design.reference(key, model.first)
            for k in np.flatnonzero(variable.levels.used):
                if k != reference:
                    effects[names[k]] = _Effect(names[k], (key,), change=(reference, int(k)))
        elif variable.kind == "boolean":
            effects[names[0]] = _Effect(names[0], (key,))
        else:
            for name in design.formula.variables[key].names:
                effects[name] = _Effect(name, (*effects.get(name, _Effect("", ())).keys, key), name)
    return list(effects.values())


def _summarise(scorer: Scorer, effects: list[_Effect], chunks: Iterator[Chunk]) -> Floats:
    """A row for each effect: the weight that it was summed over, its sum, and that sum's gradient."""
    totals = np.zeros((len(effects), 2 + len(scorer.model.estimate.working)))
    for chunk in chunks:
        data = scorer.transformed(chunk)
        averages = Averages(scorer, data)
        if not averages.weight:
            continue
        by_level = functools.lru_cache(1)(averages.by_level)
        for row, effect in zip(totals, effects, strict=True):
            if effect.column and (
                effect.column not in data or data.column(effect.column).kind not in ("number", "date")
            ):
                continue  # a constant, or a factor inside an expression
            row[0] += averages.weight
            if effect.column:
                row[1:] += averages.slope(effect.column, effect.keys)
            else:
                before, after = by_level(effect.keys[0])[list(effect.change)]
                row[1:] += after - before
    return totals


def marginal_effects(model: Model, data: UserData, level: float, unseen: str) -> pd.DataFrame:
    effects, design, estimate = _effects(model), model.design, model.estimate
    with open_data(data) as opened:
        scorer = averaging_scorer(model, opened, "marginal_effects", unseen)
        chunks = opened.chunks(scorer.columns(opened.names), scorer.threads, Progress(), 0)
        totals = chunks.fold(functools.partial(_summarise, scorer, effects), operator.add)
    if effects and not totals[:, 0].any():
        raise DataError("No row of these data has all of the model's variables, so there is nothing to average over.")
    effects = [effect for effect, weight in zip(effects, totals[:, 0], strict=True) if weight > 0]
    means = totals[totals[:, 0] > 0, 1:] / totals[totals[:, 0] > 0, :1]
    values, errors = means[:, 0], errors_of_sums(estimate, means[:, 1:], model.n_clusters > 0)
    separated = {key for term in design.terms if estimate.separated[design.places(term)].any() for key in term}
    for k, effect in enumerate(effects):
        if not separated.isdisjoint(effect.keys):
            values[k], errors[k] = np.nan if effect.column else values[k], np.nan
    return estimates_table(pd.Index([effect.label for effect in effects]), values, errors, level)
