"""Decides whether one model's columns are linear combinations of another's, whatever the data are.

Each term is a set of polynomials within the cells of its factors. It lies in the larger model if each polynomial is a
combination of those of the terms whose cells are at least as fine.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ..._formula.expression import Expression
from ..._model.model import Model
from .meanings import Meaning
from .polynomials import Polynomial, columns_of, expanded, is_combination, plus, product

_BY_VALUE = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel")


@dataclass(frozen=True)
class _Block:
    """A term: its numeric columns, in every cell of its factors."""

    factors: frozenset[Meaning] = frozenset()
    numbers: tuple[Meaning, ...] = ()
    contrasts: frozenset[tuple[Meaning, object]] = frozenset()  # factors that lack a level here, with their coding

    @functools.cached_property
    def columns(self) -> list[Polynomial]:
        choices = itertools.product(*(columns_of(number) for number in self.numbers))
        return [product(choice) for choice in choices]

    def has_cells_for(self, meaning: Meaning) -> bool:
        """Whether the expression is constant within each cell of this term's factors."""
        if meaning in self.factors:
            return True
        if meaning.is_call("cut") and any(_is_finer_cut(each, meaning) for each in self.factors):
            return True
        return meaning.kind not in ("column", "opaque") and all(map(self.has_cells_for, meaning.parts))


def _is_finer_cut(fine: Meaning, coarse: Meaning) -> bool:
    """Whether both are cuts of one variable, and `fine` has every break that `coarse` has."""
    if not (fine.is_call("cut") and len(fine.parts) > 1 and len(coarse.parts) > 1):
        return False
    x, breaks, *rest = fine.parts
    other, fewer, *other_rest = coarse.parts
    are_listed = all((each.kind == "List" or each.is_call("c")) and len(each.parts) > 1 for each in (breaks, fewer))
    return are_listed and x == other and rest == other_rest and set(fewer.parts) <= set(breaks.parts)


def _classifiers(factor: Meaning) -> set[Meaning]:
    """Returns the expressions whose values define a factor's cells.

    Chosen levels and ranges only leave rows out, but labels may merge levels.
    """
    keywords = {part.value for part in factor.parts if part.kind == "keyword"}
    by_position = [part for part in factor.parts if part.kind != "keyword"]
    if factor.is_call(*_BY_VALUE) and "labels" not in keywords and (len(by_position) < 3 or factor.is_call("C")):
        return _classifiers(factor.argument)
    if factor.is_call("interaction"):
        return {each for part in by_position for each in _classifiers(part)}
    if factor.is_call("F") and "exclude" not in keywords and len(by_position) < 4:
        return {Meaning("call", "F", (factor.argument,))}
    return {factor}


def _blocks(model: Model, meanings: Mapping[str, Meaning]) -> list[_Block]:
    design = model.design
    formula = model.design.formula
    coded = design._contrasts(design.terms)

    def coding(key: str) -> object:
        variable = design.variables[key]
        assert variable.levels is not None
        return variable.polynomial, variable.levels.values[design.reference(key, model.formula_part.first)]

    def cells(keys: Sequence[str]) -> frozenset[Meaning]:
        return frozenset(each for key in keys for each in _classifiers(meanings[key]))

    blocks = [_Block()] if design.intercept else []
    groupings: list[Sequence[Expression]] = list(formula.absorbed)
    if formula.strata:
        groupings.append(formula.strata)
    blocks += [_Block(cells([each.key for each in term])) for term in groupings]
    for term in sorted(formula.terms, key=len):
        factors = [key for key in term if design.variables[key].levels is not None]
        numbers = tuple(sorted((meanings[key] for key in term if key not in factors), key=hash))
        # A level that is left out costs nothing if the model has the term without that factor. By R's rule it may
        # not: in x:z + x:g, the factor g loses a level although x is not a term.
        lacking = set()
        for key in coded.get(term, ()):
            other_factors = [each for each in factors if each != key]
            if not _has_block(blocks, _Block(cells(other_factors), numbers)):
                lacking.add((meanings[key], coding(key)))
        blocks.append(_Block(cells(factors), numbers, frozenset(lacking)))
    return blocks


def _has_column(blocks: Sequence[_Block], factors: frozenset[Meaning], column: Polynomial) -> bool:
    """Whether the blocks span this column within each cell of these factors."""
    given = []
    for block in blocks:
        if block.contrasts or not all(map(block.has_cells_for, factors)):
            continue
        # Within a cell, whatever is made from the block's factors is just a coefficient.
        multipliers = {frozenset(each for each in monomial if block.has_cells_for(each[0])) for monomial in column}
        multipliers.add(frozenset())
        for multiplier in multipliers:
            given += [product([{multiplier: Fraction(1)}, each]) for each in block.columns]
    return is_combination(column, given)


def _has_block(blocks: Sequence[_Block], wanted: _Block) -> bool:
    for block in blocks:
        if (block.factors, block.numbers) == (wanted.factors, wanted.numbers) and block.contrasts <= wanted.contrasts:
            return True
    return all(_has_column(blocks, wanted.factors, column) for column in wanted.columns)


def lies_within(small: Model, ours: Mapping[str, Meaning], large: Model, theirs: Mapping[str, Meaning]) -> bool:
    """Whether `small` is nested in `large`. Each comes with the meanings of its variables, offsets and groupings."""
    given = _blocks(large, theirs)
    shift: Polynomial = {}
    for model, meanings, sign in ((small, ours, 1), (large, theirs, -1)):
        for offset in model.design.formula.offsets:
            shift = plus(shift, expanded(meanings[offset.key]), sign)
    has_shift = not shift or _has_column(given, frozenset(), shift)
    return has_shift and all(_has_block(given, block) for block in _blocks(small, ours))
