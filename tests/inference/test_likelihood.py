"""Profiles, likelihood-ratio tests and comparisons, by identities and on awkward models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import fastlogit as fl
from robustness import make_problem
from support import dataset, in_chunks, pruned, simulate, simulate_frame, simulate_panel

CRITICAL = stats.chi2.ppf(0.95, 1)
PANEL = simulate_panel()


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=fl.SeparationWarning):
        return call(*arguments, **options)


@pytest.mark.parametrize(
    ("rest", "options"),
    [
        ("z + g + offset(o)", {"fweights": "w", "row_selection": "z < 1"}),
        ("0 + z", {"method": fl.GradientDescent(), "cov_type": "none"}),
        ("I(x + 1e-6 * z) + I(year + 1e7)", {}),
        ("z + g | person", {}),
        ("z | person + year", {}),
        ("z + g + strata(person)", {}),
    ],
)
def test_each_bound_raises_the_deviance_by_the_critical_value(rest, options):
    model = fl.logit(f"y ~ x + {rest}", PANEL, **options)
    row = model.profile(in_chunks(PANEL, 100), labels="x").loc["x"]
    options.pop("method", None)
    lower, upper, zero = (
        fl.logit(f"y ~ offset({float(value)!r} * x) + {rest}", PANEL, **options).deviance - model.deviance
        for value in (row["lower"], row["upper"], 0)
    )
    assert_allclose([lower, upper, stats.chi2.sf(zero, 1)], [CRITICAL, CRITICAL, row["p_value"]], rtol=1e-5)
    assert_allclose(model.lr_tests(PANEL).loc["x"], [zero, 1, row["p_value"]], rtol=1e-5)


def test_awkward_problems():
    """Some are separated or singular, and have extreme scales and weights."""
    checked = 0
    for seed in range(120):
        q = make_problem(seed)
        fit = quietly(fl.fit, q.X, q.y, fweights=q.weights, offset=q.offset)
        if fit.aliased.any() or not (fit.condition_number < 1e6 or fit.separated.any()):
            continue
        if fit.n_obs < 0.01:  # a documented limit: with so little weight, the bounds are millions of log-odds away
            continue
        row = fit.profile(q.X, q.y, labels=[1], fweights=q.weights, offset=q.offset).iloc[0]
        assert row["lower"] <= row["estimate"] <= row["upper"], seed
        for value in filter(np.isfinite, row[["lower", "upper"]]):
            offset = value * (q.X[:, 0] - np.median(q.X[:, 0])) + (0 if q.offset is None else q.offset)
            held = quietly(fl.fit, q.X[:, 1:], q.y, fweights=q.weights, offset=offset)
            assert_allclose(held.deviance - fit.deviance, CRITICAL, rtol=1e-4, err_msg=str(seed))
            checked += 1
    assert checked > 100


@pytest.mark.parametrize("firth", [False, True])
def test_a_cube_has_the_profiles_of_its_dummies(frame, firth):
    cube, plain = (fl.logit("y ~ 0 + g + I(x + 5)", frame, cube=cube, firth=firth) for cube in (True, False))
    assert_allclose(cube.profile(frame), plain.profile(frame), rtol=1e-6)


def test_a_cube_has_the_tests_of_its_dummies(frame):
    cube, plain = (fl.logit("y ~ g + x + h + g:x", frame, cube=cube) for cube in (True, False))
    assert_allclose(cube.lr_tests(frame), plain.lr_tests(frame), rtol=1e-6)


def test_complete_separation():
    X, y = np.arange(-4.5, 5)[:, None], np.arange(10) > 4
    table = quietly(fl.fit, X, y).profile(X, y)
    wanted = optimize.brentq(lambda b: 2 * np.logaddexp(0, -b * np.abs(X)).sum() - CRITICAL, 0.1, 9)
    assert_allclose(table[["lower", "upper"]], [[-np.inf, np.inf], [wanted, np.inf]], rtol=1e-7)


def test_firth_matches_firthmodels():
    peer = pytest.importorskip("firthmodels")
    frame = dataset("endometrial")
    for X, y in ((frame[["NV", "PI", "EH"]].to_numpy(), frame["HG"].to_numpy()), simulate(3000, 4)):
        theirs = peer.FirthLogisticRegression(backend="numpy", gtol=1e-9, xtol=1e-9, max_iter=200).fit(X, y)
        found = fl.fit(X, y, firth=True).profile(X, y)
        wanted = np.roll(theirs.conf_int(method="pl", tol=1e-9, max_iter=200), 1, axis=0)
        assert_allclose(found[["lower", "upper"]], wanted, rtol=1e-5)
        tested = peer.FirthLogisticRegression(backend="numpy").fit(X, y).lrt()
        assert_allclose(found["p_value"][1:], tested.lrt_pvalues_[: X.shape[1]], rtol=1e-4)


def test_firths_tests_keep_the_whole_penalty(frame):
    frame = frame[:80]
    X, y = np.column_stack([np.ones(80), frame["x"], frame["g"] == "a", frame["g"] == "b"]), frame["y"].to_numpy()

    def deviance(b):
        mu = expit(X[:, : len(b)] @ b)
        return -2 * np.log(np.where(y, mu, 1 - mu)).sum() - np.linalg.slogdet(X.T * (mu * (1 - mu)) @ X)[1]

    small, large = (optimize.minimize(deviance, np.zeros(size)).fun for size in (2, 4))
    model = fl.logit("y ~ x + g", frame, firth=True)
    tests = model.lr_tests(frame)
    assert_allclose(tests.loc["g"][:2], [small - large, 2], rtol=1e-6)
    assert_allclose(tests["p_value"]["x"], model.profile(frame)["p_value"]["x"], rtol=1e-6)


def test_tests_with_aliased_and_separated_terms(frame):
    frame = frame.assign(twice=2 * frame["x"], y=frame["y"] * (frame["g"] != "a"))
    model = quietly(fl.logit, "y ~ x + twice + g + z", frame)
    tests = model.lr_tests(frame)
    assert tests["df"].tolist() == [0, 0, 2, 1]
    assert_allclose(tests["chisq"]["g"], fl.logit("y ~ x + z", frame).deviance - model.deviance)


def test_one_term_without_an_intercept(frame):
    model = fl.logit("y ~ 0 + x", frame)
    gain = model.null_deviance - model.deviance
    assert_allclose(
        [model.lr_tests(frame)["chisq"]["x"], stats.chi2.isf(model.profile(frame)["p_value"]["x"], 1)], gain
    )


def test_arrays_with_each_argument():
    X, rows = PANEL[["x", "z"]], {"fweights": PANEL["w"], "offset": PANEL["o"]}
    for more, text, options in (
        ({"groups": PANEL["firm"]}, "firm + x + z + offset(o)", {"cube": True}),
        ({"absorb": PANEL["person"]}, "x + z + offset(o) | person", {}),
        ({"strata": PANEL["person"]}, "x + z + offset(o) + strata(person)", {}),
    ):
        found = fl.fit(X, PANEL["y"], **rows, **more).profile(X, PANEL["y"], 0.9, ["z"], **rows, **more)
        assert_allclose(found, fl.logit(f"y ~ {text}", PANEL, fweights="w", **options).profile(PANEL, 0.9, "z"))


def test_a_loaded_model_applies_its_selection(frame, tmp_path):
    model = fl.logit("y ~ scale(x) + g", frame, row_selection="z > limit", transform_objects={"limit": 0})
    model.save(tmp_path / "model.json")
    assert_allclose(fl.load(tmp_path / "model.json").profile(frame), model.profile(frame))


@pytest.mark.parametrize("method", ["profile", "lr_tests"])
def test_refusals(method, frame):
    run = getattr(fl.logit("y ~ x + g", frame), method)
    for data, message in ((frame[1:], "599 rows"), (frame.assign(x=frame["z"]), "a deviance of")):
        with pytest.raises(fl.DataError, match=message):
            run(data)
    for options in ({"pweights": "w"}, {"cluster": "id"}, {"l2": 1}):
        with pytest.raises(fl.FormulaError, match=f"{method} cannot be combined with {next(iter(options))}.*Wald"):
            getattr(fl.logit("y ~ x", frame, **options), method)(frame)


def test_refusals_for_arrays():
    X, y = simulate()
    with pytest.raises(fl.FormulaError, match="l2"):
        fl.fit(X, y, l2=1).profile(X, y)
    with pytest.raises(fl.DataError, match="a deviance of"):
        fl.fit(X, y, offset=X[:, 0] ** 2).profile(X, y)
    with pytest.raises(fl.FormulaError, match="no coefficient 'x9'"):
        fl.fit(X, y).profile(X, y, labels="x9")


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("1", "x"),
        ("x + g", "g * x"),
        ("x", "x:g"),
        ("x + I(x^2)", "poly(x, 3)"),
        ("scale(x)", "ns(x, 3)"),
        ("w", "factor(w)"),
        ("offset(x)", "x"),
        ("0 + x", "x"),
        ("x + w", "x | w"),
    ],
)
def test_nested_models_in_either_order(small, large, frame):
    models = [fl.logit(f"y ~ {text}", frame) for text in (small, large, small)]
    table, gain = fl.compare(*models), models[0].deviance - models[1].deviance
    assert list(table) == ["formula", "rank", "deviance", "aic", "bic", "chisq", "df", "p_value"]
    assert_allclose(table["p_value"], [np.nan, *[stats.chi2.sf(gain, models[1].rank - models[0].rank)] * 2])


@pytest.mark.parametrize(("small", "large"), [("x", "z + g"), ("x", "x:z + g"), ("poly(x, 2)", "ns(x, 4)"), ("x", "z")])
def test_models_that_are_not_nested_have_no_test(small, large, frame):
    with pytest.warns(fl.DataWarning, match="not nested"):
        table = fl.compare(fl.logit(f"y ~ {small}", frame), fl.logit(f"y ~ {large}", frame))
    assert table[["chisq", "p_value"]].isna().all(axis=None)


def test_models_of_other_rows_are_refused():
    frame = simulate_frame()
    events = frame.index[frame["y"] == 1]
    frame.loc[events[:5], "x"] = frame.loc[events[5:10], "z"] = np.nan
    by_x, by_z, plain = (fl.logit(f"y ~ {text}", frame) for text in ("x", "z", "g"))
    for other, message in ((plain, "number of rows"), (by_z, "left out different")):
        with pytest.raises(fl.DataError, match=message):
            fl.compare(by_x, other)
    assert len(fl.compare(by_x, fl.logit("y ~ x + g", frame.dropna(subset="x")))) == 2
    with pytest.raises(fl.FormulaError, match="cluster"):
        fl.compare(by_x, fl.logit("y ~ x + g", frame, cluster="id"))


def test_comparing_panels():
    kept = pruned(PANEL, "person")
    table = fl.compare(*(fl.logit(f"y ~ {text}", kept) for text in ("x | person", "x + g | person + year")))
    wanted = fl.compare(*(fl.logit(f"y ~ C(person) + {text}", kept) for text in ("x", "x + g + C(year)")))
    pd.testing.assert_frame_equal(table.iloc[:, 1:], wanted.iloc[:, 1:])
