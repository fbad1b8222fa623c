"""Models with groups give the frame's numbers from every source, and after saving."""

import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import assert_same_fit, in_chunks, simulate_panel

PANEL = simulate_panel(150, 6).sample(frac=1, random_state=0).reset_index(drop=True)
PANEL["x"] = PANEL["x"].mask(PANEL["z"] > 2)
MODELS = {
    "absorbed": ("y ~ scale(x) + g + offset(o) | person + firm:year", {"cluster": ["person", "firm"], "fweights": "w"}),
    "corrected": ("y ~ x + z | year + person", {"bias_correction": True}),
    "strata": ("y ~ x * g + offset(o) + strata(person)", {"cluster": "region", "pweights": "w"}),
}
each_model = pytest.mark.parametrize(("text", "options"), MODELS.values(), ids=MODELS)


def assert_same_model(found, expected):
    assert_same_fit(found, expected)
    assert found.summary() == expected.summary()
    for label, effects in (expected.fixed_effects or {}).items():
        pd.testing.assert_series_equal(found.fixed_effects[label], effects, atol=1e-7, check_index_type=False)
    assert_allclose(found.predict(PANEL, unseen="nan"), expected.predict(PANEL, unseen="nan"), atol=1e-8)


@each_model
def test_files_and_chunks(text, options, tmp_path):
    expected = fl.logit(text, PANEL, **options)
    PANEL.to_csv(tmp_path / "panel.csv", index=False)
    PANEL.to_parquet(tmp_path / "panel.parquet", row_group_size=100)
    for data in (tmp_path / "panel.csv", tmp_path / "panel.parquet", in_chunks(PANEL, 70)):
        for limit in (0, 1 << 30):
            assert_same_model(fl.logit(text, data, memory_limit=limit, **options), expected)
        assert_allclose(expected.predict(data, unseen="nan"), expected.predict(PANEL, unseen="nan"))


@each_model
def test_saving(text, options, tmp_path):
    model = fl.logit(text, PANEL, **options)
    model.save(tmp_path / "model.json")
    assert_same_model(fl.load(tmp_path / "model.json"), model)
    assert_same_model(pickle.loads(pickle.dumps(model)), model)


@pytest.mark.parametrize("name", ["absorbed", "strata"])
def test_engines(name, engine):
    text, options = MODELS[name]
    data = engine.spread(PANEL.reset_index())
    model = fl.logit(text, data, **options)
    assert_same_model(model, fl.logit(text, PANEL, **options))
    assert engine.cached() == 0
    scored = engine.collect(model.predict_frame(data, keep="index", unseen="nan")).sort_values("index")
    assert_allclose(scored["prediction"], model.predict(PANEL, unseen="nan"))


@pytest.mark.parametrize("argument", ["absorb", "strata"])
def test_dask_arrays(argument, dask):
    import dask.array as da

    X, labels = PANEL[["z", "o"]].to_numpy(), [PANEL[name].to_numpy() for name in ("person", "region")]
    lazy = {argument: [da.from_array(each, 200) for each in labels]}
    found, expected = (
        fl.fit(da.from_array(X, (300, 2)), PANEL["y"], **lazy),
        fl.fit(X, PANEL["y"], **{argument: labels}),
    )
    assert_same_fit(found, expected)
    more = {"unseen": "nan"} if argument == "absorb" else {"type": "link"}
    scored = found.predict(da.from_array(X, (300, 2)), **lazy, **more).compute()
    assert_allclose(scored, expected.predict(X, **{argument: labels}, **more), atol=1e-8)
