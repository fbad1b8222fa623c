"""Some models of a formula with their labels, and the tidy frame of all of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._input.columns.column import Array, Mask
from ..._input.columns.response import Response
from ..._model.statistics import two_sided
from .table import NO_DATA, STATUSES, Table, log10_p_values, ratio_p_values


class Labelled(NamedTuple):
    keys: list[Any]  # of the models
    terms: Array  # labels, in a row for all the models or a row for each
    table: Table
    shown: Mask | None = None  # which terms each model has, if not all
    df: int = 1  # of the likelihood ratio
    problem: str = ""  # why there is no fit
    response: Response | None = None  # which value these models took for the event

    def take(self, models: Array) -> "Labelled":
        terms = self.terms if self.terms.ndim == 1 else self.terms[models]
        shown = None if self.shown is None else self.shown[models]
        return self._replace(
            keys=[self.keys[k] for k in models], terms=terms, table=self.table.take(models), shown=shown
        )


def _columns(part: Labelled, places: dict[Any, int]) -> list[Array]:
    table, shape = part.table, part.table.coefficients.shape
    shown = np.ones(shape, dtype=bool) if part.shown is None else part.shown.copy()
    terms = np.broadcast_to(part.terms, shape).astype(object)
    if part.terms.ndim == 1:  # a model without data has no terms, and gets one row to say so
        shown[table.verdicts == NO_DATA] = np.arange(shape[1]) == 0
        terms[table.verdicts == NO_DATA] = None
    by_model = (
        np.array([places[key] for key in part.keys], np.intp),
        table.n_valid,
        table.verdicts,
        ratio_p_values(table.ratio, part.df),
    )
    return [
        *(each[shown] for each in (terms, table.coefficients, table.variances)),
        *(each.repeat(shown.sum(axis=1)) for each in by_model),
    ]


def tidy(parts: Sequence[Labelled], keys: list[Any], has_ratio: bool) -> pd.DataFrame:
    """In the order of `keys`."""
    places = {key: k for k, key in enumerate(keys)}
    columns = [np.concatenate(each) for each in zip(*(_columns(part, places) for part in parts), strict=True)]
    order = np.argsort(columns[3], kind="stable")
    terms, values, variances, models, n_valid, verdicts, ratio_p = (each[order] for each in columns)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = values / np.sqrt(variances)
    table = {
        "model": pd.Series(keys).array.take(models),
        "term": terms,
        "estimate": values,
        "std_error": np.sqrt(variances),
        "z_value": z,
        "p_value": two_sided(z),
        "log10_p_value": log10_p_values(z),
        "n_valid": n_valid,
        "status": pd.Series(STATUSES).array.take(verdicts.astype(np.intp)),
    }
    return pd.DataFrame(table | ({"lr_p_value": ratio_p} if has_ratio else {}))
