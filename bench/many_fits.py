"""Benchmarks of many models in one call, and of paths.

These peers stop sooner than we do, at their defaults, so their answers are held to a looser standard: each is scaled
so that agreeing to 1e-6 means what its docstring says.
"""

import functools

import numpy as np

import fastlogit
import peers
import workloads


def _scaled(timings, convert):
    return {name: each._replace(answer=convert(np.asarray(each.answer))) for name, each in timings.items() if each}


def scan(report, with_peers):
    """plink2 works in single precision, and must agree to a hundredth of a standard error."""
    X, y, G = workloads.scan()
    unit = fastlogit.fit_each(X, y, add=G).std_errors * 1e4
    rivals = _scaled({"plink2": peers.plink2(X, y, G)}, lambda values: values / unit) if with_peers else {}
    report.race("scan", lambda: fastlogit.fit_each(X, y, add=G).coefficients / unit, rivals)


def scan_growth(report, with_peers):
    X, y, G = workloads.scan()
    calls = {
        f"{blocks * G.shape[1]:,} candidates": functools.partial(fastlogit.fit_each, X, y, add=[G] * blocks)
        for blocks in (1, 50)
    }
    report.compare("growth", "scan", calls, rounds=1)


def groups(report, with_peers):
    frame, text = workloads.sites(), f"y ~ {workloads.terms(5)}"

    def loop():
        return [fastlogit.logit(text, rows).coefficients for _, rows in frame.groupby("site")]

    rivals = {"a loop of logit": loop} if with_peers else {}
    report.race("groups", lambda: fastlogit.logit_each(text, frame, by="site")["estimate"], rivals)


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
        rivals = _scaled({"glmnet": glmnet, "adelie": peers.adelie(X, y, penalties)}, deviances)
    report.race(name, lambda: 1e-3 * fastlogit.fit_path(X, y).deviance / len(y), rivals)


def lasso(report, with_peers):
    _path("lasso path", *workloads.few_signals(200_000, 100), report, with_peers)


def wide_lasso(report, with_peers):
    _path("lasso, 500 x 20,000", *workloads.few_signals(500, 20_000), report, with_peers)


def lasso_folds(report, with_peers):
    """The cross-validated deviances must agree to 0.001."""
    X, y = workloads.few_signals(200_000, 100)
    folds, rivals = np.arange(len(y)) % 5, {}
    if with_peers:
        code = "cv.glmnet(X, d$y, family = 'binomial', foldid = (seq_len(nrow(X)) - 1) %% 5 + 1)"
        timing = peers.r(workloads.as_frame(X, y), code, _GLMNET, "fit$cvm")
        rivals = _scaled({"cv.glmnet": timing}, lambda values: 1e-3 * values)
    report.race("lasso, 5 folds", lambda: 1e-3 * fastlogit.fit_path(X, y, folds=folds).cv_deviance, rivals)


BENCHMARKS = {each.__name__: each for each in (scan, scan_growth, groups, lasso, wide_lasso, lasso_folds)}
