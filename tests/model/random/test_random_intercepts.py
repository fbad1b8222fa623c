"""Random intercepts with the rest of the product: identities, awkward data, refusals, and every source."""

import pickle
import sqlite3

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import fastlogit as fl
import mixed_reference as reference
import random_study
from support import assert_same_fit, in_chunks


def simulate(rows=1500, seed=0):
    rng = np.random.default_rng(seed)
    room, item = rng.integers(70, size=rows), rng.integers(12, size=rows)
    frame = pd.DataFrame({"school": [f"s{k // 7}" for k in room], "room": room % 7, "item": item})
    frame = frame.assign(x=rng.normal(size=rows), o=rng.normal(0, 0.3, rows), w=rng.integers(1, 4, rows))
    frame["g"] = rng.choice(list("abc"), rows)
    effects = rng.normal(0, 0.9, 10)[room // 7] + rng.normal(0, 0.6, 70)[room] + rng.normal(0, 0.5, 12)[item]
    frame["y"] = (rng.random(rows) < expit(0.7 * frame["x"] + 0.4 * (frame["g"] == "a") + effects)).astype(int)
    return frame


PUPILS = simulate()
ONE, SEVERAL = "y ~ x + g + (1 | school)", "y ~ x * g + offset(o) + (1 | school/room) + (1 | item)"
both_models = pytest.mark.parametrize("text", [ONE, SEVERAL], ids=["one", "several"])


def assert_same_model(found, expected):
    assert_same_fit(found, expected)
    pd.testing.assert_series_equal(found.random_sd, expected.random_sd, atol=1e-7)
    for label, effects in expected.random_effects.items():
        pd.testing.assert_frame_equal(found.random_effects[label], effects, atol=1e-6, check_index_type=False)
    assert_allclose(found.predict(PUPILS), expected.predict(PUPILS), atol=1e-7)


@both_models
def test_a_weight_is_a_repeated_row(text):
    assert_same_model(
        fl.logit(text, PUPILS, fweights="w"), fl.logit(text, PUPILS.loc[PUPILS.index.repeat(PUPILS["w"])])
    )


@pytest.mark.parametrize("weight", [1e3, 1e4, 1e6])
def test_levels_with_very_many_trials_keep_their_digits(weight):
    """There Laplace's approximation is all but exact, and it is computed in quite another way."""
    frame = PUPILS.assign(w=weight)
    exact, laplace = (fl.logit(ONE, frame, fweights="w", integration=each) for each in ("exact", "laplace"))
    assert_allclose(exact.random_sd, laplace.random_sd, rtol=1e-6)
    assert_allclose(exact.coefficients, laplace.coefficients, atol=1e-6)
    assert_allclose(exact.std_errors, laplace.std_errors, rtol=1e-5)


def test_counts_are_their_rows():
    counts = PUPILS.groupby(["g", "school"])["y"].agg(["sum", "size"]).reset_index()
    found = fl.logit("cbind(sum, size - sum) ~ g + (1 | school)", counts)
    assert_same_model(found, fl.logit("y ~ g + (1 | school)", PUPILS))


@both_models
def test_units_and_centring_do_not_matter(text):
    model, moved = fl.logit(text, PUPILS), fl.logit(text, PUPILS.assign(x=3e7 + 1e4 * PUPILS["x"]))
    assert_allclose(moved.random_sd, model.random_sd, rtol=1e-6)
    assert_allclose([moved.deviance, moved.z_values["x"]], [model.deviance, model.z_values["x"]], rtol=1e-6)


def test_arrays_give_the_formulas_fit():
    model = fl.logit("y ~ x + o + (1 | item) + (1 | school)", PUPILS)
    X, labels = PUPILS[["x", "o"]].to_numpy(), [PUPILS["item"], PUPILS["school"]]
    fit = fl.fit(X, PUPILS["y"], random=labels)
    assert_same_fit(fit, model)
    assert_allclose(fit.random_sd, model.random_sd)
    assert_allclose(fit.predict(X, random=labels), model.predict(PUPILS))
    assert_allclose(fit.predict(X, "population"), model.predict(PUPILS, "population"))
    assert_allclose(fit.profile(X, PUPILS["y"], labels=1, random=labels), model.profile(PUPILS, labels="x"))
    chunks = [
        {"X": part[["x", "o"]], "y": part["y"], "random": [part["item"], part["school"]]}
        for part in (PUPILS[:400], PUPILS[400:])
    ]
    assert_same_fit(fl.fit_chunks(lambda: chunks), model)


@both_models
def test_files_chunks_and_saving(text, tmp_path, monkeypatch):
    monkeypatch.setattr("fastlogit._model_frame.groups.buckets._BUCKET_BYTES", 40_000)
    frame = PUPILS.assign(x=PUPILS["x"].mask(PUPILS["o"] > 0.6), school=PUPILS["school"].mask(PUPILS["o"] < -0.6))
    expected = fl.logit(text, frame)
    assert_same_fit(expected, fl.logit(text, frame.dropna()))
    frame.to_csv(tmp_path / "pupils.csv", index=False)
    assert_same_model(fl.logit(text, tmp_path / "pupils.csv"), expected)
    assert_same_model(fl.logit(text, in_chunks(frame, 200), memory_limit=0), expected)
    expected.save(tmp_path / "model.json")
    for again in (fl.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(expected))):
        assert_same_model(again, expected)
        assert again.summary() == expected.summary()
        pd.testing.assert_frame_equal(again.marginal_effects(PUPILS), expected.marginal_effects(PUPILS))


@pytest.mark.parametrize("term", ["(1 | school)", "strata(school)"])
def test_a_later_chunk_may_hold_a_much_larger_level(term, monkeypatch):
    monkeypatch.setattr("fastlogit._model_frame.groups.buckets._BUCKET_BYTES", 40_000)
    frame = simulate(12_000).assign(school=lambda frame: np.minimum(frame.index // 20, 41))
    frame.loc[1000:, "y"] = 0  # so that the large stratum is quick to sum
    text = f"y ~ x + g + {term}"
    assert_same_fit(fl.logit(text, in_chunks(frame, 500), memory_limit=0), fl.logit(text, frame))


def test_laplace_on_an_engine_that_keeps_its_rows(engine, monkeypatch):
    monkeypatch.setattr("fastlogit._model_frame.groups.random_factors._MOST_COLLECTED_BYTES", 0)
    text = "y ~ x + (1 | school) + (1 | item)"
    assert_same_model(fl.logit(text, engine.spread(PUPILS)), fl.logit(text, PUPILS))


@both_models
def test_engines(text, engine):
    data = engine.spread(PUPILS.reset_index())
    model = fl.logit(text, data)
    assert_same_model(model, fl.logit(text, PUPILS))
    assert engine.cached() == 0
    scored = engine.collect(model.predict_frame(data, keep="index")).sort_values("index")
    assert_allclose(scored["prediction"], model.predict(PUPILS))


@pytest.mark.filterwarnings("ignore:Laplace's approximation is poor")
def test_a_chain_of_nested_factors_is_the_dense_reference():
    rng = np.random.default_rng(1)
    inner, item, x = rng.integers(140, size=1200), rng.integers(6, size=1200), rng.normal(size=1200)
    factors = [item, inner, inner // 2]
    y = (rng.random(1200) < expit(x + sum(rng.normal(0, 0.7, 140)[each] for each in factors))).astype(float)
    fit = fl.fit(x[:, None], y, random=factors)
    design, Zs = np.column_stack([np.ones(1200), x]), [reference.indicators(each) for each in factors]
    deviance = reference.laplace_deviance(design, y, np.ones(1200), Zs)
    found = np.append(fit.coefficients, fit.random_sd)
    assert_allclose(fit.deviance, deviance(found), rtol=1e-10)
    assert_allclose(reference.gradient(deviance, found, np.full(5, 0.1)), 0, atol=1e-5)
    modes, errors = reference.modes_and_errors(design @ fit.coefficients, y, np.ones(1200), Zs, fit.random_sd)
    assert_allclose(np.vstack(fit.random_effects), np.column_stack([modes, errors]), atol=1e-7)


def test_predictions_and_their_sql():
    model = fl.logit(SEVERAL, PUPILS)
    new = PUPILS.head(3).assign(item=99)
    with pytest.raises(fl.DataError, match="item has the level '99'"):
        model.predict(new)
    assert model.predict(new, unseen="nan").isna().all()
    own = model.random_effects["item"]["estimate"][PUPILS["item"][:3]].to_numpy()
    assert_allclose(model.predict(new, "link", "reference") + own, model.predict(PUPILS.head(3), "link"))
    fixed = model.predict(new.assign(school="new"), "link", "reference")
    total = np.linalg.norm(model.random_sd)
    expected = [stats.norm(link, total).expect(expit) for link in fixed]
    assert_allclose(model.predict(new[["x", "g", "o"]], "population"), expected, rtol=1e-8)
    with sqlite3.connect(":memory:") as connection:
        PUPILS.to_sql("pupils", connection)
        found = pd.read_sql(f"SELECT {model.to_sql('sqlite')} AS p FROM pupils", connection)
    assert_allclose(found["p"], model.predict(PUPILS))


def simple_reference():
    design = np.column_stack([np.ones(len(PUPILS)), PUPILS["x"]])
    Z = reference.indicators(PUPILS["school"])
    return reference.exact_deviance(design, PUPILS["y"].to_numpy(float), np.ones(len(PUPILS)), Z, nodes=301)


def test_margins_are_population_averages_with_the_variances_error():
    model = fl.logit("y ~ x + (1 | school)", PUPILS)
    found = np.append(model.coefficients, model.random_sd)
    covariance = 2 * np.linalg.inv(reference.hessian(simple_reference(), found, np.full(3, 0.05)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights /= weights.sum()

    def probability(b):
        return expit(b[0] + b[1] + b[2] * nodes) @ weights

    def slope(b):
        p = expit(b[0] + b[1] * PUPILS[["x"]].to_numpy() + b[2] * nodes)
        return b[1] * np.mean(p * (1 - p) @ weights)

    without = PUPILS.drop(columns="school")
    for table, function in (
        (model.margins(without, at={"x": 1}), probability),
        (model.marginal_effects(without), slope),
    ):
        gradient = reference.gradient(function, found, np.full(3, 0.1))
        expected = [function(found), np.sqrt(gradient @ covariance @ gradient)]
        assert_allclose(table[["estimate", "std_error"]].iloc[0], expected, rtol=1e-5)


def test_a_factors_effect_is_a_difference_of_margins():
    model = fl.logit(SEVERAL, PUPILS)
    difference = model.margins(PUPILS, at={"g": ["c", "a"]}, compare="difference").iloc[0]
    effect = model.marginal_effects(PUPILS).loc["g=a"]
    assert_allclose(effect[["estimate", "std_error"]], difference[["estimate", "std_error"]].astype(float))


def test_profile_limits_raise_the_deviance_by_the_quantile():
    model, deviance = fl.logit("y ~ x + (1 | school)", PUPILS), simple_reference()
    table = model.profile(PUPILS)
    assert list(table.index) == ["(Intercept)", "x", "sd(school)"]
    for k, limit in ((0, "upper"), (1, "lower"), (2, "lower"), (2, "upper")):
        held = table[limit].iloc[k]
        start = np.delete(table["estimate"].to_numpy(), k)
        least = optimize.minimize(lambda rest, k=k, held=held: deviance(np.insert(rest, k, held)), start).fun
        assert_allclose(least - model.deviance, stats.chi2.ppf(0.95, 1), atol=1e-4)


def test_likelihood_ratios():
    plain, small, large = (fl.logit(text, PUPILS) for text in ("y ~ x", "y ~ x + (1 | school)", ONE))
    table = fl.compare(plain, small, large)
    assert table["df"].tolist()[1:] == [1, 2]
    assert_allclose(large.lr_tests(PUPILS).loc["g", "chisq"], table["chisq"][2], rtol=1e-7)
    assert f"likelihood ratio {plain.deviance - small.deviance:,.2f}" in small.summary()
    assert_allclose(small.aic, small.deviance + 6)
    with pytest.warns(fl.DataWarning, match="not nested"):
        fl.compare(small, fl.logit("y ~ x + g + (1 | item)", PUPILS))
    with pytest.warns(fl.DataWarning, match="different kinds of integration"):
        fl.compare(small, fl.logit("y ~ x + (1 | school) + (1 | item)", PUPILS))


@pytest.mark.parametrize("integration", ["exact", "laplace"])
def test_a_variance_at_its_bound_gives_the_plain_fit(integration):
    frame = pd.concat([PUPILS[:60].assign(copy=k) for k in range(5)])
    model = fl.logit("y ~ x + (1 | copy)", frame, integration=integration)
    assert model.converged
    assert model.random_sd.tolist() == [0]
    assert "at its bound" in model.summary()
    assert_same_fit(model, fl.logit("y ~ x", frame))
    assert model.profile(frame).loc["sd(copy)", ["lower", "p_value"]].tolist() == [0, 1]


@both_models
def test_collinear_and_separating_columns(text):
    frame = PUPILS.assign(twice=2 * PUPILS["x"], rare=((PUPILS["o"] > 0.6) & (PUPILS["y"] == 1)).astype(float))
    with pytest.warns(fl.SeparationWarning, match="rare"):
        model = fl.logit(text + " + twice + rare", frame)
    rest = fl.logit(text, frame[frame["rare"] == 0])
    assert np.isnan(model.coefficients["twice"])
    assert model.coefficients["rare"] == np.inf
    assert_allclose(model.coefficients[rest.coefficients.index], rest.coefficients, atol=1e-6)
    assert_allclose(model.std_errors[rest.coefficients.index], rest.std_errors, atol=1e-6)


@pytest.mark.parametrize("integration", ["exact", "laplace"])
def test_levels_with_one_outcome_have_no_finite_variance(integration):
    with pytest.warns(fl.SeparationWarning, match="variance of item"):
        model = fl.logit("I(item > 4) ~ x + (1 | item)", PUPILS[:100], integration=integration)
    assert model.random_sd.tolist() == [np.inf]
    assert model.std_errors.isna().all()
    assert "no finite estimate" in model.summary()


def test_the_iteration_limit_is_honoured():
    with pytest.warns(fl.ConvergenceWarning, match="1 iteration"):
        assert not fl.logit(ONE, PUPILS, max_iterations=1).converged


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("y ~ (1 | one)", {}, "just one level"),
        ("y ~ (1 | x)", {}, "one binary row"),
        ("y ~ (1 | item) + (1 | I(2 * item))", {}, "same groups"),
        ("y ~ (x | item)", {}, "random slopes"),
        ("y ~ (1 + x || item)", {}, "random slopes"),
        ("y ~ x * (1 | item)", {}, "interaction"),
        ("y ~ x + (1 | item) | school", {}, "absorbed factors"),
        ("y ~ x + (1 | item) + strata(school)", {}, "strata"),
        ("y ~ g + (1 | item)", {"cube": True}, "cube"),
        ("y ~ x", {"integration": "exact"}, "integration needs random intercepts"),
        (SEVERAL, {"integration": "exact"}, "several random intercepts"),
        (ONE, {"pweights": "w"}, "pweights"),
        (ONE, {"cluster": "item"}, "cluster"),
        (ONE, {"cov_type": "robust"}, "robust"),
        (ONE, {"firth": True}, "firth"),
        (ONE, {"l1": 1}, "l1"),
        (ONE, {"l2": 1}, "l2"),
        (ONE, {"method": fl.GradientDescent()}, "method"),
        (ONE, {"variable_selection": fl.StepControl()}, "variable_selection"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(fl.FastlogitError, match=message):
        fl.logit(text, PUPILS.assign(one=1), **options)


def test_batches_and_paths_are_refused():
    with pytest.raises(fl.FormulaError, match="batch"):
        fl.logit_each(ONE, PUPILS, by="room")
    with pytest.raises(fl.FormulaError, match="path"):
        fl.logit_path(ONE, PUPILS)


@pytest.mark.parametrize("seed", range(16))
def test_awkward_problems(seed):
    assert random_study.judge(seed)[1] is None


@pytest.mark.parametrize("far", [40, 260, 600])
def test_log_odds_far_in_the_tails(far):
    """Quadrature multiplies odds where they are moderate, and has another way where they would overflow."""
    rng = np.random.default_rng(far)
    offset = far * rng.choice([-1, 0, 0, 0, 1], len(PUPILS))
    y = np.where(offset == 0, PUPILS["y"], offset > 0).astype(float)
    y[np.flatnonzero(offset)[:2]] = offset[offset != 0][:2] < 0  # two rows on the wrong side
    X = PUPILS[["x"]].to_numpy()
    fit = fl.fit(X, y, offset=offset, random=PUPILS["school"])
    design, Z = np.column_stack([np.ones(len(y)), X]), reference.indicators(PUPILS["school"])
    deviance = reference.exact_deviance(design, y, np.ones(len(y)), Z, offset)
    found, units = np.append(fit.coefficients, fit.random_sd), np.full(3, 0.1)
    assert_allclose(fit.deviance, deviance(found), rtol=1e-10)
    assert_allclose(reference.gradient(deviance, found, units), 0, atol=1e-5)


def test_hundreds_of_crossed_levels_on_several_threads():
    """The threads then share the factorisation of the crossed levels' matrix, and its inverse."""
    rng = np.random.default_rng(5)
    person, item, x = rng.integers(340, size=4000), rng.integers(333, size=4000), rng.normal(size=4000)
    y = rng.random(4000) < expit(x + rng.normal(size=340)[person] + rng.normal(size=333)[item])
    fit, shared = (fl.fit(x[:, None], y, random=[person, item], threads=threads) for threads in (1, 5))
    Zs = [reference.indicators(person), reference.indicators(item)]
    deviance = reference.laplace_deviance(np.column_stack([np.ones(4000), x]), y * 1.0, np.ones(4000), Zs)
    assert_allclose(fit.deviance, deviance(np.append(fit.coefficients, fit.random_sd)), rtol=1e-10)
    assert_allclose(shared.random_sd, fit.random_sd, rtol=1e-7)
    assert_allclose(shared.std_errors, fit.std_errors, rtol=1e-6)
