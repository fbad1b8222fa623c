"""Strata whose rows stand for very many trials."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import fastlogit as fl

FORMULA = "cbind(won, n - won) ~ x + z + strata(s)"


def counts(trials, intercept=0.0):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"s": np.repeat([0, 1], 4), "x": rng.normal(size=8), "z": rng.normal(size=8), "n": trials})
    return frame.assign(won=rng.binomial(trials, expit(intercept + frame.x - frame.z / 2 + frame.s)))


@pytest.mark.parametrize("intercept", [-8, -4, 7])
def test_counts_equal_a_row_for_each_trial(intercept):
    frame = counts(2600, intercept)
    rows = frame.loc[frame.index.repeat(frame.n)]
    rows = rows.assign(y=rows.groupby(level=0).cumcount().to_numpy() < rows.won.to_numpy())
    found, wanted = fl.logit(FORMULA, frame), fl.logit("y ~ x + z + strata(s)", rows)
    assert_allclose(found.coefficients, wanted.coefficients, rtol=1e-7)
    assert_allclose(found.std_errors, wanted.std_errors, rtol=1e-7)


@pytest.mark.parametrize("trials", [10**8, 10**11])
def test_huge_counts_give_what_an_intercept_for_each_stratum_does(trials):
    frame = counts(trials)
    found, wanted = fl.logit(FORMULA, frame), fl.logit("cbind(won, n - won) ~ x + z | s", frame)
    assert_allclose(found.coefficients, wanted.coefficients, rtol=1e-7)
    assert_allclose(found.std_errors, wanted.std_errors, rtol=1e-6)


def test_few_events_among_huge_counts_are_binomial():
    """Given their number, 7 events fall into two equal groups as tosses of a coin do."""
    frame = pd.DataFrame({"s": 0, "x": [0, 1], "won": [2, 5], "n": 10**9})
    model = fl.logit("cbind(won, n - won) ~ x + strata(s)", frame)
    assert model.coefficients["x"] == pytest.approx(np.log(5 / 2), rel=1e-6)
    assert model.std_errors["x"] == pytest.approx(stats.binom.var(7, 5 / 7) ** -0.5, rel=1e-6)


@pytest.mark.parametrize("won", [[0, 5], [0, 10**7], [10**7, 10**8]])
def test_separation_is_found_among_huge_counts(won):
    frame = pd.DataFrame({"s": 0, "x": [0, 1], "won": won, "n": 10**8})
    with pytest.warns(fl.SeparationWarning):
        fl.logit("cbind(won, n - won) ~ x + strata(s)", frame)


def test_counts_beyond_exact_arithmetic_are_refused():
    with pytest.raises(fl.DataError, match="too many to condition on"):
        fl.logit(FORMULA, counts(10**17))
