"""Profile-likelihood intervals, with likelihood-ratio p-values."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from .. import _limits, _native
from .._errors import ConvergenceWarning, DataError, FormulaError, listing, suggestion, warn
from .._input.arrays import ArrayInput, check_column_order
from .._input.columns.column import Array
from .._input.data import UserData
from .._model.array_model import ArrayModel
from .._model.estimate import Estimate
from .._model.model import Model
from .._model.rows.array_rows import as_frames, read_arrays
from .._model.rows.core_options import core_options
from .._model.statistics import normal_quantile
from .._runtime.threads import default_threads
from .refits import check_deviance, check_likelihood, exactly, refit, refuse_other_rows

Labels: TypeAlias = str | int | Iterable[str | int] | None
_MOST_CELLS = 500  # that are profiled without being named


def _chosen(wanted: Labels, labels: Sequence[str], cells: int) -> list[int]:
    if wanted is None:
        if cells > _MOST_CELLS:
            raise FormulaError(f"The cube has {cells:,} cells, each with a profile of its own. Name some with labels=.")
        return list(range(len(labels)))
    number: dict[object, int] = {label: k for k, label in enumerate(labels)}
    listed = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    number |= {k: int(k) for k in listed if isinstance(k, numbers.Integral) and 0 <= int(k) < len(labels)}
    for label in (label for label in listed if label not in number):
        raise FormulaError(f"There is no coefficient {label!r}. {suggestion(str(label), labels, 'labels')}")
    return [number[label] for label in listed]


def _table(
    source: _native.Source, options: _native.Options, estimate: Estimate, places: Array, labels: list[str], z: float
) -> pd.DataFrame:
    from scipy.special import chdtrc

    absorbed_cells = source.layout.cells - estimate.cells
    deviance, found = _native.profile(source, options, (places + absorbed_cells).tolist(), z, estimate.deviance)
    check_deviance("profile", deviance, estimate)
    lower, upper, statistic = found.reshape(-1, 3).T
    if (failed := np.isnan(found.reshape(-1, 3)).any(axis=1) & estimate.estimated[places]).any():
        remedy = " Fit the factor without cube=True, or with firth=True." * bool(
            (places[failed] < estimate.cells).any()
        )
        warn(
            f"The profile of {listing([*np.array(labels)[failed]])} could not be followed.{remedy}", ConvergenceWarning
        )
    columns = {"estimate": estimate.reported()[places], "lower": lower, "upper": upper, "p_value": chdtrc(1, statistic)}
    return pd.DataFrame(columns, index=pd.Index(labels, dtype=str))


def profile(model: Model, data: UserData, level: float, labels: Labels) -> pd.DataFrame:
    check_likelihood("profile", model.specification.asked(), model.estimate, "conf_int")
    chosen, z = _chosen(labels, model.labels.tolist(), model.estimate.cells), normal_quantile(level)
    with refit(model, data, "profile") as again:
        places = model.design.positions[chosen]
        return _table(again.source, again.options, model.estimate, places, model.labels[chosen].tolist(), z)


def profile_arrays(
    estimate: Estimate, model: ArrayModel, arguments: Mapping[str, ArrayInput], level: float, labels: Labels
) -> pd.DataFrame:
    check_likelihood("profile", set(model.asked), estimate, "conf_int")
    check_column_order(arguments["X"], model.columns, "the fit")
    names, size, threads = model.names(len(estimate.estimated)), len(estimate.estimated), default_threads()
    chosen, z = _chosen(labels, names, estimate.cells), normal_quantile(level)
    with as_frames(arguments, _limits.COLUMNS, threads) as frames, read_arrays(frames, lambda: model, threads) as rows:
        if (rows.found.rows_kept, rows.source.layout.columns) != (estimate.rows, estimate.columns):
            found, fitted = (
                (rows.found.rows_kept, rows.source.layout.columns - 1),
                (estimate.rows, estimate.columns - 1),
            )
            refuse_other_rows("profile", *(f"{each[0]:,.0f} rows of {each[1]} columns" for each in (found, fitted)))
        groupings = len(rows.model.groups or ()), bool(rows.absorbed), rows.model.has_strata
        if groupings != (estimate.cells, bool(model.fixed_effects), model.has_strata):
            raise DataError(
                "profile refits the model, so pass groups=, absorb= and strata= just as they were in the fit."
            )
        options = core_options(exactly("firth" in model.asked), rows.source, False, None, rows.absorbed)
        options.columns = np.flatnonzero(estimate.estimated[estimate.cells :]).tolist()
        places = np.arange(size)[model.positions(size)][chosen]
        return _table(rows.source, options, estimate, places, [names[k] for k in chosen], z)
