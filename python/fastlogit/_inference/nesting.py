"""Compares fitted models: whether they have the same rows, and whether one lies within another."""

import ast
import itertools
import math
from collections.abc import Sequence

import pandas as pd

from .._errors import DataError, DataWarning, FormulaError, warn
from .._formula.expression import Expression, spelling
from .._formula.terms import Formula
from .._model.model import Model
from .._model.statistics import AnyResult
from .refits import check_likelihood

_LINEAR = ("scale", "center", "I", "offset")


def _core_of(expression: Expression) -> str:
    """What it is a linear function of, if the model has a constant."""
    call = expression.call_of(*_LINEAR)
    return spelling(call.args[0]) if call and call.args else expression.key


def _basis_of(model: Model, expression: Expression) -> tuple[str, int]:
    """What a polynomial or a spline is of, and the degree of the polynomials that it spans."""
    call = expression.call_of("poly", "bs", "ns")
    state = model.encoder.recipe.states.get(expression.key, {})
    return (spelling(call.args[0]), state.get("degree", 1)) if call and call.args else ("", 0)


def _power_of(model: Model, expression: Expression) -> tuple[str, int]:
    """What it is a polynomial in, and its degree."""
    if expression.call_of("poly"):
        return _basis_of(model, expression)
    call = expression.call_of("I")
    match call.args if call else []:
        case [ast.BinOp(base, ast.Pow(), ast.Constant(int(degree)))]:
            return spelling(base), degree
    return _core_of(expression), 1


def _spans(large: Model, outer: Expression, small: Model, inner: Expression) -> bool:
    """Whether a variable, with the constant, spans another."""
    if _core_of(outer) == _core_of(inner):
        return True
    if _is_factor(large, outer):
        return outer.column is not None and inner.names == (outer.column,)
    (base, degree), (argument, most) = _power_of(small, inner), _basis_of(large, outer)
    return base == argument and degree <= most


def _is_factor(model: Model, expression: Expression) -> bool:
    variable = model.design.variables.get(expression.key)
    return variable is None or variable.kind == "factor"  # an absorbed one has no variable


def _terms(formula: Formula) -> list[Sequence[Expression]]:
    return [*([formula.variables[key] for key in term] for term in formula.terms), *formula.absorbed]


def _is_nested(small: Model, large: Model) -> bool:
    ours, theirs = small.design.formula, large.design.formula

    def is_spanned(term: Sequence[Expression]) -> bool:
        for other in _terms(theirs):
            for chosen in itertools.permutations(other, len(term)):
                are_factors = all(_is_factor(large, each) for each in other if each not in chosen)
                if are_factors and all(_spans(large, a, small, b) for a, b in zip(chosen, term, strict=True)):
                    return True
        return False

    kept = {offset.key for offset in ours.offsets} & {offset.key for offset in theirs.offsets}
    moved = [[offset] for offset in (*ours.offsets, *theirs.offsets) if offset.key not in kept]
    recipes = [model.encoder.recipe.transforms for model in (small, large)]
    texts = [{name: getattr(step, "key", None) for name, step in each.items()} for each in recipes]
    used = {name for each in small.encoder.expressions() for name in each.names}
    return (
        (large.has_constant or not small.has_constant)
        and all(texts[0].get(name) == texts[1].get(name) for name in used)
        and all(map(is_spanned, [*_terms(ours), *moved]))
    )


def _check_same_rows(first: Model, other: Model, number: int) -> None:
    def facts(model: Model) -> dict[str, object]:
        estimate, formula = model.estimate, model.design.formula
        return {
            "number of rows": f"{estimate.rows:,.0f}",
            "number of events": f"{estimate.events:.10g}",
            "number of non-events": f"{estimate.non_events:.10g}",
            "response": formula.response and formula.response.key,
            "strata": sorted(each.key for each in formula.strata),
        }

    differences = [
        f"the {name} differs" + f" ({ours} and {theirs})" * name.startswith("number")
        for (name, ours), theirs in zip(facts(first).items(), facts(other).values(), strict=True)
        if ours != theirs
    ]
    reasons = [(model.causes, model.options["row_selection"]) for model in (first, other)]
    counts = [sum(model.left_out.values()) for model in (first, other)]
    marks = {first.omitted_rows, other.omitted_rows}
    if reasons[0] != reasons[1] and counts[0] == counts[1] and len(marks - {0}) > 1:
        differences.append("they left out different ones")
    if differences:
        raise DataError(
            f"Models 1 and {number} were not fitted to the same rows: {differences[0]}. Their deviances cannot be "
            "compared. Drop the rows that either lacks, and fit both again."
        )


def compare(models: Sequence[Model], results: Sequence[AnyResult]) -> pd.DataFrame:
    from scipy.special import chdtrc

    for number, model in enumerate(models, 1):
        check_likelihood("compare", model.specification.asked(), model.estimate, "wald_test")
        if model.specification.firth:
            raise FormulaError("compare cannot be combined with firth, whose penalty differs by model. Use lr_tests.")
        _check_same_rows(models[0], model, number)
    tests = [(math.nan, math.nan)]
    for k in range(1, len(models)):
        small, large = sorted(
            (k - 1, k), key=lambda j: (results[j].rank, not _is_nested(models[j], models[2 * k - 1 - j]))
        )
        gain = results[small].deviance - results[large].deviance
        if not _is_nested(models[small], models[large]):
            warn(
                f"Models {k} and {k + 1} are not nested, as far as their formulas show, so there is no test. "
                "Compare their aic or bic.",
                DataWarning,
            )
            tests.append((math.nan, math.nan))
        elif gain < -1e-6 * (1 + results[large].deviance * 1e-3):
            raise DataError(
                f"Models {k} and {k + 1} were not fitted to the same rows, since the larger fits worse. Fit both again."
            )
        else:
            tests.append((max(gain, 0.0), results[large].rank - results[small].rank))
    table = pd.DataFrame(
        [
            (model.text, each.rank, each.deviance, each.aic, each.bic)
            for model, each in zip(models, results, strict=True)
        ],
        columns=["formula", "rank", "deviance", "aic", "bic"],
    )
    table[["chisq", "df"]] = tests
    return table.assign(p_value=chdtrc(table["df"].where(table["df"] > 0), table["chisq"]))
