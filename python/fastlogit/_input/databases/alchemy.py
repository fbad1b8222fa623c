"""Finds the driver's own connection inside SQLAlchemy's, so that a query is streamed and guarded as any other."""

import contextlib
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from .drivers import Connection, Parameters


def _is_a(thing: object, module: str, *names: str) -> bool:
    """Whether the object is of one of a module's classes. It does not import the module."""
    return module in sys.modules and isinstance(thing, tuple(getattr(sys.modules[module], name) for name in names))


def is_alchemy(connection: object) -> bool:
    return _is_a(connection, "sqlalchemy", "Engine", "Connection") or _is_a(connection, "sqlalchemy.orm", "Session")


def is_alchemy_text(sql: object) -> bool:
    return _is_a(sql, "sqlalchemy", "TextClause")


def _compiled(dialect: Any, sql: Any, parameters: Parameters) -> tuple[str, Parameters]:
    """The statement and parameters, with :name turned into the driver's placeholders if the text has any."""
    import sqlalchemy

    if isinstance(sql, str):
        has_named_parameters = isinstance(parameters, Mapping) and any(f":{name}" in sql for name in parameters)
        if not has_named_parameters:
            return sql, parameters
    compiled = (sqlalchemy.text(sql) if isinstance(sql, str) else sql).compile(dialect=dialect)
    state = compiled.construct_expanded_state(parameters or {}, escape_names=False)
    # A parameter's type converts its value, as a datetime to the text that SQLite stores. The state has the
    # conversions only for the members of a list.
    conversions = {
        name: bind.type.dialect_impl(dialect).bind_processor(dialect) for name, bind in compiled.binds.items()
    }
    conversions.update(state.processors)
    values = {}
    for name, value in state.parameters.items():
        convert = conversions.get(name)
        values[name] = value if convert is None else convert(value)
    if compiled.positional:
        return state.statement, tuple(values[name] for name in state.positiontup)
    return state.statement, {compiled.escaped_bind_names.get(name, name): value for name, value in values.items()}


@contextlib.contextmanager
def for_driver(
    connection: Connection, sql: Any, parameters: Parameters
) -> Iterator[tuple[Connection, str, Parameters]]:
    """Yields the driver's own connection, statement and parameters.

    Afterwards a connection taken from an SQLAlchemy Engine goes back to its pool. Any other stays open, and keeps its
    transaction.
    """
    if not is_alchemy(connection):
        yield connection, sql, parameters
        return
    with contextlib.ExitStack() as ours:
        if _is_a(connection, "sqlalchemy", "Engine"):
            connection = ours.enter_context(connection.connect())
        elif _is_a(connection, "sqlalchemy.orm", "Session"):
            if connection.autoflush:  # as before the session's own queries, so that its pending rows are seen
                connection.flush()
            connection = connection.connection()
        yield connection.connection, *_compiled(connection.dialect, sql, parameters)
