"""What the core returns from a fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _native
from .._columns.column import Array, Floats, Mask
from .._errors import ConvergenceWarning, DataWarning, SeparationWarning, counted, listing, warn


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
    dependences: Sequence[tuple[int, list[int]]] = ()

    @property
    def cells(self) -> int:
        return len(self.cell_weights)

    def reported(self) -> Floats:
        """The coefficients: NaN where dropped, and infinite, in the direction that they run, where separated."""
        values = np.where(self.estimated, self.coefficients, np.nan)
        if self.separated_rows:
            runs = self.push[: len(values)].copy()
            runs[: max(self.cells, 1)] -= self.centre @ runs[self.cells + 1 :][: len(self.centre)]
            values[self.separated] = np.copysign(np.inf, np.where(runs == 0, values, runs))[self.separated]
        return values

    def predict(self, block: _native.Block, as_probability: bool, threads: int) -> Floats:
        return _native.predict(block, self.centre, self.derived, self.working, as_probability, None, threads)[0]

    def predict_with_errors(self, block: _native.Block, threads: int) -> tuple[Floats, Floats]:
        """The linear predictor and its standard error, which is NaN for a row that rests on a separated coefficient."""
        covariance = (self.working_covariance, self.cells_by_columns, self.cell_variances)
        link, variance = _native.predict(block, self.centre, self.derived, self.working, False, covariance, threads)
        if len(self.push):
            finite = self._replace(working=self.working - self.push).predict(block, False, threads)
            variance[np.abs(link - finite) > 1e-6] = np.nan
        return link, np.sqrt(variance)


_FAILURES = {
    "iteration_limit": "did not converge in {iterations}. Raise {limit}",
    "stalled": "stopped after {iterations}, because no step lowered the deviance. Look for extreme values or weights",
    "diverged": "diverged: the deviance rose. Make step_size smaller, or leave it out to have the steps chosen",
    "stopped_short": "did not converge: its steps fell below the threshold far from the optimum. "
    "Lower the threshold, or leave step_size out to have the steps chosen",
}


def warn_of_few_clusters(estimate: Estimate, clusters: int) -> None:
    """The clusters' scores add up to 0, so their covariance has a rank of at most one fewer than their number."""
    needed = int(np.count_nonzero((estimate.estimated & ~estimate.separated)[estimate.cells :]))
    if 0 < clusters <= needed:
        warn(
            f"There are only {clusters} clusters for {counted(needed, 'coefficient')}, so the clustered errors are too "
            "small, and some may be 0. Cluster at a finer level, or use cov_type='robust'.",
            DataWarning,
        )


def warn_of_trouble(
    estimate: Estimate, positions: Array | None, label: Callable[[int], str], limit: str = "max_iterations"
) -> None:
    """`positions` are the reported coefficients' places, `label` names one, and `limit` names the option."""
    if estimate.status != "converged":
        reason = _FAILURES[estimate.status].format(iterations=counted(estimate.iterations, "iteration"), limit=limit)
        warn(f"The fit {reason}; these are not the maximum-likelihood estimates.", ConvergenceWarning)
    if not estimate.separated_rows:
        return
    flagged = np.flatnonzero(estimate.separated if positions is None else estimate.separated[positions])
    cells, others = flagged[flagged < estimate.cells], flagged[flagged >= estimate.cells]
    named = [listing([label(k) for k in others], 20)] if len(others) else []
    if len(cells):
        named.append(
            f"{counted(len(cells), 'cell')} ({'; '.join(label(k) for k in cells[:3])}{'; ...' * (len(cells) > 3)})"
        )
    rest = " The other coefficients are at their limits, which the remaining rows decide."
    warn(
        "Separation: "
        f"the outcome of {counted(int(estimate.separated_rows), 'row')} is predicted perfectly, so there is no "
        f"finite estimate for {' or for '.join(named)}.{rest * (estimate.separated_rows < estimate.rows)} "
        "For finite estimates use firth=True, or merge or leave out what separates.",
        SeparationWarning,
    )
