"""Finds which columns an expression uses as numbers. A labelled column with no other use is read as its codes."""

import ast
from collections.abc import Container, Iterator

from .expression import Expression, function_name, spelling
from .functions import built_in

_CONVERSIONS = ("as.numeric", "as.double", "as.integer")
# The functions that can tell a label from its code. All the others take only numbers.
_TAKE_LABELS = (
    "I", "N", "F", "C", "factor", "as.factor", "ordered", "as.ordered", "relevel", "interaction", "where", "ifelse",
    "as.character", "is_na", "is.na", "isnan",
)  # fmt: skip


def _is_numbers(node: ast.expr) -> bool:
    """Whether it is a number, or a list of numbers, as written."""
    match node:
        case ast.Constant(value):
            return isinstance(value, int | float)
        case ast.UnaryOp() | ast.BinOp():
            return True
        case ast.List(items) | ast.Tuple(items):
            return all(map(_is_numbers, items))
        case ast.Call(_, arguments):
            return function_name(node) in ("c", ":", "seq", "range") and all(map(_is_numbers, arguments))
    return False


def numeric_operands(node: ast.AST, learnt: Container[str]) -> list[ast.expr]:
    """Those of the node's own operands that it uses as numbers."""
    match node:
        case ast.UnaryOp(_, operand):
            return [operand]
        case ast.BinOp(left, _, right):
            return [left, right]
        case ast.BoolOp(_, operands):
            return operands
        case ast.Compare(left, _, others):
            columns = [side for side in (left, *others) if not _is_numbers(side)]
            return columns if len(columns) == 1 else []
        case ast.Call(_, arguments):
            function = built_in(function_name(node))
            if function is None:
                return arguments if function_name(node) == "cbind" else []
            gives_ranks = function.name in _CONVERSIONS and spelling(node) in learnt
            return [] if gives_ranks or function.name in _TAKE_LABELS else arguments
    return []


def uses_of_columns(expression: Expression, learnt: Container[str]) -> Iterator[tuple[str, bool]]:
    """Each name in the expression, and whether it is used as a number there. `learnt` are the calls with states."""
    nodes = [expression.tree] if isinstance(expression.tree, ast.Name) else list(ast.walk(expression.tree))
    numeric = {id(operand) for node in nodes for operand in numeric_operands(node, learnt)}
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in expression.names:
            yield node.id, id(node) in numeric
