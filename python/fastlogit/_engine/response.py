"""Which response value is the event. It can be known only when every chunk has been seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import DataError, DataWarning, listing, warn
from .columns import Array, Column, Mask, as_factor, truth_of

_SHOWN = 8


@dataclass(frozen=True)
class Outcomes:
    """A chunk's response, in a byte a row."""

    is_second: Array
    pair: tuple[Any, ...]  # what False and True stand for
    seen: tuple[Any, ...]  # its distinct values: all, or a few with the extremes
    order: tuple[Any, ...] | None = None  # if declared


def read_outcomes(column: Column, keep: Mask | None) -> Outcomes:
    values = column.values
    if column.kind == "date":
        return read_outcomes(as_factor(column), keep)
    if column.kind == "factor":
        used = column.used_levels(keep)
        seen = tuple(used[:_SHOWN].tolist())
        second = np.flatnonzero(column.levels == used[-1])[0] if len(used) else -2
        order = tuple(column.levels.tolist()) if column.declared else None
        return Outcomes(values == second, seen[:1] + seen[-1:], seen, order)
    kept = values if keep is None or values.dtype.kind != "f" else values[keep]
    if keep is not None and kept is values and not _only_zeros_and_ones(values, keep):
        kept = values[keep]
    if not len(kept) or column.kind == "empty":
        return Outcomes(np.zeros(len(values), dtype=bool), (), ())
    low, high = kept.min(), kept.max()
    is_high = values == high
    ends = (bool(low), bool(high)) if column.kind == "boolean" else (low.item(), high.item())
    if low == high or np.count_nonzero(is_high if kept is values else kept == high) + np.count_nonzero(
        kept == low
    ) == len(kept):
        return Outcomes(is_high, ends, tuple(dict.fromkeys(ends)))
    # More than two values are of use only as fractions, which count as true.
    between = np.unique(kept[(kept > low) & (kept < high)][:10_000])[:_SHOWN]
    return Outcomes(values > 0, ends, (ends[0], *between.tolist(), ends[1]))


def _only_zeros_and_ones(values: Array, keep: Mask) -> bool:
    """Whether integers hold 0 and 1 alone, and both in kept rows: the usual case, seen without a copy."""
    ones = values == 1
    return bool(len(values) and values.min() == 0 and values.max() == 1 and (ones & keep).any() and (keep > ones).any())


@dataclass(frozen=True)
class Response:
    """The event, and the other value. If `fractions`, anything above 0 is an event."""

    event: Any
    other: Any
    fractions: bool = False

    def is_event(self, value: Any) -> bool:
        return bool(value > 0 if self.fractions else value == self.event)

    def for_core(self, outcomes: Outcomes) -> dict[str, Any]:
        truth = [self.is_event(value) for value in outcomes.pair]
        if len(set(truth)) < 2:
            return {"y": np.broadcast_to(any(truth), len(outcomes.is_second))}
        return {"y": outcomes.is_second, "event": None if truth[1] else 0.0}


class ResponseSurvey:
    def __init__(self, outcomes: Outcomes) -> None:
        self.seen, self.order = outcomes.seen, outcomes.order

    def merge(self, other: "ResponseSurvey") -> None:
        if other.seen:
            self.order = other.order if not self.seen or self.order == other.order else None
            seen = sorted({*self.seen, *other.seen}, key=lambda value: (isinstance(value, str), value))
            self.seen = tuple(seen if len(seen) <= 2 * _SHOWN else seen[:_SHOWN] + seen[-_SHOWN:])

    def decide(self, name: str, event: Any, counts: str) -> Response:
        """`counts` says how the caller's door takes successes out of trials."""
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
        if len(seen) != 2:
            raise DataError(
                f"The response {name} is {shown} in every row used, so there is nothing to fit. It needs both outcomes."
                if len(seen) == 1
                else f"The response {name} must have two values, but has {shown}. "
                f"Compare it with one of them to make it binary; or, for counts and proportions, {counts}."
            )
        if isinstance(event, str) and isinstance(seen[0], bool) and truth_of(event) is not None:
            event = truth_of(event)  # a CSV file's yes and no are read as booleans
        if event is not None and event not in seen:
            raise DataError(
                f"event={event!r} is not a value of the response {name}, which has {listing([*map(repr, seen)])}."
            )
        chosen = 1 if event is None else seen.index(event)
        if fractions and event is None:
            warn(
                f"The response {name} has a fraction; {seen[1]} was counted as true. For proportions, {counts}.",
                DataWarning,
            )
        return Response(seen[chosen], seen[1 - chosen])
