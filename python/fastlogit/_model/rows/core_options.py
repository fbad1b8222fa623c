"""What the core is told of the rows' groups, and what is done about them once it has fitted."""

import numpy as np

from ... import _limits, _native
from ..._errors import DataWarning, warn
from ..._model_frame.groups.clusters import add_clusterings, cluster_counts
from ..._model_frame.groups.grouping import Grouping
from ..estimate import Estimate
from ..model import Model
from ..options.conflicts import VERY_WIDE, check_conflicts
from ..options.estimation import Estimation
from ..sandwich import judged
from .rows import Rows


def core_options(
    estimation: Estimation,
    source: _native.Source,
    rows: Rows,
    sampling_weights: bool = False,
    clusters: Grouping | None = None,
) -> _native.Options:
    """The options for the core, except for the columns to estimate and the starting values."""
    if (width := source.layout.columns - 1) > _limits.COLUMNS:
        asked = {VERY_WIDE} | estimation.asked() | rows.effects.features() | rows.likelihood.features()
        if "l1" in asked and source.layout.cells:
            asked.add("l1 with a cube, groups or an absorbed factor")
        check_conflicts(asked)
    options = estimation.for_core(sampling_weights, len(clusters or ()), width)
    add_clusterings(options, clusters)
    rows.effects.configure(options)
    rows.likelihood.configure(options)
    return options


def refit_options(model: Model, source: _native.Source, rows: Rows) -> _native.Options:
    """For the columns that the model estimated, without errors or the user's method, start and tolerances."""
    estimation = Estimation(cov_type="none", max_iterations=100, **model.penalty.arguments())
    options = core_options(estimation, source, rows)
    options.columns = np.flatnonzero(model.estimate.estimated[model.estimate.cells :]).tolist()
    return options


def with_sound_errors(
    estimate: Estimate, options: _native.Options, clusters: Grouping | None, intercept: bool
) -> Estimate:
    if (options.hc or 0) > 1 and np.isnan(estimate.working_covariance).any():
        warn(
            f"HC{options.hc} errors are undefined, because a row has a leverage of 1: it has a coefficient to "
            "itself. Use cov_type='HC1', or merge the level that has one row.",
            DataWarning,
        )
    return judged(estimate, cluster_counts(clusters), intercept)
