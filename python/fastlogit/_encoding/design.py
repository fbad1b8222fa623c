"""The columns that a formula's terms stand for: their places in the core, their labels and their coding."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from .. import _limits, _native
from .._engine.columns import Array, Mask
from .._engine.levels import Levels
from .._engine.pieces import Piece, too_many_columns
from .._engine.response import Response
from .._errors import FormulaError
from .._formula.terms import Formula, Term
from .variables import Variable


class Design:
    """Every term has a column for each combination of its variables' levels, references included.

    Coding a factor by contrasts only means leaving some of those columns out of the fit. So one encoding of the data
    serves every choice of reference, and every model that stepwise selection tries.
    """

    def __init__(
        self,
        formula: Formula,
        variables: dict[str, Variable],
        cube: bool,
        response: Response | None,
        clusters: Levels | None = None,
    ):
        self.formula, self.response, self.clusters = formula, response, clusters
        self.variables = {key: variables[key] for key in formula.variables}
        self.cube: Term = formula.terms[0] if cube else ()
        self.terms = formula.terms[1:] if cube else formula.terms
        self.intercept = formula.intercept and not cube
        self.cells = self._size(self.cube) if cube else 0
        self._check_size()

        # The core's order: cells, the constant, numeric columns, factor levels.
        self._starts: dict[Term, int] = {self.cube: 0} if cube else {}
        self.size = self.cells + 1
        for term in sorted(self.terms, key=lambda term: bool(self.factors(term))):
            self._starts[term] = self.size
            self.size += self._size(term)
        places = [self.places(term) for term in formula.terms]
        self.positions: Array = np.concatenate([np.zeros(int(self.intercept), dtype=np.intp), *places])

    def _size(self, term: Term) -> int:
        return math.prod(self.variables[key].size for key in term)

    def factors(self, term: Term) -> list[str]:
        return [key for key in term if self.variables[key].levels is not None]

    def _levels(self, key: str) -> Levels:
        levels = self.variables[key].levels
        assert levels is not None
        return levels

    def _check_size(self) -> None:
        label = self.formula.term_label
        if len(self.factors(self.cube)) < len(self.cube):
            raise FormulaError(
                f"cube=True needs a factor, or an interaction of factors, as the first term, and {label(self.cube)} is "
                "not. Wrap a number in F() or C()."
            )
        if self.cells > _limits.CELLS:
            raise FormulaError(
                f"The cube {label(self.cube)} has {self.cells:,} cells, and the limit is {_limits.CELLS:,}. "
                "Combine its factors into one column, so that only the cells with rows count."
            )
        if sum(map(self._size, self.terms)) > _limits.COLUMNS:
            largest = max(self.terms, key=self._size)
            raise too_many_columns(label(largest), f"{self._size(largest):,} columns")

    def places(self, term: Term) -> Array:
        """Where the core keeps the term's columns, listed with its first variable varying fastest."""
        start, size = self._starts[term], self._size(term)
        factors = self.factors(term)
        if len(factors) in (0, len(term)):
            return np.arange(start, start + size)
        inner = [*factors, *(key for key in term if key not in factors)]  # the core's factors vary fastest
        grid = np.arange(start, start + size).reshape([self.variables[key].size for key in inner], order="F")
        return grid.transpose([inner.index(key) for key in term]).ravel(order="F")

    def block(self, piece: Piece) -> _native.Block:
        numeric: list[Sequence[Array]] = []
        factors = []
        for term in self.terms:
            parts = [
                np.atleast_2d(piece.variables[key].values.T)
                for key in reversed(term)
                if self.variables[key].levels is None
            ]
            products = itertools.product(*parts)
            if len(parts) == len(term):
                numeric += products
            else:
                size, codes = self.codes(piece, term)
                factors += [(size, codes, product) for product in products]
        cube = (*self.codes(piece, self.cube), ()) if self.cube else None
        return _native.Block(
            piece.rows, numeric=numeric, factors=factors, cube=cube, **piece.per_row(self.response, self.clusters)
        )

    def codes(self, piece: Piece, term: Term) -> tuple[int, list[tuple[Array, Array]]]:
        stride, parts = 1, []
        for key in self.factors(term):
            parts.append(piece.factor(key, self._levels(key), stride))
            stride *= self.variables[key].size
        return stride, parts

    def labels(self, style: str) -> list[str]:
        return ["(Intercept)"] * self.intercept + [
            label for term in self.formula.terms for label in self._term_labels(term, style)
        ]

    def _term_labels(self, term: Term, style: str) -> list[str]:
        names = [self.column_names(self.variables[key], style) for key in term]
        if len(names) == 1:
            return names[0]
        is_factor = [self.variables[key].levels is not None for key in term]
        labels = []
        for backwards in itertools.product(*reversed(names)):
            parts = backwards[::-1]
            slope = ":".join(part for part, factor in zip(parts, is_factor, strict=True) if not factor)
            cell = ", ".join(itertools.compress(parts, is_factor))
            labels.append(":".join(parts) if style == "R" else " for ".join(filter(None, (slope, cell))))
        return labels

    @staticmethod
    def column_names(variable: Variable, style: str) -> list[str]:
        if variable.levels is not None:
            prefix = variable.label if style == "R" else f"{variable.label}="
            return [prefix + name for name in variable.level_names()]
        if variable.size > 1:
            return [f"{variable.label}{k + 1}" for k in range(variable.size)]
        return [f"{variable.label}TRUE" if variable.kind == "boolean" and style == "R" else variable.label]

    def reference(self, key: str, first: bool) -> int:
        chosen = self.variables[key].reference
        return int(np.flatnonzero(self._levels(key).used)[0 if first else -1]) if chosen is None else chosen

    def last_level_is_empty(self) -> bool:
        keys = {key for term in self.terms for key in self.factors(term)}
        return any(self.variables[key].reference is None and not self._levels(key).used[-1] for key in keys)

    def _contrasts(self, terms: Sequence[Term]) -> dict[Term, set[str]]:
        """R's rule: a factor is coded by contrasts if the rest of its term lies within an earlier term, by degree."""
        earlier = [set(self.cube)]
        has_constant = self.intercept or bool(self.cube)
        result: dict[Term, set[str]] = {}
        for term in sorted(terms, key=len):
            result[term] = {key for key in self.factors(term) if any(set(term) - {key} <= other for other in earlier)}
            earlier.append(set(term))
            if result[term] and not has_constant:  # the first such factor stands in for the intercept
                result[term].remove(next(key for key in term if key in result[term]))
                has_constant = True
        return result

    def coded_columns(self, first: bool, terms: Sequence[Term] | None = None) -> dict[Term, list[int]]:
        """The core's columns for each term, less the reference levels and those without rows."""
        terms = self.terms if terms is None else terms
        contrasts = self._contrasts(terms)
        result = {}
        for term in terms:
            places = self.places(term) - self.cells
            if self.factors(term):
                masks = [self._wanted(key, first, key in contrasts[term]) for key in reversed(term)]
                places = places[functools.reduce(np.logical_and.outer, masks).ravel()]
            result[term] = places.tolist()
        return result

    def _wanted(self, key: str, first: bool, by_contrasts: bool) -> Mask:
        variable = self.variables[key]
        wanted = np.ones(variable.size, dtype=bool) if variable.levels is None else variable.levels.used.copy()
        if by_contrasts:
            wanted[self.reference(key, first)] = False
        return wanted

    def constant_columns(self, coded: dict[Term, list[int]]) -> list[int]:
        """Without an intercept: the columns of a term of factors that has all its levels, and so adds up to 1."""
        for term, columns in coded.items() if not (self.intercept or self.cube) else ():
            if len(self.factors(term)) == len(term) and len(columns) == math.prod(
                self._levels(key).used.sum() for key in term
            ):
                return columns
        return []
