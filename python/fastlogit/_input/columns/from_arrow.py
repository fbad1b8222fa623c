"""Converts Arrow arrays to columns. Files, queries, Polars and Spark all hand over their data as Arrow's."""

import decimal
import functools
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ... import _native
from ..._errors import DataError
from ..._runtime.threads import threads_for_columns
from .column import EXACT_INTEGERS, Array, Column, Mask, as_printed, empty_column, truth_of, with_gaps
from .from_numpy import exact_factor, from_categories, from_numpy
from .plain_arrow import Vector, extension_of, naming_errors, plain

_YEAR_2262 = 106_751  # in days since 1970


def has_long_integers(values: Vector) -> bool:
    """Whether these are integers with nulls, some of which would lose digits when NumPy makes floats of them."""
    if not (pa.types.is_integer(values.type) and 0 < values.null_count < len(values)):
        return False
    known = np.asarray(values.drop_null())
    return bool(known.max() > EXACT_INTEGERS or known.min() < -EXACT_INTEGERS)


def _nulls(values: pa.Array) -> Mask:
    return np.asarray(values.is_null())


def _codes(values: pa.DictionaryArray) -> Array:
    indices = values.indices
    return np.asarray(indices.fill_null(-1) if indices.null_count else indices)


def _exact(values: pa.Array) -> Column:
    """A factor of the numbers, with all their digits."""
    coded = values.cast(pa.string()).dictionary_encode()
    return exact_factor(_codes(coded), list(map(decimal.Decimal, coded.dictionary.to_pylist())))


def from_arrow(values: Vector, field: pa.Field, declared: bool) -> Column:
    """Converts an Arrow array to a column. `declared` says whether someone chose a dictionary's order."""
    name = field.name
    extension = extension_of(field)[0]
    with naming_errors(field):
        column = _from_plain(plain(values, field), name, declared or extension.startswith("pandas."))
    if extension != "fastlogit.yes_or_no" or column.kind != "factor":
        return column
    truth = np.array(list(map(truth_of, column.levels)), dtype=bool)
    gaps = column.missing()
    return Column(truth[column.values] if gaps is None else column.by_level(truth, np.nan), "boolean", spelt=column)


def _from_plain(values: pa.Array, name: str, declared: bool) -> Column:
    kind = values.type
    types = pa.types
    if types.is_dictionary(kind):
        levels = values.dictionary
        listed = as_printed(np.asarray(levels)).tolist() if types.is_float32(levels.type) else levels.to_pylist()
        return from_categories(_codes(values), listed, name, declared)
    if values.null_count == len(values):
        return empty_column(len(values))
    if types.is_string(kind) or types.is_large_string(kind):
        return _from_strings(values)
    if types.is_boolean(kind):
        truth = Column(np.asarray(values.fill_null(False)), "boolean")
        return with_gaps(truth, _nulls(values)) if values.null_count else truth
    if types.is_decimal(kind) or has_long_integers(values):
        numbers = values.cast(pa.string()).cast(pa.float64())  # through text, which rounds as float(Decimal) does
        return Column(numbers.to_numpy(zero_copy_only=False), exact=functools.partial(_exact, values))
    if types.is_time(kind):  # a time of day is the time since midnight
        ticks = values.cast(pa.int32() if types.is_time32(kind) else pa.int64()).cast(pa.int64())
        return _from_plain(ticks.cast(pa.duration(kind.unit)), name, declared)
    if types.is_nested(kind):
        raise DataError(f"{name} has the type {kind}, which cannot be fitted. Give one number or word a row.")
    column = from_numpy(values.to_numpy(zero_copy_only=False), name)
    if types.is_timestamp(kind) or types.is_date32(kind):
        column = _with_infinite_dates(column, values)
    return replace(column, zone=pa.lib.string_to_tzinfo(kind.tz)) if getattr(kind, "tz", None) else column


def _with_infinite_dates(column: Column, values: pa.Array) -> Column:
    """Databases have the dates infinity and -infinity, which reach Arrow as the largest integer and its negative."""
    if not (np.abs(column.values) > _YEAR_2262).any():  # the earliest that any unit of time could end
        return column
    ticks = np.asarray(values.view(pa.int32() if pa.types.is_date32(values.type) else pa.int64()).fill_null(0))
    is_infinite = np.abs(ticks) == np.iinfo(ticks.dtype).max
    return replace(column, values=np.where(is_infinite, np.copysign(np.inf, ticks), column.values))


def _from_strings(values: pa.Array) -> Column:
    """Codes an array of strings as a factor, in the core and straight from Arrow's buffers."""
    _, offsets, data = values.buffers()
    width = np.int64 if pa.types.is_large_string(values.type) else np.int32
    ends = np.frombuffer(offsets, width, values.offset + len(values) + 1)[values.offset :]
    codes, first_rows = _native.factorize_strings(ends, np.frombuffer(data or b"", np.uint8), threads_for_columns())
    if values.null_count:
        # A null's slot may hold any text, even that of a real value, so each level takes a row that is not null.
        present = np.flatnonzero(~_nulls(values))
        rows = np.full(len(first_rows), -1)
        rows[codes[present]] = present
        renumbered = np.full(len(values), -1, dtype=np.int32)
        renumbered[present] = (np.cumsum(rows >= 0) - 1)[codes[present]]
        codes = renumbered
        first_rows = rows[rows >= 0]
    return Column(codes, "factor", values.take(first_rows).to_numpy(zero_copy_only=False), tight=not values.null_count)
