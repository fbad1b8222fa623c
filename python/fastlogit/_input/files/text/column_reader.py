"""Decides what a column of text cells holds, and converts it. What could be read in two ways is refused."""

import contextlib
import re
import unicodedata
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._errors import DataError, DataWarning, warn
from ...columns.column import Mask, truth_of
from ...columns.plain_arrow import YesOrNo
from ..csv_options import Csv
from . import dates
from .cells import Cells, as_mask, with_nulls
from .number_forms import DIGIT_SPACERS, OTHER_MARK, number_pattern

_MAY_BE_ANSWERS = ("none", "n/a")  # beside yes and no, these are levels
_CURRENCY = "[A-Z]{0,2}[$\u20ac\u00a3\u00a5\u20b9][ \u00a0]?|[ \u00a0][$\u20ac\u00a3\u00a5\u20b9]"
_ACCOUNTANTS_NEGATIVE = r"^\(([\d., ']+)\)$|^([\d., ']+)-$"
_PLAIN_NUMBER = r"^-?(0|[1-9]\d{0,17})(\.\d+)?([eE][-+]?\d+)?$"
_MOST_REMEMBERED = 200_000


def _coded(words: pa.Array, codes: pa.Array) -> pa.DictionaryArray:
    """A dictionary array of the rows, in which words that have become equal are one level."""
    distinct = words.dictionary_encode()
    return pa.DictionaryArray.from_arrays(distinct.indices.take(codes), distinct.dictionary)


class ColumnReader:
    """Reads one column's blocks in order, and holds each to what the earlier ones showed.

    A column that `is_copied` is only passed on, so it stays text unless it is plainly numbers.
    """

    def __init__(
        self, name: str, options: Csv, kind: str | None = None, is_copied: bool = False, is_binary: bool = False
    ) -> None:
        self._name = name
        self._options = options
        self._is_copied = is_copied
        self.kind = (options.types or {}).get(name, kind)
        self._is_declared = self.kind is not None
        self._checks_case = options.ignore_case is None and not (kind or is_copied)
        self._day_first = options.day_first
        self._spellings: dict[str, str] = {}  # of the levels, by their lower case
        self._rows = {"number": 0, "text": 0}
        self._is_whole = True
        self._is_too_long = False
        self._is_yes_or_no = not (self._is_declared or is_copied)  # so far
        self._is_binary = is_binary
        self._answers: set[str] = set()
        self._missing_word: str | None = None  # a word, such as NULL, that was read as missing among yes and no
        self.start_file()

    def start_file(self) -> None:
        """Forgets the decimal mark, in which files may differ. They must still agree on what the column holds."""
        self._decimal = self._options.decimal or OTHER_MARK.get(self._options.thousands or "")

    def direct_type(self, decimal: str) -> pa.DataType | None:
        """The type to which Arrow's parser may convert this column itself, which is much faster."""
        if self.kind != "number" or (self._decimal != decimal and not self._is_whole) or self._options.missing:
            return None
        return pa.int64() if self._is_whole else pa.float64()

    def likely_type(self, shown: str, decimal: str) -> pa.DataType | None:
        """Guesses the type of a column not yet read, whose first rows have `shown` these decimal marks.

        If every cell of its first block is plainly of that type, no closer look could decide otherwise.
        """
        if self.kind is not None or self._is_copied or self._options.missing:
            return None
        if not shown:
            return pa.int64()
        return pa.float64() if set(shown) == {decimal} and self._decimal in (None, decimal) else None

    def accept(self, found: pa.DataType, decimal: str) -> None:
        """Records that the first block was parsed as the type that `likely_type` guessed."""
        self.kind = "number"
        if pa.types.is_floating(found):
            self._is_whole = False
            self._decimal = decimal

    @property
    def decimal(self) -> str | None:
        return self._decimal

    def _refuse(self, cells: Cells, words: Mask, problem: str, remedy: str) -> NoReturn:
        """Raises an error about the first of these words. WORD in the remedy stands for that word."""
        word, place = cells.first(words)
        raise DataError(
            f"The column {self._name} has {word!r} in {place}, {problem}. {remedy.replace('WORD', repr(word))}."
        )

    def _refuse_other_kinds(self, cells: Cells, misfits: Mask, kind: str) -> None:
        """Refuses any words that are not of the column's kind."""
        if misfits.any():
            remedy = (
                "If that is a missing value, use Csv(..., missing=[WORD, 'NA']); "
                f"if the column is a factor, Csv(..., types={{{self._name!r}: 'text'}})"
            )
            self._refuse(cells, misfits, f"but otherwise holds {kind}s", remedy)

    def read(self, cells: Cells, shown: set[str], delimiter: str) -> pa.Array:
        """Converts one block. `shown` has the decimal marks of the other columns in use."""
        if self.kind is None:
            self.kind = self.decide(cells)
        if self.kind is None:
            return pa.nulls(len(cells.codes))
        if self.kind == "text":
            answers = self._yes_or_no(cells) if self._is_yes_or_no else None
            return self._text(cells) if answers is None else answers
        if self.kind == "number":
            return self._numbers(cells, shown, delimiter).take(cells.codes)
        if self.kind == "date":
            return self._dates(cells).take(cells.codes)
        return self._booleans(cells).take(cells.codes)

    def _yes_or_no(self, cells: Cells) -> pa.Array | None:
        """Reads the block as yes and no. Any other word gives None, and makes the column text from then on."""
        yes, no = cells.among(["yes"]), cells.among(["no"])
        others = as_mask(cells.words.is_valid()) & ~(yes | no)
        not_missing = cells.present if self._is_binary else cells.present | cells.among(_MAY_BE_ANSWERS)
        gaps = others & ~not_missing
        other_levels = others & not_missing
        if other_levels.any() and self._missing_word:
            remedy = (
                f"Use Csv(..., missing=[{self._missing_word!r}, 'NA']) if that is right, "
                f"or Csv(..., types={{{self._name!r}: 'text'}}) if it is a level"
            )
            self._refuse(cells, other_levels, f"after only yes, no and {self._missing_word!r}, read as missing", remedy)
        if yes.any():
            self._answers.add("yes")
        if no.any():
            self._answers.add("no")
        if other_levels.any() or (gaps.any() and len(self._answers) < 2):
            self._is_yes_or_no = False
            return None
        if gaps.any():
            self._missing_word = cells.words[int(gaps.argmax())].as_py()
        words = with_nulls(cells.words, gaps)
        if self._options.ignore_case:
            words = pc.utf8_lower(words)
        return pa.ExtensionArray.from_storage(YesOrNo(), _coded(words, cells.codes))

    def _numeric(self, cells: Cells) -> tuple[pa.Array, dict[str, Mask]]:
        """The words without currency signs, and which of them are numbers under each decimal mark."""
        values = cells.values
        if cells.is_number is not None:  # a stored number is one under either mark, and shows neither
            values = pc.if_else(cells.is_number & cells.present, "0", values)
        bare = pc.replace_substring(pc.replace_substring_regex(values, _CURRENCY, ""), "\u2212", "-")
        bare = pc.replace_substring_regex(bare, _ACCOUNTANTS_NEGATIVE, r"-\1\2")
        valid = {}
        for mark in OTHER_MARK:
            pattern = number_pattern(mark, self._thousands_separators(mark))
            valid[mark] = as_mask(pc.match_substring_regex(bare, pattern))
        return bare, valid

    def _thousands_separators(self, decimal: str) -> str:
        """The characters that may group digits beside this decimal mark."""
        given = self._options.thousands
        if given is None:
            return OTHER_MARK[decimal] + DIGIT_SPACERS
        return DIGIT_SPACERS if given in (" ", "'") else given

    def decide(self, cells: Cells) -> str | None:
        """The kind that most of the rows, or most of the distinct words, have. It is None if all are missing."""
        if not cells.present.any():
            return None

        def are_most(words: Mask) -> bool:
            return bool(
                2 * words.sum() > cells.present.sum()
                or 2 * cells.rows_with(words).sum() >= cells.rows_with(cells.present).sum()
            )

        if self._is_copied:
            is_plain_number = as_mask(pc.match_substring_regex(cells.values, _PLAIN_NUMBER))
            return "text" if (cells.present & ~is_plain_number).any() else "number"
        if are_most(np.logical_or(*self._numeric(cells)[1].values())):
            # No decimal type holds identifiers this long, and rounding would merge them.
            self._is_too_long = pc.all(pc.match_substring_regex(cells.values, r"^\d{39,}$")).as_py()
            return "text" if self._is_too_long else "number"
        some = cells.values.drop_null()[:200].to_pylist()
        is_true_or_false = cells.among(["true", "false"])
        if are_most(is_true_or_false) or (is_true_or_false.any() and None not in map(truth_of, some)):
            return "boolean"
        return "date" if 2 * sum(any(dates.readings(word)) for word in some) > len(some) else "text"

    def _choose_decimal(self, bare: pa.Array, valid: dict[str, Mask], shown: set[str], delimiter: str) -> str | None:
        """The decimal mark that most of the numbers need, or else the file's. It is None if nothing tells."""
        points = (valid["."] & ~valid[","]).sum()
        commas = (valid[","] & ~valid["."]).sum()
        if points or commas:
            return "." if points >= commas else ","
        # Every value is like 1,234 or 1.234, so only the rest of the file can tell.
        if shown == {"."} or (shown == {","} and delimiter != ","):
            return next(iter(shown))
        is_ordinary = not shown and delimiter != ";" and not as_mask(pc.match_substring(bare, ",")).any()
        return "." if is_ordinary else None

    def _assume_point(self, cells: Cells, marked: Mask) -> str | None:
        """Assumes a decimal point, with a warning, for text such as 1,234 in a workbook that stores fractions.

        Stored numbers do not show which mark their author writes. In any other file this gives None.
        """
        if not cells.beside_stored_fractions:
            return None
        word, place = cells.first(marked)
        warn(
            f"The column {self._name} has the text {word!r} in {place}, which was read with '.' as the decimal mark. "
            "Say which is meant with Csv(..., decimal='.') or Csv(..., decimal=',').",
            DataWarning,
        )
        return "."

    def _numbers(self, cells: Cells, shown: set[str], delimiter: str) -> pa.Array:
        bare, valid = self._numeric(cells)
        self._refuse_other_kinds(cells, cells.present & ~(valid["."] | valid[","]), "number")
        marked = as_mask(pc.match_substring_regex(bare, "[.,]"))
        if self._decimal is None and marked.any():
            self._decimal = self._choose_decimal(bare, valid, shown, delimiter) or self._assume_point(cells, marked)
            if self._decimal is None:
                remedy = "Say which with Csv(..., decimal='.') or Csv(..., decimal=',')"
                self._refuse(cells, marked, "which could have a decimal mark or a thousands separator", remedy)
        mark = self._decimal or "."
        has_other_mark = cells.present & ~valid[mark]
        if has_other_mark.any():
            self._refuse(
                cells,
                has_other_mark,
                f"but otherwise has {mark!r} as its decimal mark",
                "Correct the file, or check Csv(..., decimal=..., thousands=...)",
            )
        plain = pc.replace_substring_regex(bare, f"^[+]|[{OTHER_MARK[mark]}{DIGIT_SPACERS}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "%", "e-2")
        if cells.is_number is not None:
            plain = pc.if_else(cells.is_number, cells.values, plain)
        codes = [float(word) for word in self._options.missing or () if re.match(_PLAIN_NUMBER, word)]
        if codes:  # -99 also stands for -99.0
            plain = with_nulls(plain, as_mask(pc.is_in(plain.cast(pa.float64()), pa.array(codes))))
        if self._is_whole:
            with contextlib.suppress(pa.ArrowInvalid):
                return plain.cast(pa.int64())  # identifiers keep their digits beyond 2^53
            if pc.all(pc.match_substring_regex(plain, r"^-?\d{1,38}$")).as_py():
                return plain.cast(pa.decimal128(38, 0))
        self._is_whole = False
        return plain.cast(pa.float64())

    def _booleans(self, cells: Cells) -> pa.Array:
        # These short forms count only in a column that the user declared to be boolean.
        short = {"0": False, "1": True, "t": True, "f": False, "y": True, "n": False} if self._is_declared else {}
        truth = pa.array(
            [None if word is None else short.get(word.lower(), truth_of(word)) for word in cells.values.to_pylist()],
            pa.bool_(),
        )
        self._refuse_other_kinds(cells, cells.present & as_mask(truth.is_null()), "boolean")
        return truth

    def _dates(self, cells: Cells) -> pa.Array:
        for zone in (None, "UTC"):
            with contextlib.suppress(pa.ArrowInvalid):
                return cells.values.cast(pa.timestamp("us", zone)).cast(pa.timestamp("us"))
        both: list[Any] = [dates.readings(word or "") for word in cells.values.to_pylist()]
        by_order = {  # the key says whether the day comes first
            True: pa.array([day_first for day_first, _ in both], pa.timestamp("us")),
            False: pa.array([month_first for _, month_first in both], pa.timestamp("us")),
        }
        valid = {first: as_mask(moments.is_valid()) for first, moments in by_order.items()}
        self._refuse_other_kinds(cells, cells.present & ~(valid[True] | valid[False]), "date")
        remedy = "Say which with Csv(..., day_first=True) or Csv(..., day_first=False)"
        short = as_mask(pc.match_substring_regex(cells.values, r"^\d\d-\d\d-\d\d\b"))
        if self._options.day_first is None and short.any():
            self._refuse(
                cells,
                short,
                "which could have the day, the month or the year first",
                f"{remedy}, or write years in full",
            )
        if self._day_first is None and (valid[True] != valid[False]).any():
            self._day_first = bool(valid[True].sum() >= valid[False].sum())
        if self._day_first is None:
            differ = as_mask(pc.not_equal(by_order[True], by_order[False]))
            if differ.any():
                self._refuse(cells, differ, "which could have the day or the month first", remedy)
        first = bool(self._day_first)
        has_other_order = cells.present & ~valid[first]
        if has_other_order.any():
            self._refuse(
                cells,
                has_other_order,
                f"but otherwise has the {'day' if first else 'month'} first",
                "Correct the file, or check Csv(..., day_first=...)",
            )
        return by_order[first]

    def _text(self, cells: Cells) -> pa.Array:
        words = cells.words
        ignore_case = self._options.ignore_case
        # A column of numbers that opens with a run of some word for "unknown" is first taken for text.
        if not (self._is_declared or self._is_copied or self._is_too_long):
            numeric = np.logical_or(*self._numeric(cells)[1].values())
            self._rows["number"] += int(cells.rows_with(numeric).sum())
            self._rows["text"] += int(cells.rows_with(cells.present & ~numeric).sum())
            if self._rows["number"] > self._rows["text"]:
                self._refuse(
                    cells,
                    numeric,
                    "and mostly holds numbers, but began with words",
                    f"Name them with Csv(..., missing=[...]), or use Csv(..., types={{{self._name!r}: 'text'}})",
                )
        if not self._is_copied and not pc.all(pc.string_is_ascii(words)).as_py():
            words = pa.array([_normalised(word) for word in words.to_pylist()], pa.string())
        if self._checks_case and len(self._spellings) < _MOST_REMEMBERED:
            self._check_case(cells, words)
        return _coded(pc.utf8_lower(words) if ignore_case else words, cells.codes)

    def _check_case(self, cells: Cells, words: pa.Array) -> None:
        """Refuses a word that differs only in case from an earlier one."""
        for k, word in enumerate(words.to_pylist()):
            if word is None:
                continue
            earlier = self._spellings.setdefault(word.lower(), word)
            if earlier != word:
                remedy = "Use Csv(..., ignore_case=True) if they are one level, or Csv(..., ignore_case=False) if not"
                is_this_word = np.arange(len(words)) == k
                self._refuse(cells, is_this_word, f"which differs only in case from its {earlier!r}", remedy)


def _normalised(word: str | None) -> str | None:
    """Gives one spelling to the forms of a word that look the same."""
    return None if word is None else unicodedata.normalize("NFC", word.replace("\u00a0", " "))
