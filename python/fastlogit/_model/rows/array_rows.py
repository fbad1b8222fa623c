"""Reads arrays, as model frames for the passes of a fit."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from ... import _native
from ..._formula.roles import ABSORBED, RANDOM, keys_for
from ..._input.arrays import ArrayInput, check_finite, matrix_for_core
from ..._input.columns.levels import Levels
from ..._input.columns.response import Response
from ..._model_frame.fingerprint import fingerprinted
from ..._model_frame.from_arrays import array_frame
from ..._model_frame.groups.absorbed import find_factors
from ..._model_frame.groups.clusters import find_clusters
from ..._model_frame.groups.grouping import Grouping
from ..._model_frame.model_frame import Codes, ModelFrame
from ..._model_frame.survey import survey
from ..._runtime.dataset import Dataset, Resident
from ..._runtime.progress import Progress
from ..array_part import ArrayPart
from ..kinds.effects import choose_effects
from .rows import Rows, prepared_rows


@dataclass(frozen=True)
class ArrayDesign:
    response: Response | None
    groups: Levels | None = None
    clusters: Grouping | None = None

    def block(self, frame: ModelFrame, groups: Codes | None = None) -> _native.Block:
        """`groups` take the place of any clusters."""
        arguments = matrix_for_core(frame.variables["X"].values) | frame.per_row(self.response)
        if self.groups is not None:
            arguments["cells"] = [(len(self.groups), [frame.factor("groups", self.groups)], ())]
        if groups:
            arguments["cluster"] = groups.for_core()
        elif self.clusters:
            arguments["cluster"] = self.clusters.for_core(frame)
        return _native.Block(frame.rows, **arguments)


@dataclass(frozen=True)
class ArrayRows(Rows):
    design: ArrayDesign
    part: ArrayPart


def as_frames(arguments: Mapping[str, ArrayInput], most_columns: int, threads: int) -> Dataset[ModelFrame]:
    if not type(arguments["X"]).__module__.startswith("dask"):
        return Resident([array_frame(arguments, 0, most_columns)], threads, Progress())
    from ..._input.engines.dask_arrays import array_frames

    return array_frames(arguments, functools.partial(_checkable_frame, most_columns))


def _checkable_frame(most_columns: int, arguments: Mapping[str, ArrayInput], first_row: int) -> ModelFrame:
    frame = array_frame(arguments, first_row, most_columns)
    check_finite(frame.variables["X"].values, first_row)
    return fingerprinted(frame)


@contextlib.contextmanager
def read_arrays(frames: Dataset[ModelFrame], describe: Callable[[], ArrayPart], threads: int) -> Iterator[ArrayRows]:
    """Chunks show which arguments they have only once they are read, so `describe` is called after that."""
    read = survey(frames, ["groups"], {})
    response = read.decide_response("y", None, "give the successes as y, with trials (cbind in a formula)")
    terms = {key.removeprefix(ABSORBED): [key] for key in keys_for(ABSORBED, read.levels)}
    absorbed = find_factors(terms, frames, read, response) if terms else None
    groups = read.levels["groups"].finish() if "groups" in read.levels else None
    effects = choose_effects(groups is not None, absorbed, list(terms))
    random_terms = {key.removeprefix(RANDOM): [key] for key in keys_for(RANDOM, read.levels)}
    part = describe()._replace(groups=groups)
    with prepared_rows(frames, read, response, effects, random_terms, part.estimation, threads, "X") as rows:
        design = ArrayDesign(response, groups, find_clusters(rows.frames, rows.found))
        if effects.replaces_intercept or rows.likelihood.replaces_intercept:
            part = part._replace(intercept=False)
        try:
            yield ArrayRows(**vars(rows), design=design, part=part)
        except _native.BadValues:
            # If the cause is a value that is not finite, this says where it is.
            for frame in frames.in_memory() or ():
                check_finite(frame.variables["X"].values)
            raise
