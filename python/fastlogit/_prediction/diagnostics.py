"""Each row's leverage, influence and residuals."""

from dataclasses import replace

import numpy as np

from .. import _native
from .._columns.column import Floats
from .._design.recipe import Transformed
from .._errors import FormulaError
from .._model.model import Model
from .._model_frame.model_frame import ModelFrame
from .scoring import Scorer

DIAGNOSTICS = ("leverage", "cooks_distance", "pearson_residual", "deviance_residual")


def check_diagnostics(model: Model) -> None:
    if model.encoder.formula.groupings():
        raise FormulaError(
            "diagnostics cannot be combined with absorbed factors or strata, since a leverage needs their effects' "
            "errors. Fit the factor with cube=True."
        )
    if not model.estimate.has_errors:
        raise FormulaError("diagnostics cannot be combined with cov_type='none' or l1. Fit again without it.")
    if model.specification.errors != "model" and not model.estimate.bread.size:
        raise FormulaError("This model was saved without the inverse of X'WX, which leverages need. Fit it again.")


def _inverse(model: Model) -> tuple[Floats, Floats, Floats]:
    """Of X'WX, whatever kind of errors the model has."""
    estimate = model.estimate
    if not estimate.bread.size:
        return estimate.working_covariance, estimate.cells_by_columns, estimate.cell_variances
    means = estimate.cell_means.reshape(estimate.cells, len(estimate.bread))
    cross = -means @ estimate.bread
    return estimate.bread, cross, estimate.cell_reciprocals - np.einsum("ij,ij->i", cross, means)


def diagnose(scorer: Scorer, data: Transformed, frame: ModelFrame) -> dict[str, Floats]:
    model, (shares, weights) = scorer.model, scorer.observed(data)
    estimate, keep = model.estimate, frame.kept() & (weights > 0)
    block = model.design.block(replace(frame, successes=shares, trials=np.ones(frame.rows), weights=weights, keep=keep))
    basis, rank = (estimate.centre, estimate.derived), float(estimate.estimated.sum())
    found = _native.diagnose(block, *basis, estimate.working, _inverse(model), rank, scorer.threads)
    found[:2, estimate.is_pushed(block, scorer.threads)] = np.nan
    return dict(zip(DIAGNOSTICS, found, strict=True))
