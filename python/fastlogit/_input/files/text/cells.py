"""Holds the text cells of one column as distinct words, trimmed, with the missing values marked."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.column import Mask
from ..csv_options import Csv
from .number_forms import MISSING_WORDS

_SPACES = " \t\r\n\u00a0\u202f\ufeff\x1a"


def as_mask(truth: pa.Array) -> Mask:
    """Converts Arrow's booleans to NumPy's, with null as False."""
    mask: Mask = truth.fill_null(False).to_numpy(zero_copy_only=False)
    return mask


def with_nulls(words: pa.Array, unwanted: Mask) -> pa.Array:
    """The words, with null in place of the unwanted ones."""
    return pc.if_else(unwanted, None, words) if unwanted.any() else words


class Cells:
    """One block's cells of one column, as distinct words, so that each is looked at once.

    `is_number` marks the words that a workbook stores as numbers. They are written with a point, whatever its text has.
    """

    beside_stored_fractions = False  # whether any column in use of the same workbook stores fractions as numbers

    def __init__(
        self, column: pa.DictionaryArray, options: Csv, locate: Callable[[int], str], is_number: Mask | None = None
    ) -> None:
        self.codes = column.indices
        self._locate = locate
        self.is_number = is_number
        trimmed = pc.utf8_trim(column.dictionary, _SPACES)
        padded = as_mask(pc.not_equal(trimmed, column.dictionary))
        if padded.any():  # after a space, the parser saw neither a quote nor a missing value for what it was
            trimmed = pc.if_else(padded, pc.replace_substring_regex(trimmed, '^"(.*)"$', r"\1"), trimmed)
        trimmed = pc.replace_substring_regex(trimmed, '^="(.*)"$', r"\1")  # how Excel is told to keep leading zeros
        missing = as_mask(pc.is_in(trimmed, pa.array(["", *(options.missing or ())])))
        if options.missing is None:
            missing |= padded & as_mask(pc.equal(trimmed, "NA"))
        self._trimmed = trimmed
        self.words = with_nulls(trimmed, missing)
        # In any column but text, more words mean "missing".
        missing_words = pa.array(MISSING_WORDS if options.missing is None else [""])
        usual = as_mask(pc.is_in(pc.utf8_lower(self.words), missing_words))
        self.values = with_nulls(self.words, usual)
        self.present = as_mask(self.values.is_valid())

    def has_stored_fractions(self) -> bool:
        """Whether a workbook stores any of these cells as a number with a fractional part."""
        return self.is_number is not None and bool(
            (self.is_number & as_mask(pc.match_substring(self.values, "."))).any()
        )

    def some_text(self) -> list[str]:
        """The first words that are not stored as numbers."""
        values = self.values if self.is_number is None else self.values.filter(pa.array(~self.is_number))
        return list(values.drop_null()[:100].to_pylist())

    def rows_with(self, words: Mask) -> Mask:
        """Turns a mask of the distinct words into a mask of the rows."""
        rows: Mask = np.append(words, False)[self.codes.fill_null(-1).to_numpy()]
        return rows

    def unusual_gaps(self, read: pa.Array) -> dict[str, int]:
        """How often each word other than NA became a missing value."""
        if read.null_count <= self.codes.null_count:
            return {}
        missing_codes = self.codes.filter(pa.array(np.asarray(read.is_null())))
        counts = pc.value_counts(self._trimmed.take(missing_codes)).to_pylist()
        return {each["values"]: each["counts"] for each in counts if each["values"] not in (None, "", "NA")}

    def among(self, words: Sequence[str]) -> Mask:
        """Which of the distinct words are among these, whatever their case."""
        return as_mask(pc.is_in(pc.utf8_lower(self.words), pa.array(words)))

    def first(self, words: Mask) -> tuple[str, str]:
        """The first of these words in the block, and where it is."""
        row = int(self.rows_with(words).argmax())
        return self.words[self.codes[row].as_py()].as_py(), self._locate(row)
