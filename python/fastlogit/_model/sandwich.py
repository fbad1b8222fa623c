"""Decides, once for each fit, whether its robust or clustered covariance can be used, and what the user is told.

A sandwich is singular if every unit's score is 0 along some direction. That happens with no more clusters than
coefficients, with a level that lies within one cluster, and with a row of counts that has a coefficient to itself. With
several ways of clustering it can also have negative eigenvalues. The core flags both; covariance.py then gives NaN for
each statistic that has no variance.
"""

from collections.abc import Sequence

import numpy as np

from .._errors import counted
from .._input.columns.column import Array, Floats
from .covariance import covariance_of_sums, in_working_units, negligible_covariance, outside_the_cube
from .estimate import Estimate

_MOST_CELLS = 500  # of a cube whose whole covariance is formed, so that it is judged just as dummies are


def _working_places(estimate: Estimate) -> Array:
    """Of the working coefficients that the rows determine. Those of separated rows are not among them."""
    return np.flatnonzero(np.append(estimate.cell_reciprocals, estimate.bread.diagonal()) > 0)


def _unit_weights(places: Array, size: int) -> Floats:
    weights = np.zeros((len(places), size))
    weights[np.arange(len(places)), places] = 1
    return weights


def judged(estimate: Estimate, cluster_counts: Sequence[int], has_intercept: bool) -> Estimate:
    """Flags or repairs what the core cannot judge: a cube's cells in clusters, and several ways of clustering."""
    has_whole_cube = 0 < estimate.cells <= _MOST_CELLS and len(estimate.cell_scores) > 0
    may_be_negative = len(cluster_counts) > 1 and estimate.has_singular_covariance
    if cluster_counts and min(cluster_counts) <= len(_working_places(estimate)):
        estimate = estimate._replace(has_singular_covariance=True)
    if not (has_whole_cube or may_be_negative):
        return estimate
    part = estimate if has_whole_cube else outside_the_cube(estimate)
    weights = _unit_weights(_working_places(part), len(part.working))
    covariance, negligible = covariance_of_sums(part, weights, True), negligible_covariance(part, weights, True)
    if not np.isfinite(covariance).all():
        return estimate
    units = np.sqrt(negligible.diagonal()).clip(min=1e-150)

    def least_eigenvalue(matrix: Floats) -> float:
        return float(np.linalg.eigvalsh(matrix / np.outer(units, units)).min(initial=np.inf))

    if least_eigenvalue(covariance - negligible) <= 0:
        estimate = estimate._replace(has_singular_covariance=True)
    if len(cluster_counts) > 1 and (least_eigenvalue(covariance + negligible) < 0 or (estimate.variances < 0).any()):
        return _repaired(estimate, has_whole_cube, has_intercept)
    return estimate


def _repaired(estimate: Estimate, has_whole_cube: bool, has_intercept: bool) -> Estimate:
    """Sets the negative eigenvalues to 0, as Cameron, Gelbach and Miller (2011) do, and R's vcovCL with fix=TRUE."""
    cells, size = estimate.cells, len(estimate.estimated)
    places = np.flatnonzero(estimate.estimated & ~estimate.separated)
    if has_whole_cube:
        own = covariance_of_sums(estimate, in_working_units(estimate, _unit_weights(places, size)), True)
    else:
        places = places[places >= cells]
        own = estimate.covariance[np.ix_(places - cells, places - cells)]
    values, axes = np.linalg.eigh(own)
    # What is added to the covariance is root @ root.T.
    root = np.zeros((size, np.count_nonzero(values < 0)))
    root[places] = axes[:, values < 0] * np.sqrt(-values[values < 0])
    covariance = estimate.covariance + root[cells:] @ root[cells:].T
    variances = estimate.variances + np.square(root).sum(axis=1)
    variances[variances <= 1e-8 * np.abs(estimate.variances)] = np.nan  # all of it was negative, so none is known

    if has_intercept or has_whole_cube:  # from here on, the columns are centred
        root[: max(cells, 1)] += estimate.centre @ root[cells + 1 :][: len(estimate.centre)]
    of_columns = np.vstack([root[cells:], np.zeros((len(estimate.derived), root.shape[1]))])
    estimate = estimate._replace(
        covariance=covariance,
        variances=variances,
        working_covariance=estimate.working_covariance + of_columns @ of_columns.T,
        has_singular_covariance=True,
        has_repaired_covariance=True,
    )
    if not has_whole_cube:
        return estimate._replace(cell_scores=np.empty(0))
    return _with_more_clusters(estimate, root[:cells], of_columns)


def _with_more_clusters(estimate: Estimate, of_cells: Floats, of_columns: Floats) -> Estimate:
    """Extends a cube's covariance, as if each column of the root were one more cluster's effect on the estimates."""
    cells = np.flatnonzero(estimate.cell_reciprocals > 0)
    scores = (of_cells + estimate.cell_means @ of_columns)[cells] / estimate.cell_reciprocals[cells, None]
    first_cluster = estimate.cell_scores[-1, 0] + 1
    rows = [
        np.column_stack([np.full(len(cells), first_cluster + k), cells, own, np.ones(len(cells))])
        for k, own in enumerate(scores.T)
    ]
    return estimate._replace(
        cell_scores=np.vstack([estimate.cell_scores, *rows]),
        cells_by_columns=estimate.cells_by_columns + of_cells @ of_columns.T,
        cell_variances=estimate.cell_variances + np.square(of_cells).sum(axis=1),
    )


def covariance_caveats(estimate: Estimate, clusters: int) -> list[str]:
    """What a fit warns of, and its summary notes. `clusters` counts those of the way that has the fewest."""
    caveats = []
    if estimate.has_repaired_covariance:
        caveats.append(
            "The covariance for several ways of clustering had a negative eigenvalue, which was set to 0. That happens "
            "when a way has few clusters, and it makes the errors depend on the columns' units and reference levels. "
            "Compare them with the errors from each way alone."
        )
    if estimate.bread.size:
        needed = len(_working_places(estimate))
    else:  # as in a model from an early release
        needed = int(np.count_nonzero(estimate.estimated & ~estimate.separated))
    if 0 < clusters <= needed:
        # The clusters' scores add up to 0, so their covariance has a rank of at most one fewer than their number.
        caveats.append(
            f"There are only {clusters} clusters for {counted(needed, 'coefficient')}, so some clustered errors are "
            "too small, or NaN. Cluster at a finer level, absorb the factors that lie within clusters, or use "
            "cov_type='robust'."
        )
    elif estimate.has_singular_covariance and estimate.variance_floor and not estimate.has_repaired_covariance:
        cause = "lies within one cluster" if clusters else "has only one row, or the model fits some rows exactly"
        caveats.append(
            f"The robust covariance is singular, as when a level or a dummy {cause}. Some errors are therefore too "
            "small, or NaN. Merge such levels, or use the model's own errors."
        )
    return caveats
