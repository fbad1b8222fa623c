"""Predictions for the rows of a matrix."""

import functools
from typing import cast

import numpy as np

from .. import _native
from .._columns.column import Array, Floats, as_factor
from .._columns.from_numpy import from_numpy
from .._columns.levels import Levels
from .._errors import DataError
from .._model.array_model import ArrayModel
from .._model.estimate import Estimate
from .._model_frame.arrays import (
    ArrayInput,
    as_matrix,
    as_vector,
    check_column_order,
    check_finite,
    check_indexes,
    matrix_for_core,
)
from .._options.checks import check_choice
from .._runtime.threads import default_threads


def predict_arrays(
    estimate: Estimate,
    model: ArrayModel,
    data: ArrayInput,
    scale: str,
    offset: ArrayInput = None,
    groups: ArrayInput = None,
) -> Floats:
    """Dask's arrays and frames give a Dask array."""
    check_choice("type", scale, ("response", "link"))
    check_column_order(data, model.columns, "the fit")
    is_lazy = type(data).__module__.startswith("dask")
    X = data if is_lazy else as_matrix(data)
    if X.ndim == 2 and X.shape[1] != (fitted := estimate.columns - 1):
        raise DataError(f"The model was fitted to {fitted} columns, but these data have {X.shape[1]}.")
    if model.has_offset and offset is None:
        raise DataError("The model was fitted with an offset. Pass offset= for these rows, or offset=0 for none.")
    if (groups is None) != (model.groups is None):
        raise DataError("Pass groups= to predict if, and only if, the model was fitted with groups.")
    if is_lazy:
        from .._data.clusters.dask import predict_array

        each_block = functools.partial(predict_arrays, estimate, model, scale=scale)
        return cast(Floats, predict_array(each_block, data, {"offset": offset, "groups": groups}))
    check_indexes({"data": data, "offset": offset, "groups": groups})
    rows = X.shape[0]
    if offset is not None:
        offset = as_vector(np.broadcast_to(offset, rows) if np.ndim(offset) == 0 else offset, "offset", rows)
    cube = None if model.groups is None else (len(model.groups), [_cells(model.groups, groups, rows)], ())
    block = _native.Block(rows, offset=offset, cube=cube, **matrix_for_core(X))
    check_finite(X)
    return _for_layout(estimate, block.layout.numeric).predict(block, scale == "response", default_threads())


def _for_layout(estimate: Estimate, numeric: int) -> Estimate:
    """Sparse columns are never centred, so a dense fit predicts them, and the reverse, in the user's units."""
    if numeric == len(estimate.centre):
        return estimate
    size = len(estimate.coefficients)
    return estimate._replace(centre=np.zeros(numeric), derived=np.empty((0, size)), working=estimate.coefficients)


def _cells(known: Levels, groups: ArrayInput, rows: int) -> tuple[Array, Array]:
    column = as_factor(from_numpy(as_vector(groups, "groups", rows, numeric=False), "groups"))
    if column.missing() is not None:
        raise DataError("groups has a missing value. Every row needs a label.")
    lookup = known.find(column.levels)
    if (lookup < 0).any():
        raise DataError(f"groups has the label {column.levels[lookup < 0].tolist()[0]!r}, which the fit never saw.")
    return column.values if rows else np.empty(0, dtype=np.int32), lookup
