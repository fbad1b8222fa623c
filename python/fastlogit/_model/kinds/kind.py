"""What a likelihood, a penalty and nuisance effects have in common.

Every member has a default that does nothing, so a new kind states only how it differs from the ordinary model.
"""

import contextlib
from collections.abc import Callable, Mapping
from typing import ClassVar, Literal, TypeAlias

from ... import _native
from ..._input.columns.column import Column, Floats, Mask
from ..._input.columns.response import Response
from ..._model_frame.model_frame import ModelFrame
from ..._model_frame.survey import Survey
from ..._runtime.dataset import Dataset

# What can be asked of a fitted model, and which some kind refuses.
Use: TypeAlias = Literal[
    "compare", "diagnostics", "margins", "prediction errors", "probability errors", "residuals", "roc", "to_sql", "vif"
]


class Kind:
    # The message for each use that is refused. "{method}" in it stands for the method that the user called.
    refusals: ClassVar[Mapping[Use, str]] = {}

    def configure(self, options: _native.Options) -> None:
        """Tells the core about this kind."""


class GroupKind(Kind):
    """A kind that may give groups of rows an effect each, as a likelihood and nuisance effects can."""

    replaces_intercept: ClassVar[bool] = False
    # Whether the groups have effects that are not among the coefficients. A dropped column may then depend on those.
    has_implicit_effects: ClassVar[bool] = False
    # The option that gives finite estimates under separation, if Firth's penalty is not available.
    separation_remedy: ClassVar[str | None] = None
    # What messages call the groups that are set aside because their outcome never varies.
    groups_name: ClassVar[str] = ""

    def features(self) -> set[str]:
        """The names that this kind has in the table of conflicts."""
        return set()

    def prepare(
        self, frames: Dataset[ModelFrame], found: Survey, response: Response | None, caches: contextlib.ExitStack
    ) -> Dataset[ModelFrame]:
        """The rows as the core needs them. Any copy of them is entered in `caches`, which frees it after the fit."""
        return frames

    @property
    def parameters(self) -> int:
        """How many it estimates beside the coefficients. They count in the rank, and so in AIC and BIC."""
        return 0

    def prediction_offset(
        self, variables: Mapping[str, Column], keep: Mask | None, unseen: str, locate: Callable[[int], str]
    ) -> Floats | None:
        """What it adds to the log-odds of each new row, if anything. NaN marks a row that cannot be predicted."""
        return None

    def notes(self) -> list[str]:
        """Sentences for the foot of the summary."""
        return []


# Strata and absorbed factors refuse these for the same reason.
REFUSED_WITH_IMPLICIT_EFFECTS: Mapping[Use, str] = {
    "diagnostics": "diagnostics cannot be combined with absorbed factors or strata, since a leverage needs their "
    "effects' errors. Fit the factor with cube=True.",
    "margins": "{method} cannot be combined with absorbed factors or strata, since it needs their effects and "
    "those effects' errors. Report odds_ratios, or fit the factor with cube=True.",
}
