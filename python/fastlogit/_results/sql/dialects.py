"""Spells names, literals and conversions for each database. All text that comes from the user is escaped here."""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

from ..._errors import FormulaError
from ..._formula.signatures import Refusal
from ..._runtime.checks import check_choice

# What Python's float() reads, as far as PostgreSQL can read it without an error.
_NUMERAL = "^[[:space:]]*[-+]?(([0-9]+[.]?[0-9]*|[.][0-9]+)(e[-+]?[0-2]?[0-9]{1,2})?|inf|infinity)[[:space:]]*$"


def number(value: float) -> str:
    """Writes a coefficient. It always has an exponent, since some databases read 0.1 as a decimal."""
    if math.isnan(value):
        return "NULL"
    text = repr(max(min(float(value), sys.float_info.max), -sys.float_info.max))
    if "e" not in text:
        text += "e0"
    return f"({text})" if text.startswith("-") else text


@dataclass(frozen=True)
class Dialect:
    """The SQL of one database."""

    name: str

    def __post_init__(self) -> None:
        check_choice("dialect", self.name, ("sqlite", "duckdb", "postgresql", "spark"))

    def identifier(self, name: str) -> str:
        if "\0" in name or (self.name == "spark" and "${" in name):
            raise FormulaError(f"The name {name!r} cannot be written in {self.name}'s SQL. Rename the column.")
        # SQLite takes an unknown name in double quotes for text.
        mark = "`" if self.name in ("sqlite", "spark") else '"'
        return mark + name.replace(mark, 2 * mark) + mark

    def string(self, value: str) -> str:
        if "\0" in value:
            raise FormulaError(f"The level {value!r} has a null character, which SQL cannot hold.")
        if self.name == "spark":  # which also substitutes its variables for ${...}
            return "'" + value.replace("\\", "\\\\").replace("'", "\\'").replace("$", "\\u0024") + "'"
        if self.name == "postgresql" and "\\" in value:  # so that it means the same under either setting
            return "E'" + value.replace("\\", "\\\\").replace("'", "''") + "'"
        return "'" + value.replace("'", "''") + "'"

    def double(self, value: float) -> str:
        """Writes a literal of exactly this float64. NaN becomes NULL."""
        value = float(value)
        if math.isnan(value):
            return self.as_double("NULL")
        if math.isinf(value) and self.name == "sqlite":
            return "9e999" if value > 0 else "(-9e999)"
        if math.isinf(value):
            return self.as_double("'Infinity'" if value > 0 else "'-Infinity'")
        if self.name == "postgresql":
            return f"FLOAT8 '{value!r}'"
        # SQLite may read digits that lie nearly halfway between two doubles as the other one.
        if self.name == "sqlite" and abs(Fraction(repr(value)) - Fraction(value)) > 0.45 * math.ulp(value):
            return f"({value:.17e})"
        return number(value)

    def as_double(self, value: str) -> str:
        return f"CAST({value} AS {'FLOAT8' if self.name == 'postgresql' else 'DOUBLE'})"

    def as_text(self, value: str) -> str:
        return f"CAST({value} AS {'STRING' if self.name == 'spark' else 'TEXT'})"

    def by_bytes(self, text: str) -> str:
        """Makes text compare and sort as it does in Python, whatever the column's collation."""
        if self.name == "spark":
            return text
        return f"({text} COLLATE BINARY)" if self.name == "sqlite" else f'({text} COLLATE "C")'

    def as_padded_text(self, column: str) -> str:
        """Reads text with its padding. PostgreSQL sends a char(n) to its clients padded, but a cast would strip it."""
        if self.name == "postgresql":
            return f"CASE WHEN {column} IS NOT NULL THEN CONCAT({column}) END"
        return self.as_text(column)

    def parsed(self, value: str) -> str:
        """The number that a text spells, or NULL."""
        if self.name == "sqlite":  # SQLite's cast gives 0 for any other text, but its comparison tells them apart.
            return f"CASE WHEN {value} = CAST({value} AS NUMERIC) THEN {self.as_double(value)} END"
        if self.name == "postgresql":
            return f"CASE WHEN {value} ~* '{_NUMERAL}' THEN {self.as_double(value)} END"
        return f"TRY_CAST({value} AS DOUBLE)"

    def as_number(self, column: str) -> str:
        if self.name == "sqlite":  # In SQLite, a column of any type may hold text.
            return self.parsed(column)
        if self.name == "postgresql":  # Its clients read a real as it prints: 0.1, and not 0.10000000149.
            return self.as_double(self.as_text(column))
        return self.as_double(column)

    def as_printed_number(self, column: str) -> str | None:
        """Reads a number as it prints, so that a float32 or a decimal 0.1 equals the constant 0.1.

        It returns None in a dialect where `as_number` serves.
        """
        if self.name != "duckdb":
            return None
        printed = self.as_double(self.as_text(column))
        cast = self.as_double(column)
        return f"CASE WHEN TYPEOF({column})[:5] IN ('FLOAT', 'DECIM') THEN {printed} ELSE {cast} END"

    def as_exact_number(self, column: str) -> str:
        """Reads a number in a type that holds every digit of a long integer."""
        if self.name == "sqlite":
            return f"CASE WHEN {column} = CAST({column} AS NUMERIC) THEN CAST({column} AS NUMERIC) END"
        return column

    def as_long_integer(self, value: str) -> str:
        if self.name in ("sqlite", "postgresql"):
            return f"CAST({value} AS NUMERIC)"
        return f"TRY_CAST({value} AS {'HUGEINT' if self.name == 'duckdb' else 'DECIMAL(38, 0)'})"

    def as_truth(self, column: str) -> str:
        """Reads a boolean as 1 or 0, whether the table has a boolean, a number or a word."""
        word = f"LOWER({self.as_text(column)})"
        return (
            f"CASE WHEN {word} IN ('true', 'yes', '1', '1.0') THEN 1 "
            f"WHEN {word} IN ('false', 'no', '0', '0.0') THEN 0 END"
        )

    def date_in_days(self, column: str, has_zone: bool) -> str:
        """Reads a date or a time as days since 1970."""
        if self.name == "sqlite":  # JULIANDAY is good to a millisecond, so a second's fraction is read from the text
            fraction = f"IIF(SUBSTR({column}, 20, 1) = '.', CAST(SUBSTR({column}, 20) AS DOUBLE), 0)"
            seconds = f"ROUND((JULIANDAY({column}) - 2440587.5) * 86400 - {fraction})"
            return self._in_days(f"{seconds} * 1e6 + ROUND({fraction} * 1e6)")
        if self.name == "duckdb":
            return self._in_days(f"EPOCH_US({column})")
        if self.name == "postgresql":
            return self._in_days(f"ROUND(EXTRACT(EPOCH FROM {column}) * 1000000)")
        if has_zone:
            return self._in_days(f"UNIX_MICROS(CAST({column} AS TIMESTAMP))")
        return self._in_days(f"TIMESTAMPDIFF(MICROSECOND, TIMESTAMP_NTZ '1970-01-01', CAST({column} AS TIMESTAMP_NTZ))")

    def duration_in_days(self, column: str) -> str:
        if self.name == "sqlite":
            raise Refusal(f"{column} is a duration, for which SQLite has no type and no agreed unit")
        if self.name == "duckdb":
            return self._in_days(f"EPOCH_US({column})")
        # PostgreSQL's epoch gives a year six hours more than the 365 days that psycopg reads.
        if self.name == "postgresql":
            return self._in_days(f"ROUND((EXTRACT(EPOCH FROM {column}) - EXTRACT(YEAR FROM {column}) * 21600) * 1e6)")
        return self.date_in_days(f"TIMESTAMP_NTZ '1970-01-01' + {column}", has_zone=False)

    def _in_days(self, microseconds: str) -> str:
        """Converts to days by one division, as the fit does, so that equal times give equal numbers."""
        return f"({self.as_double(microseconds)} / 864e8)"

    def in_link(self, value: str) -> str:
        """A finite double, in the type in which the terms are multiplied and added.

        In PostgreSQL a double that overflows or underflows is an error, and a NUMERIC has room for any product.
        """
        return f"CAST({self.as_text(value)} AS NUMERIC)" if self.name == "postgresql" else value

    def probability(self, link: str) -> str:
        """Applies the logistic function to the log-odds, without overflow."""
        if self.name != "postgresql":
            return f"(1e0 / (1e0 + EXP(-{link})))"
        within = f"1 / (1 + EXP(-{self.as_double('ROUND(v, 30)')}))"
        cases = f"CASE WHEN v < -709 THEN 0 WHEN v > 709 THEN 1 ELSE {within} END"
        return f"(SELECT {cases} FROM (SELECT CAST({link} AS NUMERIC) AS v OFFSET 0) AS link)"
