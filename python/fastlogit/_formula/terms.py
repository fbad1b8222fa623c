"""Parses a formula into its response, terms and offsets."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn, TypeAlias

from .. import _limits
from .._errors import FormulaError
from .expression import Expression, parse_expression
from .tokens import Token, quoted, shortened, tokenize

Term: TypeAlias = tuple[str, ...]  # the keys of its variables, as written


@dataclass(frozen=True)
class Formula:
    response: Expression | None
    variables: dict[str, Expression]  # by key
    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...]
    intercept: bool

    def term_label(self, term: Term) -> str:
        return ":".join(self.variables[key].label for key in term)

    def with_terms(self, terms: Sequence[Term]) -> "Formula":
        variables = {key: self.variables[key] for term in terms for key in term}
        return replace(self, terms=tuple(terms), variables=variables)

    def __str__(self) -> str:
        parts = [":".join(self.variables[key].text for key in term) for term in self.terms]
        right = " + ".join(parts + [offset.text for offset in self.offsets])
        left = f"{self.response.text} " if self.response else ""
        return f"{left}~ {right or 1}" if self.intercept else f"{left}~ {right} - 1".replace("~  -", "~ -")


def _split(text: str) -> tuple[list[Token], list[Token]]:
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be text, such as 'y ~ x + z', not a {type(text).__name__}. "
            "For arrays, use fastlogit.fit."
        )
    tokens, depth = tokenize(text), 0
    for at, token in enumerate(tokens):
        depth += (token.text == "(") - (token.text == ")")
        if token.text == "~" and depth == 0:
            return tokens[:at], tokens[at + 1 :]
    raise FormulaError(f"The formula {shortened(text)} has no '~'. Write it as 'response ~ terms'.")


def uses_dot(text: str) -> bool:
    return not isinstance(text, str) or ("." in text and any(token.text == "." for token in _split(text)[1]))


@functools.lru_cache(maxsize=256)
def parse_formula(text: str, others: tuple[str, ...] = ()) -> Formula:
    """`others` is what '.' stands for, less the response's own columns."""
    left, right = _split(text)
    response = parse_expression(text[left[0].start : left[-1].end]) if left else None
    parser = _Parser(text, right, [name for name in others if not response or name not in response.names])
    terms = parser.sum(1)
    if parser.peek():
        parser.fail("an operator such as +")
    offsets = []
    for term in list(terms.values()):
        if any(parser.variables[key].call_of("offset") for key in term):
            if len(term) > 1:
                raise FormulaError(f"An offset cannot be part of an interaction, as it is in {shortened(text)}.")
            offsets.append(parser.variables[term[0]])
            del terms[frozenset(term)]
    if response and frozenset([response.key]) in terms:
        raise FormulaError(f"The response {response.label} is also a term. Remove it from the right-hand side.")
    return Formula(response, parser.variables, (), tuple(offsets), parser.intercept).with_terms(list(terms.values()))


_Terms: TypeAlias = dict[frozenset[str], Term]


class _Parser:
    """Recursive descent, from the loosest operators to the tightest: + and -, * and /, %in%, :, ^.

    `sign` says whether what is being read is added or removed, which decides what a 1 or a 0 does to the intercept.
    """

    def __init__(self, text: str, tokens: list[Token], others: list[str]) -> None:
        self._text, self._tokens, self._others = text, tokens, others
        self._at = 0
        self.variables: dict[str, Expression] = {}
        self.intercept = True

    def peek(self) -> str:
        return self._tokens[self._at].text if self._at < len(self._tokens) else ""

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def fail(self, expected: str) -> NoReturn:
        found = repr(self.peek()) if self.peek() else "the end"
        hint = " For fixed effects, write the factor first and use cube=True." if self.peek() == "|" else ""
        raise FormulaError(
            f"Expected {expected} but found {found} in "
            f"{shortened(self._text)}.{hint or ' Arithmetic goes inside I(), and odd column names inside backticks.'}"
        )

    def _add(self, terms: _Terms, more: Iterable[Term]) -> _Terms:
        for term in more:
            terms.setdefault(frozenset(term), term)
            if len(terms) > _limits.TERMS:
                self._too_many_terms()
        return terms

    def _too_many_terms(self) -> NoReturn:
        raise FormulaError(
            f"{shortened(self._text)} expands to more than the limit of {_limits.TERMS:,} terms. "
            "Use fewer interactions."
        )

    def _cross(self, left: Iterable[Term], right: _Terms) -> _Terms:
        left = list(left)
        if len(left) * len(right) > 50 * _limits.TERMS:
            self._too_many_terms()
        return self._add({}, (tuple(dict.fromkeys(a + b)) for a in left for b in right.values()))

    def sum(self, sign: int) -> _Terms:
        terms: _Terms = {}
        first = True
        while first or self.peek() in ("+", "-"):
            first, own = False, 1
            while self.peek() in ("+", "-"):
                own *= -1 if self._take().text == "-" else 1
            more = self._product(sign * own)
            if own > 0:
                self._add(terms, more.values())
            for key in more if own < 0 else ():
                terms.pop(key, None)
        return terms

    def _product(self, sign: int) -> _Terms:
        terms = self._nested(sign)
        while self.peek() in ("*", "/"):
            operator, right = self._take().text, self._nested(sign)
            crossed = self._cross(terms.values() if operator == "*" else [_joined(terms)], right)
            self._add(terms, [*(right.values() if operator == "*" else ()), *crossed.values()])
        return terms

    def _nested(self, sign: int) -> _Terms:
        terms = self._interaction(sign)
        while self.peek() == "%in%":
            self._take()
            terms = self._cross(terms.values(), self._add({}, [_joined(self._interaction(sign))]))
        return terms

    def _interaction(self, sign: int) -> _Terms:
        terms = self._power(sign)
        while self.peek() == ":":
            self._take()
            right = self._power(sign)
            terms = self._cross(terms.values(), right) if terms and right else terms or right
        return terms

    def _power(self, sign: int) -> _Terms:
        base = self._atom(sign)
        if self.peek() not in ("^", "**"):
            return base
        self._take()
        if not self.peek().isdecimal() or not self.peek().strip("0"):
            self.fail("a whole number above 0")
        terms, newest = dict(base), base
        for _ in range(min(int(self._take().text[:9]), len(base)) - 1):
            newest = {key: term for key, term in self._cross(newest.values(), base).items() if key not in terms}
            self._add(terms, newest.values())
        return terms

    def _atom(self, sign: int) -> _Terms:
        if self.peek() in ("0", "1"):
            self.intercept = (self._take().text == "1") == (sign > 0)
            return {}
        if self.peek() == "(":
            self._take()
            terms = self.sum(sign)
            if self.peek() != ")":
                self.fail("')'")
            self._take()
            return terms
        if not self.peek() or self._tokens[self._at].kind not in ("name", "quoted"):
            self.fail("a term")
        first = last = self._take()
        if first.text == ".":
            return self._add({}, (self._variable(quoted(name)) for name in self._others))
        depth = 0
        while depth or (last is first and self.peek() == "("):
            last = self._take()
            depth += (last.text in ("(", "[")) - (last.text in (")", "]"))
        return self._add({}, [self._variable(self._text[first.start : last.end])])

    def _variable(self, text: str) -> Term:
        expression = parse_expression(text)
        self.variables.setdefault(expression.key, expression)
        return (expression.key,)


def _joined(terms: _Terms) -> Term:
    return tuple(dict.fromkeys(key for term in terms.values() for key in term))
