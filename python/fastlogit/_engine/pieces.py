"""A Piece is one chunk, evaluated once and then kept. A Survey is what all the pieces say about the model."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _limits, _native
from .._errors import DataError, FormulaError, counted
from .columns import Array, Column, Kind, Mask
from .levels import Levels, LevelSurvey
from .response import Outcomes, Response, ResponseSurvey

CLUSTER = "(cluster)"  # the key of the cluster among a piece's variables

_SAMPLE_BYTES = 16 << 20


@dataclass(frozen=True)
class Piece:
    """Factors keep the chunk's own codes, since the levels of the whole data are not yet known."""

    rows: int
    variables: dict[str, Column]
    outcomes: Outcomes | None = None
    successes: Array | None = None  # with `trials`, in place of outcomes
    trials: Array | None = None
    weights: Array | None = None
    offset: Array | None = None
    keep: Mask | None = None
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by reason
    gaps: Counter[str] = field(default_factory=Counter)  # missing values, by variable
    undefined: Counter[str] = field(default_factory=Counter)  # those that arithmetic made, as log(-1) does
    origin: str = ""

    def take(self, rows: Array) -> "Piece":
        arrays = {name: getattr(self, name) for name in ("successes", "trials", "weights", "offset", "keep")}
        return Piece(
            len(rows),
            {name: column.take(rows) for name, column in self.variables.items()},
            self.outcomes and replace(self.outcomes, is_second=self.outcomes.is_second[rows]),
            **{name: values[rows] for name, values in arrays.items() if values is not None},
        )

    def bytes_per_row(self) -> float:
        def width(values: Any) -> float:
            if hasattr(values, "nnz"):
                return float(1.5 * values.nnz / max(self.rows, 1))
            return float(values.shape[1] if values.ndim == 2 else 1)

        return 8 * (2 + sum(width(column.values) for column in self.variables.values()))

    def factor(self, name: str, levels: Levels, stride: int = 1) -> tuple[Array, Array]:
        """The codes of a variable, and what each adds to the number of its term's level."""
        column = self.variables[name]
        if column.kind != "factor" or not len(column.levels):  # none of these rows is kept
            return np.broadcast_to(np.int8(0), self.rows), np.zeros(1, dtype=np.int32)
        return column.values, levels.find(column.levels).clip(min=0) * stride

    def per_row(self, response: Response | None, clusters: Levels | None) -> dict[str, Any]:
        """The arguments of a Block other than its predictors."""
        arguments: dict[str, Any] = {"weights": self.weights, "offset": self.offset, "keep": self.keep}
        if self.trials is not None:
            arguments.update(y=self.successes, trials=self.trials)
        elif response and self.outcomes:
            arguments.update(response.for_core(self.outcomes))
        if clusters is not None:
            arguments["cluster"] = (len(clusters), [self.factor(CLUSTER, clusters)], ())
        return arguments


def refuse_rows(bad: Mask, values: Array, name: str, rule: str, locate: Callable[[int], str]) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise DataError(f"{name} is {values[row]} in {locate(row)}. {rule}")


def _totals(piece: Piece) -> Counter[Any]:
    """The trials, and the weight of each (outcome,). Which of those is the event is not yet known."""
    y, outcomes = (
        (piece.successes, (False, True)) if piece.outcomes is None else (piece.outcomes.is_second, piece.outcomes.pair)
    )
    block = _native.Block(piece.rows, y=y, trials=piece.trials, weights=piece.weights, keep=piece.keep)
    trials, second, first = _native.totals(block)
    totals: Counter[Any] = Counter({(outcomes[0],): first})
    totals.update({"trials": trials, (outcomes[1],): second})
    return totals


class Sample:
    """Every so many rows of all that were offered, the gap doubling whenever they outgrow their memory."""

    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self._gap = 1
        self._bytes = 0.0
        self._random = np.random.default_rng(0)

    def _thinned(self, piece: Piece, gap: int) -> Piece:
        # One row at random from each stretch: spread like a regular sample, but blind to periods.
        rows = np.arange(0, piece.rows, gap)
        rows += self._random.integers(gap, size=len(rows))
        return piece.take(rows[rows < piece.rows])

    def _widen(self, gap: int) -> None:
        if gap > self._gap:
            thinned = (self._thinned(piece, gap // self._gap) for piece in self.pieces)
            self.pieces = [piece for piece in thinned if piece.rows]
            self._bytes = sum(piece.rows * piece.bytes_per_row() for piece in self.pieces)
            self._gap = gap

    def add(self, piece: Piece, gap: int = 1) -> None:
        """Offer a piece that holds one row in `gap`."""
        self._widen(gap)
        size = piece.rows * piece.bytes_per_row() * gap
        while self._bytes + size / self._gap > _SAMPLE_BYTES:
            self._widen(2 * self._gap)
        kept = self._thinned(piece, self._gap // gap)
        if kept.rows:
            self.pieces.append(kept)
            self._bytes += kept.rows * kept.bytes_per_row()

    def merge(self, other: "Sample") -> None:
        for piece in other.pieces:
            self.add(piece, other._gap)


class Survey:
    """`unlimited` names the variables that may have any number of levels. `labels` are for messages."""

    def __init__(self, unlimited: Iterable[str], labels: Mapping[str, str], sampled: bool) -> None:
        self._labels = labels
        self._unlimited = {CLUSTER, *unlimited}
        self.sample = Sample() if sampled else None
        self.rows = 0
        self.left_out: Counter[str] = Counter()
        self.gaps: Counter[str] = Counter()
        self.undefined: Counter[str] = Counter()
        self.kinds: dict[str, tuple[Kind, str]] = {}  # and where that kind was seen
        self.widths: dict[str, int] = {}  # of the variables with two dimensions
        self.levels: dict[str, LevelSurvey] = {}
        self.response: ResponseSurvey | None = None
        self.has_successes = self.has_failures = False
        self._totals: Counter[Any] = Counter()  # where passes are dear, these save one

    def add(self, piece: Piece) -> None:
        found = Survey((), {}, sampled=False)
        found.rows, found.left_out, found.gaps, found.undefined = (
            piece.rows,
            piece.left_out,
            piece.gaps,
            piece.undefined,
        )
        if piece.rows > piece.left_out.total():
            found._describe(piece)
            if self.sample is not None:
                self.sample.add(piece)
                found._totals = _totals(piece)
        self.merge(found)

    def _describe(self, piece: Piece) -> None:
        for name, column in piece.variables.items():
            self.kinds[name] = (column.kind, piece.origin)
            if column.kind == "factor":
                self.levels[name] = LevelSurvey(column, piece.keep)
            elif column.values.ndim == 2:
                self.widths[name] = column.values.shape[1]
        if piece.outcomes:
            self.response = ResponseSurvey(piece.outcomes)
        elif piece.successes is not None:
            kept = True if piece.keep is None else piece.keep
            self.has_successes = bool(((piece.successes > 0) & kept).any())
            self.has_failures = bool(((piece.successes < piece.trials) & kept).any())

    def merge(self, other: "Survey") -> "Survey":
        self.rows += other.rows
        for ours, theirs in (
            (self.left_out, other.left_out),
            (self.gaps, other.gaps),
            (self.undefined, other.undefined),
            (self._totals, other._totals),
        ):
            ours.update(theirs)
        for name, (kind, origin) in other.kinds.items():
            known, known_origin = self.kinds.setdefault(name, (kind, origin))
            if {known, kind} == {"boolean", "number"}:
                self.kinds[name] = ("number", origin)
            elif known != kind:
                raise DataError(
                    f"{self._labels.get(name, name)} is a {known} in {known_origin or 'one chunk'} but a {kind} in "
                    f"{origin or 'another'}. "
                    "Give it one type throughout."
                )
        for name, width in other.widths.items():
            if self.widths.setdefault(name, width) != width:
                raise DataError(f"{name} has {self.widths[name]} columns in one chunk but {width} in another.")
        for name, levels in other.levels.items():
            if self.levels.setdefault(name, levels) is not levels:
                self.levels[name].merge(levels, self._labels.get(name, name))
            if name not in self._unlimited and self.levels[name].at_least() > _limits.COLUMNS:
                raise too_many_columns(
                    self._labels.get(name, name), f"at least {self.levels[name].at_least():,} levels"
                )
        if self.response and other.response:
            self.response.merge(other.response)
        self.response = self.response or other.response
        self.has_successes |= other.has_successes
        self.has_failures |= other.has_failures
        if self.sample is not None and other.sample is not None:
            self.sample.merge(other.sample)
        return self

    def decide_response(self, name: str, event: Any, counts: str) -> Response | None:
        """Also checks that there is something to fit. Counts of successes need no decision, and give None."""
        if self.rows == self.left_out.total():
            reasons = [f"{counted(count, 'row')} {reason}" for reason, count in self.left_out.items() if count]
            gaps = ", ".join(
                f"{name} in {count:,}" for name, count in itertools.islice(self.gaps.most_common(), 5) if count
            )
            detail = "; ".join(reasons) + (f" (missing: {gaps})" if gaps else "")
            raise DataError(f"No rows are left to fit: {detail}." if self.rows else "The data have no rows.")
        if self.response:
            return self.response.decide(name, event, counts)
        if not (self.has_successes and self.has_failures):
            raise DataError(
                f"The response {name} counts no {'failures' if self.has_successes else 'successes'}. It needs both."
            )
        return None

    def totals(self, response: Response | None) -> tuple[float, float, float, float]:
        """The rows and the trials that are fitted, and the weights of events and of non-events."""
        weights = [0.0, 0.0]
        for key, weight in self._totals.items():
            if key != "trials":
                weights[response.is_event(key[0]) if response else key[0]] += weight
        return self.rows - self.left_out.total(), self._totals["trials"], weights[True], weights[False]

    def clusters(self) -> Levels | None:
        if CLUSTER not in self.levels:
            return None
        levels = self.levels[CLUSTER].finish()
        if levels.used.sum() < 2:
            raise DataError("cluster has only one value in the rows used. Clustered errors need at least two clusters.")
        return Levels(levels.values[levels.used], levels.used[levels.used])


def too_many_columns(term: str, size: str) -> FormulaError:
    return FormulaError(
        f"The term {term} has {size}, which takes the model past the limit of {_limits.COLUMNS:,} columns. If it is an "
        "identifier, leave it out; "
        "for a coefficient per level, write it first and use cube=True, which has no such limit."
    )
