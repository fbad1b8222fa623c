"""Weighted sums of coefficients: each on its own, or tested together."""

import numbers
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._errors import DataWarning, FormulaError, listing, suggestion, warn
from .._input.columns.column import Floats
from .._model.covariance import errors_of_sums, in_working_units, wald_of_sums
from .._model.estimability import are_estimable, are_finite, finite_part, warn_not_estimable
from .._model.model import Model
from .._model.omissions import REFERENCE, dropped_columns, warn_if_unchecked
from .wald import estimates_table

Weights: TypeAlias = Mapping[str, float] | Sequence[Mapping[str, float]]


def _listed(weights: Weights) -> list[dict[str, float]]:
    every = weights if isinstance(weights, list | tuple) else [weights]
    if not every or not all(hasattr(each, "items") and not isinstance(each, pd.DataFrame) for each in every):
        raise FormulaError(
            "weights must be a dict of labels and numbers, such as {'x': 1, 'z': -1}, or a list of those."
        )
    return [dict(each.items()) for each in every]  # type: ignore[union-attr]


def _as_matrix(model: Model, sums: list[dict[str, float]]) -> Floats:
    """With a column for each of the core's coefficients."""
    warn_if_unchecked(model)
    matrix, dropped = np.zeros((len(sums), model.design.size)), dropped_columns(model)
    number = {label: k for k, label in enumerate(model.labels)}
    for row, weights in zip(matrix, sums, strict=True):
        for label, weight in weights.items():
            if label not in number:
                raise FormulaError(f"There is no coefficient {label!r}. {suggestion(str(label), number, 'labels')}")
            if not (isinstance(weight, numbers.Real) and np.isfinite(float(weight))):
                raise FormulaError(f"The weight of {label} must be a finite number, not {weight!r}.")
            if weight and (reason := dropped[number[label]]) not in ("", REFERENCE):
                raise FormulaError(f"{label} was dropped ({reason.lower()}), so it has no estimate. Leave it out.")
            row[model.design.positions[number[label]]] = 0 if dropped[number[label]] else weight
        if not any(weights.values()):
            raise FormulaError("Each contrast needs at least one weight other than 0.")
    return matrix


def _name(weights: Mapping[str, float]) -> str:
    parts = []
    for label, weight in weights.items():
        if weight:
            sign = "-" if weight < 0 else "+"
            parts.append(f"{sign} {label}" if abs(weight) == 1 else f"{sign} {abs(weight):g} * {label}")
    return " ".join(parts).removeprefix("+ ")


def contrast(model: Model, weights: Weights, level: float) -> pd.DataFrame:
    sums, estimate = _listed(weights), model.estimate
    matrix = _as_matrix(model, sums)
    labels, working = pd.Index([*map(_name, sums)], name="contrast"), in_working_units(estimate, matrix)
    is_finite, is_estimable = are_finite(estimate, matrix), are_estimable(estimate, matrix)
    with np.errstate(invalid="ignore"):
        limits = np.where(matrix != 0, matrix * estimate.reported(), 0).sum(axis=1)
    # Two separated coefficients may have a finite difference, as when only the reference level has one outcome.
    is_difference = is_finite & matrix[:, estimate.separated].any(axis=1)
    values = np.where(is_difference, working @ finite_part(estimate), limits)
    errors = np.full(len(sums), np.nan)
    errors[is_finite & is_estimable] = errors_of_sums(estimate, working[is_finite & is_estimable], model.n_clusters > 0)
    if not is_estimable.all():
        values[~is_estimable] = np.nan
        warn_not_estimable(f"The contrast {listing([*labels[~is_estimable]], 3, '; ')}")
    return estimates_table(labels, values, errors, level)


def _independent(matrix: Floats, values: Floats) -> list[int]:
    """The rows that the earlier ones do not imply."""
    from scipy.linalg import qr

    columns = matrix[:, matrix.any(axis=0)]
    columns = columns / np.abs(columns).max(axis=0, initial=0)
    lengths = np.linalg.norm(columns, axis=1).clip(min=1e-300)
    _, triangle, order = qr(columns.T / lengths, mode="economic", pivoting=True)
    kept = sorted(order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-10)])
    implied = np.linalg.lstsq(columns[kept].T, columns.T, rcond=None)[0].T @ values[kept]
    if not np.allclose(implied, values, rtol=1e-8, atol=1e-8 * np.abs(values).max()):
        raise FormulaError("The hypotheses contradict each other. Check the weights and the values.")
    return kept


def wald_test(model: Model, weights: Weights, values: float | Sequence[float]) -> pd.Series:
    from scipy.special import chdtrc

    matrix, estimate = _as_matrix(model, _listed(weights)), model.estimate
    try:
        wanted = np.broadcast_to(np.asarray_chkfinite(values, dtype=np.float64), len(matrix))
    except (TypeError, ValueError):
        raise FormulaError(f"values must be a finite number, or one for each of the {len(matrix)} contrasts.") from None
    if not matrix.any():
        raise FormulaError("The weights are only on reference levels, which are 0, so there is nothing to test.")
    kept = _independent(matrix, wanted)
    matrix, statistic = matrix[kept], np.nan
    working = in_working_units(estimate, matrix)
    is_estimable = are_estimable(estimate, matrix).all()
    if is_estimable and are_finite(estimate, matrix).all():
        sums = working @ finite_part(estimate) if estimate.separated_rows else matrix @ estimate.coefficients
        statistic = wald_of_sums(estimate, working, sums - wanted[kept], model.n_clusters > 0)
    if not is_estimable:
        warn_not_estimable("A contrast in this hypothesis", "the test is NaN")
    elif np.isnan(statistic) and estimate.has_errors:
        warn("There is no Wald test here: a coefficient is separated, or the clusters are too few.", DataWarning)
    return pd.Series({"chisq": statistic, "df": len(kept), "p_value": chdtrc(len(kept), statistic)}, name="wald_test")
