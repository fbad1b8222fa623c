"""What a fit says of its random intercepts: their standard deviations, and each level's effect."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._errors import DataError
from ..._input.columns.column import Column, Floats, Mask
from ..._model_frame.groups.grouping import Grouping, describe_row

_LOGISTIC_VARIANCE = math.pi**2 / 3


@dataclass(frozen=True)
class RandomEffects:
    """Whatever has an entry for each factor is in the order in which they were written."""

    labels: tuple[str, ...]
    factors: tuple[Grouping, ...]
    integration: str  # "exact" or "laplace"
    sds: Floats  # for one that has no finite estimate, where the search stopped
    is_unbounded: Mask
    is_poorly_approximated: Mask  # by Laplace's method
    modes: tuple[Floats, ...]
    mode_errors: tuple[Floats, ...]  # given the coefficients and the standard deviations
    covariance: Floats  # of the working coefficients, and then the standard deviations
    gain: float  # the plain fit's deviance, less this one's

    def reported_sds(self) -> Floats:
        return np.where(self.is_unbounded, np.inf, self.sds)

    @property
    def total_sd(self) -> float:
        """Of the sum of a row's effects."""
        return float(np.linalg.norm(self.sds))

    def intraclass_correlations(self) -> Floats:
        """Each factor's share of the variance of the latent response."""
        return self.sds**2 / (self.total_sd**2 + _LOGISTIC_VARIANCE)

    def p_value(self) -> float:
        """Of the test that every variance is 0, which is at their bound.

        With k variances the null distribution is a mixture of chi-squares of up to k degrees of freedom. Equal parts of
        the last two are exact for one variance, and conservative for more (Kodde and Palm, 1986).
        """
        from scipy.special import chdtrc

        if self.gain <= 0:
            return 1.0
        count = len(self.factors)
        with_fewer = chdtrc(count - 1, self.gain) if count > 1 else 0.0
        return float(with_fewer + chdtrc(count, self.gain)) / 2

    def of_rows(
        self, variables: Mapping[str, Column], keep: Mask | None, unseen: str, locate: Callable[[int], str]
    ) -> Floats:
        """The sum of each row's effects, or NaN."""
        parts = []
        for label, factor, modes in zip(self.labels, self.factors, self.modes, strict=True):
            codes = factor.codes(variables, loosely=True)
            is_new = codes < 0 if keep is None else (codes < 0) & keep
            if unseen == "raise" and is_new.any():
                row = int(is_new.argmax())
                raise DataError(
                    f"{label} has the level {describe_row(factor.keys, variables, row)} in {locate(row)}, which the "
                    "fit never saw. Pass unseen='nan' to go on, unseen='reference' for an effect of 0, or "
                    "type='population' to average over the effects."
                )
            parts.append(np.append(modes, 0.0 if unseen == "reference" else np.nan)[codes])
        return np.asarray(np.sum(parts, axis=0))

    def nodes(self) -> tuple[Floats, Floats]:
        """Standard normal values and their weights, for averaging a probability over the effects, to about 1e-10.

        The rule is the trapezoidal one. The nodes close up as the logistic curve steepens, and reach further out since
        a small probability's mean comes from the upper tail.
        """
        sd = self.total_sd
        if sd == 0:
            return np.zeros(1), np.ones(1)
        spacing = min(0.6, 0.7 / sd)
        count = math.ceil((7 + min(sd, 6)) / spacing)
        values = np.arange(-count, count + 1, dtype=np.float64) * spacing
        weights = np.exp(-(values**2) / 2)
        return values, weights / weights.sum()

    def population_probabilities(self, log_odds: Floats) -> Floats:
        """`log_odds` leave out the effects."""
        values, weights = self.nodes()
        return _native.average_probabilities(log_odds, self.total_sd * values, weights)

    def errors_of_sums(self, gradients: Floats) -> Floats:
        """By the delta method. A gradient is in the working coefficients, and then in the total standard deviation."""
        shares = self.sds / (self.total_sd or 1.0)
        full = np.hstack([gradients[:, :-1], np.outer(gradients[:, -1], shares)])
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", full @ self.covariance, full)))
