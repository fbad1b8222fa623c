"""Exact, fast logistic regression on data of any size.

`logit` fits a formula to frames, files, queries or cluster data; `fit` and `fit_chunks` fit arrays.
"""

import importlib as _importlib
import typing as _typing

from ._errors import ConvergenceWarning, DataError, DataWarning, FastlogitError, FormulaError, SeparationWarning
from ._fitting.arrays import fit, fit_chunks
from ._options.estimation import GradientDescent
from ._options.selection import StepControl
from ._results.fit import Fit

if _typing.TYPE_CHECKING:
    from . import core as core
    from . import datasets as datasets
    from . import sklearn as sklearn
    from . import sql as sql
    from ._data.csv_options import Csv
    from ._data.query import Query
    from ._fitting.formula import logit
    from ._results.logit_result import LogitResult, compare, load

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Csv",
    "DataError",
    "DataWarning",
    "FastlogitError",
    "Fit",
    "FormulaError",
    "GradientDescent",
    "LogitResult",
    "Query",
    "SeparationWarning",
    "StepControl",
    "compare",
    "fit",
    "fit_chunks",
    "load",
    "logit",
]

# Loaded on first use, so that a caller of `fit` never pays for pandas or pyarrow.
_LAZY = {
    "logit": "._fitting.formula",
    "LogitResult": "._results.logit_result",
    "compare": "._results.logit_result",
    "load": "._results.logit_result",
    "Csv": "._data.csv_options",
    "Query": "._data.query",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("core", "datasets", "sklearn", "sql"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_importlib.import_module(_LAZY[name], __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
