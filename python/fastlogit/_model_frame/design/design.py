"""The columns that a formula's terms stand for: their places in the core, their labels and their coding."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ... import _limits, _native
from ..._errors import FormulaError
from ..._formula.roles import ADDED, keys_for
from ..._formula.terms import Formula, Term
from ..._input.columns.column import Array, Mask
from ..._input.columns.levels import Levels
from ..._input.columns.response import Response
from ..groups.grouping import Grouping
from ..model_frame import Codes, ModelFrame
from ..survey import too_many_columns
from .variables import Variable


class Design:
    """Every term has a column for each combination of its variables' levels, references included.

    Coding a factor by contrasts only means leaving some of those columns out of the fit. So one encoding of the data
    serves every choice of reference, and every model that stepwise selection tries.

    A boolean or an ordered() factor is the exception: where it is coded by contrasts, those are numeric columns. If
    terms are `searched`, another model may need all its levels, so it gets them wherever that could be.
    """

    def __init__(
        self,
        formula: Formula,
        variables: dict[str, Variable],
        cube: bool,
        response: Response | None,
        clusters: Grouping | None = None,
        searched: bool = False,
        most_columns: int = _limits.PENALISED_COLUMNS,
    ):
        self.formula, self.response, self.clusters = formula, response, clusters
        self.variables = {key: variables[key] for key in formula.variables}
        self.cube: Term = formula.terms[0] if cube else ()
        self.terms = formula.terms[1:] if cube else formula.terms
        self.has_group_effects = bool(cube or formula.absorbed or formula.strata)  # in place of an intercept
        self.intercept = formula.intercept and not self.has_group_effects
        self._as_numbers: dict[Term, set[str]] = {}
        if any(variable.contrasts is not None for variable in self.variables.values()):
            for term, keys in self._contrasts(self.terms).items():
                if not (searched and (len(term) > 1 or not self.intercept)):
                    self._as_numbers[term] = {key for key in keys if self.variables[key].contrasts is not None}
        self._factors = {term: self._find_factors(term) for term in (self.cube, *self.terms)}
        self._sizes = {term: math.prod(self.shape(term)) for term in self._factors}
        self.cells = self._size(self.cube) if cube else 0
        self._check_size(most_columns)

        # The core's order: cells, the constant, numeric columns, factor levels.
        self._starts: dict[Term, int] = {self.cube: 0} if cube else {}
        self.size = self.cells + 1
        for term in sorted(self.terms, key=lambda term: bool(self.factors(term))):
            self._starts[term] = self.size
            self.size += self._size(term)
        places = [self.places(term) for term in formula.terms]
        self.positions: Array = np.concatenate([np.zeros(int(self.intercept), dtype=np.intp), *places])

    def core_columns(self, coded: Iterable[Sequence[int]]) -> list[int]:
        """The constant, if there is an intercept, and then some terms' columns."""
        columns = [0] if self.intercept else []
        for of_term in coded:
            columns += of_term
        return columns

    def effect_labels(self) -> list[str]:
        """Of the terms that have nuisance effects."""
        if self.cube:
            return [self.formula.term_label(self.cube)]
        return list(self.formula.absorbed_terms())

    def _width(self, term: Term, key: str) -> int:
        variable = self.variables[key]
        return np.asarray(variable.contrasts).shape[1] if key in self._as_numbers.get(term, ()) else variable.size

    def shape(self, term: Term) -> list[int]:
        """How many columns each of its variables has in it."""
        return [self._width(term, key) for key in term]

    def _size(self, term: Term) -> int:
        return self._sizes[term]

    def factors(self, term: Term) -> list[str]:
        """The variables that have a column for each level in this term."""
        return self._factors[term]

    def _find_factors(self, term: Term) -> list[str]:
        as_numbers = self._as_numbers.get(term, ())
        return [key for key in term if self.variables[key].levels is not None and key not in as_numbers]

    def _levels(self, key: str) -> Levels:
        levels = self.variables[key].levels
        assert levels is not None
        return levels

    def _check_size(self, most_columns: int) -> None:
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
        if sum(map(self._size, self.terms)) > most_columns:
            largest = max(self.terms, key=self._size)
            raise too_many_columns(label(largest), f"{self._size(largest):,} columns", most_columns)

    def places(self, term: Term) -> Array:
        """Where the core keeps the term's columns, listed with its first variable varying fastest."""
        start, size = self._starts[term], self._size(term)
        factors = self.factors(term)
        if len(factors) in (0, len(term)):
            return np.arange(start, start + size)
        inner = [*factors, *(key for key in term if key not in factors)]  # the core's factors vary fastest
        grid = np.arange(start, start + size).reshape([self._width(term, key) for key in inner], order="F")
        return grid.transpose([inner.index(key) for key in term]).ravel(order="F")

    def block(self, frame: ModelFrame, groups: Codes | None = None) -> _native.Block:
        """`groups` take the place of any clusters."""
        numeric: list[Sequence[Array]] = []
        factors = []
        for term in self.terms:
            by_level = self.factors(term)
            parts = [self._numeric(frame, key) for key in reversed(term) if key not in by_level]
            products = itertools.product(*parts)
            if len(parts) == len(term):
                numeric += products
            else:
                size, codes = self.codes(frame, term)
                factors += [(size, codes, product) for product in products]
        arguments = frame.per_row(self.response)
        if self.cube:
            arguments["cells"] = [(*self.codes(frame, self.cube), ())]
        if groups:
            arguments["cluster"] = groups.for_core()
        elif self.clusters is not None:
            arguments["cluster"] = self.clusters.for_core(frame)
        arguments.setdefault("added", [frame.variables[key].values for key in keys_for(ADDED, frame.variables)])
        return _native.Block(frame.rows, numeric=numeric, factors=factors, **arguments)

    def _numeric(self, frame: ModelFrame, key: str) -> Iterable[Array]:
        """A variable's numeric columns."""
        variable = self.variables[key]
        if not variable.polynomial:
            values = frame.variables[key].values
            return (values,) if values.ndim == 1 else values.T
        codes, lookup = frame.factor(key, self._levels(key))
        return np.asarray(variable.contrasts).T[:, lookup][:, codes]

    def codes(self, frame: ModelFrame, term: Term) -> tuple[int, list[tuple[Array, Array]]]:
        stride, parts = 1, []
        for key in self.factors(term):
            parts.append(frame.factor(key, self._levels(key), stride))
            stride *= self.variables[key].size
        return stride, parts

    def strides(self, key: str) -> list[int]:
        """For each of the core's factors, how far its level moves with this variable's."""
        result = []
        for term in self.terms:
            keys = self.factors(term)
            sizes = [self.variables[each].size for each in keys]
            stride = math.prod(sizes[: keys.index(key)]) if key in keys else 0
            result += [stride] * (self._size(term) // math.prod(sizes) if keys else 0)
        return result

    def labels(self, style: str) -> list[str]:
        labels = ["(Intercept)"] if self.intercept else []
        for term in self.formula.terms:
            labels += self._term_labels(term, style)
        return labels

    def _term_labels(self, term: Term, style: str) -> list[str]:
        by_level = self.factors(term)
        names = [self.column_names(self.variables[key], style, key in by_level) for key in term]
        if len(names) == 1:
            return names[0]
        # Each name, and whether it is a cell's. A boolean's true level is labelled as a slope, however it is coded.
        marked = [
            [
                (name, key in by_level and not (self.variables[key].kind == "boolean" and k))
                for k, name in enumerate(each)
            ]
            for key, each in zip(term, names, strict=True)
        ]
        labels = []
        for backwards in itertools.product(*reversed(marked)):
            parts = backwards[::-1]
            slope = ":".join(name for name, is_cell in parts if not is_cell)
            cell = ", ".join(name for name, is_cell in parts if is_cell)
            in_r = ":".join(name for name, _ in parts)
            labels.append(in_r if style == "R" else " for ".join(filter(None, (slope, cell))))
        return labels

    @staticmethod
    def column_names(variable: Variable, style: str, by_level: bool) -> list[str]:
        label = variable.label
        prefix = label if style == "R" else f"{label}="
        if variable.kind == "boolean":
            when_true = f"{label}TRUE" if style == "R" else label
            return [f"{prefix}FALSE", when_true] if by_level else [when_true]
        if by_level:
            return [prefix + name for name in variable.level_names()]
        if variable.polynomial:
            degrees = range(1, np.asarray(variable.contrasts).shape[1] + 1)
            return [label + {1: ".L", 2: ".Q", 3: ".C"}.get(degree, f"^{degree}") for degree in degrees]
        return [f"{label}{k + 1}" for k in range(variable.size)] if variable.size > 1 else [label]

    def reference(self, key: str, first: bool) -> int:
        chosen = self.variables[key].reference
        return int(np.flatnonzero(self._levels(key).used)[0 if first else -1]) if chosen is None else chosen

    def last_level_is_empty(self) -> bool:
        keys = {key for term in self.terms for key in self.factors(term)}
        return any(self.variables[key].reference is None and not self._levels(key).used[-1] for key in keys)

    def _contrasts(self, terms: Sequence[Term]) -> dict[Term, set[str]]:
        """R's rule: a factor is coded by contrasts if the rest of its term lies within an earlier term, by degree."""
        earlier = [set(self.cube), *({each.key for each in term} for term in self.formula.absorbed)]
        result: dict[Term, set[str]] = {}
        for term in sorted(terms, key=len):
            factors = (key for key in term if self.variables[key].levels is not None)
            result[term] = {key for key in factors if any(set(term) - {key} <= other for other in earlier)}
            earlier.append(set(term))
        if not (self.intercept or self.has_group_effects):
            self._stand_in_for_the_intercept(result)
        return result

    def _stand_in_for_the_intercept(self, contrasts: dict[Term, set[str]]) -> None:
        """The first factor that is coded by contrasts gets all its levels instead.

        A boolean is passed over if some term's cells add up to 1 already, as its false level would only displace one.
        """
        variables = self.variables
        has_cells = any(not keys and all(variables[key].levels for key in term) for term, keys in contrasts.items())
        for term, keys in contrasts.items():
            for key in term:
                is_passed_over = has_cells and variables[key].kind == "boolean"
                if key in keys and not is_passed_over:
                    keys.remove(key)
                    return

    def coded_columns(self, first: bool, terms: Sequence[Term] | None = None) -> dict[Term, list[int]]:
        """The core's columns for each term, less the reference levels and those without rows."""
        terms = self.terms if terms is None else terms
        contrasts = self._contrasts(terms)
        result = {}
        for term in terms:
            places = self.places(term) - self.cells
            if self.factors(term):
                masks = [self._wanted(term, key, first, key in contrasts[term]) for key in reversed(term)]
                places = places[functools.reduce(np.logical_and.outer, masks).ravel()]
            result[term] = places.tolist()
        return result

    def empty_levels(self, term: Term) -> Mask:
        """Which of the term's columns belong to a level that has no rows."""
        masks = [self._wanted(term, key, False, False) for key in reversed(term)]
        return np.asarray(~functools.reduce(np.logical_and.outer, masks).ravel())

    def _wanted(self, term: Term, key: str, first: bool, by_contrasts: bool) -> Mask:
        if key not in self.factors(term):
            return np.ones(self._width(term, key), dtype=bool)
        wanted = self._levels(key).used.copy()
        if by_contrasts:
            wanted[self.reference(key, first)] = False
        return wanted

    def constant_columns(self, coded: dict[Term, list[int]]) -> list[int]:
        """Without an intercept: the columns of a term of factors that has all its levels, and so adds up to 1."""
        if self.intercept or self.has_group_effects:
            return []
        for term, columns in coded.items():
            if len(self.factors(term)) < len(term):
                continue
            if len(columns) == math.prod(self._levels(key).used.sum() for key in term):
                return columns
        return []
