"""The one route from prepared rows to a fitted model, which formulas and arrays share, as R's glm ends in glm.fit."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .. import _native
from .._model.estimate import Estimate
from .._model.model import Model, Part
from .._model.options.estimation import Estimation
from .._model.rows.core_options import core_options, with_sound_errors
from .._model.rows.rows import Rows
from .._model_frame.groups.clusters import cluster_counts
from .._model_frame.groups.grouping import Grouping
from .starts import set_start

# Chooses the columns to estimate, and maximises the likelihood. It returns the part too, since it may change a
# formula's reference levels.
Solve: TypeAlias = Callable[[_native.Options], tuple[Estimate, Part]]


def fit_rows(
    rows: Rows,
    source: _native.Source,
    clusters: Grouping | None,
    part: Part,
    estimation: Estimation,
    solve: Solve,
) -> Model:
    options = core_options(estimation, source, rows, part.has_sampling_weights, clusters)
    if estimation.initial_values is not None:
        cells = 0 if rows.effects.has_implicit_effects else source.layout.cells
        size = cells + source.layout.columns
        set_start(options, estimation.initial_values, np.arange(size)[part.positions(size)], size, part.start_labels)
    estimate, part = solve(options)
    estimate = with_sound_errors(estimate, options, clusters, part.intercept)
    return model_of(rows, part, estimate, clusters)


def model_of(rows: Rows, part: Part, estimate: Estimate, clusters: Grouping | None = None) -> Model:
    return Model(
        part,
        estimate._replace(effects=np.empty(0), random_effects=None),  # the next two keep them
        rows.likelihood.fitted(estimate),
        rows.effects.fitted(estimate),
        tuple(cluster_counts(clusters)),
        n_separated=rows.read.rows_kept - rows.found.rows_kept,
    )
