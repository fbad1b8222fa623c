"""The marginal likelihood of a model with random intercepts, before the fit and after it."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ... import _native
from ..._errors import DataWarning, FormulaError, SeparationWarning, listing, warn
from ..._input.columns.column import Column, Floats, Mask
from ..._input.columns.response import Response
from ..._model_frame.groups.random_factors import RandomFactors
from ..._model_frame.model_frame import ModelFrame
from ..._model_frame.survey import Survey
from ..._runtime.dataset import Dataset
from ..estimate import Estimate
from ..options.conflicts import RANDOM_INTERCEPTS
from ..options.estimation import MAX_ITERATIONS, Estimation
from ..random.effects import RandomEffects
from ..random.marginal import Marginal
from .kind import Use
from .likelihoods import Likelihood

_DEFAULT_ITERATIONS = 200


class _RandomIntercepts(Likelihood):
    keeps_levels_set_aside = True  # none are, but sorting the rows loses the levels that a column only declares
    has_only_coefficients = False
    separation_remedy = "l2 without the random intercepts"
    refusals: ClassVar[Mapping[Use, str]] = {
        "diagnostics": "diagnostics cannot be combined with random intercepts, under which rows are not independent. "
        "Use residuals=True, and look at random_effects.",
        "prediction errors": "std_errors and interval cannot be combined with random intercepts. Use margins for the "
        "errors of population averages, and random_effects for those of the levels.",
    }

    def features(self) -> set[str]:
        return {RANDOM_INTERCEPTS}


@dataclass(frozen=True)
class RandomInterceptsToFit(_RandomIntercepts):
    factors: RandomFactors
    estimation: Estimation

    def __post_init__(self) -> None:
        if self.integration == "exact" and len(self.factors.labels) > 1:
            raise FormulaError(
                "integration='exact' cannot be combined with several random intercepts. Use integration='laplace', "
                "or keep one factor."
            )

    @property
    def integration(self) -> str:
        return self.estimation.integration or ("exact" if len(self.factors.labels) == 1 else "laplace")

    def prepare(
        self, frames: Dataset[ModelFrame], found: Survey, response: Response | None, caches: contextlib.ExitStack
    ) -> Dataset[ModelFrame]:
        return caches.enter_context(self.factors.sort_rows(frames, found, response, self.integration == "laplace"))

    def marginal(self, source: _native.Source, options: _native.Options) -> Marginal:
        return Marginal(source, options, self.factors, self.integration)

    def maximise(self, source: _native.Source, options: _native.Options) -> Estimate:
        marginal = self.marginal(source, options)
        if options.rank_only or marginal.plain.status == "singular":
            return marginal.plain
        is_limited = self.estimation.max_iterations is not MAX_ITERATIONS
        search = marginal.search(options.max_iterations if is_limited else _DEFAULT_ITERATIONS)
        if options.report:
            search = replace(search, report=marginal.reporter(options.report))
        return marginal.estimate(search)

    def fitted(self, estimate: Estimate) -> Likelihood:
        assert estimate.random_effects is not None
        return FittedRandomIntercepts(estimate.random_effects)


@dataclass(frozen=True)
class FittedRandomIntercepts(_RandomIntercepts):
    effects: RandomEffects

    @property
    def random_effects(self) -> RandomEffects:
        return self.effects

    @property
    def parameters(self) -> int:
        return len(self.effects.labels)

    def prediction_offset(
        self, variables: Mapping[str, Column], keep: Mask | None, unseen: str, locate: Callable[[int], str]
    ) -> Floats:
        return self.effects.of_rows(variables, keep, unseen, locate)

    def facts(self) -> dict[str, str]:
        effects = self.effects
        method = "exact, by quadrature" if effects.integration == "exact" else "by Laplace's approximation"
        facts = {"Likelihood": f"marginal over the random intercepts; {method}"}
        is_finite = not effects.is_unbounded.any()
        for k, label in enumerate(effects.labels):
            text = f"{len(effects.factors[k]):,} levels, standard deviation {effects.reported_sds()[k]:.4g}"
            if is_finite:
                text += f", intraclass correlation {effects.intraclass_correlations()[k]:.3f}"
            facts[f"(1 | {label})"] = text
        if is_finite:
            p_value = effects.p_value()
            shown = "< 2e-16" if p_value < 2e-16 else f"{p_value:.3g}"
            facts["Against the plain fit"] = f"likelihood ratio {effects.gain:,.2f}, p-value {shown} (one-sided)"
        return facts

    def _named(self, chosen: Mask) -> str:
        return listing([self.effects.labels[k] for k in np.flatnonzero(chosen)])

    def _caveats(self) -> list[tuple[str, type[Warning]]]:
        effects = self.effects
        caveats: list[tuple[str, type[Warning]]] = []
        if effects.is_unbounded.any():
            message = (
                f"Separation: the variance of {self._named(effects.is_unbounded)} has no finite estimate, because the "
                "outcome never varies within a level, or the columns predict it perfectly there. The coefficients grow "
                "with it, so they are not estimates either. Fit one row for each level, or use cluster= in its place."
            )
            caveats.append((message, SeparationWarning))
        if effects.is_poorly_approximated.any():
            remedy = (
                "Use integration='exact'." if len(effects.labels) == 1 else "Check it by fitting that factor alone."
            )
            message = (
                f"Laplace's approximation is poor for {self._named(effects.is_poorly_approximated)}, whose levels each "
                f"hold little information, so the standard deviation and the coefficients may be biased. {remedy}"
            )
            caveats.append((message, DataWarning))
        return caveats

    def warn_of_trouble(self) -> None:
        for message, category in self._caveats():
            warn(message, category)

    def notes(self) -> list[str]:
        notes = [message for message, _ in self._caveats()]
        is_zero = self.effects.reported_sds() == 0
        if is_zero.any():
            notes.append(
                f"The variance of {self._named(is_zero)} is at its bound of 0: the levels differ no more than chance "
                "would make them."
            )
        return notes
