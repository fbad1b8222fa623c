"""Writes a model's predicted probability in SQL, from its terms and their coefficients."""

from collections.abc import Sequence

import numpy as np

from ..._errors import FormulaError
from ..._formula.signatures import Refusal
from ..._formula.terms import Term
from ..._input.columns.column import Array, Floats, Level
from ..._model.model import Model
from .arithmetic import Arithmetic
from .dialects import Dialect, number
from .expressions import Translator
from .sql_bases import Basis
from .sql_levels import by_level
from .steps import Steps
from .values import Sql, numeric

_MOST_LEVELS = 200_000  # of a cube or absorbed factors; beyond them, a join is the way


def _check(model: Model) -> None:
    """Refuses a model that SQL cannot express, or that has too many levels to list."""
    recipe = model.encoder.for_prediction(False, False).recipe
    callables = [f"the transform {name!r}" for name, step in recipe.transforms.items() if callable(step)]
    if recipe.function or callables:
        what = "transform_function" if recipe.function else callables[0]
        raise FormulaError(f"to_sql cannot translate {what}, which is a Python callable. Write it as an expression.")
    model.check_allows("to_sql")
    count = model.design.cells + sum(len(factor) for factor in model.factors_with_effects)
    if count > _MOST_LEVELS:
        raise FormulaError(
            f"to_sql would list {count:,} levels, and its limit is {_MOST_LEVELS:,}. Put count_df or fixed_effects in "
            "a table, and join it."
        )


def _coefficients(model: Model) -> Floats:
    """Returns the coefficients in the user's units. A separated one is large but finite, and an empty cell's is NaN."""
    estimate = model.estimate
    cells = estimate.cells
    values = estimate.in_users_units(estimate.working)
    values[:cells][~estimate.estimated[:cells]] = np.nan
    return np.asarray(values)


class _Writer:
    """Writes the parts of the linear predictor."""

    def __init__(self, model: Model, steps: Steps) -> None:
        self._model = model
        self._design = model.design
        self._steps = steps
        self._arithmetic = Arithmetic(steps)
        variables = model.design.formula.variables
        kinds = dict(model.formula_part.input_kinds)
        # A model of format version 1 has no input kinds, so its variables supply what they can.
        for key, variable in model.design.variables.items():
            if variables[key].column and (variable.is_text or variable.kind in ("boolean", "date")):
                kinds.setdefault(str(variables[key].column), "text" if variable.is_text else variable.kind)
        recipe = model.encoder.for_prediction(False, False).recipe
        self.translate = Translator(self._arithmetic, recipe, kinds).translate
        self._values = {key: self.translate(expression) for key, expression in variables.items()}

    def multiplier(self, value: Sql) -> str:
        """A number as a term uses it. An infinite one, which prediction refuses, is NULL."""
        dialect = self._steps.dialect
        return dialect.in_link(
            value.text if value.kind == "boolean" else self._arithmetic.finite(numeric(dialect, value))
        )

    def term(self, term: Term, coefficients: Floats) -> str:
        """Writes one term's contribution to the linear predictor."""
        table = coefficients[self._design.places(term)].reshape(self._design.shape(term), order="F")
        levelled = set(self._design.factors(term))
        for axis, key in enumerate(term):
            variable = self._design.variables[key]
            if variable.polynomial and key not in levelled:
                table = np.moveaxis(np.tensordot(np.asarray(variable.contrasts), table, (1, axis)), 0, axis)
                levelled.add(key)
        # Factors go outermost and bases innermost, so that each row works out only what it needs.
        axes = sorted(
            range(len(term)), key=lambda k: (term[k] not in levelled, isinstance(self._values[term[k]], Basis))
        )
        return self._product([term[k] for k in axes], levelled, table.transpose(axes))

    def _product(self, keys: list[str], levelled: set[str], table: Array) -> str:
        """Writes the product of these variables with a table of coefficients, which has an axis for each."""
        if not keys:
            return number(float(table))
        value = self._values[keys[0]]
        levels = self._design.variables[keys[0]].levels

        def rest(part: Array) -> str:
            return self._product(keys[1:], levelled, part)

        if isinstance(value, Basis):
            return self._steps.shallow(value.combined(table, rest))
        if keys[0] not in levelled or levels is None:
            multiplier = self.multiplier(value)
            # After a factor, it is written once for each level.
            return f"{self._steps.share(multiplier) if levelled else multiplier} * {rest(table[0])}"
        results = [rest(part) if is_used else "NULL" for part, is_used in zip(table, levels.used, strict=True)]
        return self._steps.shallow(by_level(self._arithmetic, value, levels.values.tolist(), results))

    def _look_up(self, variables: Sequence[Sql], labels: Sequence[Array], values: Array) -> str:
        """Writes nested CASEs that give each value for its levels.

        `labels` has each variable's level for each value.
        """
        rows: dict[Level, list[int]] = {}
        for row, level in enumerate(labels[0].tolist()):
            rows.setdefault(level, []).append(row)
        results = []
        for own in rows.values():
            if len(variables) > 1:
                results.append(self._look_up(variables[1:], [each[own] for each in labels[1:]], values[own]))
            else:
                results.append(number(values[own[0]]))
        return by_level(self._arithmetic, variables[0], [*rows], results)

    def random_intercepts(self) -> list[str]:
        """Writes each level's mode."""
        effects = self._model.likelihood.random_effects
        if not effects:
            return []
        return [
            self._look_up([*map(self.translate, term)], factor.labels(), modes)
            for term, factor, modes in zip(self._design.formula.random, effects.factors, effects.modes, strict=True)
        ]

    def absorbed(self) -> list[str]:
        """Writes each absorbed factor's effect, and terms that are NULL where their sum is not identified."""
        effects = self._model.effects.estimates
        terms = self._design.formula.absorbed
        if not effects:
            return []

        def of_factor(k: int, values: Array) -> str:
            return self._look_up([*map(self.translate, terms[k])], effects.factors[k].labels(), values)

        connected = [  # the sum of two effects is known only if some rows connect their levels
            f"CASE WHEN {of_factor(link.earlier, link.earlier_groups)} "
            f"= {of_factor(link.later, link.later_groups)} THEN 0 END"
            for link in effects.links
            if link.groups > 1
        ]
        return [*(of_factor(k, values) for k, values in enumerate(effects.centred)), *connected]


def to_sql(model: Model, dialect: str) -> str:
    steps = Steps(Dialect(dialect))
    _check(model)
    formula = model.design.formula
    coefficients = _coefficients(model)
    writer = _Writer(model, steps)
    try:
        parts = [number(coefficients[model.design.cells]), *(writer.term(term, coefficients) for term in formula.terms)]
        parts += writer.absorbed() + writer.random_intercepts()
        parts += [writer.multiplier(writer.translate(offset)) for offset in formula.offsets]
        return steps.dialect.probability(steps.closed_total(parts))
    except Refusal as error:
        raise FormulaError(
            f"Cannot write {model.formula_part.text} in SQL: {error}. Give the table such a column."
        ) from error
