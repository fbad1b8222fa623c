"""The meaning of Arrow's types. Files, queries, Polars and Spark all hand over their columns as Arrow's."""

import contextlib
import decimal
import functools
import json
import re
import uuid
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ... import _native
from ..._errors import DataError
from .column import EXACT_INTEGERS, Array, Column, Mask, as_printed, empty_column, truth_of, with_gaps
from .from_numpy import exact_factor, from_categories, from_numpy

Vector: TypeAlias = pa.Array | pa.ChunkedArray

WRITTEN_BY_R = {b"r": b""}  # the key that R leaves in a schema's metadata
_WORDS = pa.dictionary(pa.int32(), pa.string())
_FLOAT_DIGITS = 15
_YEAR_2262 = 106_751  # in days since 1970
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class YesOrNo(pa.ExtensionType):  # type: ignore[misc]
    """A text file's yes and no: a boolean in the model, and text in comparisons, to callables and in copies."""

    def __init__(self) -> None:
        super().__init__(_WORDS, "fastlogit.yes_or_no")

    def __arrow_ext_serialize__(self) -> bytes:
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type: pa.DataType, serialized: bytes) -> "YesOrNo":
        return cls()


with contextlib.suppress(pa.ArrowKeyError):  # if the package is imported anew
    pa.register_extension_type(YesOrNo())


@contextlib.contextmanager
def _reading(field: pa.Field) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OverflowError) as error:
        raise DataError(
            f"Cannot read {field.name}, of the type {field.type}: {error}. Convert it to numbers or text."
        ) from error


def declares_order(schema: pa.Schema, field: pa.Field) -> bool:
    """Whether a dictionary here would list its levels in an order that someone chose. Others are only compression."""
    if getattr(field.type, "ordered", False) or any(b"_PL_ENUM" in key for key in field.metadata or ()):
        return True
    metadata = schema.metadata or {}
    return b"r" in metadata or field.name in _pandas_columns(metadata.get(b"pandas"))[0]


def index_names(schema: pa.Schema) -> frozenset[str]:
    """The columns that were a pandas index, and so are not among the frame's own."""
    return _pandas_columns((schema.metadata or {}).get(b"pandas"))[1]


def is_unnamed_index(name: str) -> bool:
    return bool(_UNNAMED_INDEX.fullmatch(name))


@functools.lru_cache(maxsize=8)
def _pandas_columns(metadata: bytes | None) -> tuple[frozenset[str], frozenset[str]]:
    """The categorical columns, and the index's."""
    try:
        described = json.loads(metadata or b"")
        categorical = (each for each in described["columns"] if each["pandas_type"] == "categorical")
        names = frozenset(each.get("field_name", each["name"]) for each in categorical)
        return names, frozenset(name for name in described["index_columns"] if isinstance(name, str))
    except (ValueError, LookupError, TypeError):
        return frozenset(), frozenset()


def _whole(values: Vector) -> pa.Array:
    if isinstance(values, pa.Array):
        return values
    if values.num_chunks == 1:
        return values.chunk(0)
    if pa.types.is_string(values.type):  # joined, it may outgrow 32-bit offsets
        values = values.cast(pa.large_string())
    if pa.types.is_dictionary(values.type):  # and joined dictionaries their narrow indices
        values = values.cast(pa.dictionary(pa.int32(), values.type.value_type, values.type.ordered))
    return values.combine_chunks() if values.num_chunks else pa.nulls(0, values.type)


def _extension(field: pa.Field) -> tuple[str, dict[str, str]]:
    """The name and the settings of an extension type, also if this pyarrow does not know it."""
    kind, metadata = field.type, field.metadata or {}
    if isinstance(kind, pa.BaseExtensionType):
        if hasattr(kind, "type_name"):
            return kind.extension_name, {"type_name": kind.type_name}
        settings = kind.__arrow_ext_serialize__() if isinstance(kind, pa.ExtensionType) else b""
        name = kind.extension_name
    elif b"ADBC:postgresql:typname" in metadata:
        return "arrow.opaque", {"type_name": metadata[b"ADBC:postgresql:typname"].decode()}
    else:
        name, settings = metadata.get(b"ARROW:extension:name", b"").decode(), metadata.get(b"ARROW:extension:metadata")
    return name, json.loads(settings) if settings and name.startswith(("pandas.", "arrow.opaque")) else {}


def _without_extension(values: pa.Array, name: str, settings: dict[str, str]) -> pa.Array:
    storage = values.storage if isinstance(values, pa.ExtensionArray) else values
    if name == "arrow.bool8":
        return storage.cast(pa.bool_())
    if name == "arrow.uuid":
        return pa.array([item and str(uuid.UUID(bytes=item)) for item in storage.to_pylist()], pa.string())
    if name == "arrow.opaque" and settings.get("type_name") == "numeric":
        return _from_numerals(storage)
    if name == "arrow.opaque" and settings.get("type_name") in ("bignum", "varint"):
        return _from_numerals(pa.array([item and str(_big_integer(item)) for item in storage.to_pylist()], pa.string()))
    if name == "pandas.period":
        ordinals = np.asarray(storage.fill_null(np.iinfo(np.int64).min))  # which pandas reads as missing
        return _by_their_text(pd.PeriodIndex.from_ordinals(ordinals, freq=settings["freq"]))
    if name == "pandas.interval":
        ends = (side.to_pandas() for side in storage.flatten())
        return _by_their_text(pd.IntervalIndex.from_arrays(*ends, closed=settings["closed"]))
    return storage


def _big_integer(stored: bytes) -> int:
    """DuckDB's integer of any size: three bytes of header, and then its digits. A negative one has every bit turned."""
    if stored[0] & 0x80:
        return int.from_bytes(stored[3:], "big")
    return -int.from_bytes(bytes(byte ^ 0xFF for byte in stored[3:]), "big")


def _by_their_text(values: pd.Index) -> pa.Array:
    return pa.array(pd.Categorical(values).rename_categories(str)).cast(_WORDS)


def _from_numerals(text: pa.Array) -> pa.Array:
    """PostgreSQL's NUMERIC, which ADBC sends as text. It stays decimal if float64 would lose digits."""
    import pyarrow.compute as pc

    if (pc.max(pc.binary_length(text)).as_py() or 0) > _FLOAT_DIGITS:
        with contextlib.suppress(pa.ArrowInvalid):  # NaN, or more digits than any identifier has
            scale = pc.max(pc.binary_length(pc.replace_substring_regex(text, r"^[^.]*\.?", ""))).as_py()
            return text.cast(pa.decimal256(76, scale))
    return text.cast(pa.float64())


def _is_view(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string_view(kind) or pa.types.is_binary_view(kind))


def _without_views(values: pa.Array) -> pa.Array:
    if not _is_view(values.type):
        return values
    kind = pa.large_string() if pa.types.is_string_view(values.type) else pa.large_binary()
    try:
        return values.cast(kind)
    except pa.ArrowNotImplementedError:  # before pyarrow 18
        return pa.array(values.to_pylist(), kind)


def _plain(values: pa.Array, field: pa.Field) -> pa.Array:
    name, settings = _extension(field)
    if name:
        values = _without_extension(values, name, settings)
    if pa.types.is_run_end_encoded(values.type):
        import pyarrow.compute as pc

        values = pc.run_end_decode(values)
    if pa.types.is_interval(values.type):  # a month is 30 days, as in the databases that have this type
        spans = values.to_pylist()
        micros = [each and (30 * each.months + each.days) * 86_400_000_000 + each.nanoseconds // 1000 for each in spans]
        return pa.array(micros, pa.duration("us"))
    if not pa.types.is_dictionary(values.type):
        return _without_views(values)
    levels = _plain(values.dictionary, pa.field(field.name, values.type.value_type))
    levels = levels.dictionary_decode() if pa.types.is_dictionary(levels.type) else levels
    if levels.null_count or len(levels.unique()) < len(levels):
        return levels.take(values.indices)
    indices = values.indices.cast(pa.int32()) if pa.types.is_unsigned_integer(values.indices.type) else values.indices
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=values.type.ordered, safe=False)


def plain(values: Vector, field: pa.Field) -> pa.Array:
    """The same values in one piece, and in a type that pandas and every writer know."""
    with _reading(field):
        if isinstance(values, pa.ChunkedArray) and values.num_chunks > 1 and _needs_work(field):
            return _whole(pa.chunked_array([_plain(part, field) for part in values.chunks]))
        return _plain(_whole(values), field)


def _needs_work(field: pa.Field) -> bool:
    """Whether Arrow may be unable to join its chunks as they are."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    return _is_view(kind) or isinstance(kind, pa.ExtensionType)


def for_copying(values: Vector, field: pa.Field, declared: bool) -> Vector:
    """For a callable or an output. Text stays a dictionary only if its order is meant."""
    kind, types = field.type, pa.types
    extension = _extension(field)[0]
    is_odd = types.is_dictionary(kind) or types.is_run_end_encoded(kind) or types.is_interval(kind) or _is_view(kind)
    if not is_odd and (not extension or extension.startswith("pandas.")):
        return values
    values = plain(values, field)
    if not types.is_dictionary(values.type) or declared:
        return values
    if pa.types.is_string(values.type.value_type) or pa.types.is_large_string(values.type.value_type):
        return values.dictionary_decode()
    order = np.asarray(values.dictionary.to_numpy(zero_copy_only=False).argsort())  # it must stay a factor
    return pa.DictionaryArray.from_arrays(pa.array(order.argsort()).take(values.indices), values.dictionary.take(order))


def has_long_integers(values: Vector) -> bool:
    """Integers with gaps become floats, which would merge these."""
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
    coded = values.cast(pa.string()).dictionary_encode()
    return exact_factor(_codes(coded), [*map(decimal.Decimal, coded.dictionary.to_pylist())])


def from_arrow(values: Vector, field: pa.Field, declared: bool) -> Column:
    """`declared` says whether a dictionary's order is meant."""
    name, extension = field.name, _extension(field)[0]
    with _reading(field):
        column = _from_plain(plain(values, field), name, declared or extension.startswith("pandas."))
    if extension != "fastlogit.yes_or_no" or column.kind != "factor":
        return column
    truth = np.array([*map(truth_of, column.levels)], dtype=bool)
    gaps = column.missing()
    return Column(truth[column.values] if gaps is None else column.by_level(truth, np.nan), "boolean", spelt=column)


def _from_plain(values: pa.Array, name: str, declared: bool) -> Column:
    kind, types = values.type, pa.types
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
    _, offsets, data = values.buffers()
    width = np.int64 if pa.types.is_large_string(values.type) else np.int32
    ends = np.frombuffer(offsets, width, values.offset + len(values) + 1)[values.offset :]
    codes, first_rows = _native.factorize_strings(ends, np.frombuffer(data or b"", np.uint8))
    if values.null_count:
        # A null's slot may hold any text, even that of a real value, so each level takes a row that is not null.
        present = np.flatnonzero(~_nulls(values))
        rows = np.full(len(first_rows), -1)
        rows[codes[present]] = present
        renumbered = np.full(len(values), -1, dtype=np.int32)
        renumbered[present] = (np.cumsum(rows >= 0) - 1)[codes[present]]
        codes, first_rows = renumbered, rows[rows >= 0]
    return Column(codes, "factor", values.take(first_rows).to_numpy(zero_copy_only=False), tight=not values.null_count)
