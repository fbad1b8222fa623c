"""Runs a query through each kind of database driver, and leaves the connection as it was found."""

import contextlib
import enum
import functools
import secrets
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from ..._errors import DataError

Connection: TypeAlias = Any  # of any DB-API driver, each of which adds methods of its own
Parameters: TypeAlias = Sequence[object] | Mapping[str, object] | None

NOT_A_SELECT = "The query gives no columns. It must be a SELECT."
_ARROW_ROWS = 1 << 17
_IDLE, _FAILED = 0, 3  # libpq's states of a transaction


@contextlib.contextmanager
def executed(connection: Connection, sql: str, parameters: Parameters) -> Iterator[Any]:
    """Runs the query, and yields a reader of Arrow batches if the driver has one, and otherwise a cursor."""
    connection = getattr(connection, "dbapi_connection", None) or connection  # from inside SQLAlchemy's pool
    drivers = {kind.__module__.lstrip("_").partition(".")[0] for kind in type(connection).__mro__}
    arguments = (sql,) if parameters is None else (sql, parameters)
    if "duckdb" in drivers:  # its cursors are new connections, which cannot see temporary tables
        rows = connection.sql(sql, params=parameters)
        if rows is None:
            raise DataError(NOT_A_SELECT)
        with arrow_reader(rows) as reader:
            yield reader
    elif drivers & {"psycopg", "psycopg2"}:
        with contextlib.closing(_ServerSideCursor(connection)) as streamed:
            streamed.execute(*arguments)
            yield streamed
    else:
        with _guard(connection, drivers, sql), contextlib.closing(connection.cursor()) as cursor:
            if "sqlite3" in drivers:
                cursor.row_factory = None
            cursor.execute(*arguments)
            yield cursor.fetch_record_batch() if hasattr(cursor, "fetch_record_batch") else cursor


def arrow_reader(relation: Any) -> Any:
    """A reader of a DuckDB relation's Arrow batches."""
    if hasattr(relation, "to_arrow_reader"):
        return relation.to_arrow_reader(_ARROW_ROWS)
    return relation.fetch_arrow_reader(_ARROW_ROWS)  # the method's name in older versions of DuckDB


def _guard(connection: Connection, drivers: set[str], sql: str) -> contextlib.AbstractContextManager[None]:
    """A context in which a failing query does not undo the user's uncommitted work on PostgreSQL."""
    if "pg8000" in drivers and not connection.autocommit:
        return _savepoint(connection)
    if "adbc_driver_manager" in drivers and _has_uncommitted_work(connection):
        return _checked_by_server(connection, sql)
    return contextlib.nullcontext()


def _first_value(connection: Connection, query: str) -> Any:
    """Runs a query, and returns its first value."""
    with contextlib.closing(connection.cursor()) as cursor:
        cursor.execute(query)
        return cursor.fetchall()[0][0]


def _has_uncommitted_work(connection: Connection) -> bool:
    """Whether an ADBC connection is to PostgreSQL, in a transaction that has written something."""
    with contextlib.suppress(Exception):
        if connection.adbc_get_info()["vendor_name"] == "PostgreSQL":
            return bool(_first_value(connection, "SELECT txid_current_if_assigned() IS NOT NULL"))
    return False


@contextlib.contextmanager
def _checked_by_server(connection: Connection, sql: str) -> Iterator[None]:
    """ADBC cannot go back to a savepoint, so the server first checks the query where a mistake does no harm."""
    name = f"fastlogit_{secrets.token_hex(6)}"
    _run(
        connection,
        f"""DO ${name}_block$ BEGIN
            PERFORM set_config('fastlogit.error', '', true);
            EXECUTE ${name}$PREPARE {name} AS {sql}\n${name}$;
            DEALLOCATE {name};
        EXCEPTION
            WHEN indeterminate_datatype OR ambiguous_function THEN NULL;  -- its parameters will settle these
            WHEN OTHERS THEN PERFORM set_config('fastlogit.error', SQLERRM, true);
        END ${name}_block$""",
    )
    if mistake := _first_value(connection, "SELECT current_setting('fastlogit.error', true)"):
        raise DataError(f"The query failed: {mistake}")
    try:
        yield
    except Exception as error:
        raise DataError(
            f"The query failed as it ran: {str(error).strip()}. ADBC cannot undo one statement alone, so the "
            "transaction's uncommitted work is lost: roll back and do it again. Commit before a fit, or use psycopg."
        ) from error


def _run(connection: Connection, statement: str) -> int:
    """Runs a statement, and returns its number of rows."""
    with contextlib.closing(connection.cursor()) as cursor:
        cursor.execute(statement)
        return int(cursor.rowcount)


@contextlib.contextmanager
def _savepoint(connection: Connection) -> Iterator[None]:
    """Rolls back to a savepoint on failure. PostgreSQL would otherwise discard the user's uncommitted work."""
    _run(connection, "SAVEPOINT fastlogit")
    try:
        yield
    except BaseException:
        with contextlib.suppress(Exception):  # if the connection is lost, the first error says so
            _run(connection, "ROLLBACK TO SAVEPOINT fastlogit")
            _run(connection, "RELEASE SAVEPOINT fastlogit")
        raise
    _run(connection, "RELEASE SAVEPOINT fastlogit")


class InfiniteDate(enum.Enum):
    """PostgreSQL's infinite dates, which Python lacks. Each value is the timestamp that DuckDB gives in Arrow."""

    FUTURE = 2**63 - 1
    PAST = -FUTURE


def _keep_infinite_dates(cursor: Any) -> None:
    """Makes a psycopg2 cursor return an InfiniteDate for infinity, and not the last day of the year 9999."""
    from psycopg2 import extensions

    infinite = {"infinity": InfiniteDate.FUTURE, "-infinity": InfiniteDate.PAST}

    def convert(usual: Any, text: str | None, cursor: Any) -> object:
        return infinite[text] if text in infinite else usual(text, cursor)

    for usual in (extensions.PYDATE, extensions.PYDATETIME, extensions.PYDATETIMETZ):
        extensions.register_type(
            extensions.new_type(usual.values, usual.name, functools.partial(convert, usual)), cursor
        )


class _ServerSideCursor:
    """A cursor that streams rows from PostgreSQL, since psycopg's ordinary cursors fetch them all at once.

    Each of our statements has a savepoint of its own, so that undoing one never undoes what a transform wrote.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._was_idle = connection.info.transaction_status == _IDLE
        self._in_transaction = not (connection.autocommit and self._was_idle)
        as_tuples = {"row_factory": lambda _: tuple} if hasattr(connection, "row_factory") else {}
        self._cursor = connection.cursor(
            f"fastlogit_{secrets.token_hex(6)}", withhold=connection.autocommit, **as_tuples
        )
        if not as_tuples:
            _keep_infinite_dates(self._cursor)

    def _guard(self) -> contextlib.AbstractContextManager[None]:
        return _savepoint(self._connection) if self._in_transaction else contextlib.nullcontext()

    @property
    def description(self) -> Any:
        return self._cursor.description

    def execute(self, *arguments: object) -> None:
        with self._guard():
            self._cursor.execute(*arguments)

    def fetchmany(self, count: int) -> Any:
        with self._guard():
            return self._cursor.fetchmany(count)

    def close(self) -> None:
        has_failed = self._connection.info.transaction_status == _FAILED  # as when a transform's statement did
        guard = contextlib.nullcontext() if has_failed else self._guard()
        with contextlib.suppress(Exception), guard:
            self._cursor.close()
        # A transaction that we began is ended, unless something has written in it. Then it is the user's to commit.
        with contextlib.suppress(Exception):
            if self._was_idle and self._in_transaction and not self._has_written():
                self._connection.rollback()

    def _has_written(self) -> bool:
        with contextlib.suppress(Exception), self._guard():
            return _run(self._connection, "SELECT 1 WHERE txid_current_if_assigned() IS NOT NULL") > 0
        return False
