"""Each row's leverage, Cook's distance, and Pearson and deviance residuals, as R defines them for a glm.

The leverage is w x' (X'WX)^-1 x, so it needs the model's own covariance even if the fit has a robust one.
"""

from dataclasses import replace

import numpy as np

from ... import _native
from ..._errors import FormulaError
from ..._input.columns.column import Floats
from ..._model.covariance import with_own_covariance
from ..._model.estimability import rests_on_separation
from ..._model.model import Model
from ..._model_frame.design.transformed import Transformed
from ..._model_frame.model_frame import ModelFrame
from .scoring import Scorer

DIAGNOSTICS = ("leverage", "cooks_distance", "pearson_residual", "deviance_residual")


def check_diagnostics(model: Model) -> None:
    model.check_allows("diagnostics")
    if not model.estimate.has_errors:
        raise FormulaError("diagnostics cannot be combined with cov_type='none' or l1. Fit again without it.")
    if model.specification.errors != "model" and not model.estimate.bread.size:
        raise FormulaError("This model was saved without the inverse of X'WX, which leverages need. Fit it again.")


def diagnose(scorer: Scorer, data: Transformed, frame: ModelFrame) -> dict[str, Floats]:
    model, (shares, weights) = scorer.model, scorer.observed(data)
    estimate, keep = model.estimate, frame.kept() & (weights > 0)
    block = model.design.block(replace(frame, successes=shares, trials=np.ones(frame.rows), weights=weights, keep=keep))
    basis, rank = (estimate.centre, estimate.derived), float(estimate.estimated.sum())
    own = with_own_covariance(estimate)
    inverse = own.working_covariance, own.cells_by_columns, own.cell_variances
    found = _native.diagnose(block, *basis, estimate.working, inverse, rank, scorer.threads)
    found[:2, rests_on_separation(estimate, block, scorer.threads)] = np.nan
    return dict(zip(DIAGNOSTICS, found, strict=True))
