"""The result of `fit_each`."""

from collections import Counter
from dataclasses import dataclass, fields

from .._errors import counted
from .._input.columns.column import Array, Floats


@dataclass(frozen=True, repr=False, eq=False)
class Fits:
    """Arrays with a row for each model. With `add`, they have one value a model: that of its added column.

    `keys` are the columns' names or numbers, or the groups' sorted labels. `log10_p_values` stay right far below where
    `p_values` reach 0. `lr_p_values` are of the likelihood ratio, and None without `add`.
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
