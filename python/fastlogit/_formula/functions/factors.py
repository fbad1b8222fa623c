"""Functions that make factors, choose their coding, or turn them back into numbers."""

import ast
import functools
import itertools
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from ... import _limits
from ..._input.columns.column import (
    EXACT_INTEGERS,
    Array,
    Coding,
    Column,
    Level,
    as_factor,
    level_text,
    with_gaps,
)
from ..._input.columns.levels import Levels, LevelSurvey, find_reference
from ..._input.columns.value_labels import ValueLabels, as_codes, read_number
from ..operators import as_words, comparable, numbers
from ..signatures import (
    Constants,
    Flag,
    Learn,
    Learner,
    Number,
    Numbers,
    OneLevel,
    Probe,
    Refusal,
    State,
    Takes,
    Text,
    Value,
    Variable,
    as_list,
    function,
    is_constant,
    is_list,
    is_number,
    learn,
)
from .probes import extremes

TREATMENT = "<the first level>"  # patsy's Treatment and R's contr.treatment, named without a call

Contrast = Annotated[
    Coding | Level, Takes("a level, or Treatment(level)", lambda v: isinstance(v, Coding) or is_constant(v))
]
Labels = Annotated[
    list[Level] | bool,
    Takes(
        "a list of names, or FALSE",
        lambda v: v is False or (is_list(v) and all(map(is_constant, v))),
        lambda v: False if v is False else as_list(v),
    ),
]


def _merge_levels(ours: LevelSurvey, theirs: LevelSurvey) -> LevelSurvey:
    ours.merge(theirs, "A factor")
    return ours


def _learn_levels() -> Learner:
    """Learns a factor's levels in the order of their codes, which puts a chosen reference first."""
    found = yield Probe(lambda x, w: LevelSurvey(x, None), _merge_levels)
    levels = found.finish().values.tolist()
    if (reference := find_reference("a factor", levels, found.coding)) is not None:
        levels.insert(0, levels.pop(reference))
    return {"levels": levels}


def _places(factor: Column, levels: list[Level]) -> Array:
    """Each row's place among these levels, or -1."""
    known = Levels(np.array(levels, dtype=object), np.ones(len(levels), dtype=bool))
    return factor.by_level(known.match(factor.levels), -1).astype(np.int32)


def _codes(state: State, x: Column) -> Column:
    if x.kind == "empty":
        return x
    places = _places(as_factor(x), state["levels"])
    return Column(np.where(places < 0, np.nan, places + 1))


@function("N", apply=_codes)
def codes(x: Variable) -> Learn:
    return learn(as_factor(x), _learn_levels)


def _parsed(x: Column) -> Column:
    """Reads a column of text as numbers."""
    table = np.array([*map(read_number, x.levels.tolist())])
    if len(table) > 1 and np.isnan(table).all():
        raise Refusal(f"{x.levels[0]!r} is not a number. For the levels' codes, use N() or as.numeric(factor())")
    return Column(x.by_level(table, np.nan))


@function("as.numeric", "as.double", apply=_codes)
def as_numeric(x: Variable) -> Column | Learn:
    """As in R, a factor gives its codes, and text is read as numbers. A labelled column's codes are its file's."""
    x = x if x.coding else as_codes(x)
    if x.kind != "factor":
        return Column(numbers(x))
    return learn(x, _learn_levels) if x.declared or x.coding else _parsed(x)


@function("as.integer", apply=_codes)
def as_integer(x: Variable) -> Column | Learn:
    result = as_numeric(x)
    return Column(np.trunc(result.values)) if isinstance(result, Column) else result


@function("Treatment")
def treatment(reference: OneLevel = 0) -> Coding:
    """As in patsy, a whole number that is not a level is a place among them, from 0."""
    return Coding(reference, reference if type(reference) is int else None)


def _relabelled(state: State, x: Column) -> Column:
    """Recodes to the state's levels and labels. Any other value is missing, and levels with one label merge."""
    if x.kind == "empty":
        return x
    levels = state["levels"]
    if x.labels and not isinstance(levels[0], str) and not x.labels.has_misleading_numerals():
        x = as_codes(x)
    is_answers = x.spelt is not None and all(isinstance(level, str) for level in levels)
    places = _places(as_factor(as_words(x) if is_answers else x), levels)
    names = levels if state["labels"] is None else [*map(level_text, state["labels"])]
    distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
    values = np.array([*map(distinct.get, names), -1], dtype=np.int32)[places]
    listed = np.array(list(distinct), dtype=object if isinstance(names[0], str) else None)
    return Column(values, "factor", listed, declared=True, coding=Coding(**state["coding"]))


def _named_levels(levels: list[Level], labels: list[Level] | None, coding: Coding) -> State:
    """Checks the levels and labels given to factor(), and returns them as a state."""
    levels = [level for level in levels if level is not None]
    if not levels or len(set(levels)) < len(levels) or len({isinstance(level, str) for level in levels}) > 1:
        raise Refusal("levels must be distinct, and all text or all numbers")
    if labels is not None and len(labels) == 1 and len(levels) > 1:  # R numbers a single label: L1, L2 and so on.
        labels = [f"{level_text(labels[0])}{k + 1}" for k in range(len(levels))]
    if labels is not None and len(labels) != len(levels):
        raise Refusal(f"there are {len(labels)} labels for {len(levels)} levels")
    return {"levels": levels, "labels": labels, "coding": vars(coding)}


def _learn_labels(labels: list[Level], coding: Coding) -> Learner:
    return _named_levels((yield from _learn_levels())["levels"], labels, coding)


def _refuse_a_reference(x: Column) -> None:
    if x.coding and x.coding.has_reference:
        raise Refusal(
            "a chosen reference does not reorder the levels here. Give their order with factor(x, levels=c(...))"
        )


def _reference_by_code(coding: Coding, labels: ValueLabels) -> Coding:
    """Turns a reference that is given as a labelled column's code into the level that has that code."""
    if isinstance(coding.reference, int | float) and level_text(coding.reference) not in labels.codes:
        return replace(coding, reference=labels.level_of(coding.reference))
    return coding


def _coded(x: Column, levels: list[Level] | None, labels: list[Level] | None, coding: Coding) -> Column | Learn:
    """Makes a factor with these levels, labels and coding. Labels without levels need the levels to be learnt."""
    if levels is None and (coding.polynomial or (coding.position is not None and coding.reference is None)):
        _refuse_a_reference(x)
    if x.labels and x.kind == "factor" and levels is None and coding.position is None:
        coding = _reference_by_code(coding, x.labels)
    if levels is not None:
        return _relabelled(_named_levels(levels, labels, coding), x)
    if labels is not None:
        return learn(as_factor(x), _learn_labels, labels, coding)
    return replace(as_factor(x), coding=x.coding if x.coding and coding == Coding() else coding)


def _has_labels(call: ast.Call) -> bool:
    return len(call.args) > 2 or any(str(keyword.arg).lower() == "labels" for keyword in call.keywords)


@function("factor", "as.factor", gaps="outside", apply=_relabelled, may_learn=_has_labels)
def factor(
    x: Variable,
    levels: Value = None,
    labels: Constants | None = None,
    *,
    ordered: Flag = False,
    reference: OneLevel | None = None,
) -> Column | Learn:
    if levels is not None and not is_list(levels) and reference is None:  # one value is the reference, as in C()
        levels, reference = None, levels
    if not (is_constant(reference) and all(map(is_constant, as_list(levels)))):
        raise Refusal("levels must be a list of values")
    if ordered and reference is not None:
        raise Refusal("an ordered factor has no reference. Leave one of them out")
    return _coded(x, None if levels is None else as_list(levels), labels, Coding(reference, polynomial=ordered))


@function("ordered", "as.ordered", gaps="outside", apply=_relabelled, may_learn=_has_labels)
def ordered(x: Variable, levels: Constants | None = None, labels: Constants | None = None) -> Column | Learn:
    return _coded(x, levels, labels, Coding(polynomial=True))


@function("C", aliases={"contrast": "reference", "contr": "reference"}, gaps="outside")
def patsy_factor(x: Variable, reference: Contrast | None = None, levels: Constants | None = None) -> Value:
    coding = reference if isinstance(reference, Coding) else Coding(as_list(reference)[0])
    return _coded(x, levels, None, Coding(position=0) if reference == TREATMENT else coding)


@function("relevel")
def relevel(x: Variable, ref: OneLevel) -> Value:
    """As in R, a number is a place among the levels, from 1."""
    if ref is None or (is_number(ref) and not (isinstance(ref, int | float) and ref >= 1 and ref % 1 == 0)):
        raise Refusal("ref must be a level in quotes, or its place among the levels, from 1")
    if x.coding and x.coding.polynomial:
        raise Refusal("an ordered factor has no reference")
    return _coded(x, None, None, Coding(position=int(ref) - 1) if is_number(ref) else Coding(ref))


class _Combination(str):
    """A level of interaction(). It sorts by its parts, so that every chunk agrees on R's order without a pass."""

    order: tuple[Any, ...]

    def __lt__(self, other: str) -> bool:
        return self.order < other.order if isinstance(other, _Combination) else str(self) < other


@function("interaction")
def interaction(*factors: Variable, sep: Text = ".", lex_order: Flag = False, drop: Flag = True) -> Column:
    if not factors or not drop:
        raise Refusal("it needs one or more columns, and keeps only the combinations that occur")
    parts = [as_factor(as_words(each)) for each in factors]
    for part in parts:
        _refuse_a_reference(part)
    if any(part.kind == "empty" for part in parts):
        return next(part for part in parts if part.kind == "empty")
    complete = functools.reduce(np.logical_and, (part.values >= 0 for part in parts))
    joint = np.zeros(len(complete), dtype=np.int64)
    for part in parts:  # numbered anew each time, so that the product of the sizes cannot overflow
        combined = as_factor(Column(np.where(complete, joint * len(part.levels) + part.values, np.nan)))
        joint = combined.values.astype(np.int64)
    rows = np.zeros(len(combined.levels), dtype=np.intp)
    rows[joint[complete]] = np.flatnonzero(complete)
    levels = np.empty(len(rows), dtype=object)
    for code, row in enumerate(rows):
        values = [part.levels[part.values[row]] for part in parts]
        order = tuple(part.values[row] if part.declared else value for part, value in zip(parts, values, strict=True))
        levels[code] = _Combination(sep.join(map(level_text, values)))
        levels[code].order = order if lex_order else order[::-1]
    if len(set(levels)) < len(levels):
        raise Refusal(f"different combinations get the same name with sep={sep!r}. Give another, such as sep='|'")
    return Column(combined.values, "factor", levels, coding=Coding())


@function("F", gaps="outside")
def by_integer(x: Variable, low: Number | None = None, high: Number | None = None, exclude: Flag = True) -> Column:
    """F() makes a factor of floor(x).

    With exclude=False, rows out of range get the level infinity, which prints as "other".
    """
    """With exclude=False, rows out of range get the level infinity, which prints as "other"."""
    if x.kind == "factor" and low is None and high is None:
        return x
    least = np.floor(-np.inf if low is None else low)
    most = np.floor(np.inf if high is None else high)
    if not least <= most:
        raise Refusal("low is above high")
    floors = as_factor(Column(x.values if x.kind != "factor" and x.values.dtype.kind in "iu" else np.floor(numbers(x))))
    inside = (floors.levels >= least) & (floors.levels <= most)
    if (inside & ~(np.abs(floors.levels) < EXACT_INTEGERS)).any():
        raise Refusal("it met an infinite or enormous value. Give it limits, as in F(x, 0, 100), or use C()")
    if inside.all():
        return replace(floors, coding=Coding())
    places = floors.by_level(np.where(inside, np.cumsum(inside) - 1, -1 if exclude else inside.sum()), -1)
    levels = np.append(floors.levels[inside], [] if exclude else [np.inf])
    return Column(places.astype(np.int32), "factor", levels, coding=Coding())


def _interval_names(breaks: Array, right: bool, include_lowest: bool) -> list[str]:
    """Names the intervals of cut() as R does, such as (0,10]."""
    for digits in range(3, 18):  # as R does, use as few as tell the breaks apart
        ends = [
            level_text(b) if abs(b) < 1e5 and b == round(b) else f"{b:.{digits}g}".replace("inf", "Inf")
            for b in breaks.tolist()
        ]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in itertools.pairwise(ends)]
    if include_lowest:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def _cut(state: State, x: Column) -> Column:
    breaks = np.sort(np.array(state["breaks"], dtype=np.float64))
    labels = state["labels"]
    right = state["right"]
    if len(breaks) < 2 or not (np.diff(breaks) > 0).all():
        raise Refusal("it needs two or more distinct breaks")
    values = numbers(x)
    count = len(breaks) - 1
    edges = np.array([comparable(x, each) for each in breaks.tolist()])
    places = np.searchsorted(edges, values, side="left" if right else "right").astype(np.int32) - 1
    if state["include_lowest"]:
        places[values == edges[0 if right else -1]] = 0 if right else count - 1
    if labels is False:
        return Column(np.where((places < 0) | (places >= count), np.nan, places + 1))
    if labels is not None and not len(set(labels)) == len(labels) == count:
        raise Refusal(f"it needs {count} distinct labels, one for each interval")
    names = _interval_names(breaks, right, state["include_lowest"]) if labels is None else [*map(level_text, labels)]
    return with_gaps(Column(places, "factor", np.array(names, dtype=object), declared=True), places >= count)


def _learn_breaks(count: int, state: State) -> Learner:
    low, high, _ = yield extremes()
    edges = np.linspace(low, high, count + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000  # as R does, to take in the extremes
    return state | {"breaks": edges.tolist()}


def _may_count_intervals(call: ast.Call) -> bool:
    """Whether a call of cut() may give a number of intervals, whose breaks must be learnt, and not a list of breaks."""
    breaks = call.args[1] if len(call.args) > 1 else None
    items = breaks.elts if isinstance(breaks, ast.List | ast.Tuple) else getattr(breaks, "args", [])
    is_listed = not isinstance(breaks, ast.Call) or getattr(breaks.func, "id", "") in ("c", "range", "seq", ":")
    return not (is_listed and len(items) > 1)


@function("cut", gaps="outside", apply=_cut, may_learn=_may_count_intervals)
def cut(
    x: Variable, breaks: Numbers, labels: Labels | None = None, right: Flag = True, include_lowest: Flag = False
) -> Column | Learn:
    state = {"breaks": breaks, "labels": labels, "right": right, "include_lowest": include_lowest}
    if len(breaks) != 1:
        return _cut(state, x)
    if not (2 <= breaks[0] <= _limits.COLUMNS and breaks[0] % 1 == 0):
        raise Refusal(f"the number of intervals must be a whole number from 2 to {_limits.COLUMNS:,}")
    return learn(x, _learn_breaks, int(breaks[0]), state)
