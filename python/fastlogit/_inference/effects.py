"""Average marginal effects, with errors by the delta method.

The core's "mean" pass gives the sum of w mu and of w mu (1 - mu) x. Every effect, and its gradient in the coefficients,
is a difference of such passes over altered rows.
"""

import ast
import functools
import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _native
from .._columns.column import Column, Floats
from .._data.chunk import Chunk
from .._data.data import UserData
from .._data.opening import open_data
from .._design.recipe import Transformed
from .._errors import DataError, FormulaError
from .._formula.expression import Expression
from .._model.model import Model
from .._model_frame.model_frame import ModelFrame
from .._prediction.scoring import Scorer
from .._runtime.progress import Progress
from .._runtime.threads import default_threads
from .wald import estimates_table, variance_of_sum


class _Effect(NamedTuple):
    label: str
    keys: tuple[str, ...]  # of the variables that it moves
    column: str = ""  # a slope is with respect to this
    change: tuple[Any, Any] = (None, None)  # otherwise, from one value to another


def _effects(model: Model) -> list[_Effect]:
    design, style = model.design, model.specification.coef_label_style
    effects: dict[str, _Effect] = {}
    for key, variable in design.variables.items():
        if key in design.cube:
            continue
        names = design.column_names(variable, style, by_level=variable.kind == "factor")
        if variable.kind == "factor" and variable.levels is not None:
            values, reference = variable.levels.values, design.reference(key, model.first)
            for k in np.flatnonzero(variable.levels.used):
                if k != reference:
                    effects[names[k]] = _Effect(names[k], (key,), change=(values[[reference]], values[[k]]))
        elif variable.kind == "boolean":
            effects[names[0]] = _Effect(names[0], (key,), change=(0.0, 1.0))
        else:
            for name in design.formula.variables[key].names:
                effects[name] = _Effect(name, (*effects.get(name, _Effect("", ())).keys, key), name)
    return list(effects.values())


def _altered(frame: ModelFrame, key: str, column: Column) -> ModelFrame:
    return replace(frame, variables={**frame.variables, key: column})


def _mean_pass(scorer: Scorer, frame: ModelFrame, weights: Floats, coefficients: Floats) -> Floats:
    estimate = scorer.model.estimate
    source = _native.Source((scorer.model.design.block(replace(frame, weights=weights)),), scorer.threads)
    return np.append(*_native.mean(source, estimate.centre, estimate.derived, coefficients))


def _change(scorer: Scorer, data: Transformed, frame: ModelFrame, weights: Floats, effect: _Effect) -> Floats:
    formula, key = scorer.model.design.formula, effect.keys[0]
    name = formula.variables[key].column
    is_shared = sum(name in each.names for each in (*formula.variables.values(), *formula.offsets)) > 1

    def at(value: Any) -> Floats:
        if isinstance(value, float):
            column = Column(np.broadcast_to(value, frame.rows), "boolean")
        else:
            column = Column(np.broadcast_to(np.int8(0), frame.rows), "factor", value)
        altered = _altered(frame, key, column)
        if name and is_shared and data.column(name).kind != "date":  # whatever else is made from it changes too
            raw = column if data.column(name).kind == column.kind else Column(column.decoded().astype(np.float64))
            altered = replace(scorer.frame(data.with_column(name, raw)), keep=frame.keep)
        return _mean_pass(scorer, altered, weights, scorer.model.estimate.working)

    return at(effect.change[1]) - at(effect.change[0])


def _derivative(expression: Expression, data: Transformed, name: str, used: Any) -> Floats:
    """Of a variable, such as log(x), with respect to a column."""
    if isinstance(expression.tree, ast.Name):
        return np.ones(data.rows)
    column = data.column(name)
    x = column.values.astype(np.float64)

    def quotient(step: Floats) -> tuple[Floats, Floats]:
        low, high = (
            data.with_column(name, replace(column, values=x + sign * step)).evaluator.column(expression).values.T
            for sign in (-1, 1)
        )
        return (high - low) / ((x + step) - (x - step)), np.abs(high - low) / np.abs(high)

    # A step in proportion to x suits log(x) near 0. Where it is lost in rounding, one in proportion to the spread
    # serves.
    known = x[used & np.isfinite(x)]
    spread = (np.ptp(known) or np.abs(known).max() or 1.0) if len(known) else 1.0
    with np.errstate(all="ignore"):
        near, resolution = quotient(np.maximum(1e-6 * np.minimum(np.abs(x), spread), 4 * np.spacing(np.abs(x))))
        wide = quotient(np.maximum(1e-6 * spread, 4 * np.spacing(np.abs(x))))[0]
    return np.where(((resolution > 1e-9) & (x != 0)) | np.isnan(wide), near, wide).T


def _slope(scorer: Scorer, data: Transformed, frame: ModelFrame, weights: Floats, effect: _Effect) -> Floats:
    from scipy.special import expit

    estimate, design, used = scorer.model.estimate, scorer.model.design, weights > 0
    link = estimate.predict(design.block(frame), False, scorer.threads)
    mu, variance = expit(link), expit(link) * expit(-link)

    def column_sums(rows: ModelFrame) -> Floats:  # at zero, mu (1 - mu) is a quarter
        return _mean_pass(scorer, replace(rows, offset=None), 4 * weights * variance, 0 * estimate.working)

    slope, total = np.zeros(frame.rows), np.zeros(1 + len(estimate.working))
    for offset in (offset for offset in design.formula.offsets if effect.column in offset.names):
        slope += _derivative(offset, data, effect.column, used)
    unmoved = column_sums(frame)
    for key in effect.keys:
        values, derivative = (
            frame.variables[key].values.astype(np.float64),
            _derivative(design.formula.variables[key], data, effect.column, used),
        )
        # The columns are linear in each variable, so any step is exact, and a long one loses no digits.
        step = (np.abs(values[used]).max() or 1.0) / (np.abs(derivative[used]).max() or 1.0)
        moved = _altered(frame, key, Column(values + step * derivative))
        slope += (estimate.predict(design.block(moved), False, scorer.threads) - link) / step
        total += (column_sums(moved) - unmoved) / step
    result: Floats = total + _mean_pass(scorer, frame, weights * (1 - 2 * mu) * slope, estimate.working)
    result[0] = np.sum(weights * variance * slope, where=used)
    return result


def _summarise(scorer: Scorer, effects: list[_Effect], chunks: Iterator[Chunk]) -> Floats:
    """A row for each effect: the weight that it was summed over, its sum, and that sum's gradient."""
    totals = np.zeros((len(effects), 2 + len(scorer.model.estimate.working)))
    for chunk in chunks:
        data = scorer.transformed(chunk)
        frame, weights = scorer.frame(data), scorer.observed(data)[1]
        weights = weights if frame.keep is None else weights * frame.keep
        if not weights.any():
            continue
        frame = replace(frame, keep=weights > 0)
        for row, effect in zip(totals, effects, strict=True):
            if effect.column and (
                effect.column not in data or data.column(effect.column).kind not in ("number", "date")
            ):
                continue  # a constant, or a factor inside an expression
            row[0] += weights.sum()
            row[1:] += (
                _slope(scorer, data, frame, weights, effect)
                if effect.column
                else _change(scorer, data, frame, weights, effect)
            )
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
    for effect, (weight, value, *gradient) in zip(effects, totals, strict=True):
        if weight > 0:
            separated = any(
                estimate.separated[design.places(term)].any() for term in design.terms if set(term) & set(effect.keys)
            )
            variance = np.nan if separated else variance_of_sum(model, np.array(gradient) / weight)
            rows[effect.label] = (
                np.nan if separated and effect.column else value / weight,
                np.sqrt(np.maximum(variance, 0)),
            )
    values, errors = np.reshape(list(rows.values()), (-1, 2)).T
    return estimates_table(pd.Index(rows), values, errors, level)
