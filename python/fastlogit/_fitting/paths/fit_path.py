"""Defines `fit_path`, which fits a lasso or elastic-net path to arrays."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ... import _limits
from ..._errors import FormulaError, suggestion
from ..._input.arrays import ArrayInput, check_indexes
from ..._model.array_part import ArrayPart
from ..._model.estimate import Estimate
from ..._model.model import Model
from ..._model.options.conflicts import check_conflicts, features_of
from ..._model.options.estimation import Estimation
from ..._model.rows.array_rows import as_frames, read_arrays
from ..._model_frame.from_arrays import flattened
from ..._results.fit_result import Fit
from ..._results.path_result import Path, Template
from ..._runtime.checks import check_flag
from ..._runtime.progress import Progress
from .folds import in_folds
from .tracing import PathOptions, trace


class _ArrayTemplate(Template[Fit]):
    """Turns a point of a path into a Fit."""

    def __init__(self, model: ArrayPart, size: int) -> None:
        self._model = model
        self.positions = np.arange(size)[model.positions(size)]
        self.estimated = np.isin(np.arange(size), self.positions)

    def labels(self) -> list[str]:
        return self._model.names(len(self.estimated))

    def result(self, estimate: Estimate, l1: float, l2: float, description: str) -> Fit:
        estimation = Estimation(cov_type="none", l1=l1, l2=l2)
        return Fit(Model(self._model._replace(estimation=estimation), estimate))


def _free_columns(unpenalised: Any, names: list[object] | None, count: int) -> list[int]:
    """Returns the positions of the unpenalised columns in the core, where the intercept is column 0."""
    if isinstance(unpenalised, str) or not isinstance(unpenalised, Iterable):
        unpenalised = [unpenalised]
    free = []
    for each in unpenalised:
        is_place = isinstance(each, numbers.Integral) and not isinstance(each, bool) and -count <= int(each) < count
        if not is_place and each not in (names or ()):
            hint = suggestion(str(each), map(str, names)) if names else f"They are numbered from 0 to {count - 1}."
            raise FormulaError(f"unpenalised has {each!r}, which is no column of X. {hint}")
        free.append(1 + (names.index(each) if names and each in names else int(each) % count))
    return free


def fit_path(
    X: ArrayInput,
    y: ArrayInput,
    *,
    l1_ratio: float = 1.0,
    penalties: int | Sequence[float] = 100,
    standardize: bool = True,
    unpenalised: Iterable[int | str] = (),
    folds: ArrayInput = None,
    seed: int = 0,
    intercept: bool = True,
    trials: ArrayInput = None,
    fweights: ArrayInput = None,
    pweights: ArrayInput = None,
    offset: ArrayInput = None,
    threads: int | None = None,
) -> Path[Fit]:
    """Fit the lasso or the elastic net over a sequence of penalties, as R's glmnet does.

    Parameters
    ----------
    X : array_like of shape (n, p)
        The predictors, as in `fit`.
    y : array_like of shape (n,)
        The response: two distinct values, of which the later in sorted order is the event. With `trials`, it is the
        number of successes.
    l1_ratio : float, default 1
        The share of the penalty that is on the coefficients' sizes, from 1 for the lasso to 0 for ridge.
    penalties : int or list of float, default 100
        The penalties; or how many to take, from the least that leaves every coefficient at 0 down to 1e-4 of it (1e-2
        with more columns than rows).
    standardize : bool, default True
        Whether the penalty is on the coefficients of columns with a standard deviation of 1. Coefficients are always
        reported in the columns' own units.
    unpenalised : list of int or str, optional
        Columns of `X`, by position or name, that have no penalty.
    folds : int or array_like of shape (n,), optional
        For cross-validation: a number of random folds, or a label for each row.
    seed : int, default 0
        The seed of random folds. Repeats that frequency weights or trials count are dealt among them one by one.
    intercept : bool, default True
        Whether to add an intercept, as the first coefficient.
    trials : array_like of shape (n,), optional
        The number of trials in each row.
    fweights : array_like of shape (n,), optional
        Frequency weights: how many times each row is repeated.
    pweights : array_like of shape (n,), optional
        Sampling weights. They cannot be combined with `fweights`.
    offset : array_like of shape (n,), optional
        A term of the linear predictor whose coefficient is fixed at 1.
    threads : int, optional
        The most threads to use. The default is all that the process is allowed.

    Returns
    -------
    Path
        The coefficients at each penalty and, with folds, the best penalty.

    Raises
    ------
    DataError
        If the arrays cannot be fitted, as when their lengths differ, a value is not finite or there is one outcome.
    FormulaError
        If an option is invalid, or two options cannot be combined.

    Notes
    -----
    With `W` the total weight and `s` the columns' standard deviations, each fit minimises

        deviance / (2 * W) + penalty * sum(l1_ratio * abs(s * b) + (1 - l1_ratio) * (s * b)**2 / 2)

    Examples
    --------
    >>> fl.fit_path(X, y, penalties=[0.1, 0.01]).coefficients.round(3)
    array([[-0.95 ,  0.   ,  0.43 ],
           [-1.458,  0.004,  0.997]])
    """
    options = PathOptions(l1_ratio=l1_ratio, penalties=penalties, standardize=standardize, folds=folds, seed=seed)
    arguments = {"X": X, "y": y} | flattened(
        {"trials": trials, "fweights": fweights, "pweights": pweights, "offset": offset}
    )
    check_flag("intercept", intercept)
    check_conflicts(features_of(arguments))
    check_indexes({"X": X, "folds": folds})
    model = ArrayPart.of(arguments, intercept, Estimation())
    count = Estimation(threads=threads).thread_count()
    with (
        Progress(None) as progress,
        as_frames(arguments, _limits.PENALISED_COLUMNS, count) as frames,
        read_arrays(frames, lambda: model, count) as rows,
        in_folds(
            rows.design, frames, rows.found, folds, seed=seed, fweights=fweights is not None, threads=count
        ) as folded,
    ):
        source = folded.source
        template = _ArrayTemplate(rows.part, source.layout.columns)
        free = _free_columns(unpenalised, model.columns, source.layout.columns - 1)
        return Path(
            trace(folded, options, template.positions.tolist(), free, progress), template, l1_ratio, standardize
        )
