"""Predictions for the rows of a matrix."""

import functools
from collections.abc import Mapping
from typing import cast

import numpy as np

from ... import _native
from ..._errors import DataError, FormulaError, counted
from ..._formula.roles import STRATUM
from ..._input.arrays import (
    ArrayInput,
    as_matrix,
    as_vector,
    check_column_order,
    check_finite,
    check_indexes,
    matrix_for_core,
)
from ..._input.columns.column import Array, Column, Floats, as_factor
from ..._input.columns.from_numpy import from_numpy
from ..._input.columns.levels import Levels
from ..._model.estimability import check_predictions
from ..._model.estimate import Estimate
from ..._model.model import Model
from ..._model_frame.from_arrays import names_for
from ..._runtime.checks import check_choice
from ..._runtime.threads import default_threads
from .shares import StratumTotals


def check_type(model: Model, scale: str) -> None:
    check_choice("type", scale, ("response", "link", "population"))
    if scale == "population" and not model.likelihood.random_effects:
        raise FormulaError("type='population' averages over random intercepts, and the model has none. Leave it out.")


def predicted(model: Model, estimate: Estimate, block: _native.Block, scale: str, threads: int) -> Floats:
    """For a population, the block's offset has no random effects."""
    values = estimate.predict(block, scale == "response", threads)
    effects = model.likelihood.random_effects
    return effects.population_probabilities(values) if effects and scale == "population" else values


def predict_arrays(model: Model, scale: str, unseen: str, **arguments: ArrayInput) -> Floats:
    """`arguments` has the matrix, as data, and the flattened per-row ones. Dask's collections give a Dask array."""
    data, estimate, part = arguments["data"], model.estimate, model.array_part
    check_type(model, scale)
    check_choice("unseen", unseen, ("raise", "nan", "reference"))
    check_column_order(data, part.columns, "the fit")
    is_lazy = type(data).__module__.startswith("dask")
    X = data if is_lazy else as_matrix(data)
    if X.ndim == 2 and X.shape[1] != (fitted := estimate.columns - 1):
        raise DataError(f"The model was fitted to {fitted} columns, but these data have {X.shape[1]}.")
    _check_arguments(model, arguments, scale, unseen)
    has_shares = model.likelihood.predicts_shares and scale == "response"
    if is_lazy and has_shares:
        raise DataError("Shares of strata are not predicted for a Dask array. Use type='link', or fastlogit.logit.")
    if is_lazy:
        from ..._input.engines.dask_arrays import predict_array

        return cast(Floats, predict_array(functools.partial(predict_arrays, model, scale, unseen), arguments))
    check_indexes(arguments)
    check_finite(X)
    rows, offset = X.shape[0], arguments.get("offset")
    if offset is not None:
        offset = as_vector(np.broadcast_to(offset, rows) if np.ndim(offset) == 0 else offset, "offset", rows)
    effects, keep = None, None
    if scale != "population":
        names = names_for("absorb", arguments) + names_for("random", arguments)
        factors = zip(model.factors_with_effects, names, strict=True)
        variables = {factor.keys[0]: _labels(arguments[name], name, rows) for factor, name in factors}
        effects = model.prediction_offset(variables, None, unseen, "row {}".format)
    if effects is not None:
        offset = effects if offset is None else effects + offset
        keep = ~np.isnan(offset)
    cells = [] if part.groups is None else [(len(part.groups), [_cells(part.groups, arguments["groups"], rows)], ())]
    block = _native.Block(rows, offset=offset, cells=cells, keep=keep, **matrix_for_core(X))
    estimate = _for_layout(estimate, block.layout.numeric, bool(model.effects.factors))
    if not model.has_implicit_effects:
        check_predictions(estimate, block, default_threads())
    values = predicted(model, estimate, block, "link" if has_shares else scale, default_threads())
    if not has_shares:
        return values
    strata = {STRATUM + name: _labels(arguments[name], name, rows) for name in names_for("strata", arguments)}
    return StratumTotals().add(strata, values).shares(strata, values)


def _check_arguments(model: Model, arguments: Mapping[str, ArrayInput], scale: str, unseen: str) -> None:
    if "offset" in model.array_part.given and "offset" not in arguments:
        raise DataError("The model was fitted with an offset. Pass offset= for these rows, or offset=0 for none.")
    if ("groups" in arguments) != (model.array_part.groups is not None):
        raise DataError("Pass groups= to predict if, and only if, the model was fitted with groups.")
    factors = len(model.effects.factors)
    if len(names_for("absorb", arguments)) != factors:
        raise DataError(
            f"The model absorbed {counted(factors, 'factor')}, so absorb= must have as many for these rows."
        )
    random = 0 if scale == "population" else len(model.factors_with_effects) - factors
    if len(names_for("random", arguments)) != random:
        raise DataError(
            f"random= must have {counted(random, 'factor')} for these rows: one for each of the model's random "
            "intercepts, or none with type='population'."
        )
    if unseen != "raise" and not model.factors_with_effects:
        raise DataError("unseen= is for absorbed factors and random intercepts, and the model has none.")
    if names_for("strata", arguments) and not model.likelihood.predicts_shares:
        raise DataError("strata= is for a model that was fitted with strata.")
    if model.likelihood.predicts_shares and scale == "response" and not names_for("strata", arguments):
        raise DataError("A row's probability is its share of its stratum. Pass strata=, or use type='link'.")


def _for_layout(estimate: Estimate, numeric: int, has_effects: bool) -> Estimate:
    """Sparse columns are never centred, so a dense fit predicts them, and the reverse, in the user's units."""
    if numeric == len(estimate.centre):
        return estimate
    working = estimate.coefficients.copy()
    if has_effects:
        working[0] = estimate.shift()
    direction = estimate.aliased_direction.copy()
    if len(direction):
        direction[: max(estimate.cells, 1)] -= estimate.centre @ direction[estimate.cells + 1 :][: len(estimate.centre)]
    return estimate._replace(
        centre=np.zeros(numeric), derived=np.empty((0, len(working))), working=working, aliased_direction=direction
    )


def _labels(given: ArrayInput, name: str, rows: int) -> Column:
    column = as_factor(from_numpy(as_vector(given, name, rows, numeric=False), name))
    if column.missing() is not None:
        raise DataError(f"{name} has a missing value. Every row needs a label.")
    return column


def _cells(known: Levels, groups: ArrayInput, rows: int) -> tuple[Array, Array]:
    column = _labels(groups, "groups", rows)
    lookup = known.find(column.levels)
    if (lookup < 0).any():
        raise DataError(f"groups has the label {column.levels[lookup < 0].tolist()[0]!r}, which the fit never saw.")
    return column.values if rows else np.empty(0, dtype=np.int32), lookup
