"""Presents new rows to a fitted model: its transforms again, levels matched by value, and a policy for unseen ones."""

import contextlib
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ... import _native
from ..._errors import DataError, FastlogitError, listing
from ..._formula.expression import Expression
from ..._input.chunk import Chunk, PandasChunk
from ..._input.columns.column import Array, Column, Floats, Mask, as_factor, level_text, truth_of
from ..._input.columns.levels import Levels
from ..._input.columns.response import Outcomes, Response
from ..._input.data import Data, Expected
from ..._model.estimability import check_predictions
from ..._model.model import Model
from ..._model_frame.design.transformed import Transformed
from ..._model_frame.design.variables import Variable
from ..._model_frame.model_frame import ModelFrame, refuse_rows
from ..._runtime.checks import check_choice

_KIND_NAMES = {"number": "numbers", "boolean": "booleans", "date": "dates", "factor": "text or categories"}


class Scorer:
    """It is sent to the workers of Spark or Dask, so it keeps nothing of the data."""

    def __init__(
        self,
        model: Model,
        data: Data,
        threads: int,
        unseen: str = "raise",
        *,
        response: bool = False,
        weights: bool = False,
        kept: Iterable[str] = (),
        strata: bool = False,
        also: Iterable[str] = (),
        population: bool = False,
    ) -> None:
        """For a `population`, the log-odds leave out any random intercepts, whose columns are then not read."""
        check_choice("unseen", unseen, ("raise", "nan", "reference"))
        self.model, self.unseen, self.threads = model, unseen, data.threads(threads)
        formula = model.encoder.formula if strata else replace(model.encoder.formula, strata=())
        self._leaves_out_effects = population and bool(formula.random)
        if population:
            formula = replace(formula, random=())
        encoder = replace(model.encoder, formula=formula, threads=self.threads)
        weights = weights and _has_weights(model, data)
        # The response stands apart, so that a row which lacks it is still predicted.
        self._whole = encoder.for_prediction(response, weights, also=also)
        self._predictors = encoder.for_prediction(False, False)
        self._observed = encoder.for_prediction(response, weights, variables=False)
        data.expect(
            Expected(
                model.formula_part.text_columns(model.factors_with_effects),
                frozenset(kept) - set(self.columns(data.names)),
                self._whole.plain_response(),
                every_row=True,
                numbers=model.formula_part.number_columns(),
                stored_times=encoder.recipe.stored_times,
            )
        )

    def columns(self, available: list[str], also: Iterable[str] = ()) -> list[str]:
        return self._whole.columns_to_read(available, also)

    def transformed(self, chunk: Chunk, without: Container[str] = ()) -> Transformed:
        """`without` has the names of any transforms to pass over."""
        recipe = self._whole.recipe
        steps = {name: step for name, step in recipe.transforms.items() if name not in without}
        try:
            return Transformed(
                chunk, recipe if len(steps) == len(recipe.transforms) else replace(recipe, transforms=steps)
            )
        except DataError as error:
            cause = error.__cause__
            absent = cause.args[0] if isinstance(cause, KeyError) and cause.args else getattr(cause, "name", None)
            if (
                self._whole.recipe.function
                and not self._whole.formula.response
                and isinstance(absent, str)
                and absent not in chunk.names
            ):
                with contextlib.suppress(FastlogitError):
                    if data := self._without_response(chunk, absent):
                        return data
            raise

    def _without_response(self, chunk: Chunk, absent: str) -> Transformed | None:
        """The user's function may make the response too, from a column that new rows lack.

        Stand-ins for that column will do if they change something that it makes, but no predictor.
        """
        frame, recipe = chunk.to_pandas(chunk.names), self._whole.recipe
        trials = [Transformed(PandasChunk(frame.assign(**{absent: value})), recipe) for value in (1.0, 0.0, -1e9, 1e9)]
        made = [name for name in trials[0].names() if name not in chunk.names and name != absent]
        is_response = absent in getattr(self.model.design.formula.response, "names", ())
        if not is_response and all(_are_same([trial.column(name) for trial in trials]) for name in made):
            return None
        frames = [self._predictors.encode(trial) for trial in trials]
        columns = [[*frame.variables.values(), Column(np.asarray(frame.offset))] for frame in frames]
        return trials[0] if all(map(_are_same, zip(*columns, strict=True))) else None

    def frame(self, data: Transformed) -> ModelFrame:
        """The predictors, with rows that cannot be predicted left out."""
        frame = self._predictors.encode(data)
        variables, keep = dict(frame.variables), frame.keep
        for key, variable in self.model.design.variables.items():
            column = variables[key] = _conformed(variables[key], variable, self._whole.recipe.first_release)
            if variable.kind == "boolean" and variable.levels is not None:
                self._check_boolean(key, column, data.chunk)
            elif variable.levels is not None and column.kind == "factor":
                variables[key], keep = self._known_levels(key, column, variable.levels, keep, data.chunk)
        offset = frame.offset
        effects = None
        if not self._leaves_out_effects:
            effects = self.model.prediction_offset(variables, keep, self.unseen, data.chunk.locate)
        if effects is not None:
            offset = effects if offset is None else effects + offset
            keep = ~np.isnan(effects) if keep is None else keep & ~np.isnan(effects)
        frame = replace(frame, variables=variables, keep=keep, offset=offset)
        design = self.model.design
        has_cells = len(design.cube) > 1 or any(design.variables[key].kind == "boolean" for key in design.cube)
        return self._known_cells(frame, data.chunk) if has_cells else frame

    def check_estimable(self, block: _native.Block) -> None:
        # Beside absorbed factors and strata, what a dropped column stands for lies partly in their effects.
        if not self.model.has_implicit_effects:
            check_predictions(self.model.estimate, block, self.threads)

    def _check_boolean(self, key: str, column: Column, chunk: Chunk) -> None:
        """As one column, a boolean can take any number. With a column for each level, it cannot."""
        design, values = self.model.design, column.values
        if values.dtype != bool and any(key in design.factors(term) for term in design.formula.terms):
            is_odd = (values != 0) & (values != 1) & ~np.isnan(values)
            refuse_rows(is_odd, values, design.variables[key].label, "It must be true or false.", chunk.locate)

    def _known_levels(
        self, key: str, column: Column, levels: Levels, keep: Mask | None, chunk: Chunk
    ) -> tuple[Column, Mask | None]:
        found = levels.find(column.levels)
        is_new = (found < 0) | ~levels.used[found]
        if not is_new.any():
            return column, keep
        rows = np.append(is_new, False)[column.values] & (True if keep is None else keep)
        if self.unseen == "reference":
            found[is_new] = self.model.design.reference(key, self.model.formula_part.first)
            return replace(column, levels=levels.values[found]), keep
        if self.unseen == "raise" and rows.any():
            new = [repr(level_text(level)) for level in column.used_levels(rows).tolist()]
            raise DataError(
                f"{self.model.design.variables[key].label} has {'a level' if len(new) == 1 else 'levels'} that the fit "
                f"never saw: {listing(new)}, "
                f"first in {chunk.locate(int(rows.argmax()))}. Pass unseen='nan' or unseen='reference' to go on."
            )
        return column, ~rows if keep is None else keep & ~rows

    def _known_cells(self, frame: ModelFrame, chunk: Chunk) -> ModelFrame:
        """Each level of a cell may have been seen, and yet not the cell."""
        model = self.model
        cells = sum(lookup[codes] for codes, lookup in model.design.codes(frame, model.design.cube)[1])
        empty = ~model.estimate.estimated[cells] & (True if frame.keep is None else frame.keep)
        if self.unseen != "nan" and empty.any():
            row = int(empty.argmax())
            raise DataError(
                f"The cell {model.labels[np.asarray(cells)[row]]} in {chunk.locate(row)} had no rows in the fit, and "
                "cells have no reference. Pass unseen='nan' to go on."
            )
        return replace(frame, keep=~empty if frame.keep is None else frame.keep & ~empty)

    def observed(self, data: Transformed) -> tuple[Floats, Floats]:
        """Each row's share of events, and its weight times its trials. Where either is missing they are NaN and 0."""
        frame = self._observed.encode(data)
        weights = np.ones(frame.rows) if frame.weights is None else frame.weights.astype(np.float64)
        shares: Array = np.full(frame.rows, np.nan)
        response = self.model.design.response
        if frame.trials is not None and frame.successes is not None:
            np.divide(frame.successes, frame.trials, out=shares, where=frame.trials > 0)
            weights *= frame.trials
        elif frame.outcomes and frame.outcomes.pair and response:
            shares = np.array(self._events(response, frame.outcomes), dtype=np.float64)[
                frame.outcomes.is_second.astype(np.intp)
            ]
        if frame.keep is not None:
            shares[~frame.keep], weights[~frame.keep] = np.nan, 0
        return shares, weights

    def _events(self, response: Response, outcomes: Outcomes) -> list[bool]:
        known = np.array([response.other, response.event], dtype=object)
        for value in outcomes.seen:
            is_share = response.fractions and not isinstance(value, str) and 0 <= value <= 1
            if not is_share and _spelt_as(known, value) not in known.tolist():
                label = self.model.formula_part.response_label
                raise DataError(
                    f"The response {label} has the value {value!r}, but the model was fitted to "
                    f"{response.other!r} and {response.event!r}."
                )
        return [response.is_event(_spelt_as(known, value)) for value in outcomes.pair]


def _are_same(columns: Sequence[Column]) -> bool:
    first, *others = (pd.Series(column.decoded().ravel()) for column in columns)
    return all(map(first.equals, others))


def can_make(model: Model, data: Data, names: Iterable[str]) -> bool:
    """Whether the data have these columns, or the model's transforms can make them from what the data have."""
    recipe, wanted = model.encoder.recipe, set(names)
    for name, step in reversed(recipe.transforms.items()):
        if name in wanted and isinstance(step, Expression):
            wanted = (wanted - {name}) | set(step.names)
    absent = wanted - {*data.names, *recipe.namespace}
    callables = {name for name, step in recipe.transforms.items() if not isinstance(step, Expression)}
    if not absent or not (recipe.function or absent & callables):
        return not absent
    # A callable does not say what it needs, so it is tried on some rows.
    chunk = data.peek(recipe.columns_to_read(wanted, data.names))
    if chunk is None:
        return False
    with contextlib.suppress(FastlogitError):
        made = Transformed(chunk.head(), replace(recipe, optional=frozenset(recipe.transforms)))
        return all(name in made for name in absent)
    return False


def _has_weights(model: Model, data: Data) -> bool:
    """New data need not have the weights of the fit."""
    name = model.encoder.fweights or model.encoder.pweights
    return name is not None and (name in data.names or can_make(model, data, [name]))


def _spelt_as(known: Array, value: object) -> object:
    """The known value that this one stands for, when one came as text and the other did not."""
    for candidate in known.tolist():
        if isinstance(candidate, str) != isinstance(value, str):
            text, other = (candidate, value) if isinstance(candidate, str) else (value, candidate)
            if text == level_text(other) or truth_of(str(text)) is other:
                return candidate
    return value


def _conformed(column: Column, variable: Variable, first_release: bool) -> Column:
    """The same data can arrive as another type: categories as plain numbers, or a CSV file's yes and no as text."""
    if column.kind == "empty":
        return column
    if variable.levels is not None and variable.kind == "factor":
        column, known = as_factor(column.spelt if column.spelt and variable.is_text else column), variable.levels
        found = known.match(column.levels)
        if (found >= 0).all():
            return replace(column, levels=known.values[found])
        return replace(
            column, levels=np.where(found < 0, column.levels.astype(object), known.values.astype(object)[found])
        )
    if column.kind == "factor":
        values = [
            truth_of(level) if variable.kind == "boolean" and isinstance(level, str) else level
            for level in column.levels.tolist()
        ]
        if first_release and variable.kind == "boolean":  # which read these words as missing beside yes and no
            values = [
                np.nan if str(level).lower() in ("none", "n/a") else value
                for level, value in zip(column.levels, values, strict=True)
            ]
        if variable.kind != "date" and all(isinstance(value, int | float) for value in values):
            return Column(column.by_level(np.array(values, dtype=np.float64), np.nan), variable.kind)
    elif (column.kind == "date") == (variable.kind == "date"):
        return replace(column, kind="boolean") if variable.kind == "boolean" else column
    raise DataError(
        f"{variable.label} held {_KIND_NAMES[variable.kind]} in the fit, but holds {_KIND_NAMES[column.kind]} here. "
        "Convert it."
    )
