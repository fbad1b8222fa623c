"""Logistic regression on the columns of a SQL query, by position, after XLeratorDB's functions of the same names.

Examples
--------
The functions' examples use this table:

>>> import sqlite3
>>> connection = sqlite3.connect(":memory:")
>>> _ = infert.to_sql("infert", connection)
"""

import contextlib as _contextlib
import typing as _typing

import numpy as _np
import pandas as _pd

from ._errors import DataError as _DataError
from ._errors import DataWarning as _DataWarning
from ._errors import listing as _listing
from ._errors import warn as _warn
from ._fitting.logit import logit as _logit
from ._formula.tokens import quoted as _quoted
from ._inference import roc as _roc
from ._input import arrays as _arrays
from ._input import chunk as _chunk
from ._input.databases import query as _query
from ._input.databases.drivers import Connection as _Connection
from ._model.options.specification import DEFAULT_MEMORY_LIMIT as _MEMORY_LIMIT
from ._runtime import store as _store

__all__ = ["logit", "logit_pred", "logit_sum", "roc_table"]


def _open(connection: _Connection, query: str) -> _query.QueryData:
    return _query.QueryData(_query.Query(connection, query))


def _place(argument: str, column: int | str | None, names: list[str]) -> int:
    """Returns the index from 0 of a column given by name, by number from 1, or as None for the last."""
    if column is None:
        return len(names) - 1
    if isinstance(column, str) and names.count(column) == 1:
        return names.index(column)
    if isinstance(column, bool) or not isinstance(column, int | _np.integer) or not 1 <= column <= len(names):
        raise _DataError(
            f"{argument} must be from 1 to {len(names)}, as the query has that many columns, not {column!r}."
        )
    return int(column) - 1


def _long_table(connection: _Connection, query: str, **responses: int | str | None) -> _pd.DataFrame:
    """Fits the query's rows and returns the long table of statistics.

    The rows are stored, since the area under the curve needs them again and the query runs only once.
    """
    with (
        _open(connection, query) as opened,
        _contextlib.closing(_store.Store[_chunk.ArrowChunk](_MEMORY_LIMIT // 4)) as kept,
    ):
        given = opened.names
        if len(given) <= len(responses):
            raise _DataError(
                f"The query must give at least {len(responses) + 1} columns, a predictor among them, but gives "
                f"{len(given)}."
            )
        places = [_place(argument, column, given) for argument, column in responses.items()]
        if len(set(places)) < len(places):
            raise _DataError("success_column and failure_column must be different columns.")
        names = [
            name if name and given.count(name) == 1 and "`" not in name else f"column {k + 1}"
            for k, name in enumerate(given)
        ]
        for chunk in opened.read(given):
            assert isinstance(chunk, _chunk.ArrowChunk)
            kept.add(_chunk.ArrowChunk(chunk.table.rename_columns(names)))
        if not (kept.held or kept.has_spilled):
            raise _DataError("The query gave no rows.")
        response = ", ".join(_quoted(names[k]) for k in places)
        if len(places) > 1:
            response = f"cbind({response})"

        def tables() -> _typing.Iterator[_typing.Any]:
            return (chunk.table for chunk in kept)

        model = _logit(f"{response} ~ .", tables)
        text = [each.label for each in model._model.design.variables.values() if each.kind == "factor"]
        if text:
            _warn(
                f"The query gives text in {_listing(text)}, so each level has a coefficient, and idx no longer counts "
                "the columns. CAST it to a number, or use fastlogit.logit, which labels the coefficients.",
                _DataWarning,
            )
        return model.statistics(tables)


def logit(connection: _Connection, query: str, y_column: int | str | None = None) -> _pd.DataFrame:
    """Regress one column of a query on the rest.

    Parameters
    ----------
    connection : connection
        An open connection, as for `fastlogit.Query`.
    query : str
        The statement that selects the response and the predictors.
    y_column : int or str, optional
        The response, by its position from 1 or by name. The default is the last column.

    Returns
    -------
    pandas.DataFrame
        The long table of `LogitResult.statistics`, with the area under the ROC curve.

    Raises
    ------
    DataError
        If the query fails, gives no rows or no predictor, or has no such column.

    Examples
    --------
    >>> fl.sql.logit(connection, 'SELECT age, "case" FROM infert').head(2).round(3)
      stat_name  idx  stat_val
    0         b    0    -0.732
    1         b    1     0.001
    """
    return _long_table(connection, query, y_column=y_column)


def logit_sum(
    connection: _Connection, query: str, success_column: int | str, failure_column: int | str
) -> _pd.DataFrame:
    """Regress a query's counts of successes and failures on its other columns.

    Parameters
    ----------
    connection : connection
        An open connection, as for `fastlogit.Query`.
    query : str
        The statement that selects the counts and the predictors.
    success_column : int or str
        The count of successes, by its position from 1 or by name.
    failure_column : int or str
        The count of failures, likewise.

    Returns
    -------
    pandas.DataFrame
        The long table of `LogitResult.statistics`, with the area under the ROC curve.

    Raises
    ------
    DataError
        If the query fails, gives no rows or no predictor, or has no such column.

    Examples
    --------
    >>> counts = 'SELECT age, sum("case"), sum(1 - "case") FROM infert GROUP BY age'
    >>> fl.sql.logit_sum(connection, counts, 2, 3).head(2).round(3)
      stat_name  idx  stat_val
    0         b    0    -0.732
    1         b    1     0.001
    """
    return _long_table(connection, query, success_column=success_column, failure_column=failure_column)


def logit_pred(b: _arrays.ArrayInput, x: _arrays.ArrayInput) -> _typing.Any:
    """Compute the probability `1 / (1 + exp(-(b[0] + x @ b[1:])))`.

    Parameters
    ----------
    b : array_like or pandas.DataFrame
        The coefficients with the intercept first, or a long table. A dropped coefficient (NaN) counts as 0.
    x : array_like
        One row of predictors, or a matrix of rows.

    Returns
    -------
    float or numpy.ndarray
        The probability of the row, or of each row.

    Raises
    ------
    DataError
        If `b` does not have one more value than `x` has columns.

    Examples
    --------
    >>> round(float(fl.sql.logit_pred([-1.0, 0.5], [2.0])), 3)
    0.5
    """
    from scipy.special import expit

    if isinstance(b, _pd.DataFrame) and "stat_name" in b:
        b = b[b["stat_name"] == "b"].sort_values("idx")["stat_val"]
    coefficients = _arrays.as_numbers(b, "b")
    rows = _np.atleast_1d(_arrays.as_numbers(x, "x"))
    if coefficients.ndim != 1 or rows.ndim > 2 or rows.shape[-1] != len(coefficients) - 1:
        raise _DataError(
            "b must have the intercept and then one coefficient for each column of x, but their shapes are "
            f"{coefficients.shape} and {rows.shape}."
        )
    coefficients = _np.where(_np.isnan(coefficients), 0.0, coefficients)
    probability = expit(coefficients[0] + rows @ coefficients[1:])
    return float(probability) if rows.ndim == 1 else probability


def _scores(chunk: _chunk.ArrowChunk) -> _roc.Scores:
    columns = [chunk.column_at(k) for k in range(len(chunk.names))]
    if any(column.kind in ("factor", "date") for column in columns):
        raise _DataError("The query's columns must all be numbers: (p, y) or (p, failures, successes).")
    values = _np.array([column.values for column in columns], dtype=_np.float64)
    p, *counts = values[:, ~_np.isnan(values).any(axis=0)]
    if not ((p >= 0) & (p <= 1)).all():
        raise _DataError(f"The first column, {chunk.names[0]}, must hold probabilities from 0 to 1.")
    if len(counts) == 1 and not _np.isin(counts[0], (0, 1)).all():
        raise _DataError(
            f"The second column, {chunk.names[1]}, must be 0 or 1. For counts, select (p, failures, successes)."
        )
    failures, successes = (1 - counts[0], counts[0]) if len(counts) == 1 else counts
    if not (_np.isfinite(failures + successes) & (failures >= 0) & (successes >= 0)).all():
        raise _DataError("The counts of failures and successes must be finite, and cannot be negative.")
    return _roc.tied(p, successes, failures)


def roc_table(connection: _Connection, query: str) -> _pd.DataFrame:
    """Compute the ROC curve of the probabilities that a query gives.

    Parameters
    ----------
    connection : connection
        An open connection, as for `fastlogit.Query`.
    query : str
        A statement that selects `(p, y)` or `(p, failures, successes)`.

    Returns
    -------
    pandas.DataFrame
        A row for each distinct `p`, with the columns of `LogitResult.roc`.

    Raises
    ------
    DataError
        If the columns are not of that form, or the rows do not have both outcomes.

    Examples
    --------
    >>> fl.sql.roc_table(connection, 'SELECT spontaneous / 2.0, "case" FROM infert')["area"].round(3).tolist()
    [0.011, 0.126, 0.695]
    """
    with _open(connection, query) as opened:
        if len(opened.names) not in (2, 3):
            raise _DataError(
                f"The query must give (p, y) or (p, failures, successes), but gives {len(opened.names)} column(s)."
            )
        parts = [_scores(_typing.cast(_chunk.ArrowChunk, chunk)) for chunk in opened.read(opened.names)]
    return _roc.roc_table(_roc.joined(parts))
