"""Parses a formula into its response, terms and offsets, by recursive descent.

The notation is R's, after Wilkinson and Rogers (1973), with absorbed factors after a bar, and random intercepts as in
lme4.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn, TypeAlias

from .. import _limits
from .._errors import FormulaError
from .expression import Expression, parse_expression
from .roles import ABSORBED, RANDOM, STRATUM
from .tokens import Token, quoted, shortened, tokenize

Term: TypeAlias = tuple[str, ...]  # the keys of its variables, as written


@dataclass(frozen=True)
class Formula:
    response: Expression | None
    variables: dict[str, Expression]  # by key
    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...]
    intercept: bool
    absorbed: tuple[tuple[Expression, ...], ...] = ()  # the terms after the bar
    strata: tuple[Expression, ...] = ()
    random: tuple[tuple[Expression, ...], ...] = ()  # the factors that have random intercepts

    def groupings(self) -> dict[str, Expression]:
        """The variables of absorbed factors, strata and random intercepts, by their keys in a model frame."""
        absorbed = {ABSORBED + each.key: each for term in self.absorbed for each in term}
        random = {RANDOM + each.key: each for term in self.random for each in term}
        return absorbed | random | {STRATUM + each.key: each for each in self.strata}

    def absorbed_terms(self) -> dict[str, list[str]]:
        """Maps each absorbed term's label to the keys of its variables in a model frame."""
        return {":".join(each.label for each in term): [ABSORBED + each.key for each in term] for term in self.absorbed}

    def random_terms(self) -> dict[str, list[str]]:
        """The same for the factors that have random intercepts."""
        return {":".join(each.label for each in term): [RANDOM + each.key for each in term] for term in self.random}

    def term_label(self, term: Term) -> str:
        return ":".join(self.variables[key].label for key in term)

    def with_terms(self, terms: Sequence[Term]) -> "Formula":
        variables = {key: self.variables[key] for term in terms for key in term}
        return replace(self, terms=tuple(terms), variables=variables)

    def __str__(self) -> str:
        parts = [":".join(self.variables[key].text for key in term) for term in self.terms]
        right = " + ".join(parts + [offset.text for offset in self.offsets])
        left = f"{self.response.text} " if self.response else ""
        if self.intercept:
            return f"{left}~ {right}" if right else f"{left}~ 1"
        return f"{left}~ {right} - 1".replace("~  -", "~ -")


def _split(text: str) -> tuple[list[Token], list[Token]]:
    """Returns the tokens on each side of the '~'."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be text, such as 'y ~ x + z', not a {type(text).__name__}. "
            "For arrays, use fastlogit.fit."
        )
    tokens = tokenize(text)
    depth = 0
    for at, token in enumerate(tokens):
        if token.text in ("(", ")"):
            depth += token.change_in_depth
        elif token.text == "~" and depth == 0:
            return tokens[:at], tokens[at + 1 :]
    raise FormulaError(f"The formula {shortened(text)} has no '~'. Write it as 'response ~ terms'.")


def uses_dot(text: str) -> bool:
    return not isinstance(text, str) or ("." in text and any(token.text == "." for token in _split(text)[1]))


@functools.lru_cache(maxsize=256)
def parse_formula(text: str, others: tuple[str, ...] = ()) -> Formula:
    """Parses the formula. A '.' stands for the columns in `others`, except those of the response and the groupings."""
    left, right = _split(text)
    response = parse_expression(text[left[0].start : left[-1].end]) if left else None
    parser = _Parser(text, right, [name for name in others if not response or name not in response.names])
    terms = parser.sum(1)
    if parser.peek() not in ("", "|"):
        parser.fail("an operator such as +")
    absorbed = _after_bar(text, parser.rest()[1:]) if parser.peek() else ()
    random = _take_random(terms, parser.random, text)
    offsets = _take_calls("offset", terms, parser.variables, text)
    strata = _take_calls("strata", terms, parser.variables, text)
    formula = Formula(
        response,
        parser.variables,
        (),
        offsets,
        parser.intercept or bool(absorbed or strata),  # they stand in for it, so it cannot be removed
        absorbed,
        tuple(argument for call in strata for argument in _arguments(call)),
        random,
    )
    grouping = {name for each in formula.groupings().values() for name in each.names}
    if not grouping.isdisjoint(others):
        return parse_formula(text, tuple(name for name in others if name not in grouping))
    if response and frozenset([response.key]) in terms:
        raise FormulaError(f"The response {response.label} is also a term. Remove it from the right-hand side.")
    return formula.with_terms(list(terms.values()))


def _take_random(
    terms: "_Terms", random: dict[str, tuple[Expression, ...]], text: str
) -> tuple[tuple[Expression, ...], ...]:
    """Removes the random intercepts from the terms, where the keys of `random` stand for them."""
    found = [term for term in terms.values() if any(key in random for key in term)]
    for term in found:
        if len(term) > 1:
            raise FormulaError(
                f"A random intercept cannot be part of an interaction, as it is in {shortened(text)}. For the "
                "combinations of two factors, write (1 | a:b)."
            )
        del terms[frozenset(term)]
    return tuple(random[term[0]] for term in found)


def _take_calls(function: str, terms: "_Terms", variables: dict[str, Expression], text: str) -> tuple[Expression, ...]:
    """Removes from the terms those that call this function."""
    found = [term for term in terms.values() if any(variables[key].call_of(function) for key in term)]
    for term in found:
        if len(term) > 1:
            what = "An offset" if function == "offset" else f"{function}()"
            raise FormulaError(f"{what} cannot be part of an interaction, as it is in {shortened(text)}.")
        del terms[frozenset(term)]
    return tuple(variables[term[0]] for term in found)


def _arguments(call: Expression) -> list[Expression]:
    """Returns the arguments of a call of strata()."""
    tree = call.call_of("strata")
    if not tree or not tree.args or tree.keywords:
        raise FormulaError(f"{call.text} must list the columns that label the strata, as in strata(centre, pair).")
    depth = 0
    cuts = []
    for token in tokenize(call.text):
        depth += token.change_in_depth
        if (depth, token.text) in ((1, "("), (1, ","), (0, ")")):
            cuts.append(token)
    texts = (call.text[before.end : after.start].strip() for before, after in itertools.pairwise(cuts))
    return [parse_expression(text) for text in texts if text]


def _after_bar(text: str, tokens: list[Token]) -> tuple[tuple[Expression, ...], ...]:
    """Parses the terms after a bar, which are absorbed or have random intercepts."""
    parser = _Parser(text, tokens, [])
    if any(token.text == "^" and after.kind == "name" for token, after in itertools.pairwise(tokens)):
        raise FormulaError(f"For the combinations of two factors, write a:b in place of a^b in {shortened(text)}.")
    terms = parser.sum(1)
    if parser.peek():
        parser.fail("an operator such as +")
    is_special = any(each.call_of("offset", "strata") for each in parser.variables.values())
    if not terms or is_special or parser.random or any(token.text == "." for token in tokens):
        raise FormulaError(
            f"After the bar in {shortened(text)}, name just the factors to absorb: 'y ~ x | a + b'. "
            "Random intercepts go among the terms: 'y ~ x + (1 | a)'."
        )
    return tuple(tuple(parser.variables[key] for key in term) for term in terms.values())


_Terms: TypeAlias = dict[frozenset[str], Term]


class _Parser:
    """Recursive descent, from the loosest operators to the tightest: + and -, * and /, %in%, :, ^.

    `sign` says whether what is being read is added or removed, which decides what a 1 or a 0 does to the intercept.
    """

    def __init__(self, text: str, tokens: list[Token], others: list[str]) -> None:
        self._text = text
        self._tokens = tokens
        self._others = others
        self._at = 0
        self.variables: dict[str, Expression] = {}
        self.random: dict[str, tuple[Expression, ...]] = {}  # by the keys that stand for them among the terms
        self.intercept = True

    def peek(self) -> str:
        return self._tokens[self._at].text if self._at < len(self._tokens) else ""

    def rest(self) -> list[Token]:
        return self._tokens[self._at :]

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def fail(self, expected: str) -> NoReturn:
        found = repr(self.peek()) if self.peek() else "the end"
        if self.peek() == "|":
            hint = "A formula takes one bar, before the absorbed factors: 'y ~ x | a + b'."
        else:
            hint = "Arithmetic goes inside I(), and odd column names inside backticks."
        raise FormulaError(f"Expected {expected} but found {found} in {shortened(self._text)}. {hint}")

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
        """Returns the interaction of each term on the left with each on the right."""
        left = list(left)
        if len(left) * len(right) > 50 * _limits.TERMS:
            self._too_many_terms()
        return self._add({}, (tuple(dict.fromkeys(a + b)) for a in left for b in right.values()))

    def sum(self, sign: int) -> _Terms:
        terms: _Terms = {}
        first = True
        while first or self.peek() in ("+", "-"):
            first = False
            own_sign = 1
            while self.peek() in ("+", "-"):
                if self._take().text == "-":
                    own_sign = -own_sign
            more = self._product(sign * own_sign)
            if own_sign > 0:
                self._add(terms, more.values())
            else:
                for key in more:
                    terms.pop(key, None)
        return terms

    def _product(self, sign: int) -> _Terms:
        terms = self._nested(sign)
        while self.peek() in ("*", "/"):
            operator = self._take().text
            right = self._nested(sign)
            if operator == "*":  # a * b is a + b + a:b
                crossed = self._cross(terms.values(), right)
                self._add(terms, right.values())
            else:  # a / b is a + a:b
                crossed = self._cross([_joined(terms)], right)
            self._add(terms, crossed.values())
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
            if not terms:
                terms = right
            elif right:
                terms = self._cross(terms.values(), right)
        return terms

    def _power(self, sign: int) -> _Terms:
        base = self._atom(sign)
        if self.peek() not in ("^", "**"):
            return base
        self._take()
        if not self.peek().isdecimal() or not self.peek().strip("0"):
            self.fail("a whole number above 0")
        terms = dict(base)
        newest = base
        for _ in range(min(int(self._take().text[:9]), len(base)) - 1):
            newest = {key: term for key, term in self._cross(newest.values(), base).items() if key not in terms}
            self._add(terms, newest.values())
        return terms

    def _atom(self, sign: int) -> _Terms:
        if self.peek() in ("0", "1"):
            self.intercept = (self._take().text == "1") == (sign > 0)
            return {}
        if self.peek() == "(":
            random = self._random_intercepts()
            if random is not None:
                return random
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
            depth += last.change_in_depth
        return self._add({}, [self._variable(self._text[first.start : last.end])])

    def _random_intercepts(self) -> _Terms | None:
        """Reads the parentheses that begin here if they hold a bar, as (1 | school) does."""
        depth = 0
        bar = None
        for end in range(self._at, len(self._tokens)):
            depth += self._tokens[end].change_in_depth
            if depth == 0:
                break
            if depth == 1 and bar is None and self._tokens[end].text in ("|", "||"):
                bar = end
        if bar is None or depth:
            return None
        if [token.text for token in self._tokens[self._at + 1 : bar + 1]] != ["1", "|"]:
            written = self._text[self._tokens[self._at].start : self._tokens[end].end]
            raise FormulaError(
                f"{shortened(written)} asks for random slopes, and only random intercepts are fitted: write "
                "(1 | group). For a slope in each group use an interaction, and for a logical 'or' use I(a | b)."
            )
        keys = []
        for factor in _after_bar(self._text, self._tokens[bar + 1 : end]):
            keys.append(RANDOM + ":".join(sorted(each.key for each in factor)))
            self.random.setdefault(keys[-1], factor)
        self._at = end + 1
        return self._add({}, [(key,) for key in keys])

    def _variable(self, text: str) -> Term:
        expression = parse_expression(text)
        self.variables.setdefault(expression.key, expression)
        return (expression.key,)


def _joined(terms: _Terms) -> Term:
    """Returns the one term that has all the variables of these terms."""
    return tuple(dict.fromkeys(key for term in terms.values() for key in term))
