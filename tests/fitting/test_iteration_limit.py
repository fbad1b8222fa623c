"""A limit on iterations that is not reached changes nothing, not even the rounding, which shows the method."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastlogit as fl
from robustness import make_problem
from support import simulate


@pytest.mark.parametrize("limit", [15, 24, 1000])
def test_a_scan_is_screened_under_any_limit(limit):
    X, y = simulate()
    added = np.random.default_rng(1).normal(size=(len(y), 20))
    found, wanted = (fl.fit_each(X, y, add=added, threads=1, **options) for options in ({"max_iterations": limit}, {}))
    assert_array_equal(found.coefficients, wanted.coefficients)


@pytest.mark.parametrize("limit", [15, 24, 1000])
def test_a_wide_ridge_keeps_its_solver_under_any_limit(limit):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(50, 700)), rng.random(50) < 0.4
    options = {"l2": 1.0, "cov_type": "none", "threads": 1}
    assert_array_equal(fl.fit(X, y, max_iterations=limit, **options).coefficients, fl.fit(X, y, **options).coefficients)


def test_hard_fits_are_started_again_under_a_lower_limit():
    for seed in range(400):
        q = make_problem(seed)
        options = {"fweights": q.weights, "offset": q.offset, "initial_values": q.start}
        with warnings.catch_warnings(action="ignore"):
            usual, limited = (fl.fit(q.X, q.y, max_iterations=limit, **options) for limit in (25, 24))
        assert limited.converged == usual.converged, seed
