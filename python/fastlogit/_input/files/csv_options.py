"""How to read a CSV file or a workbook whose form cannot be told from the file itself."""

import codecs
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields

from ..._errors import FormulaError
from ..._runtime.checks import check_choice, check_number

TYPES = ("number", "text", "boolean", "date")


@dataclass(frozen=True)
class Csv:
    """CSV files or workbooks with explicit options, to pass as `data`.

    A plain path is usually enough: whatever is not given here is worked out from each file.

    Parameters
    ----------
    path : str, path or list
        A file, folder or glob, or a list of them.
    delimiter : str, optional
        The character between cells.
    decimal : str, optional
        The decimal mark: "." or ",".
    thousands : str, optional
        The separator of thousands: a comma, a full stop, a space, an apostrophe, or "" for none.
    encoding : str, optional
        The text's encoding, such as "utf-8" or "cp1250".
    skip_rows : int, optional
        The number of lines above the header.
    skip_footer : int, optional
        The number of lines below the last row, not counting empty ones at the very end. With 0, rows of totals are data
        too.
    names : list of str, optional
        The column names, for a file without a header.
    missing : list of str, optional
        The words for a missing value in any column, in place of the usual ones. An empty cell is always missing.
    types : dict, optional
        "number", "text", "boolean" or "date", by column name.
    day_first : bool, optional
        Whether 01/02/2024 is the first of February.
    ignore_case : bool, optional
        True reads text in lower case. False keeps levels apart that differ only in case.
    sheet : str or int, optional
        A workbook's sheet, by its name or by its place from 0.

    Raises
    ------
    FormulaError
        If an option is invalid. The files are not opened until they are used.

    Examples
    --------
    >>> infert.to_csv("infert.csv", sep=";")
    >>> fl.logit("case ~ age", fl.Csv("infert.csv", delimiter=";", missing=["21"])).n_missing
    6
    """

    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
    _: KW_ONLY
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    names: Sequence[str] | None = None
    missing: Sequence[str] | None = None
    types: Mapping[str, str] | None = None
    day_first: bool | None = None
    ignore_case: bool | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        paths = self.path if isinstance(self.path, list | tuple) else [self.path]
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise FormulaError(f"Csv needs a path, or a list of paths, not {self.path!r}.")
        delimiter = self.delimiter
        if delimiter is not None and not (
            isinstance(delimiter, str) and len(delimiter.encode()) == 1 and delimiter not in '"\r\n'
        ):
            raise FormulaError(
                f"delimiter must be one ASCII character, other than a quote or a line end, not {delimiter!r}."
            )
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("thousands", self.thousands, (None, "", ",", ".", " ", "'"))
        if self.decimal is not None and self.decimal == self.thousands:
            raise FormulaError("decimal and thousands must differ.")
        check_choice("day_first", self.day_first, (None, True, False))
        check_choice("ignore_case", self.ignore_case, (None, True, False))
        for name in ("skip_rows", "skip_footer"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), whole=True)
        if not isinstance(self.sheet, str | None):
            check_number("sheet", self.sheet, whole=True)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise FormulaError(
                f"There is no encoding {self.encoding!r}. Use a name such as 'utf-8' or 'cp1252'."
            ) from None
        for name in ("names", "missing"):
            words = getattr(self, name)
            if words is not None:
                listed = words if isinstance(words, list | tuple | set) else [words]
                object.__setattr__(self, name, tuple(map(str, listed)))
        if not isinstance(self.types, Mapping | None):
            raise FormulaError("types must be a dict of column names to 'number', 'text', 'boolean' or 'date'.")
        for name, kind in (self.types or {}).items():
            check_choice(f"The type of {name}", kind, TYPES)


def options_given(options: Csv) -> list[str]:
    """The names of the options that the user has set."""
    return [
        field.name for field in fields(options) if field.name != "path" and getattr(options, field.name) is not None
    ]
