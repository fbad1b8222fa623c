"""Parses all that the user wrote, and settles what each name means, before any row is read."""

from collections.abc import Sequence
from dataclasses import replace

from .._errors import DataWarning, FormulaError, no_such_column, warn
from .._formula.expression import Expression
from .._formula.terms import Formula, parse_formula, uses_dot
from .._input.columns.arrow_metadata import is_unnamed_index
from .._input.data import Data, Expected
from .._model.options.conflicts import check_conflicts, grouping_features
from .._model.options.specification import Specification
from .._model_frame.design.encoder import Encoder
from .._model_frame.design.recipe import Recipe, as_step, build_namespace, only_named, selection_step
from .._model_frame.design.transformed import function_outputs
from .scope import Scope, resolve_scope


def plan(
    text: str, data: Data, specification: Specification, also: Sequence[Expression] = (), reserved: Sequence[str] = ()
) -> tuple[Encoder, Scope | None]:
    """With selection, the encoder is for the upper model.

    Later models will `also` use these expressions. A '.' leaves out their columns, and the `reserved` ones.
    """
    recipe, control = _recipe(specification, data.names), specification.variable_selection
    has_dot = uses_dot(text) or (control and "." in str(control.scope))
    others = _other_columns(data, recipe, specification) if has_dot else ()
    taken = {*reserved, *(name for each in also for name in each.names)}
    others = tuple(name for name in others if name not in taken)
    formula = parse_formula(text, others)
    _check_formula(text, formula, specification)
    scope = resolve_scope(control, formula, others) if control else None
    encoder = Encoder(
        scope.upper if scope else formula,
        recipe,
        specification.fweights,
        specification.pweights,
        specification.cluster_names,
        data.threads(specification.thread_count()),
    )
    namespace = build_namespace(
        specification.transform_objects, specification.transform_packages, specification.transform_environment
    )
    recipe = replace(recipe, namespace=only_named(namespace, [*encoder.expressions(), *also], data.names))
    if data.paths() != []:  # A frame in memory has its types already.
        widest = replace(encoder, recipe=recipe, added=tuple(also))
        data.expect(Expected(binary=encoder.plain_response(), numbers=_only_numbers(widest, data.names, reserved)))
        if _has_labelled_files(data):
            recipe = _with_value_labels(widest, data)
    return replace(encoder, recipe=recipe), scope


def _has_labelled_files(data: Data) -> bool:
    if not (paths := data.paths()):
        return False
    # Imported here, so that a fit to a frame does not wait for the readers of files.
    from .._input.files.packages.package_formats import is_labelled_file

    return any(map(is_labelled_file, paths))


def _seen_by_callables(encoder: Encoder, names: list[str]) -> list[str]:
    recipe = encoder.recipe
    if recipe.has_callable_step():
        return encoder.columns_to_read(names)
    if recipe.function is None:
        return []
    return names if recipe.variables is None else list(recipe.variables)


def _only_numbers(encoder: Encoder, names: list[str], reserved: Sequence[str]) -> frozenset[str]:
    """The columns whose labels, if they have any, nothing will look at."""
    uses = encoder.uses()
    others = {name for name, is_number in uses if not is_number}.union(reserved, _seen_by_callables(encoder, names))
    numbers = {name for name, is_number in uses if is_number} - others
    weights = {name for name in (encoder.fweights, encoder.pweights) if name and (name, False) not in uses}
    return frozenset(numbers | weights)


def _with_value_labels(encoder: Encoder, data: Data) -> Recipe:
    """The recipe keeps the labels, so that they also hold for rows that lack them: new data, or a callable's."""
    chunk = data.peek(encoder.columns_to_read(data.names))
    if chunk is None:
        return encoder.recipe
    uses = encoder.uses()
    labels = {name: chunk.value_labels[name] for name, _ in sorted(uses) if name in chunk.value_labels}
    for name in _seen_by_callables(encoder, data.names):
        if (name, True) in uses and name in labels and labels[name].is_factor:
            warn(
                f"{name} is used by its codes in an expression, but your callables are given its labels. To give "
                f"them its codes, use Csv(path, types={{{name!r}: 'number'}}).",
                DataWarning,
            )
    return replace(encoder.recipe, value_labels=labels, stored_times=chunk.stored_times)


def _recipe(specification: Specification, names: list[str]) -> Recipe:
    given = specification.transform_variables
    variables = None
    if given is not None:
        variables = (given,) if isinstance(given, str) else tuple(given)
        for name in variables:
            if name not in names:
                raise no_such_column(name, names, ", which transform_variables names")
    steps = (specification.transforms or {}).items()
    transforms = {str(name): as_step(step, f"The transform {name!r}") for name, step in steps}
    selection = selection_step(specification.row_selection, [*names, *transforms])
    return Recipe(specification.transform_function, variables, transforms, selection)


def _other_columns(data: Data, recipe: Recipe, specification: Specification) -> tuple[str, ...]:
    """What '.' stands for."""
    names = data.names
    added = function_outputs(data.peek(recipe.columns_to_read([], names)), recipe) if recipe.function else []
    reserved = [
        specification.fweights,
        specification.pweights,
        *specification.cluster_names,
        specification.row_selection,
    ]
    reserved += [*data.index_names(), *filter(is_unnamed_index, names)]
    return tuple(name for name in dict.fromkeys([*names, *added, *recipe.transforms]) if name not in reserved)


def _check_formula(text: str, formula: Formula, specification: Specification) -> None:
    if formula.response is None:
        raise FormulaError(f"The formula {text!r} has no response. Put it to the left of the '~'.")
    if formula.strata and not formula.terms:
        raise FormulaError(f"The formula {text!r} has no term to estimate within the strata.")
    if not formula.terms and (specification.cube or not (formula.intercept or specification.variable_selection)):
        raise FormulaError(
            f"The formula {text!r} has no term{' to be the cube' if specification.cube else ' to estimate'}."
        )
    features = {
        "a model without an intercept": not formula.intercept,
        "cbind(), whose first column counts the events": formula.response.call_of("cbind"),
    }
    asked = specification.asked() | grouping_features(len(formula.absorbed), bool(formula.strata), bool(formula.random))
    check_conflicts(asked | {feature for feature, is_there in features.items() if is_there})
