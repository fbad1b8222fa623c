"""A model for each group, of rows that are all in memory."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ... import _native
from ..._errors import DataError, DataWarning, FastlogitError, FormulaError, NothingToFit, listing, warn
from ..._formula.evaluate import Unlearnt
from ..._input.chunk import Chunk, PandasChunk
from ..._input.columns.column import Array, Mask
from ..._input.data import Data
from ..._input.frames import FrameData
from ..._model_frame.design.design import Design
from ..._model_frame.design.transformed import Transformed
from ..._model_frame.design.variables import describe_variables
from ..._model_frame.groups.labels import Groups, group_rows
from ..._model_frame.model_frame import ModelFrame
from ..._model_frame.survey import Survey
from ..references import with_columns
from .alone import Job
from .table import BAD_VALUES, NO_DATA, Table
from .tidy import Labelled


def groups_of(data: Transformed, by: Sequence[str]) -> Groups:
    try:
        return group_rows([data.named(name, "by") for name in by], data.rows)
    except Unlearnt:
        raise FormulaError("by names a transform that depends on all the rows. Make it a column of the data.") from None


class _Coding:
    """Which of a design's columns each group's own fit would have, given the levels that it has rows in."""

    def __init__(self, job: Job, design: Design, frame: ModelFrame, found: Survey, groups: Groups) -> None:
        self._design, count = design, len(groups.labels)
        keys = {key for term in design.terms for key in design.factors(term) if design.variables[key].kind == "factor"}
        keys |= {key for key, variable in design.variables.items() if variable.polynomial}
        kept = frame.kept() & (groups.codes >= 0) if keys else None
        self._present: dict[str, Mask] = {}
        for key in keys:
            levels = design.variables[key].levels
            assert levels is not None
            codes, lookup = frame.factor(key, levels)
            self._present[key] = np.zeros((count, len(levels)), dtype=bool)
            self._present[key][groups.codes[kept], lookup[codes[kept]]] = True
        self._declared = {key for key in keys if found.levels[key].is_declared}
        self.first = job.specification.drop_first or design.last_level_is_empty()
        self._firsts = np.full(count, self.first)
        self.is_unusual = np.zeros(count, dtype=bool)  # and so must be fitted alone
        for key, present in self._present.items():
            variable, expression = design.variables[key], design.formula.variables[key]
            assert variable.levels is not None
            is_simple = (
                variable.reference is None
                and not expression.call_of("F")
                and all(len(term) == 1 for term in design.terms)
            )
            self.is_unusual |= (present != variable.levels.used).any(axis=1) & (not is_simple)
            self._firsts |= ~present[:, -1] & (key in self._declared and is_simple)

    def flags(self, coded: dict[tuple[str, ...], list[int]]) -> tuple[Mask, Mask]:
        """For each group and each of the core's columns: whether it is estimated, and whether it is listed."""
        design = self._design
        wanted, listed = (np.ones((len(self._firsts), design.size), dtype=bool) for _ in range(2))
        for term, columns in coded.items():
            places = design.places(term)
            wanted[:, places] = np.isin(places, columns)
            variable = design.variables[term[0]]
            if (
                len(term) > 1
                or term[0] not in self._present
                or variable.reference is not None
                or variable.levels is None
            ):
                continue
            own = self._present[term[0]].copy()
            listed[:, places] = own | (term[0] in self._declared) | ~variable.levels.used
            if len(columns) < variable.levels.used.sum():
                own[
                    np.arange(len(own)),
                    np.where(self._firsts, own.argmax(axis=1), own.shape[1] - 1 - own[:, ::-1].argmax(axis=1)),
                ] = False
            wanted[:, places] = own
        return wanted, listed


def _as_batch(job: Job, data: Transformed, groups: Groups) -> tuple[Labelled, Array]:
    """The groups that it settled, and the numbers of the others."""
    encoder, specification, formula = job.encoder, job.specification, job.encoder.formula
    assert formula.response is not None
    frame, found = encoder.encode(data), Survey(formula.variables, {}, sampled=False)
    found.add(frame)
    response = found.decide_response(formula.response.label, specification.event, "use cbind(successes, failures)")
    design = Design(
        formula,
        describe_variables(encoder, found, (), specification.most_columns),
        False,
        response,
        most_columns=specification.most_columns,
    )
    coding = _Coding(job, design, frame, found, groups)
    wanted, listed = coding.flags(design.coded_columns(coding.first))
    options = specification.for_core(specification.pweights is not None, 0, design.size - 1)
    options = with_columns(options, design, {term: design.places(term).tolist() for term in design.terms})
    options.constant, wanted = [], wanted[:, options.columns]
    table = Table.of_core(
        _native.fit_each_group(
            design.block(frame), options, job.fallback, groups.codes, len(groups.labels), wanted, encoder.threads
        ),
        design.positions,
    )
    # With interactions, a singular design has its references and its order chosen again.
    is_singular = (~np.isnan(table.coefficients)).sum(axis=1) < wanted.sum(axis=1)
    is_unsettled = coding.is_unusual | (is_singular & any(len(term) > 1 for term in design.terms))
    is_unsettled = (is_unsettled & (table.verdicts != NO_DATA)) | (table.verdicts == BAD_VALUES)
    terms = np.array(design.labels(specification.coef_label_style), dtype=object)
    part = Labelled(groups.labels, terms, table, listed[:, design.positions], response=response)
    return part.take(np.flatnonzero(~is_unsettled)) if is_unsettled.any() else part, np.flatnonzero(is_unsettled)


def check_one_event(parts: Sequence[Labelled], name: str) -> None:
    """Groups that are fitted apart each choose an event from their own two values, and the choices must agree."""
    groups = {part.response: part.keys[0] for part in parts if part.response and part.keys}
    for (ours, here), (theirs, there) in itertools.permutations(groups.items(), 2):
        if theirs.is_event(ours.other):
            raise DataError(
                f"The response {name} must have the same two values in every group, but {ours.other!r} would be the "
                f"event in the group {there!r} and not in {here!r}. Compare it with one value to make it binary."
            )
    if len(events := {response.event for response in groups}) > 1:
        warn(
            f"The groups have different values of the response {name} as their event: "
            f"{listing(sorted(map(repr, events)))}. Recode it, unless those mean the same.",
            DataWarning,
        )


def fit_group(job: Job, label: object, data: Data) -> Labelled:
    """Even a bad value concerns only the group that has it."""
    try:
        return job.alone(label, data, job.encoder)
    except FastlogitError as error:
        return Labelled([label], np.array([None]), Table.without_data(0, 1), problem=str(error))


def fit_groups(job: Job, by: Sequence[str], chunk: Chunk) -> Iterator[Labelled]:
    data = Transformed(chunk, job.encoder.recipe)
    groups = groups_of(data, by)
    rest = np.arange(len(groups.labels))
    if job.is_batch and not job.learns and len(rest):
        try:
            settled, rest = _as_batch(job, data, groups)
            yield settled
        except (NothingToFit, FormulaError):
            pass  # a factor may have too many levels in all the groups together, and few in each
    if not len(rest):
        return
    frame, rows = chunk.to_pandas(job.encoder.columns_to_read(chunk.names) or chunk.names[:1]), groups.rows()
    one_thread = replace(job, encoder=replace(job.encoder, threads=1))
    for group in rest:
        yield fit_group(one_thread, groups.labels[group], FrameData(PandasChunk(frame.iloc[rows[group]])))
