"""A column means the same thing from every source and engine, with and without a callable."""

import contextlib
import datetime
import decimal
import sqlite3
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import assert_same_fit, in_chunks, simulate_frame

ROWS = 240
BASE = simulate_frame(ROWS)
THIRD = BASE["w"].to_numpy() - 1
GAPS = np.arange(ROWS) % 40 == 17


def three(values, dtype=None, gaps=True):
    return pd.Series([None if gap and gaps else values[k] for k, gap in zip(THIRD, GAPS, strict=True)], dtype=dtype)


DAYS = pd.date_range("2024-03-02 20:00", periods=3, freq="5h")
# The column, its term, and its type in SQL.
KINDS = {
    "float": (three([0.5, 1.25, 4.0], float), "v", "DOUBLE PRECISION"),
    "float32 levels": (three([5.5, 5.7, 5.8], "float32"), "C(v, 5.7)", "REAL"),
    "float32 compared": (three([5.5, 5.7, 5.8], "float32"), "I(v >= 5.7) + cut(v, c(0, 5.7, 9))", "REAL"),
    "integer": (three([1, 2, 7], "Int64"), "v", "INTEGER"),
    "long number": (three([10**17, 2 * 10**17, 7 * 10**17], "Int64"), "v", "BIGINT"),
    "long identifier": (three([2**62 + k for k in range(3)], "Int64"), "C(v)", "BIGINT"),
    "long identifier compared": (three([2**62 + k for k in range(3)], "Int64"), f"I(v == {2**62 + 1})", "BIGINT"),
    "decimal": (three([*map(decimal.Decimal, ("0.10", "1.25", "4.00"))]), "v", "NUMERIC(9, 2)"),
    "decimal identifier": (three([decimal.Decimal(10**24 + k) for k in range(3)]), "C(v)", "NUMERIC(30, 0)"),
    "boolean": (three([False, True, True], "boolean"), "v/x", "BOOLEAN"),
    "text": (three(["b", "None", "a"], "str"), "v * x", "TEXT"),
    "yes and no": (three(["yes", "no", "yes"], "str"), "x:v", "TEXT"),
    "bytes": (three([b"\xff\x01", b"\xfe\x01", b"a"]), "v", "BYTEA"),
    "declared": (three(["low", "mid", "high"], pd.CategoricalDtype(["low", "mid", "high"])), "N(v)", None),
    "declared numbers": (three([30, 10, 20], pd.CategoricalDtype([30, 10, 20])), "v", None),
    "intervals": (three(pd.interval_range(0, 3), "interval[float64]"), "v", None),
    "date": (three([datetime.date(2024, 1, day) for day in (1, 2, 9)]), "v", "DATE"),
    "time": (three(DAYS, "datetime64[us]"), "v + I(v >= '2024-03-03')", "TIMESTAMP"),
    "zoned time": (three(DAYS.tz_localize("Asia/Tokyo"), "datetime64[us, Asia/Tokyo]"), "v", "TIMESTAMPTZ"),
    "duration": (three(pd.to_timedelta([1, 36, 99], "h"), "timedelta64[us]"), "v", "INTERVAL"),
}
# What a source's own format cannot hold.
LOST = {
    "CSV": {"bytes", "declared", "declared numbers", "duration"},
    "Parquet": {"declared numbers"},  # its reader restores only dictionaries of text
    "Polars": {"declared numbers", "intervals"},
    "Delta": {"declared", "declared numbers", "intervals", "duration"},
    "SQLite": {"decimal identifier", "boolean", "date", "time", "zoned time", "duration"},
    "Spark": {"declared", "declared numbers", "intervals"},
}
LOST |= {"dataset": LOST["Parquet"], "LazyFrame": LOST["Polars"]}


def as_table(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def as_polars(frame):
    data = pl.from_arrow(as_table(frame))
    is_declared = isinstance(frame["v"].dtype, pd.CategoricalDtype)
    return (
        data.with_columns(pl.col("v").cast(pl.String).cast(pl.Enum(list(frame["v"].cat.categories))))
        if is_declared
        else data
    )


def written(frame, path, write):
    for k, part in enumerate(in_chunks(frame, 17)()):  # the first part has no gap
        write(part, path / f"part-{k}")
    return path


def in_database(connection, frame, sql_type, mark="%s"):
    def plain(value):
        if pd.isna(value):
            return None
        if isinstance(value, np.floating) or (mark == "?" and isinstance(value, decimal.Decimal)):
            return float(str(value)) if sql_type != "NUMERIC(30, 0)" else value
        return value.item() if isinstance(value, np.generic) else value

    cursor = connection if "duckdb" in type(connection).__module__ else connection.cursor()
    cursor.execute("DROP TABLE IF EXISTS kinds")
    cursor.execute(f"CREATE TABLE kinds (k INTEGER, y INTEGER, x DOUBLE PRECISION, v {sql_type})")
    rows = zip(range(ROWS), frame["y"].tolist(), frame["x"].tolist(), map(plain, frame["v"].array), strict=True)
    cursor.executemany(f"INSERT INTO kinds VALUES ({', '.join([mark] * 4)})", list(rows))
    return fl.Query(connection, "SELECT y, x, v FROM kinds ORDER BY k")


def in_postgresql(driver, frame, sql_type, request, stack):
    address = request.getfixturevalue("postgres")
    with pytest.importorskip("psycopg").connect(address) as loader:
        query = in_database(loader, frame, sql_type)
    if driver == "ADBC":
        address = "postgresql://{user}@{host}:{port}/{dbname}".format(
            **dict(part.split("=") for part in address.split())
        )
    module = pytest.importorskip("adbc_driver_postgresql.dbapi" if driver == "ADBC" else driver)
    return fl.Query(stack.enter_context(contextlib.closing(module.connect(address))), query.sql)


def source_of(name, frame, sql_type, request, stack):
    folder = request.getfixturevalue("tmp_path")
    match name:
        case "dict":
            return {"y": frame["y"].tolist(), "x": frame["x"].to_numpy(), "v": frame["v"]}
        case "chunks":
            return in_chunks(frame, 17)
        case "Arrow":
            return pa.concat_tables([as_table(frame)[:17], as_table(frame)[17:]])
        case "Arrow in pandas":
            return as_table(frame).to_pandas(
                types_mapper=lambda kind: (
                    pd.ArrowDtype(kind)
                    if kind.num_buffers and not isinstance(kind, pa.DictionaryType | pa.ExtensionType)
                    else None
                )
            )
        case "Polars" | "LazyFrame":
            return as_polars(frame) if name == "Polars" else as_polars(frame).lazy()
        case "CSV":
            return written(frame, folder, lambda part, path: part.to_csv(f"{path}.csv", index=False))
        case "Parquet":
            return written(frame, folder, pd.DataFrame.to_parquet)
        case "Feather":
            return written(frame, folder, lambda part, path: part.reset_index(drop=True).to_feather(path))
        case "dataset":
            frame.to_parquet(folder / "data.parquet", row_group_size=17)
            return ds.dataset(folder)
        case "Delta":
            pytest.importorskip("deltalake").write_deltalake(folder, as_table(frame))
            return folder
        case "SQLite":
            return in_database(
                stack.enter_context(contextlib.closing(sqlite3.connect(":memory:"))), frame, sql_type, "?"
            )
        case "DuckDB":
            connection = stack.enter_context(pytest.importorskip("duckdb").connect())
            connection.register("given", as_table(frame))
            return fl.Query(connection, f"SELECT y, x, v::{sql_type} AS v FROM given")
        case "Dask":
            with pytest.importorskip("dask").config.set({"dataframe.convert-string": False}):
                return request.getfixturevalue("dask").spread(frame)
        case "Spark":
            return request.getfixturevalue("spark").spread(as_table(frame))
    return in_postgresql(name, frame, sql_type, request, stack)


DATABASES = ["SQLite", "DuckDB", "psycopg", "psycopg2", "ADBC"]
SOURCES = ["dict", "chunks", "Arrow", "Arrow in pandas", "Polars", "LazyFrame", "CSV", "Parquet", "Feather", "dataset"]
MATRIX = [
    (kind, source)
    for source in (*SOURCES, "Delta", *DATABASES, "Dask", "Spark")
    for kind, (_, _, sql_type) in KINDS.items()
    if kind not in LOST.get(source, ()) and (sql_type or source not in DATABASES)
]


@pytest.mark.parametrize(("kind", "source"), MATRIX)
def test_each_kind_from_each_source(kind, source, request):
    values, term, sql_type = KINDS[kind]
    frame = BASE[["y", "x"]].assign(v=values)
    model = fl.logit(f"y ~ {term}", frame)
    wanted = model.predict(frame)
    assert (wanted.nunique() > 1, model.n_missing) == (True, GAPS.sum())
    callables = {
        "transform_function": lambda chunk: chunk.assign(unused=1),
        "transforms": {"v": lambda chunk: chunk["v"]},
    }
    with contextlib.ExitStack() as stack:
        data = source_of(source, frame, sql_type, request, stack)
        for options in ({}, callables):
            found = fl.logit(f"y ~ {term}", data, **options)
            assert (found.rank, found.n_valid) == (model.rank, model.n_valid)
            assert_allclose(found.predict(frame), wanted, rtol=1e-7)
        if source not in ("Dask", "Spark"):
            assert_allclose(model.predict(data), wanted, rtol=1e-7)


@pytest.mark.parametrize(
    "kind", [name for name in KINDS if "identifier" in name or name in ("bytes", "float32 levels")]
)
def test_identifiers_stay_apart_as_clusters_and_in_a_saved_model(kind, tmp_path):
    frame = BASE.assign(v=KINDS[kind][0])
    wanted = fl.logit("y ~ x", BASE[~GAPS], cluster="w")
    for data in (
        frame,
        as_table(frame),
        in_chunks(frame, 17),
        {name: frame[name].astype(object).where(~GAPS, None).tolist() for name in frame},
    ):
        assert_same_fit(fl.logit("y ~ x", data, cluster="v"), wanted)
    assert_same_fit(fl.fit(frame[["x"]][~GAPS], frame["y"][~GAPS], cluster=frame["v"][~GAPS].tolist()), wanted)
    (model := fl.logit("y ~ C(v)", frame)).save(tmp_path / "model.json")
    assert_allclose(
        fl.load(tmp_path / "model.json").predict(frame), fl.logit("y ~ C(w)", BASE[~GAPS]).predict(BASE).mask(GAPS)
    )
    assert model.predict_frame(as_table(frame), keep="v")["v"].nunique() == 3


def test_long_fractions_stay_apart(tmp_path):
    frame = BASE.assign(v=three([decimal.Decimal(f"1.{k:020}") for k in range(3)], gaps=False))
    fl.logit("y ~ C(v)", as_table(frame)).save(tmp_path / "model.json")
    assert_allclose(fl.load(tmp_path / "model.json").predict(frame), fl.logit("y ~ C(w)", BASE).predict(BASE))


def test_float32_levels_are_named_as_they_print():
    frame = BASE.assign(v=KINDS["float32 levels"][0])
    for data in (frame, frame.astype({"v": "category"}), as_table(frame)):
        assert list(fl.logit("y ~ 0 + C(v)", data).coefficients.index) == ["C(v)=5.5", "C(v)=5.7", "C(v)=5.8"]
    assert fl.logit("y ~ x", frame, row_selection="v >= 5.7").n_valid == (frame["v"] >= 5.7).sum()


@pytest.mark.parametrize("convert", [lambda d: d, as_table, pl.from_pandas, lambda d: d.astype({"v": object})])
def test_a_written_date_is_in_the_columns_zone(convert):
    frame = BASE.assign(v=pd.date_range("2024-03-02", periods=ROWS, freq="17min", tz="America/Los_Angeles"))
    for moment in ("2024-03-03", "2024-03-03T01:00+02:00"):
        for options in ({}, {"transforms": {"v": "v", "t": lambda chunk: chunk["v"]}}):
            selection = f"{'t' if options else 'v'} >= '{moment}'"
            assert (
                fl.logit("y ~ x", convert(frame), row_selection=selection, **options).n_valid
                == (frame["v"] >= moment).sum()
            )


WORDS = np.where(BASE["y"], "yes", "no")
BACKWARDS = pa.DictionaryArray.from_arrays(pa.array(1 - BASE["y"], pa.int8()), ["yes", "no"])


@pytest.mark.parametrize("options", [{}, {"transform_function": lambda chunk: chunk}])
def test_only_a_declared_order_counts(options, tmp_path):
    def event(data):
        return fl.logit("r ~ x", data, **options).event

    table, polars = (
        pa.table({"x": BASE["x"], "r": BACKWARDS}),
        pl.DataFrame({"x": BASE["x"], "r": WORDS}).sort("r", descending=True),
    )
    pq.write_table(table, tmp_path / "plain.parquet")
    pq.write_table(
        polars.to_arrow().cast(pa.schema({"x": "float64", "r": "string"}, {"r": ""})), tmp_path / "text.parquet"
    )
    in_pandas = table.to_pandas(types_mapper=pd.ArrowDtype)
    for data in (
        table,
        tmp_path / "plain.parquet",
        tmp_path / "text.parquet",
        in_pandas,
        {"x": BASE["x"], "r": BACKWARDS},
    ):
        assert event(data) == "yes"
    assert event(polars.cast({"r": pl.Categorical})) == "yes"
    ordered = table.set_column(1, "r", BACKWARDS.cast(pa.dictionary(pa.int8(), pa.string(), ordered=True)))
    enum = polars.cast({"r": pl.Enum(["yes", "no"])})
    for data in (
        ordered,
        table.replace_schema_metadata({"r": ""}),
        table.to_pandas(),
        as_table(table.to_pandas()),
        enum,
        enum.to_dict(),
    ):
        assert event(data) == "no"


def tagged(values, name, settings=""):
    """As a pyarrow that does not know the extension would hand it over."""
    metadata = {"ARROW:extension:name": name, "ARROW:extension:metadata": settings}
    return pa.field("v", values.type, metadata=metadata), values


def plain(values):
    return pa.field("v", values.type), values


NUMBERS, TEXT, UUIDS = BASE["w"], BASE["w"].map(str), BASE["w"].map(lambda k: uuid.UUID(int=k))
ARROW_TYPES = {
    "opaque numeric": (
        tagged(pa.array(TEXT + ".50", pa.string()), "arrow.opaque", '{"type_name": "numeric"}'),
        NUMBERS,
    ),
    "bool8": (tagged(pa.array(NUMBERS - 1, pa.int8()), "arrow.bool8"), NUMBERS > 1),
    "uuid": (tagged(pa.array([each.bytes for each in UUIDS], pa.binary(16)), "arrow.uuid"), UUIDS),
    "string view": (plain(pa.array(TEXT.tolist(), pa.string_view())), TEXT),
    "binary view": (plain(pa.array(TEXT.map(str.encode).tolist(), pa.binary_view())), TEXT),
    "run ends": (plain(pa.RunEndEncodedArray.from_arrays(np.arange(1, ROWS + 1), NUMBERS.to_numpy())), NUMBERS),
    "dictionary of numbers": (plain(pa.array(NUMBERS).dictionary_encode()), TEXT),
    "cut": (plain(pa.array(pd.cut(NUMBERS, 3))), TEXT),
    "periods": (plain(pa.array(pd.PeriodIndex.from_ordinals(NUMBERS, freq="M").array)), TEXT),
}


@pytest.mark.parametrize("name", ARROW_TYPES)
@pytest.mark.parametrize("options", [{}, {"transform_function": lambda chunk: chunk}])
def test_arrows_rarer_types(name, options, tmp_path):
    (field, values), same = ARROW_TYPES[name]
    table = pa.table(BASE[["y", "x"]]).append_column(field, pa.chunked_array([values[:100], values[100:]]))
    model = fl.logit("y ~ v", table, **options)
    assert_allclose(model.predict(table), fl.logit("y ~ v", BASE.assign(v=same)).predict({"v": same}), rtol=1e-7)
    assert model.predict_frame(table, keep="v")["v"].nunique() == same.nunique()
    for ending in ("parquet", "csv"):
        assert (
            fl.logit(
                "y ~ x", model.predict_frame(table, keep=["y", "x", "v"], output=tmp_path / f"out.{ending}")
            ).n_valid
            == ROWS
        )


def test_polars_own_types():
    wide = pl.Series([10**30 + k for k in BASE["id"].tolist()], dtype=pl.Int128)
    data = pl.from_pandas(BASE).with_columns(
        pl.col("w").cast(pl.Int128), id=wide, g=pl.Series(BASE["g"].tolist(), dtype=pl.Object)
    )
    for each in (data, data.lazy(), [data], data.to_dict()):
        assert_same_fit(fl.logit("y ~ w + g", each, cluster="id"), fl.logit("y ~ w + g", BASE, cluster="id"))


@pytest.mark.parametrize("values", [[[1]], [{"a": 1}]])
def test_what_cannot_be_fitted_is_named(values):
    with pytest.raises(fl.DataError, match=r"^v has the type"):
        fl.logit("y ~ v", pa.table({"y": BASE["y"], "v": values * ROWS}))


@pytest.mark.parametrize("selection", ["abs(v) >= 5.7", "-v <= -5.7", "pmax(v, 0) >= 5.7"])
def test_a_float32_stays_one_where_its_digits_do(selection):
    frame = BASE.assign(v=KINDS["float32 levels"][0])
    assert fl.logit("y ~ x", frame, row_selection=selection).n_valid == (frame["v"] >= 5.7).sum()


@pytest.mark.parametrize("kind", ["long identifier", "decimal identifier"])
def test_ifelse_keeps_identifiers_apart(kind):
    found = fl.logit(
        "y ~ x", as_table(BASE.assign(v=KINDS[kind][0])), transforms={"j": "ifelse(x < 99, v, 0)"}, cluster="j"
    )
    assert_same_fit(found, fl.logit("y ~ x", BASE[~GAPS], cluster="w"))


def test_a_declared_order_is_remembered_for_comparisons(tmp_path):
    frame = BASE.assign(v=KINDS["declared"][0])
    (model := fl.logit("y ~ I(v > 'low')", frame)).save(tmp_path / "model.json")
    assert_allclose(fl.load(tmp_path / "model.json").predict(frame.astype({"v": object})), model.predict(frame))
