"""Surveys the rows again, once absorbed factors or strata have set some aside."""

from ..._errors import NothingToFit
from ..._runtime.dataset import Dataset
from ..core_source import check_unchanged
from ..model_frame import ModelFrame
from ..survey import Survey, survey


def survey_rows_left(frames: Dataset[ModelFrame], before: Survey) -> Survey:
    left = survey(frames, (), {})
    check_unchanged(before, before.rows, left.fingerprint)
    if not left.rows_kept:
        raise NothingToFit("No rows are left to fit: no stratum has both outcomes. Check what the strata are.")
    return left
