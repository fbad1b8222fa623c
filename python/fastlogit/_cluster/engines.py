"""Opens the user's data where they lie. An engine is imported only if the data are its own."""

from typing import Any

from .._errors import DataError
from .._sources.data import Data, LocalData
from .._sources.opening import is_path, open_source


def _library(thing: Any) -> str:
    known = {"pyspark": "spark", "dask": "dask", "dask_expr": "dask", "distributed": "dask"}
    return next(
        (known[root] for kind in type(thing).__mro__ if (root := kind.__module__.partition(".")[0]) in known), ""
    )


def open_data(data: Any, compute_context: Any = None, blocks_per_read: int | None = None) -> Data:
    engine = _library(data)
    if compute_context is not None:
        wanted = _library(compute_context)
        if not hasattr(compute_context, {"spark": "createDataFrame", "dask": "submit"}.get(wanted, "")):
            raise DataError(
                f"compute_context must be a Dask Client or a SparkSession, not a {type(compute_context).__name__}."
            )
        if engine != wanted and not is_path(data):
            raise DataError(
                f"With this compute_context, data must be paths or a {wanted.title()} DataFrame, not a "
                f"{type(data).__name__}."
            )
        engine = wanted
    if not engine:
        return LocalData(open_source(data, blocks_per_read))
    if is_path(data):
        from .._sources.files import FileSource

        data = FileSource(data, blocks_per_read, absolute=True)  # workers have their own working folders
    if engine == "spark":
        from .spark import SparkData

        return SparkData(data, compute_context)
    from .dask_frames import DaskData

    return DaskData(data, compute_context)
