"""Exact, fast logistic regression on data of any size.

`logit` fits a formula to frames, files, queries, or data on Spark or Dask; `fit` and `fit_chunks` fit arrays. The
examples in the docstrings use these names:

>>> import fastlogit as fl
>>> infert = fl.datasets.infert()
>>> model = fl.logit("case ~ age + education + spontaneous", infert)
>>> X, y = infert[["age", "spontaneous"]].to_numpy(), infert["case"].to_numpy()
"""

import importlib as _importlib
import typing as _typing

from ._errors import ConvergenceWarning, DataError, DataWarning, FastlogitError, FormulaError, SeparationWarning
from ._fitting.fit import fit, fit_chunks
from ._model.options.estimation import GradientDescent
from ._model.options.selection import StepControl
from ._results.fit_result import Fit

if _typing.TYPE_CHECKING:
    from . import core as core
    from . import datasets as datasets
    from . import sklearn as sklearn
    from . import sql as sql
    from ._fitting.batches.fit_each import fit_each
    from ._fitting.batches.logit_each import logit_each
    from ._fitting.logit import logit
    from ._fitting.paths.fit_path import fit_path
    from ._fitting.paths.logit_path import logit_path
    from ._input.databases.query import Query
    from ._input.files.csv_options import Csv
    from ._results.batch_result import Fits
    from ._results.logit_result import LogitResult, compare, load
    from ._results.path_result import Path

__version__ = "0.3.0"

__all__ = [
    "ConvergenceWarning",
    "Csv",
    "DataError",
    "DataWarning",
    "FastlogitError",
    "Fit",
    "Fits",
    "FormulaError",
    "GradientDescent",
    "LogitResult",
    "Path",
    "Query",
    "SeparationWarning",
    "StepControl",
    "compare",
    "fit",
    "fit_chunks",
    "fit_each",
    "fit_path",
    "load",
    "logit",
    "logit_each",
    "logit_path",
]

# Loaded on first use, so that a caller of `fit` never pays for pandas or pyarrow.
_LAZY = {
    "logit": "._fitting.logit",
    "LogitResult": "._results.logit_result",
    "compare": "._results.logit_result",
    "load": "._results.logit_result",
    "fit_each": "._fitting.batches.fit_each",
    "logit_each": "._fitting.batches.logit_each",
    "Fits": "._results.batch_result",
    "fit_path": "._fitting.paths.fit_path",
    "logit_path": "._fitting.paths.logit_path",
    "Path": "._results.path_result",
    "Csv": "._input.files.csv_options",
    "Query": "._input.databases.query",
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
