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
from .columns.arrow_metadata import declares_order, index_names
from .columns.column import EXACT_INTEGERS, Column
from .columns.from_arrow import from_arrow, has_long_integers
from .columns.from_frames import from_vector, is_polars, polars_to_arrow, to_pandas
from .columns.plain_arrow import Vector, for_copying
from .columns.value_labels import ValueLabels


class Chunk(ABC):
    """Consecutive rows of the data, with enough about their origin to name a row in a message."""

    rows: int
    names: list[str]
    origin = ""  # the file, query or partition that the rows came from, if any
    first_row = 0  # the number of rows that precede these in the origin
    index: Any = None  # the row labels, if the rows are a pandas frame
    all_names: Sequence[str] = ()  # the names of all the source's columns, including those not read
    gap_words: Mapping[tuple[str, str], int] = {}  # counts of cells read as missing, by column and unusual spelling
    value_labels: Mapping[str, ValueLabels] = {}  # of a Stata or SPSS file's columns
    stored_times: frozenset[str] = frozenset()  # dates and times that were read as the numbers that the file stores

    @property
    def index_names(self) -> frozenset[str]:
        """The columns that were a pandas index."""
        return frozenset()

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
        """Describes where a row is, for a message."""
        number = self.first_row + row
        if self.origin:
            return f"row {number + 1} of {self.origin}"
        label = number if self.index is None else self.index[row : row + 1].tolist()[0]
        return f"row {number}" if isinstance(label, int) and label == number else f"row {number} (index {label!r})"

    def _position(self, name: str) -> int:
        if self.names.count(name) > 1:
            place = f" in {self.origin}" if self.origin else ""
            raise DataError(f"More than one column is named {name!r}{place}. Rename or drop one.")
        return self.names.index(name)


def _read_only(values: Any) -> Any:
    view = values.view()
    view.setflags(write=False)
    return view


class PandasChunk(Chunk):
    """A chunk that views a pandas frame."""

    def __init__(self, frame: pd.DataFrame, origin: str = "") -> None:
        self._frame = frame
        self.rows = len(frame)
        self.index = frame.index
        self.origin = origin
        self._labels = frame.columns.tolist()
        self.names = list(map(str, self._labels))

    def _series(self, name: str) -> pd.Series:
        return self._frame[self._labels[self._position(name)]]

    def column(self, name: str) -> Column:
        # Making a Series of each column would take a fifth of a small fit's time. This method of pandas is private,
        # so it is trusted only if it exists and gives a plain array of numbers, or a categorical.
        stored = getattr(self._frame, "_get_column_array", None)
        values = stored(self._position(name)) if stored else None
        if isinstance(values, pd.Categorical) and len(values) == self.rows:
            return from_vector(values, name)
        is_plain = type(values) is np.ndarray and values.dtype.kind in "biuf" and values.shape == (self.rows,)
        return from_vector(_read_only(values) if is_plain else self._series(name), name)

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
        if len(names) == len(self.names):
            return self
        return PandasChunk(self._frame.iloc[:, [self._position(name) for name in names]])


class ArrowChunk(Chunk):
    """A chunk that views an Arrow table or batch."""

    def __init__(self, table: pa.Table | pa.RecordBatch, origin: str = "", first_row: int = 0) -> None:
        self.table = table
        self.rows = table.num_rows
        self.names = table.schema.names
        self.origin = origin
        self.first_row = first_row

    @property
    def index_names(self) -> frozenset[str]:
        return index_names(self.table.schema)

    def __getstate__(self) -> dict[str, Any]:
        # Pickling a slice would copy the whole table that it was cut from. Arrow's IPC format writes only the slice.
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.table.schema) as writer:
            writer.write(self.table)
        return self.__dict__ | {"table": sink.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, table=pa.ipc.open_stream(state["table"]).read_all())

    def append(self, name: str, values: Vector) -> None:
        self.table = self.table.append_column(name, values)
        self.names = [*self.names, name]

    def _stored(self, at: int) -> tuple[Vector, pa.Field, bool]:
        """A column's values and field, and whether it is a dictionary whose levels have a declared order."""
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
        selected = ArrowChunk(self.table.select(list(map(self._position, names))), self.origin, self.first_row)
        selected.value_labels = self.value_labels
        return selected


class ChunkWithConstants(Chunk):
    """Another chunk, with some columns set to one value in every row."""

    def __init__(self, chunk: Chunk, values: Mapping[str, Any]) -> None:
        self._chunk = chunk
        self._values = values
        self.rows = chunk.rows
        self.names = list(dict.fromkeys([*chunk.names, *values]))
        self.all_names = chunk.all_names
        self.origin = chunk.origin
        self.first_row = chunk.first_row
        self.index = chunk.index
        self.value_labels = {name: labels for name, labels in chunk.value_labels.items() if name not in values}

    def column(self, name: str) -> Column:
        if name not in self._values:
            return self._chunk.column(name)
        constant = from_vector(pd.Series([self._values[name]]), name)
        original = constant
        if name in self._chunk.names and constant.kind == "factor":
            original = self._chunk.column(name)
        if original.kind == "date":
            constant = from_vector(pd.Series([pd.Timestamp(self._values[name], tz=original.zone)]), name)
        elif original.declared and constant.levels[0] in original.levels.tolist():
            # The original levels are kept, because an expression may use their order.
            code = np.flatnonzero(original.levels == constant.levels[0]).astype(np.int32)
            constant = replace(original, values=code, tight=False)
        return replace(constant, values=np.broadcast_to(constant.values, self.rows), exact=None)

    def to_pandas(self, names: Sequence[str]) -> pd.DataFrame:
        frame = self._chunk.to_pandas([name for name in names if name not in self._values])
        constants = {name: to_pandas(self.column(name)) for name in names if name in self._values}
        return frame.assign(**constants)[list(names)]

    def to_arrow(self, name: str) -> Vector:
        return pa.repeat(self._values[name], self.rows) if name in self._values else self._chunk.to_arrow(name)


class ChunkWithColumn(Chunk):
    """Another chunk, with new values in one of its columns."""

    def __init__(self, chunk: Chunk, name: str, column: Column) -> None:
        self._chunk = chunk
        self._name = name
        self._column = column
        self.rows = chunk.rows
        self.names = chunk.names
        self.all_names = chunk.all_names
        self.origin = chunk.origin
        self.first_row = chunk.first_row
        self.index = chunk.index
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
    """Checks a dict of columns, and makes a pandas frame that views them."""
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
        if pa.types.is_dictionary(values.type):
            return values.to_pandas().array
        return pd.arrays.ArrowExtensionArray(values)
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iub":
        return pd.arrays.ArrowExtensionArray(pa.array(values.data, mask=np.ma.getmaskarray(values)))
    if isinstance(values, np.ndarray):
        return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))
    inferred = pd.Series(values)
    # Beside a None, pandas turns integers into floats, in which distinct long integers could become equal.
    may_merge = inferred.dtype.kind == "f" and (inferred.abs() >= EXACT_INTEGERS).any()
    return np.array(values, dtype=object) if may_merge else inferred.array
