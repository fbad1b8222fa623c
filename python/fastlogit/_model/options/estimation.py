"""How to estimate: the options that every way of fitting shares."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, cast, get_args

import numpy as np

from ... import _limits, _native
from ..._errors import FormulaError
from ..._runtime.checks import Checked, check_count, check_flag, check_number, one_of, option
from ..._runtime.threads import default_threads
from ..kinds.penalties import Penalty, choose_penalty
from ..likelihood_ratio import ROBUST_ERRORS, has_likelihood_ratio

Errors: TypeAlias = Literal["model", "robust", "HC0", "HC1", "HC2", "HC3", "cluster", "none"]
InitialValues: TypeAlias = Any  # None, "glm", a number, a vector, or a Series or dict by label


class _Default(int):
    """A default that can be told from the same number given on purpose."""


MAX_ITERATIONS: int = _Default(25)
COEFF_TOLERANCE, OBJECTIVE_FUNCTION_TOLERANCE, NO_PENALTY = 1e-6, 1e-8, 0.0
FORCED_SOLVER: _native.Solving | None = None  # for the tests, which show that the answer does not depend on it
_DESCENT_ITERATIONS = 100_000
_MOST_ITERATIONS, _MOST_THREADS = 2**30, 1024  # that the core is asked for


@dataclass(frozen=True)
class GradientDescent:
    """Full-batch gradient descent, to pass as a fit's `method`.

    It takes up to 100,000 steps, unless the fit is given `max_iterations`.

    Parameters
    ----------
    step_size : float, optional
        What multiplies the summed gradient of the log-likelihood, in the data's own units. By default the steps are
        chosen for you.
    threshold : float, default 1e-8
        The descent stops at a step shorter than this.

    Raises
    ------
    FormulaError
        If either is not a number above 0.

    Examples
    --------
    >>> fl.fit(X, y, method=fl.GradientDescent()).coefficients.round(3)
    array([-1.853,  0.015,  1.074])
    """

    step_size: float | None = None
    threshold: float = 1e-8

    def __post_init__(self) -> None:
        for name, value in (
            ("step_size", 1 if self.step_size is None else self.step_size),
            ("threshold", self.threshold),
        ):
            check_number(name, value)
            if value == 0:
                raise FormulaError(f"{name} must be above 0.")


def _check_method(name: str, value: object) -> None:
    if not isinstance(value, GradientDescent):
        raise FormulaError(f"{name} must be None (for IRLS) or GradientDescent(...), not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class Estimation(Checked):
    """`fit` describes each field."""

    cov_type: str | None = option(None, one_of(*get_args(Errors)))
    firth: bool = option(False, check_flag)
    l1: float = option(NO_PENALTY, check_number)
    l2: float = option(NO_PENALTY, check_number)
    bias_correction: bool = option(False, check_flag)
    integration: str | None = option(None, one_of(None, "exact", "laplace"))
    method: GradientDescent | None = option(None, _check_method)
    initial_values: InitialValues = None
    max_iterations: int = option(MAX_ITERATIONS, check_count)
    coeff_tolerance: float = option(COEFF_TOLERANCE, check_number)
    objective_function_tolerance: float = option(OBJECTIVE_FUNCTION_TOLERANCE, check_number)
    threads: int | None = option(None, check_count)

    def asked(self) -> set[str]:
        """What is in use, as the table of conflicts names it."""
        asked = set(filter(vars(self).get, ("firth", "l1", "l2", "bias_correction", "integration", "method")))
        if self.cov_type:
            asked.add(f"cov_type={self.cov_type!r}")
        if self.cov_type not in (None, "model", "none"):
            asked.add(ROBUST_ERRORS)
        if self.initial_values is not None and (
            isinstance(self.initial_values, Mapping) or np.ndim(self.initial_values)
        ):
            asked.add("a vector of initial_values")
        return asked

    def thread_count(self) -> int:
        return default_threads() if self.threads is None else min(int(self.threads), _MOST_THREADS)

    @property
    def penalty(self) -> Penalty:
        return choose_penalty(self.firth, self.l1, self.l2)

    @property
    def most_columns(self) -> int:
        return _limits.PENALISED_COLUMNS if self.penalty.allows_very_wide(self.cov_type) else _limits.COLUMNS

    def errors_for(self, sampling_weights: bool, clustered: bool) -> Errors:
        if not self.penalty.allows_errors:
            return "none"
        if clustered:
            return "cluster"
        if self.cov_type:
            return cast(Errors, self.cov_type)
        return "robust" if sampling_weights else "model"

    def for_core(self, sampling_weights: bool = False, clusters: int = 0, width: int = 0) -> _native.Options:
        """Without the columns and the start, which depend on the design. `width` is its number of columns."""
        options = _native.Options()
        if width > _limits.COLUMNS:
            options.solver = _native.Solving.by_conjugate_gradients
        elif FORCED_SOLVER:
            options.solver = FORCED_SOLVER
        penalty = self.penalty
        penalty.configure(options)
        options.coefficient_tolerance = float(self.coeff_tolerance)
        options.deviance_tolerance = float(self.objective_function_tolerance)
        if self.max_iterations is not MAX_ITERATIONS:
            options.max_iterations = min(int(self.max_iterations), _MOST_ITERATIONS)
        elif self.method:
            options.max_iterations = _DESCENT_ITERATIONS
        elif penalty.default_iterations:
            options.max_iterations = penalty.default_iterations
        if self.bias_correction:
            options.bias_correction = True
        if self.method:
            options.gradient_descent = True
            options.step_size, options.step_threshold = self.method.step_size or 0.0, self.method.threshold
        if self.cov_type or sampling_weights or clusters or not penalty.allows_errors:
            errors = self.errors_for(sampling_weights, clusters > 0)
            options.hc = int(errors[2]) if errors.startswith("HC") else None
            options.errors = getattr(_native.Errors, errors if options.hc is None else "robust")
            options.sampling_weights, options.clusters = sampling_weights, clusters
        if self.cov_type or sampling_weights or penalty.arguments():
            asked = self.asked() | {"pweights"} if sampling_weights else self.asked()
            options.has_likelihood_ratio = has_likelihood_ratio(asked)
        return options


USUAL = Estimation()


def estimation_of(**given: Any) -> Estimation:
    """The defaults are built and checked only once, since that would take a tenth of a small fit's time."""
    are_defaults = all(map(operator.is_, given.values(), map(vars(USUAL).get, given)))
    return USUAL if are_defaults else Estimation(**given)
