"""Which options cannot go together, for every way of fitting."""

from collections.abc import Collection, Set

from ... import _limits
from ..._errors import DataError, FormulaError

VERY_WIDE = f"a model of over {_limits.COLUMNS:,} columns"
_CONFLICTS = (
    ("firth", "l2"),
    ("firth", "method"),
    *(("l1", option) for option in ("firth", "method", "variable_selection", "bias_correction", "cluster")),
    *(("l1", f"cov_type={kind!r}") for kind in ("model", "robust", "HC0", "HC1", "HC2", "HC3")),
    ("l1 with a cube, groups or an absorbed factor", VERY_WIDE),
    ("firth", "variable_selection"),
    ("l2", "variable_selection"),
    ("cube", "variable_selection"),
    ("cube", "cov_data"),
    ("cluster", "cov_type='model'"),
    ("cluster", "cov_type='none'"),
    *((grouping, f"cov_type='HC{k}'") for grouping in ("cluster", "strata") for k in (1, 2, 3)),
    *(("absorbed factors", f"cov_type='HC{k}'") for k in (2, 3)),
    ("a vector of initial_values", "variable_selection"),
    ("cov_data", "a model without an intercept"),
    ("event", "cbind(), whose first column counts the events"),
    ("absorbed factors", "strata"),
    *(
        (grouping, option)
        for grouping in ("absorbed factors", "strata")
        for option in ("firth", "method", "variable_selection", "cube", "groups", "cov_data")
    ),
    *(
        (VERY_WIDE, option)
        for option in ("method", "strata", "several absorbed factors", "cov_data", "cube_predictions")
    ),
    ("bias_correction", "l2"),
    ("bias_correction", "strata"),
    ("bias_correction", "more than two absorbed factors"),
)
_NEEDS = (
    ("cube_predictions", "cube"),
    ("cov_type='cluster'", "cluster"),
    ("bias_correction", "absorbed factors"),
)


def grouping_features(absorbed: int, has_strata: bool) -> set[str]:
    features = {
        "absorbed factors": absorbed,
        "several absorbed factors": absorbed > 1,
        "more than two absorbed factors": absorbed > 2,
        "strata": has_strata,
    }
    return {feature for feature, is_there in features.items() if is_there}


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


def features_of(names: Collection[str]) -> set[str]:
    """What flattened arguments ask for, as the table of conflicts names it."""
    asked = {name.partition("[")[0] for name in names} - {"X", "y", "absorb"}
    return asked | grouping_features(len([name for name in names if name.startswith("absorb")]), "strata" in asked)
