"""Writes the SQL that finds a value among a factor's levels, matching them as prediction does."""

import decimal
import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..._formula.signatures import Refusal
from ..._input.columns.column import EXACT_INTEGERS, Level, level_text, truth_of
from .arithmetic import Arithmetic
from .values import Sql, as_words

_MILLISECONDS_A_DAY = 86_400_000


def named_number(name: str) -> int | float | None:
    """The number or the truth that prints as this name, if one does."""
    if (truth := truth_of(name)) is not None:
        return int(truth)
    try:
        value = int(name) if name.lstrip("-").isdigit() else float(name)
    except ValueError:
        return None
    return value if level_text(value) == name else None


def needs_every_digit(level: Level) -> bool:
    """Whether the level is a decimal or a long integer, which a double cannot hold exactly."""
    return isinstance(level, decimal.Decimal) or (isinstance(level, int) and abs(level) >= EXACT_INTEGERS)


def _same_digits(level: float) -> tuple[float, float]:
    """The least and the greatest double that have this level's 15 significant digits."""
    if level == 0 or math.isinf(level):
        return level, level
    digits = f"{level:.15g}"
    context = decimal.Context(prec=15)
    middle = decimal.Decimal(digits)
    ends = []
    for neighbour in (context.next_minus(middle), context.next_plus(middle)):
        end = float((middle + neighbour) / 2)
        ends.append(end if f"{end:.15g}" == digits else math.nextafter(end, level))
    return ends[0], ends[1]


def _case(subject: str, pairs: Iterable[tuple[str, str]]) -> str:
    """Writes a simple CASE. The subject must be short, since DuckDB and Spark copy it into each WHEN."""
    branches = " ".join(f"WHEN {literal} THEN {result}" for literal, result in pairs)
    if not branches:
        return "NULL"
    return f"CASE {subject} {branches} END"


def _by_text(arithmetic: Arithmetic, value: Sql, pairs: list[tuple[Level, str]]) -> str:
    dialect = arithmetic.dialect
    names = [level_text(level) for level, _ in pairs]
    # Levels that came from elsewhere than a char(n) column lack its padding.
    text = value.unpadded if value.unpadded and not any(name.endswith(" ") for name in names) else value.text
    branches = [(dialect.string(name), result) for name, (_, result) in zip(names, pairs, strict=True)]
    return _case(dialect.by_bytes(arithmetic.steps.share(text)), branches)


def _by_date(arithmetic: Arithmetic, value: Sql, pairs: list[tuple[Level, str]]) -> str:
    """Looks up a date among levels that are dates written as text, to the millisecond."""
    try:
        moments = np.array([str(level) for level, _ in pairs], "datetime64[ms]")
    except ValueError as error:
        raise Refusal("it looks for a date among levels that are not dates") from error
    subject = arithmetic.steps.share(arithmetic.rounded(f"({value.text} * {_MILLISECONDS_A_DAY})"))
    literals = map(arithmetic.dialect.double, moments.astype(np.int64).tolist())
    return _case(subject, zip(literals, (result for _, result in pairs), strict=True))


def _by_fraction(arithmetic: Arithmetic, subject: str, pairs: list[tuple[float, str]]) -> str:
    """Looks up a float.

    As in R, 0.1 * 3 is the level 0.3: a number that equals no level counts as the last level that has the same 15
    significant digits.
    """
    double = arithmetic.dialect.double
    remaining = Counter(f"{level:.15g}" for level, _ in pairs)
    equal = []
    near = []
    for level, result in pairs:
        remaining[f"{level:.15g}"] -= 1
        if remaining[f"{level:.15g}"]:
            equal.append(f"WHEN {subject} = {double(level)} THEN {result}")
        else:
            low, high = _same_digits(level)
            near.append(f"WHEN {subject} BETWEEN {double(low)} AND {double(high)} THEN {result}")
    return f"CASE {' '.join(equal + near)} END"


def _by_number(arithmetic: Arithmetic, value: Sql, pairs: list[tuple[Level, str]]) -> str:
    share = arithmetic.steps.share
    double = arithmetic.dialect.double
    if value.kind == "boolean":
        return _case(share(value.text), ((double(float(level)), result) for level, result in pairs))
    if value.exact and any(needs_every_digit(level) for level, _ in pairs):
        return _case(share(value.exact), ((str(level), result) for level, result in pairs))
    if any(isinstance(level, int) and float(level) != level for level, _ in pairs):
        raise Refusal("its levels are integers too long for the arithmetic that gives them")
    doubles = [(float(level), result) for level, result in pairs]
    if value.kind == "float32":  # the table may have them in either precision
        singles = [(float(np.float32(level)), result) for level, result in doubles]
        doubles += [single for single, pair in zip(singles, doubles, strict=True) if single != pair]
    if value.kind != "float32" and any(isinstance(level, float) for level, _ in pairs):
        return _by_fraction(arithmetic, share(value.printed if value.printed else value.text), doubles)
    return _case(share(value.text), ((double(level), result) for level, result in doubles))


def by_level(arithmetic: Arithmetic, value: Sql, levels: Sequence[Level], results: Sequence[str]) -> str:
    """The result for the value's level, or NULL if it is none of these."""
    pairs = [(level, result) for level, result in zip(levels, results, strict=True) if result != "NULL"]
    are_names = bool(pairs) and isinstance(pairs[0][0], str)
    if value.kind == "text" or (are_names and value.words):
        return _by_text(arithmetic, as_words(value), pairs)
    if "date" in value.kind:
        return _by_date(arithmetic, value, pairs)
    if are_names:
        numbers = [(named_number(str(level)), result) for level, result in pairs]
        pairs = [(level, result) for level, result in numbers if level is not None]
    return _by_number(arithmetic, value, pairs) if pairs else "NULL"


def place_among(arithmetic: Arithmetic, value: Sql, levels: Sequence[Level]) -> str:
    """Returns the value's position among the levels, counted from 1, as a double."""
    places = by_level(arithmetic, value, levels, [str(k + 1) for k in range(len(levels))])
    return arithmetic.dialect.as_double(places)
