"""Wald's test of each term: b' V^-1 b is chi-squared, where b are its coefficients and V is their covariance."""

import numpy as np
import pandas as pd

from .._errors import DataWarning, listing, warn
from .._input.columns.column import Floats
from .._model.covariance import MOST_TESTED_CELLS, own_parts, wald_of_cells, wald_of_columns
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
    if model.n_clusters or (estimate.has_singular_covariance and estimate.cells <= MOST_TESTED_CELLS):
        return wald_of_cells(estimate, model.n_clusters, np.empty(0))
    cells = np.flatnonzero(estimate.estimated[: estimate.cells])
    others = np.flatnonzero(estimate.working_covariance.diagonal() > 0)
    variances, with_others = (values[cells] for values in own_parts(estimate))
    if estimate.has_singular_covariance or not (variances > 0).all():
        return np.nan
    means = estimate.cell_means[cells]
    if len(estimate.derived):  # in the user's units, a derived column has a share in the cells
        means[:, -len(estimate.derived) :] -= estimate.derived[:, cells].T
    errors = np.sqrt(estimate.working_covariance.diagonal()[others])
    low_rank = np.hstack([means[:, others] * errors, with_others[:, others] / errors])
    identity = np.eye(len(others))
    correlation = estimate.working_covariance[np.ix_(others, others)] / np.outer(errors, errors)
    inner = low_rank.T @ (low_rank / variances[:, None]) - np.block([[0 * identity, identity], [identity, correlation]])
    values = estimate.coefficients[cells]
    sides = np.column_stack([values - values.mean(), np.ones(len(cells))]) / np.sqrt(variances)[:, None]
    projected = low_rank.T @ (sides / np.sqrt(variances)[:, None])
    (total, cross), (_, constant) = sides.T @ sides - projected.T @ np.linalg.solve(inner, projected)
    return float(total - cross**2 / constant)


def wald_tests(model: Model) -> pd.DataFrame:
    table = (
        wald_by_term(model)
        if model.formula_part.term_tests is None
        else model.formula_part.term_tests.rename_axis("term").copy()
    )
    untested = table.index[table["chisq"].isna() & (table["df"] > 0)]
    if len(untested) and model.estimate.has_singular_covariance:
        warn(
            f"There is no Wald test of {listing([*untested])}. The robust covariance is singular, as with too few "
            "clusters.",
            DataWarning,
        )
    return table


def wald_by_term(model: Model) -> pd.DataFrame:
    from scipy.special import chdtrc

    design, estimate, rows = model.design, model.estimate, []
    for term in design.formula.terms:
        places = design.places(term)
        places = places[estimate.estimated[places]]
        is_cube = term == design.cube
        df = len(places) - 1 if is_cube else len(places)  # cells are tested for being equal, not for being 0
        if estimate.separated[places].any() or not (df and estimate.has_errors):
            statistic = np.nan
        elif is_cube:
            statistic = _equal_cells(model)
        else:
            statistic = wald_of_columns(estimate, places, model.n_clusters > 0)
        rows.append((statistic, df, chdtrc(df, np.maximum(statistic, 0))))
    return pd.DataFrame(
        rows,
        index=pd.Index([*map(design.formula.term_label, design.formula.terms)], name="term"),
        columns=["chisq", "df", "p_value"],
    )
