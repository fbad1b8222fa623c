"""`fit` and `fit_chunks`, which take arrays."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from .._errors import DataError
from .._input.arrays import ArrayInput
from .._model.array_part import ArrayPart
from .._model.estimate import fit_plain_arrays
from .._model.model import Model
from .._model.options.conflicts import check_conflicts, features_of
from .._model.options.estimation import (
    COEFF_TOLERANCE,
    MAX_ITERATIONS,
    NO_PENALTY,
    OBJECTIVE_FUNCTION_TOLERANCE,
    Estimation,
    GradientDescent,
    InitialValues,
)
from .._model.rows.array_rows import as_frames, read_arrays
from .._model_frame.from_arrays import flattened
from .._results.fit_result import Fit
from .._runtime.checks import check_flag
from .._runtime.dataset import Stream
from .._runtime.progress import Progress
from .array_fit import fit_array_rows
from .chunks import ArrayChunk, ChunkReader
from .warnings_of_fit import warn_of_trouble

_SMALL = 16_384  # values in X, up to which asking how many threads there are would take longer than using them


def fit(
    X: ArrayInput,
    y: ArrayInput,
    *,
    intercept: bool = True,
    groups: ArrayInput = None,
    absorb: ArrayInput = None,
    strata: ArrayInput = None,
    trials: ArrayInput = None,
    fweights: ArrayInput = None,
    pweights: ArrayInput = None,
    offset: ArrayInput = None,
    cluster: ArrayInput = None,
    cov_type: str | None = None,
    firth: bool = False,
    l1: float = NO_PENALTY,
    l2: float = NO_PENALTY,
    bias_correction: bool = False,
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
        absorb: A list of factors, each a label for each row. Their effects take the intercept's place, and are
            reported apart. Rows in a level whose outcome never varies are set aside.
        strata: A label for each row, for the conditional logit. X is copied unless each stratum's rows are together.
        trials: The number of trials in each row.
        fweights: How many times each row is repeated.
        pweights: Sampling weights. Standard errors then default to robust ones.
        offset: Added to the linear predictor.
        cluster: A label for each row, for clustered standard errors; or a list of up to four such arrays.
        cov_type: "model"; "robust"; "HC0" to "HC3", as in R's vcovHC; or "none" for estimates alone. With l2, that
            allows 10,000,000 columns.
        firth: Whether to use Firth's bias-reducing penalty, which keeps estimates finite under separation.
        l1: Adds l1 times the sum of the sizes of X's coefficients, which makes some exactly 0. There are no errors.
        l2: Adds l2 / 2 times the sum of the squared coefficients of X to minus the log-likelihood.
        bias_correction: Whether to correct the bias that one or two absorbed factors with short levels cause.
        method: None for IRLS, or a GradientDescent.
        initial_values: None, "glm", a number, or one for each coefficient.
        max_iterations: The most steps to take.
        coeff_tolerance: Converged when the largest step over the largest coefficient is within this; 0 is off.
        objective_function_tolerance: Converged when the deviance's relative change is within this; 0 is off.
        threads: The most to use; by default, all that the process is allowed.

    >>> X, y = infert[["age", "spontaneous"]].to_numpy(), infert["case"].to_numpy()
    >>> fit = fl.fit(X, y)
    >>> fit.coefficients.round(3), fit.std_errors.round(3)
    (array([-1.853,  0.015,  1.074]), array([0.911, 0.028, 0.198]))
    """
    estimation = Estimation(
        cov_type=cov_type,
        firth=firth,
        l1=l1,
        l2=l2,
        bias_correction=bias_correction,
        method=method,
        initial_values=initial_values,
        max_iterations=max_iterations,
        coeff_tolerance=coeff_tolerance,
        objective_function_tolerance=objective_function_tolerance,
        threads=threads,
    )
    per_row = {
        "groups": groups,
        "absorb": absorb,
        "strata": strata,
        "trials": trials,
        "fweights": fweights,
        "pweights": pweights,
        "offset": offset,
        "cluster": cluster,
    }
    model = fit_arrays({"X": X, "y": y} | flattened(per_row), intercept, estimation)
    warn_of_trouble(model)
    return Fit(model)


def fit_chunks(
    make_chunks: Callable[[], Iterable[ArrayChunk]],
    *,
    intercept: bool = True,
    cov_type: str | None = None,
    firth: bool = False,
    l1: float = NO_PENALTY,
    l2: float = NO_PENALTY,
    bias_correction: bool = False,
    method: GradientDescent | None = None,
    initial_values: InitialValues = None,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = COEFF_TOLERANCE,
    objective_function_tolerance: float = OBJECTIVE_FUNCTION_TOLERANCE,
    threads: int | None = None,
) -> Fit:
    """As `fit`, holding one chunk at a time.

    `make_chunks()` is called once for each pass and must yield the same rows every time, as (X, y) pairs or as dicts
    with the keys X and y and any of `fit`'s other arrays. With absorb or strata the rows are
    kept in a temporary file.

    >>> fl.fit_chunks(lambda: [(X[:100], y[:100]), (X[100:], y[100:])]).coefficients.round(3)
    array([-1.853,  0.015,  1.074])
    """
    estimation = Estimation(
        cov_type=cov_type,
        firth=firth,
        l1=l1,
        l2=l2,
        bias_correction=bias_correction,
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
    check_flag("intercept", intercept)
    reader, thread_count = ChunkReader(make_chunks, estimation), estimation.thread_count()
    frames = Stream(reader.read, thread_count, Progress())
    with read_arrays(frames, lambda: reader.description(intercept), thread_count) as rows:
        model = fit_array_rows(rows, estimation)
    warn_of_trouble(model)
    return Fit(model)


def threads_for(X: ArrayInput, estimation: Estimation) -> int:
    is_small = estimation.threads is None and isinstance(X, np.ndarray) and X.size <= _SMALL
    return 1 if is_small else estimation.thread_count()


def fit_arrays(arguments: Mapping[str, ArrayInput], intercept: bool, estimation: Estimation) -> Model:
    """`arguments` has X, y and whichever per-row arguments were given. The caller warns of any trouble."""
    has_only_x_and_y = len(arguments) == 2
    asked = estimation.asked()
    if not has_only_x_and_y:
        asked |= features_of(arguments)
    if asked:
        check_conflicts(asked)
    threads = threads_for(arguments["X"], estimation)
    if has_only_x_and_y and intercept is True and estimation.initial_values is None:
        # A small fit takes less time than making a model frame, so plain arrays go straight to the core.
        estimate = fit_plain_arrays(arguments["X"], arguments["y"], estimation.for_core(), threads)
        if estimate is not None:
            return Model(ArrayPart(estimation), estimate)
    with as_frames(arguments, estimation.most_columns, threads) as frames:
        check_flag("intercept", intercept)
        with read_arrays(frames, lambda: ArrayPart.of(arguments, intercept, estimation), threads) as rows:
            return fit_array_rows(rows, estimation)
