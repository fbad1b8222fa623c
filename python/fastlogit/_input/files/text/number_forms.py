"""Recognises numbers as people write them, with either decimal mark and any separator of thousands."""

import re
from collections.abc import Sequence

# These words mean "missing" in any column but one of text.
MISSING_WORDS = ("", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n")
DIGIT_SPACERS = " '\u00a0\u202f\u2009\u2019"  # these may separate thousands, whatever the decimal mark
OTHER_MARK = {".": ",", ",": "."}


def number_pattern(decimal: str, separators: str) -> str:
    """A regular expression for a number whose digits may be grouped in threes, or in the Indian way."""
    grouped = ""
    if separators:
        grouped = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+|[1-9]\d?(?:[{separators}]\d\d)+[{separators}]\d{{3}}|"
    return rf"^[-+]?(?:(?:(?:{grouped}\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+| ?%)?|[Ii]nf(?:inity)?)$"


_PATTERNS = {
    mark: re.compile(number_pattern(mark, other + DIGIT_SPACERS), re.ASCII) for mark, other in OTHER_MARK.items()
}


def looks_numeric(text: str) -> bool:
    return any(pattern.match(text) for pattern in _PATTERNS.values())


def means_missing(text: str) -> bool:
    return text.lower() in MISSING_WORDS


def decimal_shown(text: str) -> str | None:
    """The decimal mark, if this is a number under just one of them."""
    marks = [mark for mark, pattern in _PATTERNS.items() if pattern.match(text)]
    return marks[0] if len(marks) == 1 else None


def mostly_numbers(cells: Sequence[str]) -> bool:
    """Whether more than half of the cells that are not empty look like numbers."""
    return 2 * sum(map(looks_numeric, cells)) > sum(map(bool, cells))


def decimals_shown(cells: Sequence[str]) -> str:
    """The decimal marks that some of a column's cells show, if it holds numbers."""
    return "".join({decimal_shown(cell) or "" for cell in cells}) if mostly_numbers(cells) else ""
