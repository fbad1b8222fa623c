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
from .._input.columns.column import Array, Floats
from .._input.data import UserData
from .._model.estimate import Estimate
from .._model.model import Model
from .._model.statistics import normal_quantile
from . import random_profile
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


def _limits(model: Model, again: Refit, places: Array, z: float) -> Floats:
    """A row for each place: the lower limit, the upper, and the rise in deviance at 0."""
    if not model.likelihood.has_only_coefficients:
        return random_profile.profile_limits(model, again, places, z)
    estimate = model.estimate
    in_core = places + again.source.layout.cells - estimate.cells  # absorbed cells come first there
    deviance, found = _native.profile(again.source, again.options, in_core.tolist(), z, estimate.deviance)
    check_deviance("profile", deviance, estimate)
    return found.reshape(-1, 3)


def _table(estimate: Estimate, sds: Floats, places: Array, labels: list[str], found: Floats) -> pd.DataFrame:
    from scipy.special import chdtrc

    lower, upper, statistic = found.T
    values = np.append(estimate.reported(), sds)[places]
    if (failed := np.isnan(found).any(axis=1) & ~np.isnan(values)).any():
        message = f"The profile of {listing([*np.array(labels)[failed]])} could not be followed."
        if (places[failed] < estimate.cells).any():
            message += " Fit the factor without cube=True, or with firth=True."
        warn(message, ConvergenceWarning)
    p_values = chdtrc(1, statistic)
    # A standard deviation cannot be below 0, so its test is one-sided.
    p_values[(places >= len(estimate.estimated)) & (values > 0)] /= 2
    columns = {"estimate": values, "lower": lower, "upper": upper, "p_value": p_values}
    return pd.DataFrame(columns, index=pd.Index(labels, dtype=str))


def _profile(
    model: Model, fitted_rows: contextlib.AbstractContextManager[Refit], level: float, labels: Labels
) -> pd.DataFrame:
    estimate = model.estimate
    check_likelihood("profile", model.part.asked(), estimate, "conf_int")
    size = len(estimate.estimated)
    effects = model.likelihood.random_effects
    names = list(model.part.names(size))
    sds = np.empty(0)
    if effects:
        names += [f"sd({label})" for label in effects.labels]
        sds = effects.sds
    chosen, z = _chosen(labels, names, estimate.cells), normal_quantile(level)
    places = np.append(np.arange(size)[model.positions], size + np.arange(len(sds)))[chosen]
    with fitted_rows as again:
        found = _limits(model, again, places, z)
    return _table(estimate, sds, places, [names[k] for k in chosen], found)


def profile(model: Model, data: UserData, level: float, labels: Labels) -> pd.DataFrame:
    return _profile(model, refit(model, data, "profile"), level, labels)


def profile_arrays(model: Model, arguments: Mapping[str, ArrayInput], level: float, labels: Labels) -> pd.DataFrame:
    return _profile(model, refit_arrays(model, arguments, "profile"), level, labels)
