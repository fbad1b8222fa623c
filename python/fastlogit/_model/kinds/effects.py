"""Nuisance effects: one for each level of a factor that has too many levels to be an ordinary term."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from ... import _native
from ..._errors import counted
from ..._input.columns.column import Column, Floats, Mask
from ..._input.columns.response import Response
from ..._model_frame.groups.absorbed import AbsorbedFactors
from ..._model_frame.groups.grouping import Grouping
from ..._model_frame.model_frame import ModelFrame
from ..._model_frame.survey import Survey
from ..._runtime.dataset import Dataset
from ..estimate import Estimate
from ..fixed_effects import FixedEffects, absorbed_rank, fixed_effects
from ..options.conflicts import grouping_features
from .kind import REFUSED_WITH_IMPLICIT_EFFECTS, GroupKind, Use

_NO_VIF = (
    "vif cannot be combined with a cube or absorbed factors, since it needs the covariance of their levels. "
    "Fit the factor as an ordinary term."
)


class NuisanceEffects(GroupKind):
    # Whether the test of the whole model is against these effects alone, in place of the intercept alone.
    is_in_null_hypothesis: ClassVar[bool] = False
    # What a note calls them, when a dropped column depends on them.
    description: ClassVar[str] = ""

    def fitted(self, estimate: Estimate) -> "NuisanceEffects":
        """What a fitted model keeps of them, which must hold no rows."""
        return self

    @property
    def estimates(self) -> FixedEffects | None:
        """The effects that are reported apart from the coefficients."""
        return None

    @property
    def factors(self) -> tuple[Grouping, ...]:
        """The factors that those effects belong to, which new rows must have."""
        return ()

    def facts(self, estimate: Estimate, labels: Sequence[str]) -> dict[str, str]:
        """Their lines at the head of the summary, by title. `labels` names their terms, and is empty for arrays."""
        return {}


class NoEffects(NuisanceEffects):
    """Every factor is an ordinary term."""


class Cube(NuisanceEffects):
    """A coefficient for each cell of one term, with a standard error. For arrays, the cells are the `groups`."""

    replaces_intercept = True
    description = "the cube's cells"
    refusals: ClassVar[Mapping[Use, str]] = {"vif": _NO_VIF}

    def facts(self, estimate: Estimate, labels: Sequence[str]) -> dict[str, str]:
        if not labels:
            return {}
        return {"Cube": f"{labels[0]} ({counted(estimate.cells, 'cell')})"}


class _Absorbed(NuisanceEffects):
    """Factors whose effects are estimated without standard errors, and are not among the coefficients."""

    replaces_intercept = True
    has_implicit_effects = True
    is_in_null_hypothesis = True
    separation_remedy = "l2"
    groups_name = "absorbed levels"
    description = "the absorbed factors"
    refusals: ClassVar[Mapping[Use, str]] = {
        **REFUSED_WITH_IMPLICIT_EFFECTS,
        "vif": _NO_VIF,
        "prediction errors": "std_errors and interval cannot be combined with absorbed factors, whose effects have no "
        "errors. Fit the factor with cube=True.",
    }

    def features(self) -> set[str]:
        return grouping_features(len(self.factors), has_strata=False)


@dataclass(frozen=True)
class FactorsToAbsorb(_Absorbed):
    """Absorbed factors before the fit, with the combinations of their levels that the rows have."""

    absorbed: AbsorbedFactors
    labels: tuple[str, ...]

    @property
    def factors(self) -> tuple[Grouping, ...]:
        return self.absorbed.factors

    def prepare(
        self, frames: Dataset[ModelFrame], found: Survey, response: Response | None, caches: contextlib.ExitStack
    ) -> Dataset[ModelFrame]:
        return caches.enter_context(frames.cache(functools.partial(self.absorbed.numbered, frames.threads)))

    def configure(self, options: _native.Options) -> None:
        self.absorbed.tell(options)
        if options.hc == 1:  # only HC1 errors depend on the rank, which can be costly to find
            options.absorbed_rank = absorbed_rank(self.absorbed)

    def fitted(self, estimate: Estimate) -> NuisanceEffects:
        return AbsorbedEffects(fixed_effects(self.labels, self.absorbed, estimate))


@dataclass(frozen=True)
class AbsorbedEffects(_Absorbed):
    """Absorbed factors after the fit, with the effect of each level."""

    effects: FixedEffects

    @property
    def estimates(self) -> FixedEffects:
        return self.effects

    @property
    def factors(self) -> tuple[Grouping, ...]:
        return self.effects.factors

    @property
    def parameters(self) -> int:
        return self.effects.rank

    def prediction_offset(
        self, variables: Mapping[str, Column], keep: Mask | None, unseen: str, locate: Callable[[int], str]
    ) -> Floats:
        return self.effects.of_rows(variables, keep, unseen, locate)

    def facts(self, estimate: Estimate, labels: Sequence[str]) -> dict[str, str]:
        sizes = [counted(len(factor), "level") for factor in self.factors]
        if labels:
            sizes = [f"{label} ({size})" for label, size in zip(labels, sizes, strict=True)]
        return {"Absorbed": ", ".join(sizes)}


def choose_effects(
    has_cube: bool, absorbed: AbsorbedFactors | FixedEffects | None = None, labels: Sequence[str] = ()
) -> NuisanceEffects:
    """`absorbed` is what was found in the rows, with its `labels`, or what a saved model holds."""
    if isinstance(absorbed, AbsorbedFactors):
        return FactorsToAbsorb(absorbed, tuple(labels))
    if isinstance(absorbed, FixedEffects):
        return AbsorbedEffects(absorbed)
    return Cube() if has_cube else NoEffects()
