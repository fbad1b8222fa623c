"""Finds the maximum of a marginal likelihood, in the coefficients and the standard deviations together.

The method is Newton's, with a line search. The likelihood need not be concave, so negative eigenvalues of the
information are replaced by their sizes (Nocedal and Wright, Numerical Optimization, section 3.4). Where the likelihood
gives no information matrix, the first and the last are differences of its gradient, with BFGS updates between.

The likelihood is even in each standard deviation. So 0 is no boundary to the search: it is a stationary point, which
is a maximum just when the variance's estimate is 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._input.columns.column import Floats

LARGEST_SD = 300.0  # in log-odds. One that grows past this is taken to have no finite estimate
_DIFFERENCE = 1e-5  # the step of a finite difference, in standard errors
# With very many trials the scores have too much rounding for so short a step, so a longer one is taken both ways.
_LARGE_DEVIANCE, _CENTRAL_DIFFERENCE = 1e7, 2e-3
_NEAR = 3e-5  # a distance from the maximum, in standard errors, at which differences give its information
_ZERO_SD = 1e-5  # a standard deviation within this many standard errors of 0 is 0
_MOST_HALVINGS = 40


class Point(NamedTuple):
    """The parameters are the working coefficients, and then the standard deviations."""

    parameters: Floats
    deviance: float
    score: Floats
    information: Floats | None


Likelihood: TypeAlias = Callable[[Floats], Point]
Report: TypeAlias = Callable[[int, Point, float], None]  # told each iteration's number, point and decrement


class Maximum(NamedTuple):
    point: Point
    information: Floats
    status: str  # as the core's: "converged", "iteration_limit" or "stalled"; or "unbounded"
    iterations: int


@dataclass(frozen=True)
class Search:
    """`metric` is a positive definite matrix of about the information's size, so that units never matter."""

    likelihood: Likelihood
    factors: int
    metric: Floats
    max_iterations: int = 200
    tolerance: float = 1e-7  # of the last step, in standard errors
    report: Report | None = None

    def quietly(self) -> "Search":
        return replace(self, report=None)

    def at(self, parameters: Floats) -> Point:
        """A negative standard deviation stands for its size."""
        signs = np.ones(len(parameters))
        signs[-self.factors :] = np.where(parameters[-self.factors :] < 0, -1, 1)
        point = self.likelihood(parameters * signs)
        information = None if point.information is None else point.information * np.outer(signs, signs)
        return Point(parameters, point.deviance, point.score * signs, information)

    def information_at(self, point: Point, rough: Floats) -> Floats:
        """`rough` is positive definite, and sets the steps of any differences."""
        if point.information is not None:
            return point.information
        root = np.linalg.cholesky(rough)
        axes = np.linalg.inv(root)

        def scores_at(distance: float) -> Floats:
            return np.array([self.at(point.parameters + distance * axis).score for axis in axes])

        if point.deviance < _LARGE_DEVIANCE:
            slopes = (point.score - scores_at(_DIFFERENCE)) / _DIFFERENCE
        else:
            slopes = (scores_at(-_CENTRAL_DIFFERENCE) - scores_at(_CENTRAL_DIFFERENCE)) / (2 * _CENTRAL_DIFFERENCE)
        information = root @ slopes
        return np.asarray((information + information.T) / 2)

    def run(self, start: Floats, free: Floats | None = None, information: Floats | None = None) -> Maximum:
        """The parameters move only along the columns of `free`, if it is given.

        If `information` is given from a point nearby, no other is found by differences, and the result's is rough.
        """
        free = np.eye(len(start)) if free is None else free
        point, wants_exact = self.at(start), information is None
        if not np.isfinite(point.deviance):
            return Maximum(point, self.metric, "stalled", 0)
        if information is None or point.information is not None:
            information = self.information_at(point, self.metric)
        is_fresh = True
        for iteration in range(1, self.max_iterations + 1):
            step, is_concave = self._step(point, information, free)
            decrement = float(point.score @ step)
            if self.report:
                self.report(iteration, point, decrement)
            is_done = is_concave and decrement <= self.tolerance**2 and self.tolerance > 0
            if wants_exact and not is_fresh and is_concave and decrement <= _NEAR**2:
                information, is_fresh = self.information_at(point, self.positive(information)), True
                if last := self._last_point(point, information, free):
                    return Maximum(last, information, "converged", iteration)
                continue
            better = None if is_done else self._line_search(point, step)
            if better is None and wants_exact and not is_fresh:
                information, is_fresh = self.information_at(point, self.positive(information)), True
                continue
            if better is None:
                # A step that changes nothing has met the rounding in the sums.
                is_done |= is_concave and decrement <= 1e-9 and self.tolerance > 0
                return Maximum(point, information, "converged" if is_done else "stalled", iteration)
            information = self._updated(information, point, better)
            point, is_fresh = better, better.information is not None
            if (np.abs(point.parameters[-self.factors :]) > LARGEST_SD).any():
                return Maximum(point, information, "unbounded", iteration)
            point, information = self._with_exact_zeros(point, information, free)
        return Maximum(point, information, "iteration_limit", self.max_iterations)

    def _last_point(self, point: Point, information: Floats, free: Floats) -> Point | None:
        """The maximum, if it is so near that the quadratic holds and the likelihood need not be evaluated there."""
        step, is_concave = self._step(point, information, free)
        step[point.parameters == 0] = 0  # a standard deviation at its bound stays exactly there
        decrement = float(point.score @ step)
        if not (is_concave and decrement <= _NEAR**2 and self.tolerance > 0):
            return None
        return Point(point.parameters + step, point.deviance - decrement, point.score - information @ step, None)

    def _axes(self, information: Floats, free: Floats) -> tuple[Floats, Floats]:
        """The eigenvalues of the information among the free directions, in the metric, and their directions."""
        whitened = free @ np.linalg.inv(np.linalg.cholesky(free.T @ self.metric @ free)).T
        values, vectors = np.linalg.eigh(whitened.T @ information @ whitened)
        return values, whitened @ vectors

    def positive(self, information: Floats) -> Floats:
        values, axes = self._axes(information, np.eye(len(information)))
        duals = self.metric @ axes
        return np.asarray((duals * np.maximum(np.abs(values), 1e-12)) @ duals.T)

    def _step(self, point: Point, information: Floats, free: Floats) -> tuple[Floats, bool]:
        """Newton's step, and whether the log-likelihood is concave here."""
        values, axes = self._axes(information, free)
        sizes, scores = np.maximum(np.abs(values), 1e-14), point.score @ axes
        lengths = scores / sizes
        # At a saddle, as a standard deviation of 0 can be, the score does not show the way. The curvature does.
        is_convex = values < -1e-9
        lengths[is_convex] = np.copysign(np.maximum(np.abs(lengths), 0.5 / np.sqrt(sizes)), scores)[is_convex]
        step = axes @ lengths
        sds, changes = np.abs(point.parameters[-self.factors :]), np.abs(step[-self.factors :])
        return step / max(1.0, (changes / np.maximum(sds, 1.0)).max()), not is_convex.any()

    def _line_search(self, point: Point, step: Floats) -> Point | None:
        slope = point.score @ step
        rounding = 1e-11 * (1 + abs(point.deviance))
        for halvings in range(_MOST_HALVINGS):
            trial = self.at(point.parameters + step / 2**halvings)
            rise = trial.deviance - point.deviance
            if rise < -rounding:
                return trial
            # Near the maximum the change of deviance is lost in rounding, but the slopes still show progress.
            if rise <= rounding:
                return trial if abs(trial.score @ step) < slope else None
        return None

    def _updated(self, information: Floats, before: Point, after: Point) -> Floats:
        if after.information is not None:
            return after.information
        information = self.positive(information)
        step, change = after.parameters - before.parameters, before.score - after.score
        expected = information @ step
        # Powell's damping keeps the update positive definite where the likelihood is not concave.
        if step @ change < 0.2 * (step @ expected):
            share = 0.8 * (step @ expected) / (step @ expected - step @ change)
            change = share * change + (1 - share) * expected
        return np.asarray(
            information + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / (step @ expected)
        )

    def _with_exact_zeros(self, point: Point, information: Floats, free: Floats) -> tuple[Point, Floats]:
        """At 0, a standard deviation has no score and no information in common with anything else."""
        parameters = point.parameters
        is_zero = np.abs(parameters) * np.sqrt(np.abs(information.diagonal())) < _ZERO_SD
        is_zero &= (np.abs(parameters) < 1e-3) & free.any(axis=1)
        is_zero[: -self.factors] = False
        if not is_zero.any():
            return point, information
        if parameters[is_zero].any():
            point = self.at(np.where(is_zero, 0.0, parameters))
        is_shared = (is_zero[:, None] | is_zero) & ~np.eye(len(parameters), dtype=bool)
        return point, np.where(is_shared, 0.0, information)
