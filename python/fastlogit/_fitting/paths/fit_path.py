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

    Args:
        l1_ratio: The share of the penalty that is on the coefficients' sizes. The rest is on half their squares.
        penalties: How many, from the least that leaves every coefficient at 0; or a list of the values.
        standardize: Whether the penalty is on the coefficients of columns with a standard deviation of 1.
        unpenalised: Columns of X, by position or name, that have no penalty.
        folds: For cross-validation: a count of random folds, or a label for each row.
        seed: For random folds, among which the repeats that `fweights` and `trials` count are dealt one by one.

    The other arguments are those of `fit`.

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
