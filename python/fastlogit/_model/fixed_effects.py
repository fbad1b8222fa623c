"""The effects of absorbed factors: their rank, their normalisation, and their sum for new rows."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._input.columns.column import Array, Column, Floats, Mask
from .._model_frame.groups.absorbed import AbsorbedFactors
from .._model_frame.groups.grouping import Grouping, describe_row
from .estimate import Estimate

_MOST_COUNTED_LEVELS = 500  # of all the factors but the largest
_MOST_COUNTED_COMBINATIONS = 1_000_000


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
    counted_rank: int | None = None  # of three or more factors, where that was cheap to find

    @property
    def has_exact_rank(self) -> bool:
        return len(self.factors) < 3 or self.counted_rank is not None

    @functools.cached_property
    def rank(self) -> int:
        """Three or more factors may have redundancies that no pair shows, so unless counted it is an upper bound."""
        if self.counted_rank is not None:
            return self.counted_rank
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


def _rank_of_differences(codes: list[Array], sizes: list[int], rows: Array, others: Array) -> int:
    """Of these factors' dummies in the combinations `rows`, less those in the combinations `others`."""
    from scipy import sparse

    starts = np.cumsum([0, *sizes[:-1]])
    columns = np.column_stack(
        [start + own[each] for each in (rows, others) for start, own in zip(starts, codes, strict=True)]
    )
    signs = np.tile(np.repeat([1.0, -1.0], len(sizes)), len(rows))
    row_starts = np.arange(len(rows) + 1) * columns.shape[1]
    differences = sparse.csr_array((signs, columns.ravel(), row_starts), shape=(len(rows), sum(sizes)))
    return int(np.linalg.matrix_rank((differences.T @ differences).toarray(), hermitian=True))


def _counted_rank(absorbed: AbsorbedFactors, links: list[Link]) -> int | None:
    """The largest factor has full rank, and the others add the rank of their differences within its levels."""
    largest, *sizes = absorbed.combinations.levels
    if len(sizes) < 2 or sum(sizes) > _MOST_COUNTED_LEVELS:
        return None
    first, *codes = absorbed.combinations.codes()
    rows = np.flatnonzero(first[1:] == first[:-1])  # the combinations are sorted
    bound = largest + sum(sizes) - sum(link.groups for link in links)
    # Some of the rows usually reach the bound, which settles it.
    some = np.random.default_rng(0).choice(rows, 30 * sum(sizes)) if len(rows) > 30 * sum(sizes) else rows
    rank = largest + _rank_of_differences(codes, sizes, some, some + 1)
    if rank == bound or len(some) == len(rows):
        return rank
    if len(rows) > _MOST_COUNTED_COMBINATIONS:
        return None
    return largest + _rank_of_differences(codes, sizes, rows, rows + 1)


def absorbed_rank(absorbed: AbsorbedFactors) -> int:
    links = _links(absorbed)
    return FixedEffects((), absorbed.factors, (), tuple(links), _counted_rank(absorbed, links)).rank


def fixed_effects(labels: tuple[str, ...], absorbed: AbsorbedFactors, estimate: Estimate) -> FixedEffects:
    """Each factor but the first gets a mean of 0 in each of its groups."""
    parts = np.split(estimate.effects, np.cumsum(absorbed.combinations.levels[:-1], dtype=np.intp))
    effects = [parts[absorbed.order.index(k)].copy() for k in range(len(parts))]
    links = _links(absorbed)
    for link in reversed(links):
        means = np.bincount(link.later_groups, effects[link.later]) / np.bincount(link.later_groups)
        effects[link.later] -= means[link.later_groups]
        effects[link.earlier] += means[link.earlier_groups]
    return FixedEffects(labels, absorbed.factors, tuple(effects), tuple(links), _counted_rank(absorbed, links))
