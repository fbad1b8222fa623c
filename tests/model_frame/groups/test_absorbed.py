"""Absorbed factors, against the same model with dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import fastlogit as fl
from support import assert_same_fit, pruned, simulate_panel

PANEL = simulate_panel()
LEFT = pruned(PANEL, "person", "year")
X = PANEL[["x", "z"]].to_numpy()


def with_dummies(terms, factors, frame, response="y", **options):
    dummies = " + ".join(f"interaction({factor.replace(':', ', ')})" for factor in factors)
    return fl.logit(f"{response} ~ {dummies} + {terms}", frame, **options)


def assert_same_slopes(model, dummies):
    labels = model.coefficients.index
    assert_allclose(model.coefficients, dummies.coefficients[labels], rtol=1e-6, atol=1e-8)
    assert_allclose(model.std_errors, dummies.std_errors[labels], rtol=1e-6)
    assert_allclose([model.deviance, model.null_deviance], [dummies.deviance, dummies.null_deviance], rtol=1e-9)
    assert (model.rank, model.n_valid, model.n_obs) == (dummies.rank, dummies.n_valid, dummies.n_obs)


@pytest.mark.filterwarnings("ignore:There are only|There is no Wald test of inter:fastlogit.DataWarning")
@pytest.mark.parametrize("factors", [["person"], ["year", "person"], ["person", "firm", "year"], ["firm:g", "person"]])
@pytest.mark.parametrize(
    "options",
    [{}, {"fweights": "w"}, {"pweights": "w"}, {"cov_type": "robust"}, {"cluster": "region"}, {"drop_first": True}],
    ids=str,
)
def test_equals_dummies(factors, options):
    terms = "x * z + offset(o)" + " + g + x:g" * ("firm:g" not in factors)
    frame = simulate_panel(40, 12)
    model = fl.logit(f"y ~ {terms} | {' + '.join(factors)}", frame, **options)
    left = pruned(frame, *factors)
    dummies = with_dummies(terms, factors, left, **options)
    assert_same_slopes(model, dummies)
    assert model.n_separated == len(frame) - len(left)
    assert_allclose(model.predict(left), dummies.predict(left), atol=1e-8)
    assert_allclose(model.wald_tests(), dummies.wald_tests().iloc[len(factors) :], rtol=1e-5, atol=1e-12)


def test_counts_equal_their_rows():
    rows = PANEL.assign(x=PANEL["x"].round(), period=PANEL["year"] // 3)
    counts = rows.groupby(["person", "period", "x"], as_index=False)["y"].agg(s="sum", n="size")
    by_row, by_count = (
        fl.logit("y ~ x | person + period", rows),
        fl.logit("cbind(s, n - s) ~ x | person + period", counts),
    )
    assert_same_fit(by_row, by_count)


def test_levels_are_set_aside_again_and_again():
    # The last person has one outcome. Without their row, so has year 3; without that, person 3; and so on.
    chain = pd.DataFrame(
        {"person": [1, 1, 2, 2, 3, 3, 4], "year": [2000, 1, 1, 2, 2, 3, 3], "y": [1, 0, 1, 0, 1, 0, 1]}
    )
    frame = pd.concat([LEFT, chain.assign(person=-chain["person"], x=0.5, g="only here", region=99)])
    text = "y ~ poly(x, 2) + g | person + year"
    model, plain = (fl.logit(text, rows, cluster="region") for rows in (frame, LEFT))
    assert_same_fit(model, plain)
    assert (model.n_separated, plain.n_separated) == (7, 0)
    assert "7 set aside" in model.summary()
    assert "(7 clusters)" in model.summary()


def test_nothing_is_left():
    with pytest.raises(fl.DataError, match="every one is in a level of row or year"):
        fl.logit("y ~ x | row + year", PANEL.assign(row=range(len(PANEL))))


def test_absorbed_predictors_are_aliased():
    frame = PANEL.assign(age=PANEL["year"] - 0.37 * PANEL["person"], mix=PANEL["x"] + PANEL["region"])
    model = fl.logit("y ~ age + x + region * z + mix | person + year", frame)
    assert list(model.aliased[model.aliased].index) == ["age", "region", "mix"]
    assert_allclose(model.coefficients.dropna(), fl.logit("y ~ x + z + region:z | person + year", frame).coefficients)
    assert "mix is a combination of the absorbed factors; x." in model.summary()


def test_no_slopes():
    model, dummies = fl.logit("y ~ 1 | person + year", PANEL), with_dummies("1", ["person", "year"], LEFT)
    assert_same_slopes(model, dummies)
    assert "Absorbed" in model.summary()


def test_a_dot_leaves_out_the_factors():
    assert list(fl.logit("y ~ . | person + year", PANEL[["y", "x", "person", "year"]]).coefficients.index) == ["x"]


@pytest.mark.parametrize("factors", ["person", "person + year"])
def test_separation_by_a_predictor(factors):
    frame = LEFT.assign(rare=((LEFT["y"] == 1) & (LEFT["x"] > 1.5)) + LEFT["region"] * 1.0)
    with pytest.warns(fl.SeparationWarning, match="no finite estimate for rare"):
        model = fl.logit(f"y ~ z + rare | {factors}", frame)
    rest = fl.logit(f"y ~ z | {factors}", frame[frame["rare"] == frame["region"]])
    assert_allclose(model.coefficients, [rest.coefficients["z"], np.inf], rtol=1e-6)
    assert_allclose(model.std_errors["z"], rest.std_errors["z"], rtol=1e-6)


def test_separation_by_the_factors_together():
    """Two panels, joined only by events. No level has one outcome, yet one panel's effects can rise without end."""
    apart = pd.concat([LEFT, LEFT.assign(person=LEFT["person"] + 100, year=LEFT["year"] + 100)])
    bridges = LEFT[:3].assign(year=2100, y=1)
    with pytest.warns(fl.SeparationWarning, match="3 rows .* some absorbed effects"):
        model = fl.logit("y ~ x | person + year", pd.concat([apart, bridges]))
    assert_allclose(model.coefficients, fl.logit("y ~ x | person + year", apart).coefficients, rtol=1e-6)


@pytest.mark.parametrize("third", [False, True])
def test_a_long_chain_of_levels(third):
    """Each firm shares people only with its neighbours: the worst case for iterative solvers."""
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(400), 24)
    frame = pd.DataFrame({"person": person, "firm": person + rng.integers(2, size=len(person))})
    frame["year"] = rng.integers(3 if third else 1, size=len(frame))
    frame["x"] = rng.normal(size=len(frame)) / 10 + np.sin(frame["firm"] / 30) * 5
    frame["y"] = rng.random(len(frame)) < 0.5
    frame.loc[frame.groupby(["person", "firm"]).cumcount() == 0, "y"] = True
    frame.loc[frame.groupby(["person", "firm"]).cumcount() == 1, "y"] = False
    factors = ["person", "firm", "year"][: 2 + third]
    assert_same_slopes(fl.logit(f"y ~ x | {' + '.join(factors)}", frame), with_dummies("x", factors, frame))


def test_effects_add_up_to_the_prediction():
    frame = LEFT.assign(x=LEFT["x"] + 50)
    model = fl.logit("y ~ x | year + person + firm:g", frame)
    effects, frame = model.fixed_effects, pruned(frame, "year", "person", "firm:g")
    assert list(effects) == ["year", "person", "firm:g"]
    rows = (frame["year"], frame["person"], pd.MultiIndex.from_frame(frame[["firm", "g"]]))
    total = sum(each[labels].to_numpy() for each, labels in zip(effects.values(), rows, strict=True))
    assert_allclose(total + model.coefficients["x"] * frame["x"], model.predict(frame, "link"), atol=1e-9)
    assert_allclose([effects["person"].mean(), effects["firm:g"].mean()], 0, atol=1e-12)
    assert fl.logit("y ~ x", frame).fixed_effects is None


def test_unseen_levels():
    model = fl.logit("y ~ x | year + person", PANEL)
    new = pd.DataFrame({"x": 0.0, "year": [2001, 2001, None], "person": [LEFT["person"].iloc[0], 999, 999]})
    with pytest.raises(fl.DataError, match="person has the level '999' in row 1"):
        model.predict(new)
    assert list(model.predict(new, unseen="nan").isna()) == [False, True, True]
    assert_allclose(model.predict(new, "link", "reference")[1:], [model.fixed_effects["year"][2001], np.nan])
    assert model.predict(PANEL, unseen="nan").isna().sum() == model.n_separated > 0


def test_levels_that_nothing_connects_are_not_predicted():
    model = fl.logit("y ~ x | person + period", LEFT.assign(period=LEFT["year"] + 100 * (LEFT["person"] % 2)))
    new = LEFT[LEFT["person"] % 2 == 0].assign(period=2100)
    with pytest.raises(fl.DataError, match="No rows of the fit connect"):
        model.predict(new)
    assert model.predict(new, unseen="nan").isna().all()


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_arrays(convert):
    model = fl.logit("y ~ x + z | firm + person", PANEL, cluster=["person", "year"])
    absorb = [PANEL["firm"], PANEL["person"]]
    fit = fl.fit(convert(X), PANEL["y"], absorb=absorb, cluster=[PANEL["person"], PANEL["year"]])
    assert_same_fit(fit, model)
    assert (fit.rank, fit.n_separated) == (model.rank, model.n_separated)
    for ours, theirs in zip(fit.fixed_effects, model.fixed_effects.values(), strict=True):
        assert_allclose(ours, theirs, atol=1e-7)
    for matrix in (X, sparse.csr_array(X)):
        found = pickle.loads(pickle.dumps(fit)).predict(matrix, absorb=absorb, unseen="nan")
        assert_allclose(found, model.predict(PANEL, unseen="nan"), atol=1e-8)
    with pytest.raises(fl.DataError, match="absorbed 2 factors"):
        fit.predict(X)


def test_the_ways_of_passing_arrays():
    table = PANEL[["person", "year"]]
    expected = fl.fit(X, PANEL["y"], absorb=[table["person"], table["year"]])
    for absorb in (table, table.to_numpy(), tuple(table.to_numpy().T.tolist())):
        assert_same_fit(fl.fit(X, PANEL["y"], absorb=absorb), expected)
    chunks = [{"X": X[k::3], "y": PANEL["y"][k::3], "absorb": table[k::3]} for k in range(3)]
    assert_same_fit(fl.fit_chunks(lambda: chunks), expected)
    one = fl.logit("y ~ x + z | person", PANEL)
    for absorb in (table["person"], table["person"].tolist(), [table["person"]]):
        assert_same_fit(fl.fit(X, PANEL["y"], absorb=absorb), one)


def test_l2_penalises_only_the_slopes():
    model = fl.logit("y ~ x + z | person + year", PANEL, l2=3.0)
    residuals = LEFT["y"] - model.predict(LEFT)
    assert_allclose(residuals @ LEFT[["x", "z"]], 3 * model.coefficients, rtol=1e-7)
    assert_allclose(residuals.groupby(LEFT["year"]).sum(), 0, atol=1e-7)


@pytest.mark.parametrize("start", ["glm", 5.0, [-20, 3]])
def test_the_start_does_not_matter(start):
    text = "y ~ x + z | person + year"
    assert_same_fit(fl.logit(text, PANEL, initial_values=start, max_iterations=100), fl.logit(text, PANEL))


@pytest.mark.parametrize("factors", [["person"], ["person", "year"]])
@pytest.mark.parametrize("options", [{}, {"fweights": "w"}, {"cluster": "person"}], ids=str)
def test_bias_correction_follows_its_formula(factors, options):
    text = f"y ~ x + z | {' + '.join(factors)}"
    plain, corrected = (fl.logit(text, LEFT, bias_correction=flag, **options) for flag in (False, True))
    dummies = np.column_stack([pd.get_dummies(LEFT[factor]) for factor in factors]).astype(float)
    prior, columns = LEFT["w"].to_numpy() if "fweights" in options else 1, LEFT[["x", "z"]].to_numpy()

    def swept(model):
        mu = model.predict(LEFT).to_numpy()
        w = prior * mu * (1 - mu)
        rest = (
            columns
            - dummies @ np.linalg.lstsq(dummies * w[:, None] ** 0.5, columns * w[:, None] ** 0.5, rcond=1e-10)[0]
        )
        return mu, w, rest, np.linalg.inv(rest.T @ (rest * w[:, None]))

    mu, w, rest, inverse = swept(plain)
    total = ((dummies.T @ (rest * (w * (1 - 2 * mu))[:, None])) / (w @ dummies)[:, None]).sum(axis=0)
    assert_allclose(corrected.coefficients, plain.coefficients + inverse @ total / 2, rtol=1e-7)
    mu, w, rest, inverse = swept(corrected)
    assert_allclose((prior * (LEFT["y"] - mu)) @ dummies, 0, atol=1e-7)
    if "cluster" in options:
        scores = (
            pd.DataFrame(rest * (LEFT["y"].to_numpy() - mu)[:, None])
            .groupby(LEFT["person"].to_numpy())
            .sum()
            .to_numpy()
        )
        inverse = inverse @ scores.T @ scores @ inverse * len(scores) / (len(scores) - 1)
    assert_allclose(corrected.cov_coef, inverse, rtol=1e-6)


def test_bias_with_8_rows_a_person():
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(40_000), 8)
    effect = rng.normal(size=40_000)[person]
    x = rng.normal(size=(len(person), 1)) + effect[:, None] / 2
    y = rng.random(len(x)) < expit(x[:, 0] + effect)
    plain, corrected = (fl.fit(x, y, absorb=[person], bias_correction=flag).coefficients[0] for flag in (False, True))
    conditional = fl.fit(x, y, strata=person)
    assert plain - 1 > 0.15
    assert abs(corrected - 1) < (plain - 1) / 8
    assert abs(conditional.coefficients[0] - 1) < 3 * conditional.std_errors[0]


@pytest.mark.parametrize("formula", ["y ~ g + x | person", "y ~ g + x + strata(person)"])
@pytest.mark.parametrize(
    "options",
    [{"firth": True}, {"method": fl.GradientDescent()}, {"variable_selection": {}}, {"cube": True}, {"cov_data": True}],
)
def test_options_without_a_meaning_are_refused_by_name(formula, options):
    with pytest.raises(
        fl.FormulaError, match=f"(absorbed factors|strata) cannot be combined with {next(iter(options))}"
    ):
        fl.logit(formula, PANEL, **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"bias_correction": True}, "bias_correction needs absorbed factors"),
        ("y ~ x | person + year + firm", {"bias_correction": True}, "more than two"),
        ("y ~ x | person", {"bias_correction": True, "l2": 1}, "bias_correction cannot be combined with l2"),
        ("y ~ x + strata(year) | person", {}, "absorbed factors cannot be combined with strata"),
        ("y ~ x | person | year", {}, "one bar"),
        ("y ~ x | person^year", {}, "write a:b"),
        ("y ~ x | 1", {}, "name just the factors"),
        ("y ~ x | .", {}, "name just the factors"),
        ("y ~ x | person + offset(o)", {}, "name just the factors"),
        ("y ~ x | poly(z, 2)", {}, "several columns"),
        ("y ~ x | persn", {}, "person"),
        ("y ~ x", {"variable_selection": {"scope": "~ x + z | person"}}, "in its scope"),
        ("y ~ x", {"cluster": ["person", "person"]}, "different names"),
        ("y ~ x", {"cluster": ["person", "year", "firm", "g", "w"]}, "1 to 4"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(fl.FastlogitError, match=message):
        fl.logit(formula, PANEL, **options)


def test_methods_that_need_the_effects_errors_are_refused():
    model = fl.logit("y ~ x | person", LEFT)
    for call in (lambda: model.predict_frame(LEFT, std_errors=True), lambda: model.marginal_effects(LEFT)):
        with pytest.raises(fl.FormulaError, match="cannot be combined with absorbed factors"):
            call()
    assert model.auroc(LEFT) == pytest.approx(fl.logit("y ~ C(person) + x", LEFT, cube=True).auroc(LEFT))
