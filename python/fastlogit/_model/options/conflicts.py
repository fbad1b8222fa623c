"""Which options cannot go together, for every way of fitting."""

from collections.abc import Collection, Set

from ... import _limits
from ..._errors import DataError, FormulaError

VERY_WIDE = f"a model of over {_limits.COLUMNS:,} columns"
RANDOM_INTERCEPTS = "random intercepts"
# What cannot go with them, and what to do instead.
_INSTEAD_OF_RANDOM = {
    "pweights": "Leave out the random intercepts, and use pweights with cluster=",
    "cluster": "They allow for the clustering already, so leave out one or the other",
    **{
        f"cov_type={kind!r}": "Leave out cov_type, or use cluster= in their place"
        for kind in ("robust", "HC0", "HC1", "HC2", "HC3", "cluster")
    },
    **dict.fromkeys(("firth", "l1", "l2"), "Leave out the penalty, or fit the factor with cube=True"),
    "cube": "Write the cube's factor as an ordinary term",
    "groups": "Put the groups' indicators in X",
    "absorbed factors": "Write those as ordinary terms, or give them random intercepts too",
    "strata": "Leave out one of the two: whatever is constant in a stratum cancels already",
    "variable_selection": "Fit the candidates, and use compare or lr_tests",
    "method": "Leave out method",
    "a batch of models": "Call logit for each model",
    "a path": "Choose the terms without them, and then call logit",
}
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
    ("integration", RANDOM_INTERCEPTS),
)


def grouping_features(absorbed: int, has_strata: bool, has_random: bool = False) -> set[str]:
    features = {
        "absorbed factors": absorbed,
        "several absorbed factors": absorbed > 1,
        "more than two absorbed factors": absorbed > 2,
        "strata": has_strata,
        RANDOM_INTERCEPTS: has_random,
    }
    return {feature for feature, is_there in features.items() if is_there}


def check_conflicts(asked: Set[str]) -> None:
    """`asked` has the options in use, and such features of the model as the tables name."""
    if "fweights" in asked and "pweights" in asked:
        raise DataError(
            "Both fweights and pweights were given. Use fweights for repeated rows, or pweights for a sample."
        )
    if RANDOM_INTERCEPTS in asked:
        for option, remedy in _INSTEAD_OF_RANDOM.items():
            if option in asked:
                raise FormulaError(f"{RANDOM_INTERCEPTS} cannot be combined with {option}. {remedy}.")
    for first, second in _CONFLICTS:
        if first in asked and second in asked:
            raise FormulaError(f"{first} cannot be combined with {second}: leave one of them out.")
    for first, second in _NEEDS:
        if first in asked and second not in asked:
            raise FormulaError(f"{first} needs {second} as well.")


def features_of(names: Collection[str]) -> set[str]:
    """What flattened arguments ask for, as the table of conflicts names it."""
    asked = {name.partition("[")[0] for name in names} - {"X", "y", "absorb"}
    absorbed = len([name for name in names if name.startswith("absorb")])
    return asked | grouping_features(absorbed, "strata" in asked, "random" in asked)
