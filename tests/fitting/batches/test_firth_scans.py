"""A scan with Firth's penalty starts from the shared fit, yet each of its models is the single fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit

import fastlogit as fl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def study(rng, rows, columns=3, spread=1.0):
    X = rng.normal(size=(rows, columns))
    y = rng.random(rows) < expit(-2.5 + spread * X.sum(axis=1) / np.sqrt(columns))
    return X * np.geomspace(0.1, 50, columns) + 3, y.astype(float)


def variants(rng, y):
    """From one carrier to thousands: separated either way or not at all, as counts and as dosages."""

    def carried_by(pool, count):
        column = np.zeros(len(y))
        column[rng.choice(pool, count, replace=False)] = rng.choice([1, 1, 1, 2], count)
        return column

    events, others = np.flatnonzero(y == 1), np.flatnonzero(y == 0)
    rare = [carried_by(others, 1), carried_by(others, 25), carried_by(events, 1), carried_by(events, 4)]
    rare += [carried_by(others, count) + carried_by(events, 1) for count in (1, 30)]
    recoded = [2 - rare[1], rare[1] - rare[3], rare[5] * rng.random(len(y)), np.zeros(len(y))]
    common = [rng.binomial(2, 0.3, len(y)), rng.binomial(2, 0.05 + 0.1 * y), rng.standard_t(2, len(y))]
    return np.column_stack([*rare, *recoded, *common])


def check_against_single_fits(X, y, G, firth, intercept=True, **per_row):
    fits = fl.fit_each(X, y, add=G, firth=firth, intercept=intercept, **per_row)
    for k, column in enumerate(G.T):
        rows = ~np.isnan(column)
        both = np.column_stack([X, column])[rows]
        options = {"intercept": intercept} | {name: values[rows] for name, values in per_row.items()}
        one = fl.fit(both, y[rows], firth=firth is True, **options)
        if np.isnan(one.coefficients[-1]):
            assert fits.status[k] == "aliased", k
            continue
        is_penalised = firth is True or np.any(one.separated)
        if is_penalised:
            one = fl.fit(both, y[rows], firth=True, **options)
        assert fits.status[k] == ("firth" if is_penalised else "converged"), k
        found = [fits.coefficients[k], fits.std_errors[k], fits.deviance[k], fits.n_valid[k]]
        assert_allclose(found, [one.coefficients[-1], one.std_errors[-1], one.deviance, one.n_valid], 1e-6, 1e-8)
    # With a tolerance of its own, a scan fits and tests every model alone.
    alone = fl.fit_each(X, y, add=G, firth=firth, intercept=intercept, coeff_tolerance=9e-7, **per_row)
    assert_allclose(fits.lr_p_values, alone.lr_p_values, rtol=1e-5)


@pytest.mark.parametrize("firth", [True, "fallback"])
@pytest.mark.parametrize("case", ["plain", "wide", "weights", "offset", "no intercept", "aliased", "collinear"])
def test_rare_and_common_variants(case, firth):
    rng = np.random.default_rng(len(case))
    X, y = study(rng, 3001, 9 if case == "wide" else 3)
    G, options = variants(rng, y), {}
    some = G[:, [1, 5, 10]]
    G = np.hstack([G, np.where(rng.random(some.shape) < 0.03, np.nan, some)])
    if case == "weights":
        options["fweights"] = rng.integers(3, size=len(y))
    elif case == "offset":
        options["offset"] = rng.normal(size=len(y))
    elif case == "no intercept":
        options["intercept"] = False
    elif case == "aliased":
        X = np.column_stack([X[:, 0] - X[:, 1], X])
    elif case == "collinear":
        X = np.column_stack([X, X[:, 0] + 1e-5 * rng.normal(size=len(y))])
    check_against_single_fits(X, y, G, firth, **options)


@pytest.mark.parametrize("firth", [True, "fallback"])
def test_carriers_of_very_different_risks_can_make_two_modes(firth):
    rng = np.random.default_rng(1)
    X, y = study(rng, 3000, columns=1, spread=3)
    G = np.zeros((len(y), 20))
    for column in G.T:
        column[rng.choice(np.flatnonzero(y == 1), rng.integers(2))] = 1
        column[rng.choice(np.flatnonzero(y == 0), 2)] = [1, 2]
    check_against_single_fits(X, y, G, firth)


def test_a_tiny_dosage_can_make_a_distant_mode():
    X, y = study(np.random.default_rng(5), 2000)
    G, weights = np.zeros((len(y), 3)), np.ones(len(y), dtype=int)
    first, second = np.flatnonzero(y == 1)[:2]
    G[first], G[second], weights[second] = 1, [1e-3, 1e-4, 1e-5], 20
    check_against_single_fits(X, y, G, True, fweights=weights)


@pytest.mark.parametrize("firth", [True, "fallback"])
def test_missing_genotypes_that_separate_or_alias_a_shared_column(firth):
    rng = np.random.default_rng(2)
    X, y = study(rng, 2000)
    batch = np.arange(len(y)) < 200
    G = variants(rng, y)[:, [1, 5, 10]]
    G = np.hstack([np.where(gaps[:, None], np.nan, G) for gaps in (batch, batch & (y == 1))])
    check_against_single_fits(np.column_stack([X, batch]), y, G, firth)


@pytest.mark.parametrize("firth", [True, "fallback"])
def test_storage_and_threads_change_nothing(firth):
    rng = np.random.default_rng(3)
    X, y = study(rng, 3000)
    G = variants(rng, y)[:, [0, 1, 10, 3, 5, 11, 6]]
    wanted = fl.fit_each(X, y, add=G, firth=firth, threads=1)
    for shared, candidates in [(X, G.astype(np.int8)), (X, sparse.csc_array(G)), (sparse.csr_array(X), G)]:
        found = fl.fit_each(shared, y, add=candidates, firth=firth, threads=3)
        assert_array_equal(found.status, wanted.status)
        for name in ("coefficients", "std_errors", "lr_p_values", "deviance"):
            assert_allclose(getattr(found, name), getattr(wanted, name), rtol=1e-6)


def test_a_formula_with_a_factor():
    rng = np.random.default_rng(4)
    X, y = study(rng, 3000)
    G = variants(rng, y)
    frame = pd.DataFrame({"y": y, "x": X[:, 0], "site": rng.choice([*"abc"], len(y)), "a": G[:, 1], "b": G[:, 10]})
    scan = fl.logit_each("y ~ x * site", frame, add=["a", "b"], firth=True)
    for term, estimate in zip(scan["term"], scan["estimate"], strict=True):
        assert_allclose(estimate, fl.logit(f"y ~ x * site + {term}", frame, firth=True).coefficients[term], rtol=1e-6)
