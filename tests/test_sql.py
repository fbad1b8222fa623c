"""Query and fastlogit.sql, on real databases."""

import contextlib
import glob
import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score, roc_curve

import fastlogit as fl
from fastlogit import sql
from support import assert_same_fit, shared, simulate_frame, unavailable


@pytest.fixture(scope="module")
def postgres():
    """A server of our own, on loopback. It refuses to run as root."""
    control = shutil.which(
        "pg_ctl", path=os.pathsep.join([*glob.glob("/usr/lib/postgresql/*/bin"), os.environ["PATH"]])
    )
    if not control:
        unavailable("needs PostgreSQL")
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        if user:
            shutil.chown(folder, user)

        def pg_ctl(*arguments):
            subprocess.run([control, "-D", f"{folder}/data", "-s", *arguments], check=True, user=user, cwd=folder)

        pg_ctl("init", "-o", "-A trust -U tester --no-sync")
        pg_ctl("start", "-l", f"{folder}/log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}")
        yield f"host=127.0.0.1 port={port} user=tester dbname=postgres"
        pg_ctl("stop", "-m", "immediate")


def run(connection, statement):
    cursor = connection if "duckdb" in type(connection).__module__ else connection.cursor()
    cursor.execute(statement)
    return cursor


@pytest.fixture(scope="module")
def rows():
    frame = simulate_frame(3000).round(6)
    frame.loc[:1500, "z"] = np.nan
    return frame


@pytest.fixture(params=["sqlite3", "duckdb", "psycopg", "psycopg2", "psycopg autocommit", "psycopg2 autocommit"])
def connection(request, rows):
    driver = pytest.importorskip(request.param.split()[0])
    with contextlib.closing(
        driver.connect(request.getfixturevalue("postgres") if "psycopg" in request.param else ":memory:")
    ) as opened:
        if "autocommit" in request.param:
            opened.autocommit = True
        run(
            opened,
            "CREATE TEMP TABLE t (y INTEGER, x NUMERIC(12, 6), z DOUBLE PRECISION, g TEXT, h TEXT, w INTEGER, id "
            "BIGINT)",
        )
        run(
            opened,
            "INSERT INTO t VALUES "
            + ",".join(map(str, rows.itertuples(index=False, name=None))).replace("nan", "NULL"),
        )
        yield opened


def test_a_query_gives_the_frames_answer(connection, rows):
    query, formula = fl.Query(connection, "SELECT * FROM t"), "y ~ scale(x) + z + g"
    model = fl.logit(formula, query, cluster="id", memory_limit=0)
    assert_same_fit(model, fl.logit(formula, rows, cluster="id"))
    assert_allclose(model.predict(query), model.predict(rows))


def test_a_failing_query_loses_no_uncommitted_work(connection):
    with pytest.raises(fl.DataError, match=r"query failed.*nothing"):
        fl.logit("y ~ x", fl.Query(connection, "SELECT * FROM nothing"))
    with pytest.raises(fl.FormulaError):
        fl.logit("y ~ misspelt", fl.Query(connection, "SELECT * FROM t"))
    assert run(connection, "SELECT count(*) FROM t").fetchone()[0] == 3000


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_postgresql_streams_through_a_cursor(postgres, driver):
    with contextlib.closing(pytest.importorskip(driver).connect(postgres)) as connection:
        cursors = []

        def look(chunk):
            cursors.append(
                run(connection, "SELECT count(*) FROM pg_cursors WHERE name LIKE 'fastlogit%'").fetchone()[0]
            )
            return chunk

        fl.logit(
            "y ~ x",
            fl.Query(connection, "SELECT k % 2 AS y, k % 7 AS x FROM generate_series(1, 80000) k"),
            transform_function=look,
        )
        assert cursors == [1] * 4
        assert connection.info.transaction_status == 0


@pytest.fixture
def sqlite(rows):
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        rows.to_sql("t", connection, index=False)
        yield connection


def test_a_query_runs_once(sqlite):
    statements = []
    sqlite.set_trace_callback(statements.append)
    fl.logit("y ~ poly(x, 2) + .", fl.Query(sqlite, "SELECT y, x, g FROM t WHERE w > ?", [1]), firth=True)
    sql.logit(sqlite, "SELECT x, y FROM t")
    assert len(statements) == 2


def test_a_word_among_numbers(sqlite):
    sqlite.execute("UPDATE t SET x = 'n/a' WHERE rowid = 2000")
    with pytest.raises(fl.DataError, match="column x holds numbers, but also 'n/a' in row 2000"):
        fl.logit("y ~ x", fl.Query(sqlite, "SELECT * FROM t"))


def test_the_published_chd_figures(sqlite):
    chd = pd.read_csv(shared("reference/data/chd.csv"))
    chd.to_sql("chd", sqlite, index=False)
    wanted = {
        "LL0": -68.331491,
        "LLM": -53.676546,
        "chisq": 29.309890,
        "AIC": 111.353093,
        "BIC": 116.563433,
        "rsql": 0.214468,
        "rsqcs": 0.254052,
        "rsqn": 0.340993,
        "AUROC": 0.799878,
        "Nobs": 100,
        "df": 1,
        "Converged": 1,
    }
    for table in (
        sql.logit(sqlite, "SELECT age, chd FROM chd"),
        sql.logit(sqlite, "SELECT chd, age + 0 FROM chd", 1),
        sql.logit_sum(sqlite, "SELECT sum(1 - chd), age, sum(chd) FROM chd GROUP BY age", 3, 1),
    ):
        assert_allclose(table.set_index("stat_name").loc[list(wanted), "stat_val"], list(wanted.values()), atol=1e-6)
        assert table["idx"].dropna().tolist() == [0, 1] * 5
        assert_allclose(sql.logit_pred(table, [50]), 0.558877, atol=1e-6)
    at_50 = fl.logit("chd ~ age", chd).predict_frame({"age": [50]}, std_errors=True, interval=0.95)
    assert_allclose(at_50, [[0.558877, 0.062689, 0.434925, 0.675899]], atol=1e-6)


def test_the_long_table_on_each_database(connection, rows):
    wanted = fl.logit("y ~ x + w", rows).statistics(rows)
    pd.testing.assert_frame_equal(sql.logit(connection, "SELECT x, y, w AS x FROM t", 2), wanted)


@pytest.mark.parametrize(
    ("query", "y_column"),
    [
        ("SELECT y FROM t", None),
        ("SELECT x, y FROM t", 0),
        ("SELECT x, y FROM t", 3),
        ("SELECT x, y FROM t WHERE 0", None),
    ],
)
def test_bad_positions(sqlite, query, y_column):
    with pytest.raises(fl.DataError, match="query"):
        sql.logit(sqlite, query, y_column)


def test_roc_table(sqlite, rows):
    table = sql.roc_table(sqlite, "SELECT id / 40.0, y FROM t")
    assert table.equals(sql.roc_table(sqlite, "SELECT id / 40.0, sum(1 - y), sum(y) FROM t GROUP BY id, g"))
    curve = np.array(roc_curve(rows["y"], rows["id"] / 40, drop_intermediate=False))[:, 1:]
    assert_allclose(table[["false_positive_rate", "true_positive_rate", "threshold"]].T, curve)
    assert_allclose(table["area"].iloc[-1], roc_auc_score(rows["y"], rows["id"]))
