"""Suggests what to write instead when a formula calls a function of R's or patsy's that this language lacks."""

from ..._errors import suggestion
from ..signatures import FUNCTIONS

AGGREGATES = frozenset(
    ("mean", "average", "median", "std", "sd", "var", "sum", "min", "max", "quantile", "rank", "cumsum", "nanmean")
)
NOT_ROWWISE = (
    "it summarises a column, but expressions see one chunk of rows at a time. Use center(x) or scale(x), which learn "
    "from all the rows; pmin() or pmax(); or compute the number first and pass it in transform_objects"
)
_BY_NAMES = {
    "s te ti cr cc rcs lo pspline nSpline naturalSpline": "For a smooth curve, use ns(x, df=4) or bs(x, df=5)",
    "polym pol": "Use poly(x, 2), and for several columns poly(x, 2) * poly(z, 2)",
    "standardize zscore rescale": "Use scale(x)",
    "Sum Helmert Diff contr.sum contr.helmert contr.SAS contr.sdif contrasts": (
        "Factors are coded against a reference, which C(x, Treatment('level')) chooses; the fitted values are the same"
    ),
    "contr.treatment": "Use relevel(x, ref='level')",
    "Poly contr.poly": "Use ordered(x)",
    "droplevels fct_drop": "Leave it out: a level without rows is dropped anyway",
    "fct_relevel fct_rev reorder rev fct_infreq": "Use relevel(x, ref='level'), or factor(x, levels=c(...))",
    "paste paste0": "Use interaction(a, b)",
    "if_else case_when recode switch coalesce replace": "Use ifelse(test, yes, no), nested if need be",
    "between": "Write (x >= low) & (x <= high)",
    "isin is.element match": "Write x %in% c(...)",
    "cut2 ntile qcut findInterval digitize": "Use cut(x, c(...)), with breaks that you have computed first",
    "as.Date as.POSIXct to_datetime": "Compare a date with text, as in day >= '2024-03-01'",
    "int float": "Use as.integer(x) or as.numeric(x)",
    "str": "Use factor(x)",
    "ln": "Use log(x)",
    "logit qlogis": "Write log(p / (1 - p))",
    "plogis expit": "Write 1 / (1 + exp(-x))",
    "lag lead diff shift": "It needs other rows, so add that column to the data first",
    "cluster": "Use the argument cluster='column'",
    "weights": "Use the argument fweights='column' or pweights='column'",
    "cbind": "It can only be the response, as in cbind(successes, failures) ~ x",
    "Surv Error": "Only a binary outcome with fixed effects is fitted",
}
_ADVICE = {name: advice for names, advice in _BY_NAMES.items() for name in names.split()}


def advice_for(name: str) -> str | None:
    return _ADVICE.get(name.rpartition("::")[2].removeprefix("np.").removeprefix("pd."))


def unknown_function(name: str) -> str:
    """Returns advice for a function that does not exist."""
    advice = advice_for(name)
    if advice:
        return advice
    return (
        f"{suggestion(name.rpartition('::')[2], FUNCTIONS.keys() - {':'}, 'functions')} "
        "Pass your own in transform_objects or transform_packages"
    )
