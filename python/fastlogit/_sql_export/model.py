"""The probability, from the terms and their coefficients."""

from collections.abc import Sequence

import numpy as np

from .._columns.column import Array, Floats
from .._errors import FormulaError
from .._formula.expression import Expression
from .._formula.signatures import Refusal
from .._formula.terms import Term
from .._model.model import Model
from .dialects import Dialect, number, total
from .expressions import Translator
from .functions import Basis
from .values import Sql, by_level, numeric

_MOST_LEVELS = 200_000  # of a cube or absorbed factors; beyond them, a join is the way


def _check(model: Model) -> None:
    recipe = model.encoder.for_prediction(False, False).recipe
    callables = [f"the transform {name!r}" for name, step in recipe.transforms.items() if callable(step)]
    for what in ["transform_function"] * bool(recipe.function) + callables:
        raise FormulaError(f"to_sql cannot translate {what}, which is a Python callable. Write it as an expression.")
    if model.design.formula.strata:
        raise FormulaError(
            "to_sql cannot be combined with strata, where a row's probability depends on the other rows."
        )
    if (
        count := model.design.cells + sum(map(len, model.fixed_effects.factors if model.fixed_effects else ()))
    ) > _MOST_LEVELS:
        raise FormulaError(
            f"to_sql would list {count:,} levels, and its limit is {_MOST_LEVELS:,}. Put count_df or fixed_effects in "
            "a table, and join it."
        )


def _coefficients(model: Model) -> Floats:
    """In the user's units, and far out where they are separated. An empty cell has none."""
    estimate = model.estimate
    size, cells = len(estimate.estimated), estimate.cells
    values = estimate.working[:size] + estimate.working[size:] @ estimate.derived.reshape(-1, size)
    values[: max(cells, 1)] -= estimate.centre @ values[cells + 1 :][: len(estimate.centre)]
    values[:cells][~estimate.estimated[:cells]] = np.nan
    return np.asarray(values)


class _Writer:
    def __init__(self, model: Model, dialect: Dialect) -> None:
        self._model, self._design, self._dialect = model, model.design, dialect
        variables, kinds = model.design.formula.variables, dict(model.input_kinds)
        for key, variable in model.design.variables.items():  # a model of format version 1 knows only these
            if variables[key].column and (variable.is_text or variable.kind in ("boolean", "date")):
                kinds.setdefault(str(variables[key].column), "text" if variable.is_text else variable.kind)
        self.translate = Translator(dialect, model.encoder.for_prediction(False, False).recipe, kinds).translate
        self._values = {key: self.translate(expression) for key, expression in variables.items()}

    def _as_sql(self, value: object) -> Sql:
        if isinstance(value, Sql):
            return value
        return Sql(self._dialect.literal(value), "text") if isinstance(value, str) else Sql(numeric(value))

    def term(self, term: Term, coefficients: Floats) -> str:
        table = coefficients[self._design.places(term)].reshape(self._design.shape(term), order="F")
        levelled = set(self._design.factors(term))
        for axis, key in enumerate(term):
            if (variable := self._design.variables[key]).polynomial and key not in levelled:
                table = np.moveaxis(np.tensordot(np.asarray(variable.contrasts), table, (1, axis)), 0, axis)
                levelled.add(key)
        # Factors go outermost and bases innermost, so that each row works out only what it needs.
        axes = sorted(
            range(len(term)), key=lambda k: (term[k] not in levelled, isinstance(self._values[term[k]], Basis))
        )
        return self._product([term[k] for k in axes], levelled, table.transpose(axes))

    def _product(self, keys: list[str], levelled: set[str], table: Array) -> str:
        if not keys:
            return number(float(table))
        value, levels = self._values[keys[0]], self._design.variables[keys[0]].levels
        if isinstance(value, Basis) and len(keys) == 1:
            return value.combined(table)
        rest = [self._product(keys[1:], levelled, part) for part in table]
        if isinstance(value, Basis):
            return total(
                [f"{value.combined(unit)} * {each}" for unit, each in zip(np.eye(len(rest)), rest, strict=True)]
            )
        if keys[0] not in levelled or levels is None:
            return f"{numeric(value)} * {rest[0]}"
        results = [each if is_used else "NULL" for each, is_used in zip(rest, levels.used, strict=True)]
        return by_level(self._dialect, self._as_sql(value), levels.values.tolist(), results)

    def _look_up(self, term: Sequence[Expression], labels: Sequence[Array], values: Array) -> str:
        """`labels` has each variable's level for each value."""
        rows: dict[object, list[int]] = {}
        for row, level in enumerate(labels[0].tolist()):
            rows.setdefault(level, []).append(row)
        results = [
            self._look_up(term[1:], [each[own] for each in labels[1:]], values[own])
            if term[1:]
            else number(values[own[0]])
            for own in rows.values()
        ]
        return by_level(self._dialect, self._as_sql(self.translate(term[0])), [*rows], results)  # type: ignore[list-item]

    def absorbed(self) -> list[str]:
        effects, terms = self._model.fixed_effects, self._design.formula.absorbed
        if not effects:
            return []

        def of_factor(k: int, values: Array) -> str:
            return self._look_up(terms[k], effects.factors[k].labels(), values)

        connected = [  # the sum of two effects is known only if some rows connect their levels
            f"CASE {of_factor(link.earlier, link.earlier_groups)} "
            f"WHEN {of_factor(link.later, link.later_groups)} THEN 0 END"
            for link in effects.links
            if link.groups > 1
        ]
        return [*(of_factor(k, values) for k, values in enumerate(effects.centred)), *connected]


def to_sql(model: Model, dialect: str) -> str:
    spelling = Dialect(dialect)
    _check(model)
    formula, coefficients, writer = model.design.formula, _coefficients(model), _Writer(model, spelling)
    try:
        parts = [number(coefficients[model.design.cells]), *(writer.term(term, coefficients) for term in formula.terms)]
        parts += [*writer.absorbed(), *(numeric(writer.translate(offset)) for offset in formula.offsets)]
    except Refusal as error:
        raise FormulaError(f"Cannot write {model.text} in SQL: {error}. Give the table such a column.") from error
    return spelling.probability(total(parts))
