"""Decides which value of the response is the event, which can be known only when every chunk has been seen."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ... import _native
from ..._errors import DataError, DataWarning, NothingToFit, listing, warn
from ..._runtime.threads import threads_for_columns
from .column import Array, Coding, Column, Mask, as_factor, truth_of
from .levels import find_reference
from .value_labels import ValueLabels

Outcome: TypeAlias = Any  # a value of the response: all text, all numbers or all booleans, so they compare
_SHOWN = 8


@dataclass(frozen=True)
class Outcomes:
    """A chunk's response, in a byte a row."""

    is_second: Array  # for each row, whether it has the second value of `pair`
    pair: tuple[Outcome, ...]  # what False and True stand for
    seen: tuple[Outcome, ...]  # its distinct values: all, or a few with the extremes
    order: tuple[Outcome, ...] | None = None  # the order of the levels, if it is declared
    coding: Coding | None = None
    labels: ValueLabels | None = None


def read_outcomes(column: Column, keep: Mask | None) -> Outcomes:
    """Codes a chunk's response, and notes the values that its kept rows have."""
    values = column.values
    if column.kind == "date":
        return read_outcomes(as_factor(column), keep)
    if column.kind == "factor":
        used = column.used_levels(keep)
        seen = tuple(used[:_SHOWN].tolist())
        second = np.flatnonzero(column.levels == used[-1])[0] if len(used) else -2
        order = tuple(column.levels.tolist()) if column.declared else None
        return Outcomes(values == second, seen[:1] + seen[-1:], seen, order, column.coding, column.labels)
    has_rows = len(values) > 0 if keep is None else keep.any()
    if column.kind == "empty" or not has_rows:
        return Outcomes(np.zeros(len(values), dtype=bool), (), ())

    def plain(value: Any) -> Outcome:
        """The value as Python's own bool, int or float."""
        return bool(value) if column.kind == "boolean" else values.dtype.type(value).item()

    ones = _ones_among_zeros(values, keep)
    if ones is not None:
        return Outcomes(ones, (plain(0), plain(1)), (plain(0), plain(1)))
    kept = values if keep is None else values[keep]
    low, high = kept.min(), kept.max()
    ends = (plain(low), plain(high))
    if ((kept == low) | (kept == high)).all():
        return Outcomes(values == high, ends, tuple(dict.fromkeys(ends)))
    # More than two values are of use only as fractions, which count as true.
    between = np.unique(kept[(kept > low) & (kept < high)][:10_000])[:_SHOWN]
    return Outcomes(values > 0, ends, (ends[0], *between.tolist(), ends[1]))


def _ones_among_zeros(values: Array, keep: Mask | None) -> Mask | None:
    """Where the ones are, if the kept rows hold both 0 and 1 and nothing else: the usual case, seen without a copy."""
    ones, binary_rows = _native.mark_ones(values, threads_for_columns())
    if keep is None:
        kept_ones, kept_rows = int(np.count_nonzero(ones)), len(values)
    else:
        kept_ones, kept_rows = int(np.count_nonzero(ones & keep)), int(np.count_nonzero(keep))
        if binary_rows == len(values):
            binary_rows = kept_rows
        else:
            binary_rows = kept_ones + int(np.count_nonzero((values == 0) & keep))
    return ones if 0 < kept_ones < kept_rows == binary_rows else None


@dataclass(frozen=True)
class Response:
    """The event, and the other value. If `fractions`, anything above 0 is an event."""

    event: Outcome
    other: Outcome
    fractions: bool = False

    def is_event(self, value: Outcome) -> bool:
        return bool(value > 0 if self.fractions else value == self.event)

    def events(self, outcomes: Outcomes) -> Mask:
        first, second = map(self.is_event, outcomes.pair)
        return np.full(len(outcomes.is_second), first) if first == second else np.asarray(outcomes.is_second == second)

    def for_core(self, outcomes: Outcomes) -> dict[str, Any]:
        """The keyword arguments that pass a chunk's response to the core."""
        truth = [self.is_event(value) for value in outcomes.pair]
        if len(set(truth)) < 2:
            return {"y": np.broadcast_to(any(truth), len(outcomes.is_second))}
        return {"y": outcomes.is_second, "event": None if truth[1] else 0.0}


class ResponseSurvey:
    """The response's values seen so far. The surveys of all chunks are merged, and then decide the event."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.seen = outcomes.seen
        self.order = outcomes.order
        self.coding = outcomes.coding
        self.labels = outcomes.labels

    def merge(self, other: "ResponseSurvey") -> None:
        if other.seen:
            self.order = other.order if not self.seen or self.order == other.order else None
            seen = sorted({*self.seen, *other.seen}, key=lambda value: (isinstance(value, str), value))
            self.seen = tuple(seen if len(seen) <= 2 * _SHOWN else seen[:_SHOWN] + seen[-_SHOWN:])

    def decide(self, name: str, event: object, counts: str, rows: int) -> Response:
        """Chooses the event, or refuses a response that is not binary.

        `counts` is the advice, for messages, on how the calling function takes successes out of trials.
        """
        is_text = [isinstance(value, str) for value in self.seen]
        if any(is_text) and not all(is_text):
            raise DataError(f"The response {name} holds text in some chunks and numbers in others. Give it one type.")
        seen = sorted(self.seen, key=self.order.index) if self.order else sorted(self.seen)
        shown = ", ".join(map(repr, seen[:_SHOWN])) + (", ..." if len(seen) > _SHOWN else "")
        fractions = not any(is_text) and all(0 <= value <= 1 for value in seen) and any(0 < value < 1 for value in seen)
        if len(seen) > 2 and fractions and min(seen) == 0 and event is None:
            warn(
                f"The response {name} has fractions, which were all counted as true. For proportions, {counts}.",
                DataWarning,
            )
            return Response(1, 0, fractions=True)
        if len(seen) == 1:
            raise NothingToFit(
                f"The response {name} is {shown} in every row used, so there is nothing to fit. It needs both "
                "outcomes.",
                rows,
            )
        if len(seen) != 2:
            raise DataError(
                f"The response {name} must have two values, but has {shown}. "
                f"Compare it with one of them to make it binary; or, for counts and proportions, {counts}."
            )
        if isinstance(event, str) and isinstance(seen[0], bool) and truth_of(event) is not None:
            event = truth_of(event)  # a CSV file's yes and no are read as booleans
        if self.labels and event not in seen:  # it may be given by its code
            event = next((value for value in seen if self.labels.code_of(value) == event), event)
        if event is not None and event not in seen:
            raise DataError(
                f"event={event!r} is not a value of the response {name}, which has {listing(list(map(repr, seen)))}."
            )
        reference = find_reference(name, seen, self.coding or Coding()) or 0
        chosen = 1 - reference if event is None else seen.index(event)
        if fractions and event is None:
            warn(
                f"The response {name} has a fraction; {seen[1]} was counted as true. For proportions, {counts}.",
                DataWarning,
            )
        return Response(seen[chosen], seen[1 - chosen])
