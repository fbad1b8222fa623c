"""Fits arrays that have been read as model frames."""

from collections.abc import Callable

import numpy as np

from .. import _native
from .._errors import FormulaError
from .._model.array_model import ArrayModel
from .._model.estimate import fit_source
from .._model.fixed_effects import fixed_effects
from .._model.options.estimation import Estimation
from .._model.rows.array_rows import ArrayRows, read_arrays
from .._model.rows.core_options import core_options, with_sound_errors
from .._model_frame.model_frame import ModelFrame
from .._results.fit_result import Fit
from .._runtime.checks import check_flag
from .._runtime.dataset import Dataset
from .starts import set_start


def fit_frames(
    frames: Dataset[ModelFrame], intercept: bool, estimation: Estimation, describe: Callable[[], ArrayModel]
) -> Fit:
    check_flag("intercept", intercept)
    with read_arrays(frames, lambda: describe()._replace(intercept=bool(intercept)), estimation.thread_count()) as rows:
        options = _options(estimation, rows)
        estimate = fit_source(rows.source, options)
    model = rows.model._replace(asked=rows.model.asked | estimation.asked())
    estimate = with_sound_errors(estimate, options, rows.clusters, model.intercept)
    if rows.absorbed:
        model = model._replace(fixed_effects=fixed_effects(rows.absorbed_names, rows.absorbed, estimate))
    return Fit(estimate._replace(effects=np.empty(0)), model)


def _options(estimation: Estimation, rows: ArrayRows) -> _native.Options:
    model, columns = rows.model, rows.source.layout.columns
    size = len(model.groups or ()) + columns
    if not len(positions := np.arange(size)[model.positions(size)]) and not rows.absorbed:
        reason = "strata take the intercept's place" if model.has_strata else "intercept is False"
        raise FormulaError(f"There is nothing to estimate: X has no columns, and {reason}.")
    options = core_options(estimation, rows.source, model.sampling_weights, rows.clusters, rows.absorbed)
    options.columns = range(0 if model.intercept else 1, columns)
    set_start(options, estimation.initial_values, positions, size, model.labels)
    return options
