"""Brings a saved model from each format version to the next. A migration is never changed once it is released."""

from ..._formula.expression import parse_expression
from ..._formula.tokens import tokenize
from .json_values import Json

_AS_IN_PYTHON = {"%%": "%", "%/%": "//", "%in%": " in "}


def _with_pythons_precedence(text: str) -> str:
    """Version 1 gave R's operators the precedence of Python's, and its coefficients were fitted so."""
    spelt = text
    for token in reversed(tokenize(text)):
        spelt = spelt[: token.start] + _AS_IN_PYTHON.get(token.text, token.text) + spelt[token.end :]
    return text if parse_expression(spelt).key == parse_expression(text).key else spelt


def _from_version_1(saved: Json) -> None:
    """Its booleans have no levels, and so stay single columns."""
    for variable in saved["variables"]:
        variable.update(expression=_with_pythons_precedence(variable["expression"]), polynomial=False)
    for transform in saved["recipe"]["transforms"]:
        transform[1] = transform[1] and _with_pythons_precedence(transform[1])
    saved["response"] = _with_pythons_precedence(saved["response"])
    saved["offsets"] = [*map(_with_pythons_precedence, saved["offsets"])]
    saved["recipe"].update(orders={}, first_release=True)
    saved.update(left_out={}, causes=[], absorbed=[], strata=[], fixed_effects=None, n_separated=0)
    saved.update(omitted_rows=0, input_kinds={})
    saved["cluster_counts"] = [*filter(None, [saved.pop("n_clusters")])]


def _from_version_2(saved: Json) -> None:
    """It did not record whether a sandwich is singular, but too few clusters always make it so."""
    saved.update(random=[], random_effects=None)
    estimate = saved["estimate"]
    estimate["limit_shift"] = estimate.pop("push")
    coefficients = (estimate["estimated"] & ~estimate["separated"]).sum()
    estimate["has_singular_covariance"] = any(count <= coefficients for count in saved["cluster_counts"])


MIGRATIONS = (_from_version_1, _from_version_2)
