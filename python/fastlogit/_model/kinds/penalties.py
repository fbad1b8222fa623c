"""The penalties that can be added to minus the log-likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ... import _native
from .kind import Kind, Use


class Penalty(Kind):
    allows_errors: ClassVar[bool] = True
    # Whether a likelihood-ratio test compares penalised likelihoods, in place of two fits' deviances.
    is_in_likelihood_ratio: ClassVar[bool] = False
    # The limit on iterations, if the usual one is too low and the user gives none.
    default_iterations: ClassVar[int | None] = None

    def arguments(self) -> dict[str, Any]:
        """The options of `fit` that ask for this penalty."""
        return {}

    def allows_very_wide(self, cov_type: str | None) -> bool:
        """Whether a model may have more columns than their matrix of cross-products could be formed for."""
        return False

    def describe(self, with_sizes: bool) -> str:
        """Its line in the summary, or "" for no line."""
        if with_sizes:
            return ", ".join(f"{name} = {size:g}" for name, size in self.arguments().items())
        return " and ".join(self.arguments())


class NoPenalty(Penalty):
    """Plain maximum likelihood."""


@dataclass(frozen=True)
class Ridge(Penalty):
    """l2 / 2 times the sum of the squared coefficients."""

    l2: float

    def arguments(self) -> dict[str, Any]:
        return {"l2": self.l2}

    def configure(self, options: _native.Options) -> None:
        options.l2 = float(self.l2)

    def allows_very_wide(self, cov_type: str | None) -> bool:
        return cov_type == "none"


@dataclass(frozen=True)
class Lasso(Penalty):
    """l1 times the sum of the coefficients' absolute values. With l2 as well, it is the elastic net."""

    l1: float
    l2: float

    allows_errors = False
    default_iterations = 300

    def arguments(self) -> dict[str, Any]:
        return {"l1": self.l1, "l2": self.l2} if self.l2 else {"l1": self.l1}

    def configure(self, options: _native.Options) -> None:
        options.l1 = float(self.l1)
        options.l2 = float(self.l2)

    def allows_very_wide(self, cov_type: str | None) -> bool:
        return True


class Firth(Penalty):
    """Minus half the log-determinant of the information (Firth, 1993), which keeps every estimate finite."""

    is_in_likelihood_ratio = True
    refusals: ClassVar[Mapping[Use, str]] = {
        "compare": "compare cannot be combined with firth, whose penalty differs by model. Use lr_tests."
    }

    def arguments(self) -> dict[str, Any]:
        return {"firth": True}

    def configure(self, options: _native.Options) -> None:
        options.firth = True

    def describe(self, with_sizes: bool) -> str:
        return "Firth's"


_UNPENALISED = NoPenalty()


def choose_penalty(firth: bool, l1: float, l2: float) -> Penalty:
    """The table of conflicts refuses firth together with l1 or l2."""
    if firth:
        return Firth()
    if l1:
        return Lasso(l1, l2)
    if l2:
        return Ridge(l2)
    return _UNPENALISED
