"""Query and fastlogit.sql, on real databases."""

import contextlib
import sqlite3

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score, roc_curve

import fastlogit as fl
from fastlogit import sql
from support import assert_same_fit, shared, simulate_frame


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


@pytest.fixture(params=["psycopg", "psycopg prepared", "psycopg2", "SQLAlchemy psycopg", "SQLAlchemy psycopg2", "ADBC"])
def transactional(request, postgres):
    """A connection to PostgreSQL that is not in autocommit, with an empty table."""
    driver = request.param
    url = "://{user}@{host}:{port}/{dbname}".format(**dict(part.split("=") for part in postgres.split()))
    if driver == "ADBC":
        opened = pytest.importorskip("adbc_driver_postgresql.dbapi").connect(f"postgresql{url}")
    elif driver.startswith("SQLAlchemy"):
        sqlalchemy = pytest.importorskip("sqlalchemy")
        engine = sqlalchemy.create_engine(f"postgresql+{driver.split()[1]}{url}", poolclass=sqlalchemy.NullPool)
        opened = engine.raw_connection()
    else:
        options = {"prepare_threshold": 0} if "prepared" in driver else {}
        opened = pytest.importorskip(driver.split()[0]).connect(postgres, **options)
    with contextlib.closing(opened):
        run(opened, "CREATE TEMP TABLE notes (k INTEGER)").close()
        opened.commit()
        yield opened


def count_notes(connection):
    with contextlib.closing(run(connection, "SELECT count(*) FROM notes")) as cursor:
        return cursor.fetchall()[0][0]


MANY_ROWS = "SELECT k % 2 AS y, k % 7 AS x FROM generate_series(1, 300000) AS s(k)"


@pytest.mark.parametrize("query", ["SELEC 1", "SELECT * FROM nothing", MANY_ROWS.replace("k % 7", "1 / (k - 200000)")])
def test_uncommitted_work_survives_a_query_that_fails(transactional, query):
    run(transactional, "INSERT INTO notes VALUES (1)").close()
    if "adbc" in type(transactional).__module__ and "200000" in query:  # it cannot go back to a savepoint
        with pytest.raises(fl.DataError, match="uncommitted work is lost"):
            fl.logit("y ~ x", fl.Query(transactional, query))
        return
    for _ in range(2):
        with pytest.raises(fl.DataError, match="query failed"):
            fl.logit("y ~ x", fl.Query(transactional, query))
    transactional.commit()
    assert count_notes(transactional) == 1


@pytest.mark.parametrize("earlier", [0, 1])
def test_what_a_transform_writes_is_the_users_to_commit(transactional, earlier):
    calls = []

    def note(chunk):
        calls.append(run(transactional, "INSERT INTO notes VALUES (1)").close())
        return chunk

    if earlier:
        note(None)
    assert fl.logit("y ~ x", fl.Query(transactional, MANY_ROWS), transform_function=note).n_valid == 300_000
    assert count_notes(transactional) == len(calls) > earlier
    transactional.rollback()
    assert count_notes(transactional) == 0


@pytest.mark.parametrize("transactional", ["SQLAlchemy psycopg", "SQLAlchemy psycopg2"], indirect=True)
def test_sqlalchemys_connection_streams(transactional):
    sizes = []
    open_cursors = "SELECT count(*) FROM pg_cursors WHERE name LIKE 'fastlogit%'"

    def look(chunk):
        sizes.append(run(transactional, open_cursors).fetchone()[0])
        return chunk

    fl.logit("y ~ x", fl.Query(transactional, MANY_ROWS), transform_function=look)
    assert set(sizes) == {1}


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ ."])
def test_another_query_on_duckdb_loses_no_rows(formula):
    with pytest.importorskip("duckdb").connect() as connection:

        def look(chunk):
            connection.execute("SELECT 1").fetchall()
            return chunk

        assert fl.logit(formula, fl.Query(connection, MANY_ROWS), transform_function=look).n_valid == 300_000


def test_rows_as_dicts_with_a_repeated_name(sqlite, postgres, rows):
    sqlite.row_factory = lambda cursor, row: dict(zip([each[0] for each in cursor.description], row, strict=True))
    assert_same_fit(fl.logit("y ~ x", fl.Query(sqlite, "SELECT id, y, id, x, z FROM t")), fl.logit("y ~ x", rows))
    psycopg = pytest.importorskip("psycopg")
    with psycopg.connect(postgres, row_factory=psycopg.rows.dict_row) as connection:
        assert fl.logit("y ~ x", fl.Query(connection, MANY_ROWS.replace("SELECT", "SELECT k, k,"))).n_valid == 300_000


def test_text_in_a_query_by_position_is_warned_of(sqlite):
    with pytest.warns(fl.DataWarning, match="text in g.*idx"):
        sql.logit(sqlite, "SELECT g, x, y FROM t")


@pytest.mark.parametrize("driver", ["sqlite", "psycopg", "psycopg2"])
def test_sqlalchemy(driver, frame, request, tmp_path):
    sqlalchemy, orm = pytest.importorskip("sqlalchemy"), pytest.importorskip("sqlalchemy.orm")
    url = f"sqlite:///{tmp_path}/a.db"
    if driver != "sqlite":
        parts = dict(part.split("=") for part in request.getfixturevalue("postgres").split())
        url = "postgresql+{driver}://{user}@{host}:{port}/{dbname}".format(driver=driver, **parts)
    engine, wanted = sqlalchemy.create_engine(url), fl.logit("y ~ x + g", frame[frame["w"] > 1])
    frame.to_sql("people", engine, if_exists="replace")
    text = "SELECT * FROM people WHERE w > :least AND g NOT LIKE 'q%'"
    with engine.connect() as connection, orm.Session(engine) as session:
        for source in (engine, connection, session):
            for given in (
                (text.replace(":least", "1"),),
                (text, {"least": 1}),
                (sqlalchemy.text(text).bindparams(least=1),),
            ):
                assert_same_fit(fl.logit("y ~ x + g", fl.Query(source, *given)), wanted)
        connection.execute(sqlalchemy.text("DELETE FROM people WHERE w = 1"))  # which is not committed
        with pytest.raises(fl.DataError, match="query failed"):
            fl.logit("y ~ x", fl.Query(connection, "SELECT * FROM nothing"))
        assert_same_fit(fl.logit("y ~ x + g", fl.Query(connection, "SELECT * FROM people")), wanted)
    assert engine.pool.checkedout() == 0
    assert fl.logit("y ~ x", fl.Query(engine, "SELECT * FROM people")).n_valid == len(frame)
    with pytest.raises(fl.DataError, match="literal_binds"):
        fl.Query(engine, sqlalchemy.select(1))
    engine.dispose()


def test_relations_scanners_and_streams(frame):
    import pyarrow as pa
    from pyarrow import dataset

    class Stream:
        def __init__(self, table):
            self.__arrow_c_stream__ = table.__arrow_c_stream__

    connection, table = pytest.importorskip("duckdb").connect(), pa.table(frame)
    relation, wanted = connection.from_arrow(table).filter("w > 1"), fl.logit("y ~ x + g", frame[frame["w"] > 1])
    scanner = dataset.dataset(table).scanner(filter=dataset.field("w") > 1, batch_size=100)
    for data in (relation, scanner, Stream(scanner.to_table())):
        assert_same_fit(fl.logit("y ~ x + g", data), wanted)
        assert_allclose(wanted.predict(data), wanted.predict(frame[frame["w"] > 1]))
    with pytest.raises(fl.DataError, match="named columns"):
        fl.logit("y ~ x", Stream(table["x"]))
    many = connection.sql("SELECT k % 2 AS y, k % 7 AS x FROM range(400000) t(k)")
    model = fl.logit("y ~ x", many, transforms={"x": lambda d: d["x"] * connection.sql("SELECT 1").fetchall()[0][0]})
    assert model.n_valid == 400_000
    with pytest.raises(fl.DataError, match="DuckDB could not"):
        fl.logit("y ~ x", connection.sql("SELECT 1 AS y, CAST('a' || k AS INT) AS x FROM range(3) t(k)"))


@pytest.mark.parametrize("how", ["inner", "left", "right", "outer"])
@pytest.mark.parametrize("keys", [["row"], ["row", "h"]])
def test_a_relation_joined_on_keys_has_its_own_columns(frame, how, keys):
    frame = frame.assign(row=range(len(frame)))
    with pytest.importorskip("duckdb").connect() as connection:
        first, second, third = (
            connection.from_df(frame[[*keys, *own]]).set_alias(own[0]) for own in (["y", "id"], ["w", "z"], ["x", "g"])
        )
        joined = first.join(second, ", ".join(keys), how).join(third, ", ".join(keys), how)
        assert_same_fit(fl.logit("y ~ x + z + g", joined), fl.logit("y ~ x + z + g", frame))
        assert_same_fit(fl.logit("y ~ w", joined.filter("x > 0")), fl.logit("y ~ w", frame[frame["x"] > 0]))


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP", "TIMESTAMPTZ"])
@pytest.mark.parametrize("connection", ["duckdb", "psycopg2"], indirect=True)
def test_an_infinite_date_is_later_than_any_and_is_no_number(connection, rows, kind):
    ends = "CASE w WHEN 1 THEN 'infinity' WHEN 2 THEN '2024-05-01' ELSE '-infinity' END"
    query = fl.Query(connection, f"SELECT y, CAST({ends} AS {kind}) AS ends FROM t")
    with pytest.raises(fl.DataError, match=r"ends is -?inf"):
        fl.logit("y ~ ends", query)
    found = fl.logit("y ~ I(ends > '9999-12-31') + I(ends < '0001-01-02')", query)
    assert_allclose(found.coefficients, fl.logit("y ~ I(w == 1) + I(w == 3)", rows).coefficients)
    assert {"C(ends)=infinity", "C(ends)=-infinity"} < set(fl.logit("y ~ C(ends)", query).coefficients.index)


def test_duckdbs_integers_of_any_size_are_numbers(frame):
    with pytest.importorskip("duckdb").connect() as connection:
        rows = connection.from_df(frame).project("y, CAST(1000 * id - 20000 AS VARINT) AS id")
        assert_same_fit(fl.logit("y ~ id", rows), fl.logit("y ~ id", frame.assign(id=1000 * frame["id"] - 20_000)))
