"""The fitted rows again, for what needs the likelihood away from its maximum."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

from .. import _limits, _native
from .._errors import DataError, FormulaError
from .._input.arrays import ArrayInput, check_column_order
from .._input.data import Expected, UserData
from .._input.opening import open_data
from .._model.estimate import Estimate
from .._model.likelihood_ratio import check_likelihood_ratio
from .._model.model import Model
from .._model.options.specification import Specification
from .._model.rows.array_rows import as_frames, read_arrays
from .._model.rows.core_options import refit_options
from .._model.rows.formula_rows import read_rows
from .._model.rows.rows import Rows
from .._model_frame.design.recipe import selection_step
from .._runtime.progress import Progress
from .._runtime.threads import default_threads


def check_likelihood(method: str, asked: set[str], estimate: Estimate, instead: str) -> None:
    """`asked` has the options of the fit."""
    check_likelihood_ratio(method, asked, instead)
    if estimate.status != "converged":
        raise FormulaError(f"{method} needs the maximum of the likelihood, and this fit did not converge. Fit again.")


def refuse_other_rows(method: str, found: str, fitted: str) -> NoReturn:
    raise DataError(
        f"{method} refits the model, so it needs the very rows that were fitted, with their response and weights. "
        f"These give {found}, where the fit had {fitted}."
    )


def check_deviance(method: str, found: float, estimate: Estimate) -> None:
    if not _native.is_same_deviance(found, estimate.deviance):
        refuse_other_rows(method, f"a deviance of {found:.12g}", f"{estimate.deviance:.12g}")


@dataclass(frozen=True)
class Refit:
    rows: Rows
    source: _native.Source
    options: _native.Options  # with the columns that the fit estimated


@contextlib.contextmanager
def refit(model: Model, data: UserData, method: str) -> Iterator[Refit]:
    if "path" in model.formula_part.options and not model.penalty.arguments():
        raise FormulaError(f"{method} needs a reference level for each factor, and a path has none. Fit it with logit.")
    fitted, estimate, recipe = model.specification, model.estimate, model.encoder.recipe
    response = model.design.response
    event = response.event if response and not response.fractions else None
    specification = Specification(cube=fitted.cube, event=event, integration=fitted.integration)
    with Progress(None) as progress, open_data(data) as opened:
        selection = model.formula_part.options[
            "row_selection"
        ]  # a loaded model has only its text, or the name of a callable
        if recipe.selection is None and isinstance(selection, str) and not selection.startswith("<"):
            recipe = replace(recipe, selection=selection_step(selection, [*opened.names, *recipe.transforms]))
        encoder = replace(model.encoder, recipe=recipe, threads=opened.threads(specification.thread_count()))
        expected = Expected(
            model.formula_part.text_columns(model.factors_with_effects),
            binary=encoder.plain_response(),
            numbers=model.formula_part.number_columns(),
        )
        opened.expect(expected._replace(stored_times=recipe.stored_times))
        with read_rows(opened, encoder, specification, progress) as rows:
            if rows.found.rows_kept != estimate.rows:
                expected_rows = f"{estimate.rows:,.0f}"
                if model.formula_part.anova is not None:
                    expected_rows += ". Selection also left out rows that lack a term of its scope"
                refuse_other_rows(method, f"{rows.found.rows_kept:,} rows", expected_rows)
            source = rows.source(model.design)
            yield Refit(rows, source, refit_options(model, source, rows))


@contextlib.contextmanager
def refit_arrays(model: Model, arguments: Mapping[str, ArrayInput], method: str) -> Iterator[Refit]:
    part, estimate, threads = model.array_part, model.estimate, default_threads()
    check_column_order(arguments["X"], part.columns, "the fit")
    with as_frames(arguments, _limits.COLUMNS, threads) as frames, read_arrays(frames, lambda: part, threads) as rows:
        source = rows.source(rows.design)
        if (rows.found.rows_kept, source.layout.columns) != (estimate.rows, estimate.columns):
            found = f"{rows.found.rows_kept:,} rows of {source.layout.columns - 1} columns"
            refuse_other_rows(method, found, f"{estimate.rows:,.0f} rows of {estimate.columns - 1} columns")
        has_same_groups = (
            len(rows.part.groups or ()) == estimate.cells
            and bool(rows.effects.factors) == bool(model.effects.factors)
            and rows.likelihood.features() == model.likelihood.features()
        )
        if not has_same_groups:
            raise DataError(
                f"{method} refits the model, so pass groups=, absorb=, strata= and random= as they were in the fit."
            )
        yield Refit(rows, source, refit_options(model, source, rows))
