"""The array door: `fit` and `fit_chunks`."""

import contextvars
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .. import _native
from .._columns.column import Array, level_text
from .._columns.levels import Levels
from .._engine.arrays import (
    PER_ROW,
    ArrayDesign,
    array_piece,
    as_matrix,
    check_column_order,
    check_finite,
    column_names,
)
from .._engine.dataset import Dataset, Resident, Stream, core_source, survey
from .._engine.estimate import Estimate, warn_of_few_clusters, warn_of_trouble
from .._engine.pieces import Piece, fingerprinted
from .._engine.progress import Progress
from .._engine.settings import MAX_ITERATIONS, GradientDescent, Settings, check_flag
from .._errors import DataError, FormulaError, suggestion
from .._results.fit import Fit

_PLAIN = ArrayDesign()
ITERATION_LIMIT = contextvars.ContextVar("the caller's name for the option", default="max_iterations")
_ONE_THREAD = 16_384  # values, up to which it is not worth asking how many threads there are


def fit(
    X: Any,
    y: Any,
    *,
    intercept: bool = True,
    groups: Any = None,
    trials: Any = None,
    fweights: Any = None,
    pweights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: str | None = None,
    firth: bool = False,
    l2: float = 0.0,
    method: GradientDescent | None = None,
    initial_values: Any = None,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = 1e-6,
    objective_function_tolerance: float = 1e-8,
    threads: int | None = None,
) -> Fit:
    """Fit a logistic regression of y on the columns of X.

    Args:
        X: A two-dimensional numeric array, a SciPy sparse matrix or a Dask array. It is neither copied nor changed.
        y: Two distinct values, of which the later is the event; with `trials`, the number of successes.
        intercept: Whether to add one, as the first coefficient.
        groups: A label for each row. Each sorted label gets a coefficient, in place of the intercept.
        trials: The number of trials in each row.
        fweights: How many times each row is repeated.
        pweights: Sampling weights. Standard errors then default to robust ones.
        offset: Added to the linear predictor.
        cluster: A label for each row, for clustered standard errors.
        cov_type: "model" or "robust".
        firth: Whether to use Firth's bias-reducing penalty, which keeps estimates finite under separation.
        l2: Adds l2 / 2 times the sum of the squared coefficients of X to minus the log-likelihood.
        method: None for IRLS, or a GradientDescent.
        initial_values: None, "glm", a number, or one for each coefficient.
        max_iterations: The most steps to take.
        coeff_tolerance: Converged when the largest step over the largest coefficient is within this; 0 is off.
        objective_function_tolerance: Converged when the deviance's relative change is within this; 0 is off.
        threads: The most to use; by default, all that the process is allowed.
    """
    if threads is None and type(X) is np.ndarray and X.size <= _ONE_THREAD:
        threads = 1
    settings = Settings(
        cov_type,
        firth,
        l2,
        method,
        initial_values,
        max_iterations,
        coeff_tolerance,
        objective_function_tolerance,
        threads,
    )
    is_plain = groups is trials is fweights is pweights is offset is cluster is None
    if (
        is_plain
        and type(X) is type(y) is np.ndarray
        and y.shape == X.shape[:1]
        and y.dtype.char in "dfl?"
        and y.dtype.isnative
    ):
        # The core checks a 0/1 response as it counts it. Anything else goes the long way, which says what is wrong.
        block = _native.Block(len(y), as_matrix(X), y)
        try:
            return _fit(_native.Source((block,), settings.threads), settings, intercept, (), _PLAIN)
        except _native.BadValues:
            pass
    per_row = dict(zip(PER_ROW, (y, groups, trials, fweights, pweights, offset, cluster), strict=True))
    arguments = {"X": X} | {name: value for name, value in per_row.items() if value is not None}
    _check_weights(arguments)
    if type(X).__module__.startswith("dask"):
        from .._cluster.dask import array_pieces

        with array_pieces(arguments, _checkable_piece) as pieces:
            return _fit_pieces(pieces, settings, intercept, arguments)
    return _fit_pieces(Resident([array_piece(arguments)], settings.threads, Progress()), settings, intercept, arguments)


def fit_chunks(
    make_chunks: Callable[[], Iterable[Any]],
    *,
    intercept: bool = True,
    cov_type: str | None = None,
    firth: bool = False,
    l2: float = 0.0,
    method: GradientDescent | None = None,
    initial_values: Any = None,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = 1e-6,
    objective_function_tolerance: float = 1e-8,
    threads: int | None = None,
) -> Fit:
    """As `fit`, holding one chunk at a time.

    `make_chunks()` is called once for each pass and must yield the same rows every time, as (X, y) pairs or as dicts
    with the keys X and y and any of groups, trials, fweights, pweights, offset and cluster.
    """
    settings = Settings(
        cov_type,
        firth,
        l2,
        method,
        initial_values,
        max_iterations,
        coeff_tolerance,
        objective_function_tolerance,
        threads,
    )
    if not callable(make_chunks):
        raise DataError(
            "make_chunks must be a function that yields the chunks anew at each call, such as lambda: chunks."
        )
    reader = _ChunkReader(make_chunks, settings.threads)
    return _fit_pieces(Stream(reader.read, settings.threads, Progress()), settings, intercept, reader.names)


def _check_weights(names: Iterable[str]) -> None:
    if {"fweights", "pweights"} <= set(names):
        raise DataError(
            "Both fweights and pweights were given. Use fweights for repeated rows, or pweights for a sample."
        )


def _checkable_piece(arguments: Mapping[str, Any], first_row: int) -> Piece:
    piece = array_piece(arguments, first_row)
    check_finite(piece.variables["X"].values, first_row)
    return fingerprinted(piece)


class _ChunkReader:
    """Reads the user's chunks for each pass, and makes sure that they agree with each other."""

    def __init__(self, make_chunks: Callable[[], Iterable[Any]], threads: int) -> None:
        self._make_chunks, self._threads = make_chunks, threads
        self.names: set[str] = set()
        self._is_dense: bool | None = None
        self._is_checked = False
        self.columns: list[Any] | None = None  # if X is a frame

    def _arguments(self, chunk: Any) -> dict[str, Any]:
        if isinstance(chunk, tuple | list) and len(chunk) == 2:
            chunk = {"X": chunk[0], "y": chunk[1]}
        if not isinstance(chunk, Mapping) or "X" not in chunk:
            raise DataError(f"Each chunk must be (X, y) or a dict with the keys X and y, not a {type(chunk).__name__}.")
        for name in chunk.keys() - {"X", *PER_ROW}:
            raise DataError(f"A chunk has the unknown key {name!r}. {suggestion(str(name), ('X', *PER_ROW), 'keys')}")
        arguments = {name: value for name, value in chunk.items() if value is not None}
        if self.names and self.names != arguments.keys():
            raise DataError(
                f"Only some chunks have {', '.join(sorted(self.names ^ arguments.keys()))}. Give all the same keys."
            )
        self.names.update(arguments)
        _check_weights(arguments)
        self.columns = self.columns or column_names(arguments["X"])
        check_column_order(arguments["X"], self.columns, "the first chunk")
        return arguments

    def read(self) -> Iterator[Piece]:
        rows = 0
        for chunk in self._make_chunks():
            arguments = self._arguments(chunk)
            piece = fingerprinted(array_piece(arguments, rows), self._threads)
            if not self._is_checked:
                check_finite(piece.variables["X"].values, rows)
            is_dense = isinstance(piece.variables["X"].values, np.ndarray)
            if self._is_dense not in (None, is_dense):
                raise DataError("X is sparse in some chunks and dense in others. Make them all one or the other.")
            self._is_dense = is_dense
            rows += piece.rows
            yield piece
        self._is_checked = True


def _fit_pieces(pieces: Dataset, settings: Settings, intercept: bool, names: Iterable[str]) -> Fit:
    found = survey(pieces, ["groups"], {})
    response = found.decide_response("y", None, "give the successes as y, with trials (cbind in a formula)")
    groups = found.levels["groups"].finish() if "groups" in found.levels else None
    design = ArrayDesign(response, groups, found.clusters())
    try:
        return _fit(core_source(pieces, found, design, settings.threads), settings, intercept, names, design)
    except _native.BadValues as error:
        for piece in pieces.in_memory() or ():
            check_finite(piece.variables["X"].values)
        raise DataError(
            "X or the weights hold values too large or too small to square (beyond 1e140). Rescale them."
        ) from error


def _fit(source: _native.Source, settings: Settings, intercept: bool, names: Iterable[str], design: ArrayDesign) -> Fit:
    if intercept is not True:
        check_flag("intercept", intercept)
    groups, sampling_weights = design.groups, "pweights" in names
    settings.choose_errors(sampling_weights, design.clusters is not None)
    cells = 0 if groups is None else len(groups)
    first = int(not intercept or cells > 0)
    if first and not cells and source.layout.columns == 1:
        raise FormulaError("There is nothing to estimate: X has no columns, and intercept is False.")
    columns = column_names(names.get("X")) if isinstance(names, dict) else None
    options = {**settings.core, "first_column": first}
    if design.clusters is not None:
        options["clusters"] = len(design.clusters)
    if settings.initial_values is not None:
        labels = None if columns is None or cells else ["(Intercept)"] * (1 - first) + [*map(str, columns)]
        start = settings.start(cells + source.layout.columns - first, lambda: labels)
        options["initial"] = np.insert(start, cells, [0.0] * first) if isinstance(start, np.ndarray) else start
    estimate = Estimate._make(_native.fit(source, options))
    if estimate.status != "converged" or estimate.separated_rows:
        warn_of_trouble(estimate, None, functools.partial(_label, groups), ITERATION_LIMIT.get())
    if design.clusters is not None:
        warn_of_few_clusters(estimate, len(design.clusters))
    return Fit(estimate, not first, sampling_weights, "offset" in names, groups, columns)


def _label(groups: Levels | None, position: int) -> str:
    labels: Array = np.empty(0) if groups is None else groups.values
    if position < len(labels):
        return f"group {level_text(labels[position])}"
    column = position - len(labels) - 1
    return "the intercept" if column < 0 else f"column {column} of X"
