"""Holds the user's transforms and row selection, with the objects and learnt states that they use."""

import importlib
import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, TypeAlias

from ..._errors import FormulaError
from ..._formula.expression import Expression, parse_expression
from ..._formula.functions import CONSTANTS
from ..._formula.signatures import State
from ..._formula.tokens import quoted
from ..._input.columns.column import Level
from ..._input.columns.value_labels import ValueLabels
from ..._runtime.checks import Transform

Step: TypeAlias = Expression | Transform


@dataclass(frozen=True)
class Recipe:
    """The steps that prepare a chunk. They are applied in this order: the function, the transforms, the selection."""

    function: Transform | None = None
    variables: tuple[str, ...] | None = None  # the columns that the function is given
    transforms: dict[str, Step] = field(default_factory=dict)
    selection: Step | None = None
    namespace: dict[str, object] = field(default_factory=dict)  # only what the expressions name
    states: dict[str, State] = field(default_factory=dict)
    optional: frozenset[str] = frozenset()  # transforms that are passed over if they fail
    # The declared levels of the columns that were compared by < or >.
    orders: dict[str, list[Level]] = field(default_factory=dict)
    first_release: bool = False  # whether the first release fitted the model, which must then read columns as it did
    value_labels: dict[str, ValueLabels] = field(default_factory=dict)  # the labels in the files that were fitted
    # The dates and times that the fit read as the numbers that a Stata, SPSS or SAS file stores. None in a model that
    # was saved without this record, for which they are the ones that pyreadstat does not convert.
    stored_times: frozenset[str] | None = frozenset()

    def steps(self) -> list[Step]:
        steps = list(self.transforms.values())
        if self.selection:
            steps.append(self.selection)
        return steps

    def has_callable_step(self) -> bool:
        return not all(isinstance(step, Expression) for step in self.steps())

    def columns_to_read(self, used: Iterable[str], available: Sequence[str]) -> list[str]:
        """Returns the columns that are needed. A callable may need any, unless transform_variables says which."""
        has_callable = self.has_callable_step()
        if (self.variables is None and (self.function or has_callable)) or (self.function and has_callable):
            return list(dict.fromkeys(available))
        wanted = {*used, *(self.variables or ())}
        wanted.update(name for step in self.steps() if isinstance(step, Expression) for name in step.names)
        return [name for name in dict.fromkeys(available) if name in wanted]


def as_step(given: object, what: str) -> Step:
    if isinstance(given, str):
        return parse_expression(given)
    if not callable(given):
        raise FormulaError(f"{what} must be an expression, as text, or a callable, not a {type(given).__name__}.")
    return given


def selection_step(given: object, columns: Iterable[str]) -> Step | None:
    if isinstance(given, str) and given in columns:
        given = quoted(given)
    return None if given is None else as_step(given, "row_selection")


def build_namespace(objects: Any, packages: Any, environment: Any) -> dict[str, object]:
    """Gathers the user's environment, packages and objects under the names that expressions may use."""
    for name, given in (("transform_objects", objects), ("transform_environment", environment)):
        if not isinstance(given, Mapping | None):
            raise FormulaError(f"{name} must be a mapping of names to values, not a {type(given).__name__}.")
    namespace = dict(environment or {})
    aliased_packages: list[tuple[str | None, Any]]
    if isinstance(packages, str | ModuleType):
        aliased_packages = [(None, packages)]
    elif isinstance(packages, Mapping):
        aliased_packages = list(packages.items())
    else:
        aliased_packages = [(None, package) for package in packages or ()]
    for alias, package in aliased_packages:
        try:
            module = package if isinstance(package, ModuleType) else importlib.import_module(package)
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise FormulaError(f"Cannot import {package!r}, which transform_packages names: {error}.") from error
        if alias:
            namespace[alias] = module
        else:
            namespace[module.__name__] = module
            namespace[module.__name__.rpartition(".")[2]] = module
    return namespace | dict(objects or {})


def only_named(
    namespace: Mapping[str, object], expressions: Iterable[Expression], columns: Iterable[str]
) -> dict[str, object]:
    """Returns the objects that the expressions name, so that a model does not keep an environment full of data.

    Constants such as pi are among them, so that at prediction each name means what it did in the fit.
    """
    expressions = list(expressions)
    values = {name for each in expressions for name in each.names} - set(columns)
    names = values | {name.replace("::", ".") for each in expressions for name in each.functions}
    owners = {name.rsplit(".", dots)[0] for name in names for dots in range(1, name.count(".") + 1)}
    named: dict[str, object] = {name: CONSTANTS[name] for name in sorted(values & CONSTANTS.keys())}
    for name, value in namespace.items():
        if name in names or (name in owners and inspect.ismodule(value)):
            named[name] = value
    return named
