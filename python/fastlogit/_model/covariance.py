"""The covariance of weighted sums of the coefficients, a cube's cells among them, and Wald's test of such sums."""

import numpy as np

from .._columns.column import Array, Floats
from .estimate import Estimate

_MOST_TIED_CELLS = 2000  # that are tested together when clusters tie them, which takes their whole covariance
_SINGULAR = 1e-11  # an eigenvalue of a correlation matrix


def in_working_units(estimate: Estimate, weights: Floats) -> Floats:
    """For rows of weights on the coefficients in the user's units: the same sums, of the working coefficients."""
    centred, first = weights.astype(np.float64), estimate.cells + 1
    intercepts = centred[:, : max(estimate.cells, 1)].sum(axis=1)
    centred[:, first : first + len(estimate.centre)] -= np.outer(intercepts, estimate.centre)
    return np.hstack([centred, centred @ estimate.derived.T]) if len(estimate.derived) else centred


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
    """Of weights @ (working coefficients)."""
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


def errors_of_sums(estimate: Estimate, weights: Floats, clustered: bool) -> Floats:
    parts = np.array_split(weights, len(weights) // 200 + 1)
    variances = np.concatenate([covariance_of_sums(estimate, part, clustered).diagonal() for part in parts])
    return np.asarray(np.sqrt(np.maximum(variances, 0)))


def wald_of_sums(estimate: Estimate, weights: Floats, differences: Floats, clustered: bool) -> float:
    """The weights are of full rank, on the working coefficients. NaN if the sums' covariance is singular."""
    if not estimate.has_errors:
        return np.nan
    # Nearly collinear columns give nearly parallel weights, whose covariance would lose its digits.
    spreads = np.sqrt(np.abs(np.append(estimate.cell_variances, estimate.working_covariance.diagonal())))
    if not np.isfinite(spreads).all():
        return np.nan
    axes, triangle = np.linalg.qr((weights * spreads).T)
    if not triangle.diagonal().all() or len(triangle) < len(weights):
        return np.nan
    covariance = covariance_of_sums(estimate, axes.T / np.where(spreads > 0, spreads, np.inf), clustered)
    if not np.isfinite(covariance).all():
        return np.nan
    sizes, directions = np.linalg.eigh(covariance)
    if not sizes[0] > _SINGULAR * max(sizes[-1], 1):
        return np.nan
    return float(np.sum((np.linalg.solve(triangle.T, differences) @ directions) ** 2 / sizes))


def wald_of_tied_cells(estimate: Estimate, clusters: int, others: Array) -> float:
    """With clusters: that a cube's cells are all equal, and that the coefficients at the places `others` are 0."""
    first, *cells = np.flatnonzero(estimate.estimated[: estimate.cells])
    places = np.append(cells, others).astype(np.intp)
    if not 0 < len(places) < min(clusters, _MOST_TIED_CELLS):
        return np.nan
    # The scores of a cell that lies within one cluster add up to 0, which says nothing of its variance.
    if not (own_parts(estimate)[0][cells] > _SINGULAR * estimate.cell_reciprocals[cells]).all():
        return np.nan
    weights = np.zeros((len(places), len(estimate.estimated)))
    weights[np.arange(len(places)), places], weights[: len(cells), first] = 1, -1
    return wald_of_sums(estimate, in_working_units(estimate, weights), weights @ estimate.coefficients, clustered=True)
