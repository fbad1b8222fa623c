"""Models of one formula that each add a term, or each have a response of their own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ... import _native
from ..._errors import FormulaError, NothingToFit
from ..._formula.evaluate import Unlearnt
from ..._formula.expression import Expression, parse_expression
from ..._formula.terms import Formula, parse_formula
from ..._input.columns.column import Column
from ..._input.data import Data
from ..._input.files.reader import in_groups
from ..._model.rows.core_options import core_options
from ..._model.rows.formula_rows import read_rows
from ..._model_frame.design.design import Design
from ..._model_frame.design.encoder import Encoder
from ..._model_frame.design.transformed import Transformed
from ..._model_frame.design.variables import Variable, describe_variables
from ..._runtime.progress import Progress
from ..references import with_columns
from .alone import Job
from .table import BAD_VALUES, NO_DATA, Table
from .tidy import Labelled

_READ_TOGETHER = 256  # columns
_ANY_RESPONSE = "cbind(0.5, 0.5)"  # one trial in every row, with both outcomes. Each model replaces it


def parse_added(text: str) -> Formula:
    formula = parse_formula(f"~ {text}")
    if not formula.terms or formula.offsets or formula.groupings() or not formula.intercept:
        raise FormulaError(f"add has {text!r}. Each entry must be a term, such as 'log(x)', or a sum of terms.")
    return formula


class _Terms:
    """A column of plain numbers is read beside the shared ones, and the core fits those as a batch."""

    def __init__(self, job: Job, data: Data, expressions: Mapping[str, Sequence[Expression]]) -> None:
        self._job, self._data = job, data
        everything = replace(job.encoder, added=tuple(each for own in expressions.values() for each in own))
        columns = everything.columns_to_read(data.names)
        data.will_read_twice(columns)
        first = data.peek(columns)
        self._first = None if first is None else Transformed(first.head(), job.encoder.recipe)
        # This also finds a misspelt name at once, and not after hours.
        self._samples = {text: [*map(self._sample, own)] for text, own in expressions.items()}

    def _sample(self, expression: Expression) -> Column | None:
        try:
            is_counts = expression.call_of("cbind")
            return None if self._first is None or is_counts else self._first.evaluator.column(expression)
        except Unlearnt:
            return None

    def kind_if_plain(self, text: str) -> str | None:
        column, *others = self._samples[text]
        is_plain = column and not others and column.values.ndim == 1 and not column.spelt and self._job.is_batch
        return column.kind if column and is_plain and column.kind in ("number", "boolean") else None

    def batch(self, encoder: Encoder, texts: list[str], are_responses: bool) -> tuple[Labelled, list[str]]:
        """The models that it settled, and the others."""
        job, specification = self._job, self._job.specification
        try:
            with read_rows(self._data, encoder, specification, Progress()) as rows:
                variables = describe_variables(rows.encoder, rows.found, (), specification.most_columns)
                design = Design(
                    encoder.formula, variables, False, rows.response, most_columns=specification.most_columns
                )
                source, coded = (
                    rows.source(design),
                    design.coded_columns(specification.drop_first or design.last_level_is_empty()),
                )
                options = core_options(specification, source, rows, specification.pweights is not None)
                options = with_columns(options, design, coded)
                if are_responses:
                    found = _native.fit_each_response(source, options, job.fallback, len(texts), False)
                else:
                    found = _native.fit_each_column(source, options, job.fallback, len(texts))
        except (NothingToFit, FormulaError):  # each model's own rows decide whether it has this trouble
            return Labelled([], np.empty((0, 1)), Table.without_data(0, 1).take([])), texts
        table = Table.of_core(found, design.positions if are_responses else slice(None))
        has_choices = any(len(term) > 1 or design.factors(term) for term in design.terms)
        has_gaps = table.n_valid < rows.found.rows_kept
        is_unsettled = (table.verdicts == BAD_VALUES) | (
            has_gaps & (job.learns or bool(has_choices and specification.asked() & {"l1", "l2"}))
        )
        if are_responses:  # a level that is absent, or a singular design, changes how factors are coded
            is_singular = np.isfinite(table.coefficients).sum(axis=1) < len(options.columns)
            is_unsettled |= has_choices & is_singular & (table.verdicts != NO_DATA)
            terms = np.array(design.labels(specification.coef_label_style), dtype=object)
        else:
            own = (
                Variable(each.label, "boolean" if self.kind_if_plain(text) == "boolean" else "number")
                for text, each in zip(texts, encoder.added, strict=True)
            )
            terms = np.array(
                [Design.column_names(each, specification.coef_label_style, False) for each in own], dtype=object
            )
        return Labelled([*texts], terms, table).take(np.flatnonzero(~is_unsettled)), [
            texts[k] for k in np.flatnonzero(is_unsettled)
        ]


def each_added(job: Job, data: Data, added: Mapping[str, Formula]) -> Iterator[Labelled]:
    shared = job.encoder.formula
    terms = _Terms(job, data, {text: [*each.variables.values()] for text, each in added.items()})
    # Without an intercept, a boolean may get a column for each of its values.
    kinds = ("number", "boolean") if shared.intercept else ("number",)
    plain = dict.fromkeys(
        text
        for text in added
        if terms.kind_if_plain(text) in kinds and not added[text].variables.keys() & shared.variables
    )
    rest = [text for text in added if text not in plain]
    for texts in in_groups(plain, _READ_TOGETHER):
        encoder = replace(job.encoder, added=tuple(next(iter(added[text].variables.values())) for text in texts))
        settled, others = terms.batch(encoder, texts, are_responses=False)
        rest += others
        yield settled
    known = {frozenset(term) for term in shared.terms}
    for text in rest:
        own = [term for term in added[text].terms if frozenset(term) not in known]
        formula = replace(shared, variables=shared.variables | added[text].variables).with_terms([*shared.terms, *own])
        yield job.alone(text, data, replace(job.encoder, formula=formula), own)


def each_response(job: Job, data: Data, responses: Mapping[str, Expression]) -> Iterator[Labelled]:
    terms = _Terms(job, data, {text: [each] for text, each in responses.items()})

    def with_response(response: Expression) -> Encoder:
        return replace(job.encoder, formula=replace(job.encoder.formula, response=response))

    plain = dict.fromkeys(text for text in responses if terms.kind_if_plain(text) and job.specification.event is None)
    rest = [text for text in responses if text not in plain]
    for texts in in_groups(plain, _READ_TOGETHER):
        encoder = replace(
            with_response(parse_expression(_ANY_RESPONSE)), added=tuple(responses[text] for text in texts)
        )
        settled, others = terms.batch(encoder, texts, are_responses=True)
        rest += others
        yield settled
    for text in rest:
        yield job.alone(text, data, with_response(responses[text]))
