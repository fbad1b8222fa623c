"""Decides whether a prediction, or a weighted sum of coefficients, is determined by the rows that were fitted.

A sum x'b is estimable if x is orthogonal to every vector that the fitted rows are orthogonal to (Searle, 1971, Linear
Models, section 5.4). Otherwise its value depends on which column happened to be dropped, and so on the reference
levels. The core keeps one irregular combination of those vectors, and a single product with it answers the question.

Separation is alike: some sums rest only on rows that are fitted as exactly 0 or 1. Such a sum has no standard error,
and it has a value only if it goes to the same limit as those rows.
"""

from typing import NamedTuple

import numpy as np

from .. import _native
from .._errors import DataWarning, warn
from .._input.columns.column import Floats, Mask
from .covariance import in_working_units
from .estimate import Estimate

_NO_CHANGE = 1e-5  # in the log-odds. A direction moves the fitted rows by 1e-7 at most, and other rows by about 1
_AT_THE_LIMIT = 20  # log-odds. Separated rows are taken to 40


def warn_not_estimable(what: str, outcome: str = "is NaN") -> None:
    warn(
        f"{what} cannot be estimated from the fitted rows, and {outcome}: it depends on a column that was dropped as "
        "empty or collinear, or that has no finite estimate. The summary names those. Simplify the model, or ask only "
        "about combinations of values that have rows.",
        DataWarning,
    )


def _are_orthogonal(weights: Floats, direction: Floats) -> Mask:
    products = weights[:, : len(direction)] * direction
    return np.asarray(np.abs(products.sum(axis=1)) <= 1e-6 * np.abs(products).sum(axis=1))


def are_estimable(estimate: Estimate, weights: Floats) -> Mask:
    """For each row of weights on the coefficients in the user's units: whether its sum needs no dropped column."""
    return _are_orthogonal(in_working_units(estimate, weights), estimate.aliased_direction)


def are_finite(estimate: Estimate, weights: Floats) -> Mask:
    """For each row of weights: whether its sum has a finite estimate, in spite of any separation."""
    is_on_separated = weights[:, estimate.separated].any(axis=1)
    if not len(estimate.unidentified_direction):
        return np.asarray(~is_on_separated)
    is_on_separated_cell = weights[:, np.flatnonzero(estimate.separated[: estimate.cells])].any(axis=1)
    cancels = _are_orthogonal(in_working_units(estimate, weights), estimate.unidentified_direction)
    return np.asarray(~is_on_separated | (cancels & ~is_on_separated_cell))


def finite_part(estimate: Estimate) -> Floats:
    """The working coefficients, without what takes separated rows to their limits."""
    return estimate.working - estimate.limit_shift if len(estimate.limit_shift) else estimate.working


def _change_along(estimate: Estimate, direction: Floats, block: _native.Block, threads: int) -> Floats:
    """What each row's log-odds would gain if the direction were added to the coefficients. NaN for a row left out."""
    moved = estimate._replace(working=direction).predict(block, False, threads)
    offset = estimate._replace(working=np.zeros(len(direction))).predict(block, False, threads)
    return moved - offset


def aliased_part(estimate: Estimate, block: _native.Block, threads: int) -> Floats:
    """For each row, a number that is 0 if its prediction depends on no dropped column. It is linear in the row."""
    if not len(estimate.aliased_direction):
        return np.zeros(block.rows)
    direction = estimate.aliased_direction.copy()
    # A cube's cell with one outcome is set aside before columns are dropped, and it is at its limit whatever they are.
    direction[np.flatnonzero(estimate.separated[: estimate.cells])] = np.nan
    return np.nan_to_num(_change_along(estimate, direction, block, threads))


def separated_part(estimate: Estimate, block: _native.Block, threads: int) -> Floats:
    """For each row, a number that is 0 if its prediction rests on no separated coefficient. It is linear in the row."""
    if not len(estimate.limit_shift):
        return np.zeros(block.rows)
    direction = estimate.limit_shift[: len(estimate.estimated)]
    if len(estimate.unidentified_direction):
        direction = direction + estimate.unidentified_direction
    return _change_along(estimate, direction, block, threads)


def is_nonzero(part: Floats) -> Mask:
    return np.asarray(np.abs(part) > _NO_CHANGE)


def rests_on_separation(estimate: Estimate, block: _native.Block, threads: int) -> Mask:
    return is_nonzero(separated_part(estimate, block, threads))


def check_predictions(estimate: Estimate, block: _native.Block, threads: int) -> None:
    """Predictions keep their values, as in R, where a dropped column counts as 0."""
    if len(estimate.aliased_direction) and is_nonzero(aliased_part(estimate, block, threads)).any():
        warn_not_estimable("The prediction for some rows", "may mislead")


class Doubts(NamedTuple):
    """The rows that leave an average of predictions without a value, and those that leave it without an error."""

    of_value: Mask
    of_error: Mask


def doubts_about(estimate: Estimate, block: _native.Block, threads: int, as_observed: Floats | None) -> Doubts:
    """If the rows have been altered, `as_observed` is the `separated_part` that they had before.

    A row that is at its limit as it was observed, such as one in a cell with one outcome, adds a constant to the
    average and costs it nothing. A row that is moved there stands on a coefficient of unknown size.
    """
    no_value = is_nonzero(aliased_part(estimate, block, threads))
    if not len(estimate.limit_shift):
        return Doubts(no_value, no_value)
    part = separated_part(estimate, block, threads)
    is_separated = is_nonzero(part)
    no_value |= is_separated & (np.abs(estimate.predict(block, False, threads)) < _AT_THE_LIMIT)
    if as_observed is None:
        return Doubts(no_value, no_value)
    was_moved = ~np.isclose(part, as_observed, rtol=1e-13, atol=_NO_CHANGE)
    return Doubts(no_value, no_value | (is_separated & was_moved))


def is_wholly_at_limits(estimate: Estimate, mean_gradients: Floats) -> Mask:
    """For averages of probabilities, given by their gradients: whether every row is at 0 or 1, which leaves no error.

    The gradient along the constant is the mean of p (1 - p).
    """
    return np.asarray((estimate.separated_rows > 0) & (mean_gradients[:, estimate.cells] < np.exp(-_AT_THE_LIMIT)))
