"""Tests of terms, marginal effects and the ROC curve."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import fastlogit as fl
from fastlogit._inference import roc
from support import in_chunks, simulate_frame


def test_tables_match_statsmodels(model, frame):
    theirs = smf.logit("y ~ g + x + z", frame).fit(disp=0, tol=1e-12)
    assert_allclose(model.tidy().dropna().iloc[:, 1:], theirs.summary2().tables[1], rtol=1e-6)
    assert_allclose(
        model.odds_ratios(0.9).dropna(), np.exp(np.column_stack([theirs.params, theirs.conf_int(0.1)])), rtol=1e-7
    )
    assert_allclose(
        model.wald_tests()[["chisq", "p_value", "df"]],
        theirs.wald_test_terms(scalar=True).table[1:].astype(float),
        rtol=1e-6,
    )


@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}])
def test_a_cube_gives_the_same_tests_and_effects(frame, options):
    frame["near"] = frame["x"] + 1e-3 * frame["z"] + frame["id"] / 10
    cube, plain = (fl.logit("y ~ C(id) + x + g + near", frame, cube=cube, **options) for cube in (True, False))
    assert_allclose(cube.wald_tests(), plain.wald_tests(), rtol=1e-5)
    assert_allclose(cube.marginal_effects(frame), plain.marginal_effects(frame)[-4:], rtol=1e-5)


def test_marginal_effects_match_statsmodels(frame):
    frame["u"] = frame["h"] == "u"
    theirs = sm.Logit(frame["y"], sm.add_constant(frame[["x", "u", "z"]].astype(float))).fit(disp=0, tol=1e-12)
    model = fl.logit("y ~ x + u + z", frame)
    assert_allclose(model.marginal_effects(frame), theirs.get_margeff(dummy=True).summary_frame(), rtol=1e-6)
    assert_allclose(model.marginal_effects(in_chunks(frame, 50)), model.marginal_effects(frame), rtol=1e-9)


def test_marginal_effects_go_through_every_term(frame):
    frame["size"] = np.exp(3 * frame["z"])
    formula = "y ~ g * x + I(x**2) + np.log(size):x"
    theirs = smf.glm(formula, frame, family=sm.families.Binomial(), freq_weights=frame["w"]).fit(tol=1e-13)

    def effects(b):
        def mean(**changes):
            X = smf.glm(formula, pd.concat([frame.assign(**changes), frame])).exog[: len(frame)]
            return theirs.model.predict(b, X)

        slopes = [
            (mean(**{name: frame[name] + h}) - mean(**{name: frame[name] - h})) / (2 * h)
            for name, h in (("x", 1e-4), ("size", 1e-4 * frame["size"]))
        ]
        return np.average([mean(g="b") - mean(g="a"), mean(g="c") - mean(g="a"), *slopes], axis=1, weights=frame["w"])

    b = theirs.params.to_numpy()
    jacobian = np.array([(effects(b + step) - effects(b - step)) / 2e-4 for step in 1e-4 * np.eye(len(b))])
    found = fl.logit(formula, frame, fweights="w", drop_first=True).marginal_effects(frame)
    assert list(found.index) == ["g=b", "g=c", "x", "size"]
    assert_allclose(found["estimate"], effects(b), rtol=1e-5)
    assert_allclose(found["std_error"] ** 2, np.diag(jacobian.T @ theirs.cov_params() @ jacobian), rtol=1e-5)


def test_auroc_with_ties_and_weights(frame):
    model = fl.logit("y ~ g + F(x, -1, 1)", frame, fweights="w")
    known = frame.assign(p=model.predict(frame)).dropna()
    assert_allclose(model.auroc(frame), roc_auc_score(known["y"], known["p"], sample_weight=known["w"]), rtol=1e-13)
    assert_allclose(
        model.auroc(in_chunks(frame.drop(columns="w"), 70)), roc_auc_score(known["y"], known["p"]), rtol=1e-13
    )
    assert len(model.roc(frame)) == 9


def test_auroc_of_a_stream_too_large_to_hold(monkeypatch):
    frame = simulate_frame(400_000)
    model = fl.logit("y ~ x + z", frame)
    frame.loc[0, "x"] = 1e12  # so that nearly all scores fall in one bin at first
    monkeypatch.setattr(roc, "_EXACT_BYTES", 0)
    table = model.roc(in_chunks(frame, 50_000))
    assert len(table) < 300_000
    assert_allclose(table["area"].iloc[-1], roc_auc_score(frame["y"], model.predict(frame, "link")), atol=1e-5, rtol=0)


def test_an_effect_moves_everything_made_from_its_column(frame):
    model = fl.logit("y ~ x + offset(exp(x)) + g + I(g == 'a'):z", frame)

    def mean(**changes):
        return model.predict(frame.assign(**changes)).mean()

    wanted = [(mean(x=frame["x"] + 1e-5) - mean(x=frame["x"] - 1e-5)) / 2e-5, mean(g="a") - mean(g="c")]
    assert_allclose(model.marginal_effects(frame)["estimate"][["x", "g=a"]], wanted, rtol=1e-6)


def test_an_empty_cell_does_not_put_a_main_effect_in_the_interactions_test(frame):
    frame = frame[(frame["g"] != "a") | (frame["h"] != "v")]
    tests = [fl.logit("y ~ g * h", frame, drop_first=first).wald_tests().loc["g:h"] for first in (True, False)]
    assert_allclose(*tests)
    assert tests[0]["df"] == 1


@pytest.mark.parametrize("spread", [1e-4, 3e-7])
def test_wald_tests_of_nearly_collinear_terms(frame, spread):
    frame["t"] = frame["x"] + spread * frame["z"]
    found = fl.logit("y ~ g:t + x", frame).wald_tests()
    # The same hypothesis: the larger model's part that x does not span.
    wanted = smf.glm("y ~ x + I(t * (g == 'a')) + I(t * (g == 'b')) + z", frame, family=sm.families.Binomial()).fit(
        tol=1e-13
    )
    assert_allclose(found["chisq"]["g:t"], wanted.wald_test(np.eye(5)[2:], scalar=True).statistic, rtol=1e-5)
