"""The fitted rows again, for what needs the likelihood away from its maximum."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from .. import _native
from .._errors import DataError, FormulaError
from .._input.data import Expected, UserData
from .._input.opening import open_data
from .._model.estimate import Estimate
from .._model.likelihood_ratio import check_likelihood_ratio
from .._model.model import Model
from .._model.options.estimation import Estimation
from .._model.options.specification import Specification
from .._model.rows.core_options import core_options
from .._model.rows.formula_rows import Rows, read_rows
from .._model_frame.design.recipe import selection_step
from .._runtime.progress import Progress


def check_likelihood(method: str, asked: set[str], estimate: Estimate, instead: str) -> None:
    """`asked` has the options of the fit."""
    check_likelihood_ratio(method, asked, instead)
    if estimate.status != "converged":
        raise FormulaError(f"{method} needs the maximum of the likelihood, and this fit did not converge. Fit again.")


def exactly(firth: bool) -> Estimation:
    """The user's method, start and tolerances were for the first fit."""
    return Estimation(cov_type="none", firth=firth, max_iterations=100)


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
    if "path" in model.options and not model.specification.asked() & {"l1", "l2"}:
        raise FormulaError(f"{method} needs a reference level for each factor, and a path has none. Fit it with logit.")
    fitted, estimate, recipe = model.specification, model.estimate, model.encoder.recipe
    specification = Specification(cube=fitted.cube, event=model.design.response and model.design.response.event)
    with Progress(None) as progress, open_data(data) as opened:
        selection = model.options["row_selection"]  # a loaded model has only its text, or the name of a callable
        if recipe.selection is None and isinstance(selection, str) and not selection.startswith("<"):
            recipe = replace(recipe, selection=selection_step(selection, [*opened.names, *recipe.transforms]))
        encoder = replace(model.encoder, recipe=recipe, threads=opened.threads(specification.thread_count()))
        expected = Expected(model.text_columns(), binary=encoder.plain_response(), numbers=model.number_columns())
        opened.expect(expected._replace(stored_times=recipe.stored_times))
        if model.design.response and model.design.response.fractions:
            specification = replace(specification, event=None)
        with read_rows(opened, encoder, specification, progress) as rows:
            if rows.found.rows_kept != estimate.rows:
                hint = " Selection also left out rows that lack a term of its scope" * (model.anova is not None)
                refuse_other_rows(method, f"{rows.found.rows_kept:,} rows", f"{estimate.rows:,.0f}{hint and '.'}{hint}")
            source = rows.source(model.design)
            options = core_options(exactly(fitted.firth), source, False, None, rows.absorbed)
            options.columns = np.flatnonzero(estimate.estimated[estimate.cells :]).tolist()
            yield Refit(rows, source, options)
