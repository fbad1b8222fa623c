"""A column of the formula language as SQL, and the operators on such columns. A truth is 1, 0 or NULL."""

import ast
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._columns.column import Column, Level, level_text, truth_of
from .._formula import operators
from .._formula.signatures import Refusal, Value, as_list, is_constant
from .dialects import Dialect, number

COMPARISONS = {ast.Eq: "=", ast.NotEq: "<>", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Sql:
    text: str
    kind: Literal["number", "float32", "boolean", "date", "zoned date", "text"] = "number"
    words: str | None = None  # the same as text, if it is a column that may hold words
    exact: str | None = None  # the same without a cast, which would merge long identifiers
    order: Sequence[Level] | None = None  # of its levels, if that is declared


def numeric(value: Value) -> str:
    if isinstance(value, Sql):
        if value.kind == "text":
            raise Refusal("it does arithmetic on text")
        return value.text
    return number(np.nan if value is None else operators.numbers(value))


def truth(condition: str) -> Sql:
    return Sql(f"CAST(({condition}) AS INTEGER)", "boolean")


def as_words(value: Sql) -> Sql:
    return replace(value, text=value.words, kind="text") if value.words else value


def _constant(dialect: Dialect, column: Sql, value: Value) -> str:
    """As the column would hold it."""
    if column.kind == "text":
        return "NULL" if value is None else dialect.literal(level_text(value))
    if column.kind == "zoned date":
        raise Refusal("it compares a time in a zone with a constant")
    like = Column(np.empty(0, np.float32 if column.kind == "float32" else np.float64))
    return numeric(
        operators.comparable(replace(like, kind=column.kind if column.kind != "float32" else "number"), value)
    )


def compare(dialect: Dialect, sign: str, left: Value, right: Value) -> Sql:
    if not isinstance(left, Sql):
        return compare(dialect, sign.translate(str.maketrans("<>", "><")) if sign != "<>" else sign, right, left)
    is_word = right.kind == "text" if isinstance(right, Sql) else isinstance(right, str)
    if is_word and "date" not in left.kind and (left.words or left.kind != "boolean"):
        left = as_words(left)
    if left.kind == "text" and isinstance(right, Sql):
        right = as_words(right)
    if left.kind == "text" and sign in _TESTS:
        if isinstance(right, Sql) or not left.order or right not in left.order:
            raise Refusal("it orders text, which each database does in its own way")
        answers = [_TESTS[sign](k, list(left.order).index(right)) for k in range(len(left.order))]
        return Sql(by_level(dialect, left, left.order, [str(int(answer)) for answer in answers]), "boolean")
    if left.exact and operators.is_long(right) and isinstance(right, int):
        return truth(f"{left.exact} {sign} {right}")
    return truth(f"{left.text} {sign} {right.text if isinstance(right, Sql) else _constant(dialect, left, right)}")


def is_in(dialect: Dialect, value: Value, options: Value) -> Sql:
    """Never missing, as in R."""
    listed = as_list(options)
    if not (isinstance(value, Sql) and all(map(is_constant, listed))):
        raise Refusal("%in% needs a column on its left and constants on its right")
    known = [option for option in listed if not operators.gaps_of(option)]
    if any(isinstance(option, str) for option in known) and "date" not in value.kind:
        value = as_words(value)
    tests = [f"{value.text} IN ({', '.join(_constant(dialect, value, option) for option in known)})"] if known else []
    tests += [f"{value.text} IS NULL"] * (len(known) < len(listed))
    return Sql(f"CASE WHEN {' OR '.join(tests) or '1 = 0'} THEN 1 ELSE 0 END", "boolean")


def by_level(dialect: Dialect, value: Sql, levels: Sequence[Level], results: Sequence[str]) -> str:
    """The result for the value's level, or NULL if it is none of these."""
    if "date" in value.kind:
        raise Refusal("it makes levels of dates")
    pairs = [(level, result) for level, result in zip(levels, results, strict=True) if result != "NULL"]
    if not pairs:
        return "NULL"
    subject = value.text
    if isinstance(pairs[0][0], str) and (value.words or value.kind == "text"):
        subject = as_words(value).text
    elif value.kind == "text":
        pairs = [(level_text(level), result) for level, result in pairs]
    elif isinstance(pairs[0][0], str):  # the names of numbers or truths
        pairs = [
            (float(str(level)) if truth_of(str(level)) is None else bool(truth_of(str(level))), result)
            for level, result in pairs
        ]
    elif value.exact and any(not isinstance(level, float) and operators.is_long(float(level)) for level, _ in pairs):
        subject = value.exact
    elif value.kind == "float32":  # the table may have them in either precision
        pairs += [(single, result) for level, result in pairs if (single := float(np.float32(level))) != level]
    return f"CASE {subject} {' '.join(f'WHEN {dialect.literal(level)} THEN {result}' for level, result in pairs)} END"
