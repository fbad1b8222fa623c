"""Reads what pandas, Polars and R record in an Arrow schema: the order of levels, and the index columns."""

import functools
import json
import re

import pyarrow as pa

WRITTEN_BY_R = {b"r": b""}  # the key that R leaves in a schema's metadata
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def declares_order(schema: pa.Schema, field: pa.Field) -> bool:
    """Whether someone chose the order of this field's dictionary. Other dictionaries are only compression."""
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
    """The names of the categorical columns, and those of the index columns."""
    try:
        described = json.loads(metadata or b"")
        categorical = (each for each in described["columns"] if each["pandas_type"] == "categorical")
        names = frozenset(each.get("field_name", each["name"]) for each in categorical)
        return names, frozenset(name for name in described["index_columns"] if isinstance(name, str))
    except (ValueError, LookupError, TypeError):
        return frozenset(), frozenset()
