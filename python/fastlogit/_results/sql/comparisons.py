"""Writes comparisons in SQL, so that a value on a threshold falls on the same side as it does in prediction."""

import ast
import datetime
import math
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from ..._formula import operators
from ..._formula.signatures import Refusal, Value, as_list, is_number
from ..._input.columns.column import EXACT_INTEGERS, Column, Floats, level_text
from ..._input.columns.value_labels import ValueLabels
from .arithmetic import Arithmetic
from .sql_levels import named_number, needs_every_digit, place_among
from .values import Increasing, Sql, as_codes, as_words, numeric, spelt, truth

SIGNS = {ast.Eq: "=", ast.NotEq: "<>", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def _first_where(holds: Callable[[Floats], bool], lowest: float, highest: float) -> float:
    """The least double of this range from which a test holds, by bisection. NaN if it holds nowhere."""

    def rank(value: float) -> int:  # the bits of positive doubles are in the order of their values
        bits = int(np.float64(abs(value)).view(np.int64))
        return -bits if value < 0 else bits

    def ranked(place: int) -> float:
        return math.copysign(float(np.int64(abs(place)).view(np.float64)), place)

    below = rank(lowest) - 1
    above = rank(highest) + 1
    while above - below > 1:
        middle = (below + above) // 2
        if holds(np.array([ranked(middle)])):
            above = middle
        else:
            below = middle
    return ranked(above) if above <= rank(highest) else math.nan


def _before_function(arithmetic: Arithmetic, source: Increasing, sign: str, constant: float) -> str:
    """Compares the function's argument, since the last digit of a database's log() or exp() may not be NumPy's."""
    subject = arithmetic.steps.share(source.argument)

    def reaches(test: np.ufunc) -> str:
        with np.errstate(all="ignore"):
            first = _first_where(lambda x: bool(test(source.function(x), constant)[0]), source.lowest, source.highest)
        return f"{subject} <> {subject}" if math.isnan(first) else f"{subject} >= {arithmetic.dialect.double(first)}"

    if sign in ("=", "<>"):
        condition = f"{reaches(np.greater_equal)} AND NOT {reaches(np.greater)}"
    else:
        condition = reaches(np.greater_equal if sign in (">=", "<") else np.greater)
    return condition if sign in ("=", ">=", ">") else f"NOT ({condition})"


def with_number(arithmetic: Arithmetic, value: Sql, sign: str, constant: float) -> str:
    """Returns the condition `value sign constant`, for a column of numbers."""
    double = arithmetic.dialect.double
    if value.exact and needs_every_digit(constant):
        return f"{arithmetic.steps.share(value.exact)} {sign} {constant}"
    if value.increasing:
        return _before_function(arithmetic, value.increasing, sign, constant)
    if value.kind == "boolean":
        return f"{arithmetic.steps.share(value.text)} {sign} {double(constant)}"
    with np.errstate(over="ignore"):
        single = float(np.float32(constant))
    subject = arithmetic.nan_as_null(value.printed if value.printed and single != constant else value.text)
    if value.kind != "float32" or single == constant:
        return f"{subject} {sign} {double(constant)}"
    # A float32 meets the constant in its own precision, and the table may have it in either.
    low, high = map(double, sorted((single, constant)))
    if sign in ("=", "<>"):
        return f"{subject} {'BETWEEN' if sign == '=' else 'NOT BETWEEN'} {low} AND {high}"
    return f"{subject} {sign} {low if sign in ('<', '>=') else high}"


def _days(value: Sql, moment: Value) -> float:
    """Converts a date or a time to days since 1970.

    One without a zone is in the zone that the column had in the fit.
    """

    def in_zone(zone: datetime.tzinfo | None) -> float:
        return float(operators.comparable(Column(np.empty(0), "date", zone=zone), moment))

    if value.zone:
        return in_zone(pa.lib.string_to_tzinfo(value.zone))
    if value.kind == "zoned date" and in_zone(None) != in_zone(datetime.timezone(datetime.timedelta(hours=1))):
        raise Refusal("the model does not know the column's zone. Give the time an offset, as in '2024-03-01 12:00Z'")
    return in_zone(None)


def _as_number(value: Sql, constant: Value) -> float | None:
    """The constant as this column's numbers would hold it, or None if none of them can equal it."""
    if "date" in value.kind and not is_number(constant):
        return _days(value, constant)
    if isinstance(constant, str):
        return named_number(constant)
    return constant if isinstance(constant, int) else float(constant)


def _refuse_text_codes(*values: Sql) -> None:
    if any(value.labels and value.labels.has_text_codes for value in values):
        raise Refusal("it orders a labelled column whose codes are text")


def _with_constant(arithmetic: Arithmetic, value: Sql, sign: str, constant: Value) -> str:
    """Returns the condition `value sign constant`, for a column of any kind."""
    dialect = arithmetic.dialect
    if operators.gaps_of(constant):
        return f"{dialect.double(math.nan)} = 0"
    is_equal_to_label = value.codes and isinstance(constant, str) and sign not in _MIRRORED
    if is_equal_to_label and value.labels:
        codes = _codes_named(value.labels, constant)
        if codes:
            listed = ", ".join(map(arithmetic.dialect.double, codes))
            return f"{value.codes} {'IN' if sign == '=' else 'NOT IN'} ({listed})"
    if value.labels and isinstance(constant, str):
        if sign in _MIRRORED or value.kind != "text":
            _refuse_text_codes(value)
            constant = value.labels.code_of(constant)
        elif value.labels.has_text_codes and constant not in value.labels.codes:
            constant = value.labels.level_of(constant)
    value = as_words(value) if isinstance(constant, str) else as_codes(value)
    if value.order and sign in _MIRRORED and constant in value.order:
        return f"{place_among(arithmetic, value, value.order)} {sign} {list(value.order).index(constant) + 1}"
    if value.kind == "text":
        return f"{dialect.by_bytes(arithmetic.steps.share(value.text))} {sign} {dialect.string(level_text(constant))}"
    if value.kind == "numeral" and sign in _MIRRORED:
        raise Refusal("it orders numbers by their text")
    held = _as_number(value, constant)
    if held is None:
        subject = arithmetic.nan_as_null(value.text)
        return f"{subject} {'<>' if sign == '=' else '='} {subject}"
    return with_number(arithmetic, value, sign, held)


def _with_column(arithmetic: Arithmetic, left: Sql, sign: str, right: Sql) -> str:
    """Returns the condition `left sign right`, for two columns."""
    dialect = arithmetic.dialect
    if sign in _MIRRORED:
        _refuse_text_codes(left, right)
    if (
        sign in _MIRRORED
        or left.kind != right.kind
        or (left.labels and right.labels and left.labels.agrees_with(right.labels))
    ):
        left, right = as_codes(left), as_codes(right)
    if (left.labels or right.labels) and left.kind != right.kind and "text" in (left.kind, right.kind):
        raise Refusal("it compares a labelled column's codes with text")
    if left.order and right.order and sign in _MIRRORED and list(left.order) == list(right.order):
        return f"{place_among(arithmetic, left, left.order)} {sign} {place_among(arithmetic, right, right.order)}"
    if {left.kind, right.kind} & {"text", "numeral"}:
        return f"{dialect.by_bytes(spelt(left))} {sign} {dialect.by_bytes(spelt(right))}"
    a, b = (arithmetic.nan_as_null(numeric(dialect, side)) for side in (left, right))
    if not (left.exact and right.exact):
        return f"{a} {sign} {b}"
    exactly = f"{dialect.as_long_integer(left.exact)} {sign} {dialect.as_long_integer(right.exact)}"
    may_have_merged = f"{a} = {b} AND ABS({a}) BETWEEN {EXACT_INTEGERS} AND 1e37"
    return f"CASE WHEN {may_have_merged} THEN {exactly} ELSE {a} {sign} {b} END"


def compare(arithmetic: Arithmetic, sign: str, left: Value, right: Value) -> Sql:
    if isinstance(left, Sql) and isinstance(right, Sql):
        return truth(_with_column(arithmetic, left, sign, right))
    if isinstance(left, Sql):
        return truth(_with_constant(arithmetic, left, sign, right))
    if isinstance(right, Sql):
        return truth(_with_constant(arithmetic, right, _MIRRORED.get(sign, sign), left))
    # Two neighbours in a chain such as 0 < 1 < x.
    return truth(f"{numeric(arithmetic.dialect, left)} {sign} {numeric(arithmetic.dialect, right)}")


def is_missing(arithmetic: Arithmetic, value: Sql) -> str:
    if value.words and value.kind == "number":  # the model does not know which of the two the column holds
        return f"COALESCE({value.words}, 'NaN') IN ('NaN', 'nan')"
    return f"{value.text if value.kind in ('text', 'boolean') else arithmetic.nan_as_null(value.text)} IS NULL"


def _codes_named(labels: ValueLabels, constant: Value) -> list[Value]:
    """Returns the codes that a constant stands for. A label may stand for several, or for none."""
    if not isinstance(constant, str):
        return [constant]
    levels = labels.named_by(constant, [])
    if not levels:
        levels = [constant]
    codes = [labels.code_of(level) for level in levels]
    return [code for code in codes if not operators.gaps_of(code)]


def is_in(arithmetic: Arithmetic, value: Value, options: Value) -> Sql:
    """Translates %in%, which as in R is never missing."""
    dialect = arithmetic.dialect
    listed = as_list(options)
    if not isinstance(value, Sql) or any(isinstance(option, Sql) for option in listed):
        raise Refusal("%in% needs a column on its left and constants on its right")
    known = [option for option in listed if not operators.gaps_of(option)]
    lists_missing = len(known) < len(listed)
    if value.labels and value.codes:  # labels and codes may be listed together
        known = [code for option in known for code in _codes_named(value.labels, option)]
    if any(isinstance(option, str) for option in known):
        value = as_words(value)
    if all(map(is_number, known)):
        value = as_codes(value)
    if not known:
        tests = ["1 = 0"]
    elif value.kind == "text":
        names = ", ".join(dialect.string(level_text(option)) for option in known)
        tests = [f"{dialect.by_bytes(arithmetic.steps.share(value.text))} IN ({names})"]
    elif value.kind == "number" and not value.increasing and all(_is_short_integer(option) for option in known):
        tests = [f"{arithmetic.steps.share(value.text)} IN ({', '.join(map(dialect.double, known))})"]
    else:
        tests = [_with_constant(arithmetic, value, "=", option) for option in known]
    if lists_missing:
        tests.append(is_missing(arithmetic, value))
    return Sql(f"CASE {' '.join(f'WHEN {test} THEN 1' for test in tests)} ELSE 0 END", "boolean")


def _is_short_integer(value: Value) -> bool:
    """Whether the value is an integer that a column of any type, even float32, holds exactly."""
    return is_number(value) and abs(value) < 2**24 and value % 1 == 0
