"""The effects of absorbed factors: their rank, their normalisation, and their sum for new rows."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._columns.column import Array, Column, Floats, Mask
from .._errors import DataError
from .._model.estimate import Estimate
from .absorbed import AbsorbedFactors
from .grouping import Grouping, describe_row


class Link(NamedTuple):
    """Two factors' connected groups. In each, a constant can move from one factor to the other, unseen by the data."""

    earlier: int
    later: int
    earlier_groups: Array  # for each level
    later_groups: Array

    @property
    def groups(self) -> int:
        return int(self.later_groups.max()) + 1


@dataclass(frozen=True)
class FixedEffects:
    labels: tuple[str, ...]
    factors: tuple[Grouping, ...]
    centred: tuple[Floats, ...]  # the effects beside centred columns, where predictions lose no digits
    links: tuple[Link, ...]

    @functools.cached_property
    def rank(self) -> int:
        """Exact for two factors. More may have redundancies that no pair shows, so then it is an upper bound."""
        return sum(map(len, self.factors)) - sum(link.groups for link in self.links)

    def in_users_units(self, estimate: Estimate) -> list[Floats]:
        return [self.centred[0] + estimate.shift(), *(each.copy() for each in self.centred[1:])]

    def of_rows(
        self, variables: Mapping[str, Column], keep: Mask | None, unseen: str, locate: Callable[[int], str]
    ) -> Floats:
        """The sum of each row's effects, or NaN. An unseen level's "reference" is its factor's mean effect."""
        kept = True if keep is None else keep
        codes = [factor.codes(variables, loosely=True) for factor in self.factors]
        total = np.zeros(len(codes[0]))
        for label, factor, effects, own in zip(self.labels, self.factors, self.centred, codes, strict=True):
            if unseen == "raise" and (is_new := (own < 0) & kept).any():
                row = int(is_new.argmax())
                raise DataError(
                    f"{label} has the level {describe_row(factor.keys, variables, row)} in {locate(row)}, which the "
                    "fit never saw, or set aside because its outcome never varied. Pass unseen='nan' to go on, or "
                    "unseen='reference' for the mean effect."
                )
            total += np.append(effects, effects.mean() if unseen == "reference" else np.nan)[own]
        for link in (link for link in self.links if link.groups > 1):
            earlier, later = codes[link.earlier], codes[link.later]
            apart = (link.earlier_groups[earlier] != link.later_groups[later]) & (earlier >= 0) & (later >= 0) & kept
            if unseen != "nan" and apart.any():
                raise DataError(
                    f"No rows of the fit connect the levels of {self.labels[link.earlier]} and "
                    f"{self.labels[link.later]} in {locate(int(apart.argmax()))}, so the sum of their effects is "
                    "unknown. Pass unseen='nan' to go on."
                )
            total[apart] = np.nan
        return total


def _links(absorbed: AbsorbedFactors) -> list[Link]:
    """The tree of pairs with the most groups, which shows the most redundancy. It grows from the first factor."""

    @functools.cache
    def link(earlier: int, later: int) -> Link:
        groups = absorbed.combinations.components(absorbed.order.index(earlier), absorbed.order.index(later))
        return Link(earlier, later, *np.split(groups, [len(absorbed.factors[earlier])]))

    joined, links = [0], []
    while rest := [k for k in range(len(absorbed.factors)) if k not in joined]:
        links.append(max((link(earlier, later) for earlier in joined for later in rest), key=lambda each: each.groups))
        joined.append(links[-1].later)
    return links


def absorbed_rank(absorbed: AbsorbedFactors) -> int:
    return FixedEffects((), absorbed.factors, (), tuple(_links(absorbed))).rank


def fixed_effects(labels: tuple[str, ...], absorbed: AbsorbedFactors, estimate: Estimate) -> FixedEffects:
    """Each factor but the first gets a mean of 0 in each of its groups."""
    parts = np.split(estimate.effects, np.cumsum(absorbed.combinations.levels[:-1], dtype=np.intp))
    effects = [parts[absorbed.order.index(k)].copy() for k in range(len(parts))]
    links = _links(absorbed)
    for link in reversed(links):
        means = np.bincount(link.later_groups, effects[link.later]) / np.bincount(link.later_groups)
        effects[link.later] -= means[link.later_groups]
        effects[link.earlier] += means[link.earlier_groups]
    return FixedEffects(labels, absorbed.factors, tuple(effects), tuple(links))
