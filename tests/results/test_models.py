"""Saved and pickled models."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import second_version
from numpy.testing import assert_allclose

import fastlogit as fl
from support import CASES, FIXTURES, dataset, run_python, simulate_frame

MODELS = {
    "states": ("y ~ poly(x, 2) * h + bs(z, df=4) + cut(id, 3) + N(g)", {"pweights": "w", "cov_data": True}),
    "cube": (
        "y ~ F(w, 1, 2, exclude=False):h + x + I(x + z / 1e5) + offset(z)",
        {"cube": True, "cube_predictions": True, "cluster": "id"},
    ),
    "transforms": (
        "cbind(y, w) ~ t + C(w > 1)",
        {
            "transforms": {"t": "where(g in some, x, limit)"},
            "transform_objects": {"some": ["a"], "limit": np.float32(2)},
            "row_selection": "z < 1",
        },
    ),
    "selection": ("h ~ x + g + z", {"variable_selection": {"keep_step_coefs": True, "k": 0.3}, "event": "u"}),
}
FIELDS = [name for name in dir(fl.LogitResult) if isinstance(getattr(fl.LogitResult, name), property)]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_comes_back_whole(frame, tmp_path, name):
    formula, options = MODELS[name]
    model = fl.logit(formula, frame, **options)
    model.save(tmp_path / "model.json")
    json.loads((tmp_path / "model.json").read_text(), parse_constant=pytest.fail)
    for copy in (fl.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert copy.predict_frame(frame, True, 0.95, True).equals(model.predict_frame(frame, True, 0.95, True))
        assert copy.summary() == model.summary()
        for field in FIELDS:
            assert repr(getattr(copy, field)) == repr(getattr(model, field)), field


def test_a_new_process_predicts_identically(frame, tmp_path):
    model = fl.logit(MODELS["states"][0], frame)
    model.save(tmp_path / "model.json")
    frame.to_parquet(tmp_path / "rows.parquet")
    output = run_python(
        "import fastlogit; print(fastlogit.load('model.json').predict('rows.parquet').tolist())", cwd=tmp_path
    )
    assert json.loads(output) == model.predict(frame).tolist()


def test_size_does_not_grow_with_rows(tmp_path):
    model = fl.logit(
        "y ~ x + g",
        simulate_frame(50_000).reset_index(),
        cluster="index",
        transform_environment={"big": np.zeros(10**6)},
    )
    model.save(tmp_path / "model.json")
    assert max((tmp_path / "model.json").stat().st_size, len(pickle.dumps(model))) < 6000


def test_code_is_passed_again(frame, tmp_path):
    code = {
        "transform_function": lambda d: d.assign(a=d["x"] * 2),
        "transforms": {"b": lambda d: d["a"] + d["z"], "c": "numpy.tanh(b) + twice(z)"},
        "transform_objects": {"twice": lambda v: 2 * v},
        "transform_packages": ["numpy"],
    }
    model = fl.logit("y ~ c", frame, **code)
    model.save(path := tmp_path / "model.json")
    assert fl.load(path, **code).predict(frame).equals(model.predict(frame))
    assert pickle.loads(pickle.dumps(model)).predict(frame).equals(model.predict(frame))
    for absent, name in zip(code, ("transform_function", "'b'", "'twice'", "'numpy'"), strict=True):
        with pytest.raises(fl.FormulaError, match=name):
            fl.load(path, **code | {absent: None})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-100], "not valid JSON"),
        (lambda text: text.replace("0.", "1.", 1), "checksum"),
        (lambda text: text.replace('"version":1', '"version":99'), "newer fastlogit"),
        (lambda text: "[]", "not a model"),
    ],
)
def test_a_damaged_or_newer_file(tmp_path, damage, message):
    (tmp_path / "model.json").write_text(damage((FIXTURES / "v1-plain.json").read_text()))
    with pytest.raises(fl.DataError, match=message):
        fl.load(tmp_path / "model.json")


def test_version_1_still_gives_rs_answer():
    model = fl.load(FIXTURES / "v1-plain.json")
    wanted = CASES["main effects"]
    assert_allclose(model.coefficients[list(wanted["coefficients"])], list(wanted["coefficients"].values()), rtol=1e-7)
    assert_allclose(model.std_errors[list(wanted["std_errors"])], list(wanted["std_errors"].values()), rtol=1e-7)
    assert_allclose(model.predict(dataset("infert")).sum(), 83)


@pytest.mark.parametrize("name", MODELS)
def test_version_1_still_opens_whole(name):
    """The fixtures were saved from these models by the first release, and are never made again."""
    frame, (formula, options) = pd.read_csv(FIXTURES / "rows.csv"), MODELS[name]
    loaded, fresh = fl.load(FIXTURES / f"v1-{name}.json"), fl.logit(formula, frame, **options)
    assert_allclose(
        loaded.predict_frame(frame, True, 0.95, True), fresh.predict_frame(frame, True, 0.95, True), rtol=1e-6
    )
    assert loaded.summary().splitlines()[:8] == fresh.summary().splitlines()[:8]
    for field in ("cov_data", "count_df", "anova", "step_coefs"):
        if getattr(fresh, field) is not None:
            pd.testing.assert_frame_equal(getattr(loaded, field), getattr(fresh, field), check_dtype=False)


def test_version_1_keeps_its_own_meanings():
    """A boolean as one column, Python's precedence, float32's long digits and an ignored centre, as it predicted."""
    frame, model = pd.read_csv(FIXTURES / "rows.csv"), fl.load(FIXTURES / "v1-meanings.json")
    frame = frame.assign(old=frame["id"] > 20, level=(5.5 + frame["w"] / 10).astype("float32"))
    assert_allclose(model.predict(frame), pd.read_csv(FIXTURES / "v1-meanings.csv")["prediction"], rtol=1e-12)
    assert list(model.coefficients.index[:3]) == ["x:old", "I(2 * id %% 3)", "C(level)=5.599999904632568"]


def test_version_1_sees_each_column_as_it_did(tmp_path):
    """Float32 against constants, a date's zone, %in% beside a gap, and the spelling of yes and no."""
    rows = pd.read_csv(FIXTURES / "rows.csv")
    frame = rows.assign(
        level=(5.5 + rows["w"] / 10).astype("float32"),
        when=pd.date_range("2024-03-02", periods=len(rows), freq="17min", tz="America/Los_Angeles"),
        k=rows["w"].mask(rows.index < 5),
    )
    rows.assign(
        h=rows["h"].map({"u": "Yes", "v": "No"}).mask(rows.index < 5, "N/A"), g=rows["g"].map({"a": "Yes"}).fillna("No")
    ).to_csv(path := tmp_path / "rows.csv")
    wanted = pd.read_csv(FIXTURES / "v1-columns.csv")
    for name, data in (("columns", frame), ("answers", path)):
        fl.load(FIXTURES / f"v1-{name}.json").save(tmp_path / "again.json")
        for saved in (FIXTURES / f"v1-{name}.json", tmp_path / "again.json"):
            assert_allclose(fl.load(saved).predict(data), wanted[name], rtol=1e-12)


@pytest.mark.parametrize("name", second_version.MODELS)
def test_version_2_still_opens_whole(name):
    model, wanted = fl.load(FIXTURES / f"v2-{name}.json"), json.loads((FIXTURES / "v2-numbers.json").read_text())
    assert_allclose(second_version.numbers_of(model), wanted[name], rtol=1e-9)
    assert second_version.MODELS[name][0] in model.summary()
