"""Which options cannot go together, for every way of fitting."""

from collections.abc import Set

from .._errors import DataError, FormulaError

_CONFLICTS = (
    ("firth", "l2"),
    ("firth", "method"),
    ("firth", "variable_selection"),
    ("l2", "variable_selection"),
    ("cube", "variable_selection"),
    ("cube", "cov_data"),
    ("cluster", "cov_type='model'"),
    ("a vector of initial_values", "variable_selection"),
    ("cov_data", "a model without an intercept"),
    ("event", "cbind(), whose first column counts the events"),
)
_NEEDS = (
    ("cube_predictions", "cube"),
    ("cov_type='cluster'", "cluster"),
)


def check_conflicts(asked: Set[str]) -> None:
    """`asked` has the options in use, and such features of the model as the tables name."""
    if "fweights" in asked and "pweights" in asked:
        raise DataError(
            "Both fweights and pweights were given. Use fweights for repeated rows, or pweights for a sample."
        )
    for first, second in _CONFLICTS:
        if first in asked and second in asked:
            raise FormulaError(f"{first} cannot be combined with {second}: leave one of them out.")
    for first, second in _NEEDS:
        if first in asked and second not in asked:
            raise FormulaError(f"{first} needs {second} as well.")
