"""Work that is shared among many threads gives the answer of one, and the same bits each time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

import fastlogit as fl
from fastlogit import _native
from fastlogit._runtime.store import Store

ROWS = 300_000


@pytest.fixture(scope="module", params=["sorted", "shuffled"])
def panel(request):
    """Some people's outcome never varies, some rows are missing, and no one moves between the two regions."""
    rng = np.random.default_rng(0)
    person, x = np.arange(ROWS) // 5, rng.normal(size=ROWS)
    firm = 2 * rng.integers(400, size=ROWS) + person % 2
    frame = pd.DataFrame({"x": x, "z": rng.normal(size=ROWS), "person": person, "firm": firm, "cell": person // 20})
    frame = frame.assign(year=np.arange(ROWS) % 5, y=rng.random(ROWS) < expit(0.5 * x))
    frame.loc[::97, "z"] = np.nan
    return frame if request.param == "sorted" else frame.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ C(cell) + x + z", {"cube": True}),
        ("y ~ x + z | person + year + firm", {}),
        ("y ~ x + z", {"cluster": "person"}),
        ("y ~ x + z | cell", {"cluster": "firm"}),
    ],
)
def test_large_factors(panel, formula, options):
    one, many, again = (fl.logit(formula, panel, threads=threads, **options) for threads in (1, 21, 21))
    assert many.n_obs == one.n_obs
    assert_allclose(many.coefficients, one.coefficients, rtol=1e-8, atol=1e-10)
    assert_allclose(many.std_errors, one.std_errors, rtol=1e-7)
    assert_array_equal(many.coefficients, again.coefficients)
    assert_array_equal(many.std_errors, again.std_errors)


def test_a_very_wide_ridge_meets_its_optimality_conditions():
    rng, rows, columns = np.random.default_rng(1), 100_000, 130_000
    chances = 1 / (np.arange(columns) + 10)
    words = rng.choice(columns, 40 * rows, p=chances / chances.sum())
    X = sparse.csr_array((np.ones(len(words)), (np.repeat(np.arange(rows), 40), words)), (rows, columns))
    y = rng.random(rows) < expit(X @ rng.normal(0, 0.2, columns))
    fit = fl.fit(X, y, l2=5, cov_type="none", threads=12)
    assert_allclose(X.T @ (y - fit.predict(X)), 5 * fit.coefficients[1:], atol=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_connected_groups_are_scipys(seed):
    rng = np.random.default_rng(seed)
    levels, rows = rng.integers(1, 30, 3).tolist(), rng.integers(1, 200)
    codes = [rng.integers(count, size=rows, dtype=np.int32) for count in levels]
    combinations = _native.Combinations(levels, codes, np.ones(rows, np.uint8), 1)
    for first, second in [(0, 1), (0, 2), (1, 2), (2, 0)]:
        ends, nodes = (codes[first], levels[first] + codes[second]), levels[first] + levels[second]
        wanted = connected_components(sparse.coo_array((np.ones(rows), ends), (nodes, nodes)), directed=False)[1]
        is_met = np.isin(np.arange(nodes), ends)
        found = combinations.components(first, second)
        assert_array_equal(found[is_met], pd.factorize(wanted[is_met])[0])
        assert (found[~is_met] == -1).all()


@pytest.mark.parametrize("memory_limit", [0, 5 << 20, 1 << 30])
def test_a_store_keeps_what_a_reused_buffer_held(memory_limit):
    buffer, sizes = np.empty(2_500_000), [200_000, 10, 300_001, 250_000, 2_500_000, 0, 200_003]
    store = Store(memory_limit, threads=5)
    for k, size in enumerate(sizes):
        buffer[:size] = k + np.arange(size)
        store.add((buffer[:size], k))
    for (values, k), size in zip(store, sizes, strict=True):
        assert_array_equal(values, k + np.arange(size))
    store.close()
