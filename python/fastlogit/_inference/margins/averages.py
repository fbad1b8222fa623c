"""Sums one chunk's weighted probabilities, with its columns as observed or set to chosen values.

Each sum is followed by its gradient in the coefficients, for the delta method. A sum that is not estimable is NaN, and
so is the gradient of one that has no standard error.
"""

import contextlib
import copy
import functools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ... import _native
from ..._errors import DataError
from ..._input.columns.column import Array, Column, Floats
from ..._input.data import Data
from ..._model.covariance import errors_of_sums
from ..._model.estimability import aliased_part, doubts_about, is_nonzero, separated_part
from ..._model.model import Model
from ..._model.omissions import warn_if_unchecked
from ..._model_frame.design.lineage import Lineage
from ..._model_frame.design.transformed import Transformed
from ..._model_frame.model_frame import Codes, ModelFrame
from ..._runtime.threads import default_threads
from ..prediction.scoring import Scorer, can_make
from .derivatives import derivatives, typical_size


def one_level(level: Array, rows: int) -> Column:
    """Returns a factor that has the same level in every row."""
    return Column(np.broadcast_to(np.int8(0), rows), "factor", level)


def averaging_scorer(model: Model, data: Data, method: str, unseen: str, also: Iterable[str] = ()) -> Scorer:
    """Returns a scorer that also reads each row's weight. Refuses a model whose predictions cannot be averaged."""
    formula = model.encoder.formula
    model.check_allows("margins", method)
    # With counts, a row stands for its trials.
    counts = model.design.response is None and can_make(model, data, getattr(formula.response, "names", ()))
    warn_if_unchecked(model)
    return Scorer(model, data, default_threads(), unseen, response=counts, weights=True, also=also, population=True)


def errors_of_averages(model: Model, means: Floats) -> Floats:
    """Returns standard errors by the delta method, sqrt(g'Vg). Each row of `means` is a value and its gradient g."""
    errors = np.full(len(means), np.nan)
    is_known = np.isfinite(means).all(axis=1)
    gradients, effects = means[is_known, 1:], model.likelihood.random_effects
    if effects:
        errors[is_known] = effects.errors_of_sums(gradients)
    else:
        errors[is_known] = errors_of_sums(model.estimate, gradients, model.n_clusters > 0)
    return errors


def gradient_length(model: Model) -> int:
    """With random intercepts, a gradient ends with an entry for their total standard deviation."""
    size = len(model.estimate.working)
    return size + 1 if model.likelihood.random_effects else size


class Averages:
    """Computes the sums over one chunk from which margins and marginal effects are averaged."""

    def __init__(self, scorer: Scorer, data: Transformed, observed: Transformed | None = None) -> None:
        """If `data` has altered columns, `observed` is the original chunk, which supplies the weights."""
        self._scorer = scorer
        self._data = data
        self._observed = observed
        self._lineage = Lineage(scorer.model.encoder.recipe, data.chunk.names)
        self._design = scorer.model.design
        self._estimate = scorer.model.estimate
        frame = scorer.frame(data)
        _, weights = scorer.observed(observed or data)
        if frame.keep is not None:
            weights = weights * frame.keep
        self.weight = float(weights.sum())
        self._frame = replace(frame, weights=weights, keep=weights > 0)

    def shifted(self, shift: float) -> "Averages":
        """The same rows, with this added to all their log-odds."""
        other = copy.copy(self)
        working = self._estimate.working.copy()
        working[self._estimate.cells] += shift
        other._estimate = self._estimate._replace(working=working)
        vars(other).pop("_mean_slope_in_log_odds", None)  # it was cached for the coefficients before
        return other

    def _block(self, frame: ModelFrame) -> _native.Block:
        return self._design.block(replace(frame, weights=self._frame.weights, keep=self._frame.keep))

    def _altered(self, key: str, column: Column) -> ModelFrame:
        return replace(self._frame, variables={**self._frame.variables, key: column})

    def _mean(self, frame: ModelFrame, of_slopes: bool = False) -> Floats:
        estimate = self._estimate
        source = _native.Source((self._block(frame),), self._scorer.threads)
        return np.append(*_native.mean(source, estimate.centre, estimate.derived, estimate.working, of_slopes))

    @functools.cached_property
    def _separated_as_observed(self) -> Floats:
        """Each row's component along the direction of separation, before any column was altered."""
        if not self._estimate.separated_rows:
            return np.zeros(self._frame.rows)
        if self._observed is None:
            return separated_part(self._estimate, self._block(self._frame), self._scorer.threads)
        # The columns that were set may hold anything, even levels that the fit never saw.
        lenient = copy.copy(self._scorer)
        lenient.unseen = "nan"
        with contextlib.suppress(DataError):
            block = self._design.block(lenient.frame(self._observed))
            return separated_part(self._estimate, block, self._scorer.threads)
        return np.full(self._frame.rows, np.nan)

    def _mark_not_estimable(self, sums: Floats, block: _native.Block, codes: Array) -> Floats:
        """Puts NaN in the sums that are not estimable.

        `sums` has a row per group, and `codes` gives each row's group.
        """
        if self._estimate.separated_rows or len(self._estimate.aliased_direction):
            doubts = doubts_about(self._estimate, block, self._scorer.threads, self._separated_as_observed)
            sums[codes[doubts.of_value], 0] = np.nan
            sums[codes[doubts.of_error], 1:] = np.nan
        return sums

    def _checked_mean(self, frame: ModelFrame) -> Floats:
        one_group = np.broadcast_to(0, frame.rows)
        return np.asarray(self._mark_not_estimable(self._mean(frame)[None], self._block(frame), one_group)[0])

    def by_group(self, codes: Array, groups: int) -> Floats:
        """Returns a row for each group: its weight, its sum of probabilities, and that sum's gradient."""
        estimate = self._estimate
        threads = self._scorer.threads
        block = self._design.block(replace(self._frame, keep=self._frame.kept() & (codes >= 0)), Codes(groups, codes))
        if groups == 1 and codes.min(initial=0) == 0:
            sums = np.append(self.weight, self._mean(self._frame))[None]
        else:
            sums = _native.group_means(
                _native.Source((block,), threads), estimate.centre, estimate.derived, estimate.working
            )
        self._mark_not_estimable(sums[:, 1:], block, codes)
        return sums

    def _is_shared(self, key: str) -> bool:
        """Whether the variable is a column from which something else is made, which must then change with it."""
        formula = self._design.formula
        name = formula.variables[key].column
        others = [
            each for each in (*formula.variables.values(), *formula.offsets) if each is not formula.variables[key]
        ]
        if name is None or self._data.column(name).kind == "date":
            return False
        return any(self._lineage.may_depend(each, name) for each in others)

    def _sum_with(self, key: str, column: Column) -> Floats:
        """Returns the sum and its gradient when the variable `key` is replaced by `column`."""
        if not self._is_shared(key):
            return self._checked_mean(self._altered(key, column))
        name = str(self._design.formula.variables[key].column)
        if self._data.column(name).kind != column.kind:
            column = Column(column.decoded().astype(np.float64))
        # What is made from the column may take a level that has no rows, and then the mean has no value.
        lenient = copy.copy(self._scorer)
        if lenient.unseen == "raise":
            lenient.unseen = "nan"
        frame = lenient.frame(self._data.with_source(name, column))
        if (self._frame.kept() & ~frame.kept()).any():
            return np.full(1 + len(self._estimate.working), np.nan)
        return self._checked_mean(frame)

    def _is_aliased_or_separated(self, key: str) -> bool:
        """Whether a term with this variable has a part in what is aliased or separated."""
        estimate = self._estimate
        design = self._design
        places = np.concatenate([design.places(term) for term in design.terms if key in term])
        directions = (estimate.aliased_direction, estimate.unidentified_direction, estimate.limit_shift)
        return any(len(direction) and direction[places].any() for direction in directions)

    def by_level(self, key: str) -> Floats:
        """A row for each level of a factor, or for false and true, with every row set to it."""
        variable = self._design.variables[key]
        rows = self._frame.rows
        estimate = self._estimate
        if variable.kind == "boolean":
            return np.array(
                [self._sum_with(key, Column(np.broadcast_to(value, rows), "boolean")) for value in (0.0, 1.0)]
            )
        assert variable.levels is not None
        levels = variable.levels.values
        if variable.polynomial or len(estimate.derived) or self._is_shared(key) or self._is_aliased_or_separated(key):
            unused = np.zeros(1 + len(estimate.working))
            used = enumerate(variable.levels.used)
            return np.array(
                [self._sum_with(key, one_level(levels[[k]], rows)) if is_used else unused for k, is_used in used]
            )
        source = _native.Source((self._block(self._altered(key, one_level(levels[:1], rows))),), self._scorer.threads)
        sums = _native.level_means(source, estimate.centre, estimate.working, len(levels), self._design.strides(key))
        return sums if self._rows_are_estimable else np.full_like(sums, np.nan)

    @functools.cached_property
    def _rows_are_estimable(self) -> bool:
        """Whether the prediction of every row is estimable, before any variable is changed."""
        return not doubts_about(self._estimate, self._block(self._frame), self._scorer.threads, None).of_value.any()

    @functools.cached_property
    def _mean_slope_in_log_odds(self) -> Floats:
        return self._mean(self._frame, of_slopes=True)

    def _unidentified_parts(self, block: _native.Block) -> Floats:
        """Returns the rows' aliased and separated components. A slope is estimable only if it leaves them unchanged."""
        estimate = self._estimate
        threads = self._scorer.threads
        return np.array([aliased_part(estimate, block, threads), separated_part(estimate, block, threads)])

    def slope(self, name: str) -> tuple[Floats, list[str]]:
        """Returns the summed derivative in the column `name` with its gradient, and the variables that depend on it."""
        design = self._design
        estimate = self._estimate
        frame = self._frame
        formula = self._design.formula
        numeric = [key for key, variable in design.variables.items() if variable.kind in ("number", "date")]
        keys = [key for key in numeric if self._lineage.may_depend(formula.variables[key], name)]
        offsets = [offset for offset in formula.offsets if self._lineage.may_depend(offset, name)]
        total = np.zeros(1 + len(estimate.working))
        used = frame.kept()
        if not self._rows_are_estimable:
            return total + np.nan, keys
        terms = [term for term in design.terms if set(term) & set(keys)]
        is_plain = terms == [tuple(keys[:1])] and formula.variables[keys[0]].column == name and not offsets
        if is_plain and not self._is_aliased_or_separated(keys[0]):
            (place,) = design.places(terms[0])  # a main effect, whose slope is its coefficient in every row
            change = np.zeros(len(estimate.working))
            change[place] = 1
            change[design.size :] = estimate.derived[:, place] if len(estimate.derived) else 0
            return change @ estimate.working * self._mean_slope_in_log_odds + np.append(
                0, self._mean_slope_in_log_odds[0] * change
            ), keys

        expressions = [formula.variables[key] for key in keys] + offsets
        here = self._block(frame)
        parts = self._unidentified_parts(here)
        drift = np.zeros((2, frame.rows))
        least_step = np.inf
        moving = []
        for k, derivative in enumerate(derivatives(expressions, self._data, name, used)):
            if not derivative[used].any():
                continue
            is_offset = k >= len(keys)
            values = np.asarray(frame.offset if is_offset else frame.variables[keys[k]].values, np.float64)
            # The columns are linear in each variable, so any step is exact, and a long one loses no digits.
            step = typical_size(values[used]) / np.abs(derivative[used]).max()
            values = values + step * derivative
            there = self._block(replace(frame, offset=values) if is_offset else self._altered(keys[k], Column(values)))
            basis = estimate.centre, estimate.derived
            total += (
                np.append(*_native.slope_of_mean(here, there, *basis, estimate.working, self._scorer.threads)) / step
            )
            drift += (self._unidentified_parts(there) - parts) / step
            least_step = min(least_step, step)
            if not is_offset:
                moving.append(keys[k])
        is_estimable = least_step == np.inf or not is_nonzero(drift * least_step).any()
        return total if is_estimable else total + np.nan, moving
