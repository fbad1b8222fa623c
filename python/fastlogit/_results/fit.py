"""The result of the array door."""

import functools
from typing import Any

import numpy as np

from .. import _native
from .._engine.arrays import as_matrix, as_vector, check_finite, check_indexes, matrix_for_core
from .._engine.columns import Array, Floats, as_factor, from_numpy
from .._engine.estimate import Estimate
from .._engine.levels import Levels
from .._engine.threads import default_threads
from .._errors import DataError, check_choice, listing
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
        if data.__class__.__module__.startswith("dask"):
            from .._cluster.dask import predict_array

            return predict_array(functools.partial(self.predict, type=type), data, {"offset": offset, "groups": groups})  # type: ignore[no-any-return]
        X, estimate = as_matrix(data), self._estimate
        rows, columns = X.shape[0], len(estimate.covariance) - 1
        if X.shape[1] != columns:
            raise DataError(f"The model was fitted to {columns} columns, but these data have {X.shape[1]}.")
        if (
            self._columns is not None
            and hasattr(data, "columns")
            and (given := list(data.columns)) != self._columns
            and set(given) == set(self._columns)
        ):
            raise DataError(
                f"The columns are in another order than in the fit. Put them in the order {listing(self._columns)}."
            )
        check_indexes({"data": data, "offset": offset, "groups": groups})
        if self._has_offset and offset is None:
            raise DataError("The model was fitted with an offset. Pass offset= for these rows, or offset=0 for none.")
        if (groups is None) != (self._groups is None):
            raise DataError("Pass groups= to predict if, and only if, the model was fitted with groups.")
        if offset is not None:
            offset = as_vector(np.broadcast_to(offset, rows) if np.ndim(offset) == 0 else offset, "offset", rows)
        cube = None if self._groups is None else (len(self._groups), [self._cells(self._groups, groups, rows)], ())
        block = _native.Block(rows, offset=offset, cube=cube, **matrix_for_core(X))
        check_finite(X)
        return self._for_layout(block.layout.numeric).predict(block, type == "response", default_threads())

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
