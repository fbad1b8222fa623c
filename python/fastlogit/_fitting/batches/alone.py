"""What the models of `logit_each` share, and the labelled result of one that is fitted alone, by one_model.py."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._errors import FormulaError, NothingToFit
from ..._formula.roles import CLUSTER, keys_for
from ..._formula.terms import Term
from ..._input.columns.column import Array
from ..._input.data import Data
from ..._model.model import Model
from ..._model.options.specification import Specification
from ..._model.rows.formula_rows import FormulaRows, read_rows
from ..._model_frame.design.encoder import Encoder
from ..._model_frame.design.learning import needs_learning
from ..._runtime.progress import Progress
from ..formula_fit import fit_model
from .one_model import OneModel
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
        has_groups = formula.groupings() or self.specification.cube or self.specification.cluster
        return has_columns and not has_groups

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
                model, places, table, df = _FormulaModel(rows, added).run(self.specification, self.fallback)
        except NothingToFit as error:
            return without_data(error.rows)
        except FormulaError as error:
            return without_data(0, str(error))
        labels = dict(zip(model.design.positions.tolist(), model.labels, strict=True))
        if not len(places):  # the term was in the formula already
            table = table._replace(coefficients=np.full((1, 1), np.nan), variances=np.full((1, 1), np.nan))
        terms = np.array([[labels[place] for place in places.tolist()] or [key]], dtype=object)
        return Labelled([key], terms, table, df=df, response=model.design.response)


def _has_one_cluster(rows: FormulaRows) -> bool:
    levels = rows.found.levels
    return any(levels[key].finish().used.sum() < 2 for key in keys_for(CLUSTER, levels))


class _FormulaModel(OneModel[Specification]):
    rows: FormulaRows

    def __init__(self, rows: FormulaRows, added: Sequence[Term] | None) -> None:
        self.rows = rows
        self.has_added = added is not None
        self._added = added or ()

    def fit(self, estimation: Specification) -> Model:
        return fit_model("", self.rows, None, estimation, estimation.record(), Progress())

    def source(self, model: Model) -> _native.Source:
        return self.rows.source(model.design)

    def reported_places(self, model: Model) -> Array:
        if not self.has_added:
            return model.design.positions
        return np.array([place for term in self._added for place in model.design.places(term)], dtype=np.intp)

    def shared_columns(self, model: Model) -> list[int]:
        design = model.design
        shared = design.coded_columns(
            model.formula_part.first, [term for term in design.terms if term not in self._added]
        )
        return design.core_columns(shared.values())
