"""All that `logit` is asked for, other than the data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from ... import _limits
from ..._errors import DataError, FormulaError, suggestion, warn
from ..._runtime.checks import Check, Transform, check_count, check_flag, check_number, one_of, option, such_that
from .conflicts import check_conflicts
from .estimation import MAX_ITERATIONS, Errors, Estimation, GradientDescent
from .selection import StepControl

Plain: TypeAlias = "str | int | float | list[Plain] | dict[str, Plain] | None"

DEFAULT_MEMORY_LIMIT = 512 << 20
# These may hold code or data, so a fitted model records only their names.
_CODE = (
    "transform_function",
    "transforms",
    "row_selection",
    "transform_objects",
    "transform_packages",
    "transform_environment",
)


def _check_column_name(name: str, value: object) -> None:
    if not isinstance(value, str):
        raise DataError(
            f"{name} must be the name of a column, not a {type(value).__name__}. "
            "Add the values to the data, so that they stay with their rows."
        )


def _check_cluster(name: str, value: object) -> None:
    if not (isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)):
        _check_column_name(name, value)
    elif not 1 <= len(set(value)) == len(value) <= _limits.CLUSTER_WAYS:
        raise DataError(
            f"{name} must be the name of a column, or a list of 1 to {_limits.CLUSTER_WAYS} different names."
        )


def _warn_of_gradient_tolerance(name: str, value: object) -> None:
    warn(f"{name} is ignored. Use coeff_tolerance or objective_function_tolerance.", DeprecationWarning)


def _mapping(description: str) -> Check:
    return such_that(lambda value: isinstance(value, Mapping), description)


@dataclass(frozen=True, kw_only=True)
class Specification(Estimation):
    """`logit` describes each field."""

    fweights: str | None = option(None, _check_column_name)
    pweights: str | None = option(None, _check_column_name)
    cluster: str | Sequence[str] | None = option(None, _check_cluster)
    cube: bool = option(False, check_flag)
    cube_predictions: bool = option(False, check_flag)
    variable_selection: StepControl | None = None
    transform_function: Transform | None = option(
        None, such_that(callable, "a function that takes a chunk and returns it")
    )
    transform_variables: Sequence[str] | None = None
    transforms: Mapping[str, str | Transform] | None = option(
        None, _mapping("a dict of names to expressions or callables")
    )
    row_selection: str | Transform | None = None
    transform_objects: Mapping[str, object] | None = option(None, _mapping("a mapping of names to values"))
    transform_packages: Iterable[object] | None = None
    transform_environment: Mapping[str, object] | None = option(None, _mapping("a mapping of names to values"))
    drop_first: bool = option(False, check_flag)
    drop_main: bool = option(True, check_flag)
    cov_coef: bool = option(False, check_flag)
    cov_data: bool = option(False, check_flag)
    coef_label_style: str = option("Revo", one_of("Revo", "R"))
    event: object = None
    gradient_tolerance: float | None = option(None, _warn_of_gradient_tolerance)
    blocks_per_read: int | None = option(None, check_count)
    memory_limit: int = option(DEFAULT_MEMORY_LIMIT, check_number)
    report_progress: int | None = option(None, one_of(None, 0, 1, 2, 3))
    verbose: int = option(0, one_of(0, 1, 2, 3, 4))

    def asked(self) -> set[str]:
        named = {name for name in ("fweights", "pweights", "cluster", "event") if getattr(self, name) is not None}
        switched_on = {
            name for name in ("cube", "cube_predictions", "cov_data", "variable_selection") if getattr(self, name)
        }
        return super().asked() | named | switched_on

    @property
    def cluster_names(self) -> tuple[str, ...]:
        return (self.cluster,) if isinstance(self.cluster, str) else tuple(self.cluster or ())

    @property
    def errors(self) -> Errors:
        return self.errors_for(sampling_weights=self.pweights is not None, clustered=self.cluster is not None)

    def record(self) -> dict[str, Plain]:
        """The options as plain values. Functions and objects are given by name, so that none keeps data alive."""
        values = dict(vars(self))
        for name in ("transform_objects", "transform_environment"):
            if values[name]:
                values[name] = [str(key) for key in values[name]]
        return {name: None if value is None else _plain(value) for name, value in values.items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """What a fitted model needs of its options. An option that is newer than the record has its default."""
        left_out = (*_CODE, "initial_values", "gradient_tolerance")
        values = {name: record[name] for name in cls.__dataclass_fields__ if name in record and name not in left_out}
        if values["method"]:
            values["method"] = GradientDescent(**values["method"])
        if control := values["variable_selection"]:
            values["variable_selection"] = StepControl(control["method"], control["scope"])
        return cls(**values)


def specification_of(function: str, options: Mapping[str, Any], not_taken: Iterable[str]) -> Specification:
    """For a function that takes most of `logit`'s options by name."""
    known = [each.name for each in fields(Specification) if each.name not in {*not_taken, "gradient_tolerance"}]
    for name in options:
        if name in (*not_taken, "gradient_tolerance"):
            raise FormulaError(f"{function} does not take {name}. It is for logit alone.")
        if name not in known:
            raise FormulaError(f"{function} does not take {name}. {suggestion(name, known, 'options')}")
    specification = Specification(**options)
    # These two need groups of rows, so they are checked once the formula has been parsed.
    check_conflicts(specification.asked() - {"bias_correction", "integration"})
    return specification


def _plain(value: object) -> Plain:
    if isinstance(value, str | int | float | None) and not isinstance(value, np.generic):
        return int(value) if value is MAX_ITERATIONS else value
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | set):
        return [*map(_plain, value)]
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
