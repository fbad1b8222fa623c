"""The models between which stepwise selection moves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from .._errors import DataWarning, FormulaError, listing, warn
from .._formula.terms import Formula, Term, parse_formula
from .._formula.tokens import tokenize
from .._model.options.selection import StepControl


class Scope(NamedTuple):
    lower: set[Term]
    start: list[Term]
    upper: Formula  # the starting terms, and then the others


def resolve_scope(control: StepControl, formula: Formula, others: tuple[str, ...]) -> Scope:
    assert formula.response is not None
    response = formula.response.text
    bounds = control.scope if isinstance(control.scope, Mapping) else {"upper": control.scope}

    def parse(text: object, dot: str) -> Formula:
        if not isinstance(text, str):
            raise FormulaError(f"The scope's formulas must be text, such as '~ a + b', not {text!r}.")
        tokens = tokenize(text)
        tokens = tokens[next((k + 1 for k, token in enumerate(tokens) if token.text == "~"), 0) :]
        pieces = [
            text[token.start : after]
            for token, after in zip(tokens, [*(each.start for each in tokens[1:]), len(text)], strict=False)
        ]
        return parse_formula(
            f"{response} ~ {''.join(dot if piece.strip() == '.' else piece for piece in pieces)}", others
        )

    # As in R, a dot is the formula given. Where that would leave nothing to add, it is all the other columns.
    given = f"({' + '.join(':'.join(formula.variables[key].text for key in term) for term in formula.terms) or 1}) "
    lower = parse(bounds.get("lower") or "1", given)
    upper = parse(bounds["upper"], given) if bounds.get("upper") else formula
    if bounds.get("upper") and set(map(frozenset, upper.terms)) <= set(map(frozenset, formula.terms)):
        upper = parse(bounds["upper"], ". ")
    if lower.groupings() or upper.groupings():
        raise FormulaError(
            "variable_selection cannot be combined with absorbed factors or strata in its scope, "
            "nor with random intercepts."
        )
    start = {frozenset(term): term for term in formula.terms}
    if absent := [lower.term_label(term) for term in lower.terms if frozenset(term) not in start]:
        raise FormulaError(
            f"The lower scope has terms that the formula lacks: {listing(absent)}. Add them to the formula."
        )
    allowed = set(map(frozenset, upper.terms))
    if absent := [formula.term_label(term) for key, term in start.items() if key not in allowed]:
        raise FormulaError(
            f"The formula has terms that the upper scope lacks: {listing(absent)}. Add them to the scope."
        )
    terms = (*formula.terms, *(term for term in upper.terms if frozenset(term) not in start))
    if control.method == "forward" and len(terms) == len(formula.terms):
        warn("Forward selection has no term to add. Give it a wider scope, such as scope='~ .'.", DataWarning)
    widest = replace(formula, terms=terms, variables=upper.variables | formula.variables)
    return Scope({start[frozenset(term)] for term in lower.terms}, list(formula.terms), widest)
