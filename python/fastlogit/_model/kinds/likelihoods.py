"""The likelihoods that a model can have."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from ... import _native
from ..._input.columns.response import Response
from ..._model_frame.groups.strata import by_stratum
from ..._model_frame.model_frame import ModelFrame
from ..._model_frame.survey import Survey
from ..._runtime.dataset import Dataset
from ..estimate import Estimate, fit_source
from .kind import REFUSED_WITH_IMPLICIT_EFFECTS, GroupKind, Use

if TYPE_CHECKING:
    from ..._model_frame.groups.random_factors import RandomFactors
    from ..options.estimation import Estimation
    from ..random.effects import RandomEffects

_NO_STRATUM_EFFECTS = (
    "With strata, there are no residuals, and std_errors and interval need type='link': "
    "the strata's own effects are never estimated."
)


class Likelihood(GroupKind):
    # Whether a row's probability is its share of exp(x'b) in its stratum, in place of the inverse logit of x'b.
    predicts_shares: ClassVar[bool] = False
    # Whether a factor keeps a level whose rows were all set aside.
    keeps_levels_set_aside: ClassVar[bool] = False
    # Whether the coefficients are all that it has to estimate, so that the core alone can fit and compare models.
    has_only_coefficients: ClassVar[bool] = True

    @property
    def random_effects(self) -> "RandomEffects | None":
        return None

    def warn_of_trouble(self) -> None:
        """Gives any warnings of its own, at the end of a fit."""

    def maximise(self, source: _native.Source, options: _native.Options) -> Estimate:
        """Calls the function of the core that fits this likelihood."""
        return fit_source(source, options)

    def fitted(self, estimate: Estimate) -> "Likelihood":
        """What a fitted model keeps of it, which must hold no rows."""
        return self

    def facts(self) -> dict[str, str]:
        """Its lines at the head of the summary, by their titles."""
        return {}


class IndependentRows(Likelihood):
    """The binomial likelihood of ordinary logistic regression."""


class ConditionalOnStrata(Likelihood):
    """The likelihood given each stratum's number of events, from which the strata's own effects cancel."""

    replaces_intercept = True
    has_implicit_effects = True
    separation_remedy = "l2"
    groups_name = "strata"
    predicts_shares = True
    keeps_levels_set_aside = True  # as R's clogit does
    refusals: ClassVar[Mapping[Use, str]] = {
        **REFUSED_WITH_IMPLICIT_EFFECTS,
        "residuals": _NO_STRATUM_EFFECTS,
        "probability errors": _NO_STRATUM_EFFECTS,
        "roc": "A ROC curve or a calibration cannot be combined with strata: the model compares rows only within one.",
        "to_sql": "to_sql cannot be combined with strata, where a row's probability depends on the other rows.",
    }

    def features(self) -> set[str]:
        return {"strata"}

    def prepare(
        self, frames: Dataset[ModelFrame], found: Survey, response: Response | None, caches: contextlib.ExitStack
    ) -> Dataset[ModelFrame]:
        return caches.enter_context(by_stratum(frames, found, response))

    def facts(self) -> dict[str, str]:
        return {"Likelihood": "conditional on each stratum's number of events"}


def choose_likelihood(
    has_strata: bool, random: "RandomFactors | RandomEffects | None" = None, estimation: "Estimation | None" = None
) -> Likelihood:
    """Random intercepts come as factors with the `estimation` that is to fit them, or as a saved model's effects."""
    if random is None:
        return ConditionalOnStrata() if has_strata else IndependentRows()
    # Imported here, because they derive from Likelihood.
    from ..random.effects import RandomEffects
    from .random_intercepts import FittedRandomIntercepts, RandomInterceptsToFit

    if isinstance(random, RandomEffects):
        return FittedRandomIntercepts(random)
    assert estimation is not None
    return RandomInterceptsToFit(random, estimation)
