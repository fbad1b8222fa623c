import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import fastlogit as fl
from fastlogit.sklearn import LogisticRegression
from support import simulate


@parametrize_with_checks([LogisticRegression(C=1.0)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "options",
    [
        {"C": 0.05},
        {"C": 1.0, "fit_intercept": False},
        {"C": 1.0, "class_weight": "balanced"},
        {"C": np.inf, "class_weight": {"a": 3}},
    ],
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.filterwarnings("ignore:Setting penalty=None")
def test_coefficients_match_scikit_learns(options, form):
    X, y = simulate(mean=-1)
    X, y, weights = form(X + 2), np.where(y, "b", "a"), 1 + np.arange(400) % 3
    ours = LogisticRegression(**options).fit(X, y, weights)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12, **options).fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-7)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), rtol=1e-7)
    assert (ours.predict(X) == theirs.predict(X)).all()


def test_in_a_grid_search():
    X, y = simulate()
    pipeline = make_pipeline(StandardScaler(), LogisticRegression())
    search = GridSearchCV(pipeline, {"logisticregression__C": [1e-6, 1]}, scoring="neg_log_loss", n_jobs=2).fit(X, y)
    assert search.best_params_ == {"logisticregression__C": 1}
    assert isinstance(search.best_estimator_[-1].result_, fl.Fit)


def test_separation_still_classifies():
    X, y = np.arange(6.0)[:, None], np.arange(6) > 2
    with pytest.warns(fl.SeparationWarning):
        model = LogisticRegression().fit(X, y)
    assert model.score(X, y) == 1
    assert np.isfinite(model.coef_).all()


def test_n_jobs_counts_down_from_all():
    X, y = simulate()
    for n_jobs in (-1, -2, -99):
        assert_allclose(LogisticRegression(n_jobs=n_jobs).fit(X, y).coef_[0], fl.fit(X, y).coefficients[1:])
    with pytest.raises(fl.FormulaError, match="n_jobs"):
        LogisticRegression(n_jobs=0).fit(X, y)


def test_a_failed_fit_leaves_it_unfitted():
    X, y = simulate()
    for estimator in (LogisticRegression(), LogisticRegression().fit(X, y)):
        with pytest.raises(fl.DataError):
            estimator.fit(X, np.arange(len(y)) % 3)
        with pytest.raises(NotFittedError):
            estimator.predict(X)


def test_it_predicts_from_coef():
    X, y = simulate()
    estimator = LogisticRegression().fit(X, y)
    estimator.coef_[0, 1], estimator.intercept_ = 0, np.array([2.0])
    assert_allclose(estimator.decision_function(X), 2 + X @ estimator.coef_[0])


def test_the_warning_names_max_iter():
    with pytest.warns(fl.ConvergenceWarning, match="Raise max_iter;"):
        LogisticRegression(max_iter=1).fit(*simulate())
