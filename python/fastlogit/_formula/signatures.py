"""Declares the functions of the formula language, and holds each call to its function's signature.

A parameter's annotation says what it takes. So every argument is checked and converted before a function sees it.
"""

import ast
import functools
import inspect
import numbers
import typing
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._input.columns.column import Column, Floats, Level

Constant: TypeAlias = Level | None
Value: TypeAlias = Any  # a Column, a Constant, a list of those, or one of the user's objects
State: TypeAlias = dict[str, Any]  # what a call has learnt from all the rows, in a form that JSON can hold
Gaps: TypeAlias = Literal["undefined", "outside", "asked for"]  # what it means if a call makes a value missing


class Refusal(Exception):
    """Why an expression cannot be evaluated, in the user's terms. The evaluator adds which expression it is."""


class Probe(NamedTuple):
    """A request for one pass over the data: how to summarise a chunk, and how to merge two summaries."""

    summarise: Callable[[Column, Floats], Any]  # is given some rows' values and their frequencies
    merge: Callable[[Any, Any], Any]


# A learner yields a Probe, is sent that probe's summary of all the data, and so on until it can return the state. So it
# needs no more memory for more rows, on any source.
Learner: TypeAlias = Generator[Probe, Any, State]


class Learn(NamedTuple):
    """What a function returns if its value depends on all the rows."""

    x: Column
    learner: Callable[[], Learner]


def learn(x: Column, learner: Callable[..., Learner], *arguments: object) -> Learn:
    return Learn(x, functools.partial(learner, *arguments))


class Takes(NamedTuple):
    """What a parameter accepts, how to say so in a message, and how to convert an argument."""

    description: str
    accepts: Callable[[Value], bool]
    convert: Callable[[Value], Any] = lambda value: value


def is_number(value: Value) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_constant(value: Value) -> bool:
    return isinstance(value, str | numbers.Real | np.bool_ | None)


def is_list(value: Value) -> bool:
    return isinstance(value, list | tuple | range | set | frozenset) or getattr(value, "ndim", 0) == 1


def as_list(value: Value) -> list[Value]:
    items = value if is_list(value) else [value]
    return [item.item() if isinstance(item, np.number | np.bool_ | np.str_) else item for item in items]


def _is_flag(value: Value) -> bool:
    return isinstance(value, numbers.Real | np.bool_) and value in (0, 1)


def _is_whole(value: Value) -> bool:
    return is_number(value) and float(value).is_integer()


Variable = Annotated[Column, Takes("one column", lambda v: isinstance(v, Column) and v.values.ndim == 1)]
Flag = Annotated[bool, Takes("TRUE or FALSE", _is_flag, bool)]
Whole = Annotated[int, Takes("a whole number", _is_whole, int)]
Number = Annotated[float, Takes("a number", lambda v: is_number(v) and v == v, float)]
Numbers = Annotated[list[float], Takes("numbers", lambda v: all(is_number(x) and x == x for x in as_list(v)), as_list)]
Constants = Annotated[list[Level], Takes("a list of values", lambda v: all(map(is_constant, as_list(v))), as_list)]
OneLevel = Annotated[Level, Takes("one level", is_constant, lambda v: as_list(v)[0])]
Text = Annotated[str, Takes("text in quotes", lambda v: isinstance(v, str))]


def shown(value: Value) -> str:
    """Describes a value for a message."""
    if isinstance(value, Column):
        return "a column" if value.values.ndim == 1 else "several columns"
    if is_list(value):
        noun = "value" if len(value) == 1 else "values"
        return f"a list of {len(value)} {noun}"
    return repr(as_list(value)[0]) if is_constant(value) else "an object"


def _takes(annotation: object) -> Takes | None:
    """Returns the Takes in an annotation, even within a union such as `Flag | None`."""
    if typing.get_origin(annotation) is Annotated:
        return typing.cast(Takes, typing.get_args(annotation)[1])
    for member in typing.get_args(annotation):
        takes = _takes(member)
        if takes is not None:
            return takes
    return None


@dataclass(frozen=True)
class Function:
    """A function of the formula language."""

    name: str
    body: Callable[..., Value]
    aliases: Mapping[str, str]  # other names of its parameters
    gaps: Gaps
    apply: Callable[[State, Column], Column] | None  # applies a learnt state to the first argument
    may_learn: Callable[[ast.Call], bool]  # says whether a call may need a state, so that rows are kept for more passes

    @functools.cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return dict(inspect.signature(self.body).parameters)

    def usage(self) -> str:
        """Returns the signature as a formula would spell it, for messages."""

        def spelt(each: inspect.Parameter) -> str:
            default = {True: "TRUE", False: "FALSE"}[each.default] if isinstance(each.default, bool) else each.default
            name = "..." if each.kind is each.VAR_POSITIONAL else each.name.rstrip("_")
            return name if default in (each.empty, None) else f"{name}={default}"

        return f"{self.name}({', '.join(map(spelt, self.parameters.values()))})"

    def _checked(self, parameter: inspect.Parameter, value: Value) -> Value:
        takes = _takes(parameter.annotation)
        if takes is None or (value is None and parameter.default is None):
            return value
        if not takes.accepts(value):
            which = "each argument" if parameter.kind is parameter.VAR_POSITIONAL else parameter.name.rstrip("_")
            raise Refusal(f"{which} must be {takes.description}, not {shown(value)}. The form is {self.usage()}")
        return takes.convert(value)

    def bind(self, arguments: list[Value], keywords: Mapping[str, Value]) -> tuple[dict[str, Value], list[Value]]:
        """Matches arguments to parameters. Returns them by name, and a list of those that a `...` takes."""
        every = self.parameters.values()
        positional = [each.name for each in every if each.kind is each.POSITIONAL_OR_KEYWORD]
        named = dict(zip(positional, arguments, strict=False))
        rest = arguments[len(positional) :]
        if rest and not any(each.kind is each.VAR_POSITIONAL for each in every):
            raise Refusal(f"it has too many arguments. The form is {self.usage()}")
        for written, value in keywords.items():
            name = written.replace(".", "_").lower()  # R's include.lowest
            name = self.aliases.get(name, name)
            if name not in self.parameters or self.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
                raise Refusal(f"{self.name}() has no argument {written} here. The form is {self.usage()}")
            if name in named:
                problem = (
                    "it takes one column"
                    if isinstance(named[name], Column) and name != "x"
                    else f"{written} is given twice"
                )
                raise Refusal(f"{problem}. The form is {self.usage()}")
            named[name] = value
        for name in positional:
            if name not in named and self.parameters[name].default is inspect.Parameter.empty:
                raise Refusal(f"it lacks the argument {name.rstrip('_')}. The form is {self.usage()}")
        return named, rest

    def __call__(self, arguments: list[Value], keywords: Mapping[str, Value]) -> Value:
        named, rest = self.bind(arguments, keywords)
        named = {name: self._checked(self.parameters[name], value) for name, value in named.items()}
        if not rest:
            return self.body(**named)
        others = next(each for each in self.parameters.values() if each.kind is each.VAR_POSITIONAL)
        return self.body(*(self._checked(others, value) for value in rest), **named)


FUNCTIONS: dict[str, Function] = {}
Body = TypeVar("Body", bound=Callable[..., Value])


def function(
    *names: str,
    aliases: Mapping[str, str] | None = None,
    gaps: Gaps = "undefined",
    apply: Callable[[State, Column], Column] | None = None,
    may_learn: Callable[[ast.Call], bool] | None = None,
) -> Callable[[Body], Body]:
    """Adds a function to the language under these names. One that may return `learn(...)` gives `apply`."""

    def learns_if_it_applies(call: ast.Call) -> bool:
        return apply is not None

    test = learns_if_it_applies if may_learn is None else may_learn

    def declare(body: Body) -> Body:
        for name in names:
            FUNCTIONS[name] = Function(name, body, dict(aliases or {}), gaps, apply, test)
        return body

    return declare
