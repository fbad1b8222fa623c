"""Columns with value labels, as Stata and SPSS keep them. Each has both its codes and their labels."""

import functools
import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .column import Column, Level, as_factor, is_text, level_text

Code: TypeAlias = float | str


def plain_spelling(label: str) -> str:
    """What is left of a label without its capitals and its spacing."""
    return "".join(label.casefold().split())


def read_number(level: Level) -> float:
    """The number that a level spells, or NaN."""
    try:
        return float(level)
    except ValueError:
        return math.nan


def _is_nan(code: Code) -> bool:
    return isinstance(code, float) and math.isnan(code)


@dataclass(frozen=True)
class ValueLabels:
    """The labels of one column, including those that no row has."""

    codes: dict[str, Code]  # by label
    is_factor: bool  # otherwise the column is read as numbers, as an age is whose 89 means "89 or older"

    @functools.cached_property
    def has_text_codes(self) -> bool:
        return any(isinstance(code, str) for code in self.codes.values())

    @functools.cached_property
    def _by_code(self) -> dict[Code, str]:
        return {code: label for label, code in reversed(self.codes.items())}

    @functools.cached_property
    def _by_spelling(self) -> dict[tuple[str, Code], str]:
        return {(plain_spelling(label), code): label for label, code in self.codes.items()}

    def code_of(self, level: str) -> Code:
        """The code of a level. A level that is no label is read as a code itself, or as NaN if it cannot be one."""
        if level in self.codes:
            return self.codes[level]
        return level if self.has_text_codes else read_number(level)

    def level_of(self, code: Code) -> str:
        """The level of a code: its label, or else its own text."""
        return self._by_code.get(code) or level_text(code)

    def in_order(self, levels: list[str]) -> list[str]:
        """These levels and all the labels, in the order of their codes."""
        codes = {level: self.code_of(level) for level in (*self.codes, *levels)}
        known = [level for level, code in codes.items() if not _is_nan(code)]
        return sorted(known, key=codes.__getitem__)

    def named_by(self, text: str, levels: list[str]) -> list[str]:
        """The levels that a user means by this text: a label, a label that several codes share, or a text code."""
        if text in self.codes or text in levels:
            return [text]
        sharing = [label for label, code in self.codes.items() if label == f"{text} ({level_text(code)})"]
        respelt = [label for label in self.codes if plain_spelling(label) == plain_spelling(text)]
        coded = [label for label, code in self.codes.items() if code == text]
        return sharing or coded or respelt

    def respelt(self, level: str, code: Code) -> str:
        """Another file's level, as these labels spell it."""
        if level in self.codes:
            return level
        if level == level_text(code) or level_text(code) in self.codes:  # one of the two gives it no label
            return self.level_of(code)
        return self._by_spelling.get((plain_spelling(level), code), level)

    def agrees_with(self, other: "ValueLabels") -> bool:
        """Whether every label that both have stands for the same code in both."""
        is_same = all(other.codes.get(label, code) == code for label, code in self.codes.items())
        return is_same and self.has_text_codes == other.has_text_codes

    def has_misleading_numerals(self) -> bool:
        """Whether a number could be a code or a label, as when the label "5" has the code 1."""
        numerals = ((read_number(label), code) for label, code in self.codes.items())
        return any(not math.isnan(number) and number != code for number, code in numerals)


def as_codes(column: Column) -> Column:
    """A labelled column's codes. Any other column stays as it is."""
    if column.labels is None:
        return column
    if column.kind != "factor":
        return replace(column, labels=None)
    codes = [column.labels.code_of(level) for level in column.levels.tolist()]
    if not column.labels.has_text_codes:
        return Column(column.by_level(np.array(codes, dtype=np.float64), np.nan))
    return _with_levels(Column(column.values, "factor", column.levels), list(map(str, codes)))


def _with_levels(factor: Column, names: list[str]) -> Column:
    """Gives each level a new name. Levels that get the same one merge."""
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    values = factor.by_level(np.array([places[name] for name in names], dtype=np.int32), np.int32(-1))
    return replace(factor, values=values, levels=np.array(list(places), dtype=object))


def with_labels(column: Column, fitted: ValueLabels, own: ValueLabels | None = None) -> Column:
    """The column as the model knows it, whether these rows hold its codes or its labels.

    `own` are the labels that these rows' file gives it, which may be spelt differently.
    """
    column = column.spelt or column
    if column.kind not in ("number", "factor"):
        return column
    if column.kind == "number" or not is_text(column.levels):
        if not fitted.is_factor:
            return replace(column, labels=fitted) if column.kind == "number" else column
        if own is None and fitted.has_misleading_numerals():
            return column
        column = _labelled_codes(column, own or fitted)
    if own is not None and own.codes != fitted.codes:
        levels = column.levels.tolist()
        column = _with_levels(column, [fitted.respelt(level, own.code_of(level)) for level in levels])
        own_codes = {fitted.respelt(label, code): code for label, code in own.codes.items()}
        if own.has_text_codes == fitted.has_text_codes:
            fitted = replace(fitted, codes=fitted.codes | own_codes)
    column = replace(column, labels=fitted)
    if fitted.is_factor:
        return column
    has_unknown_words = any(_is_nan(fitted.code_of(level)) for level in column.used_levels(None).tolist())
    return replace(column, labels=None) if has_unknown_words else replace(as_codes(column), labels=fitted)


def _labelled_codes(column: Column, labels: ValueLabels) -> Column:
    """Converts a column of codes to a factor of their labels, in the order of the codes."""
    factor = as_factor(column)
    order = np.argsort(factor.levels)
    ranks = factor.by_level(np.argsort(order).astype(np.int32), np.int32(-1))
    names = [labels.level_of(code) for code in factor.levels[order].tolist()]
    return _with_levels(Column(ranks, "factor", declared=True), names)


def is_still_labelled(column: Column, labels: ValueLabels) -> bool:
    """Whether a column that came back from the user's function has these labels as its levels, in their order."""
    if column.kind != "factor" or not is_text(column.levels):
        return False
    levels = column.levels.tolist()
    present = set(levels)
    ordered = [level for level in labels.in_order(levels) if level in present]
    return ordered == levels if column.declared else len(ordered) == len(levels)
