"""Checks a matrix or a vector of any library, and views it as NumPy's or SciPy's without copying it."""

import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .. import _limits
from .._errors import DataError, listing
from .columns.column import EXACT_INTEGERS, Array
from .columns.from_numpy import from_numpy, readable

ArrayInput: TypeAlias = Any  # an array, a list, a frame or a series of any library, or a sparse matrix
Matrix: TypeAlias = Any  # a NumPy array, or one of SciPy's CSR matrices


def as_matrix(X: ArrayInput, most_columns: int = _limits.PENALISED_COLUMNS) -> Matrix:
    """A two-dimensional array of a type that the core reads, or a canonical CSR matrix."""
    sparse = sys.modules.get("scipy.sparse")  # if it was never imported, X is not one of its matrices
    is_sparse = type(X) is not np.ndarray and sparse is not None and sparse.issparse(X)
    matrix = X if is_sparse else as_numbers(X, "X")
    if matrix.ndim != 2:
        hint = " For a single predictor, use X.reshape(-1, 1)." if matrix.ndim == 1 else ""
        raise DataError(f"X must have two dimensions, rows by columns, but its shape is {matrix.shape}.{hint}")
    if matrix.shape[1] > most_columns:
        raise DataError(
            f"X has {matrix.shape[1]:,} columns, and the limit is "
            f"{most_columns:,}.{_limits.wider_remedy(most_columns)} If most are the dummies of one factor, pass that "
            "factor as groups or absorb instead."
        )
    return _as_csr(matrix) if is_sparse else matrix


def _as_csr(matrix: Matrix) -> Matrix:
    """Checks a sparse matrix, and returns it in canonical CSR form without changing the caller's."""
    if matrix.dtype.kind not in "fiub":
        raise DataError(f"X must hold real numbers, but its type is {matrix.dtype}.")
    if matrix.format in ("csr", "csc") and matrix.nnz:  # SciPy's own loops trust these
        index_limit = matrix.shape[1] if matrix.format == "csr" else matrix.shape[0]
        starts = matrix.indptr
        indices = matrix.indices
        sound = starts[0] == 0 and starts[-1] <= len(indices) and (starts[1:] >= starts[:-1]).all()
        if not (sound and indices.min() >= 0 and indices.max() < index_limit):
            raise DataError("The sparse matrix X is corrupt: its indices are out of range. Build it again.")
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        if rows is matrix:
            rows = rows.copy()
        rows.sum_duplicates()
    return rows if readable(rows.data) is rows.data else rows.astype(np.float64)


def as_numbers(given: ArrayInput, name: str) -> Array:
    """Converts the argument called `name` to a numeric array that the core can read, or refuses it."""
    if type(given) is np.ndarray and given.dtype.char in "dfl?" and given.dtype.isnative:
        return given
    values = _as_array(given, name)
    if values.dtype.kind in "fiub":
        return readable(values)
    if values.dtype == object:
        column = from_numpy(values.ravel(), name)
        if column.kind not in ("factor", "date"):
            return np.asarray(column.values).reshape(values.shape)
    raise DataError(
        f"{name} must hold real numbers, but its type is {values.dtype}. For text or dates, use fastlogit.logit."
    )


def _as_array(given: ArrayInput, name: str) -> Array:
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise DataError(f"{name} has masked values. Drop those rows, or use fastlogit.logit, which leaves them out.")
    try:
        if hasattr(given, "iloc") and given.ndim == 2 and all(dtype.kind in "fiub" for dtype in given.dtypes):
            mixed = len(set(given.dtypes)) > 1 or not all(isinstance(dtype, np.dtype) for dtype in given.dtypes)
            if mixed:  # np.asarray would make Python objects of these
                given = given.to_numpy(dtype=np.float64, na_value=np.nan)
        values = np.asarray(given)
        if isinstance(given, list | tuple) and values.ndim == 1 and values.dtype.kind == "f":
            # NumPy has rounded any integers beyond 64 bits' signed range, or beside a float.
            return np.array(given, dtype=object) if (np.abs(values) >= EXACT_INTEGERS).any() else values
        return values
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} is not a rectangular array: {error}") from error


def as_vector(given: ArrayInput, name: str, rows: int, numeric: bool = True) -> Array:
    """Converts a per-row argument to a one-dimensional array, and checks its length."""
    if numeric:
        values = as_numbers(given, name)
    elif type(given) is np.ndarray:
        values = given
    else:
        values = _as_array(given, name)
    if values.shape == (rows,):
        return values
    if values.shape == (rows, 1):
        return values[:, 0]
    raise DataError(f"{name} must have one value for each of X's {rows:,} rows, but its shape is {values.shape}.")


def check_indexes(arguments: Mapping[str, ArrayInput]) -> None:
    """Values are matched by position, so pandas objects must agree on what each position is."""
    indexed = [(name, value.index) for name, value in arguments.items() if hasattr(value, "iloc")]
    for name, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not index.equals(indexed[0][1]):
            raise DataError(
                f"The index of {name} differs from that of {indexed[0][0]}, so their rows may not match. "
                "Align them with reindex, or use to_numpy() to match by position."
            )


def column_names(X: ArrayInput) -> list[object] | None:
    """The names of X's columns if it is a frame, and otherwise None."""
    names = getattr(X, "column_names", None) if hasattr(X, "num_columns") else getattr(X, "columns", None)
    return None if names is None else list(names)


def declared_order(given: ArrayInput) -> tuple[object, ...] | None:
    """The levels of a pandas categorical, a Polars Enum or an ordered Arrow dictionary, or of a frame of one."""
    if type(given) is np.ndarray:
        return None
    if not hasattr(given, "dtype"):
        names = column_names(given)
        if names is not None:
            return declared_order(given[names[0]]) if len(names) == 1 else None
    if getattr(getattr(given, "type", None), "ordered", False):
        whole = given.combine_chunks() if hasattr(given, "chunks") else given
        return tuple(whole.dictionary.to_pylist())
    categories: Any = getattr(getattr(given, "dtype", None), "categories", None)
    return tuple(categories.to_list()) if hasattr(categories, "to_list") else None


def check_column_order(X: ArrayInput, known: list[object] | None, where: str) -> None:
    """Columns are matched by position, so a frame may not have a known column in another place."""
    given = column_names(X)
    if known is None or given is None or given == known:
        return
    if any(name != expected and name in known for name, expected in zip(given, known, strict=False)):
        raise DataError(f"The columns are in another order than in {where}. Put them in the order {listing(known)}.")


def matrix_for_core(X: Matrix) -> dict[str, Any]:
    """The keyword arguments that pass a dense or sparse X to the core."""
    if isinstance(X, np.ndarray):
        return {"matrix": X}
    return {"sparse": (X.shape[1], X.indptr, X.indices, X.data)}


def check_finite(X: Matrix, first_row: int = 0) -> None:
    """Names the first value of X that is NaN or infinite, looking at a few megabytes at a time."""
    if X.dtype.kind != "f":
        return
    dense = isinstance(X, np.ndarray)
    step = 1 + 2**20 // max(X.shape[1], 1) if dense else 2**20
    for start in range(0, X.shape[0] if dense else X.nnz, step):
        values = (X if dense else X.data)[start : start + step]
        if np.isfinite(values).all():
            continue
        at = np.argwhere(~np.isfinite(values))[0]
        entry = start + at[0]
        if dense:
            row, column = entry, at[1]
        else:
            row = np.searchsorted(X.indptr, entry, "right") - 1
            column = X.indices[entry]
        raise DataError(f"X is {values[tuple(at)]} in row {first_row + row}, column {column}. {NOT_FINITE}")


NOT_FINITE = "Every value must be finite: drop or fill it, or use fastlogit.logit, which leaves out missing rows."
