"""How a formula's variables change with one column of the data, through any transforms, by central differences."""

import ast
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._formula.expression import Expression
from ..._input.columns.column import Floats, Mask
from ..._model_frame.design.transformed import Transformed

_STEP = 1e-6  # as a share of a value's size, or of the column's spread


def typical_size(values: Floats) -> float:
    """Returns the range of the values. For a constant it returns its absolute value, and for zeros 1."""
    for size in (np.ptp(values), np.abs(values).max()):
        if size != 0:
            return float(size)
    return 1.0


def derivatives(expressions: Sequence[Expression], data: Transformed, name: str, used: Mask) -> list[Floats]:
    """Differentiates each expression, such as log(x), with respect to the column `name`, in the `used` rows."""
    if all(isinstance(each.tree, ast.Name) and each.names == (name,) for each in expressions):
        return [np.ones(data.rows) for _ in expressions]
    column = data.column(name)
    x = column.values.astype(np.float64)

    def values_in(rows: Transformed) -> list[Floats]:
        return [rows.evaluator.column(each).values.T.astype(np.float64) for each in expressions]

    def quotients(step: Floats) -> list[tuple[Floats, Floats]]:
        """Returns each expression's difference quotient, and its relative change over the step."""
        below, above = (values_in(data.with_source(name, replace(column, values=x + sign * step))) for sign in (-1, 1))
        width = (x + step) - (x - step)
        return [
            (_change(low, middle, high, used) / width, np.abs(high - low) / np.abs(high))
            for low, middle, high in zip(below, observed, above, strict=True)
        ]

    # A step in proportion to x suits log(x) near 0. Where it is lost in rounding, one in proportion to the spread
    # serves.
    known = x[used & np.isfinite(x)]
    observed = values_in(data)
    spread = typical_size(known) if len(known) else 1.0
    least_step = 4 * np.spacing(np.abs(x))
    with np.errstate(all="ignore"):
        near = quotients(np.maximum(_STEP * np.minimum(np.abs(x), spread), least_step))
        wide = quotients(np.maximum(_STEP * spread, least_step))
    return [
        np.where(((resolution > 1e-9) & (x != 0)) | np.isnan(far), close, far).T
        for (close, resolution), (far, _) in zip(near, wide, strict=True)
    ]


def _change(low: Floats, middle: Floats, high: Floats, used: Mask) -> Floats:
    """Returns `high - low`. At a jump, as floor(x) has at a whole x, it uses the slope of the side without the jump."""
    before = middle - low
    after = high - middle
    smoother = np.where(np.abs(before) < np.abs(after), before, after)
    spread = np.ptp(middle[..., used], axis=-1, keepdims=True) if used.any() else 0.0
    size = np.where(spread > 0, spread, np.abs(middle))
    is_jump = (np.abs(smoother) < 1e-3 * np.abs(high - low)) & (np.abs(high - low) > 100 * _STEP * size)
    # A lookup table keyed by x has no value on either side of x. It counts as a step function, with slope 0.
    is_looked_up = np.isnan(low) & np.isnan(high) & ~np.isnan(middle)
    return np.where(is_looked_up, 0.0, np.where(is_jump, 2 * smoother, high - low))
