"""Readies model frames for a fit that has absorbed factors or strata."""

import contextlib
import functools

from ..._errors import NothingToFit
from ..._formula.roles import STRATUM, keys_for
from ..._input.columns.response import Response
from ..._runtime.dataset import Dataset
from ..core_source import check_unchanged
from ..model_frame import ModelFrame
from ..survey import Survey, survey
from .absorbed import AbsorbedFactors
from .strata import by_stratum


def prepare(
    frames: Dataset[ModelFrame],
    found: Survey,
    response: Response | None,
    absorbed: AbsorbedFactors | None,
    caches: contextlib.ExitStack,
) -> tuple[Dataset[ModelFrame], Survey]:
    """The frames, and a survey of the rows that are not set aside. Without either, nothing changes."""
    if absorbed:
        frames = caches.enter_context(frames.cache(functools.partial(absorbed.numbered, frames.threads)))
    elif keys_for(STRATUM, found.levels):
        frames = caches.enter_context(by_stratum(frames, found, response))
    else:
        return frames, found
    left = survey(frames, (), {})
    check_unchanged(found, found.rows, left.fingerprint)
    if not left.rows_kept:
        raise NothingToFit("No rows are left to fit: no stratum has both outcomes. Check what the strata are.")
    return frames, left
