"""Brings each stratum's rows together, since the conditional likelihood takes a stratum at a time."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ... import _native
from ..._errors import DataError
from ..._formula.roles import CLUSTER, STRATUM, keys_for
from ..._input.columns.column import Array, Column, Kind, is_text
from ..._input.columns.response import Response
from ..._runtime.dataset import Dataset
from ..fingerprint import as_numbers
from ..joining import joined
from ..model_frame import BOTH_OUTCOMES, SET_ASIDE, ModelFrame
from ..survey import Survey
from .buckets import by_group
from .grouping import describe_row

_MOST_TRIALS = 1e12  # of a row; beyond that, rounding could move its count of events
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def stratum_codes(variables: Mapping[str, Column]) -> Array:
    """Numbers the strata within one frame. A row that lacks a value gets -1."""
    columns = [variables[key] for key in keys_for(STRATUM, variables)]
    codes = [each.values if each.kind == "factor" else np.full(len(each.values), -1, np.int32) for each in columns]
    if len(codes) == 1:
        return np.ascontiguousarray(codes[0], dtype=np.int32)
    sizes = [max(len(each.levels), 1) for each in columns]
    return _native.Combinations(sizes, codes, np.min(codes, axis=0) >= 0, 1).locate(codes, 1)


def _hashes(frame: ModelFrame) -> Array:
    """Hashes each row's stratum, identically in every chunk and process, whatever type a number has there."""
    hashes = np.zeros(frame.rows, dtype=np.uint64)
    for column in (frame.variables[key] for key in keys_for(STRATUM, frame.variables)):
        levels = as_numbers(column.levels) if is_text(column.levels) else column.levels
        numbers = levels.astype(np.float64) + 0.0  # Adding 0 turns -0.0 into 0.0, so that they hash alike.
        hashes += numbers.view(np.uint64)[column.values]
        for _ in range(2):
            hashes = (hashes ^ (hashes >> np.uint64(32))) * _MIXER
    return hashes >> np.uint64(32)


def _starts(codes: Array) -> Array:
    """Returns the position at which each run of equal codes begins."""
    return np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)


def _check(frame: ModelFrame, codes: Array) -> None:
    """Refuses weights or clusters that vary within a stratum, and counts that cannot be conditioned on."""

    def refuse(bad: Array, problem: str) -> None:
        if bad.any():
            stratum = describe_row(keys_for(STRATUM, frame.variables), frame.variables, int(bad.argmax()))
            raise DataError(problem.format(f"the stratum {stratum}"))

    def varies(values: Array) -> Array:
        return np.asarray((values[1:] != values[:-1]) & (codes[1:] == codes[:-1]))

    if frame.weights is not None:
        refuse(
            varies(frame.weights),
            "The weights differ within {}. They belong to whole strata: give all of a stratum's rows the same. "
            "For rows that repeat within one, use counts of successes and failures.",
        )
    for key in keys_for(CLUSTER, frame.variables):
        refuse(
            varies(frame.variables[key].values),
            "The rows of {} are in several clusters. Use clusters that contain whole strata.",
        )
    for counts in (frame.successes, frame.trials):
        if counts is not None:
            refuse(counts % 1 != 0, "A count in {} is not a whole number, as the conditional likelihood needs.")
            refuse(
                counts > _MOST_TRIALS,
                "A count in {} is over 1e12, which is too many to condition on. With such counts, absorbing the "
                "strata, as in 'y ~ x | stratum', gives the same slopes.",
            )


def _sorted(kinds: Mapping[str, Kind], response: Response | None, pieces: Sequence[ModelFrame]) -> ModelFrame:
    """One frame with each stratum's rows next to each other, and those with one outcome set aside."""
    frame = joined([piece for piece in pieces if piece.rows_kept], kinds, response)
    codes = stratum_codes(frame.variables)
    starts = _starts(codes)
    if len(starts) > np.count_nonzero(np.bincount(codes)):
        order = np.argsort(codes, kind="stable")
        frame = frame.take(order)
        codes = codes[order]
        starts = _starts(codes)
    _check(frame, codes)
    has_both = np.bitwise_or.reduceat(frame.outcome_flags(response), starts) == BOTH_OUTCOMES
    keep = None if has_both.all() else np.repeat(has_both, np.diff(starts, append=frame.rows))
    own = keys_for(STRATUM, frame.variables)
    return replace(
        frame,
        variables={key: column for key, column in frame.variables.items() if key not in own},
        keep=keep,
        left_out=Counter({SET_ASIDE: 0 if keep is None else frame.rows - int(np.count_nonzero(keep))}),
        strata=codes,
        fingerprint=sum(piece.fingerprint for piece in pieces),
    )


def by_stratum(frames: Dataset[ModelFrame], found: Survey, response: Response | None) -> Dataset[ModelFrame]:
    """Shuffles the rows into frames that each hold whole strata."""
    return by_group(frames, found, _hashes, functools.partial(_sorted, found.kinds(), response))
