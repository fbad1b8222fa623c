"""Evaluates an expression's tree on one chunk."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Protocol

import numpy as np

from .._errors import FastlogitError, FormulaError, no_such_column
from .._input.columns.column import Column, Level, Mask, is_text, with_gaps
from .._input.columns.from_numpy import from_numpy
from . import operators
from .expression import Expression, function_name, spelling
from .functions import built_in
from .functions.advice import AGGREGATES, NOT_ROWWISE, advice_for, unknown_function
from .functions.elementary import power
from .signatures import Function, Gaps, Learn, Learner, Refusal, State, Value, is_constant

_ARITHMETIC: dict[type, Callable[..., Value]] = {
    ast.Pow: power,
    **{
        node: functools.partial(operators.arithmetic, ufunc)
        for node, ufunc in (
            (ast.Add, np.add), (ast.Sub, np.subtract), (ast.Mult, np.multiply), (ast.Div, np.divide),
            (ast.FloorDiv, np.floor_divide), (ast.Mod, np.mod), (ast.USub, np.negative), (ast.UAdd, np.positive),
        )
    },
}  # fmt: skip
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_UNORDERED = ast.Eq | ast.NotEq | ast.In | ast.NotIn
_ABSENT = object()


class Columns(Protocol):
    """The columns that an expression may name."""

    rows: int

    def __contains__(self, name: str) -> bool: ...
    def column(self, name: str) -> Column: ...
    def known_names(self) -> list[str]: ...


class Unlearnt(Exception):
    """The value depends on a state that has not been learnt yet."""


@dataclass(frozen=True)
class Request:
    """A call whose state is needed, and its argument in this chunk."""

    text: str
    x: Column
    learner: Callable[[], Learner]


def look_up(name: str, namespace: Mapping[str, object]) -> Value:
    """Returns a user's object, or a public attribute of one of their packages, or _ABSENT."""
    if name in namespace:
        return namespace[name]
    head, dot, attribute = name.replace("::", ".").rpartition(".")
    owner = look_up(head, namespace) if dot and not attribute.startswith("_") else None
    if not isinstance(owner, ModuleType):
        return _ABSENT
    found = getattr(owner, attribute, _ABSENT)
    # A package's own imports, such as os, are not part of what the user offered.
    is_foreign = isinstance(found, ModuleType) and not found.__name__.startswith(f"{owner.__name__}.")
    return _ABSENT if is_foreign else found


class Evaluator:
    """Evaluates expressions on some columns, and records the states still needed and the rows made missing."""

    def __init__(
        self,
        columns: Columns,
        namespace: Mapping[str, object],
        states: Mapping[str, State],
        first_release: bool = False,
    ) -> None:
        self.columns = columns
        self._namespace = namespace
        self._states = states
        self.requests: dict[str, Request] = {}
        self.made_missing: dict[Gaps, Mask] = {}  # rows where known values gave a missing one, as in log(-1)
        self.orders: dict[str, list[Level]] = {}  # the declared levels of the columns that were compared by < or >
        self._text = ""  # the expression being evaluated, for messages
        self._first_release = first_release

    def value(self, expression: Expression, node: ast.expr | None = None) -> Value:
        """Evaluates the expression, or just the `node` within it."""
        self._text = expression.text
        try:
            with np.errstate(all="ignore"):
                return self._visit(expression.tree if node is None else node)
        except (FastlogitError, Unlearnt, MemoryError):
            raise
        except Exception as error:  # a Refusal, or what one of the user's functions raised
            raise FormulaError(f"Cannot evaluate {expression.text}: {error}.") from error

    def column(self, expression: Expression, node: ast.expr | None = None) -> Column:
        """Evaluates as `value` does, and repeats a constant in every row."""
        if isinstance(expression.tree, ast.Name) and expression.tree.id in self.columns:
            return self.columns.column(expression.tree.id)
        value = self.value(expression, node)
        if isinstance(value, Column):
            return value
        if not (is_constant(value) or hasattr(value, "isoformat") or isinstance(value, np.datetime64)):
            raise FormulaError(
                f"{expression.text} is not a column or a constant. Data with a value for each row must be a column."
            )
        one = from_numpy(np.array([value]), expression.text)
        return Column(np.broadcast_to(one.values, self.columns.rows), one.kind, one.levels)

    def _visit(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._name(name)
            case ast.List(items) | ast.Tuple(items):
                return [self._visit(item) for item in items]
            case ast.UnaryOp(ast.Not(), operand):
                return operators.negate(self._visit(operand))
            case ast.UnaryOp(op, operand):
                return _ARITHMETIC[type(op)](self._visit(operand))
            case ast.BinOp(left, op, right):
                sides = [self._visit(left), self._visit(right)]
                return self._noting_gaps("undefined", _ARITHMETIC[type(op)](*sides), sides)
            case ast.BoolOp(op, operands):
                combine = operators.both if isinstance(op, ast.And) else operators.either
                return functools.reduce(combine, map(self._visit, operands))
            case ast.Compare(left, ops, others):
                values = [self._visit(each) for each in (left, *others)]
                for side, value in zip((left, *others), values, strict=True):
                    if isinstance(side, ast.Name) and _is_ordered_text(value) and not isinstance(ops[0], _UNORDERED):
                        self.orders[side.id] = value.levels.tolist()
                return functools.reduce(operators.both, map(self._compare, ops, values, values[1:]))
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _compare(self, op: ast.cmpop, left: Value, right: Value) -> Value:
        if not isinstance(op, ast.In | ast.NotIn):
            return operators.compare(_COMPARISONS[type(op)], left, right)
        found = operators.is_in(left, right)
        # In the first release, a missing value gave a missing answer.
        if self._first_release and isinstance(left, Column):
            found = with_gaps(found, operators.gaps_of(left))
        return found if isinstance(op, ast.In) else operators.negate(found)

    def _name(self, name: str) -> Value:
        if name in self.columns:
            return self.columns.column(name)
        found = look_up(name, self._namespace)
        if found is not _ABSENT:
            return found
        # A name such as Sum in C(x, Sum) is probably one of patsy's or R's, and not a misspelt column.
        if self._text != name and (name[0].isupper() or "." in name):
            advice = advice_for(name)
            if advice:
                raise Refusal(f"there is no {name}. {advice}")
        raise no_such_column(
            name, self.columns.known_names(), "" if self._text.strip("`") == name else f" (in {self._text})"
        )

    def _noting_gaps(self, reason: Gaps, result: Value, arguments: list[Value]) -> Value:
        """Records the rows where the result is missing although no argument is, and returns the result."""
        if reason == "asked for" or not isinstance(result, Column):
            return result
        newly_missing = result.missing()
        if newly_missing is None:
            return result
        for argument in arguments:
            if isinstance(argument, Column) and (gaps := argument.missing()) is not None:
                newly_missing = newly_missing & ~gaps
        self.made_missing[reason] = self.made_missing.get(reason, np.False_) | newly_missing
        return result

    def _call(self, call: ast.Call) -> Value:
        name = function_name(call)
        own = look_up(name, self._namespace)
        function = built_in(name)
        if name.replace("::", ".").rpartition(".")[2] in AGGREGATES and name not in self._namespace:
            raise Refusal(NOT_ROWWISE)
        if function is None and not callable(own):
            raise FormulaError(f"There is no function {name!r} (in {self._text}). {unknown_function(name)}.")
        arguments = [self._visit(argument) for argument in call.args]
        keywords = {str(keyword.arg): self._visit(keyword.value) for keyword in call.keywords}
        given = [*arguments, *keywords.values()]
        if callable(own) or function is None:
            return self._noting_gaps("undefined", self._call_users(name, own, *arguments, **keywords), given)
        return self._noting_gaps(function.gaps, self._call_built_in(function, call, arguments, keywords), given)

    def _call_built_in(
        self, function: Function, call: ast.Call, arguments: list[Value], keywords: dict[str, Value]
    ) -> Value:
        key = spelling(call) if function.apply else ""
        if function.apply and key in self._states:
            named, _ = function.bind(arguments, keywords)
            return function.apply(self._states[key], named["x"])
        result = function(arguments, keywords)
        if isinstance(result, Learn):
            self.requests[key] = Request(self._text, *result)
            raise Unlearnt
        return result

    def _call_users(self, name: str, function: Callable[..., Value], /, *arguments: Value, **keywords: Value) -> Value:
        """Calls one of the user's functions on NumPy arrays, and checks that it works row by row."""

        def call(rows: slice) -> Value:
            def plain(value: Value) -> Value:
                if not isinstance(value, Column):
                    return value
                # A copy, so that the function cannot change the user's data.
                values = replace(value, values=value.values[rows]).decoded()
                if value.kind == "factor":
                    return values
                return values.astype(bool if values.dtype == bool else float)

            return function(*map(plain, arguments), **{key: plain(value) for key, value in keywords.items()})

        result = call(slice(None))
        if not any(isinstance(value, Column) for value in (*arguments, *keywords.values())):
            return result
        if np.ndim(result) == 0:
            raise Refusal(NOT_ROWWISE)
        if np.shape(result) != (self.columns.rows,):
            raise Refusal(f"{name}() gave the shape {np.shape(result)} for {self.columns.rows} rows")
        values = np.asarray(result)
        # A function of one row at a time gives some rows the same values without the others.
        some = slice(max(len(values) // 2, len(values) - 50), None)
        if (
            len(values) > 1
            and values.dtype.kind in "fiub"
            and not np.allclose(call(some), values[some], rtol=1e-9, atol=1e-12, equal_nan=True)
        ):
            raise Refusal(NOT_ROWWISE)
        return from_numpy(values, f"{name}()")


def _is_ordered_text(value: Value) -> bool:
    """Whether the value is text with a declared order. A labelled column does not count, since its codes order it."""
    return isinstance(value, Column) and value.declared and is_text(value.levels) and value.labels is None
