"""A formula's functions give the same answer on any number of threads."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

import fastlogit as fl
from fastlogit._formula.functions import built_in
from fastlogit._formula.functions.probes import moments, quantiles
from fastlogit._input.columns.column import Column
from fastlogit._runtime.threads import columns_on_threads

ROWS = 600_001  # enough for several threads, and not a whole number of runs


def learnt(learner, x, weights):
    answer = None
    with columns_on_threads(7):
        try:
            while True:
                answer = learner.send(answer).summarise(Column(x), weights)
        except StopIteration as finished:
            return finished.value


def test_quantiles_and_moments_are_those_of_the_repeated_rows():
    rng = np.random.default_rng(2)
    x, weights = 1e6 + rng.lognormal(0, 3, ROWS), rng.integers(1, 3, ROWS)
    repeated, shares = np.repeat(x, weights), np.array([0, 0.001, 0.3, 0.5, 1])
    assert_allclose(learnt(quantiles(shares, x.min(), x.max()), x, weights), np.quantile(repeated, shares), rtol=1e-14)
    found = learnt(moments(), x, weights)
    assert_allclose([found["mean"], found["sd"]], [repeated.mean(), repeated.std(ddof=1)], rtol=1e-13)


def test_knots_cannot_be_placed_where_there_are_no_values():
    frame = {"y": [0, 1, 1, 0], "x": [1, 2, 3, 4]}
    with pytest.raises(fl.FormulaError, match="no value lies between 10 and 20"):
        fl.logit("y ~ ns(x, df=3, Boundary.knots=c(10, 20))", frame)


@pytest.mark.parametrize("degree", [1, 2, 3, 6])
def test_b_splines_are_scipys_with_its_exact_zeros(degree):
    knots = [0.0] * (degree + 1) + [0.3, 1.0, 1.0, 2.5] + [4.0] * (degree + 1)
    x = np.concatenate([np.random.default_rng(3).uniform(-1, 5, 100_000), knots, [np.nan]])
    with columns_on_threads(3):
        found = built_in("bs").apply({"knots": knots, "degree": degree, "intercept": True}, Column(x)).values
    wanted = BSpline(knots, np.eye(len(knots) - degree - 1), degree)(x)
    assert_allclose(found, wanted, rtol=1e-12)


def test_a_formula_with_functions_agrees_with_one_thread():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"a": rng.integers(-1, 900, ROWS), "b": rng.normal(size=ROWS).astype(np.float32)})
    frame["y"] = rng.random(ROWS) < 0.3
    frame.loc[::1000, "b"] = np.nan
    formula = "y ~ ns(sqrt(a), 3) + poly(b, 2) + scale(a) + I(a / 7 * abs(b)) + log(a + 2, 3)"
    fits = []
    for threads in (1, 9, 9):
        with pytest.warns(fl.DataWarning, match="undefined"):
            fits.append(fl.logit(formula, frame, threads=threads).coefficients)
    assert_allclose(fits[1], fits[0], rtol=1e-8)
    assert_array_equal(fits[1], fits[2])
