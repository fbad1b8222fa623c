"""Average marginal effects, with errors by the delta method."""

import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import DataError, listing
from ..._input.chunk import Chunk
from ..._input.columns.column import Floats
from ..._input.data import UserData
from ..._input.opening import open_data
from ..._model.estimability import warn_not_estimable
from ..._model.model import Model
from ..._model_frame.design.lineage import Lineage
from ..._runtime.progress import Progress
from ..prediction.scoring import Scorer
from ..wald import estimates_table
from .averages import averaging_scorer, errors_of_averages, gradient_length
from .population import averages_of


class _Effect(NamedTuple):
    """One row of the table: the slope in a column, or the contrast between two levels of a variable."""

    label: str
    column: str = ""  # for a slope, the column that it is taken in
    key: str = ""  # for a contrast, the variable
    change: tuple[int, int] = (0, 1)  # for a contrast, the levels before and after


def _effects(model: Model, columns: list[str]) -> list[_Effect]:
    """Lists the effects to report: a contrast for each level but the reference, and a slope for each numeric column."""
    design = model.design
    style = model.specification.coef_label_style
    numeric = [key for key, variable in design.variables.items() if variable.kind in ("number", "date")]
    named = [name for key in numeric for name in design.formula.variables[key].names]
    free = Lineage(model.encoder.recipe, columns).free_names(named)
    effects: dict[str, _Effect] = {}
    for key, variable in design.variables.items():
        if key in design.cube:
            continue
        names = design.column_names(variable, style, by_level=variable.kind == "factor")
        if variable.kind == "factor" and variable.levels is not None:
            reference = design.reference(key, model.formula_part.first)
            for k in np.flatnonzero(variable.levels.used):
                if k != reference:
                    effects[names[k]] = _Effect(names[k], key=key, change=(reference, int(k)))
        elif variable.kind == "boolean":
            effects[names[0]] = _Effect(names[0], key=key)
        else:
            for name in design.formula.variables[key].names:
                for column in free[name]:
                    effects.setdefault(column, _Effect(column, column))
    return list(effects.values())


def _summarise(scorer: Scorer, effects: list[_Effect], chunks: Iterator[Chunk]) -> Floats:
    """A row for each effect: the weight that it was summed over, its sum, and that sum's gradient.

    The weight is NaN for a column that turns out to be made from another, so that it cannot change alone.
    """
    model = scorer.model
    formula = scorer.model.design.formula
    totals = np.zeros((len(effects), 2 + gradient_length(model)))
    for chunk in chunks:
        data = scorer.transformed(chunk)
        averages = averages_of(scorer, data)
        lineage = Lineage(model.encoder.recipe, chunk.names)
        if not averages.weight:
            continue
        by_level = functools.lru_cache(1)(averages.by_level)
        derived_columns: set[str] = set()
        for row, effect in zip(totals, effects, strict=True):
            if effect.column and (
                effect.column not in data or data.column(effect.column).kind not in ("number", "date")
            ):
                continue  # a constant, or a factor inside an expression
            row[0] += averages.weight
            if effect.column:
                sums, moving = averages.slope(effect.column)
                row[1:] += sums
                for variable in (formula.variables[key] for key in moving):
                    if effect.column not in lineage.sources(variable.names):
                        derived_columns.update(filter(lineage.is_made_by_code, variable.names))
            else:
                before, after = by_level(effect.key)[list(effect.change)]
                row[1:] += after - before
        totals[[effect.column in derived_columns for effect in effects], 0] = np.nan
    return totals


def marginal_effects(model: Model, data: UserData, level: float, unseen: str) -> pd.DataFrame:
    estimate = model.estimate
    with open_data(data) as opened:
        effects = _effects(model, opened.names)
        scorer = averaging_scorer(model, opened, "marginal_effects", unseen)
        chunks = opened.chunks(scorer.columns(opened.names), scorer.threads, Progress(), 0)
        totals = chunks.fold(functools.partial(_summarise, scorer, effects), operator.add)
    if effects and not totals[:, 0].any():
        raise DataError("No row of these data has all of the model's variables, so there is nothing to average over.")
    is_shown = totals[:, 0] > 0
    labels = pd.Index([effect.label for effect in effects])[is_shown]
    means = totals[is_shown, 1:] / totals[is_shown, :1]
    values = means[:, 0]
    errors = errors_of_averages(model, means)
    if estimate.separated_rows == estimate.rows:
        errors[:] = np.nan
    if np.isnan(values).any() and len(estimate.aliased_direction):  # otherwise the fit has warned of separation
        warn_not_estimable(f"The effect of {listing([*labels[np.isnan(values)]])}")
    return estimates_table(labels, values, errors, level)
