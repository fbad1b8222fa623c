"""Paths whose rows are in memory and not many more than their columns, which are traced on screened columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import fastlogit as fl
from support import in_chunks

pytestmark = pytest.mark.filterwarnings("ignore::fastlogit.SeparationWarning")

FORMS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "single": lambda X: X.astype(np.float32),
    "sparse": sparse.csr_array,
}


def correlated(rows, columns, correlation, density=1.0):
    """Every column has an effect, and each value is exact in single precision."""
    rng = np.random.default_rng(columns)
    X = np.sqrt(1 - correlation) * rng.normal(size=(rows, columns)) + np.sqrt(correlation) * rng.normal(size=(rows, 1))
    X = (X * (rng.random(X.shape) < density)).astype(np.float32).astype(float)
    link = X @ rng.normal(size=columns)
    return X, (rng.random(rows) < expit(2 * link / link.std())).astype(float)


def worst_violation(X, y, path, ratio=1.0):
    """Of the conditions for an optimum, over all penalties and all standardised columns."""
    varies = X.std(axis=0) > 0
    spreads, points = X.std(axis=0)[varies], path.coefficients
    residuals = y - expit(points[:, :1] + points[:, 1:] @ X.T)
    slopes, penalties = points[:, 1:][:, varies] * spreads, path.penalties[:, None]
    scores = residuals @ (X - X.mean(axis=0))[:, varies] / spreads / len(y) - penalties * (1 - ratio) * slopes
    l1 = penalties * ratio
    left = np.where(slopes != 0, np.abs(scores - l1 * np.sign(slopes)), np.abs(scores) - l1)
    return max(left.max(), np.abs(residuals.mean(axis=1)).max())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("shape", "correlation", "density", "ratio"),
    [
        ((150, 3000), 0, 1, 1),
        ((70, 2000), 0.95, 1, 1),
        ((70, 2000), 0.5, 1, 0.3),
        ((40, 600), 0.5, 1, 0),
        ((140, 3000), 0, 0.02, 1),
        ((300, 120), 0, 1, 1),
        ((300, 120), 0.99, 1, 0.9),
        ((1100, 60), 0.5, 0.3, 1),
    ],
)
def test_every_point_is_optimal_on_all_columns(shape, correlation, density, ratio, form):
    X, y = correlated(*shape, correlation, density)
    path = fl.fit_path(FORMS[form](X), y, l1_ratio=ratio, penalties=40)
    assert len(path.penalties) > 25
    assert worst_violation(X, y, path, ratio) < 1e-8


@pytest.mark.parametrize("form", FORMS)
def test_a_column_that_screening_misses_still_enters(form):
    """The last column is useless alone, but removes the noise from the first once that has entered."""
    rng = np.random.default_rng(0)
    X, signal = rng.normal(size=(200, 4000)), rng.normal(size=200)
    y = (signal > 0).astype(float)
    centred = y - y.mean()
    X[:, -1] -= centred * (X[:, -1] @ centred) / (centred @ centred)
    X[:, 0] = signal + X[:, -1]
    X = X.astype(np.float32).astype(float)
    path = fl.fit_path(FORMS[form](X), y)
    assert path.coefficients[20, -1] < 0
    assert worst_violation(X, y, path) < 1e-8


def test_a_tiny_penalty_from_a_cold_start_keeps_fewer_columns_than_rows():
    X, y = correlated(40, 1500, 0.5)
    path = fl.fit_path(X, y, penalties=[1e-6])
    assert np.count_nonzero(path.coefficients) <= 40
    assert worst_violation(X, y, path) < 1e-10


def test_only_the_first_of_equal_columns_enters():
    X, y = correlated(100, 300, 0)
    doubled = fl.fit_path(np.column_stack([X, X]), y, penalties=30).coefficients
    assert not doubled[:, 301:].any()
    assert_allclose(doubled[:, :301], fl.fit_path(X, y, penalties=30).coefficients, atol=1e-6)


@pytest.mark.parametrize("form", ["rows", "sparse"])
@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.5}, {"unpenalised": [3, 4]}, {"intercept": False}])
def test_each_fold_is_the_path_without_it(form, options):
    X, y = correlated(90, 1200, 0.5, 0.5)
    folds, deviances = np.arange(90) % 3, []
    path = fl.fit_path(FORMS[form](X), y, penalties=20, folds=folds, **options)
    design = np.column_stack([np.ones(90), X]) if options.get("intercept", True) else X
    for held in folds == np.arange(3)[:, None]:
        points = fl.fit_path(X[~held], y[~held], penalties=path.penalties, **options).coefficients
        p = expit(points @ design[held].T).clip(1e-5, 1 - 1e-5)
        deviances.append(-2 * np.log(np.where(y[held], p, 1 - p)).mean(axis=1))
    assert_allclose(path.cv_deviance, np.mean(deviances, axis=0), rtol=1e-6)


@pytest.mark.parametrize("unpenalised", [(), ("h",)])
def test_a_frame_agrees_with_its_chunks(unpenalised):
    """Chunks are traced by the other method, in passes over all the columns."""
    X, y = correlated(600, 30, 0.3)
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y, w=rng.integers(3, size=600), k=np.arange(600) % 3)
    frame = frame.assign(g=pd.Categorical(rng.integers(250, size=600)), h=rng.choice(list("abc"), 600))
    frame.loc[::11, "x3"] = np.nan
    formula = f"y ~ {' + '.join(frame.columns[:29])} + x1:x2 + g + g:x0 + h + offset(x29)"
    options = {"penalties": [0.05, 0.04, 0.03, 0.02], "folds": "k", "fweights": "w", "l1_ratio": 0.9}
    whole, chunked = (
        fl.logit_path(formula, data, unpenalised=unpenalised, **options) for data in (frame, in_chunks(frame, 200))
    )
    # Unpenalised levels can trade any amount with the intercept.
    determined = [label for label in whole.coefficients if not label.startswith(("h=", "(Intercept)"))]
    assert_allclose(whole.coefficients[determined], chunked.coefficients[determined], atol=1e-5)
    assert_allclose(whole.deviance, chunked.deviance, rtol=1e-7)
    assert_allclose(whole.cv_deviance, chunked.cv_deviance, rtol=1e-5)


def test_a_fold_that_holds_every_event_has_no_deviance():
    X, y = correlated(60, 100, 0)
    with pytest.warns(fl.DataWarning, match="Without one of the folds"):
        path = fl.fit_path(X, y, penalties=5, folds=np.where(y == 1, 0, np.arange(60) % 3))
    assert np.isnan(path.cv_deviance).all()
    assert worst_violation(X, y, path) < 1e-7


@pytest.mark.parametrize("threads", [2, 5, 32])
@pytest.mark.parametrize(
    ("shape", "density", "options"),
    [
        ((300, 3000), 1, {}),
        ((300, 3000), 0.1, {"l1_ratio": 0.4}),
        ((200, 2000), 1, {"folds": 3}),
        ((320, 300), 1, {}),  # which ends early, as its outcomes come to be separated
    ],
)
def test_threads_that_leap_ahead_give_the_path_of_one(shape, density, options, threads):
    X, y = correlated(*shape, 0.5, density)
    given = X if density == 1 else sparse.csr_array(X)
    one, many, again = (fl.fit_path(given, y, threads=count, **options) for count in (1, threads, threads))
    assert_allclose(many.penalties, one.penalties, rtol=1e-12)
    assert worst_violation(X, y, many, options.get("l1_ratio", 1)) < 1e-8
    assert_allclose(many.coefficients, one.coefficients, atol=1e-5)
    assert np.array_equal(many.coefficients, again.coefficients)
    if "folds" in options:
        assert_allclose(many.cv_deviance, one.cv_deviance, rtol=1e-6)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_choice_among_many_optima_does_not_depend_on_the_threads(seed, standardize):
    """Words that occur once or twice are often sums and differences of others."""
    rng = np.random.default_rng(seed)
    X = (rng.random((300, 4000)) < 0.006).astype(float)
    y = rng.random(300) < expit(X[:, :400] @ rng.normal(0, 2, 400))
    one, many = (fl.fit_path(X, y, folds=3, standardize=standardize, threads=count) for count in (1, 16))
    assert_allclose(many.coefficients, one.coefficients, atol=1e-6)
    assert_allclose(many.cv_deviance, one.cv_deviance, rtol=1e-7)
