"""Which fold each row, and each repeat of a row, falls in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import fastlogit as fl
from fastlogit._fitting.paths.repeats import _shares, scrambled
from support import in_chunks, simulate

OPTIONS = {"folds": 10, "penalties": 8}


def cells():
    """Six cells, of which one has most of the trials."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"a": [0, 1] * 3, "b": [0, 0, 1, 1, 2, 2], "noise": rng.normal(size=6)})
    frame["n"] = [2000, 60, 45, 3, 80, 1]
    return frame.assign(won=rng.binomial(frame.n, expit(2 * frame.a - 1)))


CELLS = cells()
TALLIES = pd.concat([CELLS.assign(y=1, f=CELLS.won), CELLS.assign(y=0, f=CELLS.n - CELLS.won)], ignore_index=True)
ROWS = TALLIES.loc[TALLIES.index.repeat(TALLIES.f)].sample(frac=1, random_state=0)
COUNTED = [
    ("y ~ a + b + noise", TALLIES, {"fweights": "f"}),
    ("cbind(won, n - won) ~ a + b + noise", CELLS, {}),
    ("cbind(y, 1 - y) ~ a + b + noise", TALLIES, {"fweights": "f"}),
    ("cbind(won, n - won) ~ a + b + noise", CELLS.assign(w=0.3), {"pweights": "w"}),
]


@pytest.mark.parametrize(("formula", "data", "weights"), COUNTED)
def test_counts_are_cross_validated_as_repeated_rows_are(formula, data, weights):
    found = fl.logit_path(formula, data, **weights, **OPTIONS)
    wanted = fl.logit_path("y ~ a + b + noise", ROWS, **OPTIONS)
    assert_allclose(found.cv_deviance, wanted.cv_deviance, rtol=0.005)
    assert 0.4 < found.cv_std_error[-1] / wanted.cv_std_error[-1] < 2.5


@pytest.mark.parametrize(("formula", "data", "weights"), COUNTED)
def test_dealing_changes_nothing_but_the_cross_validation(formula, data, weights):
    found, wanted = (fl.logit_path(formula, data, penalties=8, folds=folds, **weights) for folds in (10, None))
    assert_allclose(found.coefficients, wanted.coefficients, atol=1e-4)
    assert_allclose(found.deviance, wanted.deviance, rtol=1e-6)
    one, other = (path.at(path.penalties[3]) for path in (found, wanted))
    assert (one.n_obs, one.bic) == pytest.approx((other.n_obs, other.bic))


@pytest.mark.parametrize(("formula", "data", "weights"), COUNTED[:2])
def test_the_deal_goes_by_the_seed_and_not_by_chunks_or_threads(formula, data, weights):
    wanted = fl.logit_path(formula, data, threads=1, **weights, **OPTIONS).cv_std_error
    streamed = fl.logit_path(formula, in_chunks(data, 5), memory_limit=0, threads=2, **weights, **OPTIONS)
    assert_allclose(streamed.cv_std_error, wanted, rtol=1e-4)
    assert not np.allclose(fl.logit_path(formula, data, seed=1, **weights, **OPTIONS).cv_std_error, wanted, rtol=1e-2)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_arrays_deal_as_the_formula_does(container):
    found = fl.fit_path(container(CELLS[["a", "b", "noise"]].to_numpy()), CELLS.won, trials=CELLS.n, **OPTIONS)
    assert_allclose(found.cv_std_error, fl.logit_path(*COUNTED[1][:2], **OPTIONS).cv_std_error, rtol=1e-4)


def test_rows_that_do_not_repeat_keep_their_folds():
    X, y = simulate()
    wanted = fl.fit_path(X, y, **OPTIONS).cv_deviance
    for ones in ("fweights", "trials"):
        assert_allclose(fl.fit_path(X, y, **{ones: np.ones(len(y))}, **OPTIONS).cv_deviance, wanted, rtol=1e-6)


@pytest.mark.parametrize("count", [2, 7.5, 40, 1000, 1e12])
def test_the_shares_of_a_count_are_multinomial(count):
    shares = np.array(list(_shares(np.full(20_000, float(count)), 5, scrambled(np.arange(20_000, dtype=np.uint64)))))
    assert shares.min() >= 0
    assert (shares.sum(axis=0) == count).all()
    assert_allclose(shares[:-1].mean(axis=1), int(count) / 5, rtol=0.04)
    assert_allclose(shares.var(axis=1), int(count) * 0.2 * 0.8, rtol=0.06)


@pytest.mark.parametrize("memory_limit", [0, 1 << 30])
@pytest.mark.parametrize("folds", [7, np.arange(800) // 200])
def test_each_copy_of_a_file_has_its_own_folds(folds, memory_limit, tmp_path):
    X, y = simulate()
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(y=y)
    frame.to_csv(tmp_path / "rows.csv", index=False)
    options = {"folds": folds, "penalties": 4, "memory_limit": memory_limit}
    found = fl.logit_path("y ~ a + b + c", [tmp_path / "rows.csv"] * 2, **options)
    wanted = fl.logit_path("y ~ a + b + c", pd.concat([frame, frame]), **options)
    assert_allclose(found.cv_deviance, wanted.cv_deviance, rtol=1e-6)


def test_dask_blocks_of_unknown_size_have_their_own_folds():
    array = pytest.importorskip("dask.array")
    X, y = simulate()
    both = array.from_array(np.column_stack([X, y]), chunks=(100, -1))
    both = both[both[:, 0] < np.inf]
    options = {"folds": np.arange(400) // 150, "penalties": 3}
    found = fl.fit_path(both[:, :-1], both[:, -1], **options)
    assert_allclose(found.cv_deviance, fl.fit_path(X, y, **options).cv_deviance, rtol=1e-6)


def test_too_many_fits_are_refused_at_once():
    with pytest.raises(fl.FormulaError, match="Ask for fewer of either"):
        fl.fit_path(*simulate(), penalties=10**7, folds=400)
