"""Fits one model of a batch by the ordinary route, where the core cannot take the models together."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ... import _native
from ..._input.columns.column import Array
from ..._model.likelihood_ratio import has_likelihood_ratio
from ..._model.model import Model
from ..._model.options.estimation import Estimation
from ..._model.rows.core_options import refit_options
from ..._model.rows.rows import Rows
from .table import Table

Options = TypeVar("Options", bound=Estimation)


class Outcome(NamedTuple):
    model: Model
    places: Array  # of the coefficients that the table has
    table: Table
    df: int  # of the likelihood ratio


class OneModel(ABC, Generic[Options]):
    """A formula and arrays differ only in how they say which columns are which."""

    rows: Rows
    has_added: bool  # whether the model has columns of its own, which are tested against the shared ones

    @abstractmethod
    def fit(self, estimation: Options) -> Model: ...

    @abstractmethod
    def source(self, model: Model) -> _native.Source: ...

    @abstractmethod
    def reported_places(self, model: Model) -> Array:
        """Of the added coefficients if there are any, and otherwise of all."""

    @abstractmethod
    def shared_columns(self, model: Model) -> list[int]:
        """The core's columns for the model without the added ones."""

    def run(self, estimation: Options, fallback: bool) -> Outcome:
        """With `fallback`, a model that is separated is fitted again with Firth's penalty."""
        model = self.fit(estimation)
        places = self.reported_places(model)
        df = int(model.estimate.estimated[places].sum())
        is_aliased = self.has_added and not df
        if fallback and model.estimate.separated_rows and not is_aliased:
            estimation = replace(estimation, firth=True)
            model = self.fit(estimation)
        ratio = math.nan
        if self.has_added and df:
            ratio, df = self._likelihood_ratio(model, places)
        table = Table.of_estimate(model.estimate, places, model.n_clusters, estimation.firth, is_aliased, ratio)
        return Outcome(model, places, table, df)

    def _likelihood_ratio(self, model: Model, added: Array) -> tuple[float, int]:
        """Against the model without the added columns, on the same rows; and its degrees of freedom."""
        estimate = model.estimate
        if not has_likelihood_ratio(model.part.asked()) or estimate.status != "converged":
            return math.nan, 1
        source = self.source(model)
        options = refit_options(model, source, self.rows)
        if model.penalty.is_in_likelihood_ratio:
            held = np.compress(estimate.estimated[added], added).tolist()
            return _native.penalised_ratio(source, options, held), len(held)
        options.columns = self.shared_columns(model)
        without = self.rows.likelihood.maximise(source, options)
        df = int(estimate.estimated.sum() - without.estimated.sum())
        if not df or without.status != "converged":
            return math.nan, max(df, 1)
        return without.deviance - estimate.deviance, max(df, 1)
