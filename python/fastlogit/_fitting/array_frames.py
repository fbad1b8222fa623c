"""Fits arrays that have been read as model frames."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _limits, _native
from .._columns.levels import Levels
from .._columns.response import Response
from .._errors import DataError, FormulaError
from .._groups.absorbed import AbsorbedFactors, find_factors
from .._groups.clusters import add_clusterings, cluster_counts, find_clusters, without_negative_variance
from .._groups.fixed_effects import fixed_effects
from .._groups.grouping import Grouping
from .._groups.preparation import prepare
from .._model.array_model import ArrayModel
from .._model.estimate import Estimate
from .._model_frame.arrays import check_finite, matrix_for_core
from .._model_frame.dataset import Dataset
from .._model_frame.model_frame import ABSORBED, STRATUM, ModelFrame, keys_for
from .._model_frame.passes import core_source
from .._model_frame.survey import survey
from .._options.checks import check_flag
from .._options.conflicts import VERY_WIDE, check_conflicts, grouping_features
from .._options.estimation import (
    Estimation,
)
from .._results.fit import Fit
from .starts import set_start


def fit_frames(
    frames: Dataset[ModelFrame], intercept: bool, estimation: Estimation, describe: Callable[[], ArrayModel]
) -> Fit:
    """Chunks show which arguments they have only once they are read, so `describe` is called after that."""
    check_flag("intercept", intercept)
    read = survey(frames, ["groups"], {})
    response = read.decide_response("y", None, "give the successes as y, with trials (cbind in a formula)")
    terms = {key.removeprefix(ABSORBED): [key] for key in keys_for(ABSORBED, read.levels)}
    absorbed = find_factors(terms, frames, read, response) if terms else None
    groups = read.levels["groups"].finish() if "groups" in read.levels else None
    has_strata = bool(keys_for(STRATUM, read.levels))
    with contextlib.ExitStack() as caches:
        prepared, found = prepare(frames, read, response, absorbed, caches)
        clusters = find_clusters(prepared, found)
        model = describe()._replace(
            intercept=bool(intercept) and not (groups is not None or absorbed or has_strata),
            groups=groups,
            clusters=min(cluster_counts(clusters), default=0),
            has_strata=has_strata,
            n_separated=read.rows_kept - found.rows_kept,
        )
        source = core_source(prepared, found, _ArrayDesign(response, groups, clusters), estimation.thread_count())
        options = _options(estimation, model, source.layout, clusters, absorbed)
        try:
            estimate = Estimate._make(_native.fit(source, options))
        except _native.BadValues as error:
            for frame in frames.in_memory() or ():
                check_finite(frame.variables["X"].values)
            raise DataError(
                "X or the weights hold values too large or too small to square (beyond 1e140). Rescale them."
            ) from error
    if len(cluster_counts(clusters)) > 1:
        estimate = without_negative_variance(estimate, model.intercept)
    if absorbed:
        model = model._replace(fixed_effects=fixed_effects(tuple(terms), absorbed, estimate))
    return Fit(estimate._replace(effects=np.empty(0)), model)


@dataclass(frozen=True)
class _ArrayDesign:
    response: Response | None
    groups: Levels | None
    clusters: Grouping | None

    def block(self, frame: ModelFrame) -> _native.Block:
        arguments = matrix_for_core(frame.variables["X"].values) | frame.per_row(self.response)
        if self.groups is not None:
            arguments["cells"] = [(len(self.groups), [frame.factor("groups", self.groups)], ())]
        if self.clusters is not None:
            arguments["cluster"] = self.clusters.for_core(frame)
        return _native.Block(frame.rows, **arguments)


def _options(
    estimation: Estimation,
    model: ArrayModel,
    layout: _native.Layout,
    clusters: Grouping | None,
    absorbed: AbsorbedFactors | None,
) -> _native.Options:
    size = len(model.groups or ()) + layout.columns
    if not len(positions := np.arange(size)[model.positions(size)]) and not absorbed:
        reason = "strata take the intercept's place" if model.has_strata else "intercept is False"
        raise FormulaError(f"There is nothing to estimate: X has no columns, and {reason}.")
    if layout.columns - 1 > _limits.COLUMNS:
        groups = grouping_features(len(absorbed.factors) if absorbed else 0, model.has_strata)
        check_conflicts({VERY_WIDE, *groups, *(estimation.asked() & {"method"})})
    options = estimation.for_core(model.sampling_weights, len(clusters or ()), layout.columns - 1)
    options.columns = range(0 if model.intercept else 1, layout.columns)
    add_clusterings(options, clusters)
    if absorbed:
        absorbed.tell(options)
    set_start(options, estimation.initial_values, positions, size, model.labels)
    return options
