"""Applies a recipe's function, transforms and row selection to one chunk."""

import ast
import copy
import datetime
import inspect
import weakref
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._errors import DataError, FastlogitError, FormulaError, no_such_column
from ..._formula.evaluate import Evaluator, Unlearnt
from ..._formula.expression import Expression
from ..._formula.signatures import Gaps
from ..._input.chunk import Chunk, ChunkWithColumn
from ..._input.columns.column import Column, Level, Mask, is_text
from ..._input.columns.from_frames import from_vector, to_pandas
from ..._input.columns.levels import Levels
from ..._input.columns.value_labels import as_codes, is_still_labelled, with_labels
from ..._input.frames import as_chunk
from ..._runtime.checks import Transform
from .recipe import Recipe, Step


def _call(function: Transform, frame: pd.DataFrame, what: str) -> Any:
    """Calls one of the user's functions, and reports its failure as a DataError."""
    try:
        return function(frame)
    except MemoryError:
        raise
    except Exception as error:
        hint = (
            " It sees only the columns in use and those in transform_variables." if isinstance(error, KeyError) else ""
        )
        raise DataError(f"{what} failed with {type(error).__name__}: {error}.{hint}") from error


def _check_rows(result: object, rows: int, frame_index: pd.Index, what: str) -> None:
    """Checks that one of the user's functions kept every row, in order."""
    if rows != len(frame_index):
        raise DataError(
            f"{what} returned {rows:,} rows for a chunk of {len(frame_index):,}. It must keep every row: "
            "drop rows with row_selection."
        )
    index = getattr(result, "index", None)
    # A fresh 0, 1, 2, ... says nothing about order. The same labels in another order mean that rows were moved.
    if (
        isinstance(index, pd.Index)
        and not index.equals(frame_index)
        and not index.equals(pd.RangeIndex(rows))
        and index.isin(frame_index).all()
    ):
        raise DataError(f"{what} returned its rows in another order. It must keep the order of the chunk.")


class Transformed:
    """A chunk's columns after the recipe's function and transforms."""

    def __init__(self, chunk: Chunk, recipe: Recipe) -> None:
        self.chunk = chunk
        self.rows = chunk.rows
        self._recipe = recipe
        # Each column comes from the chunk, or from the one that the recipe's function returned.
        self._owners: dict[str, Chunk] = dict.fromkeys(chunk.names, chunk)
        for name, value in recipe.namespace.items():
            if not (callable(value) or inspect.ismodule(value)):
                self._owners.pop(name, None)  # the fit's data had no such column
        self._columns: dict[str, Column] = {}
        self._made: dict[str, Column | None] = {}  # None while it waits for a state
        self.evaluator = self._new_evaluator()
        self._made_missing: dict[str, dict[Gaps, Mask]] = {}  # by transform
        if recipe.function:
            self._apply_function(recipe.function)
        self._apply_transforms(recipe.transforms)

    def _new_evaluator(self) -> Evaluator:
        # A strong reference would make a cycle, which keeps every chunk in memory until Python next collects garbage.
        recipe = self._recipe
        return Evaluator(weakref.proxy(self), recipe.namespace, recipe.states, recipe.first_release)

    def _apply_transforms(self, names: Iterable[str]) -> None:
        for name in names:
            try:
                step = self._recipe.transforms[name]
                self._made[name], self._made_missing[name] = self.evaluate(step, f"The transform {name!r}")
            except Unlearnt:
                self._made[name] = None
            except FastlogitError:
                if name not in self._recipe.optional:
                    raise
                self._owners.pop(name, None)

    def __contains__(self, name: str) -> bool:
        return name in self._made or name in self._owners

    def names(self) -> list[str]:
        return list({**self._owners, **self._made})

    def known_names(self) -> list[str]:
        return [*self.chunk.all_names, *self.names()]

    def column(self, name: str) -> Column:
        if name in self._made:
            made = self._made[name]
            if made is None:
                raise Unlearnt
            return made
        if name not in self._columns:
            column = self._owners[name].column(name)
            if name in self._recipe.value_labels:
                column = self._labelled(name, column)
            elif name in self._recipe.orders and column.kind == "factor":
                column = _in_order(column, self._recipe.orders[name])
            self._columns[name] = _as_first_released(column) if self._recipe.first_release else column
        return self._columns[name]

    def _labelled(self, name: str, column: Column) -> Column:
        """Gives a column the value labels that it had in the fit."""
        labels = self._recipe.value_labels[name]
        if self._owners.get(name) is self.chunk:
            return with_labels(column, labels, self.chunk.value_labels.get(name))
        if labels.is_factor and not is_still_labelled(column, labels):  # the user's function made something else of it
            return column
        return with_labels(column, labels) if labels.is_factor or column.kind == "number" else column

    def input_kinds(self) -> dict[str, str]:
        """Returns the type of each column that has been read, as finely as a translation to SQL must know it."""
        return {name: _kind_of(column) for name, column in self._columns.items() if column.kind != "empty"}

    def used_an_empty_column(self) -> bool:
        return any(column and column.kind == "empty" for column in (*self._columns.values(), *self._made.values()))

    def with_column(self, name: str, column: Column) -> "Transformed":
        """Returns a copy with one column replaced. The transforms are not run again."""
        if name in self._recipe.value_labels and name in self:
            labels = self.column(name).labels
            if labels:
                column = with_labels(column, labels)
        other = copy.copy(self)
        other._made = self._made | {name: column}
        other.evaluator = other._new_evaluator()
        return other

    def with_source(self, name: str, column: Column) -> "Transformed":
        """Returns a copy with one column replaced, and with every later step of the recipe run again."""
        if self._recipe.function and name in self.chunk.names and self._is_as_read(name):
            return Transformed(ChunkWithColumn(self.chunk, name, column), self._recipe)
        other = self.with_column(name, column)
        steps = list(self._recipe.transforms)
        later = steps[steps.index(name) + 1 :] if name in steps else steps
        other._made = {made: value for made, value in other._made.items() if made not in later}
        other._owners = dict(self._owners)
        other._made_missing = dict(self._made_missing)
        other._apply_transforms(later)
        return other

    def _is_as_read(self, name: str) -> bool:
        """Whether neither the function nor a transform has changed this column of the chunk."""
        if name in self._recipe.transforms:
            return False
        before, after = (pd.Series(owner.column(name).decoded()) for owner in (self.chunk, self._owners[name]))
        return bool(((before == after) | (before.isna() & after.isna())).all())

    def named(self, name: str, argument: str) -> Column:
        """Returns the column that an argument such as `cluster` names, or raises an error that says which argument."""
        if name not in self:
            raise no_such_column(name, self.known_names(), f", which {argument} names")
        return self.column(name)

    def _apply_function(self, function: Transform) -> None:
        names = self.chunk.names if self._recipe.variables is None else self._recipe.variables
        frame = self.chunk.to_pandas([name for name in names if name in self])
        index = frame.index
        result = _call(function, frame, "transform_function")
        chunk = as_chunk(result)
        if chunk is None:
            raise DataError(
                f"transform_function must return the chunk, as a frame or a dict, not a {type(result).__name__}."
            )
        _check_rows(chunk, chunk.rows, index, "transform_function")
        self._owners.update(dict.fromkeys(chunk.names, chunk))

    def _frame(self) -> pd.DataFrame:
        """Returns every column so far as a pandas frame, for a callable step."""
        original = [name for name, owner in self._owners.items() if owner is self.chunk]
        frame = self.chunk.to_pandas(original)
        added = {
            name: owner.to_pandas([name]).iloc[:, 0].array
            for name, owner in self._owners.items()
            if owner is not self.chunk
        }
        added |= {name: to_pandas(self.column(name)) for name in self._made}
        for name, values in added.items():
            frame[name] = values
        return frame

    def traced(self, expression: Expression, node: ast.expr | None = None) -> tuple[Column, dict[Gaps, Mask]]:
        """Returns the expression's value, and the rows that it, or a transform that it uses, made missing."""
        made_missing = self.evaluator.made_missing = {}
        column = self.evaluator.column(expression, node)
        for name in expression.names:
            for reason, rows in self._made_missing.get(name, {}).items():
                made_missing[reason] = made_missing.get(reason, np.False_) | rows
        return column, made_missing

    def evaluate(self, step: Step, what: str) -> tuple[Column, dict[Gaps, Mask]]:
        if isinstance(step, Expression):
            try:
                return self.traced(step)
            except FormulaError as error:
                raise FormulaError(f"{what} failed. {error}") from error
        frame = self._frame()
        result = _call(step, frame, what)
        if not hasattr(result, "__len__") or isinstance(result, str) or getattr(result, "ndim", 1) != 1:
            raise DataError(f"{what} must return one value for each row, not a {type(result).__name__}.")
        _check_rows(result, len(result), frame.index, what)
        return from_vector(result, what), {}

    def selected(self) -> Mask | None:
        """Returns the rows that the selection keeps, or None if there is none. A missing value drops a row, as in R."""
        if self._recipe.selection is None:
            return None
        column, _ = self.evaluate(self._recipe.selection, "row_selection")
        column = as_codes(column)
        values = column.values
        if column.kind not in ("boolean", "empty") and (
            column.kind != "number" or ((values != 0) & (values != 1) & (values == values)).any()
        ):
            raise DataError("row_selection must be true or false in each row. Write a comparison, such as 'age > 25'.")
        return np.asarray(values == 1)


def _kind_of(column: Column) -> str:
    if column.kind == "factor":
        if is_text(column.levels):
            return "text"
        return "boolean" if column.levels.dtype == bool else "number"
    if column.spelt:
        return "yes or no"
    if column.zone:
        return _kind_in_zone(column.zone)
    if column.is_duration:
        return "duration"
    return "float32" if column.values.dtype.char == "f" else column.kind


def _kind_in_zone(zone: datetime.tzinfo) -> str:
    try:
        return f"zoned date in {pa.lib.tzinfo_to_string(zone)}"
    except (pa.ArrowException, TypeError, ValueError):  # a zone with neither a name nor a fixed offset
        return "zoned date"


def _in_order(column: Column, order: list[Level]) -> Column:
    """Recodes a factor to the order of levels that it had in the fit. A level that the fit lacked is missing."""
    levels = np.array(order, dtype=object)
    places = Levels.of(levels).match(column.levels)
    return Column(column.by_level(places, -1), "factor", levels, declared=True)


def _as_first_released(column: Column) -> Column:
    """Reads a column as the first release did: a float32 as float64, with no time zone and no words for a boolean."""
    values = column.values.astype(np.float64) if column.values.dtype == np.float32 else column.values
    return replace(column, values=values, zone=None, spelt=None)


def function_outputs(chunk: Chunk | None, recipe: Recipe) -> list[str]:
    """The columns that the recipe's function adds, found by trying it on one chunk."""
    return [] if chunk is None else Transformed(chunk, Recipe(recipe.function, recipe.variables)).names()
