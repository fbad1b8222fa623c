"""Finds the factors that have random intercepts and how they nest, and sorts the rows by them.

The core takes the rows of the largest factor one level at a time, along with any chain of factors that contain it. The
other factors are called crossed: the core keeps a dense matrix for their levels.
"""

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _limits
from ..._errors import DataError, FormulaError
from ..._input.columns.column import Array, Kind
from ..._input.columns.response import Response
from ..._runtime.dataset import Dataset, Resident, Stream
from ..._runtime.progress import Progress
from ..joining import joined
from ..model_frame import BOTH_OUTCOMES, ModelFrame
from ..survey import Survey
from .buckets import by_group, bytes_of_rows
from .grouping import Coded, Grouping, check_size, find_combinations, find_grouping

# A containing factor with fewer levels counts as crossed, since the rows of one level would be too many for a tile.
_LEAST_NESTED_LEVELS = 64
_MOST_COLLECTED_BYTES = 128 << 20


@dataclass(frozen=True)
class RandomFactors:
    labels: tuple[str, ...]
    factors: tuple[Grouping, ...]  # as they were written
    nested: tuple[int, ...]  # their numbers, from the outermost to the largest
    crossed: tuple[int, ...]
    is_pure: tuple[bool, ...]  # whether every level has just one outcome

    @property
    def order(self) -> list[int]:
        """The factors' numbers in the core's order."""
        return [*self.nested, *self.crossed]

    def sort_rows(
        self, frames: Dataset[ModelFrame], found: Survey, response: Response | None, needs_many_passes: bool
    ) -> Dataset[ModelFrame]:
        """Frames with codes in place of the factors' variables, in which each nested level's rows are together."""
        join = functools.partial(self._sorted, found.kinds(), response)
        if needs_many_passes and not isinstance(frames, Stream) and bytes_of_rows(found) <= _MOST_COLLECTED_BYTES:
            # A pass on Spark or Dask takes far longer to schedule than so few rows take to sum.
            return Resident([join(frames.fold(list, operator.add))], 1, Progress())
        return by_group(frames, found, self._outermost_codes, join)

    def _outermost_codes(self, frame: ModelFrame) -> Array:
        return self.factors[self.nested[0]].codes(frame.variables)

    def _sorted(self, kinds: Mapping[str, Kind], response: Response | None, pieces: Sequence[ModelFrame]) -> ModelFrame:
        frame = joined([piece for piece in pieces if piece.rows_kept], kinds, response)
        own = {key for factor in self.factors for key in factor.keys}
        frame = replace(
            frame,
            variables={key: column for key, column in frame.variables.items() if key not in own},
            random_codes=tuple(self.factors[k].codes(frame.variables) for k in self.order),
        )
        # NumPy sorts integers of up to 16 bits by radix, which is several times quicker.
        nested = zip(self.nested, frame.random_codes, strict=False)
        keys = [codes.astype(np.min_scalar_type(len(self.factors[k]))) for k, codes in nested]
        order = np.lexsort(keys[::-1])
        if (np.diff(order) != 1).any():
            frame = frame.take(order)
        return replace(frame, left_out=Counter(), fingerprint=sum(piece.fingerprint for piece in pieces))


def _coded(factors: Sequence[Grouping], response: Response | None, frame: ModelFrame) -> Coded:
    return [factor.codes(frame.variables) for factor in factors], frame.outcome_flags(response)


def _is_nested(inner: Array, outer: Array) -> bool:
    """Whether each of the inner codes goes with just one of the outer."""
    parent = np.empty(inner.max() + 1, outer.dtype)
    parent[inner] = outer
    return bool((parent[inner] == outer).all())


def _is_pure(codes: Array, outcomes: Array) -> bool:
    return not (outcomes == BOTH_OUTCOMES).any() and _is_nested(codes, outcomes)


def _check_distinct(labels: Sequence[str], sizes: Sequence[int], codes: Sequence[Array]) -> None:
    for label, size in zip(labels, sizes, strict=True):
        if size == 1:
            raise DataError(
                f"{label} has just one level, so it cannot have a variance. Leave out its random intercept."
            )
    for j, k in itertools.combinations(range(len(labels)), 2):
        if sizes[j] == sizes[k] and _is_nested(codes[j], codes[k]):
            raise DataError(
                f"{labels[j]} and {labels[k]} divide the rows into the same groups, so their variances cannot be told "
                "apart. Leave out one of the two random intercepts."
            )


def _nested_and_crossed(sizes: Sequence[int], codes: Sequence[Array]) -> tuple[list[int], list[int]]:
    largest, *others = sorted(range(len(sizes)), key=lambda k: -sizes[k])
    nested, crossed = [largest], []
    counted_levels = 0
    for k in others:
        contains_all = _is_nested(codes[nested[0]], codes[k])
        if contains_all and sizes[k] >= _LEAST_NESTED_LEVELS:
            nested.insert(0, k)
        else:
            crossed.append(k)
            counted_levels += 0 if contains_all else sizes[k]
    if counted_levels > _limits.CROSSED_LEVELS:
        raise FormulaError(
            f"Beside the largest factor and those in which it is nested, the random intercepts have {counted_levels:,} "
            f"levels, and the limit is {_limits.CROSSED_LEVELS:,}. Merge levels, or absorb the factors, as in "
            "'y ~ x | a + b'."
        )
    return nested, crossed


def find_random_factors(
    terms: Mapping[str, Sequence[str]], frames: Dataset[ModelFrame], found: Survey, response: Response | None
) -> RandomFactors:
    """`terms` maps each factor's label to the keys of its variables."""
    factors = tuple(find_grouping(keys, frames, found) for keys in terms.values())
    for label, factor in zip(terms, factors, strict=True):
        check_size(factor, label)
    sizes = [len(factor) for factor in factors]
    combinations = find_combinations(frames, sizes, functools.partial(_coded, factors, response))
    codes, outcomes = combinations.codes(), combinations.outcomes()
    _check_distinct(list(terms), sizes, codes)
    nested, crossed = _nested_and_crossed(sizes, codes)
    is_pure = tuple(_is_pure(own, outcomes) for own in codes)
    return RandomFactors(tuple(terms), factors, tuple(nested), tuple(crossed), is_pure)
