"""Averages a chunk's sums over the distribution of the random intercepts, by quadrature."""

from collections.abc import Callable

import numpy as np

from ..._input.columns.column import Array, Floats
from ..._model.random.effects import RandomEffects
from ..._model_frame.design.transformed import Transformed
from ..prediction.scoring import Scorer
from .averages import Averages


class PopulationAverages:
    """Has the methods of `Averages`. Each gradient gains a last entry, for the total standard deviation."""

    def __init__(self, averages: Averages, effects: RandomEffects, coefficients: int) -> None:
        self._averages = averages
        self._effects = effects
        self._coefficients = coefficients
        self.weight = averages.weight

    def _mean(self, sums_of: Callable[[Averages], Floats]) -> Floats:
        total = np.zeros(1)
        for value, weight in zip(*self._effects.nodes(), strict=True):
            sums = sums_of(self._averages.shifted(self._effects.total_sd * value))
            in_constant = sums[..., [-self._coefficients]]  # a gradient begins with the constant
            total = total + weight * np.concatenate([sums, value * in_constant], axis=-1)
        return total

    def by_group(self, codes: Array, groups: int) -> Floats:
        return self._mean(lambda averages: averages.by_group(codes, groups))

    def by_level(self, key: str) -> Floats:
        return self._mean(lambda averages: averages.by_level(key))

    def slope(self, name: str) -> tuple[Floats, list[str]]:
        return self._mean(lambda averages: averages.slope(name)[0]), self._averages.slope(name)[1]


def averages_of(
    scorer: Scorer, data: Transformed, observed: Transformed | None = None
) -> Averages | PopulationAverages:
    averages = Averages(scorer, data, observed)
    effects = scorer.model.likelihood.random_effects
    return PopulationAverages(averages, effects, len(scorer.model.estimate.working)) if effects else averages
