"""What the core returns from a fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _native
from .._columns.column import Floats, Mask


class Estimate(NamedTuple):
    """Vectors are in the core's order: cells, the constant, numeric columns, factor levels, sparse columns."""

    status: str
    iterations: int
    rows: float
    trials: float
    events: float
    non_events: float
    separated_rows: float
    deviance: float
    null_deviance: float
    wald: float
    condition_number: float
    estimated: Mask
    separated: Mask
    coefficients: Floats
    variances: Floats
    covariance: Floats  # of the columns
    cell_weights: Floats
    # The same fit on centred and preconditioned columns, where predictions lose no digits.
    centre: Floats
    derived: Floats
    working: Floats
    push: Floats
    working_covariance: Floats
    cells_by_columns: Floats
    cell_variances: Floats
    cell_means: Floats
    # For the first few columns that were dropped as collinear: each one's place, and those of what it depends on.
    # The place -1 stands for the absorbed factors.
    dependences: Sequence[tuple[int, list[int]]] = ()
    effects: Floats = np.empty(0)  # of the absorbed factors' levels, beside the centred columns
    # Beside a sandwich: what leverages need, and what ties a cube's cells in clusters. See cpp/fit/covariance.hpp.
    bread: Floats = np.empty(0)
    cell_reciprocals: Floats = np.empty(0)
    cell_scores: Floats = np.empty(0)
    zeros: int = 0  # the coefficients that l1 has made so

    @property
    def cells(self) -> int:
        return len(self.cell_weights)

    @property
    def columns(self) -> int:
        """With the constant."""
        return len(self.estimated) - self.cells

    @property
    def has_errors(self) -> bool:
        return bool(self.covariance.size)

    def reported(self) -> Floats:
        """The coefficients: NaN where dropped, and infinite, in the direction that they run, where separated."""
        values = np.where(self.estimated, self.coefficients, np.nan)
        if self.separated_rows:
            runs = self.push[: len(values)].copy()
            runs[: max(self.cells, 1)] -= self.centre @ runs[self.cells + 1 :][: len(self.centre)]
            values[self.separated] = np.copysign(np.inf, np.where(runs == 0, values, runs))[self.separated]
        return values

    def shift(self) -> float:
        """What an effect beside the centred columns gains when they are in the user's units."""
        return -float(self.centre @ self.coefficients[self.cells + 1 :][: len(self.centre)])

    def _centre(self, block: _native.Block) -> Floats:
        return self.centre[: block.layout.numeric]  # with strata, every column has one, and it is 0

    def predict(self, block: _native.Block, as_probability: bool, threads: int) -> Floats:
        return _native.predict(block, self._centre(block), self.derived, self.working, as_probability, None, threads)[0]

    def predict_with_errors(self, block: _native.Block, threads: int) -> tuple[Floats, Floats]:
        """The linear predictor and its standard error, which is NaN for a row that rests on a separated coefficient."""
        covariance = (self.working_covariance, self.cells_by_columns, self.cell_variances)
        link, variance = _native.predict(
            block, self._centre(block), self.derived, self.working, False, covariance, threads
        )
        variance[self.is_pushed(block, threads)] = np.nan
        return link, np.sqrt(variance)

    def is_pushed(self, block: _native.Block, threads: int) -> Mask:
        """Which rows rest on a separated coefficient."""
        if not len(self.push):
            return np.zeros(block.rows, dtype=bool)
        finite = self._replace(working=self.working - self.push).predict(block, False, threads)
        return np.asarray(np.abs(self.predict(block, False, threads) - finite) > 1e-6)
