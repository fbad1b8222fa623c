"""SQL queries on DB-API connections. Each runs once, and its rows are streamed."""

import contextlib
import decimal
import itertools
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pyarrow as pa

from ..._errors import DataError, FastlogitError, listing
from ..._runtime.store import Store
from ..chunk import ArrowChunk, Chunk
from ..columns.from_numpy import as_text
from ..data import LocalData, chunk_rows, numbered
from .alchemy import for_driver, is_alchemy, is_alchemy_text
from .drivers import NOT_A_SELECT, Connection, InfiniteDate, Parameters, arrow_reader, executed

Batch: TypeAlias = Any  # an Arrow batch, or a list of the driver's rows

_FIRST_ROWS, _MOST_ROWS = 1024, 32_768  # fetched at once, as Python objects
_HELD_BYTES = 64 << 20  # of Arrow batches that wait in memory; the rest wait on disk


@dataclass(frozen=True)
class Query:
    """The rows of an SQL query, to pass as `data`. The query runs once, and its rows are streamed.

    Parameters
    ----------
    connection : connection
        An open DB-API connection, or SQLAlchemy's engine, connection or session.
    sql : str
        The statement that selects the rows.
    parameters : sequence or dict, optional
        Values for the driver's own placeholders, or with SQLAlchemy for those written as `:name`.

    Raises
    ------
    DataError
        If `connection` is no connection, or `sql` is not text.

    Examples
    --------
    >>> import sqlite3
    >>> connection = sqlite3.connect(":memory:")
    >>> _ = infert.to_sql("infert", connection)
    >>> fl.logit("case ~ age", fl.Query(connection, "SELECT * FROM infert WHERE age > ?", [30])).n_valid
    134
    >>> connection.close()
    """

    connection: Connection
    sql: str
    parameters: Parameters = None

    def __post_init__(self) -> None:
        if not (hasattr(self.connection, "cursor") or is_alchemy(self.connection)):
            raise DataError(
                "Query needs an open DB-API connection, or SQLAlchemy's Engine, Connection or Session, first, "
                f"not a {type(self.connection).__name__}."
            )
        if not (isinstance(self.sql, str) or (is_alchemy(self.connection) and is_alchemy_text(self.sql))):
            message = f"The query must be text, not a {type(self.sql).__name__}."
            if hasattr(self.sql, "compile"):
                message += " Use str(statement.compile(engine, compile_kwargs={'literal_binds': True}))."
            raise DataError(message)


def as_arrow(values: list[Any], column: str, first_row: int, remedy: str) -> pa.Array:
    """Converts Python values, perhaps of mixed types, to an Arrow array. `column` names them in a message."""
    first_value = next((value for value in values if value is not None), None)
    if not isinstance(first_value, decimal.Decimal):
        with contextlib.suppress(pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
            array = pa.array(values)
            if not isinstance(array.type, pa.BaseExtensionType):
                return array
    if any(isinstance(value, InfiniteDate) for value in values):
        return _with_infinite_dates(values)
    numbers = [isinstance(value, int | float | decimal.Decimal) for value in values]
    others = [row for row, value in enumerate(values) if value is not None and not numbers[row]]
    if others and any(numbers):
        raise DataError(
            f"{column} holds numbers, but also {values[others[0]]!r} in row {first_row + others[0] + 1}. {remedy}"
        )
    if others:
        return pa.array([None if value is None else as_text(value) for value in values])
    if all(value is None or (abs(float(value)) < 2**62 and value == int(value)) for value in values):
        return pa.array([None if value is None else int(value) for value in values])
    if not any(isinstance(value, float) for value in values):
        with contextlib.suppress(pa.ArrowInvalid, TypeError):  # identifiers keep their digits
            return pa.array([None if value is None else decimal.Decimal(value) for value in values])
    return pa.array([None if value is None else float(value) for value in values])


def _with_infinite_dates(values: list[Any]) -> pa.Array:
    finite = pa.array([None if isinstance(value, InfiniteDate) else value for value in values])
    kind = finite.type if pa.types.is_timestamp(finite.type) else pa.timestamp("us")
    pairs = zip(values, finite.cast(kind).cast(pa.int64()).to_pylist(), strict=True)
    return pa.array([value.value if isinstance(value, InfiniteDate) else ticks for value, ticks in pairs]).cast(kind)


class QueryData(LocalData):
    """The rows of a Query. It is run when it is opened, since its first batch gives the columns' names."""

    def __init__(self, query: Query) -> None:
        self._names: list[str] = []
        self._batches = self._fetch(query)
        self._first = next(self._batches)
        self._held: Store[ArrowChunk] | None = None

    def _fetch(self, query: Query) -> Generator[Batch, None, None]:
        """Arrow batches if the driver has them, and otherwise lists of rows. There is at least one."""
        try:
            with for_driver(query.connection, query.sql, query.parameters) as own, executed(*own) as cursor:
                if isinstance(cursor, pa.RecordBatchReader):
                    self._names = cursor.schema.names
                    yield next(iter(cursor), cursor.schema.empty_table())
                    yield from cursor
                    return
                rows = cursor.fetchmany(_FIRST_ROWS)
                if cursor.description is None:
                    raise DataError(NOT_A_SELECT)
                self._names = [str(column[0]) for column in cursor.description]
                yield rows
                while rows := cursor.fetchmany(min(chunk_rows(4 * len(self._names)), _MOST_ROWS)):
                    yield rows
        except (FastlogitError, MemoryError):
            raise
        except Exception as error:
            raise DataError(f"The query failed with {type(error).__name__}: {str(error).strip()}") from error

    @property
    def names(self) -> list[str]:
        return self._names

    def _chunk(self, batch: Batch, places: list[int], first_row: int) -> ArrowChunk:
        if isinstance(batch, pa.Table | pa.RecordBatch):
            return ArrowChunk(batch.select(places), "the query")
        rows = batch
        if batch and isinstance(batch[0], Mapping):
            rows = [tuple(row.values()) for row in batch]
        if rows and len(rows[0]) != len(self._names):  # as when rows come as dicts, and two columns share a name
            raise DataError(
                f"The query's rows do not match its columns, {listing(self._names)}. Give each its own name."
            )
        remedy = "CAST it to one type, or use NULLIF for a missing value."
        columns = [
            as_arrow([row[k] for row in rows], f"The query's column {self._names[k]}", first_row, remedy)
            for k in places
        ]
        return ArrowChunk(pa.table(columns, names=[self._names[k] for k in places]), "the query")

    def _places(self, columns: Sequence[str]) -> list[int]:
        """The places of the columns. If none is wanted, the first is read to count the rows."""
        return [k for k, name in enumerate(self._names) if name in columns] or [0]

    def _rest(self, places: list[int]) -> Iterator[Batch]:
        """The batches after the first.

        Arrow's batches are all fetched at once and stored. Another statement on the connection, as from a transform,
        would end their stream, and DuckDB 1 would not report that.
        """
        if not isinstance(self._first, pa.Table | pa.RecordBatch):
            return self._batches
        if self._held is None:
            self._held = Store(_HELD_BYTES)
            for batch in self._batches:  # the columns that are not wanted keep only their places
                columns = [values if k in places else pa.nulls(len(batch)) for k, values in enumerate(batch.columns)]
                fields = [field.with_type(values.type) for field, values in zip(batch.schema, columns, strict=True)]
                self._held.add(ArrowChunk(pa.table(columns, schema=pa.schema(fields))))
        return (chunk.table for chunk in self._held)

    def peek(self, columns: Sequence[str]) -> Chunk:
        self._rest(self._places(self._names))
        return self._chunk(self._first, self._places(columns), 0)

    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        def read() -> Iterator[Chunk]:
            places = self._places(columns)
            rows = 0
            for batch in filter(len, itertools.chain([self._first], self._rest(places))):
                yield self._chunk(batch, places, rows)
                rows += len(batch)

        return numbered(read())

    def close(self) -> None:
        super().close()
        self._batches.close()
        if self._held is not None:
            self._held.close()


class RelationData(LocalData):
    """A DuckDB relation. Its batches are taken at once, as a query's are, and with only the columns in use."""

    def __init__(self, relation: Any) -> None:
        self._relation = relation

    @property
    def names(self) -> list[str]:
        return list(self._relation.columns)

    def _batches(self, columns: Sequence[str]) -> Iterator[ArrowChunk]:
        import duckdb

        places = [f"#{k + 1}" for k, name in enumerate(self.names) if name in columns] or ["#1"]
        names = [name for name in self.names if name in columns] or self.names[:1]
        try:
            # On a join, #k counts the columns of both sides, the key twice. After "*" it counts the relation's own.
            with arrow_reader(self._relation.project("*").project(", ".join(places))) as reader:
                yield from (ArrowChunk(pa.table(batch).rename_columns(names)) for batch in reader)
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise DataError(f"DuckDB could not produce the data: {str(error).strip()}") from error

    def peek(self, columns: Sequence[str]) -> Chunk | None:
        return next(self._batches(columns), None)

    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        with contextlib.closing(Store[ArrowChunk](_HELD_BYTES)) as held:
            for chunk in self._batches(columns):
                held.add(chunk)
            yield from numbered(held)
