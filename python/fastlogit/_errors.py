"""Errors, warnings, and the helpers that word them."""

import difflib
import importlib
import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType, ModuleType


class FastlogitError(Exception):
    """The base of `FormulaError` and `DataError`."""


class FormulaError(FastlogitError, ValueError):
    """The model, as the formula and options describe it, cannot be fitted. It is also a `ValueError`."""


class DataError(FastlogitError, ValueError):
    """The data cannot be read or fitted. It is also a `ValueError`."""


class NothingToFit(DataError):
    """No rows are left, or only one outcome. Among many models, that is a status and not an error."""

    def __init__(self, message: str, rows: int = 0) -> None:
        super().__init__(message)
        self.rows = rows


class ConvergenceWarning(UserWarning):
    """The iteration stopped before it reached the optimum."""


class SeparationWarning(UserWarning):
    """Some coefficients have no finite estimate."""


class DataWarning(UserWarning):
    """The data were fitted, but perhaps not as was meant."""


for _public in (FastlogitError, FormulaError, DataError, ConvergenceWarning, SeparationWarning, DataWarning):
    _public.__module__ = "fastlogit"

_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Sequence[object], most: int = 8, separator: str = ", ") -> str:
    """Lists the first items for a message, and counts the rest."""
    shown = separator.join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    """The count with its noun, as in "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Iterable[str], noun: str = "columns") -> str:
    """A sentence that offers the nearest of the known names, or else lists them."""
    folded = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    return (
        f"Did you mean {folded[nearest[0]]!r}?" if nearest else f"The {noun} are: {listing(list(folded.values()), 20)}."
    )


def no_such_column(name: object, known: Sequence[str], place: str = "") -> FormulaError:
    """The error to raise for an unknown column, with a suggestion of what was meant."""
    has_no_header = any(re.fullmatch(r"[-+]?[\d.]+", other) for other in known)
    hint = " If those are a file's first values, give it a header with Csv(..., names=[...])." if has_no_header else ""
    return FormulaError(f"There is no column {name!r}{place}. {suggestion(str(name), known)}{hint}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or says which of fastlogit's extras installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"This needs {module}: install fastlogit with its extra, as 'fastlogit[{extra}]'.") from error
