"""Tests and variances that combine several coefficients."""

import numpy as np
import pandas as pd

from .._columns.column import Array, Floats
from .._model.covariance import own_parts, wald_of_tied_cells
from .._model.estimate import Estimate
from .._model.model import Model
from .._model.statistics import normal_quantile, two_sided


def estimates_table(labels: pd.Index, estimates: Floats, errors: Floats, level: float) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):
        z = estimates / errors
    margin = normal_quantile(level) * errors
    columns = {"estimate": estimates, "std_error": errors, "z_value": z, "p_value": two_sided(z)}
    return pd.DataFrame(columns | {"lower": estimates - margin, "upper": estimates + margin}, index=labels)


def _equal_cells(model: Model) -> float:
    """Wald's statistic that all cells are equal. Their covariance is diagonal plus low rank, so Woodbury inverts it."""
    estimate = model.estimate
    if model.n_clusters:
        return wald_of_tied_cells(estimate, model.n_clusters, np.empty(0))
    cells, others = (
        np.flatnonzero(estimate.estimated[: estimate.cells]),
        np.flatnonzero(estimate.working_covariance.diagonal() > 0),
    )
    variances, with_others = (values[cells] for values in own_parts(estimate))
    if not (variances > 0).all():
        return np.nan
    means = estimate.cell_means[cells]
    if len(estimate.derived):  # in the user's units, a derived column has a share in the cells
        means[:, -len(estimate.derived) :] -= estimate.derived[:, cells].T
    errors = np.sqrt(estimate.working_covariance.diagonal()[others])
    low_rank = np.hstack([means[:, others] * errors, with_others[:, others] / errors])
    identity = np.eye(len(others))
    correlation = estimate.working_covariance[np.ix_(others, others)] / np.outer(errors, errors)
    core = low_rank.T @ (low_rank / variances[:, None]) - np.block([[0 * identity, identity], [identity, correlation]])
    values = estimate.coefficients[cells]
    sides = np.column_stack([values - values.mean(), np.ones(len(cells))]) / np.sqrt(variances)[:, None]
    projected = low_rank.T @ (sides / np.sqrt(variances)[:, None])
    (total, cross), (_, constant) = sides.T @ sides - projected.T @ np.linalg.solve(core, projected)
    return float(total - cross**2 / constant)


def wald_statistic(estimate: Estimate, places: Array) -> float:
    """That these coefficients, none of them a cell or the intercept, are 0.

    Their own covariance has lost its digits if they are nearly collinear, so this starts from the working one.
    """
    columns, size = places - estimate.cells, len(estimate.covariance)
    involved = np.append(columns, size + np.arange(len(estimate.derived)))
    loadings = np.hstack(
        [np.eye(len(places)), estimate.derived[:, places].T if len(estimate.derived) else np.empty((len(places), 0))]
    )
    covariance = estimate.working_covariance[np.ix_(involved, involved)]
    errors = np.sqrt(covariance.diagonal().clip(min=0))
    if not (np.isfinite(covariance).all() and errors.any()):
        return np.nan
    used = errors > 0
    spreads, axes = np.linalg.eigh(covariance[np.ix_(used, used)] / np.outer(errors[used], errors[used]))
    real = spreads > 1e-14 * spreads[-1]
    root = (loadings * errors)[:, used] @ (axes[:, real] * np.sqrt(spreads[real]))
    lengths = np.linalg.norm(root, axis=1)
    # With fewer clusters than coefficients, the covariance is singular and there is no test.
    if root.shape[1] < len(places) or not lengths.all():
        return np.nan
    directions, sizes, _ = np.linalg.svd(root / lengths[:, None], full_matrices=False)
    if not sizes[-1] > 1e-14 * sizes[0]:
        return np.nan
    return float(np.sum((estimate.coefficients[places] / lengths @ directions / sizes) ** 2))


def wald_tests(model: Model) -> pd.DataFrame:
    from scipy.special import chdtrc

    if model.term_tests is not None:
        return model.term_tests.rename_axis("term").copy()
    design, estimate, rows = model.design, model.estimate, []
    for term in design.formula.terms:
        places = design.places(term)
        places = places[estimate.estimated[places]]
        df = len(places) - (term == design.cube)
        if estimate.separated[places].any() or not (df and estimate.has_errors):
            statistic = np.nan
        elif term == design.cube:
            statistic = _equal_cells(model)
        else:
            statistic = wald_statistic(estimate, places)
        rows.append((statistic, df, chdtrc(df, np.maximum(statistic, 0))))
    return pd.DataFrame(
        rows,
        index=pd.Index([*map(design.formula.term_label, design.formula.terms)], name="term"),
        columns=["chisq", "df", "p_value"],
    )
