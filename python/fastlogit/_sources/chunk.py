"""A Chunk is some rows of a source, whose columns are converted when they are asked for."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .. import _native
from .._engine.arrays import check_indexes
from .._engine.columns import Array, Column, empty_column, from_dictionary, from_numpy, truth_of, with_gaps
from .._errors import DataError

# Marks a dictionary in an Arrow schema as mere compression, whose order means nothing.
UNDECLARED = {b"fastlogit": b"undeclared"}
# Marks text that the model reads as a boolean.
YES_OR_NO = {b"fastlogit": b"yes or no"}


class Chunk(ABC):
    rows: int
    names: list[str]
    origin = ""  # a file, if it came from one
    first_row = 0  # within the origin
    index: Any = None  # of a pandas frame
    all_names: Sequence[str] = ()  # of the source, including those not read

    @abstractmethod
    def column(self, name: str) -> Column: ...

    @abstractmethod
    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        """A frame that the caller may change."""

    @abstractmethod
    def to_arrow(self, name: str) -> Any: ...

    def locate(self, row: int) -> str:
        number = self.first_row + row
        if self.origin:
            return f"row {number + 1} of {self.origin}"
        label = number if self.index is None else self.index[row : row + 1].tolist()[0]
        return f"row {number}" if isinstance(label, int) and label == number else f"row {number} (index {label!r})"

    def _position(self, name: str) -> int:
        if self.names.count(name) > 1:
            raise DataError(
                f"More than one column is named {name!r}{self.origin and ' in '}{self.origin}. Rename or drop one."
            )
        return self.names.index(name)


class PandasChunk(Chunk):
    def __init__(self, frame: pd.DataFrame, origin: str = "") -> None:
        self._frame, self.rows, self.index, self.origin = frame, len(frame), frame.index, origin
        self._labels = frame.columns.tolist()
        self.names = [*map(str, self._labels)]

    def _series(self, name: str) -> pd.Series:
        return self._frame[self._labels[self._position(name)]]

    def column(self, name: str) -> Column:
        return from_any(self._series(name), name)

    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        return self._frame.iloc[:, [self._position(name) for name in names]].copy()

    def to_arrow(self, name: str) -> Any:
        return pa.array(self._series(name))

    def select(self, names: Sequence[str]) -> "PandasChunk":
        return (
            self if len(names) == len(self.names) else PandasChunk(self._frame.iloc[:, [*map(self._position, names)]])
        )


class ArrowChunk(Chunk):
    def __init__(self, table: pa.Table | pa.RecordBatch, origin: str = "", first_row: int = 0) -> None:
        self.table, self.rows, self.names = table, table.num_rows, table.schema.names
        self.origin, self.first_row = origin, first_row

    def __getstate__(self) -> dict[str, Any]:
        # Arrow pickles all that a slice was cut from, but writes only the slice.
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.table.schema) as writer:
            writer.write(self.table)
        return self.__dict__ | {"table": sink.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, table=pa.ipc.open_stream(state["table"]).read_all())

    def column(self, name: str) -> Column:
        at = self._position(name)
        column = from_arrow(self.table.column(at), name)
        if not column.declared:
            return column
        field = self.table.schema.field(at)
        marks = field.metadata or {}
        if marks == YES_OR_NO and column.kind == "factor":
            return Column(np.array([*map(truth_of, column.levels), np.nan], dtype=np.float64)[column.values], "boolean")
        # Polars marks a Categorical, whose order is that of first appearance; its Enum is declared.
        accidental = marks == UNDECLARED or (any(b"CATEGORICAL" in key for key in marks) and not field.type.ordered)
        return replace(column, declared=False) if accidental else column

    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        columns = {name: self.to_arrow(name) for name in names}
        frame = pa.table(columns).to_pandas(date_as_object=False).copy()
        for name in (name for name, values in columns.items() if _has_long_identifiers(values)):
            frame[name] = pd.arrays.ArrowExtensionArray(columns[name])
        return frame.reindex(range(self.rows)).set_axis(range(self.first_row, self.first_row + self.rows))

    def to_arrow(self, name: str) -> Any:
        at = self._position(name)
        values, field = self.table.column(at), self.table.schema.field(at)
        return values.cast(field.type.value_type) if field.metadata in (UNDECLARED, YES_OR_NO) else values

    def select(self, names: Sequence[str]) -> "ArrowChunk":
        return ArrowChunk(self.table.select([*map(self._position, names)]), self.origin, self.first_row)


def frame_from_dict(columns: Mapping[Any, Any]) -> pd.DataFrame:
    check_indexes(columns)
    lengths = {}
    for name, values in columns.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
            raise DataError(f"The column {name!r} must be a one-dimensional array or a list, even for one row.")
        lengths[name] = len(values)
    if len(set(lengths.values())) > 1:
        short, long = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
        raise DataError(
            f"The columns differ in length: {short!r} has {lengths[short]:,} rows and {long!r} has {lengths[long]:,}."
        )
    index = next((values.index for values in columns.values() if isinstance(values, pd.Series)), None)
    arrays = {name: _for_pandas(values) for name, values in columns.items()}
    return pd.DataFrame(arrays, index=index, copy=False)


def _for_pandas(values: Any) -> Any:
    if isinstance(values, pd.Series):
        return values.array
    if type(values).__module__.startswith("polars"):
        values = values.to_arrow()
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return pd.arrays.ArrowExtensionArray(values)
    return (
        values.astype(values.dtype.newbyteorder("="))
        if isinstance(values, np.ndarray) and not values.dtype.isnative
        else values
    )


def from_any(values: Any, name: str) -> Column:
    """A pandas, Polars, Arrow or NumPy vector, or a list."""
    if isinstance(values, pd.Series | pd.Index):
        values = values.values if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, pd.Categorical):
        return _from_categories(values.codes, values.categories.tolist(), name)
    if isinstance(values, pd.arrays.SparseArray | pd.arrays.IntervalArray | pd.arrays.PeriodArray):
        values = np.asarray(values) if isinstance(values, pd.arrays.SparseArray) else pd.Categorical(values)
        return from_any(values, name)
    if type(values).__module__.startswith("polars"):
        return ArrowChunk(values.rename(name).to_frame().to_arrow()).column(name)
    if isinstance(values, pa.Array | pa.ChunkedArray) or hasattr(values, "__arrow_array__"):
        return from_arrow(values if isinstance(values, pa.Array | pa.ChunkedArray) else values.__arrow_array__(), name)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return from_arrow(pa.array(values), name)
    values = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    if values.dtype.kind not in "OU":
        return from_numpy(values, name)
    try:
        # Equal strings are often the very same object, and addresses are far quicker to compare.
        if values.dtype == object and len(values) > 20_000 and len(_native.factorize_numbers(values[:5000])[1]) < 1000:
            by_address, first_rows = _native.factorize_numbers(values)
            codes, distinct = pd.factorize(values[first_rows])
            codes = by_address if len(distinct) == len(first_rows) else codes.astype(np.int32).take(by_address)
        else:
            codes, distinct = pd.factorize(values)
    except TypeError:
        return from_numpy(values, name)  # which says what is wrong
    return from_dictionary(codes.astype(np.int32, copy=False), distinct.tolist(), name)


def _from_categories(codes: Array, categories: list[Any], name: str) -> Column:
    """Numbers and booleans keep their values as levels; anything else is known by its text."""
    if not categories:
        return empty_column(len(codes))
    if all(isinstance(level, int | float) for level in categories):
        return Column(codes, "factor", np.array(categories), declared=True)
    levels = np.array([*map(str, categories)], dtype=object)
    if len(set(levels)) < len(levels):
        raise DataError(f"Some categories of {name} have the same text. Rename or merge them.")
    return Column(codes, "factor", levels, declared=True)


def _has_long_identifiers(values: pa.Array | pa.ChunkedArray) -> bool:
    """Integers with gaps become floats, which would merge these."""
    if not (pa.types.is_integer(values.type) and 0 < values.null_count < len(values)):
        return False
    known = np.asarray(values.drop_null())
    return bool(known.max() > 2**53 or known.min() < -(2**53))


def _nulls(values: pa.Array) -> Array:
    return values.is_null().to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]


def from_arrow(values: pa.Array | pa.ChunkedArray, name: str) -> Column:
    kind, types = values.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        return from_numpy(
            np.array([None if item is None else str(item) for item in values.to_pylist()], dtype=object), name
        )
    if types.is_string_view(kind) or (types.is_string(kind) and getattr(values, "num_chunks", 1) > 1):
        values = values.cast(pa.large_string())
    if types.is_dictionary(kind) and types.is_string_view(kind.value_type):
        values = values.cast(pa.dictionary(kind.index_type, pa.large_string()))
    if isinstance(values, pa.ChunkedArray):
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    if values.null_count == len(values) and not types.is_dictionary(kind):
        return empty_column(len(values))
    if types.is_dictionary(kind):
        if values.dictionary.null_count or len(values.dictionary.unique()) < len(values.dictionary):
            return from_arrow(values.cast(kind.value_type), name)
        indices = values.indices.cast(pa.int32()) if types.is_unsigned_integer(kind.index_type) else values.indices
        codes = (indices.fill_null(-1) if indices.null_count else indices).to_numpy()
        return _from_categories(codes, values.dictionary.to_pylist(), name)
    if types.is_string(values.type) or types.is_large_string(values.type):
        return _from_strings(values)
    if _has_long_identifiers(values):
        coded = values.dictionary_encode()
        return Column(coded.indices.fill_null(-1).to_numpy(), "factor", coded.dictionary.to_numpy())
    if types.is_boolean(kind):
        truth = Column(values.fill_null(False).to_numpy(zero_copy_only=False), "boolean")
        return with_gaps(truth, _nulls(values)) if values.null_count else truth
    if types.is_decimal(kind):
        values = values.cast(pa.string()).cast(pa.float64())  # through text, which rounds as float(Decimal) does
    if types.is_nested(kind):
        raise DataError(f"{name} has the type {kind}, which cannot be fitted. Give one number or word a row.")
    return from_numpy(values.to_numpy(zero_copy_only=False), name)


def _from_strings(values: pa.Array) -> Column:
    _, offsets, data = values.buffers()
    width = np.int64 if pa.types.is_large_string(values.type) else np.int32
    ends = np.frombuffer(offsets, width, values.offset + len(values) + 1)[values.offset :]
    codes, first_rows = _native.factorize_strings(ends, np.frombuffer(data or b"", np.uint8))
    if values.null_count:
        # A null's slot may hold any text, even that of a real value, so each level takes a row that is not null.
        present = np.flatnonzero(~_nulls(values))
        rows = np.full(len(first_rows), -1)
        rows[codes[present]] = present
        renumbered = np.full(len(values), -1, dtype=np.int32)
        renumbered[present] = (np.cumsum(rows >= 0) - 1)[codes[present]]
        codes, first_rows = renumbered, rows[rows >= 0]
    return Column(codes, "factor", values.take(first_rows).to_numpy(zero_copy_only=False), tight=not values.null_count)
