"""Other libraries, each called as its users would for an unpenalised fit. All return their coefficients."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from measure import Timing


def glum(X, y):
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-7, drop_first=True).fit(X, y)
    model.std_errors(X, y, robust=False, dispersion=1)
    return np.append(model.intercept_, model.coef_)


def scikit_learn(X, y):
    """It has no standard errors, so it does less than the others."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8).fit(X, y)
    return np.append(model.intercept_, model.coef_)


def ridge(X, y, solver, tol):
    """With l2=1, and no standard errors."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=1, solver=solver, tol=tol, max_iter=10_000).fit(X, y)
    return np.append(model.intercept_, model.coef_)


def fastlr(with_ones, y):
    """It has no standard errors either."""
    from fastlr import fastlr

    return fastlr(with_ones, y, tol=1e-8).coefficients


def statsmodels(with_ones, y):
    from statsmodels.api import Logit

    fit = Logit(y, with_ones).fit(disp=0)
    return (fit.params, fit.bse)[0]


def statsmodels_formula(formula, frame):
    from statsmodels.formula.api import logit

    fit = logit(formula, frame).fit(disp=0)
    return (fit, fit.bse)[0]


def pyfixest(formula, frame):
    from pyfixest import feglm

    fit = feglm(formula, frame, family="logit", vcov="iid")
    return (fit.coef(), fit.se())[0]


def fereg(formula, frame):
    from fereg import feglm

    fit = feglm(formula, frame, family="logit", vcov="iid")
    return (fit.coef(), fit.se())[0]


def firthmodels(X, y):
    """The bounds of its profile intervals."""
    from firthmodels import FirthLogisticRegression

    return np.roll(FirthLogisticRegression(gtol=1e-7, xtol=1e-7).fit(X, y).conf_int(method="pl", tol=1e-6), 1, axis=0)


def r(frame, code, setup="", answer="summary(fit)$coefficients[, 1]"):
    """R times `code` itself, with the frame already in memory as d. Gives nothing if there is no R."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        if all(dtype == np.float64 for dtype in frame.dtypes):
            frame.to_numpy().T.tofile(path)
            names = ",".join(map(repr, frame.columns))
            load = (
                f"setNames(as.data.frame(matrix(readBin('{path}', 'double', {frame.size}), {len(frame)})), c({names}))"
            )
        else:
            frame.to_csv(path, index=False)
            load = f"read.csv('{path}')"
        script = f"""library(survival); d <- {load}
            {setup}
            before <- sum(gc(reset=TRUE)[, 2])
            took <- system.time({{ fit <- {code}; b <- {answer} }})[[3]]
            cat(sprintf('%.17g', c(took, sum(gc()[, 6]) - before, b)))"""
        output = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True).stdout
    seconds, megabytes, *coefficients = map(float, output.split())
    return Timing(seconds, megabytes, coefficients)
