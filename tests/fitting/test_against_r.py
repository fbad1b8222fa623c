"""Every option gives R's answer, from every kind of source."""

import contextlib
import json
import sqlite3
import subprocess
import sys

import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import ANSWERS, CASES, REFERENCE, check_case, dataset, in_chunks, shared

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@every_case
def test_frame(case, kernels):
    check_case(case, dataset(case["data"]))


@every_case
@pytest.mark.parametrize("kind", ["polars", "lazy", "arrow", "dict", "csv", "parquet", "chunks", "spilled", "sql"])
def test_source(case, kind, tmp_path):
    frame = dataset(case["data"])
    if kind in ("polars", "lazy"):
        data = pytest.importorskip("polars").from_pandas(frame)
        check_case(case, data.lazy() if kind == "lazy" else data)
    elif kind == "parquet":
        for k, part in enumerate(in_chunks(frame, 70)()):
            part.to_parquet(tmp_path / f"{k}.parquet", row_group_size=17)
        check_case(case, tmp_path, blocks_per_read=2)
    elif kind == "sql":
        with contextlib.closing(sqlite3.connect(":memory:")) as connection:
            frame.to_sql("t", connection, index=False)
            check_case(case, fl.Query(connection, "SELECT * FROM t"))
    elif kind == "spilled":
        check_case(case, in_chunks(frame, 40)(), memory_limit=8000)
    else:
        others = {"arrow": pa.table(frame), "dict": frame.to_dict("list"), "csv": REFERENCE / f"{case['data']}.csv"}
        check_case(case, others.get(kind, in_chunks(frame, 17)))


@pytest.mark.parametrize("name", ANSWERS["steps"])
def test_selection_takes_rs_steps(name):
    anova = check_case(CASES[name], dataset("birthwt")).anova
    steps = ANSWERS["steps"][name]
    assert [sorted(step.replace(":", " ").split()) for step in anova["step"]] == [
        sorted(step.replace(":", " ").split()) for step in steps["step"]
    ]
    assert_allclose(anova["aic"], steps["aic"], rtol=1e-9)


def test_predictions():
    infert = dataset("infert")
    found = check_case(CASES["main effects"], infert).predict_frame(
        infert[:10], std_errors=True, interval=0.9, residuals=True
    )
    assert list(found) == list(ANSWERS["predictions"])
    for name, wanted in ANSWERS["predictions"].items():
        assert_allclose(found[name], wanted, rtol=1e-7)


@pytest.mark.parametrize("source", ["frame", "csv", "parquet", "chunks"])
def test_shared_cases(source):
    done = subprocess.run(
        [sys.executable, shared("reference/check.py"), "--source", source], capture_output=True, text=True
    )
    count = len(json.loads(shared("reference/cases.json").read_text()))
    assert done.stdout.strip() == f"{count} of {count} match R"
