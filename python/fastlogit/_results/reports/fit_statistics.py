"""Statistics of a whole fit, which only reports show."""

import math

from ..._model.likelihood_ratio import deviances_give_tests
from ..._model.model import Model
from ..._model.statistics import AnyResult


def is_tested_by_deviance(model: Model) -> bool:
    """With absorbed factors or random intercepts, the test of interest keeps those, and the null deviance does not."""
    if model.effects.is_in_null_hypothesis or not model.likelihood.has_only_coefficients:
        return False
    return deviances_give_tests(model.part.asked()) and model.estimate.status == "converged"


def model_test(result: AnyResult, by_likelihood: bool) -> tuple[float, int, float]:
    """Against the null model: the likelihood ratio or Wald's statistic, its degrees of freedom and its p-value."""
    from scipy.special import chdtrc

    f_value, df, _ = result.f_statistic
    statistic = max(result.null_deviance - result.deviance if by_likelihood or not df else f_value * df, 0.0)
    return statistic, df, float(chdtrc(df, statistic)) if df else math.nan


def pseudo_r_squared(result: AnyResult) -> tuple[float, float, float]:
    """McFadden's, Cox and Snell's, and Nagelkerke's."""
    gain, null = max(result.null_deviance - result.deviance, 0.0), result.null_deviance or math.nan
    weight = result._estimate.events + result._estimate.non_events  # what the deviances are summed over
    cox_snell = -math.expm1(-gain / weight)
    return gain / null, cox_snell, cox_snell / -math.expm1(-null / weight)
