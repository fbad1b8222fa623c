"""One model of a batch, fitted just as `logit` would. This is for whatever the core cannot take as a batch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _native
from ..._errors import FormulaError, NothingToFit
from ..._formula.roles import CLUSTER, keys_for
from ..._formula.terms import Term
from ..._inference.refits import exactly
from ..._input.data import Data
from ..._model.estimate import fit_source
from ..._model.likelihood_ratio import has_likelihood_ratio
from ..._model.model import Model
from ..._model.options.specification import Specification
from ..._model.rows.core_options import core_options
from ..._model.rows.formula_rows import Rows, read_rows
from ..._model_frame.design.encoder import Encoder
from ..._model_frame.design.learning import needs_learning
from ..._runtime.progress import Progress
from ..formula_fit import fit_model
from .table import Table
from .tidy import Labelled

_ONE_CLUSTER = "cluster has only one value in the rows used. Clustered errors need at least two clusters."


@dataclass(frozen=True)
class Job:
    """What all the models share."""

    encoder: Encoder
    specification: Specification
    fallback: bool  # to Firth's penalty, for those that are separated

    @property
    def is_batch(self) -> bool:
        formula = self.encoder.formula
        has_columns = bool(formula.terms) or formula.intercept
        return has_columns and not (formula.groupings() or self.specification.cube or self.specification.cluster)

    @property
    def learns(self) -> bool:
        """Whether a term depends on which rows a model has, as a spline's knots do."""
        return needs_learning(self.encoder)

    def alone(self, key: object, data: Data, encoder: Encoder, added: Sequence[Term] | None = None) -> Labelled:
        """The model's own rows may not allow it, as when a spline has three values. That is a status, not an error."""

        def without_data(rows: int, problem: str = "") -> Labelled:
            terms = np.array([None] if added is None else [[key]], dtype=object)
            return Labelled([key], terms, Table.without_data(rows, 1), problem=problem)

        try:
            with read_rows(data, encoder, self.specification, Progress()) as rows:
                if _has_one_cluster(rows):
                    return without_data(rows.found.rows_kept, _ONE_CLUSTER)
                model = self._fit(rows, self.specification)
                design = model.design
                places = (
                    design.positions
                    if added is None
                    else np.concatenate([[], *map(design.places, added)]).astype(np.intp)
                )
                df = int(model.estimate.estimated[places].sum())
                is_aliased = added is not None and not df
                if self.fallback and model.estimate.separated_rows and not is_aliased:
                    model = self._fit(rows, replace(self.specification, firth=True))
                ratio, df = _ratio(rows, model, added) if added and df else (math.nan, df)
        except NothingToFit as error:
            return without_data(error.rows)
        except FormulaError as error:
            return without_data(0, str(error))
        labels = dict(zip(design.positions.tolist(), model.labels, strict=True))
        table = Table.of_estimate(
            model.estimate, places, model.n_clusters, model.specification.firth, is_aliased, ratio
        )
        if not len(places):  # the term was in the formula already
            table = table._replace(coefficients=np.full((1, 1), np.nan), variances=np.full((1, 1), np.nan))
        terms = np.array([[labels[place] for place in places.tolist()] or [key]], dtype=object)
        return Labelled([key], terms, table, df=df, response=design.response)

    @staticmethod
    def _fit(rows: Rows, specification: Specification) -> Model:
        return fit_model("", rows, None, specification, specification.record(), Progress())


def _has_one_cluster(rows: Rows) -> bool:
    levels = rows.found.levels
    return any(levels[key].finish().used.sum() < 2 for key in keys_for(CLUSTER, levels))


def _ratio(rows: Rows, model: Model, added: Sequence[Term]) -> tuple[float, int]:
    """Against the model without the added terms, on the same rows; and its degrees of freedom."""
    design, estimate, specification = model.design, model.estimate, model.specification
    if not has_likelihood_ratio(specification.asked()) or estimate.status != "converged":
        return math.nan, 1
    source = rows.source(design)
    options = core_options(exactly(specification.firth), source, False, None, rows.absorbed)
    if specification.firth:
        options.columns = np.flatnonzero(estimate.estimated[estimate.cells :]).tolist()
        held = [int(place) for term in added for place in design.places(term) if estimate.estimated[place]]
        return _native.penalised_ratio(source, options, held), len(held)
    shared = design.coded_columns(model.first, [term for term in design.terms if term not in added])
    options.columns = [0] * design.intercept + [column for columns in shared.values() for column in columns]
    without = fit_source(source, options)
    df = int(estimate.estimated.sum() - without.estimated.sum())
    return without.deviance - estimate.deviance if df and without.status == "converged" else math.nan, max(df, 1)
