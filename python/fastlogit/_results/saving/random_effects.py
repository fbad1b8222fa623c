"""The random intercepts' part of a saved model."""

from ..._formula.terms import Formula
from ..._model.random.effects import RandomEffects
from .absorbed_effects import describe_factor, rebuild_factor
from .json_values import Json

_PLAIN_FIELDS = ("integration", "sds", "is_unbounded", "is_poorly_approximated", "covariance", "gain")


def describe_random_effects(effects: RandomEffects) -> Json:
    factors = [
        describe_factor(factor, modes) | {"std_errors": errors}
        for factor, modes, errors in zip(effects.factors, effects.modes, effects.mode_errors, strict=True)
    ]
    return {"factors": factors} | {name: getattr(effects, name) for name in _PLAIN_FIELDS}


def rebuild_random_effects(saved: Json, formula: Formula) -> RandomEffects:
    terms, factors = formula.random_terms(), saved["factors"]
    return RandomEffects(
        labels=tuple(terms),
        factors=tuple(rebuild_factor(keys, each) for keys, each in zip(terms.values(), factors, strict=True)),
        modes=tuple(each["effects"] for each in factors),
        mode_errors=tuple(each["std_errors"] for each in factors),
        **{name: saved[name] for name in _PLAIN_FIELDS},
    )
