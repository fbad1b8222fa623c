"""Dates, encodings and the extent of the table in the files of Stata, SPSS and SAS."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from fastlogit._input.files.packages import labelled
from fastlogit._results.saving.models import _checksum
from support import REFERENCE, assert_same_fit

pyreadstat = pytest.importorskip("pyreadstat")

SINCE_1960, SINCE_1582 = 3653, 141_428  # days before 1970


def write(rows, path, **options):
    writers = {".dta": "write_dta", ".sav": "write_sav", ".por": "write_por", ".xpt": "write_xport"}
    getattr(pyreadstat, writers[path.suffix])(rows, str(path), **options)
    return path


@pytest.mark.parametrize(
    ("ending", "displays", "origin", "per_day", "has_hours"),
    [
        ("dta", "%tdDD/NN/CCYY %tdnn/dd/CCYY %-tdMon_dd %dD_m_Y", SINCE_1960, 1, False),
        ("dta", "%tcDDmonCCYY_HH:MM %tCCCYY-NN-DD", SINCE_1960, 86_400_000, True),
        ("dta", "%tcHH:MM %tchh:MM:SS.sss_am", 0, 86_400_000, True),
        ("sav", "SDATE10 MOYR8 QYR8", SINCE_1582, 86_400, False),
        ("sav", "DATETIME20", SINCE_1582, 86_400, True),
        ("sav", "TIME8 DTIME12", 0, 86_400, True),
        ("xpt", "MONYY7. YYQ6. WORDDATE18. YYMMDDS10. NLDATE20.", SINCE_1960, 1, False),
        ("xpt", "DTDATE9. E8601DZ25. DATETIME22.3", SINCE_1960, 86_400, True),
        ("xpt", "TIME8. MMSS5. HOUR4.", 0, 86_400, True),
    ],
)
def test_a_date_or_a_time_is_known_by_its_formats_family(ending, displays, origin, per_day, has_hours, frame, tmp_path):
    days = (19_000 if origin else 0) + frame["id"].mask(frame["x"] > 2) / (8 if has_hours else 1)
    stored = frame[["y"]].assign(t=(days + origin) * per_day)
    same = frame.assign(t=pd.to_datetime(days, unit="D") if origin else pd.to_timedelta(days, "D"))
    wanted = fl.logit("y ~ t", same)
    for display in displays.split():
        path = write(stored, tmp_path / f"a.{ending}", variable_format={"t": display})
        assert_same_fit(fl.logit("y ~ t", path), wanted)
    assert_allclose(wanted.predict(path), wanted.predict(same))
    raw = fl.logit("y ~ t", fl.Csv(path, types={"t": "number"}))
    assert_same_fit(raw, fl.logit("y ~ t", stored))
    raw.save(tmp_path / "raw.json")
    assert_allclose(fl.load(tmp_path / "raw.json").predict(path), raw.predict(stored))


@pytest.mark.parametrize(
    ("ending", "display"), [("dta", "%ty"), ("sav", "WKDAY3"), ("xpt", "YEARS4."), ("xpt", "DTYPE.")]
)
def test_a_format_that_only_looks_like_a_dates(ending, display, frame, tmp_path):
    path = write(frame[["y", "w"]], tmp_path / f"a.{ending}", variable_format={"w": display})
    assert_same_fit(fl.logit("y ~ w", path), fl.logit("y ~ w", frame))


@pytest.mark.parametrize("unit", ["tw", "tm", "tq", "th"])
def test_statas_periods_are_their_first_days(unit, frame, tmp_path):
    rows = frame[["y"]].assign(t=pd.Timestamp("1955-01-01") + pd.to_timedelta(100 * frame["id"], "D"))
    rows.to_stata(path := tmp_path / "a.dta", convert_dates={"t": unit})
    with pytest.warns(fl.DataWarning, match="date of its first day"):
        assert_same_fit(fl.logit("y ~ t", path), fl.logit("y ~ t", pd.read_stata(path)))


def test_a_model_saved_without_the_record_of_times_reads_them_as_its_fit_did(frame, tmp_path):
    stored = frame[["y"]].assign(t=20_000 + frame["id"])
    (model := fl.logit("y ~ t", stored)).save(saved := tmp_path / "model.json")
    document = json.loads(saved.read_text())
    del document["model"]["recipe"]["stored_times"], document["model"]["recipe"]["value_labels"]
    saved.write_text(json.dumps(document | {"sha256": _checksum(document["model"])}))
    path = write(stored, tmp_path / "a.dta", variable_format={"t": "%tdDD/NN/CCYY"})
    assert_allclose(fl.load(saved).predict(path), model.predict(stored))


@pytest.mark.parametrize("mistake", [19_991_231, -1e7, 1e30])
def test_a_date_out_of_range_is_located(mistake, frame, tmp_path):
    stored = frame[["y"]].assign(t=frame["id"].astype(float).mask(frame.index == 11, mistake))
    with pytest.raises(fl.DataError, match=r"in row 12 of .* outside the years"):
        fl.logit("y ~ t", write(stored, tmp_path / "a.dta", variable_format={"t": "%td"}))


@pytest.mark.parametrize("ending", ["dta", "sav", "xpt"])
def test_text_in_another_code_page(ending, frame, tmp_path):
    rows = frame[["y", "x"]].assign(town=frame["g"].map({"a": "Brno", "b": "Plze#", "c": "Zlin"}))
    path = write(rows, tmp_path / f"a.{ending}", column_labels={"x": "dose in #g"})
    path.write_bytes(path.read_bytes().replace(b"in #g", b"in \xb5g").replace(b"Plze#", "Plzeň".encode("cp1250")))
    assert_same_fit(fl.logit("y ~ x", path), fl.logit("y ~ x", rows))
    wanted = fl.logit("y ~ town", rows.replace("Plze#", "Plzeň"))
    assert_same_fit(fl.logit("y ~ town", fl.Csv(path, encoding="cp1250")), wanted)
    with pytest.warns(fl.DataWarning, match="read as Windows-1252, as in 'Plzeò'"):
        assert_allclose(fl.logit("y ~ town", path).coefficients, wanted.coefficients)
    with pytest.raises(fl.DataError, match="not in the encoding utf-8"):
        fl.logit("y ~ town", fl.Csv(path, encoding="utf-8"))


@pytest.mark.parametrize("ending", ["dta", "sav", "xpt"])
def test_a_stray_byte_in_a_description_leaves_unicode_as_it_is(ending, frame, tmp_path):
    rows = frame[["y"]].assign(town=frame["h"].map({"u": "Łódź", "v": "Köln"}))
    path = write(rows, tmp_path / f"a.{ending}", column_labels={"y": "at 37#C"})
    path.write_bytes(path.read_bytes().replace(b"37#C", b"37\xb0C"))
    assert_same_fit(fl.logit("y ~ town", path), fl.logit("y ~ town", rows))


def test_value_labels_in_an_old_stata_file(frame, tmp_path):
    rows = frame[["y"]].assign(town=pd.Categorical(frame["h"].map({"u": "Besançon", "v": "Köln"})))
    rows.to_stata(path := tmp_path / "a.dta", version=114)
    assert_same_fit(fl.logit("y ~ town", fl.Csv(path, encoding="latin-1")), fl.logit("y ~ town", rows))
    with pytest.warns(fl.DataWarning, match="does not state an encoding"):
        assert_same_fit(fl.logit("y ~ town", path), fl.logit("y ~ town", rows))


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("rows", [597, 600])
def test_a_transport_files_later_tables_are_not_rows(version, rows, frame, tmp_path, monkeypatch):
    monkeypatch.setattr(labelled, "chunk_rows", lambda columns: 100)
    first = frame[["y", "x"]][:rows]
    one = write(first, tmp_path / "one.xpt", table_name="VISITS", file_format_version=version)
    two = write(frame[["z", "w", "g"]], tmp_path / "two.xpt", table_name="LABS", file_format_version=version)
    (path := tmp_path / "both.xpt").write_bytes(one.read_bytes() + two.read_bytes()[3 * 80 :])
    with pytest.warns(fl.DataWarning, match="The first, VISITS, is read, and not LABS"):
        assert_same_fit(fl.logit("y ~ x", path), fl.logit("y ~ x", first))


@pytest.mark.parametrize(("version", "cards_lost"), [(5, 1), (5, 2), (8, 1), (8, 3)])
def test_a_transport_file_cut_between_cards(version, cards_lost, frame, tmp_path):
    path = write(frame[["y", "x", "z"]], tmp_path / "a.xpt", file_format_version=version)
    path.write_bytes(path.read_bytes()[: -80 * cards_lost])
    with pytest.raises(fl.DataError, match="cut short"):
        fl.logit("y ~ x", path)


def test_a_cport_file_is_named_as_one(tmp_path):
    (path := tmp_path / "a.xpt").write_bytes(b"**COMPRESSED** " * 5 + b"*****" + bytes(80))
    with pytest.raises(fl.DataError, match="PROC CPORT"):
        fl.logit("y ~ x", path)


def test_an_spss_portable_file(frame, tmp_path, monkeypatch):
    monkeypatch.setattr(labelled, "chunk_rows", lambda columns: 100)
    rows = frame[["y", "x", "g"]].rename(columns=str.upper).assign(Z=np.where(frame["z"] > 1, np.nan, frame["z"]))
    path = write(rows, tmp_path / "a.por")
    assert_same_fit(fl.logit("Y ~ X + G + Z", path), fl.logit("Y ~ X + G + Z", rows))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(fl.DataError, match="cut short"):
        fl.logit("Y ~ X", path)


def test_a_sas_file_that_only_pandas_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(labelled, "chunk_rows", lambda columns: 40)
    original, formula = REFERENCE / "files" / "births.sas7bdat", "low ~ age + lwt + race"
    content = bytearray(original.read_bytes())
    content[70] = 250  # the number of its character set, which is none that pyreadstat knows
    (path := tmp_path / "a.sas7bdat").write_bytes(content)
    with pytest.warns(fl.DataWarning, match="so pandas read it"):
        assert_same_fit(fl.logit(formula, path), fl.logit(formula, original))


def test_a_sas_file_with_a_byte_of_another_code_page(tmp_path):
    original = REFERENCE / "files" / "births.sas7bdat"
    (path := tmp_path / "a.sas7bdat").write_bytes(original.read_bytes().replace(b"white", b"wh\xefte"))
    model = fl.logit("low ~ race", fl.Csv(path, encoding="cp1252"))
    assert model.coefficients.index[-1] == "race=whïte"
    with pytest.warns(fl.DataWarning, match="Windows-1252"):
        assert_same_fit(fl.logit("low ~ race", path), model)
    assert_allclose(model.deviance, fl.logit("low ~ race", original).deviance)
