"""The result of `fit_each`."""

from collections import Counter
from dataclasses import dataclass, fields

from .._errors import counted
from .._input.columns.column import Array, Floats


@dataclass(frozen=True, repr=False, eq=False)
class Fits:
    """Many fitted models, as `fit_each` returns them.

    Each array has a row for each model. With `add`, a model has a single value: that of its added column.

    Attributes
    ----------
    keys : numpy.ndarray
        The columns' names or numbers, or the groups' sorted labels.
    status : numpy.ndarray
        "converged", "separated", "firth", "aliased", "not converged" or "no data".
    coefficients : numpy.ndarray
        The estimates.
    std_errors : numpy.ndarray
        Their standard errors.
    p_values : numpy.ndarray
        Wald's two-sided p-values.
    log10_p_values : numpy.ndarray
        Their logarithms, which stay right far below where `p_values` reach 0.
    lr_p_values : numpy.ndarray or None
        With `add`, the p-values of the likelihood ratio against the model without the column. They are NaN where that
        ratio is not valid, as under robust errors.
    deviance : numpy.ndarray
        Each model's deviance.
    n_valid : numpy.ndarray
        The number of rows that each model fitted.

    Examples
    --------
    >>> fl.fit_each(X, y, add=infert[["parity", "induced"]])
    <Fits: 2 models, 2 converged>
    """

    keys: Array
    status: Array
    coefficients: Floats
    std_errors: Floats
    p_values: Floats
    log10_p_values: Floats
    lr_p_values: Floats | None
    deviance: Floats
    n_valid: Array

    def __post_init__(self) -> None:
        for each in fields(self):
            if (values := getattr(self, each.name)) is not None:
                values.setflags(write=False)

    def __len__(self) -> int:
        return len(self.keys)

    def __repr__(self) -> str:
        counts = "".join(f", {count:,} {status}" for status, count in Counter(self.status.tolist()).most_common())
        return f"<Fits: {counted(len(self), 'model')}{counts}>"
