"""Numbers the clusters of rows, for one-way or multiway cluster-robust standard errors.

Multiway clustering is by inclusion and exclusion, as in Cameron, Gelbach and Miller (2011), Robust inference with
multiway clustering: for two ways, V = V(a) + V(b) - V(a and b).
"""

import itertools

import numpy as np

from ... import _native
from ..._errors import DataError
from ..._formula.roles import CLUSTER, keys_for
from ..._runtime.dataset import Dataset
from ..model_frame import ModelFrame
from ..survey import Survey
from .grouping import Grouping, find_grouping


def find_clusters(frames: Dataset[ModelFrame], found: Survey) -> Grouping | None:
    """Returns the clusters, or with several ways their intersections, from whose scores the core sums the others."""
    keys = keys_for(CLUSTER, found.levels)
    clusters = find_grouping(keys, frames, found) if keys else None
    if min(cluster_counts(clusters), default=2) < 2:
        raise DataError("cluster has only one value in the rows used. Clustered errors need at least two clusters.")
    return clusters


def cluster_counts(clusters: Grouping | None) -> list[int]:
    return [] if clusters is None else [*map(len, clusters.levels)]


def add_clusterings(options: _native.Options, clusters: Grouping | None) -> None:
    """Gives the core a term for each subset of the ways, added if the subset's size is odd and otherwise subtracted."""
    if clusters is None or clusters.combinations is None:
        return
    sizes = clusters.combinations.levels
    codes = clusters.combinations.codes()
    for count in range(1, len(sizes) + 1):
        for ways in itertools.combinations(range(len(sizes)), count):
            own = [codes[way] for way in ways]
            groups = _native.Combinations([sizes[way] for way in ways], own, np.ones(len(clusters), np.uint8), 1)
            options.add_clustering(groups.locate(own, 1), len(groups), 1 if count % 2 else -1)
