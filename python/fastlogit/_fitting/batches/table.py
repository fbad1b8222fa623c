"""The numbers of many models, with a row for each."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._errors import ConvergenceWarning, DataWarning, FormulaError, SeparationWarning, counted, warn
from ..._input.columns.column import Array, Floats, Mask
from ..._model.estimate import Estimate
from ..._model.sandwich import covariance_caveats

# In the order of the core's verdicts. The last never reaches the user, who gets that model's own error.
STATUSES = np.array(["converged", "firth", "separated", "aliased", "not converged", "no data", "bad values"])
CONVERGED, FIRTH, SEPARATED, ALIASED, NOT_CONVERGED, NO_DATA, BAD_VALUES = range(len(STATUSES))


class Table(NamedTuple):
    verdicts: Array
    n_valid: Array
    deviance: Floats
    ratio: Floats  # the likelihood-ratio statistic of what was added
    is_singular: Mask  # whether its robust covariance has a caveat
    coefficients: Floats
    variances: Floats

    @classmethod
    def of_core(cls, found: Floats, places: Array | slice = slice(None)) -> Self:
        verdicts, rows, deviance, ratio, is_singular = found[:, :5].T
        coefficients, variances = (each[:, places] for each in np.hsplit(found[:, 5:], 2))
        return cls(
            verdicts.astype(np.int8), rows.astype(np.int64), deviance, ratio, is_singular == 1, coefficients, variances
        )

    @classmethod
    def of_estimate(
        cls,
        estimate: Estimate,
        places: Array,
        clusters: int,
        firth: bool,
        is_aliased: bool = False,
        ratio: float = math.nan,
    ) -> Self:
        troubles = {
            ALIASED: is_aliased,
            NOT_CONVERGED: estimate.status != "converged",
            FIRTH: firth,
            SEPARATED: estimate.separated_rows,
        }
        verdict = next((each for each, applies in troubles.items() if applies), CONVERGED)
        facts = [verdict, estimate.rows, estimate.deviance, ratio, bool(covariance_caveats(estimate, clusters))]
        return cls.of_core(np.concatenate([facts, estimate.reported()[places], estimate.variances[places]])[None])

    @classmethod
    def without_data(cls, rows: int, size: int, verdict: int = NO_DATA) -> Self:
        return cls.of_core(np.append([verdict, rows], np.full(3 + 2 * size, np.nan))[None])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def take(self, rows: Array | Sequence[int]) -> Self:
        columns: list[Array] = [column[rows] for column in self]
        return type(self)(*columns)


def log10_p_values(z: Floats) -> Floats:
    from scipy.special import log_ndtr

    return np.asarray((log_ndtr(-np.abs(z)) + math.log(2)) / math.log(10))


def ratio_p_values(ratio: Floats, df: Array | int) -> Floats:
    from scipy.special import chdtrc

    return np.asarray(chdtrc(df, np.maximum(ratio, 0)))


def split_firth(firth: object) -> tuple[bool, bool]:
    """Whether every model has Firth's penalty, and whether just the separated ones do."""
    if not (isinstance(firth, bool | np.bool_) or (isinstance(firth, str) and firth == "fallback")):
        raise FormulaError(f"firth must be True, False or 'fallback', not {firth!r}.")
    return (False, True) if isinstance(firth, str) else (bool(firth), False)


def warn_of_covariances(is_singular: Mask) -> None:
    if is_singular.any():
        warn(
            f"Of {counted(len(is_singular), 'model')}, the robust covariance is singular or had a negative eigenvalue "
            f"in {np.count_nonzero(is_singular):,}, as with too few clusters for the coefficients. Some of their "
            "errors are too small, or NaN. Fit one alone to see the cause.",
            DataWarning,
        )


def warn_of_statuses(verdicts: Array, all_firth: bool, problem: str = "") -> None:
    counts = Counter(verdicts[verdicts > (FIRTH if all_firth else CONVERGED)].tolist())
    if not counts:
        return
    words = {
        FIRTH: "separated, and refitted with Firth's penalty",
        SEPARATED: "separated (Firth's penalty gives finite estimates, where firth='fallback' is allowed)",
        ALIASED: "with an aliased term",
        NOT_CONVERGED: "not converged",
        NO_DATA: "with no data or one outcome",
    }
    category = (
        ConvergenceWarning
        if NOT_CONVERGED in counts
        else SeparationWarning
        if counts.keys() & {FIRTH, SEPARATED}
        else DataWarning
    )
    listed = "; ".join(f"{count:,} {words[verdict]}" for verdict, count in sorted(counts.items()))
    warn(f"Of {counted(len(verdicts), 'model')}: {listed}. Their status says which. {problem}".rstrip(), category)
