"""Describes each variable of a formula (its kind, levels and reference) once all the data have been surveyed."""

import ast
import functools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ... import _limits
from ..._errors import DataWarning, FormulaError, warn
from ..._formula.evaluate import Evaluator
from ..._formula.expression import Expression
from ..._formula.functions import built_in
from ..._input.chunk import PandasChunk
from ..._input.columns.column import Floats, Kind, is_text, level_text
from ..._input.columns.levels import Levels, find_reference
from ..survey import Survey, too_many_columns
from .encoder import Encoder
from .recipe import Recipe
from .transformed import Transformed

_MOST_ORDERED_LEVELS = 95  # as in R; beyond that, the polynomials cannot be told apart
_NUMBER_AS_TEXT = r"\W?[-+]?\d[\d.,]*([eE][-+]?\d+)?( \w{1,4}|%)?"  # perhaps with a currency sign or a unit


@dataclass(frozen=True)
class Variable:
    """A boolean has the levels false and true, except in a model of format version 1, where it is only a number."""

    label: str
    kind: Kind
    levels: Levels | None = None
    reference: int | None = None  # if the user chose one
    basis_width: int | None = None  # of poly() or a spline
    polynomial: bool = False  # as ordered() asks

    @property
    def size(self) -> int:
        if self.levels is not None:
            return len(self.levels)
        return self.basis_width if self.basis_width else 1

    @property
    def is_text(self) -> bool:
        return self.levels is not None and is_text(self.levels.values)

    @functools.cached_property
    def contrasts(self) -> Floats | None:
        """The numeric columns that stand for its levels where it is coded by contrasts, with a row for each level.

        None if it is a number, or if its contrasts are just the columns of all levels but one.
        """
        if self.levels is None or not (self.polynomial or self.kind == "boolean"):
            return None
        if self.kind == "boolean":
            return np.array([[0.0], [1.0]])
        count = int(self.levels.used.sum())
        scores = np.linspace(-1, 1, count)
        basis, triangle = np.linalg.qr(np.polynomial.legendre.legvander(scores, count - 1))
        result = np.zeros((len(self.levels), max(count - 1, 1)))
        result[self.levels.used, : count - 1] = (basis * np.sign(triangle.diagonal()))[:, 1:]
        return result

    def level_names(self) -> list[str]:
        assert self.levels is not None
        if self.levels.values.dtype.kind in "iu":  # a cube may have millions
            return list(map(str, self.levels.values.tolist()))
        return [
            "other" if level == np.inf and self.label.startswith("F_") else level_text(level)
            for level in self.levels.values.tolist()
        ]


def _limits_of(encoder: Encoder, expression: Expression, call: ast.Call) -> tuple[float | None, float | None]:
    """Returns the arguments `low` and `high` of a call of F()."""
    function = built_in("F")
    recipe = encoder.recipe
    assert function is not None
    nodes, _ = function.bind([*call.args], {str(keyword.arg): keyword.value for keyword in call.keywords})
    if nodes.keys().isdisjoint(("low", "high")):
        return None, None
    evaluator = Evaluator(Transformed(PandasChunk(pd.DataFrame()), Recipe()), recipe.namespace, recipe.states)
    low, high = (evaluator.value(expression, nodes[name]) if name in nodes else None for name in ("low", "high"))
    return low, high


def _integer_range(label: str, seen: Levels, low: float | None, high: float | None, limit: int) -> Levels:
    """Returns the levels of F(): every integer in its range, whether or not any row has it."""
    inside = seen.values[np.isfinite(seen.values)]
    if low is not None and np.isfinite(low):
        low = int(np.floor(low))
    elif len(inside):
        low = int(inside.min())
    else:
        low = 0
    if high is not None and np.isfinite(high):
        high = int(np.floor(high))
    elif len(inside):
        high = int(inside.max())
    else:
        high = low - 1
    if high - low >= limit:
        raise FormulaError(
            f"{label} has a level for each of the {high - low + 1:,} integers from {low} to {high}, and the limit is "
            f"{limit:,}. "
            f"Give it limits, as in F(x, low, high), or use C() for just the values that occur"
            + ("." if limit == _limits.CELLS else "; or write it first and use cube=True.")
        )
    values = np.arange(low, high + 1)
    if len(inside) < len(seen):
        values = np.append(values, np.inf)
    return Levels(values, np.isin(values, seen.values))


def _warn_if_numbers(label: str, levels: Levels) -> None:
    """Warns of a factor with many levels of which nine in ten look like numbers."""
    if not is_text(levels.values) or len(levels) < 20:
        return
    words = sum(not re.fullmatch(_NUMBER_AS_TEXT, level.strip()) for level in levels.values)
    if words > len(levels) / 10:
        return
    warn(
        f"{label} holds numbers written as text, so it is a factor with {len(levels):,} levels. "
        f"Convert it to numbers, or write C({label}) if that is meant.",
        DataWarning,
    )


def describe_variables(
    encoder: Encoder, found: Survey, in_cube: tuple[str, ...], most_columns: int
) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for key, expression in encoder.formula.variables.items():
        label = expression.label
        kind = found.kind(key)
        if kind == "boolean":
            variables[key] = Variable(label, kind, Levels(np.array([False, True]), np.ones(2, dtype=bool)), 0)
            continue
        if kind != "factor":
            variables[key] = Variable(label, kind, basis_width=found.widths.get(key))
            continue
        levels = found.levels[key].finish()
        coding = found.levels[key].coding
        call = expression.call_of("F")
        if call and call.args:
            if levels.values.dtype != object and not found.levels[key].is_declared:
                limit = _limits.CELLS if key in in_cube else most_columns
                levels = _integer_range(label, levels, *_limits_of(encoder, expression, call), limit)
            inner = call.args[0].id if isinstance(call.args[0], ast.Name) else label[label.index("(") + 1 : -1]
            is_taken = any(other.label == f"F_{inner}" for other in variables.values())
            label = f"F_{label[2:-1]}" if is_taken else f"F_{inner}"
        elif key not in in_cube and isinstance(expression.tree, ast.Name) and not found.levels[key].is_declared:
            _warn_if_numbers(label, levels)
        if key not in in_cube and len(levels) > most_columns:
            raise too_many_columns(label, f"{len(levels):,} levels", most_columns)
        reference = find_reference(label, levels.values.tolist(), coding, levels.used) if coding.has_reference else None
        if coding.polynomial:
            reference = int(levels.used.argmax())
            if key not in in_cube and levels.used.sum() > _MOST_ORDERED_LEVELS:
                raise FormulaError(f"{label} has more than {_MOST_ORDERED_LEVELS} levels. Use factor(), or a spline.")
        variables[key] = Variable(label, kind, levels, reference, polynomial=coding.polynomial and key not in in_cube)
    return variables
