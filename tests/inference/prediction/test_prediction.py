"""Predictions, as frames and as files."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import in_chunks


def test_a_row_out_for_each_row_in(model, frame):
    frame.index = frame.index[::-1].astype(str)
    frame.loc["5", "x"], frame.loc["6", "g"], frame.loc["7", "y"] = np.nan, None, np.nan
    found = model.predict_frame(frame, residuals=True, keep=["id"])
    assert list(found) == ["id", "prediction", "residual"]
    assert list(found.index[found["prediction"].isna()]) == ["6", "5"]
    assert list(found.index[found["residual"].isna()]) == ["7", "6", "5"]
    assert found.equals(model.predict_frame(in_chunks(frame, 77), residuals=True, keep="id"))
    assert model.predict(frame[:0]).empty


def test_unseen_levels(model):
    new = pd.DataFrame({"g": ["new", "a", "b"], "x": 1.0, "z": 0.0})
    assert model.predict(new, unseen="nan").isna().tolist() == [True, False, False]
    assert model.predict(new, "link", "reference")[0] == model.predict(new[1:], "link")[1]
    with pytest.raises(fl.DataError, match="'new', first in row 0"):
        model.predict(new)


def test_an_unseen_cell(frame):
    unseen = (frame["g"] == "a") & (frame["h"] == "v")
    model = fl.logit("y ~ g:h + x", frame[~unseen], cube=True)
    assert model.predict(frame, unseen="nan").isna().tolist() == unseen.tolist()
    with pytest.raises(fl.DataError, match="g=a, h=v"):
        model.predict(frame)


def test_categories_may_come_back_as_plain_numbers_but_numbers_not_as_text(frame):
    model = fl.logit("y ~ w + x", frame.astype({"w": "category"}))
    assert model.predict(frame.astype({"w": float})).equals(model.predict(frame.astype({"w": str})))
    with pytest.raises(fl.DataError, match="x held numbers"):
        model.predict(frame.astype({"x": str}))


@pytest.mark.parametrize("ending", ["parquet", "csv", "csv.gz"])
def test_streaming_to_a_file(model, frame, tmp_path, ending):
    frame["late"] = frame["x"].mask(frame.index < 200)
    chunks = [
        pa.table(part.assign(late=None) if part["late"].isna().all() else part) for part in in_chunks(frame, 100)()
    ]
    path = model.predict_frame(chunks, True, 0.9, keep=["g", "late"], output=tmp_path / f"out.{ending}")
    written = pd.read_parquet(path) if ending == "parquet" else pd.read_csv(path)
    pd.testing.assert_frame_equal(written, model.predict_frame(frame, True, 0.9, keep=["g", "late"]), check_dtype=False)
    assert list(tmp_path.iterdir()) == [path]


def test_output_appears_whole_or_not_at_all(model, frame, tmp_path):
    (path := tmp_path / "out.csv").write_text("earlier")
    frame.loc[599, "g"] = "new"
    with pytest.raises(fl.DataError, match="never saw"):
        model.predict_frame(in_chunks(frame, 100), output=path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_output_never_replaces_the_input(model, frame, tmp_path):
    frame.to_parquet(tmp_path / "in.parquet")
    (tmp_path / "link.parquet").symlink_to("in.parquet")
    with pytest.raises(fl.DataError, match="also the input"):
        model.predict_frame(tmp_path / "in.*", output=tmp_path / "link.parquet")
    assert pd.read_parquet(tmp_path / "in.parquet").equals(frame)


def test_text_in_a_csv_stays_text(model, frame, tmp_path):
    texts = ["=1+1", "+x", "-x", "@x", " =x", "plain"]
    data = frame[:6].assign(**{"=note": texts})
    written = pd.read_csv(model.predict_frame(data, keep=["=note", "x"], output=tmp_path / "out.csv"))
    assert written["'=note"].tolist() == [f"'{text}" for text in texts[:5]] + ["plain"]
    assert_allclose(written["x"], data["x"])


def test_output_never_replaces_the_input_of_a_lazy_frame(model, frame, tmp_path):
    frame.to_parquet(path := tmp_path / "in.parquet")
    lazy = pytest.importorskip("polars").scan_parquet(path)
    with pytest.raises(fl.DataError, match="also the input"):
        model.predict_frame(lazy, output=path)
    for _ in range(2):
        assert len(pd.read_parquet(model.predict_frame(lazy, keep="x", output=tmp_path / "out.parquet"))) == 600
