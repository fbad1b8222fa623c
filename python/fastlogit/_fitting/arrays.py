"""`fit` and `fit_chunks`, which take arrays."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from .. import _limits, _native
from .._errors import DataError, FormulaError
from .._model.array_model import ArrayModel
from .._model.estimate import Estimate
from .._model_frame.arrays import ArrayDesign, ArrayInput, array_frame, check_finite
from .._model_frame.dataset import Dataset, Resident, Stream
from .._model_frame.fingerprint import fingerprinted
from .._model_frame.model_frame import ModelFrame
from .._model_frame.passes import core_source
from .._model_frame.survey import survey
from .._options.checks import check_flag
from .._options.conflicts import check_conflicts
from .._options.estimation import (
    COEFF_TOLERANCE,
    MAX_ITERATIONS,
    NO_PENALTY,
    OBJECTIVE_FUNCTION_TOLERANCE,
    Estimation,
    GradientDescent,
    InitialValues,
)
from .._results.fit import Fit
from .._runtime.progress import Progress
from .chunks import ArrayChunk, ChunkReader
from .starts import set_start
from .trouble import warn_of_trouble

_SMALL = 16_384  # values in X, up to which asking how many threads there are would take longer than using them


def fit(
    X: ArrayInput,
    y: ArrayInput,
    *,
    intercept: bool = True,
    groups: ArrayInput = None,
    trials: ArrayInput = None,
    fweights: ArrayInput = None,
    pweights: ArrayInput = None,
    offset: ArrayInput = None,
    cluster: ArrayInput = None,
    cov_type: str | None = None,
    firth: bool = False,
    l2: float = NO_PENALTY,
    method: GradientDescent | None = None,
    initial_values: InitialValues = None,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = COEFF_TOLERANCE,
    objective_function_tolerance: float = OBJECTIVE_FUNCTION_TOLERANCE,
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
    estimation = Estimation(
        cov_type=cov_type,
        firth=firth,
        l2=l2,
        method=method,
        initial_values=initial_values,
        max_iterations=max_iterations,
        coeff_tolerance=coeff_tolerance,
        objective_function_tolerance=objective_function_tolerance,
        threads=threads,
    )
    per_row = {
        "groups": groups,
        "trials": trials,
        "fweights": fweights,
        "pweights": pweights,
        "offset": offset,
        "cluster": cluster,
    }
    arguments = {"X": X, "y": y} | {name: value for name, value in per_row.items() if value is not None}
    result = fit_arrays(arguments, intercept, estimation)
    warn_of_array_trouble(result)
    return result


def fit_chunks(
    make_chunks: Callable[[], Iterable[ArrayChunk]],
    *,
    intercept: bool = True,
    cov_type: str | None = None,
    firth: bool = False,
    l2: float = NO_PENALTY,
    method: GradientDescent | None = None,
    initial_values: InitialValues = None,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = COEFF_TOLERANCE,
    objective_function_tolerance: float = OBJECTIVE_FUNCTION_TOLERANCE,
    threads: int | None = None,
) -> Fit:
    """As `fit`, holding one chunk at a time.

    `make_chunks()` is called once for each pass and must yield the same rows every time, as (X, y) pairs or as dicts
    with the keys X and y and any of groups, trials, fweights, pweights, offset and cluster.
    """
    estimation = Estimation(
        cov_type=cov_type,
        firth=firth,
        l2=l2,
        method=method,
        initial_values=initial_values,
        max_iterations=max_iterations,
        coeff_tolerance=coeff_tolerance,
        objective_function_tolerance=objective_function_tolerance,
        threads=threads,
    )
    if not callable(make_chunks):
        raise DataError(
            "make_chunks must be a function that yields the chunks anew at each call, such as lambda: chunks."
        )
    reader = ChunkReader(make_chunks, estimation)
    result = _fit_frames(
        Stream(reader.read, estimation.thread_count(), Progress()), intercept, estimation, reader.description
    )
    warn_of_array_trouble(result)
    return result


def fit_arrays(arguments: Mapping[str, ArrayInput], intercept: bool, estimation: Estimation) -> Fit:
    """`arguments` has X, y and whichever per-row arguments were given. The caller warns of any trouble."""
    X = arguments["X"]
    if asked := estimation.asked() | (arguments.keys() - {"X", "y"}):
        check_conflicts(asked)
    is_small = estimation.threads is None and isinstance(X, np.ndarray) and X.size <= _SMALL
    threads = 1 if is_small else estimation.thread_count()
    is_plain = len(arguments) == 2 and intercept is True and estimation.initial_values is None
    if is_plain and (found := _native.fit_plain(X, arguments["y"], estimation.for_core(), threads, _limits.COLUMNS)):
        return Fit(Estimate._make(found), ArrayModel())
    described = ArrayModel.of(arguments)
    if type(X).__module__.startswith("dask"):
        from .._data.clusters.dask import array_frames

        with array_frames(arguments, _checkable_frame) as frames:
            return _fit_frames(frames, intercept, estimation, lambda: described)
    return _fit_frames(
        Resident([array_frame(arguments)], threads, Progress()), intercept, estimation, lambda: described
    )


def _checkable_frame(arguments: Mapping[str, ArrayInput], first_row: int) -> ModelFrame:
    frame = array_frame(arguments, first_row)
    check_finite(frame.variables["X"].values, first_row)
    return fingerprinted(frame)


def _fit_frames(
    frames: Dataset[ModelFrame], intercept: bool, estimation: Estimation, describe: Callable[[], ArrayModel]
) -> Fit:
    """Chunks show which arguments they have only once they are read, so `describe` is called after that."""
    check_flag("intercept", intercept)
    found = survey(frames, ["groups"], {})
    response = found.decide_response("y", None, "give the successes as y, with trials (cbind in a formula)")
    groups, clusters = found.levels["groups"].finish() if "groups" in found.levels else None, found.clusters()
    model = describe()._replace(
        intercept=bool(intercept) and groups is None, groups=groups, clusters=len(clusters or ())
    )
    source = core_source(frames, found, ArrayDesign(response, groups, clusters), estimation.thread_count())
    size = source.layout.cells + source.layout.columns
    if not len(positions := np.arange(size)[model.positions(size)]):
        raise FormulaError("There is nothing to estimate: X has no columns, and intercept is False.")
    options = estimation.for_core(model.sampling_weights, model.clusters)
    options.columns = list(range(0 if model.intercept else 1, source.layout.columns))
    set_start(options, estimation.initial_values, positions, size, model.labels)
    try:
        return Fit(Estimate._make(_native.fit(source, options)), model)
    except _native.BadValues as error:
        for frame in frames.in_memory() or ():
            check_finite(frame.variables["X"].values)
        raise DataError(
            "X or the weights hold values too large or too small to square (beyond 1e140). Rescale them."
        ) from error


def warn_of_array_trouble(result: Fit, limit: str = "max_iterations") -> None:
    warn_of_trouble(result._estimate, None, result._model.name_of, result._model.clusters, limit)
