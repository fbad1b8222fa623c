"""Random tables, with every kind of column, are written to each format and database. The fit must be the frame's."""

import contextlib
import datetime
import json
import sqlite3

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pyarrow import feather

import fastlogit as fl

SEEDS = range(3)
WORDS = {
    "cp1252": ["größe", "señor", "café noir", "plain"],
    "cp1251": ["север", "юг", "восток и запад"],
    "shift_jis": ["東京", "大阪", "京都府"],
}
GRADES = {2: "none", 3: "some", 5: "many", 8: "all"}  # the codes' order is not the alphabet's
ORDINARY = {"number", "count", "word"}
EVERY_KIND = ORDINARY | {"flag", "card", "day", "moment", "zoned", "span", "clock", "grade"}


class Table:
    """A column for each kind, named for it, in a random order. Each has missing values with a chance of one half."""

    def __init__(self, seed, kinds):
        self.rng = rng = np.random.default_rng(seed)
        self.encoding = [*WORDS][seed % len(WORDS)]
        rows = int(rng.integers(300, 500))
        start = pd.Timestamp(str(rng.choice(["1931-03-04", "1969-12-01", "2024-03-01"])))

        def seconds(most):
            return pd.to_timedelta(rng.integers(most, size=rows), "s").as_unit("us")

        columns = {
            "number": rng.normal(size=rows).round(rng.choice([2, 3, 12])) * 10.0 ** rng.integers(3),
            "count": pd.array(rng.integers(-3, 2000, rows), "Int64"),
            "word": rng.choice(WORDS[self.encoding], rows).astype(object),
            "flag": pd.array(rng.random(rows) < 0.4, "boolean"),
            "card": pd.array(2**62 + rng.integers(4, size=rows), "Int64"),  # as floats, these would be one level
            "day": (start + seconds(86_400 * 90)).date,
            "moment": start + seconds(86_400 * 90),
            "zoned": (pd.Timestamp("2024-03-01", tz="UTC") + seconds(86_400 * 60)).tz_convert("Europe/Oslo"),
            "span": seconds(86_400 * 4),
            "clock": (start + seconds(86_400)).time,
            "grade": pd.Categorical.from_codes(rng.integers(len(GRADES), size=rows), GRADES.values(), ordered=True),
        }
        self.kinds = [str(kind) for kind in rng.permutation(sorted(kinds))]
        frame = pd.DataFrame({kind: columns[kind] for kind in self.kinds})
        for kind in self.kinds:
            if rng.random() < 0.5:
                frame.loc[rng.choice(rows, 6), kind] = None
        frame.insert(int(rng.integers(len(kinds))), "y", rng.integers(2, size=rows))
        self.frame = frame.assign(part=rng.integers(3, size=rows), serial=np.arange(rows))

    def check(self, data, wanted=None, prefix=""):
        """`wanted` is the frame that the data should equal, and `prefix` begins their columns' names."""
        wanted = self.frame if wanted is None else wanted
        wanted = wanted.rename(columns={kind: prefix + kind for kind in self.kinds})
        terms = [f"C(`{prefix}card`)" if kind == "card" else f"`{prefix}{kind}`" for kind in self.kinds]
        found, right = (fl.logit("y ~ " + " + ".join(terms), each) for each in (data, wanted))
        assert (found.n_valid, found.n_missing) == (right.n_valid, right.n_missing)
        assert list(found.coefficients.index) == list(right.coefficients.index)
        assert_allclose(found.coefficients / right.std_errors, right.z_values, atol=1e-6)
        assert_allclose(found.std_errors, right.std_errors, rtol=1e-6)
        assert_allclose(np.sort(found.predict(data)), np.sort(right.predict(wanted)), rtol=1e-6)

    def records(self, columns=None):
        """Rows of Python's own values, with None for a missing one."""
        return pa.Table.from_pandas(self.frame[columns or list(self.frame)], preserve_index=False).to_pylist()


def test_the_frame_itself_means_what_the_docs_say():
    table = Table(0, {"day", "moment", "zoned", "span", "clock"})
    frame, one_day = table.frame.dropna(), pd.Timedelta(days=1)
    in_days = frame.assign(
        day=[(each - datetime.date(1970, 1, 1)).days for each in frame["day"]],
        moment=(frame["moment"] - pd.Timestamp(0)) / one_day,
        zoned=(frame["zoned"] - pd.Timestamp(0, tz="UTC")) / one_day,
        span=frame["span"] / one_day,
        clock=[(3600 * each.hour + 60 * each.minute + each.second) / 86_400 for each in frame["clock"]],
    )
    table.check(frame, in_days)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", ["parquet", "feather", "folders", "polars", "dask", "arrow dataset"])
def test_columnar_files_and_lazy_frames(form, seed, tmp_path):
    table = Table(seed, EVERY_KIND)
    arrow, path = pa.Table.from_pandas(table.frame), tmp_path / "table"
    table.frame.to_parquet(path, row_group_size=100)
    kept = table.frame[table.frame["part"] > 0]
    if form == "parquet":
        table.check(path)
    elif form == "feather":
        feather.write_feather(arrow, path, chunksize=70)
        table.check(path)
    elif form == "folders":
        table.frame.to_parquet(tmp_path / "parts", partition_cols=["part"])
        table.check(tmp_path / "parts")
    elif form == "polars":
        pl = pytest.importorskip("polars")
        lazy = pl.from_arrow(arrow).lazy().with_columns(pl.col("grade").cast(pl.String).cast(pl.Enum(GRADES.values())))
        joined = lazy.select("serial", "y").join(lazy.drop("y"), on="serial").filter(pl.col("part") > 0)
        table.check(joined.rename({kind: f"new {kind}" for kind in table.kinds}), kept, "new ")
    elif form == "dask":
        dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
        with dask.config.set({"dataframe.convert-string": False, "scheduler": "sync"}):  # or dates become text
            lazy = dd.from_pandas(table.frame, npartitions=3)
            renamed = lazy[lazy["part"] > 0].rename(columns={kind: f"new {kind}" for kind in table.kinds})
            table.check(renamed, kept, "new ")
    else:
        from pyarrow import dataset

        table.check(dataset.dataset(path).filter(dataset.field("part") > 0), kept)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_delta_table(seed, tmp_path):
    deltalake = pytest.importorskip("deltalake")
    table = Table(seed, EVERY_KIND - {"span", "clock", "grade"})
    rows = pa.Table.from_pandas(table.frame.assign(zoned=table.frame["zoned"].dt.tz_convert("UTC")))
    deltalake.write_deltalake(tmp_path, rows, partition_by=[str(table.rng.choice(["part", "word", "flag"]))])
    deltalake.DeltaTable(tmp_path).delete("serial < 40")
    table.check(tmp_path, table.frame[40:])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("style", ["utf-8", "utf-16", "code page"])
def test_csv(style, seed, tmp_path):
    table, path = Table(seed, EVERY_KIND - {"span", "clock", "grade"}), tmp_path / "table.csv"
    if style == "code page":
        table.frame.to_csv(path, index=False, sep=";", decimal=",", encoding=table.encoding)
        table.check(fl.Csv(path, encoding=table.encoding, decimal=","))
    else:
        table.frame.to_csv(path, index=False, encoding=style)
        table.check(path)


@pytest.mark.parametrize("seed", SEEDS)
def test_json_lines(seed, tmp_path):
    table, path = Table(seed, EVERY_KIND - {"span", "clock", "grade"}), tmp_path / "table.jsonl"
    rows = ({name: value for name, value in row.items() if value is not None} for row in table.records())
    lines = (json.dumps(row, default=lambda moment: moment.isoformat(), ensure_ascii=bool(seed % 2)) for row in rows)
    path.write_text("\n".join(lines), encoding="utf-8")
    table.check(path)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_workbook(seed, tmp_path):
    pytest.importorskip("fastexcel")
    table, book = Table(seed, EVERY_KIND - {"card", "zoned", "grade"}), pytest.importorskip("openpyxl").Workbook()
    book.active.append(list(table.frame))
    for row in table.records():
        book.active.append(list(row.values()))
    book.save(tmp_path / "table.xlsx")
    table.check(tmp_path / "table.xlsx")


# For each package: the day and the unit from which its moments count, and its formats for a date, a moment and a time.
PACKAGES = {
    "dta": ("1960-01-01", "ms", ["%td", "%tdDD/NN/CCYY"], ["%tc", "%tcCCYY-NN-DD_HH:MM"], []),
    "sav": ("1582-10-14", "s", ["EDATE10", "ADATE10"], ["DATETIME20", "YMDHMS19"], ["TIME8", "DTIME11"]),
    "xpt": ("1960-01-01", "s", ["DATE9.", "DDMMYY10."], ["DATETIME20.", "E8601DT19."], ["TIME8.", "HHMM5."]),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("ending", PACKAGES)
def test_statistical_packages(ending, seed, tmp_path):
    pyreadstat, path = pytest.importorskip("pyreadstat"), str(tmp_path / f"table.{ending}")
    origin, unit, day_formats, moment_formats, time_formats = PACKAGES[ending]
    kinds = ORDINARY | {"day", "moment"} | ({"span"} if time_formats else set())
    table = Table(seed, kinds if ending == "xpt" else kinds | {"grade"})
    frame, tick = table.frame, np.timedelta64(1, unit)

    def since_origin(moments):
        return pd.to_datetime(moments).to_numpy("datetime64[ms]") - np.datetime64(origin)

    stored = frame.assign(
        count=frame["count"].astype(float),
        day=since_origin(frame["day"]) / (tick if ending == "sav" else np.timedelta64(1, "D")),
        moment=since_origin(frame["moment"]) / tick,
    )
    options = {"variable_format": {"day": day_formats[seed % 2], "moment": moment_formats[seed % 2]}}
    if "span" in frame:
        stored["span"] = frame["span"] / tick
        options["variable_format"]["span"] = time_formats[seed % 2]
    if "grade" in frame:
        stored["grade"] = frame["grade"].cat.rename_categories(list(GRADES)).astype(float)
        options["variable_value_labels"] = {"grade": GRADES}
    getattr(pyreadstat, "write_xport" if ending == "xpt" else f"write_{ending}")(stored, path, **options)
    table.check(path)


SQL_TYPES = {
    "number": "DOUBLE PRECISION",
    "word": "TEXT",
    "flag": "BOOLEAN",
    "card": "BIGINT",
    "day": "DATE",
    "moment": "TIMESTAMP",
    "zoned": "TIMESTAMPTZ",
    "span": "INTERVAL",
    "clock": "TIME",
}


def store_in_two_halves(table, cursor, placeholder):
    """As the tables one and two, which share the key serial. Gives the columns of each."""
    others = [name for name in table.frame if name != "serial"]
    cut, halves = int(table.rng.integers(1, len(others))), {}
    for name, own in {"one": others[:cut], "two": others[cut:]}.items():
        own.insert(int(table.rng.integers(len(own) + 1)), "serial")
        halves[name] = own
        declared = ", ".join(f'"{each}" {SQL_TYPES.get(each, "INTEGER")}' for each in own)
        cursor.execute(f"DROP TABLE IF EXISTS {name}")
        cursor.execute(f"CREATE TABLE {name} ({declared})")
        rows = table.records(own)
        one_row = f"({', '.join([placeholder] * len(own))})"
        values = [value for row in rows for value in row.values()]
        cursor.execute(f"INSERT INTO {name} VALUES {', '.join([one_row] * len(rows))}", values)
    return halves


def check_queries(table, connection):
    kept = table.frame[table.frame["part"] > 0]
    renamed = ", ".join(f'"{kind}" AS "New {kind}"' for kind in reversed(table.kinds))
    table.check(fl.Query(connection, "SELECT * FROM one JOIN two USING (serial)"))
    joined = f"SELECT {renamed}, y FROM two LEFT JOIN one ON one.serial = two.serial WHERE part > 0"
    table.check(fl.Query(connection, joined), kept, "New ")


@pytest.mark.parametrize("seed", SEEDS)
def test_sqlite(seed):
    table = Table(seed, ORDINARY | {"card"})  # it has no type for the others
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        store_in_two_halves(table, connection, "?")
        check_queries(table, connection)


@pytest.mark.parametrize("seed", SEEDS)
def test_duckdb(seed):
    table = Table(seed, EVERY_KIND - {"grade"})
    with pytest.importorskip("duckdb").connect() as connection:
        store_in_two_halves(table, connection, "?")
        check_queries(table, connection)
        one, two, kept = connection.table("one"), connection.table("two"), table.frame[table.frame["part"] > 0]
        for how in ("inner", "left", "outer"):
            table.check(one.join(two, "serial", how))
        table.check(two.join(one, "one.serial = two.serial").filter("part > 0").order("y"), kept)
        renamed = ", ".join(f'"{kind}" AS "New {kind}"' for kind in table.kinds)
        table.check(two.join(one, "serial").project(f"{renamed}, y"), prefix="New ")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("driver", ["psycopg", "psycopg2", "adbc", "sqlalchemy"])
def test_postgresql(driver, seed, postgres):
    table = Table(seed, EVERY_KIND - {"grade"})
    with pytest.importorskip("psycopg").connect(postgres) as writer:
        store_in_two_halves(table, writer, "%s")
    url = "://{user}@{host}:{port}/{dbname}".format(**dict(part.split("=") for part in postgres.split()))
    if driver == "adbc":
        connection = pytest.importorskip("adbc_driver_postgresql.dbapi").connect(f"postgresql{url}")
    elif driver == "sqlalchemy":
        sqlalchemy = pytest.importorskip("sqlalchemy")
        connection = sqlalchemy.create_engine(f"postgresql+psycopg{url}", poolclass=sqlalchemy.NullPool).connect()
    else:
        connection = pytest.importorskip(driver).connect(postgres)
    with contextlib.closing(connection):
        check_queries(table, connection)
