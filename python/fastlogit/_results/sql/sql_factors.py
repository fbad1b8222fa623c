"""Translates the functions that make factors, or turn them back into numbers, into SQL."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._formula.functions import elementary, factors
from ..._formula.signatures import Function, Refusal, State, Value, as_list, is_list
from ..._input.columns.column import Column, level_text
from .arithmetic import Arithmetic
from .comparisons import with_number
from .sql_levels import by_level, needs_every_digit, place_among
from .values import Sql, as_codes, numeric, spelt


def _relabelled(arithmetic: Arithmetic, x: Sql, levels: Value, labels: Value, is_ordered: bool) -> Sql:
    """Translates factor() with given levels and labels."""
    dialect = arithmetic.dialect
    levels = [level for level in as_list(levels) if level is not None]
    if x.labels and not isinstance(levels[0], str) and not x.labels.has_misleading_numerals():
        x = as_codes(x)
    names = levels if labels is None else [*map(level_text, as_list(labels))]
    if len(names) == 1 and len(levels) > 1:  # R numbers a single label: L1, L2 and so on.
        names = [f"{names[0]}{k + 1}" for k in range(len(levels))]
    order = [*dict.fromkeys(names)]
    if isinstance(names[0], str):
        text = by_level(arithmetic, x, levels, [*map(dialect.string, names)])
        return Sql(dialect.as_text(text), "text", order=order)
    text = dialect.as_double(by_level(arithmetic, x, levels, [*map(dialect.double, names)]))
    exact = by_level(arithmetic, x, levels, [*map(str, names)]) if any(map(needs_every_digit, names)) else None
    return Sql(text, exact=exact, order=order if is_ordered else None)


def _by_integer(
    arithmetic: Arithmetic, x: Sql, low: float | None = None, high: float | None = None, exclude: bool = True
) -> Sql:
    """Translates F()."""
    if x.kind in ("text", "numeral") and low is None and high is None:
        return x
    double = arithmetic.dialect.double
    floor = arithmetic.nan_as_null(arithmetic.whole("FLOOR", numeric(arithmetic.dialect, x)))
    tests = [f"{floor} {sign} {double(np.floor(end))}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
    other = "" if exclude else f" WHEN {floor} IS NOT NULL THEN {double(math.inf)}"
    return Sql(f"CASE WHEN {' AND '.join(tests)} THEN {floor}{other} END" if tests else floor)


def _cut(arithmetic: Arithmetic, function: Function, state: State, x: Sql) -> Sql:
    assert function.apply is not None
    dialect = arithmetic.dialect
    breaks = sorted(map(float, state["breaks"]))
    names = function.apply(state, Column(np.empty(0))).levels.tolist()
    results = [dialect.string(name) for name in names]
    if not names:  # With labels=FALSE, the intervals are only numbered.
        results = [dialect.double(k) for k in range(1, len(breaks))]
    signs = ["<=" if state["right"] else "<"] * len(breaks)
    if state["include_lowest"] and state["right"]:
        signs[0] = "<"
    elif state["include_lowest"]:
        signs[-1] = "<="
    cases = (
        f"WHEN {with_number(arithmetic, as_codes(x), sign, edge)} THEN {result}"
        for sign, edge, result in zip(signs, breaks, ["NULL", *results], strict=True)
    )
    text = f"CASE {' '.join(cases)} END"
    return Sql(text, "text", order=names) if names else Sql(text)


def _as_character(arithmetic: Arithmetic, x: Sql) -> Sql:
    if x.kind in ("text", "boolean") or x.words:
        return Sql(spelt(replace(x, text=arithmetic.steps.share(x.text))), "text", unpadded=x.unpadded)
    if "date" in x.kind:
        raise Refusal("it makes text of dates, which each database prints in its own way")
    # The levels of a float32 are looked up by the numbers that they name, so it stays a number.
    if x.kind == "float32":
        return replace(x, order=None)
    return Sql(x.text, "numeral", exact=x.exact, printed=x.printed)


def _as_numeric(arithmetic: Arithmetic, x: Sql) -> str:
    if x.kind == "text" and not x.codes:
        return arithmetic.dialect.parsed(arithmetic.steps.share(x.text))
    return x.text if x.kind == "numeral" else numeric(arithmetic.dialect, x)


def interaction(arithmetic: Arithmetic, parts: Sequence[Sql], sep: str) -> Sql:
    if any(part.kind not in ("text", "boolean") and not part.words for part in parts):
        raise Refusal("interaction() has a part that is not text. Write a:b instead")
    names = [spelt(replace(part, text=arithmetic.steps.share(part.text))) for part in parts]
    return Sql("(" + f" || {arithmetic.dialect.string(sep)} || ".join(names) + ")", "text")


def call(arithmetic: Arithmetic, function: Function, state: State | None, named: dict[str, Value]) -> Sql | None:
    """Translates the call, or returns None if its function is not one of this module's."""
    body = function.body
    x: Sql = named["x"]
    if body in (factors.codes, factors.as_numeric, factors.as_integer):
        if state:
            return Sql(place_among(arithmetic, x, state["levels"]))
        text = _as_numeric(arithmetic, x)
        return Sql(arithmetic.function("trunc", text) if body is factors.as_integer else text)
    if body in (factors.factor, factors.ordered, factors.patsy_factor, factors.relevel):
        given = state if state else named
        if not is_list(given.get("levels")):
            return x
        is_ordered = body is factors.ordered or bool(named.get("ordered"))
        return _relabelled(arithmetic, x, given["levels"], given.get("labels"), is_ordered)
    if body is factors.by_integer:
        return _by_integer(arithmetic, **named)
    if body is factors.cut:
        if not state:
            defaults = {"labels": None, "right": True, "include_lowest": False}
            state = defaults | named | {"breaks": as_list(named["breaks"])}
        return _cut(arithmetic, function, state, x)
    if body is elementary.as_character:
        return _as_character(arithmetic, x)
    return None
