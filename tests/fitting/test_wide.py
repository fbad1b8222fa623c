"""Conjugate gradients give Cholesky's answer, and go on where that cannot."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import fastlogit as fl
from fastlogit._native import Solving
from fastlogit.sklearn import LogisticRegression
from robustness import make_problem
from support import assert_same_fit, in_chunks, simulate_frame

FRAME = simulate_frame()


@pytest.fixture
def by_each_solver(monkeypatch):
    def run(call):
        for solver in (Solving.by_cholesky, Solving.by_conjugate_gradients):
            monkeypatch.setattr("fastlogit._model.options.estimation.FORCED_SOLVER", solver)
            yield call()

    return run


def wide(columns=30_000, rows=3000):
    rng = np.random.default_rng(0)
    X = sparse.random_array((rows, columns), density=20 / columns, format="csr", random_state=rng)
    return X, (rng.random(rows) < expit(X @ rng.normal(size=columns))).astype(float)


@pytest.mark.parametrize("cov_type", ["none", "model", "robust"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x * g + z + C(id)", {}),
        ("y ~ 0 + x + I(z + 50) + offset(w)", {"fweights": "w"}),
        ("cbind(y, w) ~ g:x + h", {"initial_values": 30.0}),
        ("y ~ C(id) + x + g", {"cube": True, "pweights": "w"}),
        ("y ~ x + g | id", {"initial_values": 0.1}),
    ],
)
def test_the_solver_does_not_matter(formula, options, cov_type, by_each_solver):
    for data in (FRAME, in_chunks(FRAME, 250)):
        direct, iterative = by_each_solver(
            lambda data=data: fl.logit(formula, data, l2=0.7, cov_type=cov_type, memory_limit=0, **options)
        )
        assert_same_fit(iterative, direct)


@pytest.mark.parametrize("cov_type", ["none", "model"])
def test_nor_does_it_on_awkward_problems(cov_type, by_each_solver):
    """Conjugate gradients may say that they failed, but must never be silently wrong."""
    failed = 0
    for seed in range(300):
        q = make_problem(seed)
        options = {"fweights": q.weights, "offset": q.offset, "initial_values": q.start, "l2": 10.0 ** (seed % 5 - 3)}
        with warnings.catch_warnings(action="ignore"):
            direct, _ = by_each_solver(lambda q=q, options=options: fl.fit(q.X, q.y, **options))
            iterative = fl.fit(q.X, q.y, cov_type=cov_type, **options)
        failed += direct.converged and not iterative.converged
        if direct.converged and iterative.converged:
            links = [fit.predict(q.X, "link", offset=q.offset) for fit in (direct, iterative)]
            assert_allclose(*expit(links), atol=1e-6, err_msg=str(seed))
            if not direct.aliased.any():
                assert_allclose(
                    (iterative.coefficients - direct.coefficients) / direct.std_errors, 0, atol=1e-4, err_msg=str(seed)
                )
    assert failed <= (15 if cov_type == "none" else 0)


@pytest.mark.parametrize("seed", range(12))
def test_more_columns_than_rows(seed, monkeypatch):
    """With repeated rows, wild scales and large means, the start from the rows' span gives the dense answer."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(50, 700)) * 10 ** rng.uniform(-seed / 4, seed / 4, 700) + 100 * (seed % 2)
    X, y = np.vstack([X, X[:10]]).astype([np.float64, np.float32][seed % 3 == 0]), rng.random(60) < 0.4
    options = {"l2": 10 ** rng.uniform(-2, 2), "intercept": seed % 4 > 0, "cov_type": "none"}
    options |= {"fweights": rng.integers(3, size=60), "offset": rng.normal(size=60)} if seed > 5 else {}
    found = fl.fit(X, y, **options)
    monkeypatch.setattr("fastlogit._model.options.estimation.FORCED_SOLVER", Solving.by_cholesky)
    wanted = fl.fit(X, y, initial_values="glm", **options)
    assert_allclose(found.coefficients, wanted.coefficients, atol=2e-7 * np.abs(wanted.coefficients).max())


def test_a_very_wide_fit_has_no_gradient_left():
    X, y = wide()
    fit = fl.fit(X, y, l2=0.5, cov_type="none")
    residuals = y - fit.predict(X)
    assert_allclose(np.append(residuals.sum(), residuals @ X - 0.5 * fit.coefficients[1:]), 0, atol=1e-8)
    assert fit.converged
    assert np.isnan(fit.std_errors).all()
    assert fit.cov_coef is None
    assert_same_fit(fl.fit_chunks(lambda: [(X[:999], y[:999]), (X[999:], y[999:])], l2=0.5, cov_type="none"), fit)
    assert_allclose(LogisticRegression(C=2).fit(X, y).coef_[0], fit.coefficients[1:], atol=1e-9)


def test_a_factor_with_very_many_levels(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": rng.integers(15_000, size=60_000), "y": rng.integers(2, size=60_000)})
    model = fl.logit("y ~ C(id)", frame, l2=2, cov_type="none")
    scores = (frame["y"] - model.predict(frame)).groupby(frame["id"]).sum()
    assert_allclose(scores[:-1], 2 * model.coefficients[1:-1], atol=1e-7)
    model.save(tmp_path / "model.json")
    assert_same_fit(fl.load(tmp_path / "model.json"), model)
    with pytest.raises(fl.FormulaError, match="With l2 above 0 and cov_type='none'"):
        fl.logit("y ~ C(id)", frame, l2=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l2": 1}, "With l2 above 0 and cov_type='none'"),
        ({"cov_type": "none"}, "With l2 above 0 and cov_type='none'"),
        ({"l2": 1, "cov_type": "none", "strata": np.arange(3000) // 5}, "columns cannot be combined with strata"),
        ({"l2": 1, "cov_type": "none", "method": fl.GradientDescent()}, "columns cannot be combined with method"),
        ({"l2": 1, "cov_type": "none", "cluster": np.arange(3000)}, "cluster cannot be combined with cov_type='none'"),
    ],
)
def test_a_design_too_wide_for_its_options_is_refused(options, message):
    with pytest.raises(fl.FastlogitError, match=message):
        fl.fit(*wide(), **options)


@pytest.mark.parametrize("options", [{}, {"cube": True}, {"firth": True}, {"variable_selection": {}}], ids=str)
def test_estimates_without_errors(options):
    plain, bare = (fl.logit("y ~ g + x + z", FRAME, cov_type=each, **options) for each in (None, "none"))
    assert_allclose(bare.coefficients, plain.coefficients)
    assert_allclose(bare.predict(FRAME), plain.predict(FRAME))
    assert_allclose(bare.marginal_effects(FRAME)["estimate"], plain.marginal_effects(FRAME)["estimate"])
    for unknown in (bare.std_errors, bare.wald_tests()["chisq"], bare.marginal_effects(FRAME)["std_error"]):
        assert unknown.isna().all()
    assert (bare.cov_coef, bare.cor_coef) == (None, None)
    assert "not computed" in bare.summary()
    assert bare.partitions is None or bare.partitions.others.cov_coef is None
    with pytest.raises(fl.FormulaError, match="cov_type='none'"):
        bare.predict_frame(FRAME, std_errors=True)
