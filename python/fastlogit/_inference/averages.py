"""Weighted sums of one chunk's probabilities, as they are or altered. Each comes with its gradient, after it."""

import ast
import functools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .. import _native
from .._columns.column import Array, Column, Floats, Mask
from .._data.data import Data
from .._design.recipe import Transformed
from .._errors import FormulaError
from .._formula.expression import Expression
from .._model.model import Model
from .._model_frame.model_frame import Codes, ModelFrame
from .._prediction.scoring import Scorer
from .._runtime.threads import default_threads


def one_level(level: Array, rows: int) -> Column:
    return Column(np.broadcast_to(np.int8(0), rows), "factor", level)


def averaging_scorer(model: Model, data: Data, method: str, unseen: str, also: Iterable[str] = ()) -> Scorer:
    formula = model.encoder.formula
    if formula.groupings():
        raise FormulaError(
            f"{method} cannot be combined with absorbed factors or strata, since it needs their effects and "
            "those effects' errors. Report odds_ratios, or fit the factor with cube=True."
        )
    # With counts, a row stands for its trials.
    counts = model.design.response is None and set(data.names).issuperset(getattr(formula.response, "names", ()))
    return Scorer(model, data, default_threads(), unseen, response=counts, weights=True, also=also)


class Averages:
    def __init__(self, scorer: Scorer, data: Transformed, observed: Transformed | None = None) -> None:
        """The weights are those of the `observed` rows, if these have been altered."""
        self._scorer, self._data = scorer, data
        self._design, self._estimate = scorer.model.design, scorer.model.estimate
        frame, weights = scorer.frame(data), scorer.observed(observed or data)[1]
        weights = weights if frame.keep is None else weights * frame.keep
        self.weight = float(weights.sum())
        self._frame = replace(frame, weights=weights, keep=weights > 0)

    def _block(self, frame: ModelFrame) -> _native.Block:
        return self._design.block(replace(frame, weights=self._frame.weights, keep=self._frame.keep))

    def _altered(self, key: str, column: Column) -> ModelFrame:
        return replace(self._frame, variables={**self._frame.variables, key: column})

    def _mean(self, frame: ModelFrame, of_slopes: bool = False) -> Floats:
        estimate, source = self._estimate, _native.Source((self._block(frame),), self._scorer.threads)
        return np.append(*_native.mean(source, estimate.centre, estimate.derived, estimate.working, of_slopes))

    def by_group(self, codes: Array, groups: int) -> Floats:
        """A row for each group, with its weight first. A gradient that rests on a separated coefficient is NaN."""
        estimate, threads = self._estimate, self._scorer.threads
        block = self._design.block(replace(self._frame, keep=self._frame.kept() & (codes >= 0)), Codes(groups, codes))
        if groups == 1 and codes.min(initial=0) == 0:
            sums = np.append(self.weight, self._mean(self._frame))[None]
        else:
            sums = _native.group_means(
                _native.Source((block,), threads), estimate.centre, estimate.derived, estimate.working
            )
        sums[codes[estimate.is_pushed(block, threads)], 2:] = np.nan
        return sums

    def _is_shared(self, key: str) -> bool:
        """Whether the variable is a column from which something else is made, which must then change with it."""
        formula = self._design.formula
        name = formula.variables[key].column
        uses = sum(name in each.names for each in (*formula.variables.values(), *formula.offsets))
        return name is not None and uses > 1 and self._data.column(name).kind != "date"

    def _with(self, key: str, column: Column) -> Floats:
        if not self._is_shared(key):
            return self._mean(self._altered(key, column))
        name = str(self._design.formula.variables[key].column)
        if self._data.column(name).kind != column.kind:
            column = Column(column.decoded().astype(np.float64))
        return self._mean(self._scorer.frame(self._data.with_column(name, column)))

    def by_level(self, key: str) -> Floats:
        """A row for each level of a factor, or for false and true, with every row set to it."""
        variable, rows, estimate = self._design.variables[key], self._frame.rows, self._estimate
        if variable.kind == "boolean":
            return np.array([self._with(key, Column(np.broadcast_to(value, rows), "boolean")) for value in (0.0, 1.0)])
        assert variable.levels is not None
        levels = variable.levels.values
        if variable.polynomial or len(estimate.derived) or self._is_shared(key):
            unused = np.zeros(1 + len(estimate.working))
            used = enumerate(variable.levels.used)
            return np.array(
                [self._with(key, one_level(levels[[k]], rows)) if is_used else unused for k, is_used in used]
            )
        source = _native.Source((self._block(self._altered(key, one_level(levels[:1], rows))),), self._scorer.threads)
        return _native.level_means(source, estimate.centre, estimate.working, len(levels), self._design.strides(key))

    @functools.cached_property
    def _by_link(self) -> Floats:
        return self._mean(self._frame, of_slopes=True)

    def slope(self, name: str, keys: tuple[str, ...]) -> Floats:
        """The derivative with respect to a column, from which the variables `keys` are made."""
        design, estimate, frame = self._design, self._estimate, self._frame
        offsets = [offset for offset in design.formula.offsets if name in offset.names]
        terms = [term for term in design.terms if set(term) & set(keys)]
        if terms == [keys[:1]] and design.formula.variables[keys[0]].column and not offsets:
            (place,) = design.places(terms[0])  # a plain main effect, whose slope is its coefficient in every row
            change = np.zeros(len(estimate.working))
            change[place], change[design.size :] = 1, estimate.derived[:, place] if len(estimate.derived) else 0
            return np.asarray(change @ estimate.working * self._by_link + np.append(0, self._by_link[0] * change))
        total, used = np.zeros(1 + len(estimate.working)), frame.kept()
        for expression in (*(design.formula.variables[key] for key in keys), *offsets):
            is_offset = any(expression is offset for offset in offsets)
            values = np.asarray(frame.offset if is_offset else frame.variables[expression.key].values, np.float64)
            derivative = _derivative(expression, self._data, name, used)
            # The columns are linear in each variable, so any step is exact, and a long one loses no digits.
            step = (np.abs(values[used]).max() or 1.0) / (np.abs(derivative[used]).max() or 1.0)
            values = values + step * derivative
            moved = replace(frame, offset=values) if is_offset else self._altered(expression.key, Column(values))
            blocks, basis = (self._block(frame), self._block(moved)), (estimate.centre, estimate.derived)
            total += np.append(*_native.slope_of_mean(*blocks, *basis, estimate.working, self._scorer.threads)) / step
        return total


def _derivative(expression: Expression, data: Transformed, name: str, used: Mask) -> Floats:
    """Of a variable, such as log(x), with respect to a column."""
    if isinstance(expression.tree, ast.Name):
        return np.ones(data.rows)
    column = data.column(name)
    x = column.values.astype(np.float64)

    def quotient(step: Floats) -> tuple[Floats, Floats]:
        low, high = (
            data.with_column(name, replace(column, values=x + sign * step)).evaluator.column(expression).values.T
            for sign in (-1, 1)
        )
        return (high - low) / ((x + step) - (x - step)), np.abs(high - low) / np.abs(high)

    # A step in proportion to x suits log(x) near 0. Where it is lost in rounding, one in proportion to the spread
    # serves.
    known = x[used & np.isfinite(x)]
    spread = (np.ptp(known) or np.abs(known).max() or 1.0) if len(known) else 1.0
    with np.errstate(all="ignore"):
        near, resolution = quotient(np.maximum(1e-6 * np.minimum(np.abs(x), spread), 4 * np.spacing(np.abs(x))))
        wide = quotient(np.maximum(1e-6 * spread, 4 * np.spacing(np.abs(x))))[0]
    return np.where(((resolution > 1e-9) & (x != 0)) | np.isnan(wide), near, wide).T
