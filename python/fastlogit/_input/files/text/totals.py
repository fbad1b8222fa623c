"""Finds the rows of a table that are totals or means of other rows, which would otherwise pass for data.

Candidates are the last rows, rows with a word such as "total", and rows as large as the two above them together. Each
is compared with the running sums and means of the rows above it. One without such a word needs more evidence.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._errors import DataWarning, listing, warn
from ...columns.column import Array, Mask

LAST_ROWS = 60  # which show whether the whole table is worth adding up
_FOOT_ROWS = 8  # the most rows of totals, means and the like below a table

_TOTAL = r"(sub|grand|sous)?[- ]?(totals?|totale|totaal|totalt)|(zwischen|gesamt)?summe|(ins)?gesamt|итого|合计|合計"
_SUMMARY = rf"{_TOTAL}|sum|all|overall|combined|mean|average|avg|mittelwert|moyenne"
_IS_TOTAL = re.compile(rf"\b({_TOTAL})\b", re.IGNORECASE)
_IS_SUMMARY = re.compile(rf"\b({_SUMMARY})\b", re.IGNORECASE)
_IS_ONLY_SUMMARY = re.compile(rf"\W*({_SUMMARY})\W*(\(.*\))?", re.IGNORECASE)
_IS_STATISTIC = re.compile(r"(median|min(imum)?|max(imum)?|count|n|s\.?d|st(an)?d.*dev\w*|std)\W*", re.IGNORECASE)


class Rows(NamedTuple):
    """A table below its header."""

    texts: Sequence[pa.Array]  # by column, with null for an empty cell
    numbers: Array  # by row and column, with NaN where a cell is no number


class Earlier(NamedTuple):
    """The sums and counts, by column, of the rows above those that are in memory."""

    sums: Array
    counts: Array
    named: int  # the cells there that are named like totals


class Found(NamedTuple):
    """The numbers of the rows that summarise others."""

    summaries: list[int]
    doubtful: int | None = None  # a last row that is named like a total, but is not shown to be one


def as_numbers(texts: pa.Array, decimal: str) -> Array:
    """Reads the texts as numbers, with NaN for whatever is not one."""
    other_mark = "," if decimal == "." else "."
    bare = pc.replace_substring_regex(texts, f"[{other_mark} '\u00a0\u202f$\u20ac\u00a3]", "")
    bare = pc.replace_substring(bare, ",", ".")
    is_number = pc.match_substring_regex(bare, r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?$")
    return np.asarray(pc.if_else(is_number, bare, None).cast(pa.float64()))


def named_like_totals(texts: pa.Array) -> Mask:
    return np.asarray(pc.match_substring_regex(texts, _IS_TOTAL.pattern, ignore_case=True).fill_null(False))


def _words(rows: Rows, row: int) -> list[str]:
    places = np.flatnonzero(np.isnan(rows.numbers[row])).tolist()
    texts = (rows.texts[place][row].as_py() for place in places)
    return [text for text in texts if text]


def _label(rows: Rows, row: int) -> str:
    """The cell that names the row as a summary, if one does."""
    return next(filter(_IS_SUMMARY.search, _words(rows, row)), "")


def _is_unique(rows: Rows, word: str) -> bool:
    return bool(sum(pc.sum(pc.equal(column, word)).as_py() or 0 for column in rows.texts) == 1)


def _names_a_statistic(rows: Rows, row: int) -> bool:
    """Whether the row's first word, such as "median", names a statistic and stands nowhere else."""
    words = _words(rows, row)
    return bool(words and _IS_STATISTIC.fullmatch(words[0]) and _is_unique(rows, words[0]))


def _tallies(numbers: Array) -> Array:
    """What each cell adds to its column's sum, count, count of values other than 0, and sum of sizes."""
    values = np.nan_to_num(numbers)
    return np.stack([values, ~np.isnan(numbers), values != 0, abs(values)], axis=-2)


def _summarises(values: Array, tally: Array, is_named: bool) -> bool:
    """Whether a row holds the sums or means of the rows in the tally. Without a name it needs more evidence."""
    sums, counts, terms, sizes = tally
    is_sum = (abs(values - sums) <= 1e-9 * sizes) & (counts > 0)
    means = sums / np.maximum(counts, 1)
    is_mean = abs(values - means) <= 1e-9 * abs(means)
    for digits in range(1, 7):
        is_mean |= (values == means.round(digits)) & (values != values.round())
    agreeing = np.count_nonzero((is_sum | is_mean) & (terms > 0))
    cells = np.count_nonzero(~np.isnan(values))
    if is_named:
        is_evident = ((is_sum | (is_mean & (values != values.round()))) & (terms >= 2)).any()
        is_large_sum = (is_sum & (sums == sizes) & (terms >= 5)).any()  # the other cells may be rates or medians
        return bool(is_large_sum or (is_evident and 2 * agreeing >= cells))
    # Values of both signs, such as codes of 1 and -1, add up to another of them by chance.
    is_unlikely_by_chance = is_sum & ((sums == sizes) | (values != values.round()))
    is_evident = (
        np.count_nonzero(is_unlikely_by_chance & (terms >= 3)) >= 2 or (is_unlikely_by_chance & (terms >= 10)).any()
    )
    return bool(is_evident and 2 * agreeing >= cells)


def _repeats_a_lone_row(values: Array, tally: Array) -> bool:
    """Whether the row repeats the only row in the tally, as the subtotal of a group of one does."""
    sums, counts = tally[:2]
    return bool(counts.max() == 1 and values.any() and np.allclose(values[values != 0], sums[values != 0], 1e-9, 0))


def _foot(rows: Rows) -> list[int]:
    """The last rows that have numbers, from the bottom up."""
    return list(map(int, np.flatnonzero(~np.isnan(rows.numbers).all(axis=1))[::-1][:_FOOT_ROWS]))


def may_end_in_totals(last: Rows) -> bool:
    """Whether the last rows could hold totals. This quick test spares ordinary tables the adding up."""
    values = np.nan_to_num(last.numbers)
    for row in _foot(last):
        label = _label(last, row)
        if label and _is_unique(last, label):
            return True
        above = values[:row][::-1]
        sums = abs(above).cumsum(axis=0)
        terms = (above != 0).cumsum(axis=0)
        if row and ((values[row] >= sums[-1] * (1 - 1e-9)) & (terms[-1] >= min(max(row // 2, 3), 10))).any():
            return True  # it is as large as all the others together
        matches = np.count_nonzero((abs(values[row] - sums) <= 1e-9 * sums) & (terms >= 2), axis=1)
        if (matches >= max(1 if label else 2, np.count_nonzero(values[row]) / 2)).any():
            return True
    return False


def _by_arithmetic(rows: Rows, labels: dict[int, str], earlier: Earlier | None) -> list[int]:
    """The rows that summarise all the data above them, or the data since an earlier such row."""
    values = np.nan_to_num(rows.numbers)
    is_large = (values[2:] >= (values[1:-1] + values[:-2]) * (1 - 1e-9)) & (values[2:] > 0)
    large = np.flatnonzero(is_large.sum(axis=1) >= 2) + 2
    tally = np.zeros((4, values.shape[1]))
    starts = [tally]  # the tally where each group of rows began
    if earlier is not None:
        tally = np.stack([earlier.sums, earlier.counts, earlier.counts, abs(earlier.sums)])
    found: list[int] = []
    counted_to = 0
    foot = _foot(rows)
    for row in sorted({*labels, *foot, *map(int, large)}):
        tally = tally + _tallies(rows.numbers[counted_to:row]).sum(axis=0)
        closes_a_group = (tally != starts[-1]).any()
        tried = [starts[-1], starts[0]] if closes_a_group else [starts[0], *starts[-LAST_ROWS:]]
        is_summary = any(_summarises(rows.numbers[row], tally - start, row in labels) for start in tried)
        if is_summary or (
            _IS_TOTAL.search(labels.get(row, "")) and _repeats_a_lone_row(values[row], tally - starts[-1])
        ):
            found.append(row)
            starts.append(tally)
            counted_to = row + 1
        elif row in foot and _names_a_statistic(rows, row):
            counted_to = row + 1  # a median may stand between the data and their total
        else:
            counted_to = row
    return found


def _is_out_of_place(rows: Rows, row: int, label: str) -> bool:
    """Whether a row that is named like a summary is also unlike the data in its form."""
    if row >= 20 and _IS_TOTAL.search(label):
        return True
    filled: Mask = np.column_stack([np.asarray(column[: row + 1].is_valid()) for column in rows.texts])
    has_data = np.asarray(filled[:row].any(axis=1))
    if not has_data.any():
        return False
    always_numbers = ~np.isnan(rows.numbers[:row][has_data]).any(axis=0)
    return bool(not has_data[-1] or np.isnan(rows.numbers[row, always_numbers]).any())


def _named_rows(rows: Rows) -> list[int]:
    """The rows that have numbers, and a cell that may name a total."""
    is_named = np.zeros(len(rows.numbers), dtype=bool)
    for column in rows.texts:
        is_named |= np.asarray(pc.match_substring_regex(column, _SUMMARY, ignore_case=True).fill_null(False))
    return list(map(int, np.flatnonzero(is_named & ~np.isnan(rows.numbers).all(axis=1))))


def _credible_summaries(rows: Rows, labels: dict[int, str], earlier: Earlier | None) -> list[int]:
    """The summaries, without the rows that add up by chance."""
    uses = Counter(labels.values())
    while True:
        found = _by_arithmetic(rows, labels, earlier)
        # A name that ordinary rows have too, such as "total hip replacement", is a level.
        summaries = Counter(labels.get(row) for row in found)
        kept = {row: label for row, label in labels.items() if not 0 < summaries[label] < 0.8 * uses[label]}
        if kept == labels:
            break
        labels = kept
    foot = _foot(rows)
    named = [row for row in found if row in labels]
    # Rows without a name are believed only if they account for all the data.
    below = [row for row in foot if not found or row > found[-1]]
    if all(uses[labels.get(row, "")] == 1 or _names_a_statistic(rows, row) for row in below):
        return found
    return named


def _has_total_on_top(rows: Rows, found: list[int]) -> bool:
    """Whether the first row is named as a summary, and summarises all the data below it."""
    label = _label(rows, 0)
    if not label or not _is_unique(rows, label):
        return False
    return _summarises(rows.numbers[0], _tallies(np.delete(rows.numbers, [0, *found], axis=0)).sum(axis=0), True)


def find_summaries(rows: Rows, earlier: Earlier | None = None) -> Found:
    """Finds the summaries among the rows. `earlier` stands for any rows above them."""
    candidates = {row: _label(rows, row) for row in _named_rows(rows)}
    labels = {row: label for row, label in candidates.items() if label}
    uses = Counter(labels.values())
    found = _credible_summaries(rows, labels, earlier)
    statistics: list[int] = []
    doubtful = None
    has_foot = False
    for row in _foot(rows):
        label = labels.get(row, "")
        if row in found:
            has_foot = True
        elif uses[label] == 1 and _is_out_of_place(rows, row, label) and _IS_ONLY_SUMMARY.fullmatch(label):
            found.append(row)
            has_foot = True
        elif _names_a_statistic(rows, row):
            statistics.append(row)
        else:
            doubtful = row if uses[label] == 1 and _IS_ONLY_SUMMARY.fullmatch(label) else None
            break
    if has_foot:
        found += statistics
    if earlier is None and 0 in labels and _has_total_on_top(rows, found):
        found.append(0)
    return Found(sorted(found), doubtful)


def first_cell(rows: Rows, row: int) -> str:
    """The start of the row's first text, for a message."""
    return str(next(filter(None, (column[row].as_py() for column in rows.texts)), ""))[:60]


def warn_of(found: Found, rows: Rows, source: str, unit: str, places: Sequence[int]) -> None:
    """Warns of the rows found. `places` has each row's number in its file, counted in `unit`: line or row."""

    def described(row: int) -> str:
        return f"{unit} {places[row]} ({_label(rows, row) or first_cell(rows, row)!r})"

    if found.summaries:
        skipped = listing([described(row) for row in found.summaries])
        warn(
            f"In {source}, what summarises the other rows was skipped: {skipped}. "
            "If that is data, use Csv(..., skip_footer=0).",
            DataWarning,
        )
    if found.doubtful is not None:
        warn(
            f"In {source}, {described(found.doubtful)} is named like a summary, but was read as data, since the rows "
            "above do not add up to it. Leave it out with Csv(..., skip_footer=1), or give 0 if it is data.",
            DataWarning,
        )
