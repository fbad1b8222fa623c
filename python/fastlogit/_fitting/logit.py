"""`logit`, which takes a formula."""

from collections.abc import Iterable, Mapping, Sequence

from .. import _native
from .._input.data import UserData
from .._input.opening import open_data
from .._model.options.conflicts import check_conflicts
from .._model.options.estimation import (
    COEFF_TOLERANCE,
    MAX_ITERATIONS,
    NO_PENALTY,
    OBJECTIVE_FUNCTION_TOLERANCE,
    GradientDescent,
    InitialValues,
)
from .._model.options.selection import StepControl, as_control
from .._model.options.specification import DEFAULT_MEMORY_LIMIT, Plain, Specification
from .._model.rows.formula_rows import read_rows
from .._results.logit_result import LogitResult
from .._runtime.checks import Transform
from .._runtime.progress import Progress
from .formula_fit import fit_model
from .plan import plan
from .warnings_of_fit import warn_of_trouble


def logit(
    formula: str,
    data: UserData,
    *,
    fweights: str | None = None,
    pweights: str | None = None,
    cov_type: str | None = None,
    cluster: str | Sequence[str] | None = None,
    cube: bool = False,
    cube_predictions: bool = False,
    variable_selection: StepControl | Mapping[str, object] | None = None,
    transform_function: Transform | None = None,
    transform_variables: Sequence[str] | None = None,
    transforms: Mapping[str, str | Transform] | None = None,
    row_selection: str | Transform | None = None,
    transform_objects: Mapping[str, object] | None = None,
    transform_packages: Iterable[object] | None = None,
    transform_environment: Mapping[str, object] | None = None,
    drop_first: bool = False,
    drop_main: bool = True,
    cov_coef: bool = False,
    cov_data: bool = False,
    coef_label_style: str = "Revo",
    event: object = None,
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
    gradient_tolerance: float | None = None,
    blocks_per_read: int | None = None,
    memory_limit: int = DEFAULT_MEMORY_LIMIT,
    compute_context: object = None,
    threads: int | None = None,
    report_progress: int | None = None,
    verbose: int = 0,
) -> LogitResult:
    """Fit a logistic regression from a formula, to data of any size.

    Rows with a missing value are left out, and counted. Unlike in R, a factor's last level is its reference, unless
    `drop_first=True`.

    Parameters
    ----------
    formula : str
        The response and the terms, as in R: `"y ~ x + a * b"`. Use `cbind(successes, failures)` as the response for
        counts, and `offset(z)` for an offset. Factors after a bar are absorbed as fixed effects, as in `"y ~ x | firm +
        year"`, `"y ~ x + strata(pair)"` is the conditional logit, and `"y ~ x + (1 | school)"` has random intercepts.
    data : frame, dict, path, Csv, Query, iterable or callable
        A pandas, Polars, Arrow, Dask or Spark frame; a dict of arrays; a path, folder, glob or list of paths; a `Csv`
        or a `Query`; or frames from an iterable, or from a function that returns one.
    fweights : str, optional
        The column of frequency weights: how many times each row is repeated.
    pweights : str, optional
        The column of sampling weights. They cannot be combined with `fweights`.
    cov_type : str, optional
        The kind of standard error. "model" is from the inverse of X'WX, "robust" is the sandwich times n / (n - 1),
        "HC0" to "HC3" are as in R's vcovHC, and "none" gives estimates alone. The default is "cluster" if there are
        clusters, "robust" under sampling weights, and otherwise "model".
    cluster : str or list of str, optional
        The column that labels clusters, for clustered standard errors; or a list of up to four columns.
    cube : bool, default False
        Whether the first term, which must be made of factors, gets a coefficient for each of its cells in place of the
        intercept. It may have millions of cells.
    cube_predictions : bool, default False
        Whether the result's `count_df` has each cell's prediction, with the other columns at their means.
    variable_selection : StepControl or dict, optional
        Select terms step by step. A dict holds the fields of `StepControl`.
    transform_function : callable, optional
        Takes a pandas frame of one chunk and returns it, with the same rows. It runs first.
    transform_variables : list of str, optional
        The columns that `transform_function` is given. The default is all of them.
    transforms : dict, optional
        New columns by name, each an expression or a function of a pandas frame. They run second, in order.
    row_selection : str or callable, optional
        The rows to fit, as a boolean column, an expression or a function. It runs last, and not at prediction.
    transform_objects : dict, optional
        Named values that expressions may use.
    transform_packages : list, optional
        Modules that expressions may use by name.
    transform_environment : dict, optional
        More names for expressions, looked up after `transform_objects` and `transform_packages`.
    drop_first : bool, default False
        Whether each factor's first level is its reference, as in R's glm. By default the last is.
    drop_main : bool, default True
        Whether a main effect, rather than an interaction, loses a column when the two are collinear.
    cov_coef : bool, default False
        Accepted so that calls written for rxLogit work. `cov_type` decides whether there is a covariance.
    cov_data : bool, default False
        Whether to compute the covariance of the predictors, as the result's `cov_data`.
    coef_label_style : {"Revo", "R"}, default "Revo"
        "Revo" gives labels such as `sex=F`, and "R" gives `sexF`.
    event : object, optional
        The response value that counts as 1. The default is the later of the two.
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
    gradient_tolerance : float, optional
        Deprecated. It is ignored, with a warning.
    blocks_per_read : int, optional
        The row groups, record batches or .xdf blocks in each chunk that is read; for CSV, the megabytes.
    memory_limit : int, default 512 MiB
        The bytes of rows that a streamed fit may keep in memory. The rest go to a temporary file.
    compute_context : dask.distributed.Client or pyspark.sql.SparkSession, optional
        The engine whose workers are to read and fit the paths in `data`.
    threads : int, optional
        The most threads to use. The default is all that the process is allowed.
    report_progress : int, optional
        0 reports nothing, 1 the rows read, 2 the rows and times, and 3 all times. By default, a terminal or notebook
        shows a bar once a fit is slow. All reports go to stderr.
    verbose : {0, 1, 2, 3, 4}, default 0
        How much to report about each iteration.

    Returns
    -------
    LogitResult
        The fitted model, with its estimates, tests and predictions.

    Raises
    ------
    FormulaError
        If the formula or an option is invalid, a column does not exist, or two options cannot be combined.
    DataError
        If the data cannot be read or fitted.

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
    >>> model = fl.logit("case ~ age + education + spontaneous", infert)
    >>> model.coefficients["spontaneous"].round(3).item()
    1.077
    """
    specification = Specification(
        fweights=fweights,
        pweights=pweights,
        cov_type=cov_type,
        cluster=cluster,
        cube=cube,
        cube_predictions=cube_predictions,
        variable_selection=as_control(variable_selection),
        transform_function=transform_function,
        transform_variables=transform_variables,
        transforms=transforms,
        row_selection=row_selection,
        transform_objects=transform_objects,
        transform_packages=transform_packages,
        transform_environment=transform_environment,
        drop_first=drop_first,
        drop_main=drop_main,
        cov_coef=cov_coef,
        cov_data=cov_data,
        coef_label_style=coef_label_style,
        event=event,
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
        gradient_tolerance=gradient_tolerance,
        blocks_per_read=blocks_per_read,
        memory_limit=memory_limit,
        threads=threads,
        report_progress=report_progress,
        verbose=verbose,
    )
    # These two need groups of rows, so they are checked once the formula has been parsed.
    check_conflicts(specification.asked() - {"bias_correction", "integration"})
    with Progress(report_progress, verbose) as progress, open_data(data, compute_context, blocks_per_read) as opened:
        encoder, scope = plan(formula, opened, specification)
        with _native.Team(), read_rows(opened, encoder, specification, progress) as rows:
            model = fit_model(formula, rows, scope, specification, recorded("logit", formula, specification), progress)
    warn_of_trouble(model)
    return LogitResult(model)


def recorded(function: str, text: str, specification: Specification) -> dict[str, Plain]:
    """In the order of the signature, and with the call."""
    record, defaults = specification.record(), logit.__kwdefaults__ or {}
    record = {name: record[name] for name in defaults if name in record}
    given = "".join(f", {name}={value!r}" for name, value in record.items() if value != defaults[name])
    return record | {"cov_type": specification.errors, "call": f"{function}({text!r}, data{given})"}
