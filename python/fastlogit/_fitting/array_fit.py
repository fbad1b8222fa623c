"""Fits arrays that have been read as model frames."""

from dataclasses import replace

from .. import _native
from .._errors import FormulaError
from .._model.estimate import Estimate
from .._model.model import Model, Part
from .._model.options.estimation import Estimation
from .._model.rows.array_rows import ArrayRows
from .route import fit_rows


def fit_array_rows(rows: ArrayRows, estimation: Estimation) -> Model:
    source = rows.source(rows.design)
    columns = range(0 if rows.part.intercept else 1, source.layout.columns)
    if not columns and not rows.effects.replaces_intercept:
        reason = "intercept is False"
        if rows.likelihood.replaces_intercept:
            reason = f"{rows.likelihood.groups_name} take the intercept's place"
        raise FormulaError(f"There is nothing to estimate: X has no columns, and {reason}.")
    # The initial values may be any object of the user's, so the model does not keep them.
    kept = estimation if estimation.initial_values is None else replace(estimation, initial_values=None)
    part = rows.part._replace(estimation=kept)

    def solve(options: _native.Options) -> tuple[Estimate, Part]:
        options.columns = columns
        return rows.likelihood.maximise(source, options), part

    return fit_rows(rows, source, rows.design.clusters, part, estimation, solve)
