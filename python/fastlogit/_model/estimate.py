"""What the core returns from a fit."""

from collections.abc import Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _limits, _native
from .._input.columns.column import Floats, Mask

if TYPE_CHECKING:
    from .random.effects import RandomEffects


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
    limit_shift: Floats  # the part of `working` that only carries separated rows to 0 or 1; empty if there are none
    working_covariance: Floats
    cells_by_columns: Floats
    cell_variances: Floats
    cell_means: Floats
    # For the first few columns that were dropped as collinear: each one's place, and those of what it depends on.
    # The place -1 stands for the absorbed factors.
    dependences: Sequence[tuple[int, list[int]]] = ()
    effects: Floats = np.empty(0)  # of the absorbed factors' levels, beside the centred columns
    # Beside a sandwich: what leverages need, and what ties a cube's cells in clusters. See covariance.hpp in the core.
    bread: Floats = np.empty(0)
    cell_reciprocals: Floats = np.empty(0)
    cell_scores: Floats = np.empty(0)
    zeros: int = 0  # the coefficients that l1 has made so
    # Centred coefficients that could be added without changing the fit: because columns were dropped, and because only
    # separated rows tell them apart. Each is empty if there are none. See estimability.py.
    aliased_direction: Floats = np.empty(0)
    unidentified_direction: Floats = np.empty(0)
    # A sandwich's variance counts as none if it is at most this multiple of the model's own. See sandwich.py.
    variance_floor: float = 0.0
    has_singular_covariance: bool = False
    has_repaired_covariance: bool = False  # its negative eigenvalues were set to 0
    random_effects: "RandomEffects | None" = None  # until the fitted likelihood takes them over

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
        has_dropped = np.count_nonzero(self.estimated) < len(self.estimated)
        values = np.where(self.estimated, self.coefficients, np.nan) if has_dropped else self.coefficients.copy()
        if self.separated_rows:
            runs = self.limit_shift[: len(values)].copy()
            runs[: max(self.cells, 1)] -= self.centre @ runs[self.cells + 1 :][: len(self.centre)]
            values[self.separated] = np.copysign(np.inf, np.where(runs == 0, values, runs))[self.separated]
        return values

    def in_users_units(self, working: Floats) -> Floats:
        """The coefficients of the user's columns that give the same log-odds as these working ones."""
        size, cells = len(self.estimated), self.cells
        values = working[:size] + working[size:] @ self.derived.reshape(-1, size)
        values[: max(cells, 1)] -= self.centre @ values[cells + 1 :][: len(self.centre)]
        return np.asarray(values)

    def shift(self) -> float:
        """What an effect beside the centred columns gains when they are in the user's units."""
        return -float(self.centre @ self.coefficients[self.cells + 1 :][: len(self.centre)])

    def _centre(self, block: _native.Block) -> Floats:
        return self.centre[: block.layout.numeric]  # with strata, every column has one, and it is 0

    def predict(self, block: _native.Block, as_probability: bool, threads: int) -> Floats:
        return _native.predict(block, self._centre(block), self.derived, self.working, as_probability, None, threads)[0]

    def link_variances(self, block: _native.Block, threads: int) -> Floats:
        """Of each row's linear predictor."""
        covariance = (self.working_covariance, self.cells_by_columns, self.cell_variances)
        return _native.predict(block, self._centre(block), self.derived, self.working, False, covariance, threads)[1]


_in_field_order = itemgetter(*Estimate._fields)


def from_core(fields: dict[str, Any]) -> Estimate:
    """Passing so many fields as keywords would add a tenth to the time of a small fit."""
    fields["has_repaired_covariance"] = False  # the core repairs none
    fields["random_effects"] = None
    return Estimate._make(_in_field_order(fields))


def fit_source(source: _native.Source, options: _native.Options) -> Estimate:
    """Every single fit goes to the core through here."""
    return from_core(_native.fit(source, options))


def fit_plain_arrays(X: object, y: object, options: _native.Options, threads: int) -> Estimate | None:
    """A NumPy matrix and a 0/1 vector, with an intercept, skip Python's checks. None for anything else."""
    found = _native.fit_plain(X, y, options, threads, _limits.COLUMNS)
    return None if found is None else from_core(found)
