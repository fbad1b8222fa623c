"""Converts pandas' and Polars' vectors to columns, and columns back to pandas for a user's function."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ... import _native
from ..._errors import DataError
from ..._runtime.threads import threads_for_columns
from .arrow_metadata import declares_order
from .column import Array, Column, as_printed
from .from_arrow import from_arrow
from .from_numpy import from_categories, from_distinct, from_numpy
from .plain_arrow import Vector

PolarsFrame: TypeAlias = Any  # Polars need not be installed


def is_polars(thing: object) -> bool:
    return type(thing).__module__.startswith("polars")


def polars_to_arrow(frame: PolarsFrame) -> pa.Table:
    """Converts a Polars frame to an Arrow table.

    Columns of 128-bit integers or Python objects are converted first. Arrow has no type for the former, and would be
    given the addresses of the latter.
    """
    import polars as pl

    def converted(series: pl.Series) -> pl.Series:
        if series.dtype == pl.Object:
            try:
                return pl.Series(series.name, pa.array(series.to_list()))
            except (pa.ArrowException, OverflowError):
                return pl.Series(series.name, [None if item is None else str(item) for item in series])
        decimals = series.cast(pl.Decimal(38, 0), strict=False)
        return decimals if decimals.null_count() == series.null_count() else series.cast(pl.String)

    odd = [name for name, kind in frame.schema.items() if str(kind) in ("Int128", "UInt128", "Object")]
    if odd:
        frame = frame.with_columns(converted(frame[name]) for name in odd)
    table = frame.to_arrow()
    for place, field in enumerate(table.schema):
        if frame.schema[field.name] == pl.Enum and not declares_order(table.schema, field):
            # Early versions of Polars do not tell Arrow that an Enum's order is meant.
            table = table.set_column(place, field.with_metadata({b"_PL_ENUM": b""}), table.column(place))
    return table


def from_vector(values: Any, name: str) -> Column:
    """Converts a pandas, Polars, Arrow or NumPy vector, or a list, to a column."""
    if isinstance(values, pd.Series | pd.Index):
        values = values.values if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, np.ndarray):
        return _from_objects(values, name) if values.dtype.kind in "OU" else from_numpy(values, name)
    if isinstance(values, pd.arrays.IntervalArray | pd.arrays.PeriodArray):
        values = pd.Categorical(values)
    if isinstance(values, pd.Categorical):
        categories = values.categories
        listed = as_printed(categories.to_numpy()) if categories.dtype == np.float32 else categories
        return from_categories(values.codes, listed.tolist(), name, declared=True)
    if isinstance(values, pd.arrays.SparseArray):
        return from_vector(np.asarray(values), name)
    if is_polars(values):
        table = polars_to_arrow(values.rename(name).to_frame())
    elif isinstance(values, pa.Array | pa.ChunkedArray | pd.api.extensions.ExtensionArray):
        values = _as_arrow(values, name)
        return from_arrow(values, pa.field(name, values.type), getattr(values.type, "ordered", False))
    else:
        return _from_objects(np.fromiter(values, dtype=object), name)
    return from_arrow(table.column(0), table.field(0), declares_order(table.schema, table.field(0)))


def _as_arrow(values: Vector | pd.api.extensions.ExtensionArray, name: str) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    try:
        return values.__arrow_array__() if hasattr(values, "__arrow_array__") else pa.array(values)
    except (pa.ArrowException, TypeError) as error:
        raise DataError(f"Cannot read {name}, of the type {values.dtype}. Convert it to numbers or text.") from error


def _from_objects(values: Array, name: str) -> Column:
    try:
        # Equal strings are often the very same object, and addresses are far quicker to compare.
        is_long = values.dtype == object and len(values) > 20_000
        if is_long and len(_native.factorize_numbers(values[:5000], 1)[1]) < 1000:
            by_address, first_rows = _native.factorize_numbers(values, threads_for_columns())
            codes, distinct = pd.factorize(values[first_rows])
            if len(distinct) < len(first_rows):
                by_address = _native.recode(by_address, codes.astype(np.int32), threads_for_columns())
            codes = by_address
        else:
            codes, distinct = pd.factorize(values)
    except (TypeError, ValueError):
        return from_numpy(values, name)  # which says what is wrong
    return from_distinct(codes.astype(np.int32, copy=False), distinct.tolist(), name)


def to_pandas(column: Column) -> Any:
    """Values for a pandas frame, which `from_vector` would read as the same column."""
    if column.exact:
        return column.exact().decoded()
    if column.spelt:
        return column.spelt.decoded()
    if column.kind == "factor":
        return pd.Categorical.from_codes(column.values, column.levels) if column.declared else column.decoded()
    if column.kind == "boolean" and column.values.dtype != bool:
        return pd.arrays.BooleanArray(column.values == 1, np.isnan(column.values))
    if column.kind == "date":
        moments = pd.to_datetime((column.values * 86_400_000).round().astype("datetime64[ms]"))
        return moments.tz_localize("UTC").tz_convert(column.zone) if column.zone else moments
    return column.values.copy()
