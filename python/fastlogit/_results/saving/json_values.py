"""Arrays, frames and numbers that JSON has no form for."""

import decimal
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._input.columns.column import Array, is_text

Json: TypeAlias = Any

_TYPES = {"b": "bool", "i": "int64", "u": "uint64", "f": "float64", "O": "text", "U": "text"}


def encoded(value: object) -> Json:
    """Whatever JSON has no form for becomes an object with a "$" key that says what it is."""
    if isinstance(value, np.ndarray):
        return _encoded_array(value)
    if isinstance(value, pd.DataFrame):
        columns = [_encoded_array(value[name].to_numpy()) for name in value.columns]
        return {"$": "frame", "index": value.index.tolist(), "names": value.columns.tolist(), "columns": columns}
    if isinstance(value, Mapping):
        if "$" in value:
            return {"$": "pairs", "pairs": encoded(list(value.items()))}
        return {key: encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [*map(encoded, value)]
    if isinstance(value, decimal.Decimal):
        return {"$": "decimal", "value": str(value)}
    value = value.item() if isinstance(value, np.generic) else value
    return {"$": "float", "value": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _encoded_array(array: Array) -> Json:
    is_symmetric = array.ndim == 2 and len(array) > 1 and np.array_equal(array, array.T)
    flat = array[np.tril_indices(len(array))] if is_symmetric else array.ravel()
    is_exact = flat.dtype == object and not is_text(flat)
    values = encoded(flat.tolist()) if is_exact else flat.tolist()
    if flat.dtype.kind == "f":
        for k in np.flatnonzero(~np.isfinite(flat)):
            values[k] = str(values[k])
    return {
        "$": "symmetric" if is_symmetric else "array",
        "type": "exact" if is_exact else _TYPES[array.dtype.kind],
        "shape": list(array.shape),
        "values": values,
    }


def decoded(value: Json) -> Any:
    if isinstance(value, list):
        return [*map(decoded, value)]
    if not isinstance(value, dict):
        return value
    match value.get("$"):
        case None:
            return {key: decoded(item) for key, item in value.items()}
        case "pairs":
            return dict(decoded(value["pairs"]))
        case "float":
            return float(value["value"])
        case "decimal":
            return decimal.Decimal(value["value"])
        case "array" if value["type"] == "exact":
            return np.array(decoded(value["values"]), dtype=object)
        case "frame":
            return pd.DataFrame(dict(zip(value["names"], decoded(value["columns"]), strict=True)), index=value["index"])
    kind = {name: object if name == "text" else name for name in _TYPES.values()}[value["type"]]
    flat = np.array(value["values"], dtype=kind)
    if value["$"] == "array":
        return flat.reshape(value["shape"])
    side = math.isqrt(2 * len(flat))
    matrix, (rows, columns) = np.empty((side, side), dtype=kind), np.tril_indices(side)
    matrix[rows, columns] = matrix[columns, rows] = flat
    return matrix
