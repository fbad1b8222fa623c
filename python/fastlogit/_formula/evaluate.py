"""Evaluates an expression's tree on one chunk."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Protocol

import numpy as np

from .._engine.columns import Column, Mask, from_numpy
from .._errors import FastlogitError, FormulaError, suggestion
from . import rowwise
from .expression import Expression, function_name, spelling
from .stateful import STATEFUL, State

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Pow: lambda a, b: a**b + 0 * np.sign(a) * np.sign(b),  # a missing value to the power 0 stays missing
}  # fmt: skip
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_AGGREGATES = {
    "mean",
    "average",
    "median",
    "std",
    "sd",
    "var",
    "sum",
    "min",
    "max",
    "quantile",
    "rank",
    "cumsum",
    "nanmean",
}
_ABSENT = object()


class Columns(Protocol):
    rows: int

    def __contains__(self, name: str) -> bool: ...
    def column(self, name: str) -> Column: ...
    def known_names(self) -> list[str]: ...


class Unlearnt(Exception):
    """The value depends on a state that has not been learnt yet."""


@dataclass(frozen=True)
class Request:
    """A call whose state is needed, and its argument in this chunk."""

    function: str
    text: str
    x: Column
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


def _not_rowwise(text: str) -> FormulaError:
    return FormulaError(
        f"{text} summarises a column, but expressions see one chunk of rows at a time. Use center(x) or scale(x), "
        "which learn from all the rows; pmin() or pmax(); or compute the number first and pass it in transform_objects."
    )


def look_up(name: str, namespace: Mapping[str, Any]) -> Any:
    """A user's object, or a public attribute of one of their packages."""
    if name in namespace:
        return namespace[name]
    head, dot, attribute = name.rpartition(".")
    owner = look_up(head, namespace) if dot and not attribute.startswith("_") else None
    if not isinstance(owner, ModuleType):
        return _ABSENT
    found = getattr(owner, attribute, _ABSENT)
    # A package's own imports, such as os, are not part of what the user offered.
    is_foreign = isinstance(found, ModuleType) and not found.__name__.startswith(f"{owner.__name__}.")
    return _ABSENT if is_foreign else found


class Evaluator:
    def __init__(self, columns: Columns, namespace: Mapping[str, Any], states: Mapping[str, State]) -> None:
        self.columns, self._namespace, self._states = columns, namespace, states
        self.requests: dict[str, Request] = {}
        self.undefined: Mask | None = None  # rows where arithmetic on known values gave NaN
        self._text = ""

    def value(self, expression: Expression, node: ast.expr | None = None) -> Any:
        """Of the expression, or of a part of it."""
        self._text = expression.text
        try:
            with np.errstate(all="ignore"):
                return self._visit(node or expression.tree)
        except (FastlogitError, Unlearnt, MemoryError):
            raise
        except Exception as error:
            raise FormulaError(f"Cannot evaluate {expression.text}: {error}.") from error

    def column(self, expression: Expression, node: ast.expr | None = None) -> Column:
        if isinstance(expression.tree, ast.Name) and expression.tree.id in self.columns:
            return self.columns.column(expression.tree.id)
        value = self.value(expression, node)
        if isinstance(value, Column):
            return value
        if np.ndim(value) or callable(value) or isinstance(value, ModuleType):
            raise FormulaError(
                f"{expression.text} is not a column or a constant. Data with a value for each row must be a column."
            )
        one = from_numpy(np.array([value]), expression.text)
        return Column(np.broadcast_to(one.values, self.columns.rows), one.kind, one.levels)

    def _visit(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._name(name)
            case ast.List(items) | ast.Tuple(items):
                return [self._visit(item) for item in items]
            case ast.UnaryOp(ast.Not(), operand):
                return rowwise.negate(self._visit(operand))
            case ast.UnaryOp(op, operand):
                return rowwise.arithmetic(_ARITHMETIC[type(op)])(self._visit(operand))
            case ast.BinOp(left, op, right):
                return self._apply(
                    rowwise.arithmetic(_ARITHMETIC[type(op)]), [self._visit(left), self._visit(right)], {}
                )
            case ast.BoolOp(op, operands):
                return functools.reduce(
                    rowwise.both if isinstance(op, ast.And) else rowwise.either, map(self._visit, operands)
                )
            case ast.Compare(left, ops, others):
                values = [self._visit(each) for each in (left, *others)]
                return functools.reduce(rowwise.both, map(_compare, ops, values, values[1:]))
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _name(self, name: str) -> Any:
        if name in self.columns:
            return self.columns.column(name)
        found = look_up(name, self._namespace)
        if found is _ABSENT:
            place = "" if self._text.strip("`") == name else f" (in {self._text})"
            raise FormulaError(f"There is no column {name!r}{place}. {suggestion(name, self.columns.known_names())}")
        return found

    def _apply(self, function: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any]) -> Any:
        result = function(*arguments, **keywords)
        if isinstance(result, Column) and result.kind == "number" and (fresh := result.missing()) is not None:
            for argument in arguments:
                if isinstance(argument, Column) and (gaps := argument.missing()) is not None:
                    fresh = fresh & ~gaps
            self.undefined = fresh if self.undefined is None else self.undefined | fresh
        return result

    def _call(self, call: ast.Call) -> Any:
        name = function_name(call)
        own = look_up(name, self._namespace)
        if name.rpartition(".")[2] in _AGGREGATES and name not in self._namespace:
            raise _not_rowwise(self._text)
        arguments = [self._visit(argument) for argument in call.args]
        keywords = {str(keyword.arg): self._visit(keyword.value) for keyword in call.keywords}
        if callable(own):
            return self._apply(functools.partial(self._call_users, name, own), arguments, keywords)
        name = name.removeprefix("np.").removeprefix("numpy.")
        keywords = {key.replace(".", "_").lower(): value for key, value in keywords.items()}  # R's include.lowest
        if name == "cut" and np.ndim(arguments[1] if len(arguments) > 1 else keywords.get("breaks", 0)):
            return rowwise.cut_at(*arguments, **keywords)
        if name in STATEFUL:
            return self._call_stateful(name, spelling(call), arguments, keywords)
        if name not in rowwise.FUNCTIONS:
            raise FormulaError(
                f"There is no function {name!r} (in {self._text}). "
                f"{suggestion(name, [*rowwise.FUNCTIONS, *STATEFUL], 'functions')} "
                "Pass your own in transform_objects or transform_packages."
            )
        function = rowwise.FUNCTIONS[name]
        # A missing value that where() chooses was asked for.
        return (
            function(*arguments, **keywords)
            if function is rowwise.where
            else self._apply(function, arguments, keywords)
        )

    def _call_stateful(self, name: str, key: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        x, *rest = arguments or [None]
        if any(isinstance(other, Column) for other in (*rest, *keywords.values())):
            raise TypeError(f"{name}() takes one column, and then only constants")
        if key in self._states:
            return self._apply(STATEFUL[name].apply, [self._states[key], x], {})
        self.requests[key] = Request(name, self._text, rowwise.column_of(x), tuple(rest), keywords)
        raise Unlearnt

    def _call_users(self, name: str, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        def call(rows: slice) -> Any:
            def plain(value: Any) -> Any:
                if not isinstance(value, Column):
                    return value
                # A copy, so that the function cannot change the user's data.
                values = replace(value, values=value.values[rows]).decoded()
                return values if value.kind == "factor" else values.astype(bool if values.dtype == bool else float)

            return function(*map(plain, arguments), **{key: plain(value) for key, value in keywords.items()})

        result = call(slice(None))
        if not any(isinstance(value, Column) for value in (*arguments, *keywords.values())):
            return result
        if np.ndim(result) == 0:
            raise _not_rowwise(self._text)
        if np.shape(result) != (self.columns.rows,):
            raise ValueError(f"{name}() gave the shape {np.shape(result)} for {self.columns.rows} rows")
        values = np.asarray(result)
        # A function of one row at a time gives some rows the same values without the others.
        some = slice(max(len(values) // 2, len(values) - 50), None)
        if (
            len(values) > 1
            and values.dtype.kind in "fiub"
            and not np.allclose(call(some), values[some], rtol=1e-9, atol=1e-12, equal_nan=True)
        ):
            raise _not_rowwise(self._text)
        return from_numpy(values, f"{name}()")


def _compare(op: ast.cmpop, left: Any, right: Any) -> Any:
    if isinstance(op, ast.In | ast.NotIn):
        found = rowwise.is_in(left, right)
        return found if isinstance(op, ast.In) else rowwise.negate(found)
    return rowwise.compare(_COMPARISONS[type(op)], left, right)
