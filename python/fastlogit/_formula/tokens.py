"""Splits formulas and expressions into tokens."""

import re
from typing import NamedTuple

from .. import _limits
from .._errors import FormulaError

_TOKEN = re.compile(
    r"""\s*(?:
    (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+|L)?(?![\w.]))
    |(?P<name>(?:[^\W\d][\w.]*:::?)?(?:[^\W\d]|\.)[\w.]*)
    |(?P<quoted>`[^`]+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<operator>%in%|%/%|%%|\*\*|//|[<>=!]=|&&|\|\||[-+*/^%:~()\[\],<>=&|!])
    |(?P<other>\w+|\S)
    )""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int

    @property
    def name(self) -> str:
        return self.text[1:-1] if self.kind == "quoted" else self.text

    @property
    def change_in_depth(self) -> int:
        """1 for an opening bracket, -1 for a closing one, and otherwise 0."""
        if self.text in ("(", "["):
            return 1
        if self.text in (")", "]"):
            return -1
        return 0


def shortened(text: str) -> str:
    return repr(text if len(text) <= 120 else f"{text[:100]} ...")


def tokenize(text: str) -> list[Token]:
    if len(text) > _limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"The formula is longer than the limit of {_limits.FORMULA_CHARACTERS:,} characters. "
            "Use '.' for all other columns."
        )
    tokens = []
    depth = 0
    for match in _TOKEN.finditer(text.rstrip()):
        kind = str(match.lastgroup)
        token = Token(kind, match[kind], *match.span(kind))
        if kind == "other":
            raise FormulaError(
                f"Cannot read {token.text!r} in {shortened(text)}. "
                "Put backticks round a column name that is not a plain word."
            )
        depth += token.change_in_depth
        if depth > _limits.NESTING:
            raise FormulaError(f"{shortened(text)} nests parentheses deeper than the limit of {_limits.NESTING}.")
        if depth < 0:
            break
        tokens.append(token)
    if depth:
        raise FormulaError(f"The parentheses in {shortened(text)} do not match.")
    return tokens


def quoted(name: str) -> str:
    """The name as a formula must spell it."""
    return name if name != "." and re.fullmatch(r"(?:[^\W\d]|\.(?!\d))[\w.]*", name) else f"`{name}`"
