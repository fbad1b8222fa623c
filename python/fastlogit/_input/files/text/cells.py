"""Decides what a CSV column holds, and converts its text. What could be read in two ways is refused, never guessed."""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._errors import DataError, DataWarning, warn
from ...columns.column import Mask, truth_of
from ...columns.from_arrow import YesOrNo
from ..csv_options import Csv
from . import dates

_MISSING_NUMBERS = ("", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n")
_MAY_BE_ANSWERS = ("none", "n/a")  # beside yes and no, these are levels
_SPACES = " \t\r\n\u00a0\u202f\ufeff\x1a"
_GAPS = " '\u00a0\u202f\u2009\u2019"  # that may part thousands, whatever the decimal mark
_CURRENCY = "[A-Z]{0,2}[$\u20ac\u00a3\u00a5\u20b9][ \u00a0]?|[ \u00a0][$\u20ac\u00a3\u00a5\u20b9]"
_ACCOUNTANTS_NEGATIVE = r"^\(([\d., ']+)\)$|^([\d., ']+)-$"
_PLAIN_NUMBER = r"^-?(0|[1-9]\d{0,17})(\.\d+)?([eE][-+]?\d+)?$"
_OTHER_MARK = {".": ",", ",": "."}
_MOST_REMEMBERED = 200_000


def _number_pattern(decimal: str, separators: str) -> str:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+|[1-9]\d?(?:[{separators}]\d\d)+[{separators}]\d{{3}}|"
        if separators
        else ""
    )
    return rf"^[-+]?(?:(?:(?:{grouped}\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+| ?%)?|[Ii]nf(?:inity)?)$"


_PATTERNS = {mark: re.compile(_number_pattern(mark, other + _GAPS), re.ASCII) for mark, other in _OTHER_MARK.items()}


def looks_numeric(text: str) -> bool:
    return any(pattern.match(text) for pattern in _PATTERNS.values())


def is_gap_word(text: str) -> bool:
    return text.lower() in _MISSING_NUMBERS


def decimal_shown(text: str) -> str | None:
    """The decimal mark, if this is a number under just one of them."""
    marks = [mark for mark, pattern in _PATTERNS.items() if pattern.match(text)]
    return marks[0] if len(marks) == 1 else None


def mostly_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(map(looks_numeric, cells)) > sum(map(bool, cells))


def decimals_shown(cells: Sequence[str]) -> str:
    """The decimal marks that some of a column's cells show, if it holds numbers."""
    return "".join({decimal_shown(cell) or "" for cell in cells}) if mostly_numbers(cells) else ""


def _mask(truth: pa.Array) -> Mask:
    return truth.fill_null(False).to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]


def _without(words: pa.Array, unwanted: Mask) -> pa.Array:
    return pc.if_else(unwanted, None, words) if unwanted.any() else words


def _coded(words: pa.Array, codes: pa.Array) -> pa.DictionaryArray:
    distinct = words.dictionary_encode()
    return pa.DictionaryArray.from_arrays(distinct.indices.take(codes), distinct.dictionary)


class Cells:
    """One block's cells of one column, as distinct words, so that each is looked at once.

    `is_number` marks the words that a workbook stores as numbers. They are written with a point, whatever its text has.
    """

    beside_stored_fractions = False  # in any of a workbook's columns that are in use

    def __init__(
        self, column: pa.DictionaryArray, options: Csv, locate: Callable[[int], str], is_number: Mask | None = None
    ) -> None:
        self.codes, self._locate, self.is_number = column.indices, locate, is_number
        trimmed = pc.utf8_trim(column.dictionary, _SPACES)
        padded = _mask(pc.not_equal(trimmed, column.dictionary))
        if padded.any():  # after a space, the parser saw neither a quote nor a missing value for what it was
            trimmed = pc.if_else(padded, pc.replace_substring_regex(trimmed, '^"(.*)"$', r"\1"), trimmed)
        trimmed = pc.replace_substring_regex(trimmed, '^="(.*)"$', r"\1")  # how Excel is told to keep leading zeros
        missing = _mask(pc.is_in(trimmed, pa.array(["", *(options.missing or ())])))
        if options.missing is None:
            missing |= padded & _mask(pc.equal(trimmed, "NA"))
        self._trimmed, self.words = trimmed, _without(trimmed, missing)
        # In any column but text, more words mean "missing".
        usual = _mask(
            pc.is_in(pc.utf8_lower(self.words), pa.array(_MISSING_NUMBERS if options.missing is None else [""]))
        )
        self.values = _without(self.words, usual)
        self.present = _mask(self.values.is_valid())

    def has_stored_fractions(self) -> bool:
        return self.is_number is not None and bool((self.is_number & _mask(pc.match_substring(self.values, "."))).any())

    def some_text(self) -> list[str]:
        """The first words that are not stored as numbers."""
        values = self.values if self.is_number is None else self.values.filter(pa.array(~self.is_number))
        return list(values.drop_null()[:100].to_pylist())

    def rows_with(self, words: Mask) -> Mask:
        return np.append(words, False)[self.codes.fill_null(-1).to_numpy()]  # type: ignore[no-any-return]

    def unusual_gaps(self, read: pa.Array) -> dict[str, int]:
        """How often each word other than NA became a missing value."""
        gaps = np.asarray(read.is_null()) if read.null_count > self.codes.null_count else None
        counts = (
            [] if gaps is None else pc.value_counts(self._trimmed.take(self.codes.filter(pa.array(gaps)))).to_pylist()
        )
        return {each["values"]: each["counts"] for each in counts if each["values"] not in (None, "", "NA")}

    def among(self, words: Sequence[str]) -> Mask:
        return _mask(pc.is_in(pc.utf8_lower(self.words), pa.array(words)))

    def first(self, words: Mask) -> tuple[str, str]:
        """The first of these words in the block, and where it is."""
        row = int(self.rows_with(words).argmax())
        return self.words[self.codes[row].as_py()].as_py(), self._locate(row)


class ColumnReader:
    """Reads one column's blocks in order, and holds each to what the earlier ones showed.

    A column that `is_copied` is only passed on, so it stays text unless it is plainly numbers.
    """

    def __init__(
        self, name: str, options: Csv, kind: str | None = None, is_copied: bool = False, is_binary: bool = False
    ) -> None:
        self._name, self._options, self._is_copied = name, options, is_copied
        self.kind = (options.types or {}).get(name, kind)
        self._is_declared = self.kind is not None
        self._checks_case = options.ignore_case is None and not (kind or is_copied)
        self._day_first = options.day_first
        self._spellings: dict[str, str] = {}  # of the levels, by their lower case
        self._rows = {"number": 0, "text": 0}
        self._is_whole, self._is_too_long = True, False
        self._is_yes_or_no = not (self._is_declared or is_copied)  # so far
        self._is_binary = is_binary
        self._answers: set[str] = set()
        self._dropped: str | None = None  # a word, such as NULL, that was read as missing among yes and no
        self.start_file()

    def start_file(self) -> None:
        """Files may differ in their decimal mark, but not in what a column holds."""
        self._decimal = self._options.decimal or _OTHER_MARK.get(self._options.thousands or "")

    def direct_type(self, decimal: str) -> pa.DataType | None:
        """The type to which Arrow's parser may convert this column itself, which is much faster."""
        if self.kind != "number" or (self._decimal != decimal and not self._is_whole) or self._options.missing:
            return None
        return pa.int64() if self._is_whole else pa.float64()

    def likely_type(self, shown: str, decimal: str) -> pa.DataType | None:
        """Of a column not yet read, whose first rows have `shown` these decimal marks.

        If every cell of its first block is plainly of that type, no closer look could decide otherwise.
        """
        if self.kind is not None or self._is_copied or self._options.missing:
            return None
        if not shown:
            return pa.int64()
        return pa.float64() if set(shown) == {decimal} and self._decimal in (None, decimal) else None

    def accept(self, found: pa.DataType, decimal: str) -> None:
        """That the likely type was right."""
        self.kind = "number"
        if pa.types.is_floating(found):
            self._is_whole, self._decimal = False, decimal

    @property
    def decimal(self) -> str | None:
        return self._decimal

    def _refuse(self, cells: Cells, words: Mask, problem: str, remedy: str) -> NoReturn:
        word, place = cells.first(words)
        raise DataError(
            f"The column {self._name} has {word!r} in {place}, {problem}. {remedy.replace('WORD', repr(word))}."
        )

    def _refuse_strays(self, cells: Cells, strays: Mask, kind: str) -> None:
        if strays.any():
            remedy = (
                "If that is a missing value, use Csv(..., missing=[WORD, 'NA']); "
                f"if the column is a factor, Csv(..., types={{{self._name!r}: 'text'}})"
            )
            self._refuse(cells, strays, f"but otherwise holds {kind}s", remedy)

    def read(self, cells: Cells, shown: set[str], delimiter: str) -> pa.Array:
        """`shown` has the decimal marks of the other columns in use."""
        self.kind = self.kind or self.decide(cells)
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
        """None once the column has shown any other word. It is then text throughout."""
        yes, no = cells.among(["yes"]), cells.among(["no"])
        others = _mask(cells.words.is_valid()) > (yes | no)
        gaps = others > (cells.present if self._is_binary else cells.present | cells.among(_MAY_BE_ANSWERS))
        if (others > gaps).any() and self._dropped:
            remedy = (
                f"Use Csv(..., missing=[{self._dropped!r}, 'NA']) if that is right, "
                f"or Csv(..., types={{{self._name!r}: 'text'}}) if it is a level"
            )
            self._refuse(cells, others > gaps, f"after only yes, no and {self._dropped!r}, read as missing", remedy)
        self._answers.update(word for word, found in (("yes", yes), ("no", no)) if found.any())
        if (others > gaps).any() or (gaps.any() and len(self._answers) < 2):
            self._is_yes_or_no = False
            return None
        if gaps.any():
            self._dropped = cells.words[int(gaps.argmax())].as_py()
        words = _without(cells.words, gaps)
        words = pc.utf8_lower(words) if self._options.ignore_case else words
        return pa.ExtensionArray.from_storage(YesOrNo(), _coded(words, cells.codes))

    def _numeric(self, cells: Cells) -> tuple[pa.Array, dict[str, Mask]]:
        """The words without currency signs, and which of them are numbers under each decimal mark."""
        values = cells.values
        if cells.is_number is not None:  # a stored number is one under either mark, and shows neither
            values = pc.if_else(cells.is_number & cells.present, "0", values)
        bare = pc.replace_substring(pc.replace_substring_regex(values, _CURRENCY, ""), "\u2212", "-")
        bare = pc.replace_substring_regex(bare, _ACCOUNTANTS_NEGATIVE, r"-\1\2")
        given = self._options.thousands
        separators = {
            mark: other + _GAPS if given is None else _GAPS if given in (" ", "'") else given
            for mark, other in _OTHER_MARK.items()
        }
        return bare, {
            mark: _mask(pc.match_substring_regex(bare, _number_pattern(mark, separators[mark]))) for mark in _OTHER_MARK
        }

    def decide(self, cells: Cells) -> str | None:
        """By the most of the rows, or of the distinct words. The rest are then refused as strays."""
        if not cells.present.any():
            return None

        def are_most(words: Mask) -> bool:
            return bool(
                2 * words.sum() > cells.present.sum()
                or 2 * cells.rows_with(words).sum() >= cells.rows_with(cells.present).sum()
            )

        if self._is_copied:
            return (
                "text"
                if (cells.present > _mask(pc.match_substring_regex(cells.values, _PLAIN_NUMBER))).any()
                else "number"
            )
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
        points, commas = (valid["."] > valid[","]).sum(), (valid[","] > valid["."]).sum()
        if points or commas:
            return "." if points >= commas else ","
        # Every value is like 1,234 or 1.234, so only the rest of the file can tell.
        if shown == {"."} or (shown == {","} and delimiter != ","):
            return next(iter(shown))
        is_ordinary = not shown and delimiter != ";" and not _mask(pc.match_substring(bare, ",")).any()
        return "." if is_ordinary else None

    def _assume_point(self, cells: Cells, marked: Mask) -> str | None:
        """For text such as 1,234 among a workbook's stored fractions, which do not show how their author writes."""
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
        self._refuse_strays(cells, cells.present & ~(valid["."] | valid[","]), "number")
        marked = _mask(pc.match_substring_regex(bare, "[.,]"))
        if self._decimal is None and marked.any():
            self._decimal = self._choose_decimal(bare, valid, shown, delimiter) or self._assume_point(cells, marked)
            if self._decimal is None:
                remedy = "Say which with Csv(..., decimal='.') or Csv(..., decimal=',')"
                self._refuse(cells, marked, "which could have a decimal mark or a thousands separator", remedy)
        mark = self._decimal or "."
        if (cells.present > valid[mark]).any():
            self._refuse(
                cells,
                cells.present > valid[mark],
                f"but otherwise has {mark!r} as its decimal mark",
                "Correct the file, or check Csv(..., decimal=..., thousands=...)",
            )
        plain = pc.replace_substring_regex(bare, f"^[+]|[{_OTHER_MARK[mark]}{_GAPS}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "%", "e-2")
        if cells.is_number is not None:
            plain = pc.if_else(cells.is_number, cells.values, plain)
        codes = [float(word) for word in self._options.missing or () if re.match(_PLAIN_NUMBER, word)]
        if codes:  # -99 also stands for -99.0
            plain = _without(plain, _mask(pc.is_in(plain.cast(pa.float64()), pa.array(codes))))
        if self._is_whole:
            with contextlib.suppress(pa.ArrowInvalid):
                return plain.cast(pa.int64())  # identifiers keep their digits beyond 2^53
            if pc.all(pc.match_substring_regex(plain, r"^-?\d{1,38}$")).as_py():
                return plain.cast(pa.decimal128(38, 0))
        self._is_whole = False
        return plain.cast(pa.float64())

    def _booleans(self, cells: Cells) -> pa.Array:
        digits = {"0": False, "1": True, "t": True, "f": False, "y": True, "n": False} if self._is_declared else {}
        truth = pa.array(
            [None if word is None else digits.get(word.lower(), truth_of(word)) for word in cells.values.to_pylist()],
            pa.bool_(),
        )
        self._refuse_strays(cells, cells.present & _mask(truth.is_null()), "boolean")
        return truth

    def _dates(self, cells: Cells) -> pa.Array:
        for zone in (None, "UTC"):
            with contextlib.suppress(pa.ArrowInvalid):
                return cells.values.cast(pa.timestamp("us", zone)).cast(pa.timestamp("us"))
        both: list[Any] = [dates.readings(word or "") for word in cells.values.to_pylist()]
        by_order = {first: pa.array([pair[not first] for pair in both], pa.timestamp("us")) for first in (True, False)}
        valid = {first: _mask(moments.is_valid()) for first, moments in by_order.items()}
        self._refuse_strays(cells, cells.present & ~(valid[True] | valid[False]), "date")
        remedy = "Say which with Csv(..., day_first=True) or Csv(..., day_first=False)"
        short = _mask(pc.match_substring_regex(cells.values, r"^\d\d-\d\d-\d\d\b"))
        if self._options.day_first is None and short.any():
            self._refuse(
                cells,
                short,
                "which could have the day, the month or the year first",
                f"{remedy}, or write years in full",
            )
        if self._day_first is None and (valid[True] != valid[False]).any():
            self._day_first = bool(valid[True].sum() >= valid[False].sum())
        if self._day_first is None and (differ := _mask(pc.not_equal(*by_order.values()))).any():
            self._refuse(cells, differ, "which could have the day or the month first", remedy)
        first = bool(self._day_first)
        if (cells.present > valid[first]).any():
            self._refuse(
                cells,
                cells.present > valid[first],
                f"but otherwise has the {'day' if first else 'month'} first",
                "Correct the file, or check Csv(..., day_first=...)",
            )
        return by_order[first]

    def _text(self, cells: Cells) -> pa.Array:
        words, ignore_case = cells.words, self._options.ignore_case
        # A column may open with a run of some word for "unknown".
        if not (self._is_declared or self._is_copied or self._is_too_long):
            numeric = np.logical_or(*self._numeric(cells)[1].values())
            self._rows["number"] += int(cells.rows_with(numeric).sum())
            self._rows["text"] += int(cells.rows_with(cells.present > numeric).sum())
            if self._rows["number"] > self._rows["text"]:
                self._refuse(
                    cells,
                    numeric,
                    "and mostly holds numbers, but began with words",
                    f"Name them with Csv(..., missing=[...]), or use Csv(..., types={{{self._name!r}: 'text'}})",
                )
        if (
            not self._is_copied and not pc.all(pc.string_is_ascii(words)).as_py()
        ):  # forms that look the same are the same
            same = (word and unicodedata.normalize("NFC", word.replace("\u00a0", " ")) for word in words.to_pylist())
            words = pa.array(same, pa.string())
        if self._checks_case and len(self._spellings) < _MOST_REMEMBERED:
            for k, word in enumerate(words.to_pylist()):
                if word is not None and (earlier := self._spellings.setdefault(word.lower(), word)) != word:
                    remedy = (
                        "Use Csv(..., ignore_case=True) if they are one level, or Csv(..., ignore_case=False) if not"
                    )
                    self._refuse(
                        cells, np.arange(len(words)) == k, f"which differs only in case from its {earlier!r}", remedy
                    )
        return _coded(pc.utf8_lower(words) if ignore_case else words, cells.codes)
