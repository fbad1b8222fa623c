"""Clusters in one way or several."""

import itertools

import numpy as np

from .. import _native
from .._errors import DataError, DataWarning, warn
from .._model.estimate import Estimate
from .._model_frame.dataset import Dataset
from .._model_frame.model_frame import CLUSTER, ModelFrame, keys_for
from .._model_frame.survey import Survey
from .grouping import Grouping, find_grouping


def find_clusters(frames: Dataset[ModelFrame], found: Survey) -> Grouping | None:
    """With several ways, their intersections. The core sums scores over those, and from there over the others."""
    keys = keys_for(CLUSTER, found.levels)
    clusters = find_grouping(keys, frames, found) if keys else None
    if min(cluster_counts(clusters), default=2) < 2:
        raise DataError("cluster has only one value in the rows used. Clustered errors need at least two clusters.")
    return clusters


def cluster_counts(clusters: Grouping | None) -> list[int]:
    return [] if clusters is None else [*map(len, clusters.levels)]


def add_clusterings(options: _native.Options, clusters: Grouping | None) -> None:
    """A term for each set of ways, added if their number is odd and otherwise subtracted."""
    if clusters is None or clusters.combinations is None:
        return
    sizes, codes = clusters.combinations.levels, clusters.combinations.codes()
    for count in range(1, len(sizes) + 1):
        for ways in itertools.combinations(range(len(sizes)), count):
            own = [codes[way] for way in ways]
            groups = _native.Combinations([sizes[way] for way in ways], own, np.ones(len(clusters), np.uint8), 1)
            options.add_clustering(groups.locate(own, 1), len(groups), 1 if count % 2 else -1)


def without_negative_variance(estimate: Estimate, has_intercept: bool) -> Estimate:
    """Subtracting the intersections' terms can leave a covariance with negative eigenvalues, which become 0."""
    cells = estimate.cells
    places = np.flatnonzero((estimate.estimated & ~estimate.separated)[cells:])
    block = np.ix_(places, places)
    own = estimate.covariance[block]
    units = np.sqrt(np.abs(own.diagonal())).clip(min=1e-150)
    is_sound = not np.isfinite(own).all() or np.linalg.eigvalsh(own / np.outer(units, units)).min(initial=0) > -1e-10
    if is_sound and not (estimate.variances[:cells] < 0).any():
        return estimate
    warn(
        "The covariance for several ways of clustering had a negative eigenvalue, which was set to 0. That happens "
        "when a way has few clusters: compare the errors with those from each way alone.",
        DataWarning,
    )
    values, axes = np.linalg.eigh(own)
    root = np.zeros((estimate.columns, len(places)))  # of what is added
    root[places] = axes * np.sqrt(-values.clip(max=0))
    covariance = estimate.covariance + root @ root.T
    variances = np.where(estimate.variances < 0, np.nan, estimate.variances)
    variances[cells + places] = covariance.diagonal()[places].clip(min=0)
    if has_intercept:
        root[0] += estimate.centre @ root[1 : 1 + len(estimate.centre)]
    working = estimate.working_covariance.copy()
    working[: len(root), : len(root)] += root @ root.T
    return estimate._replace(
        covariance=covariance, variances=variances, working_covariance=working, wald=np.nan, cell_scores=np.empty(0)
    )
