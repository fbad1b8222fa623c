"""The result of the array door."""

import functools
from typing import Any

import numpy as np

from .. import _native
from .._columns.column import Array, Floats, as_factor
from .._columns.from_numpy import from_numpy
from .._columns.levels import Levels
from .._engine.arrays import as_matrix, as_vector, check_column_order, check_finite, check_indexes, matrix_for_core
from .._engine.estimate import Estimate
from .._engine.threads import default_threads
from .._errors import DataError, check_choice
from .base import Result


class Fit(Result[Array, Array]):
    """A fit of arrays. Coefficients run: the intercept, or one for each sorted group; then the columns of X."""

    _groups: Levels | None
    _has_offset: bool
    _columns: list[Any] | None  # if X was a frame

    def __init__(
        self,
        estimate: Estimate,
        intercept: bool,
        sampling_weights: bool,
        has_offset: bool,
        groups: Levels | None,
        columns: list[Any] | None,
    ):
        # The core always has a place for the constant, after any cells.
        positions: Array | slice = slice(0 if intercept else 1, None)
        if groups is not None:
            positions = np.delete(np.arange(len(estimate.estimated)), len(groups))
        self.__dict__.update(
            _estimate=estimate,
            _positions=positions,
            _sampling_weights=sampling_weights,
            _has_constant=intercept or groups is not None,
            _has_offset=has_offset,
            _groups=groups,
            _columns=columns,
        )

    def _vector(self, values: Array, name: str, part: slice = slice(None)) -> Array:
        values.setflags(write=False)
        return values

    def _table(self, values: Floats, columns: list[str] | None = None, part: slice = slice(None)) -> Array:
        return self._vector(values, "")

    def predict(self, data: Any, type: str = "response", *, offset: Any = None, groups: Any = None) -> Floats:
        """The probability for each row of a matrix like X, or with type="link" the log-odds.

        A model fitted with an offset or groups needs them for these rows too.
        """
        check_choice("type", type, ("response", "link"))
        check_column_order(data, self._columns, "the fit")
        if data.__class__.__module__.startswith("dask"):
            from .._cluster.dask import predict_array

            self._check_shape(data.shape[1] if data.ndim == 2 else None, offset, groups)
            return predict_array(functools.partial(self.predict, type=type), data, {"offset": offset, "groups": groups})  # type: ignore[no-any-return]
        X = as_matrix(data)
        rows = X.shape[0]
        self._check_shape(X.shape[1], offset, groups)
        check_indexes({"data": data, "offset": offset, "groups": groups})
        if offset is not None:
            offset = as_vector(np.broadcast_to(offset, rows) if np.ndim(offset) == 0 else offset, "offset", rows)
        cube = None if self._groups is None else (len(self._groups), [self._cells(self._groups, groups, rows)], ())
        block = _native.Block(rows, offset=offset, cube=cube, **matrix_for_core(X))
        check_finite(X)
        return self._for_layout(block.layout.numeric).predict(block, type == "response", default_threads())

    def _check_shape(self, columns: int | None, offset: object, groups: object) -> None:
        if columns not in (None, fitted := len(self._estimate.covariance) - 1):
            raise DataError(f"The model was fitted to {fitted} columns, but these data have {columns}.")
        if self._has_offset and offset is None:
            raise DataError("The model was fitted with an offset. Pass offset= for these rows, or offset=0 for none.")
        if (groups is None) != (self._groups is None):
            raise DataError("Pass groups= to predict if, and only if, the model was fitted with groups.")

    def _for_layout(self, numeric: int) -> Estimate:
        """Sparse columns are never centred, so a dense fit predicts them, and the reverse, in the user's units."""
        estimate = self._estimate
        if numeric == len(estimate.centre):
            return estimate
        size = len(estimate.coefficients)
        return estimate._replace(centre=np.zeros(numeric), derived=np.empty((0, size)), working=estimate.coefficients)

    @staticmethod
    def _cells(known: Levels, groups: Any, rows: int) -> tuple[Array, Array]:
        column = as_factor(from_numpy(as_vector(groups, "groups", rows, numeric=False), "groups"))
        if column.missing() is not None:
            raise DataError("groups has a missing value. Every row needs a label.")
        lookup = known.find(column.levels)
        if (lookup < 0).any():
            raise DataError(f"groups has the label {column.levels[lookup < 0].tolist()[0]!r}, which the fit never saw.")
        return column.values if rows else np.empty(0, dtype=np.int32), lookup

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Fit: {self.df[0]:,} coefficients, {self.n_valid:,} rows, deviance {self.deviance:.6g}, {state}>"
