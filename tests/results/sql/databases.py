"""One typed table in each database, with what is needed to compare a model's SQL with its predictions."""

import contextlib
import datetime
import sqlite3
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl

DIALECTS = ["sqlite", "duckdb", "postgresql"]
ROWS = 160
LONG = 2**60
NUMBERS = [0.0, 0.1, 0.3, 0.1 * 3, 0.5, 1.0, 1.5, 2.5, 3.0, 8.0, 50.0, 1000.0, 0.001, -0.3, -1.0, -2.5]
MOMENTS = ["2024-03-01 10:00:00", "2024-03-01 10:00:00.000250", "2024-03-31 03:00:00", "2023-12-31 23:59:59.999900"]


def _table():
    rng = np.random.default_rng(0)

    def drawn(values, kind):
        return pa.array([values[k] for k in rng.integers(len(values), size=ROWS)], kind, mask=rng.random(ROWS) < 0.03)

    moments = [datetime.datetime.fromisoformat(text) for text in MOMENTS]
    columns = {
        "k": (pa.array(range(ROWS)), "int"),
        "y": (pa.array(rng.integers(2, size=ROWS)), "int"),
        "u": (pa.array(rng.normal(size=ROWS)), "float8"),
        "x": (drawn(NUMBERS, pa.float64()), "float8"),
        "z": (drawn(NUMBERS, pa.float64()), "float8"),
        "far": (drawn([1e-320, 1e-200, 1e200, 1.5e308, -1.5e308, -800.0, 800.0, 0.0, 2.0], pa.float64()), "float8"),
        "single": (drawn(NUMBERS, pa.float32()), "real"),
        "j": (drawn([-2, 0, 1, 2, 3, 8], pa.int64()), "int"),
        "id": (drawn([LONG + k for k in range(4)], pa.int64()), "bigint"),
        "other": (drawn([LONG + k for k in range(4)], pa.int64()), "bigint"),
        "g": (drawn(["a", "B", "b", "é"], pa.string()), "text"),
        "region": (drawn(["sw", "east", "north"], pa.string()), "char(5)"),
        "digits": (drawn(["1", "2.5", "-3e2", "n/a"], pa.string()), "text"),
        "flag": (drawn([True, False], pa.bool_()), "boolean"),
        "t": (drawn(moments, pa.timestamp("us")), "timestamp"),
        "zoned": (
            pa.array(drawn(moments, pa.timestamp("us")).to_pandas().dt.tz_localize("Europe/Oslo")),
            "timestamptz",
        ),
        "stay": (drawn([datetime.timedelta(hours=h) for h in (6, 12, 24, 9000)], pa.duration("us")), "interval"),
    }
    declared = ", ".join(f"{name} {kind}" for name, (_, kind) in columns.items())
    return pa.table({name: values for name, (values, _) in columns.items()}), declared


@contextlib.contextmanager
def opened(dialect, request):
    """A connection that has the table t, and the same rows as data for a fit."""
    table, declared = _table()
    rows = [tuple(row.values()) for row in table.to_pylist()]
    if dialect == "duckdb":
        with pytest.importorskip("duckdb").connect() as connection:
            connection.from_arrow(table).create("t")
            yield connection, table
    elif dialect == "sqlite":
        with contextlib.closing(sqlite3.connect(":memory:")) as connection:
            connection.execute(f"CREATE TABLE t ({declared})")
            times = datetime.datetime | datetime.timedelta
            rows = [[str(each) if isinstance(each, times) else each for each in row] for row in rows]
            connection.executemany(f"INSERT INTO t VALUES ({', '.join('?' * table.num_columns)})", rows)
            yield connection, table
    else:
        with pytest.importorskip("psycopg").connect(request.getfixturevalue("postgres"), autocommit=True) as connection:
            connection.execute(f"SET TIME ZONE 'Europe/Oslo'; SET jit = off; CREATE TEMPORARY TABLE t ({declared})")
            connection.cursor().executemany(f"INSERT INTO t VALUES ({', '.join(['%s'] * table.num_columns)})", rows)
            stored = connection.execute("SELECT * FROM t ORDER BY k").fetchall()
            yield connection, pd.DataFrame(stored, columns=table.column_names, dtype=object)


def fitted(formula, data, **options):
    """With a penalty, so that no term is dropped or separated."""
    with warnings.catch_warnings(action="ignore"):
        model = fl.logit(formula, data, **({"l2": 1, "cov_type": "none"} | options))
        return model, np.asarray(model.predict(data, unseen="nan"))


def assert_scores(connection, expression, wanted, label):
    found = connection.execute(f"SELECT {expression} FROM t ORDER BY k").fetchall()
    assert_allclose(np.array(found, dtype=float).ravel(), wanted, rtol=1e-7, atol=1e-12, err_msg=label)
