"""Contrasts, margins, calibration and diagnostics, by identities."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastlogit as fl
from support import in_chunks, pruned, simulate_frame, simulate_panel

ERRORS = [{}, {"cov_type": "HC2"}, {"pweights": "w"}, {"cluster": "id"}, {"cluster": ["id", "row"]}]


@pytest.mark.parametrize("options", ERRORS, ids=str)
def test_a_cube_gives_what_its_dummies_do(options, frame, tmp_path):
    frame = frame.assign(row=frame.index // 5, near=frame["x"] + 1e-3 * frame["z"] + 100)
    cube, plain = (fl.logit("y ~ 0 + g + x + near + h", frame, cube=cube, **options) for cube in (True, False))
    cube.save(tmp_path / "model.json")
    cube, sums = fl.load(tmp_path / "model.json"), [{"g=a": 1, "g=b": -1}, {"g=c": 1, "near": 100, "h=v": 3}]
    for call in (
        lambda model: model.contrast(sums),
        lambda model: model.wald_test(sums, [0, 1]),
        lambda model: model.margins(frame, {"x": [0, 0.001]}, "g", "difference").iloc[:, 2:],
        lambda model: model.marginal_effects(frame)[-3:],
        lambda model: model.predict_frame(frame, diagnostics=True),
        lambda model: model.f_statistic,
    ):
        assert_allclose(call(cube), call(plain), rtol=1e-5)
    equal = plain.wald_test([{"g=a": 1, "g=b": -1}, {"g=a": 1, "g=c": -1}])
    assert_allclose(cube.wald_tests().loc["g"], equal, rtol=1e-5)


def test_cells_that_are_their_own_clusters_have_no_test(frame):
    with pytest.warns(fl.DataWarning, match="only 40 clusters"):
        model = fl.logit("y ~ C(id) + x", frame, cube=True, cluster="id")
    with pytest.warns(fl.DataWarning, match="no Wald test of C"):
        assert np.isnan([model.f_statistic[0], model.wald_tests()["chisq"]["C(id)"]]).all()


def test_a_single_weight_is_the_coefficient_and_repeats_count_once(model):
    assert_allclose(model.contrast({"x": 1, "g=a": 5}, 0.8), model.tidy(0.8).set_index("term").loc[["x"]])
    test = model.wald_test([{"g=b": 1}, {"g=c": 1}, {"g=b": 1, "g=c": -1}])
    assert_allclose(test, model.wald_tests().loc["g"])
    with pytest.raises(fl.FormulaError, match="contradict"):
        model.wald_test([{"x": 1}, {"x": 2}], [1, 1])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"xx": 1}, "Did you mean 'x'"),
        ({"x": np.nan}, "finite"),
        ({}, "other than 0"),
        ([1, 0], "a dict"),
        ({"v": 1}, "collinear"),
    ],
)
def test_bad_weights(weights, message, frame):
    with pytest.raises(fl.FormulaError, match=message):
        fl.logit("y ~ x + v", frame.assign(v=frame["x"])).contrast(weights)


def test_contrasts_beside_absorbed_factors_and_strata():
    panel, weights = pruned(simulate_panel(), "person"), {"x": 1, "g=u": -2}
    for cov_type in ("HC0", "HC1"):
        absorbed, dummies = (
            fl.logit(f"y ~ x + g {rest}", panel, cov_type=cov_type)
            for rest in ("| person + year", "+ C(person) + C(year)")
        )
        assert_allclose(absorbed.contrast(weights), dummies.contrast(weights), rtol=1e-6)
    model = fl.logit("y ~ x + g + strata(person)", panel, cov_type="HC0")
    vector = pd.Series(weights)
    assert_allclose(
        model.contrast(weights)["std_error"] ** 2, vector @ model.cov_coef.loc[vector.index, vector.index] @ vector
    )
    for each in (absorbed, model):
        for call in (each.margins, lambda data, each=each: each.predict_frame(data, diagnostics=True)):
            with pytest.raises(fl.FormulaError, match="absorbed factors or strata"):
                call(panel)
    with pytest.raises(fl.FormulaError, match="HC3"):
        fl.logit("y ~ x | person", panel, cov_type="HC3")


def test_a_row_with_a_coefficient_to_itself_has_no_hc3(frame):
    frame = frame.assign(own=frame.index == 0, failures=1)
    with pytest.warns(fl.DataWarning, match="leverage of 1"):
        fl.logit("cbind(w, failures) ~ x + own", frame, cov_type="HC3")


def test_margins_go_through_terms_transforms_and_functions(frame):
    frame["grade"] = pd.Categorical(frame["g"], ["c", "a", "b"], ordered=True)
    model = fl.logit(
        "y ~ ns(x, 3) + I(grade > 'c'):square + cut(z, c(-9, 0, 9)) + made + offset(x / 2)",
        frame,
        fweights="w",
        transforms={"square": "x^2"},
        transform_function=lambda chunk: chunk.assign(made=chunk["x"].abs() * (chunk["h"] == "u")),
    )
    found = model.margins(in_chunks(frame, 170), {"x": [-1, 2], "grade": ["c", "a"], "h": "u"}, by="w")
    assert list(found) == ["x", "grade", "h", "w", "estimate", "std_error", "lower", "upper"]
    for x, grade, h, w, estimate, *_ in found.itertuples(index=False):
        assert_allclose(estimate, model.predict(frame[frame["w"] == w].assign(x=x, grade=grade, h=h)).mean())
    assert model.margins(frame, by="grade")["grade"].tolist() == ["c", "a", "b"]
    assert_allclose(model.margins(frame)["estimate"], np.average(frame["y"], weights=frame["w"]))
    for name in ("square", "made"):
        assert np.ptp(model.margins(frame, {name: [0, 1]})["estimate"]) > 1e-3


def test_a_difference_of_margins_is_a_marginal_effect(model, frame):
    frame.loc[:9, "x"] = np.nan
    found = model.margins(frame.drop(columns="g"), {"g": ["a", "b", "c"]}, compare="difference")
    numbers = ["estimate", "std_error", "lower", "upper"]
    assert_allclose(found[numbers], model.marginal_effects(frame)[numbers][:2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"xx": 1}}, "no column 'xx'"),
        ({"at": {"h": "u"}}, "does not use"),
        ({"at": {"g": "new"}}, "never saw"),
        ({"at": {"x": []}}, "one or more"),
        ({"at": {"x": "high"}}, "holds text"),
        ({"by": "gg"}, "no column 'gg'"),
        ({"at": {"x": 1}, "compare": "ratio"}, "two settings"),
        ({"at": {"g": "a"}, "by": "g"}, "only one of"),
    ],
)
def test_bad_margins(options, message, model, frame):
    with pytest.raises(fl.FastlogitError, match=message):
        model.margins(frame, **options)


def test_what_rests_on_a_separated_coefficient_has_no_error(frame):
    frame["y"] *= frame["g"] != "a"
    with pytest.warns(fl.SeparationWarning):
        model = fl.logit("y ~ g + x", frame)
    assert model.margins(frame, by="g")["std_error"].isna().tolist() == [True, False, False]
    assert model.contrast([{"g=a": 1}, {"g=b": 1}])["std_error"].isna().tolist() == [True, False]
    assert (model.predict_frame(frame, diagnostics=True)["leverage"].isna() == (frame["g"] == "a")).all()
    assert model.vif()["gvif"].isna().tolist() == [True, False]


def test_calibration_on_new_rows(model):
    new = simulate_frame(3000, seed=1)
    found, link = model.calibration(in_chunks(new, 700), 5), model.predict(new, "link")
    assert_allclose([found.intercept, found.slope], fl.fit(link.to_frame(), new["y"]).coefficients)
    by_group = new.assign(p=model.predict(new)).groupby(pd.qcut(link, 5))
    assert_allclose(found.table[["events", "expected"]], by_group[["y", "p"]].sum())
    assert_allclose(found.p_value, stats.chi2.sf(found.chisq, 3))
    assert "Hosmer-Lemeshow" in repr(pickle.loads(pickle.dumps(found)))


def test_calibration_with_few_distinct_predictions(frame):
    found = fl.logit("y ~ g", frame).calibration(frame)
    assert len(found.table) == 2  # as in R, the lowest value is in the interval that it begins
    assert_allclose(found.table["observed"], found.table["predicted"])
    assert np.isnan(fl.logit("y ~ 1", frame).calibration(frame).slope)


def test_a_sample_has_no_test_that_assumes_independent_rows(frame):
    model = fl.logit("y ~ x", frame.assign(w=frame["w"] / 1e4), pweights="w")
    assert np.isnan(model.calibration(frame).p_value)
    with pytest.raises(fl.FormulaError, match="pweights"):
        model.auroc_interval(frame)
