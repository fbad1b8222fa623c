"""The absorbed factors' part of a saved model."""

import numpy as np

from ... import _native
from ..._formula.terms import Formula
from ..._input.columns.column import Floats
from ..._input.columns.levels import Levels
from ..._model.fixed_effects import FixedEffects, Link
from ..._model_frame.groups.grouping import Grouping
from .json_values import Json


def describe_factor(factor: Grouping, effects: Floats) -> Json:
    return {
        "levels": [levels.values for levels in factor.levels],
        "combinations": None if factor.combinations is None else factor.combinations.codes(),
        "effects": effects,
    }


def describe_effects(effects: FixedEffects) -> Json:
    factors = [describe_factor(*each) for each in zip(effects.factors, effects.centred, strict=True)]
    counted = {} if effects.counted_rank is None else {"rank": effects.counted_rank}
    return {"factors": factors, "links": [link._asdict() for link in effects.links]} | counted


def rebuild_factor(keys: list[str], saved: Json) -> Grouping:
    levels, codes = tuple(map(Levels.of, saved["levels"])), saved["combinations"]
    combinations = None
    if codes:
        combinations = _native.Combinations([*map(len, levels)], codes, np.ones(len(codes[0]), np.uint8), 1)
    grouping = Grouping(tuple(keys), levels, combinations)
    if len(keys) != len(levels) or len(grouping) != len(saved["effects"]):
        raise ValueError("its effects do not match its factors")
    return grouping


def rebuild_effects(saved: Json, formula: Formula) -> FixedEffects:
    terms, factors = formula.absorbed_terms(), saved["factors"]
    return FixedEffects(
        tuple(terms),
        tuple(rebuild_factor(keys, each) for keys, each in zip(terms.values(), factors, strict=True)),
        tuple(each["effects"] for each in factors),
        tuple(Link(**link) for link in saved["links"]),
        saved.get("rank"),
    )
