"""Each method gives R's numbers on real data, with weights, offsets and counts, from each source."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import REFERENCE, dataset

R = json.loads((REFERENCE / "inference.json").read_text())
AS_IN_R = {"drop_first": True, "coef_label_style": "R"}
DIAGNOSTICS = ["leverage", "cooks_distance", "pearson_residual", "deviance_residual"]
each_case = pytest.mark.parametrize("name", R["cases"])


def close(found, wanted):
    assert_allclose(np.asarray(found, dtype=float), wanted, rtol=2e-6, atol=1e-9)


def frame_of(case):
    frame = dataset(case["data"])
    return frame.assign(w=1 + frame["ftv"] % 3) if case["fweights"] else frame


def fitted(case, data, formula="formula", **options):
    return fl.logit(case[formula], data, fweights=case["fweights"], **AS_IN_R, **options)


def check_refits(case, model, data):
    close(model.profile(data).loc[case["labels"], ["lower", "upper", "p_value"]], case["profile"])
    close(model.lr_tests(data), case["lr_tests"])


def check_new_rows(case, model, data, collect=lambda frame: frame):
    close(collect(model.predict_frame(data, diagnostics=True))[DIAGNOSTICS], case["diagnostics"])
    ratios = model.margins(data, case["at"], case["by"], "ratio")
    log_ratio, error = np.transpose(case["log_ratio"])
    close(ratios[["estimate", "std_error"]], np.exp(log_ratio)[:, None] * np.column_stack([error**0, error]))
    close(np.log(ratios["upper"]), log_ratio + 1.959963984540054 * error)
    found = model.calibration(data)
    close([found.chisq, found.df, found.brier], [*case["hosmer_lemeshow"], case["brier"]])
    close([found.intercept, found.slope], case["line"])
    close(model.auroc_interval(data), case["delong"])


@each_case
@pytest.mark.parametrize("source", ["frame", "file"])
def test_here(name, source, tmp_path):
    case = R["cases"][name]
    data = frame = frame_of(case)
    if source == "file":
        frame.to_parquet(data := tmp_path / "data.parquet", row_group_size=40)
    model = fitted(case, data)
    check_refits(case, model, data)
    check_new_rows(case, model, data)
    numbers = ["estimate", "std_error"]
    close(model.margins(data, case["at"], case["by"])[numbers][1::2], case["margins"])
    close(model.margins(data, case["at"], [case["by"]], "difference")[numbers], case["difference"])
    close(fl.compare(fitted(case, frame, "smaller"), model).loc[1, ["chisq", "df", "p_value"]], case["compare"])
    close(model.vif()["gvif"], case["vif"])


@pytest.mark.parametrize("name", ["weights", "counts"])
def test_on_a_cluster(name, engine):
    case = R["cases"][name]
    data = engine.spread(frame_of(case))
    model = fitted(case, data, cov_type="HC3")
    close(model.std_errors[case["labels"]], case["hc"][3])
    with pytest.warns(fl.DataWarning, match="robust errors"):
        check_refits(case, model, data)
    check_new_rows(case, fitted(case, frame_of(case)), data, engine.collect)
    assert engine.cached() == 0


@each_case
def test_hc_errors(name):
    case = R["cases"][name]
    models = [fitted(case, frame_of(case), cov_type=f"HC{k}") for k in range(4)]
    close([model.std_errors[case["labels"]] for model in models], case["hc"])
    first, second = case["pair"]
    close(models[1].wald_test([{first: 1}, {second: 1, first: -2}], [0.5, -1])[:2], [case["wald_test"], 2])
    close(models[1].predict_frame(frame_of(case), diagnostics=True)[DIAGNOSTICS], case["diagnostics"])


@pytest.mark.parametrize("drop_first", [True, False])
def test_odds_ratios_within_subgroups(drop_first):
    model = fl.logit("low ~ age + group * smoke", dataset("births"), drop_first=drop_first)
    found = model.contrast([{"smoke": 1, f"smoke for group={group}": 1} for group in ("black", "other", "white")])
    close(found[["estimate", "std_error"]], R["smoking"])
    assert found.index[0] == "smoke + smoke for group=black"


def test_a_separated_coefficient_has_one_finite_bound():
    frame = dataset("endometrial")
    with pytest.warns(fl.SeparationWarning):
        model = fl.logit("HG ~ NV + PI + EH", frame)
    close(model.profile(frame).iloc[:, 1:], pd.DataFrame(R["separated"]).astype(float).fillna(np.inf))


def test_the_budworms():
    """Collett's (1991) experiment, as in Venables and Ripley's Modern Applied Statistics with S."""
    dead = [1, 4, 9, 13, 18, 20, 0, 2, 6, 10, 12, 16]
    frame = pd.DataFrame({"sex": [*"MMMMMMFFFFFF"], "ldose": [*range(6)] * 2, "dead": dead})
    found = fl.logit("cbind(dead, 20 - dead) ~ 0 + sex + ldose", frame).profile(frame, labels="ldose")
    assert_allclose(found[["lower", "upper"]], [[0.8229, 1.3391]], atol=1e-4)  # their bounds are interpolated
