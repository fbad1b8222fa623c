"""Rewrites Arrow's extension types, views, run-end encodings and intervals as the plain types that all know."""

import contextlib
import json
import uuid
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._errors import DataError

Vector: TypeAlias = pa.Array | pa.ChunkedArray

_WORDS = pa.dictionary(pa.int32(), pa.string())
_FLOAT_DIGITS = 15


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
def naming_errors(field: pa.Field) -> Iterator[None]:
    """Raises Arrow's errors as a DataError that names the column."""
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OverflowError) as error:
        raise DataError(
            f"Cannot read {field.name}, of the type {field.type}: {error}. Convert it to numbers or text."
        ) from error


def _whole(values: Vector) -> pa.Array:
    """Joins the chunks of a column into one array."""
    if isinstance(values, pa.Array):
        return values
    if values.num_chunks == 1:
        return values.chunk(0)
    if pa.types.is_string(values.type):  # joined, it may outgrow 32-bit offsets
        values = values.cast(pa.large_string())
    if pa.types.is_dictionary(values.type):  # joined dictionaries may outgrow narrow indices
        values = values.cast(pa.dictionary(pa.int32(), values.type.value_type, values.type.ordered))
    return values.combine_chunks() if values.num_chunks else pa.nulls(0, values.type)


def extension_of(field: pa.Field) -> tuple[str, dict[str, str]]:
    """The name and the settings of an extension type, also if this pyarrow does not know it."""
    kind = field.type
    metadata = field.metadata or {}
    if isinstance(kind, pa.BaseExtensionType):
        if hasattr(kind, "type_name"):
            return kind.extension_name, {"type_name": kind.type_name}
        settings = kind.__arrow_ext_serialize__() if isinstance(kind, pa.ExtensionType) else b""
        name = kind.extension_name
    elif b"ADBC:postgresql:typname" in metadata:
        return "arrow.opaque", {"type_name": metadata[b"ADBC:postgresql:typname"].decode()}
    else:
        name = metadata.get(b"ARROW:extension:name", b"").decode()
        settings = metadata.get(b"ARROW:extension:metadata", b"")
    if settings and name.startswith(("pandas.", "arrow.opaque")):
        return name, json.loads(settings)
    return name, {}


def _without_extension(values: pa.Array, name: str, settings: dict[str, str]) -> pa.Array:
    storage = values.storage if isinstance(values, pa.ExtensionArray) else values
    if name == "arrow.bool8":
        return storage.cast(pa.bool_())
    if name == "arrow.uuid":
        texts = [None if item is None else str(uuid.UUID(bytes=item)) for item in storage.to_pylist()]
        return pa.array(texts, pa.string())
    if name == "arrow.opaque" and settings.get("type_name") == "numeric":
        return _from_numerals(storage)
    if name == "arrow.opaque" and settings.get("type_name") in ("bignum", "varint"):
        texts = [None if item is None else str(_big_integer(item)) for item in storage.to_pylist()]
        return _from_numerals(pa.array(texts, pa.string()))
    if name == "pandas.period":
        ordinals = np.asarray(storage.fill_null(np.iinfo(np.int64).min))  # which pandas reads as missing
        return _by_their_text(pd.PeriodIndex.from_ordinals(ordinals, freq=settings["freq"]))
    if name == "pandas.interval":
        ends = (side.to_pandas() for side in storage.flatten())
        return _by_their_text(pd.IntervalIndex.from_arrays(*ends, closed=settings["closed"]))
    return storage


def _big_integer(stored: bytes) -> int:
    """Decodes DuckDB's integer of any size: three header bytes, then the magnitude, all inverted if negative."""
    if stored[0] & 0x80:
        return int.from_bytes(stored[3:], "big")
    return -int.from_bytes(bytes(byte ^ 0xFF for byte in stored[3:]), "big")


def _by_their_text(values: pd.Index) -> pa.Array:
    """Converts pandas' periods or intervals to a dictionary of their texts, in their own order."""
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
    name, settings = extension_of(field)
    if name:
        values = _without_extension(values, name, settings)
    if pa.types.is_run_end_encoded(values.type):
        import pyarrow.compute as pc

        values = pc.run_end_decode(values)
    if pa.types.is_interval(values.type):  # a month is 30 days, as in the databases that have this type
        micros = [
            None if span is None else (30 * span.months + span.days) * 86_400_000_000 + span.nanoseconds // 1000
            for span in values.to_pylist()
        ]
        return pa.array(micros, pa.duration("us"))
    if not pa.types.is_dictionary(values.type):
        return _without_views(values)
    levels = _plain(values.dictionary, pa.field(field.name, values.type.value_type))
    if pa.types.is_dictionary(levels.type):
        levels = levels.dictionary_decode()
    if levels.null_count or len(levels.unique()) < len(levels):
        return levels.take(values.indices)
    indices = values.indices.cast(pa.int32()) if pa.types.is_unsigned_integer(values.indices.type) else values.indices
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=values.type.ordered, safe=False)


def plain(values: Vector, field: pa.Field) -> pa.Array:
    """The same values in one piece, and in a type that pandas and every writer know."""
    with naming_errors(field):
        if isinstance(values, pa.ChunkedArray) and values.num_chunks > 1 and _is_hard_to_join(field):
            return _whole(pa.chunked_array([_plain(part, field) for part in values.chunks]))
        return _plain(_whole(values), field)


def _is_hard_to_join(field: pa.Field) -> bool:
    """Whether Arrow may be unable to join its chunks as they are."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    return _is_view(kind) or isinstance(kind, pa.ExtensionType)


def for_copying(values: Vector, field: pa.Field, declared: bool) -> Vector:
    """The values as a user's function or an output gets them. Text stays a dictionary only if `declared`."""
    kind = field.type
    types = pa.types
    extension = extension_of(field)[0]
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
