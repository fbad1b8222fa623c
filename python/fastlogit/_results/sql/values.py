"""Represents a column of the formula language as SQL, and reads a table's columns into that form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..._formula import operators
from ..._formula.signatures import Refusal, Value
from ..._input.columns.column import Floats, Level
from ..._input.columns.value_labels import ValueLabels
from .dialects import Dialect


@dataclass(frozen=True)
class Increasing:
    """Says that a value is an increasing function of another, which is NULL outside the function's domain."""

    argument: str
    function: Callable[[Floats], Floats]
    lowest: float
    highest: float


@dataclass(frozen=True)
class Sql:
    """A boolean is the integer 1 or 0, a date is days since 1970, and that and any other number is a double.

    A "numeral" is what as.character() makes of a number: it is held as that number, and is compared as its text.
    """

    text: str
    kind: Literal["number", "float32", "boolean", "date", "zoned date", "text", "numeral"] = "number"
    words: str | None = None  # the same as text, if it is a column that may hold words
    unpadded: str | None = None  # the same text without the padding of a char(n)
    exact: str | None = None  # the same number without a cast, which would merge long identifiers
    printed: str | None = None  # the same number as it meets a constant, if that may differ
    order: Sequence[Level] | None = None  # of its levels, if it is compared by that
    zone: str | None = None  # of a zoned date, if the model knows it
    increasing: Increasing | None = None
    labels: ValueLabels | None = None  # that a Stata or SPSS file gave the column
    codes: str | None = None  # the numbers that its labels stand for, if the table holds the labels


def numeric(dialect: Dialect, value: Value) -> str:
    """A column or a constant, as a double."""
    if not isinstance(value, Sql):
        return dialect.double(np.nan if value is None else operators.numbers(value))
    if value.codes:
        return value.codes
    if value.kind in ("text", "numeral"):
        raise Refusal("it does arithmetic on text")
    return dialect.as_double(value.text) if value.kind == "boolean" else value.text


def truth(condition: str) -> Sql:
    """Turns a condition into a boolean column."""
    return Sql(f"CAST(({condition}) AS INTEGER)", "boolean")


def as_codes(value: Value) -> Value:
    """Returns a labelled column as its codes, and any other value as it is."""
    return Sql(value.codes) if isinstance(value, Sql) and value.codes else value


def as_words(value: Sql) -> Sql:
    """Returns a column that may hold words as text, and any other as it is."""
    return replace(value, text=value.words, kind="text", words=None) if value.words else value


def spelt(value: Sql) -> str:
    """Its text, as R prints it."""
    value = as_words(value)
    if value.kind == "boolean":
        return f"CASE {value.text} WHEN 1 THEN 'TRUE' WHEN 0 THEN 'FALSE' END"
    if value.kind != "text":
        raise Refusal("it makes text of numbers or dates, which each database prints in its own way")
    return value.text


def read_column(dialect: Dialect, name: str, kind: str | None) -> Sql:
    """Reads a table's column as the fit read it. `kind` is what the column held in the fit."""
    column = dialect.identifier(name)
    words = dialect.as_padded_text(column)
    unpadded = dialect.as_text(column)
    if kind is None:  # a model of format version 1 does not know, so the column's use decides
        return Sql(dialect.as_number(column), words=words, unpadded=unpadded, exact=dialect.as_exact_number(column))
    if kind == "text":
        return Sql(words, "text", unpadded=unpadded)
    if kind in ("boolean", "yes or no"):
        return Sql(dialect.as_truth(column), "boolean", words=unpadded if kind == "yes or no" else None)
    if kind == "duration":
        return Sql(dialect.duration_in_days(column))
    if kind == "date":
        return Sql(dialect.date_in_days(column, has_zone=False), "date")
    if kind.startswith("zoned date"):
        return Sql(dialect.date_in_days(column, has_zone=True), "zoned date", zone=kind.partition(" in ")[2] or None)
    if kind == "float32":
        return Sql(dialect.as_number(column) if dialect.name == "sqlite" else dialect.as_double(column), "float32")
    return Sql(
        dialect.as_number(column), exact=dialect.as_exact_number(column), printed=dialect.as_printed_number(column)
    )
