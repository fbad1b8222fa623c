"""The fitted model, whether it came from a formula or from arrays. It holds no rows of the data."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from .._errors import FormulaError
from .._input.columns.column import Array, Column, Floats, Mask
from .array_part import ArrayPart
from .estimate import Estimate
from .kinds.effects import NoEffects, NuisanceEffects
from .kinds.kind import GroupKind, Use
from .kinds.likelihoods import IndependentRows, Likelihood
from .kinds.penalties import Penalty
from .options.estimation import Errors

if TYPE_CHECKING:  # these need pandas, which a fit of arrays must not import
    import pandas as pd

    from .._model_frame.design.design import Design
    from .._model_frame.design.encoder import Encoder
    from .._model_frame.groups.grouping import Grouping
    from .formula_part import FormulaPart
    from .options.specification import Specification

Part: TypeAlias = "FormulaPart | ArrayPart"


class Model(NamedTuple):
    """`Fit` and `LogitResult` are two views of it."""

    part: Part  # what only a formula has, or only arrays
    estimate: Estimate
    likelihood: Likelihood = IndependentRows()
    effects: NuisanceEffects = NoEffects()
    cluster_counts: tuple[int, ...] = ()  # for each way of clustering
    n_separated: int = 0  # rows that were set aside, because the outcome never varies in their group

    @property
    def penalty(self) -> Penalty:
        return self.part.estimation.penalty

    @property
    def errors(self) -> Errors:
        """The kind of standard errors that it has."""
        return self.part.estimation.errors_for(self.part.has_sampling_weights, bool(self.cluster_counts))

    @property
    def n_clusters(self) -> int:
        """In the way of clustering that has the fewest."""
        return min(self.cluster_counts, default=0)

    @property
    def positions(self) -> Array | slice:
        """The places of the reported coefficients among the core's."""
        return self.part.positions(len(self.estimate.estimated))

    # What the likelihood, the penalty and the nuisance effects answer together.

    @property
    def group_kinds(self) -> tuple[GroupKind, ...]:
        return self.effects, self.likelihood

    @property
    def factors_with_effects(self) -> "list[Grouping]":
        """Those whose levels add to the log-odds, but are not among the terms."""
        random = self.likelihood.random_effects
        return [*self.effects.factors, *(random.factors if random else ())]

    def check_allows(self, use: Use, method: str = "") -> None:
        """Raises the reason why this kind of model cannot be used so, if there is one."""
        for kind in (*self.group_kinds, self.penalty):
            if use in kind.refusals:
                raise FormulaError(kind.refusals[use].format(method=method))

    @property
    def other_parameters(self) -> int:
        """How many were estimated beside the coefficients."""
        return self.effects.parameters + self.likelihood.parameters

    @property
    def has_implicit_effects(self) -> bool:
        return any(kind.has_implicit_effects for kind in self.group_kinds)

    @property
    def separation_remedy(self) -> str:
        return self.effects.separation_remedy or self.likelihood.separation_remedy or "firth=True"

    def prediction_offset(
        self, variables: Mapping[str, Column], keep: Mask | None, unseen: str, locate: Callable[[int], str]
    ) -> Floats | None:
        """What the groups' effects add to the log-odds of new rows, if anything."""
        total = None
        for kind in self.group_kinds:
            offset = kind.prediction_offset(variables, keep, unseen, locate)
            if offset is not None:
                total = offset if total is None else total + offset
        return total

    # For code that serves only one of the two views.

    @property
    def array_part(self) -> ArrayPart:
        assert isinstance(self.part, ArrayPart)
        return self.part

    @property
    def formula_part(self) -> "FormulaPart":
        assert not isinstance(self.part, ArrayPart)
        return self.part

    @property
    def encoder(self) -> "Encoder":
        return self.formula_part.encoder

    @property
    def design(self) -> "Design":
        return self.formula_part.design

    @property
    def specification(self) -> "Specification":
        return self.formula_part.estimation

    @property
    def labels(self) -> "pd.Index":
        return self.formula_part.labels
