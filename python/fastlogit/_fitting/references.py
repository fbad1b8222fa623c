"""Fits a design, choosing the reference levels and, if it is singular, which columns go.

The first fit stops as soon as it finds a design with interactions to be singular. First levels are then tried as the
references. If that does not help, the terms are reordered so that `drop_main` decides which of them loses a column.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .. import _native
from .._formula.terms import Term
from .._model.estimate import Estimate
from .._model.model import Model
from .._model_frame.design.design import Design


class Coded(NamedTuple):
    estimate: Estimate
    first: bool  # whether first levels are the references
    has_constant: bool


def with_columns(
    options: _native.Options, design: Design, coded: dict[Term, list[int]], order: Iterable[Term] | None = None
) -> _native.Options:
    """A copy that estimates these columns. Of two that are collinear, the later in `order` is dropped."""
    result = options.copy()
    result.columns = design.core_columns(coded[term] for term in order or coded)
    result.constant = design.constant_columns(coded)
    return result


def _priority(terms: list[Term], drop_main: bool) -> list[Term]:
    """Formula order, except that of a main effect and an interaction containing it, the one to lose comes later."""
    order = list(terms)
    for term in terms:
        if drop_main:
            rivals = [other for other in order if len(term) == 1 and len(other) > 1 and term[0] in other]
        else:
            rivals = [other for other in order if len(term) > 1 and len(other) == 1 and other[0] in term]
        if rivals and order.index(rivals[-1]) > order.index(term):
            order.remove(term)
            order.insert(order.index(rivals[-1]) + 1, term)
    return order


def lost_a_main_effect(model: Model) -> bool:
    """Whether a column of a main effect was dropped, while an interaction that contains it is in the model."""
    if not (model.estimate.dependences or model.estimate.separated.any()):
        return False
    design = model.design
    kept = model.estimate.estimated[design.cells :].copy()
    if model.has_implicit_effects:
        for own, others in model.estimate.dependences:
            # A column that was lost to the groups' effects would be lost in any order of the terms.
            kept[own] |= max(others, default=0) <= 0
    contained = {(key,) for term in design.terms if len(term) > 1 for key in term}
    return bool(contained) and any(
        term in contained and not kept[columns].all()
        for term, columns in design.coded_columns(model.formula_part.first).items()
    )


def fit_design(
    maximise: Callable[[_native.Options], Estimate],
    design: Design,
    options: _native.Options,
    drop_first: bool,
    drop_main: bool,
) -> Coded:
    def run(
        coded: dict[Term, list[int]],
        order: list[Term] | None = None,
        *,
        stop_if_singular: bool = False,
        rank_only: bool = False,
    ) -> Estimate:
        chosen = with_columns(options, design, coded, order)
        chosen.stop_if_singular, chosen.rank_only = stop_if_singular, rank_only
        return maximise(chosen)

    def aliased(estimate: Estimate, coded: dict[Term, list[int]]) -> dict[Term, set[int]]:
        kept = estimate.estimated[design.cells :]
        return {
            term: lost
            for term, columns in coded.items()
            if (lost := {column for column in columns if not kept[column]})
        }

    first = drop_first or design.last_level_is_empty()
    coded = design.coded_columns(first)
    # Main effects span the same space under any reference, so only with interactions is there anything to retry.
    estimate = run(coded, stop_if_singular=any(len(term) > 1 for term in design.terms))
    if estimate.status == "singular":
        lost = aliased(estimate, coded)
        other = design.coded_columns(first=True)
        order = list(coded)
        if not first and other != coded and not aliased(run(other, rank_only=True), other):
            first, coded = True, other
        elif any((len(term) > 1) == drop_main for term in lost):
            # What the formula's order settled between other terms stays settled.
            for term in lost:
                if (len(term) > 1) != drop_main:
                    coded[term] = [column for column in coded[term] if column not in lost[term]]
            order = _priority(order, drop_main)
        settled = [
            each
            for each in estimate.dependences
            if not any(each[0] - design.cells in columns for columns in coded.values())
        ]
        # The columns that are settled take no part in the next fit, so only this one knows all that is aliased.
        aliased_direction = estimate.aliased_direction
        estimate = run(coded, order)
        estimate = estimate._replace(dependences=[*settled, *estimate.dependences])
        if coded is not other:
            estimate = estimate._replace(aliased_direction=aliased_direction)
    constant = design.constant_columns(coded)
    sums_to_constant = bool(constant) and bool(np.all(estimate.estimated[constant]))
    return Coded(estimate, first, design.intercept or bool(design.effect_labels()) or sums_to_constant)
