"""The parts of a fit, for a loop of your own.

    b = np.zeros(1 + X.shape[1])
    for _ in range(8):
        b += solve(sum(accumulate(X, y, b) for X, y in chunks)).step

There is no step control here and no check for separation: `fastlogit.fit_chunks` has both.
"""

import dataclasses as _dataclasses
import typing as _typing

import numpy as _np

from . import _errors, _native
from ._input import arrays as _arrays
from ._input.columns import column as _columns
from ._input.columns import response as _response
from ._model.options import estimation as _estimation
from ._model_frame import from_arrays as _from_arrays
from ._runtime import checks as _checks

__all__ = ["Sums", "accumulate", "solve"]


@_dataclasses.dataclass(frozen=True, eq=False)
class Sums:
    """What `accumulate` returns for some rows. Sums add, with `+` or `sum`, and can be pickled.

    Attributes
    ----------
    deviance : float
        Minus twice the rows' log-likelihood.

    Examples
    --------
    >>> fl.core.accumulate(X, y).information.shape
    (3, 3)
    """

    deviance: float
    # Kept about a centre, because X'WX in raw units has already lost the digits of a column with a large mean.
    _gradient: _columns.Floats
    _information: _columns.Floats
    _centre: _columns.Floats  # 0 for the intercept; all 0 if there is none
    _intercept: bool

    def _about(self, centre: _columns.Floats) -> tuple[_columns.Floats, _columns.Floats]:
        """Returns the gradient and X'WX as they would be with the columns centred at `centre`."""
        shift = self._centre - centre
        information = self._information + _np.outer(shift, self._information[0])
        return self._gradient + shift * self._gradient[0], information + _np.outer(information[:, 0], shift)

    @property
    def gradient(self) -> _columns.Floats:
        """The gradient of the log-likelihood, X'(y - mu), with the intercept first."""
        return self._about(0 * self._centre)[0]

    @property
    def information(self) -> _columns.Floats:
        """The information matrix, X'WX, with the intercept first."""
        return self._about(0 * self._centre)[1]

    def __add__(self, other: "Sums") -> "Sums":
        if not isinstance(other, Sums):
            return NotImplemented
        if (len(self._centre), self._intercept) != (len(other._centre), other._intercept):
            raise _errors.DataError("These sums have different columns, so they cannot be added.")
        main, rest = (self, other) if self._information[0, 0] >= other._information[0, 0] else (other, self)
        gradient, information = rest._about(main._centre)
        return Sums(
            self.deviance + other.deviance,
            main._gradient + gradient,
            main._information + information,
            main._centre,
            self._intercept,
        )

    def __radd__(self, other: int) -> "Sums":
        return self if other == 0 else NotImplemented  # so that sum() works


class _Solution(_typing.NamedTuple):
    step: _columns.Floats
    rank: int
    aliased: _columns.Mask


def accumulate(
    X: _arrays.ArrayInput,
    y: _arrays.ArrayInput,
    coefficients: _arrays.ArrayInput = None,
    *,
    intercept: bool = True,
    trials: _arrays.ArrayInput = None,
    fweights: _arrays.ArrayInput = None,
    offset: _arrays.ArrayInput = None,
    threads: int | None = None,
) -> Sums:
    """Sum the deviance, the gradient and X'WX over some rows, in one pass.

    Parameters
    ----------
    X : array_like of shape (n, p)
        The predictors: a numeric array or a SciPy sparse matrix.
    y : array_like of shape (n,)
        0 or 1; with `trials`, the number of successes.
    coefficients : array_like, optional
        Where to take the sums, with the intercept first. The default is zeros, and NaN counts as 0.
    intercept : bool, default True
        Whether to add an intercept, as the first coefficient.
    trials : array_like of shape (n,), optional
        The number of trials in each row.
    fweights : array_like of shape (n,), optional
        Frequency weights: how many times each row is repeated.
    offset : array_like of shape (n,), optional
        A term of the linear predictor whose coefficient is fixed at 1.
    threads : int, optional
        The most threads to use. The default is all that the process is allowed.

    Returns
    -------
    Sums
        The sums, to add to those of other rows and pass to `solve`.

    Raises
    ------
    DataError
        If the shapes do not match, `y` has other values, or `X` is not finite.

    Examples
    --------
    >>> sums = fl.core.accumulate(X[:100], y[:100]) + fl.core.accumulate(X[100:], y[100:])
    >>> round(sums.deviance, 1)
    343.8
    """
    frame = _from_arrays.array_frame({"X": X, "y": y, "trials": trials, "fweights": fweights, "offset": offset})
    if frame.outcomes and not set(frame.outcomes.seen) <= {0, 1}:
        raise _errors.DataError(f"y must be 0 or 1 here, but has {_errors.listing(frame.outcomes.seen)}.")
    matrix = frame.variables["X"].values
    first = 0 if intercept else 1
    count = 1 + matrix.shape[1] - first
    b = _np.zeros(count) if coefficients is None else _arrays.as_numbers(coefficients, "coefficients")
    if b.shape != (count,) or not count or _np.isinf(b).any():
        wanted = count if count else "one or more"
        raise _errors.DataError(f"coefficients must be {wanted} finite numbers, but its shape is {b.shape}.")

    block = _native.Block(frame.rows, **_arrays.matrix_for_core(matrix), **frame.per_row(_response.Response(1, 0)))
    source = _native.Source((block,), _estimation.Estimation(threads=threads).thread_count())
    centre = _np.zeros(first + count)
    numeric = slice(1, 1 + block.layout.numeric)
    if intercept:
        centre[numeric] = source.centres()
    centred = _np.concatenate([_np.zeros(first), _np.nan_to_num(b)])
    centred[0] += centre @ centred
    deviance, gradient, information = _native.likelihood(source, centre[numeric], _np.empty((0, 0)), centred)
    if not _np.isfinite(information).all():
        _arrays.check_finite(matrix)
        raise _errors.DataError("X holds values too large to square. Rescale it.")
    return Sums(deviance, gradient[first:], information[first:, first:], centre[first:], bool(intercept))


def solve(sums: Sums, *, tolerance: float = 1e-6) -> _Solution:
    """Find Newton's step, `inv(X'WX) X'(y - mu)`.

    Parameters
    ----------
    sums : Sums
        The sums over all the rows.
    tolerance : float, default 1e-6
        A column is aliased if what the earlier ones leave of it is at most this share of its norm. The default is about
        as fine as one X'WX can tell.

    Returns
    -------
    step : numpy.ndarray
        What to add to the coefficients. Aliased columns get no step.
    rank : int
        The number of columns that are not aliased.
    aliased : numpy.ndarray of bool
        Which columns are aliased.

    Raises
    ------
    TypeError
        If `sums` is not a `Sums`.

    Examples
    --------
    >>> fl.core.solve(fl.core.accumulate(X, y)).step.round(3)
    array([-1.598,  0.012,  0.947])
    """
    if not isinstance(sums, Sums):
        raise TypeError(f"solve takes the Sums that accumulate returns, not a {type(sums).__name__}.")
    _checks.check_number("tolerance", tolerance)
    step, aliased = _native.solve(sums._information, sums._gradient, tolerance**2 * sums._information.diagonal())
    step[0] -= sums._centre @ step
    return _Solution(step, int(_np.count_nonzero(~aliased)), aliased)
