"""A model's SQL gives its predictions, in real databases."""

import contextlib
import sqlite3
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import simulate_frame

NAME = 'it\'s "odd"; -- %s\\'
LEVELS = {"a": "O'Brien", "b": '"); DROP TABLE t; --\\', "c": "${env:HOME} 100% é"}
FRAME = simulate_frame(900).assign(
    odd=lambda d: d["g"].map(LEVELS),
    flag=lambda d: d["z"] > 0.3,
    day=lambda d: pd.Timestamp("2024-02-20") + pd.to_timedelta(d["id"], "D"),
    long=lambda d: 2**60 + d["w"],
    single=lambda d: (d["w"] * 1.9).astype(np.float32),
    grade=lambda d: pd.Categorical(d["g"], ["c", "a", "b"], ordered=True),
)
FRAME = FRAME.rename(columns={"odd": NAME})
NEW = FRAME[:120].astype({"grade": str, "flag": "boolean"}).reset_index(names="k")
NEW.loc[:5, "x"] = [-6, 6, 0, 0.5, 2.5, np.nan]
NEW.loc[6, NAME], NEW.loc[7, [NAME, "g", "flag", "day"]], NEW.loc[8, "id"] = "unseen", None, 99
NEW.loc[9:10, "z"] = [1e5, -1e5]
MODELS = {
    "quotes": (f"y ~ `{NAME}` * x + z + flag * h", {}),
    "splines": ("y ~ ns(x, 4) + bs(id, 6, degree=2):h + poly(w, 2) + bs(x, 3):poly(id, 2, raw=TRUE)", {}),
    "cube": (f"y ~ `{NAME}`:F(id, 0, 4, exclude=FALSE) + scale(x) + offset(w / 2)", {"cube": True}),
    "absorbed": ("y ~ x + ordered(w) | id + g:h", {}),
    "separated": ("y ~ I(y * flag) + x + I(x + 1e-5 * z^2 / (1 + z^2))", {}),
    "arithmetic": (
        "y ~ log(x + 2) + sqrt(id) + I(id %% 7 / w) + I(-id %/% 3) + round(x) + pmin(x, z, 1) + clip(x, -1) + t",
        {"transforms": {"s": "abs(x)^0.5 * k0", "t": "exp(-s) + log(w, 3)"}, "transform_objects": {"k0": 2}},
    ),
    "logic": (
        "y ~ I(g == 'a' & x > 0 | !flag) + I(id %in% c(1, 2, 30:39)) + ifelse(is.na(x), 0, x) + I(grade >= 'a'):z"
        " + ifelse(0 < id < 20, h, 'none')",
        {},
    ),
    "factors": (
        "y ~ cut(x, c(-Inf, 0, 0.5, 2.5)) + factor(w, levels=c(3, 1), labels=c('m', 'n')) + N(g):z + cut(id, 3)"
        " + interaction(g, h)",
        {},
    ),
    "types": ("y ~ day + I(day >= '2024-03-01') + C(long):x + C(single) + I(single == 5.7):z + C(flag)", {}),
}


@pytest.fixture(params=["sqlite", "duckdb", "postgresql", "spark"], name="source")
def database(request):
    """The dialect, and a function from an expression to its value in each new row."""
    dialect, table = request.param, pa.Table.from_pandas(NEW, preserve_index=False)
    with contextlib.ExitStack() as stack:
        if dialect == "spark":
            session = request.getfixturevalue("spark").context
            session.createDataFrame(table).createOrReplaceTempView("t")
            yield dialect, lambda query: session.sql(query).collect()
            return
        if dialect == "sqlite":
            connection = stack.enter_context(contextlib.closing(sqlite3.connect(":memory:")))
            NEW.to_sql("t", connection)
        elif dialect == "duckdb":
            connection = stack.enter_context(pytest.importorskip("duckdb").connect())
            connection.register("t", table)
        else:
            address = request.getfixturevalue("postgres")
            url = "postgresql://{user}@{host}:{port}/{dbname}".format(
                **dict(part.split("=") for part in address.split())
            )
            with (
                pytest.importorskip("adbc_driver_postgresql.dbapi").connect(url, autocommit=True) as loader,
                loader.cursor() as cursor,
            ):
                cursor.adbc_ingest("t", table, "replace")
            connection = stack.enter_context(pytest.importorskip("psycopg").connect(address))
        yield dialect, lambda query: connection.execute(query).fetchall()


def test_sql_gives_the_predictions(source):
    dialect, run = source
    for name, (formula, options) in MODELS.items():
        with warnings.catch_warnings(action="ignore"):
            model = fl.logit(formula, FRAME, **options)
        found = [row[0] for row in run(f"SELECT {model.to_sql(dialect)} FROM t ORDER BY k")]
        wanted = model.predict(NEW, unseen="nan")
        assert [value is None for value in found] == wanted.isna().tolist(), name
        assert wanted.notna().sum() > 60
        assert_allclose(np.array(found, dtype=float), wanted, rtol=1e-8, atol=1e-300, err_msg=name)


def test_many_terms_and_a_saved_model(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 1500))).add_prefix("x").assign(y=[0, 1] * 25)
    fl.logit("y ~ .", frame, l2=100, cov_type="none").save(tmp_path / "model.json")
    model = fl.load(tmp_path / "model.json")
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        frame.to_sql("t", connection)
        assert_allclose(
            connection.execute(f"SELECT {model.to_sql('sqlite')} FROM t").fetchall(), model.predict(frame).to_frame()
        )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ t", {"transforms": {"t": lambda chunk: chunk["x"]}}, "the transform 't', which is a Python callable"),
        ("y ~ x", {"transform_function": lambda chunk: chunk}, "transform_function"),
        ("y ~ f(x)", {"transform_objects": {"f": np.cbrt}}, r"f\(\) is a Python function"),
        ("y ~ interaction(g, w)", {}, "a part that is not text"),
        ("y ~ stay", {}, "`stay` is a duration"),
        ("y ~ x + strata(id)", {}, "strata"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(fl.FormulaError, match=message):
        fl.logit(formula, FRAME.assign(stay=pd.to_timedelta(FRAME["w"], "D")), **options).to_sql("sqlite")


def test_an_unknown_dialect(model):
    with pytest.raises(fl.FormulaError, match="dialect must be one of"):
        model.to_sql("oracle")
