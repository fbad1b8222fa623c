"""What a model's expressions stand for, in a form that can be compared with another model's.

A name may be a column, a transform or an object, so the same text can mean different things in two models.
"""

import ast
import inspect
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._formula.expression import Expression, function_name, spelling
from ..._formula.signatures import State
from ..._model_frame.design.recipe import Recipe, Step


class Meaning(NamedTuple):
    """An expression's tree, with its transforms, objects and learnt states written out."""

    kind: str  # "column", "constant", "opaque" for what the user's code made, "keyword", "call", or an operator
    value: object = None  # a name, a constant, or an object's number
    parts: tuple["Meaning", ...] = ()
    state: tuple[tuple[str, object], ...] = ()

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    @property
    def argument(self) -> "Meaning":
        """What a call is applied to."""
        named = (part.parts[0] for part in self.parts if part.kind == "keyword" and part.value == "x")
        return next(named, self.parts[0])


def _has_same_code(ours: object, theirs: object) -> bool:
    """Whether one function was written twice. A variable from outside it may have changed between the fits."""
    if not (inspect.isfunction(ours) and inspect.isfunction(theirs)) or ours.__closure__ or theirs.__closure__:
        return False
    for name in ours.__code__.co_names:
        outside = ours.__globals__.get(name)
        if outside is not theirs.__globals__.get(name) or not (outside is None or inspect.ismodule(outside)):
            return False
    has_defaults = any(each.__defaults__ or each.__kwdefaults__ for each in (ours, theirs))
    facts = ("co_code", "co_consts", "co_names")
    return not has_defaults and all(getattr(ours.__code__, fact) == getattr(theirs.__code__, fact) for fact in facts)


def _is_same(ours: object, theirs: object) -> bool:
    if ours is theirs or _has_same_code(ours, theirs):
        return True
    containers = (list, tuple, range, np.ndarray)
    if isinstance(ours, containers) and isinstance(theirs, containers):
        return len(ours) == len(theirs) and all(map(_is_same, ours, theirs))
    try:
        return bool(ours == theirs)
    except (TypeError, ValueError):  # as for a frame, which is compared cell by cell
        return False


class Objects:
    """Numbers the callables and objects of several models, with one number for those known to be the same."""

    def __init__(self) -> None:
        self._seen: list[object] = []

    def number(self, given: object) -> int:
        for number, known in enumerate(self._seen):
            if _is_same(known, given):
                return number
        self._seen.append(given)
        return len(self._seen) - 1


def _rounded(value: object) -> object:
    """Rounds learnt numbers to 12 digits, since their last digits depend on the order of the rows."""
    if isinstance(value, Mapping):
        return tuple((name, _rounded(each)) for name, each in sorted(value.items()))
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(map(_rounded, value))
    return float(f"{value:.12g}") if isinstance(value, float) else value


def _frozen(state: State) -> tuple[tuple[str, object], ...]:
    return tuple((name, _rounded(value)) for name, value in sorted(state.items()))


class Meanings:
    """Finds the meanings of one model's expressions and names."""

    def __init__(self, recipe: Recipe, objects: Objects) -> None:
        self._recipe = recipe
        self._objects = objects
        self._made: dict[str, Meaning] = {}
        for name, step in recipe.transforms.items():
            self._made[name] = self.of(step)

    def of(self, step: Step) -> Meaning:
        if isinstance(step, Expression):
            return self._visit(step.tree)
        # A callable may read any transform that comes before it.
        earlier = tuple(Meaning("keyword", name, (made,)) for name, made in self._made.items())
        return Meaning("opaque", self._objects.number(step), (self._column(""), *earlier))

    def of_name(self, name: str) -> Meaning:
        if name in self._made:
            return self._made[name]
        if name not in self._recipe.namespace:
            return self._column(name)
        value = self._recipe.namespace[name]
        if isinstance(value, str | int | float):
            return Meaning("constant", value)
        # A function or a module never hides a column of the same name.
        if callable(value) or inspect.ismodule(value):
            return self._column(name)
        return Meaning("constant", ("object", self._objects.number(value)))

    def _column(self, name: str) -> Meaning:
        """Returns a column's meaning. It includes the transform_function, which may have replaced any column."""
        function = self._recipe.function
        return Meaning("column", name if function is None else (name, self._objects.number(function)))

    def _visit(self, node: ast.AST) -> Meaning:
        match node:
            case ast.Name(name):
                return self.of_name(name)
            case ast.Constant(value):
                return Meaning("constant", value)
            case ast.keyword(name, value):
                return Meaning("keyword", name, (self._visit(value),))
            case ast.BinOp(left, operator, right):
                return Meaning(type(operator).__name__, None, (self._visit(left), self._visit(right)))
            case ast.UnaryOp(operator, operand):
                return Meaning(type(operator).__name__, None, (self._visit(operand),))
            case ast.Call():
                return self._call(node)
        parts = tuple(map(self._visit, ast.iter_child_nodes(node)))
        return Meaning(type(node).__name__, None, parts)

    def _call(self, call: ast.Call) -> Meaning:
        name = function_name(call)
        namespace = self._recipe.namespace
        parts = tuple(map(self._visit, [*call.args, *call.keywords]))
        package = name.replace("::", ".").rpartition(".")[0]
        if callable(namespace.get(name)):
            return Meaning("call", self._objects.number(namespace[name]), parts)
        if package in namespace:
            return Meaning("call", (name, self._objects.number(namespace[package])), parts)
        name = name.rpartition("::")[2]
        if name in ("I", "offset") and len(parts) == 1:
            return Meaning("call", name, parts).argument
        return Meaning("call", name, parts, _frozen(self._recipe.states.get(spelling(call), {})))
