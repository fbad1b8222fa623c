"""Finding files, columnar formats, spilling, and failures on the way."""

import errno
import json
import os
import tempfile
import threading

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import fastlogit as fl
from support import assert_same_fit, in_chunks, posix_only, run_python

FORMULA = "y ~ x + g + h"


def write_stream(frame, path):
    table = pa.table(frame)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=50)


WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=50),
    "feather": lambda frame, path: frame.reset_index(drop=True).to_feather(path, chunksize=50),
    "arrows": write_stream,
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
}


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize("how", ["folder", "glob", "list"])
def test_several_files(frame, tmp_path, ending, how):
    frame = frame.sort_values("g")
    paths = [tmp_path / f"part-{k}.{ending}" for k in range(12)]
    for path, part in zip(paths, in_chunks(frame, 50)(), strict=True):
        WRITERS[ending](part, path)
    (tmp_path / "_SUCCESS").touch()
    data = {"folder": tmp_path, "glob": f"{tmp_path}/*", "list": paths}[how]
    model = fl.logit(FORMULA, data, blocks_per_read=2)
    assert_same_fit(model, fl.logit(FORMULA, frame))
    assert np.array_equal(model.predict(data), model.predict(frame))


def test_a_partitioned_folder(frame, tmp_path):
    frame["g"] = frame["g"].replace("a", "a/b c")
    frame.to_parquet(tmp_path, partition_cols=["g", "w"])
    assert_same_fit(fl.logit("y ~ x + g + w", tmp_path), fl.logit("y ~ x + g + w", frame))


def test_a_declared_order_survives_parquet(frame, tmp_path):
    frame["g"] = pd.Categorical(frame["g"], ["c", "a", "b"])
    WRITERS["parquet"](frame.sort_values("g"), tmp_path / "data.parquet")
    assert_same_fit(fl.logit(FORMULA, tmp_path), fl.logit(FORMULA, frame))


def test_unused_columns_are_not_read(frame, tmp_path):
    path = tmp_path / "data.parquet"
    frame.to_parquet(path)
    start = pq.read_metadata(path).row_group(0).column(2).dictionary_page_offset
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xff" * 100)
    assert_same_fit(fl.logit(FORMULA, path), fl.logit(FORMULA, frame))
    with pytest.raises(fl.DataError, match=r"data\.parquet"):
        fl.logit("y ~ z", path)


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_truncated_file(frame, tmp_path, ending, share):
    for name in "ab":
        WRITERS[ending](frame, path := tmp_path / f"{name}.{ending}")
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(fl.DataError, match=f"b.{ending}"):
        fl.logit(FORMULA, tmp_path)


@pytest.mark.parametrize(
    "change", [lambda d: d.drop(columns="x"), lambda d: d.assign(x="word"), lambda d: d.assign(g=1)]
)
@pytest.mark.parametrize("odd", ["a", "b"])
def test_files_that_disagree(frame, tmp_path, change, odd):
    for name in "ab":
        (change(frame) if name == odd else frame).to_parquet(tmp_path / f"{name}.parquet")
    with pytest.raises(fl.DataError, match=f"{odd}.parquet"):
        fl.logit("y ~ .", tmp_path)


def test_a_file_that_changes_while_it_is_read(frame, tmp_path):
    WRITERS["parquet"](frame, path := tmp_path / "data.parquet")

    def touch(chunk):
        os.utime(path, (0, 0))
        return chunk

    with pytest.raises(fl.DataError, match=r"data\.parquet changed"):
        fl.logit(FORMULA, path, transform_function=touch, blocks_per_read=1)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("fastlogit")]


@pytest.mark.parametrize(
    ("name", "message"), [("dta.parquet", "Did you mean 'data.parquet'"), ("*.csv", "No file matches")]
)
def test_a_wrong_path(frame, tmp_path, name, message):
    frame.to_parquet(tmp_path / "data.parquet")
    with pytest.raises(fl.DataError, match=message):
        fl.logit(FORMULA, tmp_path / name)


def test_a_source_is_read_once_and_may_reuse_its_buffers(frame):
    calls, buffers = [], {name: np.empty(100) for name in "yxz"}

    def chunks():
        calls.append(1)
        for part in in_chunks(frame, 100)():
            for name, buffer in buffers.items():
                buffer[:] = part[name]
            yield buffers

    assert_same_fit(fl.logit("y ~ poly(x, 2) + z", chunks), fl.logit("y ~ poly(x, 2) + z", frame))
    assert len(calls) == 1


def test_a_full_disk(frame, monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(fl.DataError, match=r"No space left.*memory_limit"):
        fl.logit(FORMULA, in_chunks(frame, 100), memory_limit=0)


@posix_only
def test_memory_is_bounded_and_nothing_is_left_on_disk(tmp_path):
    output = run_python(
        """
        import os, resource, sys, numpy as np, fastlogit

        def chunks(count):
            rng = np.random.default_rng(0)
            for _ in range(count):
                yield {"y": rng.random(50_000) < 0.3} | {f"x{j}": rng.random(50_000) for j in range(10)}
            assert not os.listdir(os.environ["TMPDIR"])  # even a killed process would leave nothing

        for count in (20, 100):
            fastlogit.logit("y ~ .", chunks(count), memory_limit=10**7)
            print(resource.getrusage(0).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
        """,
        env=os.environ | {"TMPDIR": str(tmp_path)},
    )
    few, many = map(float, output.split())
    assert many - few < 60  # of 320 MB more data


def test_no_file_of_a_folder_is_passed_over_in_silence(frame, tmp_path):
    for name in ("a.parquet", "b.parquet.gzip", "000000_0_copy_1", "c.dat"):
        frame.to_parquet(tmp_path / name)
    (tmp_path / "README.txt").touch()
    with pytest.warns(fl.DataWarning, match=r", c\.dat will not be read"):
        assert fl.logit(FORMULA, tmp_path).n_valid == 1800


@pytest.mark.parametrize("values", [["1.1", "1.10", "2"], ["1_1", "11", "1_2"], pd.date_range("2024-01-01", periods=3)])
def test_partition_values_keep_their_meaning(frame, tmp_path, values):
    frame["t"] = np.asarray(values)[frame["w"] - 1]
    frame.to_parquet(tmp_path, partition_cols=["t"])
    assert_same_fit(fl.logit("y ~ x + t", tmp_path), fl.logit("y ~ x + t", frame))


def test_long_identifiers_with_gaps_stay_apart(frame):
    table = pa.table(frame).set_column(6, "id", pa.array(frame["id"] + 2**60, mask=frame.index == 0))
    model = fl.logit(FORMULA, table, cluster="id")
    assert_same_fit(model, fl.logit(FORMULA, frame[1:], cluster="id"))
    assert model.predict_frame(table, keep="id")["id"][1] == 2**60 + frame["id"][1]


@pytest.mark.parametrize("index", [None, "row"])
def test_a_stored_index_is_not_a_predictor(frame, tmp_path, index):
    shuffled = frame[["y", "x"]].sample(frac=1, random_state=0).rename_axis(index)
    shuffled.to_parquet(path := tmp_path / "data.parquet")
    for data in (path, ds.dataset(path), pq.read_table(path)):
        assert_same_fit(fl.logit("y ~ .", data), fl.logit("y ~ .", shuffled))
    if index:
        assert_same_fit(fl.logit("y ~ row", path), fl.logit("y ~ row", shuffled.reset_index()))


def test_sparks_far_dates(frame, tmp_path):
    days = np.where(frame.index % 10, 19_000, 2_932_896)  # 9999-12-31
    table = pa.table(frame).append_column("t", pa.array(days * 86_400 * 10**6, pa.timestamp("us")))
    pq.write_table(table, tmp_path / "data.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert_same_fit(fl.logit("y ~ t", tmp_path), fl.logit("y ~ t", frame.assign(t=days)))


@pytest.mark.parametrize(
    ("key", "texts", "values"),
    [
        ("t", ["0.0", "1.0E7", "2.0E7"], [0, 1e7, 2e7]),
        ("t", ["007", "07", "120"], ["007", "07", "120"]),
        ("t", ["007", "010", "120"], ["007", "010", "120"]),
        ("t", [str(10**19 + k) for k in range(3)], [str(10**19 + k) for k in range(3)]),
        ("month", ["01", "02", "11"], [1, 2, 11]),
    ],
)
def test_partition_values_as_programs_write_them(frame, tmp_path, key, texts, values):
    for k, text in enumerate(texts):
        (tmp_path / f"{key}={text}").mkdir()
        frame[frame["w"] == k + 1].to_parquet(tmp_path / f"{key}={text}" / "part.parquet")
    model = fl.logit(f"y ~ {key}", tmp_path)
    assert_same_fit(model, fl.logit(f"y ~ {key}", frame.assign(**{key: np.take(values, frame["w"] - 1)})))
    assert set(model.predict_frame(tmp_path, keep=key)[key]) == set(values)


def test_an_arrow_dataset_is_read_by_column(frame, tmp_path):
    frame.assign(note=1).to_parquet(tmp_path / "a.parquet")
    frame.assign(note="text").to_parquet(tmp_path / "b.parquet")
    assert fl.logit("y ~ x", ds.dataset(tmp_path)).n_valid == 1200
    with pytest.raises(fl.DataError, match="agree on types"):
        fl.logit("y ~ note", ds.dataset(tmp_path))


@pytest.mark.parametrize("blocks_per_read", [None, 1])
def test_a_delta_table_has_only_its_live_rows(frame, tmp_path, blocks_per_read):
    deltalake, table = pytest.importorskip("deltalake"), tmp_path / "lake" / "table"
    frame["k"] = frame["w"].map(str)
    deltalake.write_deltalake(table, frame.drop(columns="h"), partition_by=["k"])
    deltalake.write_deltalake(table, frame, mode="append", schema_mode="merge")
    deltalake.DeltaTable(table).delete("z > 1")
    live = pd.concat([frame.assign(h=None), frame]).query("z <= 1")
    for data, rows in (
        (table, live),
        (table.parent, live),
        (f"{table}/*/*.parquet", live),
        (table / "k=2", live.query("w == 2")),
    ):
        for formula in ("y ~ x + k", "y ~ h"):
            assert_same_fit(fl.logit(formula, data, blocks_per_read=blocks_per_read), fl.logit(formula, rows))
    os.remove(deltalake.DeltaTable(table).file_uris()[0])
    with pytest.raises(fl.DataError, match="which is not there"):
        fl.logit("y ~ x", table)


def test_a_delta_table_with_deletion_vectors_is_refused(frame, tmp_path):
    pytest.importorskip("deltalake").write_deltalake(tmp_path, frame)
    features = {"readerFeatures": ["deletionVectors"], "writerFeatures": ["deletionVectors"]}
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7} | features  # which an early deltalake cannot write
    (tmp_path / "_delta_log" / f"{1:020}.json").write_text(json.dumps({"protocol": protocol}))
    with pytest.raises(fl.DataError, match=r"(deletion vectors|DeletionVectors).*Polars"):
        fl.logit("y ~ x", tmp_path)


@pytest.mark.parametrize(
    ("mark", "name"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/x", "Hudi"), ("_spark_metadata/0", "Spark stream")],
)
def test_other_tables_with_a_log_are_refused(frame, tmp_path, mark, name):
    for folder in ((tmp_path / "t" / mark).parent, tmp_path / "t/data"):
        folder.mkdir(parents=True)
    (tmp_path / "t" / mark).touch()
    frame.to_parquet(tmp_path / "t/data/part.parquet")
    for data in (tmp_path, tmp_path / "t", tmp_path / "t/data", f"{tmp_path}/t/*/*.parquet"):
        with pytest.raises(fl.DataError, match=name):
            fl.logit("y ~ x", data)
    assert fl.logit("y ~ x", tmp_path / "t/data/part.parquet").n_valid == 600


@pytest.mark.parametrize("ending", [".json", ".parquet"])
@posix_only
def test_a_replaced_file_keeps_its_owner_and_mode(frame, tmp_path, ending):
    model, path = fl.logit("y ~ x", frame), tmp_path / ("\u00e9" * 122 + ending)

    def write():
        model.save(path) if ending == ".json" else model.predict_frame(frame, output=path)

    path.write_text("old")
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 2345)
    before = path.stat()
    write()
    assert [getattr(path.stat(), name) for name in ("st_uid", "st_gid", "st_mode")] == [
        before.st_uid,
        before.st_gid,
        before.st_mode,
    ]
    assert path.stat().st_size > 3
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(fl.DataError, match="read-only"):
        write()
    assert (path.read_text(), len(os.listdir(tmp_path))) == ("old", 1)


@pytest.mark.parametrize("form", ["{path}", "file://{path}", "../origin/{name}"])
@posix_only
def test_a_delta_table_may_list_files_outside_its_folder(frame, tmp_path, form):
    deltalake = pytest.importorskip("deltalake")
    for name, rows in (("origin", frame[:400]), ("copy", frame[400:])):
        deltalake.write_deltalake(tmp_path / name, rows, partition_by=["g"])
    actions = map(json.loads, next((tmp_path / "origin").glob("_delta_log/*.json")).read_text().splitlines())
    added = [action["add"] for action in actions if "add" in action]
    for each in added:
        each["path"] = form.format(path=tmp_path / "origin" / each["path"], name=each["path"])
    (tmp_path / "copy/_delta_log" / f"{1:020}.json").write_text("\n".join(json.dumps({"add": each}) for each in added))
    assert_same_fit(fl.logit(FORMULA, tmp_path / "copy"), fl.logit(FORMULA, frame))
    assert fl.logit(FORMULA, tmp_path).n_valid == 1000
    with pytest.warns(fl.DataWarning, match="files outside its folder"):
        fl.logit("y ~ x", tmp_path / "copy/g=a")


@pytest.mark.parametrize(
    "values",
    [
        pd.date_range("2024-03-30 23:30", periods=3, tz="America/Lima"),
        pd.date_range("2024-03-30 01:02:03.000000004", periods=3),
        pd.to_timedelta([5, 30, 100], "h"),
        pd.Index(["1", "2", "10"]),
        pd.Index(["2024-01-01", "2024-01-02", "2024-02-01"]),
        pd.CategoricalIndex([1, 2, 10]),
        pd.Index([-1.5, 0.25, 3]),
    ],
)
def test_a_partition_has_the_type_that_pandas_recorded(frame, tmp_path, values):
    frame["t"] = values.take(frame["w"] - 1)
    frame.to_parquet(tmp_path, partition_cols=["t"])
    assert_same_fit(fl.logit("y ~ x + t", tmp_path), fl.logit("y ~ x + t", frame))


@pytest.mark.parametrize("zone", ["Z", "%2B00%3A00"])
def test_a_partition_of_zoned_times_from_another_program(frame, tmp_path, zone):
    for day, rows in frame.groupby("w"):
        (folder := tmp_path / f"t=1970-01-0{day + 1}%2012%3A00%3A00{zone}").mkdir()
        rows.to_csv(folder / "part.csv", index=False)
    assert_same_fit(fl.logit("y ~ t", tmp_path), fl.logit("y ~ t", frame.assign(t=frame["w"] + 0.5)))
