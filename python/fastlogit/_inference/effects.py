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
from .._errors import DataError, FormulaError
from .._model.model import Model
from .._prediction.scoring import Scorer
from .._runtime.progress import Progress
from .._runtime.threads import default_threads
from .averages import Averages
from .wald import estimates_table, variance_of_sum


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
    if model.encoder.formula.groupings():
        raise FormulaError(
            "marginal_effects cannot be combined with absorbed factors or strata, since it needs their effects and "
            "those effects' errors. Report odds_ratios, or fit the factor with cube=True."
        )
    effects, design, estimate = _effects(model), model.design, model.estimate
    with open_data(data) as opened:
        # With counts, a row stands for its trials.
        counts = design.response is None and set(opened.names).issuperset(getattr(design.formula.response, "names", ()))
        scorer = Scorer(model, opened, default_threads(), unseen, response=counts, weights=True)
        chunks = opened.chunks(scorer.columns(opened.names), scorer.threads, Progress(), 0)
        totals = chunks.fold(functools.partial(_summarise, scorer, effects), operator.add)
    if effects and not totals[:, 0].any():
        raise DataError("No row of these data has all of the model's variables, so there is nothing to average over.")
    rows = {}
    for effect, (weight, value), gradient in zip(effects, totals[:, :2], totals[:, 2:], strict=True):
        if weight > 0:
            separated = any(
                estimate.separated[design.places(term)].any() for term in design.terms if set(term) & set(effect.keys)
            )
            variance = np.nan if separated else variance_of_sum(model, gradient / weight)
            rows[effect.label] = (
                np.nan if separated and effect.column else value / weight,
                np.sqrt(np.maximum(variance, 0)),
            )
    values, errors = np.reshape(list(rows.values()), (-1, 2)).T
    return estimates_table(pd.Index(rows), values, errors, level)
