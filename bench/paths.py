"""Benchmarks of lasso paths.

The peers stop sooner than we do, at their defaults, so each answer is scaled so that agreeing to 1e-6 means what its
docstring says.
"""

import functools

import numpy as np
from scipy import sparse
from scipy.special import expit

import fastlogit
import peers
import workloads
from many_fits import scaled

_GLMNET = "suppressMessages(library(glmnet)); glmnet.control(fdev = 0); X <- as.matrix(d[-ncol(d)])"


def _path(name, X, y, report, with_peers):
    """The mean deviance at each penalty must agree to 0.001."""
    path = fastlogit.fit_path(X, y)
    penalties, rivals = path.penalties, {}

    def deviances(coefficients):
        b = coefficients.reshape(len(penalties), -1)
        return 2e-3 * np.logaddexp(0, (b[:, :1] + b[:, 1:] @ X.T) * (1 - 2 * y)).mean(axis=1)

    if with_peers:
        code = f"glmnet(X, d$y, 'binomial', lambda = c({', '.join(map(str, penalties))}))"
        glmnet = peers.r(workloads.as_frame(X, y), code, _GLMNET, "as.vector(coef(fit))")
        rivals = scaled({"glmnet": glmnet, "adelie": peers.adelie(X, y, penalties)}, deviances)
    report.race(name, lambda: 1e-3 * fastlogit.fit_path(X, y).deviance / len(y), rivals)


def lasso(report, with_peers):
    _path("lasso path", *workloads.few_signals(200_000, 100), report, with_peers)


def wide_lasso(report, with_peers):
    _path("lasso, 500 x 20,000", *workloads.few_signals(500, 20_000), report, with_peers)


def square_lasso(report, with_peers):
    """Every column has an effect. Stronger ones would separate the outcomes, where the peers lose their accuracy."""
    rng, X = np.random.default_rng(12), workloads.arrays(1000, 400)[0]
    link = ((X - X.mean(axis=0)) / X.std(axis=0)) @ rng.normal(size=X.shape[1])
    y = (rng.random(len(X)) < expit(0.75 * link / link.std())).astype(float)
    _path("lasso, 1,000 x 400", X, y, report, with_peers)


def lasso_folds(report, with_peers):
    """The cross-validated deviances must agree to 0.001."""
    X, y = workloads.few_signals(200_000, 100)
    folds, rivals = np.arange(len(y)) % 5, {}
    if with_peers:
        code = "cv.glmnet(X, d$y, family = 'binomial', foldid = (seq_len(nrow(X)) - 1) %% 5 + 1)"
        timing = peers.r(workloads.as_frame(X, y), code, _GLMNET, "fit$cvm")
        rivals = scaled({"cv.glmnet": timing}, lambda values: 1e-3 * values)
    report.race("lasso, 5 folds", lambda: 1e-3 * fastlogit.fit_path(X, y, folds=folds).cv_deviance, rivals)


def wide_lasso_variants(report, with_peers):
    X, y = workloads.few_signals(500, 20_000)
    rng = np.random.default_rng(14)
    calls = {
        "plain": functools.partial(fastlogit.fit_path, X, y),
        "5 folds": functools.partial(fastlogit.fit_path, X, y, folds=5),
        "elastic net": functools.partial(fastlogit.fit_path, X, y, l1_ratio=0.5),
        "sparse, 5% filled": functools.partial(
            fastlogit.fit_path, sparse.csr_array(X * (rng.random(X.shape) < 0.05)), y
        ),
        "all correlated at 0.5": functools.partial(
            fastlogit.fit_path, X / X.std(axis=0) + rng.normal(size=(500, 1)), y
        ),
        "five times the columns": functools.partial(fastlogit.fit_path, *workloads.few_signals(500, 100_000)),
    }
    report.compare("growth", "wide lasso", calls, rounds=1)


BENCHMARKS = {each.__name__: each for each in (lasso, wide_lasso, square_lasso, lasso_folds, wide_lasso_variants)}
