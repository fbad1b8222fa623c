"""Reads and types the columns that folders' names hold, as in year=2024."""

import contextlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from .text.dates import from_iso

_NULL = "__HIVE_DEFAULT_PARTITION__"
_PART_OF_A_DATE = re.compile(r"(.*[_.])?(month|mon|mm|day|dd|doy|week|hour|hr|hh|minute|min)", re.IGNORECASE)

# A leading zero marks an identifier, such as a postcode, and so do more digits than a float has.
_FORMS = {
    r"-?(0|[1-9][0-9]{0,17})": pa.int64(),
    r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]+)?|NaN|nan|-?(Infinity|inf)": pa.float64(),
    r"(?i)true|false": pa.bool_(),
}


def named_values(folders: Iterable[str]) -> dict[str, str | None]:
    """The text that folders named as key=value give to each key."""
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder[1:])
    return {unquote(key): None if value == _NULL else unquote(value) for key, value in pairs}


def _by_their_form(key: str, texts: pa.Array) -> pa.Array:
    """Converts the texts to the first type whose form they all have."""
    words = texts.to_pylist()
    if _PART_OF_A_DATE.fullmatch(key) and all(re.fullmatch("[0-9]{1,3}", word) for word in words):
        return texts.cast(pa.int64())  # padded so that the folders sort
    for form, kind in _FORMS.items():
        if all(re.fullmatch(form, word) for word in words):
            return texts.cast(kind)
    return from_iso(texts)


def _inferred(key: str, texts: pa.Array) -> pa.Array:
    """Types the texts by their form, unless that would make two of them equal."""
    values = _by_their_form(key, texts)
    return values if len(values.unique()) == len(texts) else texts  # 1.1 and 1.10 are labels


def _as_stated(key: str, texts: pa.Array, stated: Mapping[str, Any]) -> pa.Array:
    """Converts the texts to the type that pandas recorded in `stated`, before the column became folders' names."""
    kind = stated["pandas_type"]
    dtype = stated["numpy_type"]
    details = stated["metadata"]
    if kind == "unicode" or dtype in ("str", "string"):
        return texts
    if kind == "categorical":  # whose order is not recorded
        values = _inferred(key, texts)
        levels = values.sort()
        places = {level: place for place, level in enumerate(levels.to_pylist())}
        return pa.DictionaryArray.from_arrays(pa.array([places[each] for each in values.to_pylist()]), levels)
    if kind == "datetimetz":
        moments = from_iso(texts)
        return moments.cast(pa.timestamp(getattr(moments.type, "unit", "us"), details["timezone"]))
    if kind == "decimal":
        return texts.cast(pa.decimal256(details["precision"], details["scale"]))
    if unit := re.match(r"(?:timedelta64|duration)\[(\w+)\]", dtype):
        return texts.cast(pa.int64()).cast(pa.duration(unit[1]))
    if re.fullmatch(r"u?int\d+|float(32|64)", kind):
        return texts.cast(pa.type_for_alias(kind))
    return _inferred(key, texts)


def _values(key: str, texts: pa.Array, pandas_metadata: bytes | None) -> pa.Array:
    with contextlib.suppress(ValueError, LookupError, TypeError):  # the folders may have been named afterwards
        for stated in json.loads(pandas_metadata or b"")["columns"]:
            if stated["name"] == key:
                return _as_stated(key, texts, stated)
    return _inferred(key, texts)


def typed(
    partitions: Sequence[Mapping[str, str | None]], pandas_metadata: Sequence[bytes | None]
) -> list[dict[str, pa.Scalar]]:
    """Each file's values. A column has the type that pandas recorded in the files, or else that of its form."""
    values: dict[str, dict[str | None, pa.Scalar]] = {}
    for key in {key for partition in partitions for key in partition}:
        found = (partition.get(key) for partition in partitions)
        texts = sorted({text for text in found if text is not None})
        records = (each for each, partition in zip(pandas_metadata, partitions, strict=True) if partition.get(key))
        converted = _values(key, pa.array(texts, pa.string()), next(records, None))
        values[key] = {None: pa.scalar(None), **dict(zip(texts, converted, strict=True))}
    return [{key: values[key][text] for key, text in partition.items()} for partition in partitions]
