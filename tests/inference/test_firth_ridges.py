"""Under separation Firth's penalised likelihood has several ridges, and a profile must be on the highest."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import fastlogit as fl


def separated(seed, rows=20, columns=2):
    X = np.random.default_rng(seed).normal(size=(rows, columns))
    return X, (X.sum(axis=1) > 0).astype(float)


def least_rise(X, y, estimate, place, value):
    """Of the penalised deviance with one coefficient held, by SciPy from the best of many random starts."""
    design = np.column_stack([np.ones(len(X)), X])

    def deviance(coefficients):
        link = coefficients @ design.T
        information = np.einsum("...n,ni,nj->...ij", expit(link) * expit(-link), design, design)
        return 2 * (np.logaddexp(0, link) - y * link).sum(axis=-1) - np.linalg.slogdet(information)[1]

    def held(others):
        return deviance(np.insert(others, place, value, axis=-1))

    rng = np.random.default_rng(0)
    starts = np.delete(estimate, place) * rng.uniform(0, 8, (3000, 1)) + rng.normal(0, 3, (3000, len(estimate) - 1))
    with np.errstate(all="ignore"):
        best = min(optimize.minimize(held, start).fun for start in starts[np.argsort(held(starts))[:8]])
    return best - deviance(estimate)


@pytest.mark.parametrize("seed", [16, 5])
def test_bounds_and_p_values_are_those_of_the_highest_ridge(seed):
    X, y = separated(seed)
    fit = fl.fit(X, y, firth=True)
    for place, row in enumerate(fit.profile(X, y).itertuples()):
        rises = [least_rise(X, y, fit.coefficients, place, value) for value in (row.lower, row.upper, 0)]
        assert rises == pytest.approx(stats.chi2.isf([0.05, 0.05, row.p_value], 1), abs=1e-4)


@pytest.mark.parametrize("seed", [4, 9])
def test_likelihood_ratios_are_those_of_the_highest_ridge(seed):
    X, y = separated(seed, columns=3)
    X[:, 2] = np.random.default_rng(seed + 1).normal(size=len(X))  # the outcomes may be separated without it
    y = (X[:, :2].sum(axis=1) > 0).astype(float)
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(y=y)
    model = fl.logit("y ~ a + b + c", frame, firth=True)
    wanted = stats.chi2.sf([least_rise(X, y, model.coefficients.to_numpy(), place, 0) for place in (1, 2, 3)], 1)
    assert model.profile(frame).p_value.iloc[1:].tolist() == pytest.approx(wanted, rel=1e-3)
    assert model.lr_tests(frame).p_value.tolist() == pytest.approx(wanted, rel=1e-3)
    scan = fl.fit_each(X[:, :2], y, add=X[:, 2:], firth=True)
    assert scan.lr_p_values[0] == pytest.approx(wanted[2], rel=1e-3)
