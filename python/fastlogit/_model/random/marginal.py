"""Fits random intercepts by maximum likelihood. The core evaluates the marginal likelihood, and this file drives it."""

import math
from collections.abc import Callable

import numpy as np

from ... import _native
from ..._errors import DataError
from ..._input.columns.column import Array, Floats, Mask
from ..._model_frame.groups.random_factors import RandomFactors
from ..estimate import Estimate, from_core
from .effects import RandomEffects
from .maximisation import Maximum, Point, Search

_TOLERANCE = 1e-7  # the most that a last step may be, in standard errors
# Averaging over an effect of variance v shrinks log-odds by about sqrt(1 + this * v) (Zeger, Liang and Albert, 1988).
_ATTENUATION = 0.346


def is_laplace_poor(sd: float, weights: Floats) -> bool:
    """Whether Laplace's approximation is likely to bias this standard deviation by over 7%, and by over 0.03.

    `weights` are each level's sum of p (1 - p). The bias of the score comes from the next term of the expansion, and
    is set against the information. docs/random-intercepts.md compares the rule with a simulation.
    """
    if sd == 0 or not weights.any():
        return False
    pivots = 1 + sd**2 * weights
    relative_bias = 0.18 * np.sum(weights / pivots**3) / np.sum((weights / pivots) ** 2)
    return bool(relative_bias > 0.07 and relative_bias * sd > 0.03)


class Marginal:
    """Its parameters are the working coefficients in use, and then the standard deviations in the written order."""

    def __init__(
        self, source: _native.Source, options: _native.Options, factors: RandomFactors, integration: str
    ) -> None:
        self._factors = factors
        self._integration = integration
        self._options = options
        crossed_levels = [len(factors.factors[k]) for k in factors.crossed]
        self._core = _native.MarginalLikelihood(source, options, len(factors.nested), crossed_levels)
        self.plain = from_core(self._core.plain())
        self.columns = np.array(self._core.columns(), dtype=np.intp)
        self._check_replication()

    def _check_replication(self) -> None:
        plain, factors = self.plain, self._factors
        has_single_trials = plain.events + plain.non_events <= plain.rows
        for label, factor, is_pure in zip(factors.labels, factors.factors, factors.is_pure, strict=True):
            if is_pure and has_single_trials and len(factor) == plain.rows:
                raise DataError(
                    f"{label} has just one binary row to each level, so it cannot have a variance: that could not be "
                    "told from the rows' own. Leave out its random intercept, or use a coarser factor."
                )

    def _plain_coefficients(self) -> Floats:
        """Without the part that only carries separated rows to their limits."""
        plain = self.plain
        return plain.working - plain.limit_shift if len(plain.limit_shift) else plain.working.copy()

    def _split(self, parameters: Floats) -> tuple[Floats, list[float]]:
        """All the working coefficients, and the standard deviations in the core's order."""
        coefficients = np.zeros(len(self.plain.working))
        coefficients[self.columns] = parameters[: len(self.columns)]
        return coefficients, np.abs(parameters[len(self.columns) :])[self._factors.order].tolist()

    def _places(self) -> Array:
        """Of the parameters, among all the working coefficients and the standard deviations in the core's order."""
        return np.append(self.columns, len(self.plain.working) + np.argsort(self._factors.order))

    def evaluate(self, parameters: Floats) -> Point:
        coefficients, sds = self._split(parameters)
        places = self._places()
        if self._integration == "laplace":
            deviance, score, _ = self._core.laplace(coefficients, sds)
            return Point(parameters, deviance, score[places], None)
        deviance, score, information = self._core.exact(coefficients, sds[0])
        return Point(parameters, deviance, score[places], information[np.ix_(places, places)])

    def search(self, max_iterations: int) -> Search:
        count, size = len(self._factors.labels), len(self.columns)
        metric = np.diag(np.append(np.zeros(size), [len(factor) for factor in self._factors.factors]))
        information = self._core.plain_information(self._plain_coefficients())
        metric[:size, :size] = information[np.ix_(self.columns, self.columns)]
        options = self._options
        tolerance = min(_TOLERANCE, max(options.coefficient_tolerance, options.deviance_tolerance))
        return Search(self.evaluate, count, metric, max_iterations, tolerance)

    def _start(self, sd: float) -> Floats:
        count = len(self._factors.labels)
        coefficients = self._plain_coefficients()[self.columns] * math.sqrt(1 + _ATTENUATION * sd**2)
        return np.append(coefficients, np.full(count, sd / math.sqrt(count)))

    def maximum(self, search: Search) -> Maximum:
        """The likelihood can have one maximum at a variance of 0 and another far from it, so both are looked for."""
        found = search.run(self._start(1.0))
        if found.status == "iteration_limit":
            return found
        if not found.point.deviance <= self.plain.deviance + 1e-9 * (1 + self.plain.deviance):
            other = search.run(self._start(0.0))
        elif found.status == "stalled" or not found.point.parameters[len(self.columns) :].any():
            other = search.quietly().run(self._start(4.0))
        else:
            return found
        is_better = other.point.deviance < found.point.deviance - 1e-7 or math.isnan(found.point.deviance)
        return other if is_better else found

    def reporter(self, report: Callable[..., None]) -> Callable[[int, Point, float], None]:
        """Tells the user of each iteration, as a plain fit does."""
        last = self._start(1.0)

        def tell(iteration: int, point: Point, decrement: float) -> None:
            nonlocal last
            step = float(np.abs(point.parameters - last).max())
            last = point.parameters
            coefficients = self.plain.in_users_units(self._split(last)[0])
            report(iteration, point.deviance, step, decrement, coefficients.tolist())

        return tell

    def estimate(self, search: Search) -> Estimate:
        if self.plain.separated_rows == self.plain.rows:
            return self._with_nothing_left()
        maximum = self.maximum(search)
        point, size = maximum.point, len(self.columns)
        signs = np.append(np.ones(size), np.where(point.parameters[size:] < 0, -1, 1))
        information = maximum.information * np.outer(signs, signs)
        sds = np.abs(point.parameters[size:])
        if not sds.any():
            information[:size, :size] = search.metric[:size, :size]  # the plain fit's, which needs no differences
        is_unbounded = np.array(self._factors.is_pure)
        if maximum.status == "unbounded" and not is_unbounded.any():
            is_unbounded = sds == sds.max()
        status = "unbounded" if is_unbounded.any() else maximum.status
        is_free = np.append(np.ones(size, dtype=bool), sds > 0)  # a variance at its bound counts as known
        covariance = _inverse(information, is_free) if status != "unbounded" else None
        if covariance is None and status == "converged":
            status = "stalled"

        # The coefficients' own information is what is left once the standard deviations are allowed for.
        own = search.metric[:size, :size]
        if covariance is not None:
            free_sds = size + np.flatnonzero(sds)
            shared = information[:size, free_sds]
            own = information[:size, :size] - shared @ np.linalg.solve(
                information[np.ix_(free_sds, free_sds)], shared.T
            )
        coefficients = self._split(point.parameters)[0]
        padded = np.zeros((len(coefficients),) * 2)
        padded[np.ix_(self.columns, self.columns)] = own
        estimate = from_core(self._core.finish(coefficients, padded, point.deviance))
        if covariance is None:
            estimate = _without_errors(estimate)
        effects = self._effects(point, is_unbounded, covariance if estimate.has_errors else None)
        return estimate._replace(status=status, iterations=maximum.iterations, random_effects=effects)

    def _effects(self, point: Point, is_unbounded: Mask, covariance: Floats | None) -> RandomEffects:
        factors = self._factors
        sds = np.abs(point.parameters[len(self.columns) :])
        table = self._core.effects(*self._split(point.parameters))
        by_level = []  # for each factor: the modes, their errors and the levels' weights
        for factor, place in zip(factors.factors, np.argsort(factors.order), strict=True):
            rows = table[table[:, 0] == place]
            values = np.zeros((3, len(factor)))
            values[:, rows[:, 1].astype(np.intp)] = rows[:, 2:].T
            by_level.append(values)
        modes, errors, weights = zip(*by_level, strict=True)
        is_poor = [self._integration == "laplace" and is_laplace_poor(*each) for each in zip(sds, weights, strict=True)]
        size = len(self.plain.working)
        places = np.append(self.columns, size + np.arange(len(sds)))
        joint = np.zeros((size + len(sds),) * 2)
        joint[np.ix_(places, places)] = np.nan if covariance is None else covariance
        gain = max(self.plain.deviance - point.deviance, 0.0) if sds.any() else 0.0
        return RandomEffects(
            factors.labels,
            factors.factors,
            self._integration,
            sds,
            is_unbounded,
            np.array(is_poor) & ~is_unbounded,
            modes,
            errors,
            joint,
            gain,
        )

    def _with_nothing_left(self) -> Estimate:
        """The columns predict every row perfectly, so the likelihood is the same at any variance, and 0 is reported."""
        count = len(self._factors.labels)
        nothing = Point(np.zeros(len(self.columns) + count), self.plain.deviance, np.empty(0), None)
        return self.plain._replace(random_effects=self._effects(nothing, np.zeros(count, dtype=bool), None))


def _inverse(information: Floats, is_free: Mask) -> Floats | None:
    """Among the free parameters, with zeros elsewhere. None unless the information is positive definite."""
    free = np.ix_(is_free, is_free)
    if not (np.isfinite(information).all() and (information[free].diagonal() > 0).all()):
        return None
    units = np.sqrt(np.outer(information[free].diagonal(), information[free].diagonal()))
    try:
        root = np.linalg.inv(np.linalg.cholesky(information[free] / units))
    except np.linalg.LinAlgError:
        return None
    covariance = np.zeros_like(information)
    covariance[free] = root.T @ root / units
    return covariance


def _without_errors(estimate: Estimate) -> Estimate:
    names = ("variances", "covariance", "working_covariance")
    return estimate._replace(wald=math.nan, **{name: getattr(estimate, name) * math.nan for name in names})
