"""An error or a test is given only if the covariance has a variance for it, and the likelihood only if it is valid."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import REFERENCE, dataset, simulate_panel

R = json.loads((REFERENCE / "estimable.json").read_text())


def warned(phrase):
    return pytest.warns(fl.DataWarning, match=phrase)


@pytest.fixture
def births():
    return dataset("births").assign(a=lambda d: d["age"] % 4, b=lambda d: d["lwt"] % 5)


@pytest.mark.parametrize("cube", [False, True])
@pytest.mark.filterwarnings("ignore:There are only", "ignore:The fit's robust covariance is singular")
def test_negative_eigenvalues_are_repaired_as_in_r(births, cube):
    with warned("negative eigenvalue"):
        model = fl.logit("low ~ 0 + group + age + lwt", births, cluster=["a", "b"], cube=cube)
    wanted, labels = np.array(R["repaired"]), model.coefficients.index
    assert_allclose(model.std_errors, np.sqrt(wanted.diagonal()), rtol=1e-6)
    pairs = list(itertools.combinations(range(5), 2))
    found = model.contrast([{labels[i]: 1, labels[j]: -1} for i, j in pairs])["std_error"]
    assert_allclose(found**2, [wanted[i, i] + wanted[j, j] - 2 * wanted[i, j] for i, j in pairs], rtol=1e-6)
    assert np.isnan(model.f_p_value) and "negative eigenvalue" in model.summary()


def test_a_variance_that_was_all_negative_is_not_zero():
    negative = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, (a, b), y = rng.normal(size=(200, 1)), rng.integers(3, size=(2, 200)), rng.integers(2, size=200)
        parts = [fl.fit(x, y, absorb=[a], cluster=each).std_errors[0] ** 2 for each in (a, b, 3 * a + b)]
        if (variance := parts[0] + parts[1] - parts[2]) > 0:
            assert_allclose(fl.fit(x, y, absorb=[a], cluster=[a, b]).std_errors, np.sqrt(variance))
            continue
        with warned("negative eigenvalue"):
            fit = fl.fit(x, y, absorb=[a], cluster=[a, b])
        assert np.isnan([*fit.std_errors, *fit.p_values, fit.f_p_value]).all()
        negative += 1
    assert negative


@pytest.mark.parametrize("cube", [False, True])
def test_cells_that_are_the_clusters_have_no_errors(frame, cube):
    with warned("only 3 clusters"):
        model = fl.logit("y ~ g", frame, cube=cube, cluster="g")
    assert model.std_errors.isna().all() and model.p_values.isna().all()
    with warned("singular"):
        assert model.contrast({"g=a": 1, "g=b": -1})["std_error"].isna().all()
    with warned("singular"):
        assert model.margins(frame, by="g")["std_error"].isna().all()
    with warned("singular"):
        assert model.predict_frame(frame, std_errors=True)["std_error"].isna().all()
    with warned("singular"):
        assert model.wald_tests()["p_value"].isna().all()


@pytest.mark.parametrize("cube", [False, True])
def test_beside_a_slope_their_errors_are_small_and_said_to_be(frame, cube):
    with warned("only 3 clusters for 4 coefficients"):
        model = fl.logit("y ~ g + x", frame, cube=cube, cluster="g")
    with warned("far below the model's own"):
        model.contrast({"g=a": 1, "g=b": -1})
    absorbed = fl.logit("y ~ x | g", frame, cluster="g")
    assert_allclose(model.std_errors["x"], absorbed.std_errors["x"])


def test_one_treated_cluster_among_many(frame):
    with warned("lies within one cluster"):
        model = fl.logit("y ~ x + I(id == 7)", frame, cluster="id")
    assert np.isnan(model.f_p_value)
    with warned("lies within one cluster"):
        fl.fit(frame.assign(treated=frame["id"] == 7)[["x", "treated"]], frame["y"], cluster=frame["id"])


@pytest.mark.parametrize("cube", [False, True])
def test_a_saturated_table_has_no_errors_from_its_residuals(cube):
    table = pd.DataFrame({"g": list("abc"), "s": [10, 20, 35], "f": [30, 25, 9]})
    with warned("fits some rows exactly"):
        model = fl.logit("cbind(s, f) ~ g", table, cov_type="HC0", cube=cube)
    assert model.std_errors.isna().all()


def test_the_scale_of_sampling_weights_does_not_make_a_variance_negligible(frame):
    wanted = fl.logit("y ~ x + g", frame, pweights="w").std_errors
    for scale in (1e-12, 1e12):
        assert_allclose(fl.logit("y ~ x + g", frame.assign(w=frame["w"] * scale), pweights="w").std_errors, wanted)


@pytest.mark.filterwarnings("ignore:There are only")
def test_vif_is_the_models_own_if_the_sandwich_is_singular(births):
    formula = "low ~ group + age + lwt"
    with warned("negative eigenvalue"):
        model = fl.logit(formula, births, cluster=["a", "b"])
    with warned("vif is from the model's own"):
        assert_allclose(model.vif(), fl.logit(formula, births).vif())


def test_a_ridge_on_collinear_columns_has_no_f_statistic_in_any_order():
    panel = simulate_panel().assign(both=lambda d: d["x"] - 3 * d["z"])
    for seed in range(10):
        model = fl.logit("y ~ x + z + both | year", panel.sample(frac=1, random_state=seed), l2=2.0, cov_type="HC0")
        assert np.isnan(model.f_statistic[0]) and model.std_errors.gt(0).all()


def test_an_area_of_one_has_no_interval_to_speak_of(frame):
    model = fl.logit("y ~ x", frame)
    with warned("no width"):
        assert model.auroc_interval(frame.assign(y=1 * (model.predict(frame) > 0.5))) == pytest.approx((1, 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["robust", "HC0", "HC3"])
def test_the_interval_of_an_area_warns_of_robust_errors_only_on_counts(frame, kind, tmp_path):
    counts = frame.assign(events=3 * frame["y"] + (frame["z"] > 0))
    formula = "cbind(events, 4 - events) ~ x"
    expected = fl.logit(formula, counts).auroc_interval(counts)
    robust = fl.logit(formula, counts, cov_type=kind)
    robust.save(tmp_path / "model.json")
    for model in (robust, fl.load(tmp_path / "model.json")):
        with warned("takes every trial as independent"):
            assert model.auroc_interval(counts) == pytest.approx(expected)
    binary = fl.logit("y ~ x", frame, cov_type=kind)
    assert binary.auroc_interval(frame) == pytest.approx(fl.logit("y ~ x", frame).auroc_interval(frame))


@pytest.mark.parametrize("kind", ["robust", "HC0", "HC3"])
def test_likelihood_ratios_answer_under_robust_errors_but_warn(frame, kind):
    plain, robust = (fl.logit("y ~ x + g", frame, cov_type=each) for each in ("model", kind))
    smaller, X = fl.logit("y ~ x", frame), frame[["x", "z"]]
    for method in (lambda m: m.lr_tests(frame), lambda m: m.profile(frame), lambda m: fl.compare(smaller, m)):
        with warned("no account of this fit's robust errors"):
            pd.testing.assert_frame_equal(method(robust), method(plain))
    with warned("no account of this fit's robust errors"):
        fl.fit(X, frame["y"], cov_type=kind).profile(X, frame["y"])
    for result in (robust, fl.fit(X, frame["y"], cov_type=kind)):
        assert "Wald F" in result.summary() and "Likelihood ratio" not in result.summary()


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"cov_type": "HC1"}])
def test_a_batch_has_no_likelihood_ratio_under_robust_errors(frame, options):
    scans = [
        fl.logit_each("y ~ x", frame, add=["z", "g"], **options)["lr_p_value"],
        fl.logit_each("y ~ x | h", frame, add=["z"], **options)["lr_p_value"],
        fl.fit_each(frame[["x"]], frame["y"], add=frame[["z", "w"]], **options).lr_p_values,
        fl.fit_each(frame[["x"]], frame["y"], add=frame[["z"]], absorb=[frame["h"]], **options).lr_p_values,
    ]
    assert np.isnan(np.concatenate(scans)).all()


def test_a_batch_warns_as_its_single_fits_do(frame):
    frame["site"] = np.where(frame["h"] == "u", frame["id"] % 3, frame["id"])
    with warned("singular or had a negative eigenvalue in 1,"):
        fl.logit_each("y ~ x + z + g", frame, by="h", cluster="site")
    with warned("singular or had a negative eigenvalue in 1,"):
        fl.fit_each(frame[["x", "z"]], frame["y"], by=frame["h"], cluster=frame["site"])
    table = pd.DataFrame({"x": [0, 1, 0, 1, 2, 3], "s": [3, 8, 2, 7, 5, 9], "study": [1, 1, 2, 2, 2, 2]})
    with warned("singular or had a negative eigenvalue in 1,"):
        found = fl.logit_each("cbind(s, 12 - s) ~ x", table, by="study", cov_type="HC0")
    assert found["std_error"].isna().tolist() == [True, True, False, False]
