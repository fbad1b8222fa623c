"""What the core is told of the rows' groups, and what is done about them once it has fitted."""

import numpy as np

from ... import _limits, _native
from ..._errors import DataWarning, warn
from ..._model_frame.groups.absorbed import AbsorbedFactors
from ..._model_frame.groups.clusters import add_clusterings, cluster_counts
from ..._model_frame.groups.grouping import Grouping
from ..estimate import Estimate
from ..fixed_effects import absorbed_rank
from ..options.conflicts import VERY_WIDE, check_conflicts, grouping_features
from ..options.estimation import Estimation
from ..sandwich import judged


def core_options(
    estimation: Estimation,
    source: _native.Source,
    sampling_weights: bool,
    clusters: Grouping | None,
    absorbed: AbsorbedFactors | None,
) -> _native.Options:
    """Without the columns and the start."""
    if (width := source.layout.columns - 1) > _limits.COLUMNS:
        groups = grouping_features(len(absorbed.factors) if absorbed else 0, source.layout.has_strata)
        if estimation.l1 and source.layout.cells:
            groups.add("l1 with a cube, groups or an absorbed factor")
        check_conflicts({VERY_WIDE} | estimation.asked() | groups)
    options = estimation.for_core(sampling_weights, len(clusters or ()), width)
    add_clusterings(options, clusters)
    if absorbed:
        absorbed.tell(options)
        options.absorbed_rank = absorbed_rank(absorbed) if options.hc == 1 else 0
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
