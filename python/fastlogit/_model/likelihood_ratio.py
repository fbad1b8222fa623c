"""Decides whether a change of deviance is a chi-squared statistic, given the options of a fit.

Every likelihood-ratio test asks here: profiles, tests of terms, comparisons, selection, summaries and batches. `asked`
has the options in use, as the table of conflicts names them.
"""

from collections.abc import Set

from .._errors import DataWarning, FormulaError, warn

ROBUST_ERRORS = "robust errors"
_DEPENDENT_ROWS = ("cluster", "pweights")  # the likelihood is that of independent rows, which these are not
_NOT_AT_THE_MAXIMUM = ("bias_correction", "l1", "l2")


def dependence_among_rows(asked: Set[str]) -> str | None:
    """The option that says that the rows are not a simple random sample, if there is one."""
    return next((option for option in _DEPENDENT_ROWS if option in asked), None)


def _obstacle(asked: Set[str]) -> str | None:
    """Robust errors come last: they only doubt the likelihood, which the others rule out."""
    return next((each for each in (*_DEPENDENT_ROWS, *_NOT_AT_THE_MAXIMUM, ROBUST_ERRORS) if each in asked), None)


def has_likelihood_ratio(asked: Set[str]) -> bool:
    """Under Firth's penalty, it is the ratio of penalised likelihoods."""
    return _obstacle(asked) is None


def deviances_give_tests(asked: Set[str]) -> bool:
    """Whether the difference between two fits' own deviances is that ratio. These leave out Firth's penalty."""
    return has_likelihood_ratio(asked) and "firth" not in asked


def check_likelihood_ratio(method: str, asked: Set[str], instead: str) -> None:
    """For a method that gives nothing else. `instead` names its counterpart by Wald's statistic."""
    obstacle = _obstacle(asked)
    if obstacle == ROBUST_ERRORS:
        warn(
            f"{method} rests on the likelihood, so it takes no account of this fit's robust errors. If the model's own "
            f"variance is wrong, as with overdispersed counts, so is this result. Use the Wald form, {instead}.",
            DataWarning,
        )
    elif obstacle:
        remedy = "Refit without the penalty" if obstacle == "l1" else f"Use the Wald form, {instead}"
        raise FormulaError(
            f"{method} cannot be combined with {obstacle}, under which a change of deviance is no chi-squared "
            f"statistic. {remedy}."
        )
