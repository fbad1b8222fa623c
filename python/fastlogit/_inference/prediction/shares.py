"""Each row's share of exp(x'b) in its stratum, where a stratum may be spread over many chunks."""

import functools
from collections.abc import Mapping
from typing import Self

import numpy as np

from ... import _native
from ..._errors import DataError
from ..._formula.roles import STRATUM, keys_for
from ..._input.columns.column import Array, Column, Floats, is_text
from ..._input.columns.levels import Levels
from ..._model_frame.groups.grouping import Grouping
from ..._model_frame.groups.strata import stratum_codes
from ..._model_frame.joining import joined_column

_Rows = tuple[dict[str, Column], Floats]  # the strata's variables, and log-odds


def _one_row_each(variables: Mapping[str, Column], link: Floats) -> _Rows:
    """For each stratum, the log of the sum of exp(link) over its rows that have a value."""
    codes = stratum_codes(variables)
    rows = np.flatnonzero((codes >= 0) & ~np.isnan(link))
    _, first, codes = np.unique(codes[rows], return_index=True, return_inverse=True)
    largest = np.full(len(first), -np.inf)
    np.maximum.at(largest, codes, link[rows])
    totals = largest + np.log(np.bincount(codes, np.exp(link[rows] - largest[codes]), len(first)))
    return {key: variables[key].take(rows[first]) for key in keys_for(STRATUM, variables)}, totals


class StratumTotals:
    def __init__(self) -> None:
        self._parts: list[_Rows] = []

    def add(self, variables: Mapping[str, Column], link: Floats) -> Self:
        part = _one_row_each(variables, link)
        if len(part[1]):
            self._parts.append(part)
        return self

    def merge(self, other: Self) -> Self:
        self._parts += other._parts
        if self._parts and sum(len(totals) for _, totals in self._parts[1:]) > len(self._parts[0][1]):
            self._parts = [self._merged()]
        return self

    def _merged(self) -> _Rows:
        columns = {key: [part[key] for part, _ in self._parts] for key in self._parts[0][0]}
        if any(len({is_text(part.levels) for part in parts}) > 1 for parts in columns.values()):
            raise DataError("The strata are text in some chunks and numbers in others. Give them one type throughout.")
        variables = {key: joined_column(parts, "factor") for key, parts in columns.items()}
        return _one_row_each(variables, np.concatenate([totals for _, totals in self._parts]))

    @functools.cached_property
    def _table(self) -> tuple[Grouping, Array]:
        variables, totals = self._merged()
        levels = tuple(Levels.of(column.levels) for column in variables.values())
        codes = [column.values for column in variables.values()]
        combinations = _native.Combinations([*map(len, levels)], codes, np.ones(len(totals), np.uint8), 1)
        # Both are sorted by their codes, so the totals are in the combinations' order.
        return Grouping(tuple(variables), levels, combinations), np.append(totals, np.nan)

    def shares(self, variables: Mapping[str, Column], link: Floats) -> Floats:
        if not self._parts:
            return np.full(len(link), np.nan)
        strata, totals = self._table
        return np.asarray(np.exp(link - totals[strata.codes(variables)]))
