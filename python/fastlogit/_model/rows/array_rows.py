"""Reads arrays, as model frames for the passes of a fit."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from ... import _native
from ..._errors import DataError
from ..._formula.roles import ABSORBED, STRATUM, keys_for
from ..._input.arrays import ArrayInput, check_finite, matrix_for_core
from ..._input.columns.levels import Levels
from ..._input.columns.response import Response
from ..._model_frame.core_source import Blocks, core_source
from ..._model_frame.fingerprint import fingerprinted
from ..._model_frame.from_arrays import array_frame
from ..._model_frame.groups.absorbed import AbsorbedFactors, find_factors
from ..._model_frame.groups.clusters import cluster_counts, find_clusters
from ..._model_frame.groups.grouping import Grouping
from ..._model_frame.groups.preparation import prepare
from ..._model_frame.model_frame import Codes, ModelFrame
from ..._model_frame.survey import Survey, survey
from ..._runtime.dataset import Dataset, Resident
from ..._runtime.progress import Progress
from ..array_model import ArrayModel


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
        arguments["cluster"] = groups.for_core() if groups else self.clusters and self.clusters.for_core(frame)
        return _native.Block(frame.rows, **arguments)


@dataclass(frozen=True)
class ArrayRows:
    source_of: Callable[[Blocks], _native.Source]
    design: ArrayDesign
    found: Survey
    model: ArrayModel
    clusters: Grouping | None
    absorbed: AbsorbedFactors | None
    absorbed_names: tuple[str, ...]

    @functools.cached_property
    def source(self) -> _native.Source:
        return self.source_of(self.design)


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
def read_arrays(frames: Dataset[ModelFrame], describe: Callable[[], ArrayModel], threads: int) -> Iterator[ArrayRows]:
    """Chunks show which arguments they have only once they are read, so `describe` is called after that."""
    read = survey(frames, ["groups"], {})
    response = read.decide_response("y", None, "give the successes as y, with trials (cbind in a formula)")
    terms = {key.removeprefix(ABSORBED): [key] for key in keys_for(ABSORBED, read.levels)}
    absorbed = find_factors(terms, frames, read, response) if terms else None
    groups = read.levels["groups"].finish() if "groups" in read.levels else None
    has_strata = bool(keys_for(STRATUM, read.levels))
    with contextlib.ExitStack() as caches:
        prepared, found = prepare(frames, read, response, absorbed, caches)
        clusters, model = find_clusters(prepared, found), describe()
        model = model._replace(
            intercept=model.intercept and not (groups is not None or absorbed or has_strata),
            groups=groups,
            clusters=min(cluster_counts(clusters), default=0),
            has_strata=has_strata,
            n_separated=read.rows_kept - found.rows_kept,
        )
        source_of = functools.partial(core_source, prepared, found, threads=threads)
        try:
            yield ArrayRows(
                source_of, ArrayDesign(response, groups, clusters), found, model, clusters, absorbed, tuple(terms)
            )
        except _native.BadValues as error:
            for frame in frames.in_memory() or ():
                check_finite(frame.variables["X"].values)
            raise DataError(
                "X or the weights hold values too large or too small to square (beyond 1e140). Rescale them."
            ) from error
