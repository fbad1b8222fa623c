"""fit, fit_chunks and core."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import fastlogit as fl
from fastlogit import core
from support import assert_matches, assert_same_fit, plain_irls, posix_only, run_python, simulate


@pytest.mark.parametrize(
    ("rows", "columns"), [(31, 1), (129, 3), (1000, 10), (777, 17), (900, 41), (60_000, 7), (5000, 203)]
)
def test_matches_plain_irls(rows, columns, kernels):
    X, y = simulate(rows, columns)
    assert_matches(fl.fit(X, y), *plain_irls(X, y))


def test_a_matrix_large_enough_for_lapack():
    X = sparse.random(20_000, 1600, 0.01, random_state=0, format="csr")
    y = np.random.default_rng(0).random(20_000) < 0.5
    fit = fl.fit(X, y, cov_type="model")
    A, mu = sparse.hstack([np.ones((len(y), 1)), X]).tocsr(), fit.predict(X)
    assert_allclose(A.T @ (y - mu), 0, atol=1e-8)
    assert_allclose(fit.cov_coef, np.linalg.inv((A.T @ A.multiply((mu * (1 - mu))[:, None])).toarray()), atol=1e-7)


def test_statistics_match_statsmodels():
    X, y = simulate()
    ours, theirs = fl.fit(X, y), sm.Logit(y, sm.add_constant(X)).fit(disp=0, tol=1e-12)
    pairs = {"z_values": "tvalues", "p_values": "pvalues", "log_likelihood": "llf", "aic": "aic", "bic": "bic"}
    for name, their_name in pairs.items():
        assert_allclose(getattr(ours, name), getattr(theirs, their_name), rtol=1e-6)
    assert_allclose(ours.conf_int(0.9), theirs.conf_int(0.1), rtol=1e-6)
    assert_allclose(ours.predict(X), theirs.predict(), rtol=1e-9)
    assert_allclose(ours.f_statistic, (theirs.wald_test(np.eye(4)[1:], scalar=True).statistic / 3, 3, 396), rtol=1e-7)
    assert (ours.df, ours.n_valid, ours.n_missing, ours.y_squared, ours.dispersion) == ((4, 396, 4), 400, 0, y.sum(), 1)
    swept = np.linalg.inv(theirs.cov_params()[1:, 1:])
    assert_allclose(
        ours.condition_number, np.linalg.cond(swept / np.sqrt(np.outer(*[swept.diagonal()] * 2)), 1), rtol=1e-7
    )


def _memory_mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


LAYOUTS = {
    "column-major": lambda X, _: np.asfortranarray(X),
    "strided": lambda X, _: np.repeat(np.repeat(X, 2, 0), 3, 1)[::2, ::3],
    "reversed": lambda X, _: X[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": lambda X, _: np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape),
    "memory-mapped": _memory_mapped,
    "lists": lambda X, _: X.tolist(),
    "frame": lambda X, _: pd.DataFrame(X),
    **{name: lambda X, _, name=name: X.astype(name) for name in ("f2", "f4", ">f8", "i1", "i8", "O")},
    **{name: lambda X, _, name=name: getattr(sparse, name)(X) for name in ("csr_matrix", "csc_array", "coo_matrix")},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(layout, tmp_path, kernels):
    X, y = simulate(300, 5)
    X = np.round(2 * X)
    given = LAYOUTS[layout](X, tmp_path)
    fit = fl.fit(given, y)
    assert_matches(fit, *plain_irls(X, y))
    assert_allclose(fit.predict(X, "link"), fit.predict(given, "link"), atol=1e-12)


def test_offset_and_trials_match_statsmodels():
    rng = np.random.default_rng(0)
    X, trials, offset = rng.normal(size=(200, 2)), rng.integers(1, 9, 200), rng.normal(size=200)
    y = rng.binomial(trials, expit(X[:, 0] + offset))
    theirs = sm.GLM(np.column_stack([y, trials - y]), X, sm.families.Binomial(), offset=offset).fit(tol=1e-13)
    ours = fl.fit(X, y, trials=trials, offset=offset, intercept=False)
    assert_matches(ours, theirs.params, theirs.bse)
    assert_allclose(ours.predict(X, offset=offset), theirs.predict())
    assert ours.n_obs == trials.sum()


def test_l2_is_in_the_columns_own_units():
    X, y = simulate()
    X = X * [1, 100, 0.01] + 5
    fit = fl.fit(np.column_stack([X, X[:, 0]]), y, l2=3.0)
    residual = y - fit.predict(np.column_stack([X, X[:, 0]]))
    assert_allclose([residual.sum(), *(residual @ X)], [0, *(3 * fit.coefficients[1:4])], atol=1e-8)
    assert_allclose(fit.coefficients[1], fit.coefficients[4])


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "robust"}, {"firth": True}, {"l2": 2.0}, {"cluster": np.arange(400) % 30}]
)
def test_groups_equal_dummies(options):
    X, y = simulate()
    labels = np.array(["c", "a", "b"])[np.arange(400) % 7 % 3]
    grouped = fl.fit(X, y, groups=labels, **options)
    if "l2" in options:  # groups are never penalised
        assert_allclose(pd.Series(y - grouped.predict(X, groups=labels)).groupby(labels).sum(), 0, atol=1e-8)
        return
    dummies = fl.fit(np.column_stack([labels[:, None] == ["a", "b", "c"], X]), y, intercept=False, **options)
    assert_same_fit(grouped, dummies)
    assert_allclose(grouped.partitions.others.cov_coef, dummies.cov_coef[3:, 3:], rtol=1e-6)


@pytest.mark.parametrize("start", ["glm", np.nan, 0, 0.3, [1, np.nan, -1, 0], [1e6, 0, 0, 0]])
def test_any_start(start):
    X, y = simulate()
    assert_matches(fl.fit(X, y, initial_values=start), *plain_irls(X, y))


@pytest.mark.parametrize("test", ["coeff_tolerance", "objective_function_tolerance"])
def test_either_convergence_test_is_enough(test):
    X, y = simulate()
    assert_matches(fl.fit(X, y, **{test: 0}), *plain_irls(X, y))


def test_with_both_tests_off_every_iteration_is_taken():
    with pytest.warns(fl.ConvergenceWarning):
        assert (
            fl.fit(*simulate(), coeff_tolerance=0, objective_function_tolerance=0, max_iterations=30).iterations == 30
        )


@pytest.mark.parametrize("step_size", [None, 0.005])
def test_gradient_descent_reaches_irls(step_size):
    X, y = simulate()
    assert_allclose(
        fl.fit(X, 2 * y - 1, method=fl.GradientDescent(step_size)).coefficients, plain_irls(X, y)[0], atol=1e-6
    )


@pytest.mark.parametrize(("step_size", "message"), [(5.0, "diverged"), (1e-14, "far from the optimum")])
def test_gradient_descent_says_when_it_fails(step_size, message):
    with pytest.warns(fl.ConvergenceWarning, match=message):
        assert not fl.fit(*simulate(), method=fl.GradientDescent(step_size)).converged


@pytest.mark.parametrize("rows", [400, 60_000])
def test_chunks_equal_the_whole(rows):
    X, y = simulate(rows)
    order = np.argsort(y)
    whole = {"X": X[order], "y": y[order], "pweights": 1 + np.arange(rows) % 3, "cluster": np.arange(rows) % 50}
    parts = np.array_split(np.arange(rows), 7)
    assert_same_fit(fl.fit_chunks(lambda: ({k: v[part] for k, v in whole.items()} for part in parts)), fl.fit(**whole))
    assert_same_fit(fl.fit_chunks(lambda: ((X[part], y[part]) for part in parts)), fl.fit(X, y))


def test_chunks_that_change_are_refused():
    rng, (X, y) = np.random.default_rng(0), simulate()
    with pytest.raises(fl.DataError, match="changed between passes"):
        fl.fit_chunks(lambda: [(X + rng.normal(size=X.shape), y)])
    once = iter([(X, y)])
    with pytest.raises(fl.DataError, match="changed between passes"):
        fl.fit_chunks(lambda: once)


def test_a_loop_of_ones_own():
    X, y = simulate()
    X, b = np.column_stack([X, X[:, 0] - X[:, 1]]) + 1e4, np.zeros(5)
    for _ in range(8):
        sums = core.accumulate(X[:150], y[:150], b) + pickle.loads(pickle.dumps(core.accumulate(X[150:], y[150:], b)))
        step, rank, aliased = core.solve(sums)
        b += step
    assert (rank, aliased.tolist()) == (4, [False] * 4 + [True])
    assert_allclose(b[1:4], plain_irls(X[:, :3] - 1e4, y)[0][1:], rtol=1e-8)
    at_zero, A = core.accumulate(X, y), sm.add_constant(X)
    assert_allclose(at_zero.information, A.T @ A / 4)
    assert_allclose([at_zero.deviance, *at_zero.gradient], [800 * np.log(2), *((y - 0.5) @ A)])


def test_a_frames_columns_cannot_change_places(frame):
    with pytest.raises(fl.DataError, match="another order"):
        fl.fit(frame[["x", "z"]], frame["y"]).predict(frame[["z", "x"]])


def test_the_result_is_immutable_and_pickles():
    X, y = simulate(5000)
    fit = fl.fit(X, y)
    with pytest.raises(AttributeError):
        fit.deviance = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.coefficients[0] = 0
    assert len(pickle.dumps(fit)) < 3000
    assert_same_fit(pickle.loads(pickle.dumps(fit)), fit)


def _with(X, row, column, value):
    X = X.copy()
    X[row, column] = value
    return X


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: {"X": X[:, 0]}, "reshape"),
        (lambda X, y: {"y": y[1:]}, "each of X's 400 rows"),
        (lambda X, y: {"X": X[:0], "y": y[:0]}, "no rows"),
        (lambda X, y: {"X": X.astype(str)}, "real numbers"),
        (lambda X, y: {"X": X.astype(complex)}, "real numbers"),
        (lambda X, y: {"X": _with(X, 7, 2, np.nan)}, "nan in row 7, column 2"),
        (lambda X, y: {"X": sparse.csr_matrix(_with(X, 9, 1, np.inf))}, "inf in row 9, column 1"),
        (lambda X, y: {"X": _with(X, 7, 2, 1e200)}, "too large"),
        (lambda X, y: {"y": np.where(np.arange(400) == 3, np.nan, y)}, "y is nan in row 3"),
        (lambda X, y: {"y": np.arange(400) % 3}, "0, 1, 2"),
        (lambda X, y: {"y": 2 * y, "trials": np.ones(400)}, "exceed trials"),
        (lambda X, y: {"fweights": -np.ones(400)}, "negative"),
        (lambda X, y: {"y": pd.Series(y), "fweights": pd.Series(y + 1)[::-1]}, "index"),
        (lambda X, y: {"cluster": np.ones(400)}, "two clusters"),
        (lambda X, y: {"cov_type": "HC9"}, "cov_type"),
        (lambda X, y: {"initial_values": [0, 0]}, "4 coefficients"),
        (lambda X, y: {"firth": True, "l2": 1.0}, "firth.*l2"),
        (lambda X, y: {"pweights": np.full(400, 1e-170)}, "too small"),
        (lambda X, y: {"threads": 0}, "threads"),
        (lambda X, y: {"X": sparse.csr_matrix((400, 10**9))}, "limit is 10,000"),
    ],
)
def test_bad_input(change, message):
    X, y = simulate()
    with pytest.raises(fl.FastlogitError, match=message):
        fl.fit(**{"X": X, "y": y} | change(X, y))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@posix_only
def test_a_fit_copies_nothing_and_imports_little(dtype):
    output = run_python(f"""
        import resource, sys, numpy as np, fastlogit
        rng = np.random.default_rng(0)
        X, y = rng.standard_normal((1_000_000, 40), np.{dtype}), rng.random(1_000_000, np.float32) < 0.3
        before = resource.getrusage(0).ru_maxrss
        fastlogit.fit(X, y, threads=4).p_values
        unit = 1 if sys.platform == "darwin" else 1024
        print((resource.getrusage(0).ru_maxrss - before) * unit / (X.nbytes / 10 + 50e6))
        print({{"pandas", "pyarrow", "scipy.stats"}} & sys.modules.keys())
    """).split()
    assert float(output[0]) < 1
    assert output[1] == "set()"


def test_a_response_keeps_its_declared_order_in_any_container():
    import polars as pl
    import pyarrow as pa

    X, y = simulate()
    states = pd.Categorical.from_codes(y.astype(int), ["well", "ill"], ordered=True)
    enum = pl.Series("state", list(states), pl.Enum(["well", "ill"]))
    for given in (states, pd.DataFrame({"state": states}), enum, enum.to_frame(), pa.array(states)):
        assert_allclose(fl.fit(X, given).coefficients, fl.fit(X, y).coefficients)
