"""Evaluates a formula's variables on a chunk, and decides which of its rows take part."""

import ast
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ... import _native
from ..._errors import DataError, FormulaError
from ..._formula.evaluate import Unlearnt
from ..._formula.expression import Expression
from ..._formula.roles import ADDED, CLUSTER
from ..._formula.signatures import Gaps
from ..._input.columns.column import Array, Column, Mask, as_labels
from ..._input.columns.response import read_outcomes
from ..._input.columns.value_labels import as_codes
from ..fingerprint import hash_of_places
from ..model_frame import SET_ASIDE, Cause, ModelFrame, refuse_rows
from .transformed import Transformed

if TYPE_CHECKING:
    from .encoder import Encoder

MISSING = "had a missing value"
_RESPONSE = "(response)"
_FAILURES = "(failures)"
_WEIGHTS = "(weights)"


class Evaluated:
    """The values of an encoder's expressions on one chunk. `waiting` says that some need a state not yet learnt."""

    def __init__(self, encoder: "Encoder", data: Transformed) -> None:
        self._encoder = encoder
        self._data = data
        self._columns: dict[str, Column] = {}
        self._labels: dict[str, str] = {}
        self._inputs: dict[str, tuple[str, ...]] = {}
        self._made_missing: dict[str, dict[Gaps, Mask]] = {}
        self.waiting = False
        self.left_out: Counter[str] = Counter()
        self.causes: Counter[Cause] = Counter()
        self.keep: Mask | None = None
        try:
            self._leave_out(data.selected(), "failed row_selection")
        except Unlearnt:
            self.waiting = True
        self.before_formula = set(data.evaluator.requests)
        self._evaluate_all()
        self._leave_out_zero_weights()
        self._leave_out_missing()
        if encoder.among:
            self._leave_out(encoder.among(self._columns), SET_ASIDE)

    def _leave_out(self, keep: Mask | None, reason: str) -> None:
        """Keeps only these rows, and counts under `reason` those that were not left out already."""
        if keep is None or keep.all():
            return
        self.keep = keep if self.keep is None else self.keep & keep
        self.left_out[reason] += self._data.rows - int(np.count_nonzero(self.keep)) - self.left_out.total()

    def _add(self, key: str, expression: Expression, node: ast.expr | None = None) -> None:
        try:
            self._columns[key], self._made_missing[key] = self._data.traced(expression, node)
        except Unlearnt:
            self.waiting = True
            return
        self._labels[key] = expression.label
        self._inputs[key] = expression.names

    def _evaluate_all(self) -> None:
        encoder = self._encoder
        formula = self._encoder.formula
        counts = formula.response.call_of("cbind") if formula.response else None
        if formula.response and counts:
            if len(counts.args) != 2 or counts.keywords:
                raise FormulaError(f"{formula.response.text} must have two columns: cbind(successes, failures).")
            self._add(_RESPONSE, formula.response, counts.args[0])
            self._add(_FAILURES, formula.response, counts.args[1])
        elif formula.response:
            self._add(_RESPONSE, formula.response)
        for expression in (*formula.variables.values(), *formula.offsets):
            self._add(expression.key, expression)
        for key, expression in formula.groupings().items():
            self._add(key, expression)
            if key in self._columns and self._columns[key].values.ndim > 1:
                raise FormulaError(f"{expression.label} has several columns, so it cannot label groups of rows.")
            if key in self._columns:
                self._columns[key] = as_labels(self._columns[key])
        named = [(_WEIGHTS, "fweights", encoder.fweights), (_WEIGHTS, "pweights", encoder.pweights)]
        for key, argument, name in [*named, *((CLUSTER + name, "cluster", name) for name in encoder.clusters)]:
            if name is None:
                continue
            try:
                column = self._data.named(name, argument)
            except Unlearnt:
                self.waiting = True
                continue
            self._columns[key] = column if key == _WEIGHTS else as_labels(column)
            self._labels[key] = name

    def _refuse(self, key: str, bad: Mask, rule: str) -> None:
        values = self._columns[key].values
        if values.ndim == 2:
            values = np.where(bad, values, 0).sum(axis=1)
            bad = np.asarray(bad.any(axis=1))
        refuse_rows(
            bad if self.keep is None else bad & self.keep, values, self._labels[key], rule, self._data.chunk.locate
        )

    def _count(self, key: str) -> Array:
        """Returns a column of weights or counts, as numbers."""
        column = self._columns[key] = as_codes(self._columns[key])
        if column.kind in ("factor", "date") or column.values.ndim > 1:
            raise DataError(f"{self._labels[key]} must be numbers, since it is used as a weight or a count.")
        values: Array = column.values
        return values

    def _leave_out_zero_weights(self) -> None:
        """Reads the weights and trials. A row of zero weight goes first, so it is never reported as missing or bad."""
        self.weights: Array | None = None
        self.trials: Array | None = None
        counts = []
        if _WEIGHTS in self._columns:
            self.weights = self._count(_WEIGHTS)
            counts.append(_WEIGHTS)
        if _FAILURES in self._columns and _RESPONSE in self._columns:
            self.trials = np.add(self._count(_RESPONSE), self._count(_FAILURES), dtype=np.float64)
            counts += [_RESPONSE, _FAILURES]
        for key in counts:
            self._refuse(key, self._columns[key].values < 0, "Weights and counts cannot be negative.")
            sizes = self.weights if key == _WEIGHTS else self.trials
            self._leave_out(np.asarray(sizes) != 0, "had a weight or a count of zero")

    def _leave_out_missing(self) -> None:
        """Leaves out the rows with a missing value, and refuses an infinite value in any other row."""
        floats = [
            (key, part)
            for key, column in self._columns.items()
            if column.values.dtype.kind == "f"
            for part in np.atleast_2d(column.values.T)
        ]
        complete, counts_by_part, infinite = _native.mark_non_finite(
            [part for _, part in floats], self._data.rows, self._encoder.threads
        )
        incomplete_keys = [key for (key, _), count in zip(floats, counts_by_part, strict=True) if count]
        for key, column in self._columns.items():
            if column.kind == "factor" and (gaps := column.missing()) is not None:
                complete &= ~gaps
                incomplete_keys.append(key)
        if incomplete_keys:
            incomplete = ~complete if self.keep is None else self.keep & ~complete
            self._count_causes(dict.fromkeys(incomplete_keys), np.flatnonzero(incomplete))
        infinite_keys = [key for (key, _), any_infinite in zip(floats, infinite, strict=True) if any_infinite]
        for key in dict.fromkeys(infinite_keys):
            bad = np.isinf(self._columns[key].values)
            for column in self._columns.values():  # a row that is missing anyway does no harm
                if (gaps := column.missing()) is not None:
                    bad[gaps] = False
            self._refuse(
                key, bad, "Every value must be finite: change the term, or leave out such rows with row_selection."
            )
        self._leave_out(complete, MISSING)
        if self.left_out.total():
            for (name, word), count in self._data.chunk.gap_words.items():
                self.causes[Cause("spelling", name, word)] += count

    def _count_causes(self, keys: Iterable[str], rows: Array) -> None:
        """Counts the reasons why these rows are incomplete. A row may count under several columns."""

        def gaps_in(column: Column) -> Mask:
            gaps = replace(column, values=column.values[rows]).missing()
            return np.zeros(len(rows), dtype=bool) if gaps is None else gaps

        found: dict[Cause, Mask] = {}
        for key in keys:
            label = self._labels[key]
            gaps = gaps_in(self._columns[key])
            inputs = (name for name in self._inputs.get(key, ()) if name in self._data)
            made = {Cause(reason, label): made[rows] for reason, made in self._made_missing.get(key, {}).items()}
            explained = np.any([*made.values()], axis=0)
            causes = made | {Cause("missing", name): gaps_in(self._data.column(name)) & ~explained for name in inputs}
            unexplained = gaps & ~np.any([*causes.values()], axis=0)
            for cause, where in (*causes.items(), (Cause("missing", label), unexplained)):
                found[cause] = found.get(cause, np.False_) | (where & gaps)
        for cause, where in found.items():
            if where.any():
                self.causes[cause] += int(where.sum())

    def frequencies(self) -> Array:
        """How many observations each row stands for. A sampling weight says only whether the row is there."""
        result = np.broadcast_to(1.0, self._data.rows) if self.trials is None else self.trials
        if self.weights is None:
            return result
        return result * (self.weights if self._encoder.fweights else self.weights != 0)

    def _added(self, expression: Expression) -> Column:
        column, made_missing = self._data.traced(expression)
        if column.kind == "factor":
            raise DataError(f"{expression.label} holds numbers in some chunks and text in others. Give it one type.")
        undefined = made_missing.get("undefined", np.False_)
        if self.keep is not None:
            undefined = undefined & self.keep
        count = int(np.count_nonzero(undefined))
        if count:
            self.causes[Cause("undefined", expression.label)] += count
        return Column(column.values)

    def frame(self) -> ModelFrame:
        columns = dict(self._columns)
        response = columns.pop(_RESPONSE, None)
        if response is not None and response.values.ndim > 1:
            raise FormulaError(f"The response {self._labels[_RESPONSE]} has several columns. For counts, use cbind().")
        offsets = [columns.pop(offset.key).values for offset in self._encoder.formula.offsets]
        for key in (_FAILURES, _WEIGHTS):
            columns.pop(key, None)
        columns |= {f"{ADDED}{k}": self._added(each) for k, each in enumerate(self._encoder.added)}
        counted = response is not None and self.trials is not None
        omitted_rows = 0
        if self.keep is not None:
            omitted_rows = hash_of_places(np.flatnonzero(~self.keep) + self._data.chunk.first_row)
        return ModelFrame(
            self._data.rows,
            columns,
            outcomes=None if response is None or counted else read_outcomes(response, self.keep),
            successes=response.values if response is not None and counted else None,
            trials=self.trials,
            weights=self.weights,
            offset=sum(offsets[1:], offsets[0]) if offsets else None,
            keep=self.keep,
            left_out=self.left_out,
            causes=self.causes,
            orders=self._data.evaluator.orders,
            origin=self._data.chunk.origin,
            first_row=self._data.chunk.first_row,
            omitted_rows=omitted_rows,
            input_kinds=self._data.input_kinds(),
        )
