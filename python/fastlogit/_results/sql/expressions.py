"""Translates an expression's tree. Its parts without a column are worked out here, by the usual evaluator."""

import ast
import functools
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ..._errors import FormulaError
from ..._formula.evaluate import Evaluator
from ..._formula.expression import Expression, function_name, spelling
from ..._formula.functions import built_in
from ..._formula.signatures import Refusal, Value, is_constant
from ..._input.chunk import PandasChunk
from ..._input.columns.value_labels import ValueLabels
from ..._model_frame.design.recipe import Recipe
from ..._model_frame.design.transformed import Transformed
from . import comparisons, functions
from .arithmetic import Arithmetic
from .functions import is_true
from .sql_levels import by_level
from .values import Sql, numeric, read_column, truth


class Translator:
    """Translates the expressions of one model. `kinds` has the type that each column had in the fit."""

    def __init__(self, arithmetic: Arithmetic, recipe: Recipe, kinds: dict[str, str]) -> None:
        self._arithmetic = arithmetic
        self._dialect = arithmetic.dialect
        self._recipe = recipe
        self._kinds = kinds
        self._constants = Evaluator(Transformed(PandasChunk(pd.DataFrame()), Recipe()), recipe.namespace, recipe.states)
        self._made: dict[str, Value] = {}
        for name, step in recipe.transforms.items():
            assert isinstance(step, Expression)
            self._made[name] = self.translate(step)

    def translate(self, expression: Expression) -> Value:
        """Returns the expression as Sql or as a Basis. A constant becomes a column that has it in every row."""
        try:
            value = self._visit(expression, expression.tree)
            if isinstance(value, str):
                return Sql(self._dialect.as_text(self._dialect.string(value)), "text")
            if isinstance(value, bool):
                return Sql(str(int(value)), "boolean")
            return Sql(numeric(self._dialect, value)) if is_constant(value) else value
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
        dialect = self._dialect
        column = read_column(dialect, name, self._kinds.get(name))
        if labels := self._recipe.value_labels.get(name):
            return self._labelled(column, labels)
        order = self._recipe.orders.get(name)
        if column.kind != "text" or not order:
            return column
        # A level that the declared order lacks is missing.
        is_listed = f"{dialect.by_bytes(column.text)} IN ({', '.join(dialect.string(str(each)) for each in order)})"
        return Sql(f"CASE WHEN {is_listed} THEN {column.text} END", "text", order=order)

    def _labelled(self, column: Sql, labels: ValueLabels) -> Sql:
        if column.kind != "text" or labels.has_text_codes:
            return replace(column, labels=labels)
        dialect = self._dialect
        listed = by_level(
            self._arithmetic, column, [*labels.codes], [dialect.double(float(code)) for code in labels.codes.values()]
        )
        codes = f"COALESCE({listed}, {dialect.parsed(column.text)})"  # a code with no label is its own numeral
        return replace(column, labels=labels, codes=self._arithmetic.steps.share(codes))

    def _visit(self, expression: Expression, node: ast.expr) -> Value:
        called = {id(each.func) for each in ast.walk(node) if isinstance(each, ast.Call)}
        names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name) and id(each) not in called)
        if not any(map(self._is_column, names)):
            return self._constants.value(expression, node)
        value = self._operation(expression, node)
        if not isinstance(value, Sql):
            return value
        steps = self._arithmetic.steps
        if isinstance(node, ast.Name) and node.id in self._made:  # a transform may be used any number of times
            return replace(
                value,
                text=steps.share(value.text),
                exact=steps.share(value.exact) if value.exact else None,
                words=steps.share(value.words) if value.words else None,
            )
        return replace(value, text=steps.shallow(value.text))

    def _operation(self, expression: Expression, node: ast.expr) -> Value:
        visit = functools.partial(self._visit, expression)
        arithmetic = self._arithmetic
        match node:
            case ast.Name(name):
                return self._column(name)
            case ast.UnaryOp(ast.Not(), operand):
                return truth(f"{is_true(arithmetic, visit(operand))} = 0")
            case ast.UnaryOp(sign, operand):
                return self._signed(sign, visit(operand))
            case ast.BinOp(left, sign, right):
                return self._binary(sign, visit(left), visit(right))
            case ast.BoolOp(word, operands):
                return self._joined(word, [*map(visit, operands)])
            case ast.Compare(left, signs, others):
                sides = [*map(visit, (left, *others))]
                tests = [*map(self._compare, signs, sides, sides[1:])]
                return tests[0] if len(tests) == 1 else self._joined(ast.And(), tests)
            case ast.Call(_, arguments, keywords):
                name = function_name(node)
                function = built_in(name)
                if name in self._recipe.namespace or function is None:
                    raise Refusal(f"{name}() is a Python function")
                bound = function.bind([*map(visit, arguments)], {str(each.arg): visit(each.value) for each in keywords})
                return functions.call(arithmetic, function, self._recipe.states.get(spelling(node)), *bound)
        raise Refusal("it has a list of columns")

    def _joined(self, word: ast.boolop, operands: list[Value]) -> Sql:
        if len(operands) > 32:  # as a balanced tree, since databases limit an expression's depth
            half = len(operands) // 2
            operands = [self._joined(word, operands[:half]), self._joined(word, operands[half:])]
        conditions = (f"{self._arithmetic.steps.shallow(is_true(self._arithmetic, each))} = 1" for each in operands)
        return truth((" AND " if isinstance(word, ast.And) else " OR ").join(conditions))

    def _signed(self, sign: ast.unaryop, operand: Value) -> Sql:
        text = numeric(self._dialect, operand)
        if isinstance(sign, ast.USub):
            text = self._arithmetic.negative(text)
        return Sql(text, "float32" if operand.kind == "float32" else "number")

    def _binary(self, sign: ast.operator, left: Value, right: Value) -> Sql:
        arithmetic = self._arithmetic
        operations: dict[type, Callable[[str, str], str]] = {
            ast.Add: arithmetic.add,
            ast.Sub: functools.partial(arithmetic.add, sign="-"),
            ast.Mult: arithmetic.multiply,
            ast.Div: arithmetic.divide,
            ast.Pow: arithmetic.power,
            ast.FloorDiv: arithmetic.floor_divide,
            ast.Mod: arithmetic.remainder,
        }
        return Sql(operations[type(sign)](numeric(self._dialect, left), numeric(self._dialect, right)))

    def _compare(self, sign: ast.cmpop, left: Value, right: Value) -> Sql:
        if not isinstance(sign, ast.In | ast.NotIn):
            return comparisons.compare(self._arithmetic, comparisons.SIGNS[type(sign)], left, right)
        found = comparisons.is_in(self._arithmetic, left, right)
        if self._recipe.first_release:  # In the first release, a missing value gave a missing answer.
            is_missing = comparisons.is_missing(self._arithmetic, left)
            found = Sql(f"CASE WHEN NOT ({is_missing}) THEN {found.text} END", "boolean")
        return found if isinstance(sign, ast.In) else truth(f"{found.text} = 0")
