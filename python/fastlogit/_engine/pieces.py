"""A Piece is one chunk, evaluated once and then kept. A Survey is what all the pieces say about the model."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _limits, _native
from .._columns.column import Array, Column, Kind, Mask, level_text
from .._columns.levels import Levels, LevelSurvey
from .._columns.response import Outcomes, Response, ResponseSurvey
from .._errors import DataError, FormulaError, counted

CLUSTER = "(cluster)"  # the key of the cluster among a piece's variables

_SAMPLE_BYTES = 16 << 20


_YES_OR_NO = "column of yes and no"  # a boolean, unless some chunk has other words
_KINDS: dict[Kind, set[str]] = {
    "boolean": {"boolean", _YES_OR_NO},
    "number": {"number", "boolean", _YES_OR_NO},
    "factor": {"factor", _YES_OR_NO},
    "date": {"date"},
}


class Cause(NamedTuple):
    """Why some rows lack a value."""

    reason: str  # "missing"; "undefined", as log(-1) is; "outside" a range; or a file's "spelling" of a gap
    label: str  # of the column or the variable
    word: str = ""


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
    causes: Counter[Cause] = field(default_factory=Counter)
    origin: str = ""
    fingerprint: int = 0  # where the rows may be made again, and so may change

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
        if column.kind == "boolean" and levels.values.dtype == bool:
            return (column.values == 1).view(np.int8), np.array([0, stride], np.int32)
        column = column.spelt or column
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


def _as_numbers(levels: Iterable[object]) -> Array:
    """The same in every process, as hash() is not."""
    if isinstance(levels, np.ndarray) and levels.dtype != object:
        return levels
    return np.array([zlib.crc32(level_text(level).encode(errors="replace")) for level in levels], dtype=np.uint32)


def fingerprinted(piece: Piece, threads: int = 1) -> Piece:
    """Fingerprints add, and their sum depends on neither the order of the rows nor their chunking."""
    columns, sparse = [piece.successes, piece.trials, piece.weights, piece.offset], None
    if piece.outcomes and piece.outcomes.pair:
        # Which fractions a chunk has as its pair is an accident, and they all count as true.
        pair = (
            each if isinstance(each, str) else float(each > 0 if 0 <= each <= 1 else each)
            for each in piece.outcomes.pair
        )
        first, second = _as_numbers(pair).astype(np.float64)
        columns.append(piece.outcomes.is_second * (second - first) + first)
    for column in piece.variables.values():
        values = column.values
        if hasattr(values, "nnz"):
            sparse = (values.shape[1], values.indptr, values.indices, values.data)
        else:
            columns.append(column.by_level(_as_numbers(column.levels), 0) if column.kind == "factor" else values.T)
    parts = [[part] for each in columns if each is not None for part in np.atleast_2d(each)]
    block = _native.Block(piece.rows, numeric=parts, sparse=sparse, keep=piece.keep)
    return replace(piece, fingerprint=_native.fingerprint(block, threads))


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
        self.causes: Counter[Cause] = Counter()
        self.fingerprint = 0
        self._kinds: dict[str, dict[str, str]] = {}  # of each variable, and where each kind was seen
        self.widths: dict[str, int] = {}  # of the variables with two dimensions
        self.levels: dict[str, LevelSurvey] = {}
        self.response: ResponseSurvey | None = None
        self.has_successes = self.has_failures = False
        self._totals: Counter[Any] = Counter()  # where passes are dear, these save one

    def add(self, piece: Piece) -> None:
        found = Survey((), {}, sampled=False)
        found.rows, found.left_out, found.causes = piece.rows, piece.left_out, piece.causes
        found.fingerprint = piece.fingerprint
        if piece.rows > piece.left_out.total():
            found._describe(piece)
            if self.sample is not None:
                self.sample.add(piece)
                found._totals = _totals(piece)
        self.merge(found)

    def _describe(self, piece: Piece) -> None:
        for name, column in piece.variables.items():
            self._kinds[name] = {_YES_OR_NO if column.spelt else column.kind: piece.origin}
            if column.kind == "factor" or column.spelt:
                self.levels[name] = LevelSurvey(column.spelt or column, piece.keep)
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
        self.fingerprint += other.fingerprint
        self.left_out.update(other.left_out)
        self.causes.update(other.causes)
        self._totals.update(other._totals)
        for name, kinds in other._kinds.items():
            self._kinds[name] = kinds | self._kinds.get(name, {})
            if len(self._kinds[name]) > 1:
                self.kind(name)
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

    def kind(self, name: str) -> Kind:
        """The one that takes in what every chunk showed."""
        seen = self._kinds[name]
        for kind, takes_in in _KINDS.items():
            if seen.keys() <= takes_in:
                return kind
        (first, here), (second, there) = [each for each in seen.items() if len(seen) == 2 or each[0] != _YES_OR_NO][:2]
        raise DataError(
            f"{self._labels.get(name, name)} is a {first} in {here or 'one chunk'} but a {second} in "
            f"{there or 'another'}. Give it one type throughout."
        )

    def decide_response(self, name: str, event: Any, counts: str) -> Response | None:
        """Also checks that there is something to fit. Counts of successes need no decision, and give None."""
        if self.rows == self.left_out.total():
            reasons = [f"{counted(count, 'row')} {reason}" for reason, count in self.left_out.items() if count]
            causes = [f"{cause.label} in {count:,}" for cause, count in self.causes.most_common(5) if not cause.word]
            detail = "; ".join(reasons) + (f" (missing: {', '.join(causes)})" if causes else "")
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
