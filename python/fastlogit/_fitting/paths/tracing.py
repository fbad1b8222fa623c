"""Checks the options of a path, runs it in the core, and reports why it ended early."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _native
from ..._errors import ConvergenceWarning, DataError, DataWarning, FormulaError, SeparationWarning, counted, warn
from ..._input.columns.column import Floats
from ..._model.traced_path import Traced
from ..._runtime.checks import Checked, check_flag, check_number, check_share, option
from ..._runtime.progress import Progress
from .folds import Folded

_MOST_COEFFICIENTS = 250_000_000  # over all the penalties: 2 GB
_MOST_FITS = 250_000_000  # of all the folds, each of which keeps a deviance
_ENDINGS = {
    "not converged": "the fit at the next did not converge. Without a penalty, the data may be separated",
    "too many": "the next has over 6,000 coefficients that are not 0. For such a model, use l1= in a single fit",
}


def _check_seed(name: str, value: object) -> None:
    check_number(name, value, whole=True)


@dataclass(frozen=True, kw_only=True)
class PathOptions(Checked):
    """`fit_path` describes each field."""

    l1_ratio: float = option(1.0, check_share)
    penalties: Any = 100
    standardize: bool = option(True, check_flag)
    folds: Any = None
    seed: int = option(0, _check_seed)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.values()
        if self.seed and not isinstance(self.folds, numbers.Integral):
            raise FormulaError("seed is for random folds, so it needs a count as folds=.")

    def values(self) -> Floats | None:
        """The penalties from the greatest down, if they were given."""
        if isinstance(self.penalties, numbers.Integral):
            check_number("penalties", self.penalties, least=1, whole=True)
            return None
        try:
            values = np.atleast_1d(np.asarray_chkfinite(self.penalties, dtype=np.float64))
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim > 1 or not len(values) or values.min() < 0:
            raise FormulaError(
                f"penalties must be a count, or a list of numbers of at least 0, not {self.penalties!r}."
            )
        return np.unique(values)[::-1]


def trace(
    rows: Folded, options: PathOptions, columns: Sequence[int], free: Sequence[int], progress: Progress
) -> Traced:
    """Fits the path to `columns`, numbered as in the core. The `free` ones among them have no penalty."""
    values = options.values()
    core = _native.PathOptions()
    count = int(options.penalties) if values is None else len(values)
    if not set(columns) - {0, *free}:
        raise FormulaError("A path needs at least one column with a penalty.")
    if count * rows.source.layout.columns > _MOST_COEFFICIENTS:
        raise FormulaError(
            f"{count:,} penalties would have over {_MOST_COEFFICIENTS:,} coefficients in all. Ask for fewer."
        )
    if count * rows.source.layout.clusters > _MOST_FITS:
        raise FormulaError(
            f"{count:,} penalties in {rows.source.layout.clusters:,} folds would be over {_MOST_FITS:,} fits. "
            "Ask for fewer of either."
        )
    core.columns = columns
    core.unpenalised = sorted(set(free))
    core.count = count
    core.penalties = [] if values is None else values.tolist()
    core.l1_ratio = float(options.l1_ratio)
    core.standardize = bool(options.standardize)
    if not progress.is_silent:
        core.report = lambda done, total: progress.count(done, total, "fits")
    if rows.undivided:
        core.undivided_rows = rows.undivided[0]
    traced = Traced(**_native.fit_path(rows.source, core))
    if rows.undivided:
        traced = traced._replace(totals=(*rows.undivided, *traced.totals[2:]))
    _report(traced, count)
    return traced


def _report(traced: Traced, count: int) -> None:
    """Raises or warns if the path ended early, or if a fold could not be fitted."""
    done = len(traced.penalties)
    if traced.end == "unpenalised separate":
        raise DataError("The unpenalised columns separate the outcomes, so no fit is finite. Penalise them too.")
    if not done:
        raise DataError(f"The path has no first point: {_ENDINGS[traced.end].replace('the next', 'that penalty')}.")
    if len(traced.fold_weights) and np.count_nonzero(traced.fold_weights) < 2:
        raise DataError("All the rows that are fitted lie in one fold. Cross-validation needs rows in at least two.")
    ending = f"The path ends after {done:,} of {count:,} penalties"
    if traced.end == "separated":
        message = (
            "Separation: the outcomes are predicted perfectly, or nearly, so the coefficients grow without limit as "
            "the penalty falls."
        )
        if done < count:
            message += f" {ending}."
        warn(message, SeparationWarning)
    elif traced.end != "complete":
        warn(f"{ending}, since {_ENDINGS[traced.end]}.", ConvergenceWarning)
    if unknown := int(np.isnan(traced.by_fold()[0]).any(axis=0).sum()):
        warn(
            f"Without one of the folds, the fit failed at {counted(unknown, 'value')} of the penalty, which have no "
            "cross-validated deviance. Each fold should leave both outcomes behind it, and no unpenalised column "
            "that separates them.",
            DataWarning,
        )
