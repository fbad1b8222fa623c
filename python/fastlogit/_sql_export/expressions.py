"""Translates an expression's tree. Its parts without a column are worked out here, by the usual evaluator."""

import ast
import functools

import pandas as pd

from .._data.chunk import PandasChunk
from .._design.recipe import Recipe, Transformed
from .._errors import FormulaError
from .._formula.evaluate import Evaluator
from .._formula.expression import Expression, function_name, spelling
from .._formula.functions import built_in
from .._formula.signatures import Refusal, Value
from . import functions, values
from .dialects import Dialect
from .values import Sql, numeric, truth

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*"}


class Translator:
    def __init__(self, dialect: Dialect, recipe: Recipe, kinds: dict[str, str]) -> None:
        self._dialect, self._recipe, self._kinds = dialect, recipe, kinds
        self._constants = Evaluator(Transformed(PandasChunk(pd.DataFrame()), Recipe()), recipe.namespace, recipe.states)
        self._made: dict[str, Value] = {}
        for name, step in recipe.transforms.items():
            assert isinstance(step, Expression)
            self._made[name] = self.translate(step)

    def translate(self, expression: Expression) -> Value:
        """Sql, a Basis or a constant."""
        try:
            return self._visit(expression, expression.tree)
        except Refusal as error:
            raise FormulaError(
                f"Cannot write {expression.text} in SQL: {error}. Make it a column of the table, and fit again."
            ) from error

    def _is_column(self, name: str) -> bool:
        return (
            name in self._made
            or name in self._kinds
            or not any(name == known or name.startswith(f"{known}.") for known in self._recipe.namespace)
        )

    def _column(self, name: str) -> Value:
        if name in self._made:
            return self._made[name]
        dialect, kind = self._dialect, self._kinds.get(name)
        raw = dialect.identifier(name)
        words = dialect.as_text(raw)
        if kind == "text":
            return Sql(words, "text", order=self._recipe.orders.get(name))
        if kind in ("boolean", "yes or no"):
            return Sql(dialect.as_truth(raw), "boolean", words if kind == "yes or no" else None)
        if kind in ("date", "zoned date"):
            return Sql(dialect.as_days(raw, kind != "date"), "date" if kind == "date" else "zoned date")
        # A model of format version 1 does not know its columns' kinds, so their use decides.
        return Sql(dialect.as_number(raw), "float32" if kind == "float32" else "number", None if kind else words, raw)

    def _visit(self, expression: Expression, node: ast.expr) -> Value:
        called = {id(each.func) for each in ast.walk(node) if isinstance(each, ast.Call)}
        names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name) and id(each) not in called)
        if not any(map(self._is_column, names)):
            return self._constants.value(expression, node)
        visit, dialect = functools.partial(self._visit, expression), self._dialect
        match node:
            case ast.Name(name):
                return self._column(name)
            case ast.UnaryOp(ast.Not(), operand):
                return truth(f"{numeric(visit(operand))} = 0")
            case ast.UnaryOp(sign, operand):
                return Sql(f"({'-' * isinstance(sign, ast.USub)}{numeric(visit(operand))})")
            case ast.BinOp(left, sign, right):
                return self._arithmetic(sign, visit(left), visit(right))
            case ast.BoolOp(word, operands):
                return self._joined(word, [*map(visit, operands)])
            case ast.Compare(left, signs, others):
                sides = [*map(visit, (left, *others))]
                tests = [*map(self._compare, signs, sides, sides[1:])]
                return tests[0] if len(tests) == 1 else self._joined(ast.And(), tests)
            case ast.Call(_, arguments, keywords):
                name = function_name(node)
                if name in self._recipe.namespace or not (function := built_in(name)):
                    raise Refusal(f"{name}() is a Python function")
                bound = function.bind([*map(visit, arguments)], {str(each.arg): visit(each.value) for each in keywords})
                return functions.call(dialect, function, self._recipe.states.get(spelling(node)), *bound)
        raise Refusal("it has a list of columns")

    @staticmethod
    def _joined(word: ast.boolop, operands: list[Value]) -> Sql:
        return truth(
            (" AND " if isinstance(word, ast.And) else " OR ").join(f"{numeric(each)} <> 0" for each in operands)
        )

    def _arithmetic(self, sign: ast.operator, left: Value, right: Value) -> Sql:
        if type(sign) in _SIGNS:
            return Sql(f"({numeric(left)} {_SIGNS[type(sign)]} {numeric(right)})")
        if isinstance(sign, ast.Pow):
            return functions.power(self._dialect, left, right)
        quotient = functions.quotient(self._dialect, left, right)
        if isinstance(sign, ast.Div):
            return Sql(quotient)
        whole = self._dialect.as_double(f"FLOOR({quotient})")
        return Sql(whole if isinstance(sign, ast.FloorDiv) else f"({numeric(left)} - {numeric(right)} * {whole})")

    def _compare(self, sign: ast.cmpop, left: Value, right: Value) -> Sql:
        if not isinstance(sign, ast.In | ast.NotIn):
            return values.compare(self._dialect, values.COMPARISONS[type(sign)], left, right)
        found = values.is_in(self._dialect, left, right)
        if self._recipe.first_release:  # where a missing value gave a missing answer
            found = Sql(f"CASE WHEN {left.text} IS NOT NULL THEN {found.text} END", "boolean")
        return found if isinstance(sign, ast.In) else truth(f"{found.text} = 0")
