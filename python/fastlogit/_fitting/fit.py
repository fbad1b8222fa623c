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
    USUAL,
    Estimation,
    GradientDescent,
    InitialValues,
    estimation_of,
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
    random: ArrayInput = None,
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
    integration: str | None = None,
    method: GradientDescent | None = None,
    initial_values: InitialValues = None,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = COEFF_TOLERANCE,
    objective_function_tolerance: float = OBJECTIVE_FUNCTION_TOLERANCE,
    threads: int | None = None,
) -> Fit:
    """Fit a logistic regression of `y` on the columns of `X`.

    Parameters
    ----------
    X : array_like of shape (n, p)
        The predictors: a numeric array, a SciPy sparse matrix or a Dask array. It is neither copied nor changed.
    y : array_like of shape (n,)
        The response: two distinct values, of which the later in sorted order is the event. With `trials`, it is the
        number of successes.
    intercept : bool, default True
        Whether to add an intercept, as the first coefficient.
    groups : array_like of shape (n,), optional
        A label for each row. Each label, in sorted order, gets a coefficient in place of the intercept, as with
        `cube=True` in `logit`.
    absorb : list of array_like, optional
        Factors to absorb as fixed effects, each with a label for each row. Their effects take the intercept's place.
        Rows in a level whose outcome never varies are set aside.
    strata : array_like or list of array_like, optional
        A label for each row, for the conditional logit. `X` is copied unless each stratum's rows are together.
    random : array_like or list of array_like, optional
        A label for each row, for each factor that has random intercepts. `X` is copied unless the rows are sorted by
        the largest factor.
    trials : array_like of shape (n,), optional
        The number of trials in each row.
    fweights : array_like of shape (n,), optional
        Frequency weights: how many times each row is repeated.
    pweights : array_like of shape (n,), optional
        Sampling weights. They cannot be combined with `fweights`.
    offset : array_like of shape (n,), optional
        A term of the linear predictor whose coefficient is fixed at 1.
    cluster : array_like or list of array_like, optional
        A label for each row, for clustered standard errors; or a list of up to four such arrays.
    cov_type : str, optional
        The kind of standard error. "model" is from the inverse of X'WX, "robust" is the sandwich times n / (n - 1),
        "HC0" to "HC3" are as in R's vcovHC, and "none" gives estimates alone. The default is "cluster" if there are
        clusters, "robust" under sampling weights, and otherwise "model".
    firth : bool, default False
        Whether to use Firth's bias-reducing penalty, which keeps the estimates finite under separation.
    l1 : float, default 0
        The lasso penalty, which makes some coefficients exactly 0. The standard errors are then NaN.
    l2 : float, default 0
        The ridge penalty. With `cov_type="none"` it allows 10,000,000 columns in place of 10,000.
    bias_correction : bool, default False
        Whether to correct the bias that one or two absorbed factors cause when their levels have few rows, by the
        method of Fernández-Val and Weidner (2016).
    integration : str, optional
        How to integrate over random intercepts. "exact" is quadrature to 1e-8 of the log-likelihood, and takes one
        factor. "laplace" is Laplace's approximation, as in R's glmer. The default is "exact" for one factor, and
        "laplace" for several.
    method : GradientDescent, optional
        Fit by gradient descent. The default is Newton's method (IRLS).
    initial_values : "glm", float, array_like, Series or dict, optional
        Where to start: "glm" for R's start, one number for all the coefficients, a number for each (dropped ones
        included), or numbers by label. By default a start is worked out from the data.
    max_iterations : int, default 25
        The most steps from one start. A fit that takes 10 or more and has not converged is started again.
    coeff_tolerance : float, default 1e-6
        The tolerance for the largest step divided by the largest coefficient. 0 turns this test off.
    objective_function_tolerance : float, default 1e-8
        The tolerance for the relative change of the deviance. 0 turns this test off.
    threads : int, optional
        The most threads to use. The default is all that the process is allowed.

    Returns
    -------
    Fit
        The estimates and their statistics, as NumPy arrays.

    Raises
    ------
    DataError
        If the arrays cannot be fitted, as when their lengths differ, a value is not finite or there is one outcome.
    FormulaError
        If an option is invalid, or two options cannot be combined.

    Warns
    -----
    SeparationWarning
        If some coefficients have no finite estimate.
    ConvergenceWarning
        If the iteration stops before the optimum.
    DataWarning
        If the data were fitted, but perhaps not as was meant.

    Notes
    -----
    With `p = 1 / (1 + exp(-(x'b + offset)))` and weights `w`, the estimate minimises

        -sum(w * (y * log(p) + (1 - y) * log(1 - p))) + l1 * sum(abs(b)) + l2 / 2 * sum(b**2)

    The penalties are in the columns' own units, and leave out the intercept and whatever takes its place. Firth's
    penalty subtracts `log(det(X'WX)) / 2` instead.

    Examples
    --------
    >>> import fastlogit as fl
    >>> infert = fl.datasets.infert()
    >>> X, y = infert[["age", "spontaneous"]].to_numpy(), infert["case"].to_numpy()
    >>> fit = fl.fit(X, y)
    >>> fit.coefficients.round(3), fit.std_errors.round(3)
    (array([-1.853,  0.015,  1.074]), array([0.911, 0.028, 0.198]))
    """
    estimation = estimation_of(
        cov_type=cov_type,
        firth=firth,
        l1=l1,
        l2=l2,
        bias_correction=bias_correction,
        integration=integration,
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
        "random": random,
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
    integration: str | None = None,
    method: GradientDescent | None = None,
    initial_values: InitialValues = None,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = COEFF_TOLERANCE,
    objective_function_tolerance: float = OBJECTIVE_FUNCTION_TOLERANCE,
    threads: int | None = None,
) -> Fit:
    """Fit the model of `fit` to arrays that come in chunks, holding one chunk at a time.

    Parameters
    ----------
    make_chunks : callable
        Called without arguments once for each pass, it must yield the same rows every time. A chunk is a pair `(X, y)`,
        or a dict with the keys "X" and "y" and any of the other arrays that `fit` takes. With "absorb" or "strata", the
        rows are kept in a temporary file.
    intercept : bool, default True
        Whether to add an intercept, as the first coefficient.
    cov_type : str, optional
        The kind of standard error. "model" is from the inverse of X'WX, "robust" is the sandwich times n / (n - 1),
        "HC0" to "HC3" are as in R's vcovHC, and "none" gives estimates alone. The default is "cluster" if there are
        clusters, "robust" under sampling weights, and otherwise "model".
    firth : bool, default False
        Whether to use Firth's bias-reducing penalty, which keeps the estimates finite under separation.
    l1 : float, default 0
        The lasso penalty, which makes some coefficients exactly 0. The standard errors are then NaN.
    l2 : float, default 0
        The ridge penalty. With `cov_type="none"` it allows 10,000,000 columns in place of 10,000.
    bias_correction : bool, default False
        Whether to correct the bias that one or two absorbed factors cause when their levels have few rows, by the
        method of Fernández-Val and Weidner (2016).
    integration : str, optional
        How to integrate over random intercepts. "exact" is quadrature to 1e-8 of the log-likelihood, and takes one
        factor. "laplace" is Laplace's approximation, as in R's glmer. The default is "exact" for one factor, and
        "laplace" for several.
    method : GradientDescent, optional
        Fit by gradient descent. The default is Newton's method (IRLS).
    initial_values : "glm", float, array_like, Series or dict, optional
        Where to start: "glm" for R's start, one number for all the coefficients, a number for each (dropped ones
        included), or numbers by label. By default a start is worked out from the data.
    max_iterations : int, default 25
        The most steps from one start. A fit that takes 10 or more and has not converged is started again.
    coeff_tolerance : float, default 1e-6
        The tolerance for the largest step divided by the largest coefficient. 0 turns this test off.
    objective_function_tolerance : float, default 1e-8
        The tolerance for the relative change of the deviance. 0 turns this test off.
    threads : int, optional
        The most threads to use. The default is all that the process is allowed.

    Returns
    -------
    Fit
        What `fit` gives for all the rows together.

    Raises
    ------
    DataError
        If `make_chunks` is not a function, its rows change between passes, or they cannot be fitted.
    FormulaError
        If an option is invalid, or two options cannot be combined.

    Warns
    -----
    SeparationWarning
        If some coefficients have no finite estimate.
    ConvergenceWarning
        If the iteration stops before the optimum.
    DataWarning
        If the data were fitted, but perhaps not as was meant.

    Examples
    --------
    >>> fl.fit_chunks(lambda: [(X[:100], y[:100]), (X[100:], y[100:])]).coefficients.round(3)
    array([-1.853,  0.015,  1.074])
    """
    estimation = Estimation(
        cov_type=cov_type,
        firth=firth,
        l1=l1,
        l2=l2,
        bias_correction=bias_correction,
        integration=integration,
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
    asked = set() if estimation is USUAL else estimation.asked()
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
