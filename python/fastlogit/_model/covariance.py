"""The covariance of weighted sums of the coefficients, a cube's cells among them, and Wald's test of such sums.

Every error and test that combines coefficients comes from here, and is NaN if the covariance gives it no variance.
"""

import numpy as np

from .._errors import DataWarning, warn
from .._input.columns.column import Array, Floats
from .estimate import Estimate

# A joint test of cells that share clusters needs their whole covariance, so their number is limited.
MOST_TESTED_CELLS = 2000
# A correlation matrix with an eigenvalue below this is singular.
_SINGULAR = 1e-11
# A robust variance below this share of the model's own counts as none. The core puts it into Estimate.variance_floor.
_NEGLIGIBLE_SHARE = 1e-8
# If the sandwich is singular, a variance below this share of the model's own gets a warning.
_DOUBTFUL_SHARE = 0.25


def in_working_units(estimate: Estimate, weights: Floats) -> Floats:
    """For rows of weights on the coefficients in the user's units: the same sums, of the working coefficients."""
    centred, first = weights.astype(np.float64), estimate.cells + 1
    intercepts = centred[:, : max(estimate.cells, 1)].sum(axis=1)
    centred[:, first : first + len(estimate.centre)] -= np.outer(intercepts, estimate.centre)
    return np.hstack([centred, centred @ estimate.derived.T]) if len(estimate.derived) else centred


def outside_the_cube(estimate: Estimate) -> Estimate:
    """The covariance of the other coefficients alone. Weights on those need no place for each of a million cells."""
    none, cells = np.empty(0), estimate.cells
    if not cells:
        return estimate
    return estimate._replace(
        working=estimate.working[cells:], cell_weights=none, cell_variances=none, cell_reciprocals=none
    )


def with_own_covariance(estimate: Estimate) -> Estimate:
    """With the inverse of X'WX as the working covariance, in place of any sandwich."""
    if not estimate.bread.size:
        return estimate
    means = estimate.cell_means[: estimate.cells].reshape(estimate.cells, len(estimate.bread))
    cross = -means @ estimate.bread
    return estimate._replace(
        working_covariance=estimate.bread,
        cells_by_columns=cross,
        cell_variances=estimate.cell_reciprocals - np.einsum("ij,ij->i", cross, means),
    )


def own_parts(estimate: Estimate) -> tuple[Floats, Floats]:
    """A cell's coefficient is a part of its own, less its column means times the other coefficients.

    Unless there are clusters, the own parts are independent. This gives their variances, and their covariances with the
    other coefficients.
    """
    means, cross = estimate.cell_means, estimate.cells_by_columns
    with_others = cross + means @ estimate.working_covariance
    return estimate.cell_variances + np.einsum("ij,ij->i", means, cross + with_others), with_others


def _among_tied_cells(estimate: Estimate, weights: Floats) -> Floats:
    from scipy import sparse

    if not len(estimate.cell_scores):
        return np.full((len(weights),) * 2, np.nan)
    cluster, cell = estimate.cell_scores[:, :2].T.astype(np.intp)
    score, factor = estimate.cell_scores[:, 2] * estimate.cell_reciprocals[cell], estimate.cell_scores[:, 3]
    shape = (cluster[-1] + 1, estimate.cells)
    plain, scaled = (sparse.csr_matrix((values, (cluster, cell)), shape) for values in (score, factor * score))
    if len(weights) * shape[0] > estimate.cells**2:  # whichever product is the smaller comes first
        return np.asarray(weights @ ((plain.T @ scaled) @ weights.T))
    return np.asarray((plain @ weights.T).T @ (scaled @ weights.T))


def covariance_of_sums(estimate: Estimate, weights: Floats, clustered: bool) -> Floats:
    """The covariance matrix of weights @ (working coefficients)."""
    if not estimate.has_errors:
        return np.full((len(weights),) * 2, np.nan)
    of_cells, net = weights[:, : estimate.cells], weights[:, estimate.cells :]
    if not of_cells.any():
        return np.asarray(net @ estimate.working_covariance @ net.T)
    variances, with_others = own_parts(estimate)
    net = net - of_cells @ estimate.cell_means
    own = _among_tied_cells(estimate, of_cells) if clustered else (of_cells * variances) @ of_cells.T
    cross = of_cells @ with_others @ net.T
    return np.asarray(own + cross + cross.T + net @ estimate.working_covariance @ net.T)


def negligible_covariance(estimate: Estimate, weights: Floats, clustered: bool) -> Floats:
    """The covariance of the sums that would be no more than rounding."""
    if estimate.variance_floor:
        return estimate.variance_floor * covariance_of_sums(with_own_covariance(estimate), weights, False)
    variances = np.abs(np.append(estimate.cell_variances, estimate.working_covariance.diagonal()))
    return np.asarray((weights * (_SINGULAR * variances)) @ weights.T)


def warn_of_lost_variance(shares: Floats) -> None:
    """`shares` are some statistics' variances from a singular sandwich, over their negligible ones."""
    if (shares < _DOUBTFUL_SHARE / _NEGLIGIBLE_SHARE).any():
        warn(
            "The fit's robust covariance is singular, as with too few clusters, and some of what was asked for has an "
            "error that is NaN or far below the model's own. Do not rely on it. The summary gives the cause.",
            DataWarning,
        )


def errors_of_sums(estimate: Estimate, weights: Floats, clustered: bool) -> Floats:
    parts = np.array_split(weights, len(weights) // 200 + 1)
    variances = np.concatenate([covariance_of_sums(estimate, part, clustered).diagonal() for part in parts])
    if estimate.has_singular_covariance and estimate.variance_floor:
        negligible = np.concatenate([negligible_covariance(estimate, part, clustered).diagonal() for part in parts])
        variances = without_negligible(variances, negligible)
    # Only a sum without weights is known exactly.
    return np.asarray(np.sqrt(np.where((variances > 0) | ~weights.any(axis=1), variances, np.nan)))


def without_negligible(variances: Floats, negligible: Floats) -> Floats:
    """Variances from a singular sandwich, with NaN for those that are no more than rounding."""
    varies = negligible > 0
    warn_of_lost_variance(variances[varies] / negligible[varies])
    return np.where(varies & (variances <= negligible), np.nan, variances)


def wald_of_sums(estimate: Estimate, weights: Floats, differences: Floats, clustered: bool) -> float:
    """The weights are of full rank, on the working coefficients. NaN if the sums' covariance is singular."""
    from scipy.linalg import eigvalsh

    if not estimate.has_errors:
        return np.nan
    # Nearly collinear columns give nearly parallel weights, whose covariance would lose its digits.
    scaling = with_own_covariance(estimate) if estimate.variance_floor else estimate
    spreads = np.sqrt(np.abs(np.append(scaling.cell_variances, scaling.working_covariance.diagonal())))
    if not np.isfinite(spreads).all():
        return np.nan
    axes, triangle = np.linalg.qr((weights * spreads).T)
    if not triangle.diagonal().all() or len(triangle) < len(weights):
        return np.nan
    orthogonal = axes.T / np.where(spreads > 0, spreads, np.inf)
    covariance = covariance_of_sums(estimate, orthogonal, clustered)
    if not np.isfinite(covariance).all():
        return np.nan
    if estimate.has_singular_covariance and estimate.variance_floor:
        shares = eigvalsh(covariance, negligible_covariance(estimate, orthogonal, clustered))
        if shares[0] <= 1:
            return np.nan
        warn_of_lost_variance(shares)
    sizes, directions = np.linalg.eigh(covariance)
    if not sizes[0] > _SINGULAR * (sizes[-1] if estimate.variance_floor else max(sizes[-1], 1)):
        return np.nan
    return float(np.sum((np.linalg.solve(triangle.T, differences) @ directions) ** 2 / sizes))


def wald_of_columns(estimate: Estimate, places: Array, clustered: bool) -> float:
    """Wald's statistic that these coefficients, none of them a cell or the intercept, are 0."""
    weights = np.zeros((len(places), estimate.columns + len(estimate.derived)))
    weights[np.arange(len(places)), places - estimate.cells] = 1
    if len(estimate.derived):
        weights[:, estimate.columns :] = estimate.derived[:, places].T
    return wald_of_sums(outside_the_cube(estimate), weights, estimate.coefficients[places], clustered)


def wald_of_cells(estimate: Estimate, clusters: int, others: Array) -> float:
    """Wald's statistic that a cube's cells are all equal, and that the coefficients at the places `others` are 0.

    It takes the cells' whole covariance, and is NaN if they are too many for that.
    """
    first, *cells = np.flatnonzero(estimate.estimated[: estimate.cells])
    places = np.append(cells, others).astype(np.intp)
    if not 0 < len(places) < min(clusters or np.inf, MOST_TESTED_CELLS):
        return np.nan
    weights = np.zeros((len(places), len(estimate.estimated)))
    weights[np.arange(len(places)), places] = 1
    weights[: len(cells), first] = -1
    return wald_of_sums(estimate, in_working_units(estimate, weights), weights @ estimate.coefficients, clusters > 0)
