"""Stata, SPSS, SAS and JSON Lines files, and workbooks, each give the pandas frame's fit."""

import gzip
import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from fastlogit._input.files.packages import labelled
from fastlogit._input.files.text import json_lines
from support import REFERENCE, assert_same_fit, dataset

FORMULA = "low ~ age + lwt + race + smoke"
ENDINGS = ["dta", "sav", "sas7bdat", "xpt", "jsonl", "xlsx", "xls", "ods"]
RACES = ["white", "black", "other"]


def births(ending):
    frame = dataset("births").assign(lwt=lambda d: d["lwt"] / 7, race=lambda d: d["group"])
    frame.loc[[2, 49, 149], "age"] = frame.loc[[6, 159], "group"] = frame.loc[[9, 169], "race"] = np.nan
    return frame.assign(race=pd.Categorical(frame["race"], RACES)) if ending in ("dta", "sav") else frame


def written(ending):
    return REFERENCE / "files" / f"births.{ending}"


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("in_pieces", [False, True])
def test_files_that_r_and_libreoffice_wrote(ending, in_pieces, monkeypatch, tmp_path):
    if in_pieces:
        monkeypatch.setattr(labelled, "chunk_rows", lambda columns: 9 if ending == "sav" else 21)
        monkeypatch.setattr(json_lines, "_BLOCK_BYTES", 200)
    for formula in (FORMULA, "low ~ group"):
        assert_same_fit(model := fl.logit(formula, written(ending)), fl.logit(formula, births(ending)))
    assert_allclose(model.predict(written(ending)), model.predict(births(ending)))
    for name in ("a", "b"):
        shutil.copy(written(ending), tmp_path / f"{name}.{ending.upper()}")
    assert fl.logit("low ~ group", tmp_path).n_valid == 2 * model.n_valid


def test_on_a_cluster(engine):
    assert_same_fit(fl.logit(FORMULA, written("sav"), compute_context=engine.context), fl.logit(FORMULA, births("sav")))


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_file_that_is_cut_short_is_refused(ending, tmp_path):
    whole = written(ending).read_bytes()
    (path := tmp_path / f"cut.{ending}").write_bytes(whole[: len(whole) * 3 // 4 + 1])
    with pytest.raises(fl.DataError, match=rf"cut\.{ending}"):
        fl.logit(FORMULA, path)


@pytest.mark.parametrize(("ending", "module"), [("dta", "pyreadstat"), ("xlsx", "fastexcel")])
def test_a_missing_extra_is_named(ending, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"{module}: install fastlogit with its extra"):
        fl.logit(FORMULA, written(ending))


@pytest.mark.parametrize("version", [114, 117, 119])
def test_stata_files_that_pandas_wrote(version, frame, tmp_path):
    frame["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["id"], "D")
    frame = frame.assign(
        g=pd.Categorical(frame["g"], list("cab")), w=np.float32(frame["w"] + 0.1), z=frame["z"].mask(frame["x"] > 1)
    )
    frame.to_stata(tmp_path / "a.dta", version=version, convert_dates={"day": "td"})
    assert_same_fit(
        fl.logit("y ~ g + h + C(w) + z + day", tmp_path / "a.dta"), fl.logit("y ~ g + h + C(w) + z + day", frame)
    )


def test_labels_on_just_some_codes(frame, tmp_path):
    labels = {"id": {39: "39 or more"}, "w": {1: "one", 3: "three", 7: "never"}, "k": {0: "same", 1: "same"}}
    frame.assign(k=frame["id"] % 2).to_stata(path := tmp_path / "a.dta", value_labels=labels)
    with pytest.warns(fl.DataWarning, match="read as numbers, even '?39 = 39 or more"):
        model = fl.logit("y ~ id + w + k", path)
    assert list(model.coefficients.index[1:]) == ["id", "w=one", "w=2", "w=three", "k=same (0)", "k=same (1)"]
    assert_allclose(model.deviance, fl.logit("y ~ id + C(w) + I(id % 2)", frame).deviance)
    frame.assign(k=frame["id"] % 2).query("id == 39 and w == 2").to_stata(tmp_path / "new.dta", value_labels=labels)
    assert_allclose(model.predict(tmp_path / "new.dta"), model.predict(path)[(frame["id"] == 39) & (frame["w"] == 2)])
    assert_same_fit(fl.logit("y ~ x", path, row_selection="w == 1"), fl.logit("y ~ x", frame.query("w == 1")))


def test_the_codes_behind_labels(frame, tmp_path):
    frame["k"] = frame["w"] ** 2
    frame.to_stata(path := tmp_path / "a.dta", value_labels={"k": {1: "one", 4: "some", 9: "many"}})
    assert_same_fit(fl.logit("y ~ x", path, fweights="k"), fl.logit("y ~ x", frame, fweights="k"))
    assert_same_fit(fl.logit("y ~ log(k)", fl.Csv(path, types={"k": "number"})), fl.logit("y ~ log(k)", frame))
    model = fl.logit("y ~ as.numeric(k)", path)
    assert_allclose(model.predict(path), fl.logit("y ~ k", frame).predict(frame))
    assert_allclose(model.predict(frame), model.predict(path))
    ranks = fl.logit("y ~ as.numeric(k)", words := pd.read_stata(path))
    assert_allclose(ranks.predict(path), ranks.predict(words))
    with pytest.raises(fl.FormulaError, match="takes only types"):
        fl.logit("y ~ x", fl.Csv(path, missing=["9"]))


def test_levels_keep_their_order_across_files(frame, tmp_path):
    for k, rows in enumerate((frame[frame["w"] != 2], frame[frame["w"] == 2])):
        rows.to_stata(tmp_path / f"{k}.dta", value_labels={"w": {1: "z", 2: "m", 3: "a"}})
    assert list(fl.logit("y ~ w", tmp_path).coefficients.index[1:]) == ["w=z", "w=m", "w=a"]


def test_older_formats_come_first_in_a_folder_and_text_stays_text(frame, tmp_path):
    frame.to_csv(tmp_path / "data.csv", index=False)
    shutil.copy(written("xlsx"), tmp_path / "codebook.xlsx")
    with pytest.warns(fl.DataWarning, match=r"codebook\.xlsx"):
        assert_same_fit(fl.logit("y ~ x", tmp_path), wanted := fl.logit("y ~ x", frame))
    for ending in ("xls", "dta", "json"):
        frame.to_csv(path := tmp_path / f"text.{ending}", sep="\t", index=False)
        assert_same_fit(fl.logit("y ~ x", path), wanted)


def test_json_lines_whose_columns_change(frame, tmp_path, monkeypatch):
    monkeypatch.setattr(json_lines, "_BLOCK_BYTES", 2000)
    frame.loc[:99, "z"], frame.loc[:199, "x"] = np.nan, frame["x"][:200].round()
    frame["at"] = pd.Timestamp("2024-01-01 00:00:00.5") + pd.to_timedelta(frame["id"], "D")
    rows = json.loads(frame.to_json(orient="records", date_format="iso", double_precision=15))
    lines = [
        json.dumps({"note": [1, "a"][k % 90 == 0], "o": {"a": 1}} | {n: v for n, v in row.items() if v is not None})
        for k, row in enumerate(rows)
    ]
    (tmp_path / "part-0.json.gz").write_bytes(
        gzip.compress("\r\n\r\n".join(lines).replace(".0,", ",").encode("utf-16"))
    )
    assert_same_fit(fl.logit("y ~ x + z + g + at", tmp_path), fl.logit("y ~ x + z + g + at", frame))
    with pytest.raises(fl.DataError, match="note holds numbers, but also 'a'"):
        fl.logit("y ~ note", tmp_path)


@pytest.mark.parametrize("orient", ["records", "columns", "split", "index", "table", "values"])
@pytest.mark.parametrize("indent", [0, 2])
def test_plain_json_is_refused_with_a_remedy(orient, indent, frame, tmp_path):
    frame.to_json(tmp_path / "a.json", orient=orient, indent=indent)
    with pytest.raises(fl.DataError, match=r"plain JSON.*pandas\.read_json"):
        fl.logit("y ~ x", tmp_path / "a.json")
