"""The formula door: `logit`."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .. import _native
from .._cluster.engines import open_data
from .._columns.column import Floats
from .._columns.from_arrow import is_unnamed_index
from .._encoding.design import Design
from .._encoding.encoder import MISSING, Encoder
from .._encoding.learning import learn_states, needs_learning
from .._encoding.recipe import Recipe, as_step, build_namespace, function_outputs, only_named, selection_step
from .._encoding.variables import describe_variables
from .._engine.dataset import Dataset, core_source, survey
from .._engine.estimate import Estimate, warn_of_few_clusters, warn_of_trouble
from .._engine.pieces import Piece, Survey, fingerprinted
from .._engine.progress import Progress
from .._engine.settings import MAX_ITERATIONS, GradientDescent, Settings, check_flag, check_number
from .._errors import DataError, DataWarning, FormulaError, check_choice, counted, no_such_column, warn
from .._formula.terms import parse_formula, uses_dot
from .._results.inference import wald_tests
from .._results.logit_result import LogitResult
from .._results.model import Model
from .._sources.chunk import Chunk
from .._sources.data import Data
from .coding import fit_design, lost_a_main_effect
from .stepwise import Scope, Search, Selection, StepControl, as_control, resolve_scope

DEFAULT_MEMORY_LIMIT = 512 << 20


def logit(
    formula: str,
    data: Any,
    *,
    fweights: str | None = None,
    pweights: str | None = None,
    cov_type: str | None = None,
    cluster: str | None = None,
    cube: bool = False,
    cube_predictions: bool = False,
    variable_selection: StepControl | Mapping[str, Any] | None = None,
    transform_function: Callable[[Any], Any] | None = None,
    transform_variables: Sequence[str] | None = None,
    transforms: Mapping[str, str | Callable[[Any], Any]] | None = None,
    row_selection: str | Callable[[Any], Any] | None = None,
    transform_objects: Mapping[str, Any] | None = None,
    transform_packages: Iterable[Any] | None = None,
    transform_environment: Mapping[str, Any] | None = None,
    drop_first: bool = False,
    drop_main: bool = True,
    cov_coef: bool = False,
    cov_data: bool = False,
    coef_label_style: str = "Revo",
    event: Any = None,
    firth: bool = False,
    l2: float = 0.0,
    method: GradientDescent | None = None,
    initial_values: Any = None,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = 1e-6,
    objective_function_tolerance: float = 1e-8,
    gradient_tolerance: float | None = None,
    blocks_per_read: int | None = None,
    memory_limit: int = DEFAULT_MEMORY_LIMIT,
    compute_context: Any = None,
    threads: int | None = None,
    report_progress: int | None = None,
    verbose: int = 0,
) -> LogitResult:
    """Fit a logistic regression, such as "case ~ age + F(parity) + education".

    Args:
        formula: The response and the terms, as in R.
        data: A pandas, Polars, Arrow, Dask or Spark frame; a dict of arrays; a path, folder, glob or list of paths;
            a Csv or a Query; or frames from an iterable, or from a function that returns one.
        fweights: The column that says how many times each row is repeated.
        pweights: The column of sampling weights. Standard errors then default to robust ones.
        cov_type: "model" or "robust".
        cluster: The column that labels clusters, for clustered standard errors.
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
        cov_coef: Accepted for rxLogit's sake: the covariance is always there.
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
    """
    options = {name: value for name, value in locals().items() if name not in ("formula", "data", "compute_context")}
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
    control = as_control(variable_selection)
    _check_options(options, control)
    settings.choose_errors(pweights is not None, cluster is not None)
    with contextlib.ExitStack() as resources:
        progress = resources.enter_context(Progress(report_progress, verbose))
        opened = resources.enter_context(open_data(data, compute_context, blocks_per_read))
        encoder, scope = _plan(formula, opened, options, control)
        encoder = replace(encoder, threads=opened.threads(settings.threads))
        chunks = opened.chunks(encoder.columns_to_read(opened.names), settings.threads, progress, int(memory_limit))
        if needs_learning(encoder):
            chunks = resources.enter_context(chunks.cache(_unchanged))
            encoder = learn_states(encoder, chunks)
        pieces = resources.enter_context(
            chunks.cache(functools.partial(_checkable, encoder) if chunks.may_recompute else encoder)
        )
        found = survey(
            pieces,
            encoder.formula.terms[0] if cube else (),
            {key: each.label for key, each in encoder.formula.variables.items()},
        )
        try:
            model = _fit(formula, pieces, found, encoder, scope, control, settings, options, progress)
        except _native.BadValues as error:
            raise DataError(
                "A term or the weights hold values too large or too small to square (beyond 1e140). Rescale them."
            ) from error
    warn_of_trouble(model.estimate, model.design.positions, lambda k: model.labels[k])
    warn_of_few_clusters(model.estimate, model.n_clusters)
    return LogitResult(model)


def _checkable(encoder: Encoder, chunk: Chunk) -> Piece:
    return fingerprinted(encoder(chunk))


def _unchanged(chunk: Any) -> Any:
    return chunk


def _check_options(options: dict[str, Any], control: StepControl | None) -> None:
    for name in ("cube", "cube_predictions", "drop_first", "drop_main", "cov_coef", "cov_data"):
        check_flag(name, options[name])
    check_choice("coef_label_style", options["coef_label_style"], ("Revo", "R"))
    check_number("memory_limit", options["memory_limit"])
    if options["blocks_per_read"] is not None:
        check_number("blocks_per_read", options["blocks_per_read"], least=1, whole=True)
    for name in ("fweights", "pweights", "cluster"):
        if not isinstance(options[name], str | None):
            raise DataError(
                f"{name} must be the name of a column, not a {type(options[name]).__name__}. "
                "Add the values to the data, so that they stay with their rows."
            )
    if options["fweights"] is not None and options["pweights"] is not None:
        raise DataError(
            "Both fweights and pweights were given. Use fweights for repeated rows, or pweights for a sample."
        )
    given = {name for name in ("cube", "cov_data", "firth", "l2") if options[name]} | (
        {"variable_selection"} if control else set()
    )
    for first, second in (
        ("cube", "variable_selection"),
        ("cube", "cov_data"),
        ("firth", "variable_selection"),
        ("l2", "variable_selection"),
    ):
        if {first, second} <= given:
            raise FormulaError(f"{first} cannot be combined with {second}: leave one of them out.")
    if options["cube_predictions"] and not options["cube"]:
        raise FormulaError("cube_predictions=True needs cube=True.")
    if control and (np.ndim(options["initial_values"]) or isinstance(options["initial_values"], Mapping)):
        raise FormulaError(
            "A vector of initial_values cannot be combined with variable_selection, since the terms change."
        )
    if not isinstance(options["transforms"], Mapping | None):
        raise FormulaError("transforms must be a dict of names to expressions or callables.")
    if options["transform_function"] is not None and not callable(options["transform_function"]):
        raise FormulaError("transform_function must be a function that takes a chunk and returns it.")
    if options["gradient_tolerance"] is not None:
        warn("gradient_tolerance is ignored. Use coeff_tolerance or objective_function_tolerance.", DeprecationWarning)


def _plan(text: str, data: Data, options: dict[str, Any], control: StepControl | None) -> tuple[Encoder, Scope | None]:
    """Parses all that the user wrote. With selection, the encoder is for the upper model."""
    names = data.names
    variables = options["transform_variables"]
    variables = None if variables is None else (variables,) if isinstance(variables, str) else tuple(variables)
    for name in (name for name in variables or () if name not in names):
        raise no_such_column(name, names, ", which transform_variables names")
    transforms = {
        str(name): as_step(step, f"The transform {name!r}") for name, step in (options["transforms"] or {}).items()
    }
    recipe = Recipe(
        options["transform_function"],
        variables,
        transforms,
        selection_step(options["row_selection"], [*names, *transforms]),
    )

    others: tuple[str, ...] = ()
    if uses_dot(text) or (control and "." in str(control.scope)):
        added = function_outputs(data.peek(recipe.columns_to_read([], names)), recipe) if recipe.function else []
        reserved = [options[name] for name in ("fweights", "pweights", "cluster", "row_selection")]
        reserved += [*data.index_names(), *filter(is_unnamed_index, names)]
        others = tuple(name for name in dict.fromkeys([*names, *added, *transforms]) if name not in reserved)
    formula = parse_formula(text, others)
    if formula.response is None:
        raise FormulaError(f"The formula {text!r} has no response. Put it to the left of the '~'.")
    if not formula.terms and (options["cube"] or not (formula.intercept or control)):
        raise FormulaError(
            f"The formula {text!r} has no term{' to be the cube' if options['cube'] else ' to estimate'}."
        )
    if options["cov_data"] and not formula.intercept:
        raise FormulaError("cov_data=True needs a model with an intercept.")
    if options["event"] is not None and formula.response.call_of("cbind"):
        raise FormulaError("event cannot be combined with cbind(), whose first column counts the events.")
    scope = resolve_scope(control, formula, others) if control else None

    encoder = Encoder(
        scope.upper if scope else formula, recipe, options["fweights"], options["pweights"], options["cluster"]
    )
    namespace = build_namespace(
        options["transform_objects"], options["transform_packages"], options["transform_environment"]
    )
    return replace(
        encoder, recipe=replace(recipe, namespace=only_named(namespace, encoder.expressions(), names))
    ), scope


def _warn_of_gaps(found: Survey) -> None:
    """The summary counts every kind. These are the ones that are likely to be mistakes."""
    for (reason, label, word), count in found.causes.items():
        rows = counted(count, "row")
        if reason == "undefined":
            warn(f"{label} is undefined in {rows}, as log(-1) or 0/0 is. They are left out as missing.", DataWarning)
        elif word.lower() == "none":
            warn(
                f"{word!r} in {rows} of {label} was read as missing. If that is right, say so with Csv(..., "
                f"missing=[{word!r}, 'NA']); if it is a level, with Csv(..., types={{{label!r}: 'text'}}).",
                DataWarning,
            )


def _fit(
    text: str,
    pieces: Dataset,
    found: Survey,
    encoder: Encoder,
    scope: Scope | None,
    control: StepControl | None,
    settings: Settings,
    options: dict[str, Any],
    progress: Progress,
) -> Model:
    formula, cube = encoder.formula, options["cube"]
    assert formula.response is not None
    _warn_of_gaps(found)
    response = found.decide_response(formula.response.label, options["event"], "use cbind(successes, failures)")
    variables, clusters = describe_variables(encoder, found, formula.terms[0] if cube else ()), found.clusters()
    design = Design(formula, variables, cube, response, clusters, searched=bool(scope))
    core = dict(settings.core, clusters=0 if clusters is None else len(clusters))

    selection: Selection | None = None
    if scope and control:
        source = core_source(pieces, found, design, settings.threads)
        first = options["drop_first"] or design.last_level_is_empty()
        selection = Search(source, design, scope, control, core, first).run(options["coef_label_style"], progress)
        formula = formula.with_terms(selection.terms)
        design = Design(formula, variables, cube, response, clusters)

    source = core_source(pieces, found, design, settings.threads)
    if (start := settings.start(len(design.positions), lambda: design.labels(options["coef_label_style"]))) is not None:
        core["initial"] = start if isinstance(start, str) else np.bincount(design.positions, start, design.size)
    if not progress.is_silent:
        core["report"] = progress.iteration
    estimate, first, has_constant = coded = fit_design(
        source, design, core, options["drop_first"], options["drop_main"]
    )
    means, covariance = (
        _moments(source, estimate) if options["cov_data"] or options["cube_predictions"] else (None, None)
    )
    model = Model(
        text=str(formula) if selection else text,
        encoder=replace(encoder, formula=formula, threads=1),
        design=Design(formula, variables, cube, response) if clusters is not None else design,
        estimate=estimate,
        first=first,
        has_constant=has_constant,
        options=_recorded(text, options, control, settings),
        n_missing=found.left_out[MISSING],
        left_out=dict(+found.left_out),
        causes=dict(found.causes),
        n_clusters=core["clusters"],
        column_means=means,
        column_scatter=covariance if options["cov_data"] else None,
        anova=selection.anova if selection else None,
        step_coefs=selection.step_coefs if selection else None,
    )
    if options["drop_main"] and lost_a_main_effect(design, coded):
        # The interaction's coefficients now carry that main effect, so they cannot be used to test the interaction.
        core.pop("report", None)
        hierarchical = fit_design(source, design, core, first, drop_main=False).estimate
        return replace(model, term_tests=wald_tests(replace(model, estimate=hierarchical)))
    return model


def _moments(source: _native.Source, estimate: Estimate) -> tuple[Floats, Floats]:
    """The weighted means of the core's columns, and their mean products about those."""
    at_zero = _native.Pass(estimate.centre, np.empty((0, 0)), "design", np.zeros(len(estimate.estimated)))
    products = source.run(at_zero)[0].information
    products /= products[0, 0]
    means = products[0].copy()
    scatter = products - np.outer(means, means)
    means[1 : 1 + len(estimate.centre)] += estimate.centre
    return means, scatter


def _recorded(text: str, options: dict[str, Any], control: StepControl | None, settings: Settings) -> dict[str, Any]:
    """The options as plain values. Functions and objects are recorded by name, so that none keeps data alive."""

    def plain(value: Any) -> Any:
        if isinstance(value, StepControl | GradientDescent):
            return plain(asdict(value))
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple | set) or hasattr(value, "tolist"):
            items = value.tolist() if hasattr(value, "tolist") else list(value)
            return [plain(item) for item in items] if isinstance(items, list) else items
        if value is MAX_ITERATIONS:
            return int(value)
        return (
            value
            if isinstance(value, str | int | float | None)
            else f"<{getattr(value, '__name__', type(value).__name__)}>"
        )

    named = {
        name: options[name] and [*map(str, options[name])] for name in ("transform_objects", "transform_environment")
    }
    values = options | named | {"variable_selection": control}
    values = {
        name: value if type(value) in (bool, float, str, type(None)) else plain(value) for name, value in values.items()
    }
    given = "".join(
        f", {name}={value!r}" for name, value in values.items() if value != (logit.__kwdefaults__ or {})[name]
    )
    return values | {"cov_type": settings.core.get("errors", "model"), "call": f"logit({text!r}, data{given})"}
