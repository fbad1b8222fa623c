"""One model, written in two ways, gives the same numbers and the same warnings, however awkward the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import fastlogit as fl

SEEDS = range(16)
TOPICS = ("Separation", "clusters for", "negative eigenvalue", "singular", "cannot be estimated", "robust errors")
OUTPUTS = ["estimate", "std_error"]
STEPS = [k // 10 for k in range(40)]


def awkward(seed):
    """Data and options. The bits of the seed choose an empty cell, a pure level, a dropped column and few clusters."""
    rng = np.random.default_rng(seed)
    rows = 400
    frame = pd.DataFrame({"g": rng.choice(list("abcd"), rows), "h": rng.choice(list("uvw"), rows)})
    frame = frame.assign(x=rng.normal(size=rows).round(1) + 3, z=rng.integers(3, size=rows), w=rng.integers(1, 4, rows))
    frame["y"] = 1 * (rng.random(rows) < expit(frame["x"] - 3 + (frame["g"] == "b") - frame["z"] / 3))
    if seed & 1:
        frame = frame[(frame["g"] != rng.choice(list("ad"))) | (frame["h"] != rng.choice(list("uw")))]
    if seed & 2:
        frame.loc[frame["g"] == rng.choice(list("abd")), "y"] = rng.integers(2)
    frame = frame.assign(other=2.0 * frame["z"] - 1 if seed & 4 else rng.normal(size=len(frame)).round())
    frame["site"] = rng.integers(6 if seed & 8 else 60, size=len(frame))
    return frame, {"cluster": "site"} if seed & 8 or seed % 3 == 0 else {"cov_type": ["model", "robust"][seed % 3 - 1]}


def observed(call):
    """Its value, and what it warned of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        value = call()
    return value, {next(topic for topic in TOPICS if topic in str(each.message)) for each in caught}


def findings(formula, frame, new=None, **options):
    """All that does not depend on how the coefficients are coded. `new` has the rows to predict."""
    model, topics = observed(lambda: fl.logit(formula, frame, **options))
    new = frame.sort_index() if new is None else new
    calls = {
        "margins": lambda: model.margins(frame, at={"h": list("uvw")})[OUTPUTS],
        "margins of g": lambda: model.margins(frame, at={"g": list("abcd")})[OUTPUTS],
        "margins by": lambda: model.margins(frame, at={"x": [2, 4]}, by="g")[OUTPUTS],
        "ratio": lambda: model.margins(frame, at={"z": [0, 2]}, compare="ratio")[OUTPUTS],
        "effects": lambda: model.marginal_effects(frame).loc[["x", "z", "other"], OUTPUTS],
        "predictions": lambda: model.predict_frame(new, std_errors=True),
        "contrast": lambda: model.contrast([{"x": 1}, {"z": 2}])[OUTPUTS],
        "test": lambda: model.wald_tests().loc[["x"]],
    }
    found = {name: observed(call) for name, call in calls.items()}
    for name in ("effects", "test"):  # their other rows compare levels with the reference, and warn for those
        found[name][1].discard("singular")
    found["fit"] = [model.rank, model.f_statistic[0], model.f_p_value, model.deviance - model.null_deviance], topics
    return found


def assert_same(found, wanted):
    for name, (numbers, topics) in wanted.items():
        assert_allclose(found[name][0], numbers, rtol=2e-5, atol=1e-9, err_msg=name)
        assert found[name][1] == topics, name


@pytest.mark.parametrize("seed", SEEDS)
def test_reference_levels_and_the_order_of_rows(seed):
    frame, options = awkward(seed)
    formula = "y ~ g * h + x + z + other"
    wanted = findings(formula, frame, **options)
    assert_same(findings(formula, frame, drop_first=True, **options), wanted)
    assert_same(findings(formula, frame.sample(frac=1, random_state=seed), drop_main=False, **options), wanted)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_cube_equals_dummies(seed):
    frame, options = awkward(seed)
    formula = "y ~ g + h + x + z + other"
    assert_same(findings(formula, frame, cube=True, **options), findings(formula, frame, **options))


@pytest.mark.parametrize("seed", SEEDS)
def test_counts_equal_repeated_rows(seed):
    frame, options = awkward(seed)
    formula = "~ g * h + x + z + other"
    wanted = findings(f"y {formula}", frame.loc[frame.index.repeat(frame["w"])], frame, **options)
    assert_same(findings(f"y {formula}", frame, fweights="w", **options), wanted)
    counts = {"s": "y * w", "f": "w - s"}
    assert_same(findings(f"cbind(s, f) {formula}", frame, transforms=counts, **options), wanted)


@pytest.mark.parametrize("seed", SEEDS)
def test_arrays_equal_the_formula(seed):
    frame, options = awkward(seed)
    model, topics = observed(lambda: fl.logit("y ~ g + x + z + other", frame, drop_first=True, **options))
    X = pd.get_dummies(frame[["g"]], drop_first=True).join(frame[["x", "z", "other"]]).astype(float)
    by_row = {"cluster": frame["site"]} if "cluster" in options else options
    fit, own_topics = observed(lambda: fl.fit(X, frame["y"], **by_row))
    assert own_topics == topics
    for name in ("coefficients", "std_errors", "p_values"):
        assert_allclose(getattr(fit, name), getattr(model, name).drop("g=a"), rtol=1e-6, atol=1e-12)
    assert_allclose(fit.f_statistic, model.f_statistic, rtol=1e-6)
    moved = frame.assign(other=0.5)
    found, wanted = observed(lambda: fit.predict(X.assign(other=0.5))), observed(lambda: model.predict(moved))
    assert_allclose(found[0], wanted[0], atol=1e-8)
    assert found[1] == wanted[1]


WAYS = {
    "expressions": {"transforms": {"half": "x / 2", "square": "4 * half^2", "slope": "z * (h == 'u')"}},
    "callables": {"transforms": {"square": lambda d: d["x"] ** 2, "slope": lambda d: d["z"] * (d["h"] == "u")}},
    "function": {"transform_function": lambda d: d.assign(square=d["x"] ** 2, slope=d["z"] * (d["h"] == "u"))},
}


@pytest.mark.parametrize("seed", SEEDS[::3])
@pytest.mark.parametrize("way", WAYS)
def test_a_transform_equals_the_same_expression_in_the_formula(way, seed):
    frame, options = awkward(seed)
    written, named = (
        f"y ~ g + h + x + z + other + {more}" for more in ("I(x^2) + I(z * (h == 'u'))", "square + slope")
    )
    assert_same(findings(named, frame, **WAYS[way], **options), findings(written, frame, **options))
    found, _ = observed(lambda: fl.logit(named, frame, **WAYS[way], **options).marginal_effects(frame))
    wanted, _ = observed(lambda: fl.logit(written, frame, **options).marginal_effects(frame))
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-5)


def test_a_transform_alone_keeps_its_own_effect(frame):
    model = fl.logit("y ~ size + I(size^2)", frame, transforms={"size": "exp(x)"})
    sized = frame.assign(size=np.exp(frame["x"]))
    pd.testing.assert_frame_equal(model.marginal_effects(frame), fl.logit(model.formula, sized).marginal_effects(sized))


@pytest.mark.parametrize("step", ["id %/% 10", lambda d: d["id"] // 10, lambda d: d["id"].map(dict(enumerate(STEPS)))])
def test_a_step_has_no_slope_even_at_its_edge(frame, step):
    found = fl.logit("y ~ id + tens", frame, transforms={"tens": step}).marginal_effects(frame)
    frame = frame.assign(tens=frame["id"] // 10)
    assert_allclose(found.loc["id"], fl.logit("y ~ id + tens", frame).marginal_effects(frame).loc["id"], rtol=1e-6)
