"""`logit`, which takes a formula."""

from collections.abc import Iterable, Mapping, Sequence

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
    """Fit a logistic regression, such as "case ~ age + F(parity) + education".

    Args:
        formula: The response and the terms, as in R. Factors after a bar are absorbed, as in "y ~ x | firm + year";
            "y ~ x + strata(pair)" is the conditional logit.
        data: A pandas, Polars, Arrow, Dask or Spark frame; a dict of arrays; a path, folder, glob or list of paths;
            a Csv or a Query; or frames from an iterable, or from a function that returns one.
        fweights: The column that says how many times each row is repeated.
        pweights: The column of sampling weights. Standard errors then default to robust ones.
        cluster: The column that labels clusters, for clustered standard errors; or a list of up to four.
        cube: Whether the first term gets a coefficient for each cell, in place of the intercept. It may have millions.
        cube_predictions: Whether `count_df` has each cell's prediction, with the other columns at their means.
        variable_selection: A StepControl, or a dict of its fields.
        transform_function: Takes a pandas frame of one chunk and returns it, with the same rows. Runs first.
        transform_variables: The columns that `transform_function` is given; by default, all.
        transforms: New columns, each an expression or a function of a pandas frame. Run second, in order.
        row_selection: A boolean column, an expression or a function. Runs last, and not at prediction.
        transform_objects: Named values for expressions.
        transform_packages: Modules that expressions may use by name.
        transform_environment: More names, looked up after those two.
        drop_first: Whether each factor's first level is its reference, as in R's glm. By default the last is.
        drop_main: Whether a main effect, rather than an interaction, loses a column when the two are collinear.
        cov_coef: Accepted for rxLogit's sake: `cov_type` decides whether there is a covariance.
        cov_data: Whether to compute the covariance of the predictors.
        coef_label_style: "Revo" for labels such as sex=F, or "R" for sexF.
        event: The response value counted as 1; by default the later of the two.
        gradient_tolerance: Deprecated and ignored.
        blocks_per_read: Row groups, record batches or .xdf blocks in each chunk; for CSV, megabytes.
        memory_limit: The bytes of rows that a streamed fit may keep in memory. The rest goes to a temporary file.
        compute_context: A Dask Client or a SparkSession, to read and fit the paths in `data`.
        report_progress: None for a bar once a fit is slow; 0 for nothing; 1 for rows; 2 adds times; 3 all times.
        verbose: From 1 to 4, more and more about each iteration.

    The other arguments are those of `fit`.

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
    # bias_correction needs absorbed factors, so it is checked once the formula has been parsed.
    check_conflicts(specification.asked() - {"bias_correction"})
    with Progress(report_progress, verbose) as progress, open_data(data, compute_context, blocks_per_read) as opened:
        encoder, scope = plan(formula, opened, specification)
        with read_rows(opened, encoder, specification, progress) as rows:
            model = fit_model(formula, rows, scope, specification, recorded("logit", formula, specification), progress)
    warn_of_trouble(model)
    return LogitResult(model)


def recorded(function: str, text: str, specification: Specification) -> dict[str, Plain]:
    """In the order of the signature, and with the call."""
    record, defaults = specification.record(), logit.__kwdefaults__ or {}
    record = {name: record[name] for name in defaults if name in record}
    given = "".join(f", {name}={value!r}" for name, value in record.items() if value != defaults[name])
    return record | {"cov_type": specification.errors, "call": f"{function}({text!r}, data{given})"}
