"""Profiles the marginal likelihood of a model with random intercepts.

A parameter is held at a value by letting the search move only in the directions that leave it unchanged. A limit is
bracketed by steps that double, and then found by Brent's method on the root of the rise in deviance.
"""

import math

import numpy as np

from .._input.columns.column import Array, Floats
from .._model.covariance import in_working_units
from .._model.kinds.random_intercepts import RandomInterceptsToFit
from .._model.model import Model
from .._model.random.maximisation import LARGEST_SD, Maximum, Search
from .refits import Refit, check_deviance

_MOST_DOUBLINGS = 12


class _Lost(Exception):
    """A fit with a parameter held did not converge."""


class _Profile:
    """Of one weighted sum of the parameters."""

    def __init__(self, search: Search, maximum: Maximum, weights: Floats, is_sd: bool) -> None:
        from scipy.linalg import null_space

        self._search = search
        self._maximum = maximum
        self._is_sd = is_sd
        self._weights = weights
        parameters = maximum.point.parameters
        self.estimate = float(weights @ parameters)
        units = 1 / np.sqrt(search.metric.diagonal())
        self._free = units[:, None] * null_space((weights * units)[None])
        if is_sd:
            self._free = np.diag(units)[:, weights == 0]
        # To a first approximation, the other parameters follow this one along a line.
        along = np.linalg.solve(search.positive(maximum.information), weights)
        self._error = math.sqrt(weights @ along)
        self._direction = along / (weights @ along)
        self._solved = {self.estimate: maximum}

    def rise(self, value: float) -> float:
        """Of the deviance, when the sum is held at this value."""
        if value not in self._solved:
            nearest = min(self._solved, key=lambda each: abs(each - value))
            near = self._solved[nearest]
            start = near.point.parameters + (value - nearest) * self._direction
            if self._is_sd:
                start[self._weights != 0] = value
            found = self._search.run(start, self._free, near.information)
            if found.status not in ("converged", "unbounded"):
                found = self._search.run(found.point.parameters, self._free)
            if found.status not in ("converged", "unbounded"):
                raise _Lost
            self._solved[value] = found
        return max(self._solved[value].point.deviance - self._maximum.point.deviance, 0.0)

    def limit(self, sign: int, z: float) -> float:
        from scipy.optimize import brentq

        def excess(value: float) -> float:
            return math.sqrt(self.rise(value)) - z

        step = z * (min(self._error, max(self.estimate, 1.0)) if self._is_sd else self._error)
        inside = self.estimate
        for doublings in range(_MOST_DOUBLINGS):
            outside = self.estimate + sign * step * 2**doublings
            if self._is_sd:
                outside = min(max(outside, 0.0), LARGEST_SD)
            if excess(outside) >= 0:
                return float(brentq(excess, inside, outside, xtol=1e-7 * step))
            if self._is_sd and outside == 0:
                return 0.0
            if self._is_sd and outside == LARGEST_SD:
                break
            inside = outside
        return sign * math.inf


def profile_limits(model: Model, again: Refit, places: Array, z: float) -> Floats:
    """A row for each place: the lower limit, the upper, and the rise in deviance at 0. NaN where that fails.

    Places beyond the coefficients are those of the standard deviations.
    """
    likelihood, estimate = again.rows.likelihood, model.estimate
    assert isinstance(likelihood, RandomInterceptsToFit)
    found = np.full((len(places), 3), np.nan)
    if estimate.separated_rows == estimate.rows:
        return found
    marginal = likelihood.marginal(again.source, again.options)
    search = marginal.search(again.options.max_iterations)
    maximum = marginal.maximum(search)
    check_deviance("profile", maximum.point.deviance, estimate)
    size, columns = len(estimate.estimated), marginal.columns
    parameters = maximum.point.parameters.copy()
    parameters[len(columns) :] = np.abs(parameters[len(columns) :])
    maximum = search.run(parameters)
    for row, place in zip(found, places, strict=True):
        weights = np.zeros(len(parameters))
        if place >= size:
            weights[len(columns) + place - size] = 1
        elif estimate.estimated[place] and not estimate.separated[place]:
            weights[: len(columns)] = in_working_units(marginal.plain, np.eye(1, size, place))[0, columns]
        else:
            continue
        profile = _Profile(search, maximum, weights, place >= size)
        try:
            row[:] = profile.limit(-1, z), profile.limit(1, z), profile.rise(0.0)
        except _Lost:
            continue
    return found
