"""SQL queries on DB-API connections. Each runs once, and its rows are streamed."""

import contextlib
import decimal
import itertools
import secrets
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from .._errors import DataError, FastlogitError
from .chunk import ArrowChunk, Chunk
from .source import Source, chunk_rows, numbered

_FIRST_ROWS, _MOST_ROWS = 1024, 32_768  # fetched at once, as Python objects
_ARROW_ROWS = 1 << 17
_NOT_A_SELECT = "The query gives no columns. It must be a SELECT."


@dataclass(frozen=True)
class Query:
    """The rows that `sql` selects on an open DB-API connection. `parameters` fill its placeholders."""

    connection: Any
    sql: str
    parameters: Sequence[Any] | Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.connection, "cursor"):
            raise DataError(
                f"Query needs an open DB-API connection first, not a {type(self.connection).__name__}. "
                "From a SQLAlchemy engine, use raw_connection()."
            )
        if not isinstance(self.sql, str):
            raise DataError(f"The query must be text, not a {type(self.sql).__name__}.")


@contextlib.contextmanager
def _server_side_cursor(connection: Any) -> Iterator[Any]:
    """PostgreSQL's ordinary cursors fetch every row at once. The transaction is left as it was found."""
    name = f"fastlogit_{secrets.token_hex(6)}"
    was_idle = connection.info.transaction_status == 0

    def run(statement: str) -> None:
        with connection.cursor() as plain:
            plain.execute(statement)

    if not was_idle:  # a failing query must not take the user's uncommitted work with it
        run(f"SAVEPOINT {name}")
    cursor = connection.cursor(name, withhold=connection.autocommit)
    try:
        yield cursor
    finally:
        with contextlib.suppress(Exception):
            cursor.close()
        with contextlib.suppress(Exception):  # if the connection is lost, the first error says so
            run(f"ROLLBACK TO SAVEPOINT {name}; RELEASE SAVEPOINT {name}") if not was_idle else connection.rollback()


@contextlib.contextmanager
def _executed(query: Query) -> Iterator[Any]:
    """A reader of Arrow batches if the driver has one, and otherwise a cursor."""
    connection = query.connection
    drivers = {kind.__module__.lstrip("_").partition(".")[0] for kind in type(connection).__mro__}
    if "duckdb" in drivers:  # its cursors are new connections, which cannot see temporary tables
        rows = connection.sql(query.sql, params=query.parameters)
        if rows is None:
            raise DataError(_NOT_A_SELECT)
        with (getattr(rows, "to_arrow_reader", None) or rows.fetch_arrow_reader)(_ARROW_ROWS) as reader:
            yield reader
        return
    is_postgresql = drivers & {"psycopg", "psycopg2"}
    with _server_side_cursor(connection) if is_postgresql else contextlib.closing(connection.cursor()) as cursor:
        cursor.execute(query.sql, *([] if query.parameters is None else [query.parameters]))
        yield cursor.fetch_record_batch() if hasattr(cursor, "fetch_record_batch") else cursor


def _as_arrow(values: list[Any], name: str, first_row: int) -> pa.Array:
    if not isinstance(next((value for value in values if value is not None), None), decimal.Decimal):
        with contextlib.suppress(pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
            array = pa.array(values)
            if not isinstance(array.type, pa.BaseExtensionType):
                return array
    numbers = [isinstance(value, int | float | decimal.Decimal) for value in values]
    others = [row for row, value in enumerate(values) if value is not None and not numbers[row]]
    if others and any(numbers):
        raise DataError(
            f"The query's column {name} holds numbers, but also {values[others[0]]!r} in row "
            f"{first_row + others[0] + 1}. CAST it to one type, or use NULLIF for a missing value."
        )
    if not others and all(
        value is None or (value == value and abs(value) < 2**63 and value % 1 == 0) for value in values
    ):
        return pa.array([None if value is None else int(value) for value in values])  # identifiers keep their digits
    return pa.array([None if value is None else str(value) if others else float(value) for value in values])


class QuerySource(Source):
    def __init__(self, query: Query) -> None:
        self._names: list[str] = []
        self._batches = self._fetch(query)
        self._first = next(self._batches)

    def _fetch(self, query: Query) -> Generator[Any, None, None]:
        """Arrow batches if the driver has them, and otherwise lists of rows. There is at least one."""
        try:
            with _executed(query) as cursor:
                if isinstance(cursor, pa.RecordBatchReader):
                    self._names = cursor.schema.names
                    yield next(iter(cursor), cursor.schema.empty_table())
                    yield from cursor
                    return
                rows = cursor.fetchmany(_FIRST_ROWS)
                if cursor.description is None:
                    raise DataError(_NOT_A_SELECT)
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

    def _chunk(self, batch: Any, places: list[int], first_row: int) -> ArrowChunk:
        if isinstance(batch, pa.Table | pa.RecordBatch):
            return ArrowChunk(batch.select(places), "the query")
        rows = [tuple(row.values()) for row in batch] if batch and isinstance(batch[0], Mapping) else batch
        columns = [_as_arrow([row[k] for row in rows], self._names[k], first_row) for k in places]
        return ArrowChunk(pa.table(columns, names=[self._names[k] for k in places]), "the query")

    def _places(self, columns: Sequence[str]) -> list[int]:
        return [k for k, name in enumerate(self._names) if name in columns] or [0]

    def peek(self, columns: Sequence[str]) -> Chunk:
        return self._chunk(self._first, self._places(columns), 0)

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        def read() -> Iterator[Chunk]:
            places, rows = self._places(columns), 0
            for batch in filter(len, itertools.chain([self._first], self._batches)):
                yield self._chunk(batch, places, rows)
                rows += len(batch)

        return numbered(read())

    def close(self) -> None:
        self._batches.close()
