"""The same fits on Spark and Dask, both started on loopback."""

import json
import os
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from fastlogit._runtime.progress import Progress
from support import CASES, assert_same_fit, check_case, dataset, posix_only, shared, simulate, simulate_frame


def by_levels(frame):
    """So that each partition lacks some."""
    return frame.sort_values(sorted(frame, key=lambda name: (frame[name].nunique() < 3, frame[name].nunique())))


@pytest.mark.parametrize(
    "name",
    ["three ways", "spline", "Firth with weights", "sampling weights in clusters", "cube, clustered", "forward by BIC"],
)
def test_rs_answers(engine, name):
    check_case(CASES[name], engine.spread(by_levels(dataset(CASES[name]["data"]))))


def test_the_shared_cases(engine):
    """Every third, since each takes seconds. All are fitted from chunks elsewhere."""
    for case in json.loads(shared("reference/cases.json").read_text())[::3]:
        frame = by_levels(pd.read_csv(shared(f"reference/data/{case['data']}.csv")))
        check_case(case, engine.spread(frame), tolerance=1e-5)  # that of those answers


def test_separation(engine):
    with pytest.warns(fl.SeparationWarning, match="for NV"):
        model = fl.logit("HG ~ NV + PI + EH", engine.spread(by_levels(dataset("endometrial"))))
    assert_allclose(model.coefficients, [4.304518, np.inf, -0.042183, -2.902606], atol=1e-6)


def test_many_partitions_some_empty_take_few_passes_and_leave_no_cache(engine, capsys):
    frame = simulate_frame(200_000).sort_values("id").rename(columns={"z": "z.1"})
    model = fl.logit("y ~ x + z.1 + g", engine.without_early_rows(engine.spread(frame, 11)), report_progress=1)
    assert_same_fit(model, fl.logit("y ~ x + z.1 + g", frame[frame["id"] >= 20]))
    assert capsys.readouterr().err.count("Pass") <= 5
    assert engine.cached() == 0


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_paths_with_a_compute_context(engine, frame, tmp_path, ending):
    for level, part in frame.groupby("g"):
        getattr(part, f"to_{ending}")(tmp_path / f"{level}.{ending}", index=False)
    options = {"transforms": {"t": lambda d: d["x"] * d["z"]}, "row_selection": "w < 3"}
    assert_same_fit(
        fl.logit("y ~ g + t", tmp_path, compute_context=engine.context, **options),
        fl.logit("y ~ g + t", frame, **options),
    )


def test_after_the_fit(engine, frame, tmp_path):
    frame.loc[3, "x"] = np.nan
    model, data = fl.logit("y ~ g + scale(x)", frame), engine.spread(frame)
    lazy, wanted = (model.predict_frame(each, True, 0.9, True, keep=["id"]) for each in (data, frame))
    assert isinstance(lazy, type(data))
    assert_allclose(engine.collect(lazy), wanted)
    assert_allclose(np.ravel(engine.collect(model.predict(data))), wanted["prediction"])
    assert_allclose(
        pd.read_parquet(model.predict_frame(data, True, 0.9, True, ["id"], tmp_path / "out.parquet")), wanted
    )
    assert_allclose(model.auroc(data), model.auroc(frame), atol=1e-5)
    assert_allclose(model.marginal_effects(data), model.marginal_effects(frame), rtol=1e-6)


def test_a_function_sees_the_columns_in_their_order(engine, frame):
    frame = frame[["x", "id", "z", "y"]]
    options = {"transform_function": lambda chunk: chunk.assign(first=chunk.iloc[:, 0])}
    assert_same_fit(fl.logit("y ~ first", engine.spread(frame), **options), fl.logit("y ~ first", frame, **options))


def test_errors_on_workers_arrive_as_our_own(engine, frame):
    data = engine.spread(frame)
    with pytest.raises(fl.FormulaError, match=r"^There is no column 'xx'. Did you mean 'x'\?$"):
        fl.logit("y ~ xx", data)
    with pytest.raises(fl.DataError, match=r"^log\(id\) is -inf in row \d+ of partition \d"):
        fl.logit("y ~ log(id)", data)
    assert engine.cached() == 0


def test_a_worker_without_fastlogit(dask, frame):
    dask.context.run(lambda: sys.modules.update(hidden=__import__("fastlogit"), fastlogit=None))
    try:
        with pytest.raises(fl.FastlogitError, match="A worker cannot import fastlogit"):
            fl.logit("y ~ x", dask.spread(frame))
    finally:
        dask.context.run(lambda: sys.modules.update(fastlogit=sys.modules.pop("hidden")))


def test_a_task_that_fails_once(spark, frame, tmp_path):
    def fail_once(chunk):
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("a passing fault")
        return chunk

    assert_same_fit(
        fl.logit("y ~ x + g", spark.spread(frame), transform_function=fail_once), fl.logit("y ~ x + g", frame)
    )
    assert (tmp_path / "failed").exists()


@pytest.mark.parametrize("large_types", [False, True])
@pytest.mark.parametrize("formula", ["y ~ x + g + z", "y ~ g"])
def test_spark_with_nulls_and_batches_that_split_the_cached_rows(spark, frame, formula, large_types):
    frame.loc[[3, 40], "x"] = frame.loc[[7, 40], "z"] = np.nan
    data = spark.spread(frame.astype({"y": "int32"})).selectExpr("y", "g", "x", "nanvl(z, null) as z")
    spark.context.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", 7)
    spark.context.conf.set("spark.sql.execution.arrow.useLargeVarTypes", large_types)
    try:
        assert_same_fit(fl.logit(formula, data), fl.logit(formula, frame))
    finally:
        spark.context.conf.unset("spark.sql.execution.arrow.useLargeVarTypes")


@posix_only
def test_a_worker_killed_in_mid_fit(dask, frame, monkeypatch):
    killed = []

    def kill(*_):
        if not killed:
            held = dask.context.has_what()
            killed.append(dask.context.run(os.getpid)[max(held, key=lambda worker: len(held[worker]))])
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(Progress, "iteration", kill)
    model = fl.logit("y ~ x + g", dask.spread(frame, 6), verbose=1)
    assert_same_fit(model, fl.logit("y ~ x + g", frame))
    assert model.iterations > 1
    dask.context.wait_for_workers(2)
    assert killed[0] not in dask.context.run(os.getpid).values()


def test_dask_arrays(dask):
    import dask.array as da

    X, y = simulate(5000, 4)
    groups, weights = np.arange(5000) // 900, 1 + np.arange(5000) % 3
    spread = da.from_array(X, (700, 3))
    fit = fl.fit(spread, da.from_array(y, 1100), groups=groups, pweights=da.from_array(weights))
    assert_same_fit(fit, fl.fit(X, y, groups=groups, pweights=weights))
    assert_allclose(fit.predict(spread, groups=groups).compute(), fit.predict(X, groups=groups))
    chosen = da.from_array(groups > 1, 700)  # the chunks' sizes become unknown, and some are 0
    assert_same_fit(fl.fit(spread[chosen], da.from_array(y, 700)[chosen]), fl.fit(X[groups > 1], y[groups > 1]))
    X[4321, 2] = np.nan
    with pytest.raises(fl.DataError, match="row 4321, column 2"):
        fl.fit(da.from_array(X, (700, 4)), y)


def test_dask_series_in_another_order_are_refused(dask, frame):
    data = dask.spread(frame)
    assert_same_fit(fl.fit(data[["x", "z"]], data["y"]), fl.fit(frame[["x", "z"]], frame["y"]))
    with pytest.raises(fl.DataError, match="index"):
        fl.fit(data[["x", "z"]], data["y"].map_partitions(lambda part: part[::-1]))


def test_csv_files_must_agree_on_a_cluster_too(dask, frame, tmp_path):
    frame.to_csv(tmp_path / "a.csv")
    frame.assign(g=frame["g"].str.upper()).to_csv(tmp_path / "b.csv")
    with pytest.raises(fl.DataError, match="only in case"):
        fl.logit("y ~ g", tmp_path, compute_context=dask.context)


@pytest.mark.parametrize("shuffle", ["disk", "tasks", "p2p"])
def test_x_and_y_stay_together_after_a_merge(dask, shuffle):
    frame = simulate_frame(9000).rename_axis("row").reset_index()
    outcomes = frame[["row", "y", "w"]].sample(frac=1, random_state=0)
    with pytest.importorskip("dask").config.set(scheduler=dask.context if shuffle == "p2p" else "threads"):
        merged = dask.spread(frame[["row", "x", "z"]], 6).merge(dask.spread(outcomes, 6), shuffle_method=shuffle)
        fit = fl.fit(merged[["x", "z"]], merged["y"], fweights=merged["w"], offset=merged["x"] / 2)
        assert_same_fit(fit, fl.fit(frame[["x", "z"]], frame["y"], fweights=frame["w"], offset=frame["x"] / 2))
        found = fit.predict(merged[["x", "z"]], offset=merged["x"] / 2).compute()
        assert_allclose(np.sort(found), np.sort(fit.predict(frame[["x", "z"]], offset=frame["x"] / 2)))
        wanted = fl.fit(frame[["x", "z"]], frame["y"])
        for X, y in ((merged[["x", "z"]].values, merged["y"].values), (merged[["x", "z"]], merged["y"].values)):
            with pytest.raises(fl.DataError, match="separate shuffles"):
                fl.fit(X, y)
        both = merged[["x", "z", "y"]].values
        assert_same_fit(fl.fit(both[:, :2], both[:, 2]), wanted)


def test_columns_of_one_parquet_folder_have_the_same_partitions(dask, frame, tmp_path):
    dask.spread(frame, 24).to_parquet(tmp_path, write_index=False)
    data = pytest.importorskip("dask.dataframe").read_parquet(tmp_path)
    assert_same_fit(fl.fit(data[["x", "z"]], data["y"]), fl.fit(frame[["x", "z"]], frame["y"]))


def test_a_dask_frames_columns_are_checked_at_once(dask, frame):
    data = dask.spread(frame)
    for fit in (fl.fit(frame[["x", "z"]], frame["y"]), fl.fit(data[["x", "z"]], data["y"])):
        for columns, message in ((["z", "x"], "another order"), (["x"], "2 columns")):
            with pytest.raises(fl.DataError, match=message):
                fit.predict(data[columns])


CHANGES = {
    "values": lambda part: part.assign(x=part["x"] + 1),
    "levels": lambda part: part.assign(g=part["g"].replace("a", "new")),
    "pairing": lambda part: part.assign(y=part["y"].to_numpy()[::-1]),
    "only order": lambda part: part[::-1],
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_recomputed_partition_that_has_changed(engine, frame, monkeypatch, tmp_path, change):
    mark, alter = tmp_path / "changed", CHANGES[change]

    def lose_the_cache(*_):
        if not mark.exists():
            mark.touch()
            engine.lose_cache()

    def source(chunk):
        return alter(chunk).reset_index(drop=True) if mark.exists() else chunk

    wanted = fl.logit("y ~ x + g", frame)
    monkeypatch.setattr(Progress, "iteration", lose_the_cache)
    if change == "only order":
        assert_same_fit(fl.logit("y ~ x + g", engine.spread(frame), transform_function=source, verbose=1), wanted)
    else:
        with pytest.raises(fl.DataError, match="changed between passes, to other values"):
            fl.logit("y ~ x + g", engine.spread(frame), transform_function=source, verbose=1)


def test_spark_3_is_told_that_spark_4_is_needed(spark, frame, monkeypatch):
    data = spark.spread(frame)
    monkeypatch.setattr("pyspark.__version__", "3.5.1")
    with pytest.raises(fl.DataError, match="needs Spark 4"):
        fl.logit("y ~ x", data)


def test_files_that_spark_wrote(spark, frame, tmp_path):
    frame = frame.assign(
        g=frame["g"].map({"a": 'say "hi", then', "b": "C:\\dir, too\\", "c": '5"'}), big=frame["w"] * 1e7
    )
    spark.spread(frame).write.csv(str(tmp_path / "text"), header=True)
    assert_same_fit(fl.logit("y ~ x + g", tmp_path / "text"), fl.logit("y ~ x + g", frame))
    spark.spread(frame).write.parquet(str(tmp_path / "parts"), partitionBy="big")
    assert_same_fit(fl.logit("y ~ big + g", tmp_path / "parts"), fl.logit("y ~ big + g", frame))


@pytest.mark.parametrize("form", ["series", "unknown levels", "frame", "pandas", "beside an array of weights"])
def test_a_categorical_response_keeps_its_order_beside_a_dask_array(frame, form):
    dd = pytest.importorskip("dask.dataframe")
    frame = frame.assign(state=pd.Categorical.from_codes(frame["y"], ["well", "ill"]))
    lazy = dd.from_pandas(frame, npartitions=3)
    X, y, weights = lazy[["x", "z"]].to_dask_array(lengths=True), lazy["state"], frame["w"].to_numpy()
    if form == "beside an array of weights":
        X, weights = lazy[["x", "z"]], lazy["w"].to_dask_array()
    y = {"unknown levels": y.cat.as_unknown(), "frame": lazy[["state"]], "pandas": frame["state"]}.get(form, y)
    assert_same_fit(fl.fit(X, y, fweights=weights), fl.fit(frame[["x", "z"]], frame["y"], fweights=frame["w"]))
