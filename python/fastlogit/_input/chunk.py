"""A Chunk is some rows of a source, whose columns are converted when they are asked for."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._errors import DataError
from .arrays import check_indexes
from .columns.column import EXACT_INTEGERS, Column
from .columns.from_arrow import Vector, declares_order, for_copying, from_arrow, has_long_integers, index_names
from .columns.from_frames import from_vector, is_polars, polars_to_arrow, to_pandas
from .columns.value_labels import ValueLabels


class Chunk(ABC):
    rows: int
    names: list[str]
    origin = ""  # a file, if it came from one
    first_row = 0  # within the origin
    index: Any = None  # of a pandas frame
    all_names: Sequence[str] = ()  # of the source, including those not read
    index_names: frozenset[str] = frozenset()  # columns that were a pandas index
    gap_words: Mapping[tuple[str, str], int] = {}  # the cells read as missing, by column and unusual spelling
    value_labels: Mapping[str, ValueLabels] = {}  # of a Stata or SPSS file's columns
    stored_times: frozenset[str] = frozenset()  # dates and times that were read as the numbers that the file stores

    @abstractmethod
    def column(self, name: str) -> Column: ...

    @abstractmethod
    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        """A frame that the caller may change."""

    @abstractmethod
    def to_arrow(self, name: str) -> Vector: ...

    def head(self) -> "Chunk":
        """Its first rows or all of them, whichever is quicker to look at."""
        return self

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
        return from_vector(self._series(name), name)

    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        return self._frame.iloc[:, [self._position(name) for name in names]].copy()

    def to_arrow(self, name: str) -> Vector:
        series = self._series(name)
        try:
            values = pa.array(series)
        except OverflowError:  # integers beyond 64 bits
            values = pa.array(series.map(str, na_action="ignore"))
        except pa.ArrowException as error:
            raise DataError(f"Cannot copy the column {name}: {error}. Give it one plain type.") from error
        return for_copying(values, pa.field(name, values.type), declared=True)

    def head(self) -> Chunk:
        return PandasChunk(self._frame.iloc[:1000], self.origin)

    def select(self, names: Sequence[str]) -> "PandasChunk":
        return (
            self if len(names) == len(self.names) else PandasChunk(self._frame.iloc[:, [*map(self._position, names)]])
        )


class ArrowChunk(Chunk):
    def __init__(self, table: pa.Table | pa.RecordBatch, origin: str = "", first_row: int = 0) -> None:
        self.table, self.rows, self.names = table, table.num_rows, table.schema.names
        self.origin, self.first_row = origin, first_row

    @property
    def index_names(self) -> frozenset[str]:  # type: ignore[override]
        return index_names(self.table.schema)

    def __getstate__(self) -> dict[str, Any]:
        # Arrow pickles all that a slice was cut from, but writes only the slice.
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.table.schema) as writer:
            writer.write(self.table)
        return self.__dict__ | {"table": sink.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, table=pa.ipc.open_stream(state["table"]).read_all())

    def append(self, name: str, values: Vector) -> None:
        self.table, self.names = self.table.append_column(name, values), [*self.names, name]

    def _stored(self, at: int) -> tuple[Vector, pa.Field, bool]:
        schema = self.table.schema
        field = schema.field(at)
        return self.table.column(at), field, pa.types.is_dictionary(field.type) and declares_order(schema, field)

    def column(self, name: str) -> Column:
        return self.column_at(self._position(name))

    def column_at(self, place: int) -> Column:
        return from_arrow(*self._stored(place))

    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        columns = {name: self.to_arrow(name) for name in names}
        try:
            frame = pa.table(columns).to_pandas(date_as_object=False).copy()
        except pa.ArrowException as error:
            raise DataError(
                f"Cannot make a pandas frame of these rows: {error}. List the columns needed in transform_variables."
            ) from error
        for name, values in columns.items():
            if has_long_integers(values):
                frame[name] = pd.arrays.ArrowExtensionArray(values)
        return frame.reindex(range(self.rows)).set_axis(range(self.first_row, self.first_row + self.rows))

    def to_arrow(self, name: str) -> Vector:
        return for_copying(*self._stored(self._position(name)))

    def select(self, names: Sequence[str]) -> "ArrowChunk":
        selected = ArrowChunk(self.table.select([*map(self._position, names)]), self.origin, self.first_row)
        selected.value_labels = self.value_labels
        return selected


class ChunkWithConstants(Chunk):
    """Another chunk, with some columns set to one value in every row."""

    def __init__(self, chunk: Chunk, values: Mapping[str, Any]) -> None:
        self._chunk, self._values = chunk, values
        self.rows, self.names, self.all_names = chunk.rows, [*dict.fromkeys([*chunk.names, *values])], chunk.all_names
        self.origin, self.first_row, self.index = chunk.origin, chunk.first_row, chunk.index
        self.value_labels = {name: labels for name, labels in chunk.value_labels.items() if name not in values}

    def column(self, name: str) -> Column:
        if name not in self._values:
            return self._chunk.column(name)
        one = from_vector(pd.Series([self._values[name]]), name)
        own = self._chunk.column(name) if name in self._chunk.names and one.kind == "factor" else one
        if own.kind == "date":
            one = from_vector(pd.Series([pd.Timestamp(self._values[name], tz=own.zone)]), name)
        elif own.declared and one.levels[0] in own.levels.tolist():  # whose order an expression may use
            one = replace(own, values=np.flatnonzero(own.levels == one.levels[0]).astype(np.int32), tight=False)
        return replace(one, values=np.broadcast_to(one.values, self.rows), exact=None)

    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        frame = self._chunk.to_pandas([name for name in names if name not in self._values])
        return frame.assign(**{name: to_pandas(self.column(name)) for name in names if name in self._values})[
            list(names)
        ]

    def to_arrow(self, name: str) -> Vector:
        return pa.repeat(self._values[name], self.rows) if name in self._values else self._chunk.to_arrow(name)


class ChunkWithColumn(Chunk):
    """Another chunk, with new values in one of its columns."""

    def __init__(self, chunk: Chunk, name: str, column: Column) -> None:
        self._chunk, self._name, self._column = chunk, name, column
        self.rows, self.names, self.all_names = chunk.rows, chunk.names, chunk.all_names
        self.origin, self.first_row, self.index = chunk.origin, chunk.first_row, chunk.index
        self.value_labels = {other: labels for other, labels in chunk.value_labels.items() if other != name}

    def column(self, name: str) -> Column:
        return self._column if name == self._name else self._chunk.column(name)

    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        frame = self._chunk.to_pandas(names)
        if self._name in names:
            # A callable must find the type that it was written for, except that a number may have gained a fraction.
            values = pd.Series(to_pandas(self._column), index=frame.index)
            is_numeric = self._column.kind in ("number", "date") and frame[self._name].dtype != "category"
            frame[self._name] = values if is_numeric else values.astype(frame[self._name].dtype)
        return frame

    def to_arrow(self, name: str) -> Vector:
        return pa.array(to_pandas(self._column)) if name == self._name else self._chunk.to_arrow(name)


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
    arrays = {name: _for_pandas(values, str(name)) for name, values in columns.items()}
    return pd.DataFrame(arrays, index=index, copy=False)


def _for_pandas(values: Any, name: str) -> Any:
    """The same column in a form that pandas will not change."""
    if isinstance(values, pd.Series):
        return values.array
    if is_polars(values) or isinstance(values, pa.Array | pa.ChunkedArray):
        table = polars_to_arrow(values.rename(name).to_frame()) if is_polars(values) else pa.table({name: values})
        values = ArrowChunk(table).to_arrow(name)
        return (
            values.to_pandas().array if pa.types.is_dictionary(values.type) else pd.arrays.ArrowExtensionArray(values)
        )
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iub":
        return pd.arrays.ArrowExtensionArray(pa.array(values.data, mask=np.ma.getmaskarray(values)))
    if isinstance(values, np.ndarray):
        return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))
    inferred = pd.Series(values)
    # Beside a None, integers become floats, and long ones would merge.
    may_merge = inferred.dtype.kind == "f" and (inferred.abs() >= EXACT_INTEGERS).any()
    return np.array(values, dtype=object) if may_merge else inferred.array
