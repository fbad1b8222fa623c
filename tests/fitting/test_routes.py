"""Compaction, sampled starts and early separation change how a fit is found, and never what is found."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import fastlogit as fl
from support import assert_matches, assert_same_fit, in_chunks, plain_irls, simulate

ROWS = 9000


def mostly_zeros(values=False):
    """Two dense columns lie among the dummies."""
    rng = np.random.default_rng(0)
    X = (rng.random((ROWS, 70)) < np.geomspace(0.005, 0.3, 70)).astype(float)
    if values:
        X[:, 5:40:3] *= rng.integers(-3, 9, (ROWS, 12))
    X[:, [3, 66]] = rng.integers(20, 30, (ROWS, 2))
    return X, (rng.random(ROWS) < expit((X - X.mean(axis=0)) @ rng.normal(0, 0.15, 70))).astype(float)


def never_compacted(X, y, **options):
    """Chunks are not at hand all at once, so their columns stay dense."""
    per_row = {name: options.pop(name) for name in list(options) if np.shape(options[name]) == y.shape}
    return fl.fit_chunks(lambda: [{"X": X, "y": y} | per_row], **options)


@pytest.mark.parametrize("values", [False, True])
@pytest.mark.parametrize("order", ["C", "F", "strided"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
def test_mostly_zeros_in_any_layout(dtype, order, values):
    X, y = mostly_zeros(values)
    given = np.repeat(X, 2, axis=1).astype(dtype)[:, ::2] if order == "strided" else X.astype(dtype, order=order)
    assert_matches(fl.fit(given, y), *plain_irls(X, y))


@pytest.mark.parametrize(
    "options",
    [
        {"intercept": False, "cov_type": "robust"},
        {"fweights": np.arange(ROWS) % 3, "offset": np.arange(ROWS) % 2},
        {"groups": np.arange(ROWS) % 7, "cluster": np.arange(ROWS) % 500},
        {"absorb": np.arange(ROWS) % 7, "l2": 2},
        {"firth": True},
        {"initial_values": np.linspace(-0.02, 0.02, 71)},
    ],
    ids="+".join,
)
def test_mostly_zeros_with_each_option(options):
    X, y = mostly_zeros(values=True)
    found, wanted = fl.fit(X, y, **options), never_compacted(X, y, **options)
    assert_same_fit(found, wanted)
    per_row = {name: options[name] for name in options.keys() & {"offset", "groups", "absorb"}}
    assert_allclose(found.predict(X, **per_row), wanted.predict(X, **per_row), rtol=1e-7)


def test_mostly_zeros_that_are_collinear_separated_and_missing():
    X, y = mostly_zeros()
    X[:, 10], X[:, 20], X[:, 66] = X[:, 1] + X[:, 50], X[:, 20] * y, X[:, 3] + 1e-6 * X[:, 66]
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y, g=np.array([*"abc"] * (ROWS // 3)))
    frame.loc[::50, "x7"] = np.nan
    with pytest.warns(fl.SeparationWarning, match="x20"):
        found, wanted = (fl.logit("y ~ .", data, memory_limit=0) for data in (frame, in_chunks(frame, 4000)))
    assert_allclose(found.coefficients, wanted.coefficients, rtol=1e-5)
    assert "x50 is a combination of x1; x10" in found.summary()
    assert_allclose(found.predict_frame(frame, True), wanted.predict_frame(frame, True), atol=1e-7)


def test_a_value_that_is_not_finite_among_zeros():
    X, y = mostly_zeros()
    X[4321, 0] = np.nan
    with pytest.raises(fl.DataError, match="row 4321, column 0"):
        fl.fit(X, y)


def test_zeros_only_where_they_were_looked_for():
    X, y = mostly_zeros()
    X, y = np.tile(X, (8, 1)), np.tile(y, 8)
    X[1::2, 4:60] = np.random.default_rng(1).normal(size=(len(y) // 2, 56))
    assert_matches(fl.fit(X, y), *plain_irls(X, y))


@pytest.mark.parametrize("common", [0, 1])
def test_a_rare_dummy_keeps_the_sampled_start(common):
    X, y = simulate(60_000, 30)
    X[:, 4] = common
    X[::4000, 4] = 1 - common
    fit = fl.fit(X, y)
    assert fit.iterations <= 2
    assert_matches(fit, *plain_irls(X, y))


def test_a_separated_dummy_keeps_it_too():
    X, y = simulate(60_000, 30)
    X[:, 4] = y * (np.arange(60_000) % 4000 == 0)
    with pytest.warns(fl.SeparationWarning, match="column 4"):
        fit = fl.fit(X, y)
    rest = fl.fit(np.delete(X[X[:, 4] == 0], 4, axis=1), y[X[:, 4] == 0])
    assert (fit.iterations <= 2, fit.coefficients[5]) == (True, np.inf)
    assert_allclose(np.delete(fit.conf_int(), 5, axis=0), rest.conf_int(), rtol=1e-7)


@pytest.mark.parametrize("pure", ["a", "b", "c"])
def test_a_pure_level_is_found_before_any_step_as_it_is_after_many(frame, pure):
    frame["y"] *= frame["g"] != pure
    with pytest.warns(fl.SeparationWarning):
        early, late = (fl.logit("y ~ x + g", frame, initial_values=start) for start in (None, 0))
    assert early.iterations < late.iterations
    assert_same_fit(early, late)
    assert_array_equal(early.separated, late.separated)


def test_few_rows_for_each_column_need_one_exact_pass():
    X, y = simulate(6000, 300)
    fit = fl.fit(X, y)
    assert fit.iterations <= 2
    assert_matches(fit, *plain_irls(X, y))


@pytest.mark.parametrize("oddity", [None, "outlier", "rare dummy", "sorted", "near copy"])
@pytest.mark.parametrize("l2", [0, 30])
def test_a_fit_without_errors_may_end_without_an_exact_pass(oddity, l2):
    rng = np.random.default_rng(5)
    X = rng.normal(size=(60_000, 25))
    if oddity == "near copy":
        X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    y = (rng.random(len(X)) < expit(X @ rng.normal(0, 0.2, 25))).astype(float)
    if oddity == "outlier":
        X[31_234, 3] = 1e4
    elif oddity == "rare dummy":
        X[:, 4] = np.arange(len(X)) % 5000 == 77
    elif oddity == "sorted":
        X, y = X[np.argsort(y)], np.sort(y)
    found, exact = fl.fit(X, y, l2=l2, cov_type="none"), fl.fit(X, y, l2=l2)
    assert found.converged
    assert_allclose(found.coefficients, exact.coefficients, rtol=2e-8, atol=2e-8)
    assert_allclose(found.deviance, exact.deviance, rtol=1e-10 if l2 else 1e-12)  # a ridge does not minimise it


def test_separation_that_a_sample_cannot_see_is_found_without_errors_too():
    rng = np.random.default_rng(6)
    X, y = rng.normal(size=(60_000, 25)), rng.integers(2, size=60_000)
    X[:, 1] = X[:, 0]
    X[np.flatnonzero(y)[[5, 9000, 20_000]], 1] += 1
    with pytest.warns(fl.SeparationWarning, match="3 rows"):
        fl.fit(X, y, cov_type="none")
