"""What is known of each variable once all the data have been surveyed."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._engine.columns import Kind, level_text, truth_of
from .._engine.levels import Levels
from .._engine.pieces import Survey, too_many_columns
from .._errors import DataWarning, FormulaError, listing, warn
from .._formula.evaluate import Evaluator
from .._formula.expression import Expression
from .._sources.chunk import PandasChunk
from .encoder import Encoder
from .recipe import Recipe, Transformed


@dataclass(frozen=True)
class Variable:
    label: str
    kind: Kind
    levels: Levels | None = None
    reference: int | None = None  # if the user chose one
    basis_width: int | None = None  # of poly() or bs()

    @property
    def size(self) -> int:
        return len(self.levels) if self.levels is not None else self.basis_width or 1

    @property
    def is_text(self) -> bool:
        return self.levels is not None and self.levels.values.dtype == object

    def level_names(self) -> list[str]:
        assert self.levels is not None
        if self.levels.values.dtype.kind in "iu":  # a cube may have millions
            return list(map(str, self.levels.values.tolist()))
        return [
            "other" if level == np.inf and self.label.startswith("F_") else level_text(level)
            for level in self.levels.values.tolist()
        ]


def _constants(encoder: Encoder, expression: Expression, call: ast.Call, names: tuple[str, ...]) -> dict[str, Any]:
    """The call's arguments after the first."""
    recipe = encoder.recipe
    nodes = dict(zip(names, call.args[1:], strict=False)) | {
        str(keyword.arg): keyword.value for keyword in call.keywords
    }
    if not nodes:
        return {}
    evaluator = Evaluator(Transformed(PandasChunk(pd.DataFrame()), Recipe()), recipe.namespace, recipe.states)
    return {name: evaluator.value(expression, node) for name, node in nodes.items()}


def _integer_range(label: str, seen: Levels, low: Any, high: Any, limit: int) -> Levels:
    """F() has a level for every integer in its range, whether or not any row has it."""
    inside = seen.values[np.isfinite(seen.values)]
    low = int(np.floor(low)) if low is not None and np.isfinite(low) else int(inside.min()) if len(inside) else 0
    high = (
        int(np.floor(high)) if high is not None and np.isfinite(high) else int(inside.max()) if len(inside) else low - 1
    )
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
    if levels.values.dtype != object or len(levels) < 20:
        return
    # Also with a unit, or with a stray word among them.
    if (
        sum(
            not re.fullmatch(r"\W?[-+]?\d[\d.,]*([eE][-+]?\d+)?( \w{1,4}|%)?", level.strip()) for level in levels.values
        )
        > len(levels) / 10
    ):
        return
    warn(
        f"{label} holds numbers written as text, so it is a factor with {len(levels):,} levels. "
        f"Convert it to numbers, or write C({label}) if that is meant.",
        DataWarning,
    )


def describe_variables(encoder: Encoder, found: Survey, in_cube: tuple[str, ...]) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for key, expression in encoder.formula.variables.items():
        label, kind = expression.label, found.kinds[key][0]
        if kind != "factor":
            variables[key] = Variable(label, kind, basis_width=found.widths.get(key))
            continue
        levels, reference = found.levels[key].finish(), None
        if (call := expression.call_of("F")) and call.args:
            if levels.values.dtype != object and not found.levels[key].is_declared:
                given = _constants(encoder, expression, call, ("low", "high", "exclude"))
                levels = _integer_range(
                    label,
                    levels,
                    given.get("low"),
                    given.get("high"),
                    _limits.CELLS if key in in_cube else _limits.COLUMNS,
                )
            inner = call.args[0].id if isinstance(call.args[0], ast.Name) else label[label.index("(") + 1 : -1]
            label = (
                f"F_{inner}" if all(other.label != f"F_{inner}" for other in variables.values()) else f"F_{label[2:-1]}"
            )
        elif call := expression.call_of("C", "factor", "as.factor"):
            wanted = _constants(encoder, expression, call, ("reference",)).get("reference")
            if wanted is not None:
                reference = _find_reference(label, levels, wanted)
        elif key not in in_cube and isinstance(expression.tree, ast.Name) and not found.levels[key].is_declared:
            _warn_if_numbers(label, levels)
        if key not in in_cube and len(levels) > _limits.COLUMNS:
            raise too_many_columns(label, f"{len(levels):,} levels")
        variables[key] = Variable(label, kind, levels, reference)
    return variables


def _find_reference(label: str, levels: Levels, wanted: Any) -> int:
    names = [level_text(level) for level in levels.values.tolist()]
    if levels.values.dtype == bool and isinstance(wanted, str):  # a CSV file's yes and no are read as booleans
        wanted = truth_of(wanted)
    if level_text(wanted) in names and levels.used[names.index(level_text(wanted))]:
        return names.index(level_text(wanted))
    present = [name for name, used in zip(names, levels.used, strict=True) if used]
    raise FormulaError(f"The reference of {label} has no rows. The levels that have are: {listing(present, 20)}.")
