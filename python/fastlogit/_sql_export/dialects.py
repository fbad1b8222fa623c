"""How each database spells names, literals and conversions. Whatever comes from the user goes through here."""

import math
import sys
from dataclasses import dataclass

from .._columns.column import Level
from .._errors import FormulaError
from .._options.checks import check_choice


def number(value: float) -> str:
    """With an exponent, since some databases read 0.1 as a decimal."""
    if math.isnan(value):
        return "NULL"
    text = repr(max(min(float(value), sys.float_info.max), -sys.float_info.max))
    text += "e0" * ("e" not in text)
    return f"({text})" if text.startswith("-") else text


def total(parts: list[str]) -> str:
    """As a balanced tree, since databases limit an expression's depth."""
    if len(parts) <= 8:
        return f"({' + '.join(parts)})"
    return f"({total(parts[: len(parts) // 2])} + {total(parts[len(parts) // 2 :])})"


@dataclass(frozen=True)
class Dialect:
    name: str

    def __post_init__(self) -> None:
        check_choice("dialect", self.name, ("sqlite", "duckdb", "postgresql", "spark"))

    def identifier(self, name: str) -> str:
        if "\0" in name or (self.name == "spark" and "${" in name):
            raise FormulaError(f"The name {name!r} cannot be written in {self.name}'s SQL. Rename the column.")
        # SQLite takes an unknown name in double quotes for text.
        mark = "`" if self.name in ("sqlite", "spark") else '"'
        return mark + name.replace(mark, 2 * mark) + mark

    def literal(self, value: Level) -> str:
        if not isinstance(value, str):
            return number(value) if isinstance(value, float) else str(int(value) if isinstance(value, bool) else value)
        if "\0" in value:
            raise FormulaError(f"The level {value!r} has a null character, which SQL cannot hold.")
        if self.name == "spark":  # which also substitutes its variables for ${...}
            return "'" + value.replace("\\", "\\\\").replace("'", "\\'").replace("$", "\\u0024") + "'"
        if self.name == "postgresql" and "\\" in value:  # so that it means the same under either setting
            return "E'" + value.replace("\\", "\\\\").replace("'", "''") + "'"
        return "'" + value.replace("'", "''") + "'"

    def as_double(self, value: str) -> str:
        return f"CAST({value} AS {'DOUBLE PRECISION' if self.name == 'postgresql' else 'DOUBLE'})"

    def as_number(self, column: str) -> str:
        """NaN is missing, but these databases would compare it as the greatest number."""
        cast = self.as_double(column)
        nan = self.as_double("'NaN'")
        return cast if self.name == "sqlite" else f"NULLIF({cast}, {nan})"

    def as_text(self, value: str) -> str:
        return f"CAST({value} AS {'STRING' if self.name == 'spark' else 'TEXT'})"

    def as_truth(self, column: str) -> str:
        """1 or 0, whether the table has a boolean, a number or a word."""
        words = {"true": 1, "false": 0, "1": 1, "0": 0, "1.0": 1, "0.0": 0, "yes": 1, "no": 0}
        cases = " ".join(f"WHEN '{word}' THEN {truth}" for word, truth in words.items())
        return f"CASE LOWER({self.as_text(column)}) {cases} END"

    def as_days(self, column: str, has_zone: bool) -> str:
        if self.name == "sqlite":
            return f"(JULIANDAY({column}) - 2440587.5)"
        if self.name != "spark":
            return f"({self.as_double(f'EXTRACT(EPOCH FROM {column})')} / 86400e0)"
        if has_zone:
            return f"(UNIX_MICROS(CAST({column} AS TIMESTAMP)) / 864e8)"
        return f"(TIMESTAMPDIFF(MICROSECOND, TIMESTAMP_NTZ '1970-01-01', CAST({column} AS TIMESTAMP_NTZ)) / 864e8)"

    def probability(self, link: str) -> str:
        if self.name != "postgresql":
            return f"(1e0 / (1e0 + EXP(-{link})))"
        # There, an overflow or an underflow is an error.
        cases = "CASE WHEN v < -700 THEN 0 WHEN v > 700 THEN 1 ELSE 1 / (1 + EXP(-v)) END"
        return f"(SELECT {cases} FROM (SELECT {self.as_double(link)} AS v OFFSET 0) AS link)"
