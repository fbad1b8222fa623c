"""What the fitted rows do not determine is NaN, with a warning. What they do determine keeps its number."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fastlogit as fl
from support import FIXTURES, REFERENCE, dataset, in_chunks, simulate_panel

R = json.loads((REFERENCE / "estimable.json").read_text())
OUTPUTS = ["estimate", "std_error"]


def not_estimable():
    return pytest.warns(fl.DataWarning, match="cannot be estimated")


@pytest.fixture
def gap():
    births = dataset("births")
    return births[(births["group"] != "black") | (births["smoke"] == 0)]


@pytest.mark.parametrize(
    "options", [{}, {"drop_first": True}, {"drop_main": False}, {"drop_first": True, "drop_main": False}]
)
def test_margins_over_an_empty_cell_agree_with_emmeans(gap, options):
    model = fl.logit("low ~ group * C(smoke)", gap, **options)
    groups, *wanted = R["by_group"]
    with not_estimable():
        found = model.margins(in_chunks(gap, 50), at={"group": groups})
    assert_allclose(found[OUTPUTS].T, np.array(wanted, dtype=float), rtol=1e-6)
    assert found["estimate"].isna().tolist() == [True, False, False]

    with not_estimable():
        found = model.margins(gap, at={"smoke": [0, 1], "group": groups})
    assert_allclose(found[OUTPUTS].T, np.array(R["cells"][2:], dtype=float), rtol=1e-6)
    assert model.margins(gap, by="group")[OUTPUTS].notna().all(axis=None)  # these need only cells that have rows


def test_contrasts_beside_an_empty_cell_agree_with_emmeans(gap):
    model = fl.logit("low ~ group * C(smoke)", gap, drop_first=True, drop_main=False)
    # Black mothers are the reference, so the main effect of smoking is theirs, and nothing shows it.
    with not_estimable():
        assert model.contrast({"C(smoke)=1": 1})[OUTPUTS].isna().all(axis=None)
    with not_estimable():
        assert np.isnan(model.wald_test({"C(smoke)=1": 1})["p_value"])
    found = model.contrast({"C(smoke)=1": 1, "group=other, C(smoke)=1": 1})
    assert_allclose(found[OUTPUTS].iloc[0], [each[1] for each in R["smoking"][1:]], rtol=1e-6)


def test_effects_of_columns_that_cannot_change_alone(frame):
    frame = frame.assign(k=frame["g"] == "a", both=frame["x"] + 1e6 * frame["w"])
    with not_estimable():
        found = fl.logit("y ~ z + g + k + x + w + both", frame).marginal_effects(frame)
    wanted = fl.logit("y ~ z + g + x + w", frame).marginal_effects(frame)
    assert found["estimate"].dropna().index.tolist() == ["z"]
    assert_allclose(found.loc["z"], wanted.loc["z"], rtol=1e-6)


def test_a_dropped_column_that_follows_its_source_costs_nothing(frame):
    found, wanted = (fl.logit(f"y ~ x + {extra}z", frame).marginal_effects(frame) for extra in ("I(2 * x + 1) + ", ""))
    assert_allclose(found, wanted, rtol=1e-6)


@pytest.mark.parametrize("constant", [0.0, 0.1, 1e9])
def test_a_margin_at_another_value_of_a_constant(frame, constant):
    frame = frame.assign(c=constant)
    model = fl.logit("y ~ x + c", frame)
    with not_estimable():
        found = model.margins(frame, at={"c": [constant, constant + 1]})
    assert_allclose(found["estimate"], [frame["y"].mean(), np.nan])


def test_a_column_that_is_constant_within_a_cubes_cells(frame):
    frame = frame.assign(size=frame["id"] ** 2.0)
    with not_estimable():
        found = fl.logit("y ~ F(id) + size + x", frame, cube=True).marginal_effects(frame)
    assert found["estimate"].isna().tolist() == [True, False]


def test_prediction_keeps_its_values_and_warns(gap, tmp_path):
    model, new = fl.logit("low ~ group * C(smoke) + age", gap), dataset("births")
    model.save(tmp_path / "model.json")
    for each in (model, fl.load(tmp_path / "model.json")):
        assert each.predict(gap).notna().all()
        with not_estimable():
            assert each.predict(new).notna().all()
        with not_estimable():
            each.auroc(new)


@pytest.mark.parametrize("fitted_as", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("predicted_as", [np.asarray, sparse.csr_matrix])
def test_prediction_from_arrays_warns_too(frame, fitted_as, predicted_as):
    X = np.column_stack([frame["x"] + 50, frame["z"], 3 + frame["x"] - frame["z"], np.full(len(frame), 0.7)])
    fit = fl.fit(fitted_as(X), frame["y"])
    assert_allclose(fit.predict(predicted_as(X)).mean(), frame["y"].mean())
    for column in range(4):
        with not_estimable():
            fit.predict(predicted_as(X + np.eye(4)[column]))


def test_a_model_saved_without_the_means_to_check_says_so():
    rows = pd.read_csv(FIXTURES / "rows.csv")
    with pytest.warns(fl.DataWarning, match="Fit the model again"):
        fl.load(FIXTURES / "v2-dropped.json").margins(rows)


@pytest.fixture
def panel():
    return simulate_panel(50, 5)


@pytest.mark.parametrize("options", [{"cube": True}, {}, {"drop_first": True}])
def test_cells_with_one_outcome_cost_a_margin_nothing(panel, options):
    varies = panel.groupby("person")["y"].transform("nunique") == 2
    with pytest.warns(fl.SeparationWarning):
        model = fl.logit("y ~ F(person) + x + g", panel, **options)
    # Those rows add a constant to each margin, so they only dilute a difference.
    others = fl.logit("y ~ F(person) + x + g", panel[varies], cube=True)
    at = {"at": {"g": ["w", "u"]}, "compare": "difference"}
    wanted = others.margins(panel[varies], **at)[OUTPUTS] * varies.mean()
    assert_allclose(model.margins(panel, **at)[OUTPUTS], wanted, rtol=1e-6)
    wanted = others.marginal_effects(panel[varies]).loc["x", OUTPUTS] * varies.mean()
    assert_allclose(model.marginal_effects(panel).loc["x", OUTPUTS], wanted, rtol=1e-6)


@pytest.mark.parametrize("first", [False, True])
def test_a_separated_level_leaves_the_others_their_margins_and_contrasts(frame, first):
    frame["y"] *= frame["g"] != "a"
    with pytest.warns(fl.SeparationWarning):
        model = fl.logit("y ~ g + x", frame, drop_first=first)
    others = fl.logit("y ~ g + x", frame[frame["g"] != "a"])
    found = model.margins(frame, at={"g": ["a", "b", "c"]})[OUTPUTS]
    assert_allclose(found.iloc[0], [0, np.nan], atol=1e-12)
    assert_allclose(found[1:], others.margins(frame, at={"g": ["b", "c"]})[OUTPUTS], rtol=1e-6)
    difference = {"g=b": 1, "g=c": -1}
    assert_allclose(model.contrast(difference), others.contrast(difference), rtol=1e-6)
    assert_allclose(model.wald_test(difference), others.wald_test(difference), rtol=1e-6)


def test_a_column_that_varies_only_among_separated_rows(frame):
    frame["y"] *= frame["g"] != "a"
    frame["z"] *= frame["g"] == "a"
    with pytest.warns(fl.SeparationWarning):
        model = fl.logit("y ~ g + x + z", frame)
    with not_estimable():
        assert_allclose(model.margins(frame, at={"z": [0, 0.01]})["estimate"], [frame["y"].mean(), np.nan])
