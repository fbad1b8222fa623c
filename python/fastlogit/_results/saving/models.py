"""Models as JSON. docs/saved-models.md describes the format, and a change to it needs a new version."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from types import ModuleType

import numpy as np

from ..._errors import DataError, FormulaError
from ..._formula.expression import Expression, parse_expression
from ..._formula.terms import Formula
from ..._input.columns.levels import Levels
from ..._input.columns.response import Response
from ..._input.columns.value_labels import ValueLabels
from ..._model.estimate import Estimate
from ..._model.formula_part import FormulaPart
from ..._model.kinds.effects import choose_effects
from ..._model.kinds.likelihoods import choose_likelihood
from ..._model.model import Model
from ..._model.options.specification import Specification
from ..._model_frame.design.design import Design
from ..._model_frame.design.encoder import Encoder
from ..._model_frame.design.recipe import Recipe, Step
from ..._model_frame.design.variables import Variable
from ..._model_frame.model_frame import Cause
from ..._runtime.checks import Transform
from ..._runtime.safe_writing import replacing
from .absorbed_effects import describe_effects, rebuild_effects
from .json_values import Json, decoded, encoded
from .migrations import MIGRATIONS
from .random_effects import describe_random_effects, rebuild_random_effects

FORMAT, VERSION = "fastlogit model", 3
_PLAIN_FIELDS = (
    "text",
    "first",
    "has_constant",
    "options",
    "n_missing",
    "column_means",
    "column_scatter",
    "anova",
    "step_coefs",
    "term_tests",
    "left_out",
    "omitted_rows",
    "input_kinds",
)


def _is_plain(value: object) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    if isinstance(value, list | tuple | range | set | frozenset):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float | None)


def _describe(model: Model) -> Json:
    encoder, design, effects = model.encoder, model.design, model.effects.estimates
    formula, recipe, keys = encoder.formula, encoder.recipe, list(encoder.formula.variables)
    random = model.likelihood.random_effects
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
        **{name: getattr(model.formula_part, name) for name in _PLAIN_FIELDS},
        "n_separated": model.n_separated,
        "cluster_counts": model.cluster_counts,
        "causes": [[*cause, count] for cause, count in model.formula_part.causes.items()],
        "response": formula.response.text,
        "event": asdict(design.response) if design.response else None,
        "variables": variables,
        "terms": [[keys.index(key) for key in term] for term in formula.terms],
        "offsets": [offset.text for offset in formula.offsets],
        "intercept": formula.intercept,
        "absorbed": [[each.text for each in term] for term in formula.absorbed],
        "strata": [each.text for each in formula.strata],
        "fixed_effects": describe_effects(effects) if effects else None,
        "random": [[each.text for each in term] for term in formula.random],
        "random_effects": describe_random_effects(random) if random else None,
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
            "orders": recipe.orders,
            "first_release": recipe.first_release,
            "value_labels": [
                [name, list(labels.codes.items()), labels.is_factor] for name, labels in recipe.value_labels.items()
            ],
            "stored_times": None if recipe.stored_times is None else sorted(recipe.stored_times),
        },
        "estimate": {
            name: value for name, value in model.estimate._asdict().items() if name not in ("effects", "random_effects")
        },
    }


def _checksum(content: Json) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def save(model: Model, path: Path) -> None:
    content = encoded(_describe(model))
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "model": content}
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n", encoding="ascii")


def _read(path: Path) -> tuple[int, Json]:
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
    saved: Json, function: Transform | None, transforms: Mapping[str, Transform], given: Mapping[str, object]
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
    labels, stored_times = saved.get("value_labels", []), saved.get("stored_times")  # releases up to 0.2.0 have neither
    return Recipe(
        function if saved["function"] else None,
        None if variables is None else tuple(variables),
        steps,
        None,
        namespace,
        saved["states"],
        orders=saved["orders"],
        first_release=saved["first_release"],
        value_labels={name: ValueLabels(dict(codes), is_factor) for name, codes, is_factor in labels},
        stored_times=None if stored_times is None else frozenset(stored_times),
    )


def _rebuild(saved: Json, recipe: Recipe) -> Model:
    expressions = [parse_expression(each["expression"]) for each in saved["variables"]]
    terms = tuple(tuple(expressions[k].key for k in term) for term in saved["terms"])
    offsets = tuple(map(parse_expression, saved["offsets"]))
    formula = Formula(
        parse_expression(saved["response"]),
        {each.key: each for each in expressions},
        terms,
        offsets,
        saved["intercept"],
        tuple(tuple(map(parse_expression, term)) for term in saved["absorbed"]),
        tuple(map(parse_expression, saved["strata"])),
        tuple(tuple(map(parse_expression, term)) for term in saved["random"]),
    )
    variables = {
        expression.key: Variable(
            each["label"],
            each["kind"],
            Levels(**each["levels"]) if each["levels"] else None,
            each["reference"],
            each["basis_width"],
            each["polynomial"],
        )
        for expression, each in zip(expressions, saved["variables"], strict=True)
    }
    options, estimate = Specification.from_record(saved["options"]), Estimate(**saved["estimate"])
    design = Design(formula, variables, options.cube, Response(**saved["event"]) if saved["event"] else None)
    if not design.size == len(estimate.coefficients) == len(estimate.working) - len(estimate.derived):
        raise ValueError("its coefficients do not match its terms")
    encoder = Encoder(formula, recipe, options.fweights, options.pweights, options.cluster_names)
    causes = {Cause(*cause): count for *cause, count in saved["causes"]}
    absorbed = rebuild_effects(saved["fixed_effects"], formula) if formula.absorbed else None
    random = rebuild_random_effects(saved["random_effects"], formula) if formula.random else None
    return Model(
        FormulaPart(encoder=encoder, design=design, causes=causes, **{name: saved[name] for name in _PLAIN_FIELDS}),
        estimate,
        choose_likelihood(bool(formula.strata), random),
        choose_effects(options.cube, absorbed),
        tuple(saved["cluster_counts"]),
        saved["n_separated"],
    )


def load(
    path: Path, function: Transform | None, transforms: Mapping[str, Transform], namespace: Mapping[str, object]
) -> Model:
    version, content = _read(path)
    try:
        saved = decoded(content)
        for migrate in MIGRATIONS[version - 1 :]:
            migrate(saved)
        return _rebuild(saved, _recipe(saved["recipe"], function, transforms, namespace))
    except FormulaError as error:
        raise FormulaError(f"Cannot load {path}. {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {error}). Restore it, or save the model again."
        ) from error
