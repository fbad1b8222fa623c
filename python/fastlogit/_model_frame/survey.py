"""Summarises all the model frames in one pass: their levels, types and response, and the rows left out."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .. import _limits, _native
from .._errors import DataError, FormulaError, NothingToFit, counted
from .._formula.roles import ABSORBED, CLUSTER, RANDOM, STRATUM
from .._input.columns.column import Kind, Level
from .._input.columns.levels import LevelSurvey
from .._input.columns.response import Response, ResponseSurvey
from .._runtime.dataset import Dataset, Resident
from .model_frame import Cause, ModelFrame
from .sample import Sample

_YES_OR_NO = "column of yes and no"  # a boolean, unless some chunk has other words
# For each kind of variable, the kinds that its chunks may have.
_KINDS: dict[Kind, set[str]] = {
    "boolean": {"boolean", _YES_OR_NO},
    "number": {"number", "boolean", _YES_OR_NO},
    "factor": {"factor", _YES_OR_NO},
    "date": {"date"},
}


def _totals(frame: ModelFrame) -> Counter[Any]:
    """Returns the number of trials, and the weight of each outcome under the key (outcome,).

    Which outcome is the event is not yet known.
    """
    outcomes: tuple[Any, ...]
    if frame.outcomes is None:
        y = frame.successes
        outcomes = (False, True)
    else:
        y = frame.outcomes.is_second
        outcomes = frame.outcomes.pair
    trials: float
    first: float
    second: float
    if frame.outcomes is not None and frame.weights is None:
        is_counted = frame.outcomes.is_second if frame.keep is None else frame.outcomes.is_second & frame.keep
        trials, second = frame.rows_kept, int(np.count_nonzero(is_counted))
        first = trials - second
    else:
        block = _native.Block(frame.rows, y=y, trials=frame.trials, weights=frame.weights, keep=frame.keep)
        trials, second, first = _native.totals(_native.Source((block,), 1))
    totals: Counter[Any] = Counter({(outcomes[0],): first})
    totals.update({"trials": trials, (outcomes[1],): second})
    return totals


class Survey:
    """A summary of some model frames, which can be merged with that of others.

    `unlimited` names the variables that may have any number of levels. `labels` are their names in messages.
    """

    def __init__(
        self,
        unlimited: Iterable[str],
        labels: Mapping[str, str],
        sampled: bool,
        most_levels: int = 0,
        expected_rows: int = 0,
    ) -> None:
        self._labels = labels
        self._most_levels = most_levels
        self._unlimited = set(unlimited)
        self.sample = Sample(expected_rows) if sampled else None
        self.rows = 0
        self.left_out: Counter[str] = Counter()
        self.causes: Counter[Cause] = Counter()
        self.fingerprint = self.omitted_rows = 0
        self.input_kinds: dict[str, str] = {}
        self.frames: list[tuple[str, int, int]] = []  # in order: each one's origin, its first row there and its rows
        self.orders: dict[str, list[Level]] = {}
        self._kinds: dict[str, dict[str, str]] = {}  # for each variable, the kinds seen and where each was seen
        self.widths: dict[str, int] = {}  # the number of columns of each variable that is a matrix
        self.levels: dict[str, LevelSurvey] = {}
        self.response: ResponseSurvey | None = None
        self.has_successes = self.has_failures = False
        # The totals are kept only with a sample, where they save an expensive pass.
        self._totals: Counter[Any] = Counter()

    @property
    def rows_kept(self) -> int:
        return self.rows - self.left_out.total()

    def add(self, frame: ModelFrame) -> None:
        found = Survey((), {}, sampled=False)
        found.rows = frame.rows
        found.left_out = frame.left_out
        found.causes = frame.causes
        found.fingerprint = frame.fingerprint
        found.orders = frame.orders
        found.omitted_rows = frame.omitted_rows
        found.input_kinds = frame.input_kinds
        found.frames = [(frame.origin, frame.first_row, frame.rows)]
        if frame.rows_kept:
            found._describe(frame)
            if self.sample is not None:
                self.sample.add(frame)
                found._totals = _totals(frame)
        self.merge(found)

    def _describe(self, frame: ModelFrame) -> None:
        for name, column in frame.variables.items():
            self._kinds[name] = {_YES_OR_NO if column.spelt else column.kind: frame.origin}
            if name.startswith(STRATUM):  # Strata may be too many to list, and one row shows whether they are text.
                self.levels[name] = LevelSurvey(column.take(np.array([frame.kept().argmax()])), None)
            elif column.spelt is not None:
                self.levels[name] = LevelSurvey(column.spelt, frame.keep)
            elif column.kind == "factor":
                self.levels[name] = LevelSurvey(column, frame.keep)
            elif column.values.ndim == 2:
                self.widths[name] = column.values.shape[1]
        if frame.outcomes:
            self.response = ResponseSurvey(frame.outcomes)
        elif frame.successes is not None:
            kept = True if frame.keep is None else frame.keep
            self.has_successes = bool(((frame.successes > 0) & kept).any())
            self.has_failures = bool(((frame.successes < frame.trials) & kept).any())

    def merge(self, other: "Survey") -> "Survey":
        self.rows += other.rows
        self.fingerprint += other.fingerprint
        self.omitted_rows += other.omitted_rows
        self.frames += other.frames
        for name, kind in other.input_kinds.items():
            if self.input_kinds.get(name) in (None, "yes or no", "boolean"):  # which another chunk may widen
                self.input_kinds[name] = kind
        for name, order in other.orders.items():
            if self.orders.setdefault(name, order) != order:
                raise DataError(
                    f"{name} is compared by its order, but its chunks declare different ones. Give all the same."
                )
        self.left_out.update(other.left_out)
        self.causes.update(other.causes)
        self._totals.update(other._totals)
        for name, kinds in other._kinds.items():
            self._kinds[name] = kinds | self._kinds.get(name, {})
            if len(self._kinds[name]) > 1:
                self.kind(name)  # This raises an error if the kinds conflict.
        for name, width in other.widths.items():
            if self.widths.setdefault(name, width) != width:
                raise DataError(f"{name} has {self.widths[name]} columns in one chunk but {width} in another.")
        for name, levels in other.levels.items():
            if self.levels.setdefault(name, levels) is not levels:
                self.levels[name].merge(levels, self._labels.get(name, name))
            is_limited = name not in self._unlimited and not name.startswith((CLUSTER, ABSORBED, RANDOM, STRATUM))
            if is_limited and self.levels[name].at_least() > self._most_levels:
                raise too_many_columns(
                    self._labels.get(name, name), f"at least {self.levels[name].at_least():,} levels", self._most_levels
                )
        if self.response is None:
            self.response = other.response
        elif other.response is not None:
            self.response.merge(other.response)
        self.has_successes |= other.has_successes
        self.has_failures |= other.has_failures
        if self.sample is not None and other.sample is not None:
            self.sample.merge(other.sample)
        return self

    def kind(self, name: str) -> Kind:
        """Returns the narrowest kind that covers what every chunk showed of this variable."""
        seen = self._kinds[name]
        for kind, takes_in in _KINDS.items():
            if seen.keys() <= takes_in:
                return kind
        conflicting = list(seen.items())
        if len(conflicting) > 2:
            conflicting = [(shown, origin) for shown, origin in conflicting if shown != _YES_OR_NO]
        (first, here), (second, there) = conflicting[:2]
        raise DataError(
            f"{self._labels.get(name, name)} is a {first} in {here or 'one chunk'} but a {second} in "
            f"{there or 'another'}. Give it one type throughout."
        )

    def kinds(self) -> dict[str, Kind]:
        return {name: self.kind(name) for name in self._kinds}

    def decide_response(self, name: str, event: object, counts: str) -> Response | None:
        """Decides which outcome is the event, and checks that there is something to fit. Counts give None."""
        if not self.rows_kept:
            reasons = [f"{counted(count, 'row')} {reason}" for reason, count in self.left_out.items() if count]
            causes = [f"{cause.label} in {count:,}" for cause, count in self.causes.most_common(5) if not cause.word]
            detail = "; ".join(reasons)
            if causes:
                detail += f" (missing: {', '.join(causes)})"
            raise NothingToFit(f"No rows are left to fit: {detail}." if self.rows else "The data have no rows.")
        if self.response:
            return self.response.decide(name, event, counts, self.rows_kept)
        if not (self.has_successes and self.has_failures):
            raise NothingToFit(
                f"The response {name} counts no {'failures' if self.has_successes else 'successes'}. It needs both.",
                self.rows_kept,
            )
        return None

    def totals(self, response: Response | None) -> tuple[float, float, float, float]:
        """The rows and the trials that are fitted, and the weights of events and of non-events."""
        weights = [0.0, 0.0]
        for key, weight in self._totals.items():
            if key != "trials":
                weights[response.is_event(key[0]) if response else key[0]] += weight
        return self.rows_kept, self._totals["trials"], weights[True], weights[False]


def too_many_columns(term: str, size: str, limit: int) -> FormulaError:
    return FormulaError(
        f"The term {term} has {size}, which takes the model past the limit of {limit:,} "
        f"columns.{_limits.wider_remedy(limit)} If it is an identifier, leave it out. To allow for its levels, absorb "
        "it, as in 'y ~ x | id'; for their coefficients, write it first and use cube=True. Neither has this limit."
    )


def survey(
    frames: Dataset[ModelFrame],
    unlimited: Iterable[str],
    labels: dict[str, str],
    most_levels: int = _limits.CELLS,
) -> Survey:
    """Runs the survey. It also draws a sample, unless the frames are all in memory."""
    sampled = not isinstance(frames, Resident)
    empty = functools.partial(Survey, tuple(unlimited), labels, sampled, most_levels, frames.expected_rows)
    return frames.fold(functools.partial(_survey, empty), Survey.merge)


def _survey(empty: Callable[[], Survey], frames: Iterator[ModelFrame]) -> Survey:
    found = empty()
    for frame in frames:
        found.add(frame)
    return found
