"""Fits a model to each group of rows that are all in memory.

The rows are encoded once, and the core fits the groups together, each with the columns that its own fit would have.
A group whose coding cannot be told in that way is fitted alone, by the ordinary route.
"""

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
    """Groups the rows by the columns or transforms that `by` names."""
    try:
        return group_rows([data.named(name, "by") for name in by], data.rows)
    except Unlearnt:
        raise FormulaError("by names a transform that depends on all the rows. Make it a column of the data.") from None


class _Coding:
    """Which of a design's columns each group's own fit would have, given the levels that it has rows in."""

    def __init__(self, job: Job, design: Design, frame: ModelFrame, found: Survey, groups: Groups) -> None:
        self._design = design
        count = len(groups.labels)
        keys = {key for term in design.terms for key in design.factors(term) if design.variables[key].kind == "factor"}
        keys |= {key for key, variable in design.variables.items() if variable.polynomial}
        kept = frame.kept() & (groups.codes >= 0) if keys else None
        self._present: dict[str, Mask] = {}  # for each factor, whether each group has rows in each level
        for key in keys:
            levels = design.variables[key].levels
            assert levels is not None
            codes, lookup = frame.factor(key, levels)
            self._present[key] = np.zeros((count, len(levels)), dtype=bool)
            self._present[key][groups.codes[kept], lookup[codes[kept]]] = True
        self._declared = {key for key in keys if found.levels[key].is_declared}
        # Whether a factor's reference is its first level: in all the rows together, and then in each group.
        self.first = job.specification.drop_first or design.last_level_is_empty()
        self._firsts = np.full(count, self.first)
        self.needs_own_fit = np.zeros(count, dtype=bool)
        for key, present in self._present.items():
            variable, expression = design.variables[key], design.formula.variables[key]
            assert variable.levels is not None
            # In a simple factor, a group that lacks a level only loses that level's column, or changes its reference.
            is_simple = (
                variable.reference is None
                and not expression.call_of("F")
                and all(len(term) == 1 for term in design.terms)
            )
            if not is_simple:
                self.needs_own_fit |= (present != variable.levels.used).any(axis=1)
            elif key in self._declared:
                self._firsts |= ~present[:, -1]  # an empty last level cannot be the reference

    def flags(self, coded: dict[tuple[str, ...], list[int]]) -> tuple[Mask, Mask]:
        """For each group and each of the core's columns: whether it is estimated, and whether it is listed."""
        design = self._design
        wanted = np.ones((len(self._firsts), design.size), dtype=bool)
        listed = wanted.copy()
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
            has_reference = len(columns) < variable.levels.used.sum()
            if has_reference:
                first_present = own.argmax(axis=1)
                last_present = own.shape[1] - 1 - own[:, ::-1].argmax(axis=1)
                references = np.where(self._firsts, first_present, last_present)
                own[np.arange(len(own)), references] = False
            wanted[:, places] = own
        return wanted, listed


def _as_batch(job: Job, data: Transformed, groups: Groups) -> tuple[Labelled, Array]:
    """Fits the groups together. Returns their models, and the numbers of the groups that must be fitted alone."""
    encoder, specification, formula = job.encoder, job.specification, job.encoder.formula
    assert formula.response is not None
    frame = encoder.encode(data)
    found = Survey(formula.variables, {}, sampled=False)
    found.add(frame)
    response = found.decide_response(formula.response.label, specification.event, "use cbind(successes, failures)")
    variables = describe_variables(encoder, found, (), specification.most_columns)
    design = Design(formula, variables, False, response, most_columns=specification.most_columns)
    coding = _Coding(job, design, frame, found, groups)
    wanted, listed = coding.flags(design.coded_columns(coding.first))
    options = specification.for_core(specification.pweights is not None, 0, design.size - 1)
    # Every level's column is offered to the core, and `wanted` says which of them each group uses.
    options = with_columns(options, design, {term: design.places(term).tolist() for term in design.terms})
    options.constant = []
    wanted = wanted[:, options.columns]
    table = Table.of_core(
        _native.fit_each_group(
            design.block(frame), options, job.fallback, groups.codes, len(groups.labels), wanted, encoder.threads
        ),
        design.positions,
    )
    needs_own_fit = coding.needs_own_fit
    if any(len(term) > 1 for term in design.terms):
        # With interactions, a singular design has its references and its order chosen again.
        is_singular = (~np.isnan(table.coefficients)).sum(axis=1) < wanted.sum(axis=1)
        needs_own_fit = needs_own_fit | is_singular
    # A group without data has nothing to fit again. One with bad values is fitted alone, for a message that names them.
    needs_own_fit = (needs_own_fit & (table.verdicts != NO_DATA)) | (table.verdicts == BAD_VALUES)
    terms = np.array(design.labels(specification.coef_label_style), dtype=object)
    models = Labelled(groups.labels, terms, table, listed[:, design.positions], response=response)
    if needs_own_fit.any():
        models = models.take(np.flatnonzero(~needs_own_fit))
    return models, np.flatnonzero(needs_own_fit)


def check_one_event(parts: Sequence[Labelled], name: str) -> None:
    """Groups that are fitted apart each choose an event from their own two values, and the choices must agree."""
    groups = {part.response: part.keys[0] for part in parts if part.response and part.keys}
    for (ours, here), (theirs, there) in itertools.permutations(groups.items(), 2):
        if theirs.is_event(ours.other):
            raise DataError(
                f"The response {name} must have the same two values in every group, but {ours.other!r} would be the "
                f"event in the group {there!r} and not in {here!r}. Compare it with one value to make it binary."
            )
    events = {response.event for response in groups}
    if len(events) > 1:
        warn(
            f"The groups have different values of the response {name} as their event: "
            f"{listing(sorted(map(repr, events)))}. Recode it, unless those mean the same.",
            DataWarning,
        )


def fit_group(job: Job, label: object, data: Data) -> Labelled:
    """Fits one group alone. An error becomes that group's status, so that it does not stop the others."""
    try:
        return job.alone(label, data, job.encoder)
    except FastlogitError as error:
        return Labelled([label], np.array([None]), Table.without_data(0, 1), problem=str(error))


def fit_groups(job: Job, by: Sequence[str], chunk: Chunk) -> Iterator[Labelled]:
    """Yields the models of a chunk that holds whole groups: first those fitted together, then each of the rest."""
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
    # A frame needs at least one column to have rows.
    frame = chunk.to_pandas(job.encoder.columns_to_read(chunk.names) or chunk.names[:1])
    rows = groups.rows()
    one_thread = replace(job, encoder=replace(job.encoder, threads=1))
    for group in rest:
        yield fit_group(one_thread, groups.labels[group], FrameData(PandasChunk(frame.iloc[rows[group]])))
