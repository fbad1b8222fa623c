"""Profile-likelihood intervals, with likelihood-ratio p-values.

A limit is the value at which a coefficient must be held for the refitted deviance to rise by the square of the normal
quantile. The core searches for it; this file chooses the coefficients and labels the answers.
"""

import contextlib
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from .. import _native
from .._errors import ConvergenceWarning, FormulaError, listing, suggestion, warn
from .._input.arrays import ArrayInput
from .._input.columns.column import Array
from .._input.data import UserData
from .._model.estimate import Estimate
from .._model.model import Model
from .._model.statistics import normal_quantile
from .refits import Refit, check_deviance, check_likelihood, refit, refit_arrays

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
    for label in listed:
        if label not in number:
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
        message = f"The profile of {listing([*np.array(labels)[failed]])} could not be followed."
        if (places[failed] < estimate.cells).any():
            message += " Fit the factor without cube=True, or with firth=True."
        warn(message, ConvergenceWarning)
    columns = {"estimate": estimate.reported()[places], "lower": lower, "upper": upper, "p_value": chdtrc(1, statistic)}
    return pd.DataFrame(columns, index=pd.Index(labels, dtype=str))


def _profile(
    model: Model, fitted_rows: contextlib.AbstractContextManager[Refit], level: float, labels: Labels
) -> pd.DataFrame:
    estimate = model.estimate
    check_likelihood("profile", model.part.asked(), estimate, "conf_int")
    size = len(estimate.estimated)
    names = model.part.names(size)
    chosen, z = _chosen(labels, names, estimate.cells), normal_quantile(level)
    places = np.arange(size)[model.positions][chosen]
    with fitted_rows as again:
        return _table(again.source, again.options, estimate, places, [names[k] for k in chosen], z)


def profile(model: Model, data: UserData, level: float, labels: Labels) -> pd.DataFrame:
    return _profile(model, refit(model, data, "profile"), level, labels)


def profile_arrays(model: Model, arguments: Mapping[str, ArrayInput], level: float, labels: Labels) -> pd.DataFrame:
    return _profile(model, refit_arrays(model, arguments, "profile"), level, labels)
