"""Models as JSON. docs/saved-models.md describes the format, and a change to it needs a new version."""

import decimal
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._columns.column import Array, is_text
from .._columns.levels import Levels
from .._columns.response import Response
from .._encoding.design import Design
from .._encoding.encoder import Encoder
from .._encoding.recipe import Recipe, Step
from .._encoding.variables import Variable
from .._engine.estimate import Estimate
from .._engine.pieces import Cause
from .._errors import DataError, FormulaError
from .._formula.expression import Expression, parse_expression
from .._formula.terms import Formula
from .migrations import MIGRATIONS
from .model import Model
from .output import replacing

FORMAT, VERSION = "fastlogit model", 2
_TYPES = {"b": "bool", "i": "int64", "u": "uint64", "f": "float64", "O": "text", "U": "text"}
_PLAIN_FIELDS = (
    "text",
    "first",
    "has_constant",
    "options",
    "n_missing",
    "n_clusters",
    "column_means",
    "column_scatter",
    "anova",
    "step_coefs",
    "term_tests",
    "left_out",
)


def _encoded(value: Any) -> Any:
    """Whatever JSON has no form for becomes an object with a "$" key that says what it is."""
    if isinstance(value, np.ndarray):
        return _encoded_array(value)
    if isinstance(value, pd.DataFrame):
        columns = [_encoded_array(value[name].to_numpy()) for name in value.columns]
        return {"$": "frame", "index": value.index.tolist(), "names": value.columns.tolist(), "columns": columns}
    if isinstance(value, Mapping):
        return (
            {"$": "pairs", "pairs": _encoded(list(value.items()))}
            if "$" in value
            else {key: _encoded(item) for key, item in value.items()}
        )
    if isinstance(value, list | tuple | range | set | frozenset):
        return [*map(_encoded, value)]
    if isinstance(value, decimal.Decimal):
        return {"$": "decimal", "value": str(value)}
    value = value.item() if isinstance(value, np.generic) else value
    return {"$": "float", "value": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _encoded_array(array: Array) -> dict[str, Any]:
    is_symmetric = array.ndim == 2 and len(array) > 1 and np.array_equal(array, array.T)
    flat = array[np.tril_indices(len(array))] if is_symmetric else array.ravel()
    is_exact = flat.dtype == object and not is_text(flat)
    values = _encoded(flat.tolist()) if is_exact else flat.tolist()
    for k in np.flatnonzero(~np.isfinite(flat)) if flat.dtype.kind == "f" else ():
        values[k] = str(values[k])
    return {
        "$": "symmetric" if is_symmetric else "array",
        "type": "exact" if is_exact else _TYPES[array.dtype.kind],
        "shape": list(array.shape),
        "values": values,
    }


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_decoded, value)]
    if not isinstance(value, dict):
        return value
    match value.get("$"):
        case None:
            return {key: _decoded(item) for key, item in value.items()}
        case "pairs":
            return dict(_decoded(value["pairs"]))
        case "float":
            return float(value["value"])
        case "decimal":
            return decimal.Decimal(value["value"])
        case "array" if value["type"] == "exact":
            return np.array(_decoded(value["values"]), dtype=object)
        case "frame":
            return pd.DataFrame(
                dict(zip(value["names"], _decoded(value["columns"]), strict=True)), index=value["index"]
            )
    kind = {name: object if name == "text" else name for name in _TYPES.values()}[value["type"]]
    flat = np.array(value["values"], dtype=kind)
    if value["$"] == "array":
        return flat.reshape(value["shape"])
    side = math.isqrt(2 * len(flat))
    matrix, (rows, columns) = np.empty((side, side), dtype=kind), np.tril_indices(side)
    matrix[rows, columns] = matrix[columns, rows] = flat
    return matrix


def _is_plain(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    if isinstance(value, list | tuple | range | set | frozenset):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float | None)


def _describe(model: Model) -> dict[str, Any]:
    encoder, design = model.encoder, model.design
    formula, recipe, keys = encoder.formula, encoder.recipe, list(encoder.formula.variables)
    assert formula.response is not None
    variables = [
        {
            "expression": formula.variables[key].text,
            "label": variable.label,
            "kind": variable.kind,
            "levels": None
            if variable.levels is None
            else {"values": variable.levels.values, "used": variable.levels.used},
            "reference": variable.reference,
            "basis_width": variable.basis_width,
            "polynomial": variable.polynomial,
        }
        for key, variable in design.variables.items()
    ]
    outside = {name: value for name, value in recipe.namespace.items() if not _is_plain(value)}
    return {
        **{name: getattr(model, name) for name in _PLAIN_FIELDS},
        "causes": [[*cause, count] for cause, count in model.causes.items()],
        "response": formula.response.text,
        "event": design.response and asdict(design.response),
        "variables": variables,
        "terms": [[keys.index(key) for key in term] for term in formula.terms],
        "offsets": [offset.text for offset in formula.offsets],
        "intercept": formula.intercept,
        "recipe": {
            "function": recipe.function is not None,
            "function_variables": recipe.variables,
            "transforms": [
                [name, step.text if isinstance(step, Expression) else None] for name, step in recipe.transforms.items()
            ],
            "objects": {name: value for name, value in recipe.namespace.items() if name not in outside},
            "needs": {
                name: "package" if isinstance(value, ModuleType) else "object" for name, value in outside.items()
            },
            "states": recipe.states,
        },
        "estimate": model.estimate._asdict(),
    }


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def save(model: Model, path: Path) -> None:
    content = _encoded(_describe(model))
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "model": content}
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n", encoding="ascii")


def _read(path: Path) -> tuple[int, Any]:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged, or is not a saved model: it is not valid JSON ({error}).") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} is not a model that fastlogit saved.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"{path} was saved by a newer fastlogit, in format version {version}; this one reads up to {VERSION}. "
            "Upgrade fastlogit."
        )
    if version not in range(1, VERSION + 1) or document.get("sha256") != _checksum(document.get("model")):
        raise DataError(
            f"{path} is damaged or was edited: it does not match its checksum. Restore it, or save the model again."
        )
    return document["version"], document["model"]


def _recipe(
    saved: dict[str, Any], function: Callable[..., Any] | None, transforms: Mapping[str, Any], given: Mapping[str, Any]
) -> Recipe:
    absent = ["transform_function"] if saved["function"] and not callable(function) else []
    absent += [
        f"the callable {name!r} in transforms"
        for name, text in saved["transforms"]
        if text is None and not callable(transforms.get(name))
    ]
    absent += [
        f"the {kind} {name!r} in transform_{kind}s" for name, kind in saved["needs"].items() if name not in given
    ]
    if absent:
        raise FormulaError(f"A saved model holds no code, so pass these to load again: {'; '.join(absent)}.")
    steps: dict[str, Step] = {
        name: transforms[name] if text is None else parse_expression(text) for name, text in saved["transforms"]
    }
    variables = saved["function_variables"]
    namespace = saved["objects"] | {name: given[name] for name in saved["needs"]}
    return Recipe(
        function if saved["function"] else None,
        None if variables is None else tuple(variables),
        steps,
        None,
        namespace,
        saved["states"],
    )


def _rebuild(saved: dict[str, Any], recipe: Recipe) -> Model:
    expressions = [parse_expression(each["expression"]) for each in saved["variables"]]
    terms = tuple(tuple(expressions[k].key for k in term) for term in saved["terms"])
    offsets = tuple(map(parse_expression, saved["offsets"]))
    formula = Formula(
        parse_expression(saved["response"]),
        {each.key: each for each in expressions},
        terms,
        offsets,
        saved["intercept"],
    )
    variables = {
        expression.key: Variable(
            each["label"],
            each["kind"],
            each["levels"] and Levels(**each["levels"]),
            each["reference"],
            each["basis_width"],
            each["polynomial"],
        )
        for expression, each in zip(expressions, saved["variables"], strict=True)
    }
    options, estimate = saved["options"], Estimate(**saved["estimate"])
    design = Design(formula, variables, options["cube"], saved["event"] and Response(**saved["event"]))
    if not design.size == len(estimate.coefficients) == len(estimate.working) - len(estimate.derived):
        raise ValueError("its coefficients do not match its terms")
    encoder = Encoder(formula, recipe, options["fweights"], options["pweights"], options["cluster"])
    causes = {Cause(*cause): count for *cause, count in saved["causes"]}
    return Model(
        encoder=encoder,
        design=design,
        estimate=estimate,
        causes=causes,
        **{name: saved[name] for name in _PLAIN_FIELDS},
    )


def load(
    path: Path, function: Callable[..., Any] | None, transforms: Mapping[str, Any], namespace: Mapping[str, Any]
) -> Model:
    version, content = _read(path)
    try:
        saved = _decoded(content)
        for migrate in MIGRATIONS[version - 1 :]:
            migrate(saved)
        return _rebuild(saved, _recipe(saved["recipe"], function, transforms, namespace))
    except FormulaError as error:
        raise FormulaError(f"Cannot load {path}. {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {error}). Restore it, or save the model again."
        ) from error
