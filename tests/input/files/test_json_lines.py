"""A JSON Lines file gives the values that it states."""

import json

import pandas as pd
import pytest

import fastlogit as fl
from support import assert_same_fit


def write(frame, path, **options):
    frame.to_json(path, orient="records", lines=True, double_precision=15, date_format="iso", **options)
    return path


@pytest.mark.parametrize("first", [2**53, 2**63 - 5, -(2**64), 10**30])
def test_long_integers_keep_their_digits(frame, tmp_path, first):
    rows = [{"y": row.y, "x": row.x, "id": first + row.id if row.Index else None} for row in frame.itertuples()]
    (path := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, rows)))
    model = fl.logit("y ~ x", path, cluster="id")
    assert_same_fit(model, fl.logit("y ~ x", frame[1:], cluster="id"))
    assert model.predict_frame(path, keep="id")["id"][1] == rows[1]["id"]


@pytest.mark.parametrize(
    "start",
    [
        pd.Timestamp("2023-05-06 07:08:09.000000001"),
        pd.Timestamp("2023-05-06 07:08:09.1", tz="Asia/Tokyo"),
        pd.Timedelta(0),
    ],
)
def test_times_and_durations(frame, tmp_path, start):
    frame["t"] = start + pd.to_timedelta(7 * frame["id"] - 20, "h")
    assert_same_fit(fl.logit("y ~ t", write(frame, tmp_path / "a.jsonl", date_unit="ns")), fl.logit("y ~ t", frame))


def test_parts_without_a_key_or_without_rows(frame, tmp_path):
    write(frame[:10].drop(columns="g"), tmp_path / "part-00000.json")
    (tmp_path / "part-00001.json").touch()
    (tmp_path / "part-00002.json").write_text("{}\n{}\n")
    write(frame[10:], tmp_path / "part-00003.json")
    model = fl.logit("y ~ g", tmp_path)
    assert_same_fit(model, fl.logit("y ~ g", frame[10:]))
    assert model.n_missing == 12


def test_csv_options_are_honoured_or_refused(frame, tmp_path):
    frame["g"] = frame["g"].replace("a", "Łódź")
    path = write(frame, tmp_path / "a.jsonl", force_ascii=False)
    assert_same_fit(fl.logit("y ~ g", fl.Csv(path)), fl.logit("y ~ g", frame))
    path.write_bytes(path.read_text("utf-8").encode("cp1250"))
    assert_same_fit(fl.logit("y ~ g", fl.Csv(path, encoding="cp1250")), fl.logit("y ~ g", frame))
    with pytest.raises(fl.FormulaError, match=r"JSON Lines.*Leave out delimiter"):
        fl.logit("y ~ g", fl.Csv(path, delimiter=";"))
