"""The options that both doors share."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._columns.column import Floats
from .._errors import FormulaError, check_choice, suggestion
from .threads import default_threads


class _Default(int):
    """A default that can be told from the same number given on purpose."""


MAX_ITERATIONS: int = _Default(25)
_DESCENT_ITERATIONS = 100_000
_REALS = {"l2": "l2", "coeff_tolerance": "coefficient_tolerance", "objective_function_tolerance": "deviance_tolerance"}


def check_number(name: str, value: Any, *, least: float = 0, whole: bool = False) -> None:
    is_number = isinstance(value, numbers.Integral if whole else numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf):
        raise FormulaError(
            f"{name} must be a {'whole' if whole else 'finite'} number of at least {least}, not {value!r}."
        )


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise FormulaError(f"{name} must be True or False, not {value!r}.")


def check_threads(threads: int | None) -> int:
    if threads is None:
        return default_threads()
    if type(threads) is not int or threads < 1:
        check_number("threads", threads, least=1, whole=True)
    return min(int(threads), 1024)


@dataclass(frozen=True)
class GradientDescent:
    """Full-batch gradient descent, until a step is shorter than `threshold`.

    A given `step_size` multiplies the summed gradient of the log-likelihood, in the data's own units. With None,
    steps are chosen for you. Unless `max_iterations` is given, up to 100,000 steps are taken.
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


def _by_label(given: dict[Any, Any], labels: list[str] | None, must_match: bool) -> list[Any]:
    """A coefficient that is not named starts at 0. A Series none of whose labels is known goes by position."""
    known = labels or []
    named = {
        "(Intercept)" if label in ("Intercept", "const") and label not in known else str(label): value
        for label, value in given.items()
    }
    if not must_match and (
        labels is None or not any(isinstance(label, str) for label in given) or named.keys().isdisjoint(known)
    ):
        return list(given.values())
    for label in (label for label in named if label not in known):
        raise FormulaError(
            f"initial_values names {label!r}, which is no coefficient. {suggestion(label, known, 'labels')}"
        )
    return [named.get(label, 0.0) for label in known]


class Settings:
    """Checked options, and their spelling for the core."""

    __slots__ = ("core", "initial_values", "threads")

    def __init__(
        self,
        cov_type: str | None,
        firth: bool,
        l2: float,
        method: GradientDescent | None,
        initial_values: Any,
        max_iterations: int,
        coeff_tolerance: float,
        objective_function_tolerance: float,
        threads: int | None,
    ) -> None:
        self.threads = check_threads(threads)
        self.initial_values = initial_values
        # Only what differs from the core's defaults is checked and sent, since a small fit takes microseconds.
        core: dict[str, Any] = {}
        if cov_type is not None:
            check_choice("cov_type", cov_type, ("model", "robust", "cluster"))
            core["errors"] = cov_type
        if firth is not False:
            check_flag("firth", firth)
            core["firth"] = bool(firth)
        reals = (l2, coeff_tolerance, objective_function_tolerance)
        if not type(l2) is type(coeff_tolerance) is type(objective_function_tolerance) is float or reals != (
            0,
            1e-6,
            1e-8,
        ):
            for (name, key), value in zip(_REALS.items(), reals, strict=True):
                check_number(name, value)
                core[key] = float(value)
        if max_iterations is not MAX_ITERATIONS:
            check_number("max_iterations", max_iterations, least=1, whole=True)
            core["max_iterations"] = min(int(max_iterations), 2**30)
        if method is not None:
            if not isinstance(method, GradientDescent):
                raise FormulaError(f"method must be None (for IRLS) or GradientDescent(...), not {method!r}.")
            core.setdefault("max_iterations", _DESCENT_ITERATIONS)
            core.update(gradient_descent=True, step_size=method.step_size or 0.0, step_threshold=method.threshold)
        if firth and (l2 or method):
            raise FormulaError(f"firth=True cannot be combined with {'l2' if l2 else 'method'}: choose one of them.")
        self.core = core

    def choose_errors(self, sampling_weights: bool, clustered: bool) -> None:
        """Settle the kind of standard error, once the weights and clusters are known."""
        errors = self.core.get("errors")
        if errors == ("model" if clustered else "cluster"):
            raise FormulaError(
                "cluster conflicts with cov_type='model': leave one of them out."
                if clustered
                else "cov_type='cluster' needs the argument cluster."
            )
        if clustered or (sampling_weights and errors is None):
            self.core["errors"] = "cluster" if clustered else "robust"
        if sampling_weights:
            self.core["sampling_weights"] = True

    def start(self, count: int, labels: Callable[[], list[str] | None]) -> Floats | str | None:
        """None, "glm", or a value for each of the coefficients."""
        given = self.initial_values
        if given is None or (isinstance(given, str) and given == "glm"):
            return given
        if hasattr(given, "items"):
            given = _by_label(dict(given.items()), labels(), must_match=isinstance(given, Mapping))
        try:
            values = np.array(given, dtype=np.float64)
        except (TypeError, ValueError):
            raise FormulaError(f"initial_values must be None, 'glm', a number or a vector, not {given!r}.") from None
        if values.ndim == 0 and np.isnan(values):
            return "glm"
        if values.shape not in ((), (count,)):
            raise FormulaError(
                f"initial_values has {values.size} entries, but the model has {count} coefficients. "
                "Give one for each, dropped ones included."
            )
        if np.isinf(values).any():
            raise FormulaError("initial_values must be finite. Use NaN for an entry that has no value.")
        return np.broadcast_to(np.nan_to_num(values), count)
