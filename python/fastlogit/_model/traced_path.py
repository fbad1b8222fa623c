"""What the core returns from a path."""

from typing import NamedTuple

import numpy as np

from .._input.columns.column import Floats, Mask
from .estimate import Estimate


class Traced(NamedTuple):
    """cpp/fit/many/path.hpp describes the fields."""

    end: str
    totals: tuple[float, float, float, float]  # rows, trials, events and non-events
    null_deviance: float
    centre: Floats
    penalties: Floats
    deviances: Floats
    iterations: list[int]
    working: Floats  # a row for each penalty
    fold_deviances: Floats
    fold_weights: Floats

    def coefficients(self, rows: slice = slice(None)) -> Floats:
        """In the user's units."""
        values = self.working[rows].copy()
        values[:, 0] -= values[:, 1 : 1 + len(self.centre)] @ self.centre
        return values

    def by_fold(self) -> tuple[Floats, Floats]:
        """The mean deviances and the weights of the folds that have rows."""
        has_rows = self.fold_weights > 0
        return self.fold_deviances[has_rows, : len(self.penalties)], self.fold_weights[has_rows]

    def estimate(self, k: int, estimated: Mask, has_zeros: bool) -> Estimate:
        values, nothing, size = self.coefficients(slice(k, k + 1))[0], np.empty(0), len(estimated)
        rows, trials, events, non_events = self.totals
        return Estimate(
            "converged",
            self.iterations[k],
            rows,
            trials,
            events,
            non_events,
            separated_rows=0.0,
            deviance=float(self.deviances[k]),
            null_deviance=self.null_deviance,
            wald=np.nan,
            condition_number=np.nan,
            estimated=estimated,
            separated=np.zeros(size, dtype=bool),
            coefficients=values,
            variances=np.full(size, np.nan),
            covariance=np.empty((0, 0)),
            cell_weights=nothing,
            centre=self.centre,
            derived=np.empty((0, size)),
            working=self.working[k].copy(),
            limit_shift=nothing,
            working_covariance=np.empty((0, 0)),
            cells_by_columns=np.empty((0, 0)),
            cell_variances=nothing,
            cell_means=np.empty((0, 0)),
            zeros=int(np.count_nonzero((estimated & (values == 0))[1:])) if has_zeros else 0,
        )
