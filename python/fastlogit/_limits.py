"""Sizes beyond which a model is refused at once, before memory is spent on it."""

COLUMNS = 10_000  # outside the cube; X'WX then takes 800 MB
PENALISED_COLUMNS = 10_000_000  # with l1, or with l2 and cov_type="none", which need no X'WX
CELLS = 50_000_000  # of the cube, or of one absorbed factor
CROSSED_LEVELS = 10_000  # of random intercepts, beside the largest factor and those in which it is nested
CLUSTER_WAYS = 4
FORMULA_CHARACTERS = 1_000_000
TERMS = 10_000
NESTING = 50  # of parentheses
EXPRESSION_DEPTH = 250  # operations applied one to the result of another
DEGREE = 25  # of poly() and bs()


def wider_remedy(limit: int) -> str:
    """The sentence that says how to fit more columns than `limit`, or "" if there is no way."""
    if limit != COLUMNS:
        return ""
    return f" With l2 above 0 and cov_type='none', or with l1, it is {PENALISED_COLUMNS:,}."
