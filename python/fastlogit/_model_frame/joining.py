"""Puts the kept rows of several model frames into one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._input.columns.column import Column, Kind
from .._input.columns.levels import Levels, distinct
from .._input.columns.response import Outcomes, Response
from .model_frame import ModelFrame


def joined_column(parts: Sequence[Column], kind: Kind) -> Column:
    if kind == "factor":
        parts = [part if part.spelt is None else part.spelt for part in parts]
        levels = Levels.of(distinct([part.levels for part in parts]))
        codes = [part.by_level(levels.find(part.levels), np.int32(-1)) for part in parts]
        return Column(np.concatenate(codes), kind, levels.values)
    if hasattr(parts[0].values, "nnz"):
        from scipy.sparse import vstack

        return Column(vstack([part.values for part in parts], format="csr"))
    return Column(np.concatenate([part.values for part in parts]), kind)


def joined(frames: Sequence[ModelFrame], kinds: Mapping[str, Kind], response: Response | None) -> ModelFrame:
    """Concatenates the frames. `kinds` and `response` are those of the whole data, which a chunk may not show."""
    frames = [frame if frame.keep is None else frame.take(np.flatnonzero(frame.keep)) for frame in frames]
    if len(frames) == 1:
        return frames[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(frame, name) for frame in frames])
        for name in ("successes", "trials", "weights", "offset")
        if getattr(frames[0], name) is not None
    }
    outcomes = None
    if response:
        pair = (response.other, response.event)
        events = [response.events(frame.outcomes) for frame in frames if frame.outcomes]
        outcomes = Outcomes(np.concatenate(events), pair, pair)
    variables = {key: joined_column([frame.variables[key] for frame in frames], kind) for key, kind in kinds.items()}
    return ModelFrame(sum(frame.rows for frame in frames), variables, outcomes, **arrays)
