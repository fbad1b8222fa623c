"""Generalised variance inflation factors.

With R the correlation matrix of the coefficients, a term's factor is the determinant of its block of R times that of
its block of the inverse of R.
"""

import numpy as np
import pandas as pd

from .._errors import DataWarning, FormulaError, warn
from .._model.covariance import in_working_units, with_own_covariance
from .._model.model import Model


def vif(model: Model) -> pd.DataFrame:
    """Fox and Monette's (1992) generalised factors, from the covariance of the coefficients."""
    design, estimate = model.design, model.estimate
    model.check_allows("vif")
    if not estimate.has_errors:
        raise FormulaError("vif cannot be combined with cov_type='none' or l1. Fit again without it.")
    owners = np.full(design.size, -1)
    for k, term in enumerate(design.terms):
        owners[design.places(term)] = k
    owners[~estimate.estimated] = -1
    used = np.flatnonzero((owners >= 0) & ~estimate.separated)
    covariance = estimate.covariance[np.ix_(used, used)]
    if estimate.has_singular_covariance or not np.isfinite(covariance).all() or 0 < model.n_clusters <= len(used):
        if not estimate.bread.size:
            raise FormulaError("vif needs a covariance of full rank, and this one is singular. Fit the model again.")
        warn("The robust covariance is singular or undefined, so vif is from the model's own.", DataWarning)
        weights = in_working_units(estimate, np.eye(design.size)[used])
        covariance = weights @ with_own_covariance(estimate).working_covariance @ weights.T
    errors = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(errors, errors)
    inverse, rows = np.linalg.inv(correlation), []
    for k in range(len(design.terms)):
        own = np.ix_(owners[used] == k, owners[used] == k)
        value = np.exp(np.linalg.slogdet(correlation[own])[1] + np.linalg.slogdet(inverse[own])[1])
        df = int(np.count_nonzero(owners == k))
        rows.append((value if df and not estimate.separated[owners == k].any() else np.nan, df))
    labels = pd.Index([*map(design.formula.term_label, design.terms)], name="term")
    return pd.DataFrame(rows, index=labels, columns=["gvif", "df"])
