"""Finds which levels of the absorbed factors take part in a fit, and numbers each row's for the core."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _native
from ..._errors import NothingToFit
from ..._input.columns.column import Column, Mask
from ..._input.columns.response import Response
from ..._runtime.dataset import Dataset
from ..model_frame import SET_ASIDE, Codes, ModelFrame
from ..survey import Survey
from .grouping import Coded, Grouping, check_size, find_combinations, find_grouping


@dataclass(frozen=True)
class AbsorbedFactors:
    """The absorbed factors of a fit, and the combinations of their levels that occur."""

    factors: tuple[Grouping, ...]  # as they were written, with just the levels that have both outcomes
    order: tuple[int, ...]  # their order in the core, which eliminates the first directly, so that is the largest
    combinations: _native.Combinations  # the combinations of their levels, in that order
    sets_rows_aside: bool

    def survivors(self, variables: Mapping[str, Column]) -> Mask:
        """Returns the rows whose level of every factor has both outcomes."""
        return np.asarray(np.all([factor.codes(variables) >= 0 for factor in self.factors], axis=0))

    def numbered(self, threads: int, frame: ModelFrame) -> ModelFrame:
        """The frame with codes in place of the factors' variables, and without the rows that are set aside."""
        codes = [self.factors[k].codes(frame.variables, threads) for k in self.order]
        places = self.combinations.locate(codes, threads) if len(codes) > 1 else codes[0]
        keep = frame.kept() & (places >= 0)
        lost = frame.rows_kept - int(np.count_nonzero(keep))
        if lost or frame.keep is not None:
            places, *codes = (each.clip(min=0) for each in (places, *codes))
        own = {key for factor in self.factors for key in factor.keys}
        return replace(
            frame,
            variables={key: column for key, column in frame.variables.items() if key not in own},
            keep=keep if lost else frame.keep,
            left_out=frame.left_out + Counter({SET_ASIDE: lost}),
            cells=tuple(map(Codes, self.combinations.levels, codes)),
            combination=Codes(len(self.combinations), places) if len(codes) > 1 else None,
        )

    def tell(self, options: _native.Options) -> None:
        """Sets the core's options for absorbing these factors."""
        options.absorbs = True
        options.combinations = self.combinations if len(self.factors) > 1 else None


def _coded(factors: Sequence[Grouping], response: Response | None, threads: int, frame: ModelFrame) -> Coded:
    return [factor.codes(frame.variables, threads) for factor in factors], frame.outcome_flags(response)


def find_factors(
    terms: Mapping[str, Sequence[str]], frames: Dataset[ModelFrame], found: Survey, response: Response | None
) -> AbsorbedFactors:
    """Finds the levels that have both outcomes. `terms` maps each factor's label to the keys of its variables."""
    factors = [find_grouping(keys, frames, found) for keys in terms.values()]
    for label, factor in zip(terms, factors, strict=True):
        check_size(factor, label)
    order = sorted(range(len(factors)), key=lambda k: -len(factors[k]))
    code = functools.partial(_coded, [factors[k] for k in order], response, frames.threads)
    combinations = find_combinations(frames, [len(factors[k]) for k in order], code)
    before = len(combinations)
    combinations.remove_pure_levels()
    if not len(combinations):
        raise NothingToFit(
            f"No rows are left to fit: every one is in a level of {' or '.join(terms)} whose outcome never varies. "
            "Absorb only factors whose levels have several rows."
        )
    if len(combinations) < before:
        for k, is_left in zip(order, combinations.renumber(), strict=True):
            factors[k] = factors[k].only(is_left)
    return AbsorbedFactors(tuple(factors), tuple(order), combinations, len(combinations) < before)
