"""Other libraries, each called as its users would for an unpenalised fit. All return their coefficients."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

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


def ridge(X, y, solver, tol, C=1):
    """With l2 = 1 / C, and no standard errors."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=C, solver=solver, tol=tol, max_iter=10_000).fit(X, y)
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
            Path(folder, "names").write_text("\n".join(frame.columns) + "\n")
            names = f"readLines('{folder}/names')"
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


def plink2(X, y, G, firth="no-firth"):
    """The whole program, from its own binary file of genotypes. Gives nothing if it is not installed.

    `firth` is its own word for when to use the penalty: "no-firth", "firth-fallback" or "firth".
    """
    if not shutil.which("plink2"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        stem, people = f"{folder}/scan", pd.DataFrame(dict.fromkeys(["#FID", "IID"], range(1, len(y) + 1)))
        pairs = np.array([3, 2, 0], np.uint8)[G.T].reshape(G.shape[1], -1, 4)  # two bits for each genotype
        Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + (pairs @ np.array([1, 4, 16, 64], np.uint8)).tobytes())
        Path(f"{stem}.bim").write_text("".join(f"1 v{k} 0 {k + 1} A G\n" for k in range(G.shape[1])))
        people.assign(a=0, b=0, sex=0, y=y.astype(int) + 1).to_csv(f"{stem}.fam", sep=" ", header=False, index=False)
        people.join(pd.DataFrame(X).add_prefix("x")).to_csv(f"{stem}.cov", sep=" ", index=False)
        options = f"--glm hide-covar {firth} omit-ref cols=+beta --covar-variance-standardize --silent"
        command = f"plink2 --bfile {stem} --covar {stem}.cov --out {stem} --threads {os.cpu_count()} {options}"
        start = time.perf_counter()
        subprocess.run(command.split(), check=True)
        seconds = time.perf_counter() - start
        (results,) = Path(folder).glob("scan.PHENO1.glm.*")  # the ending depends on `firth`
        return Timing(seconds, np.nan, pd.read_csv(results, sep="\t")["BETA"].to_numpy())


def adelie(X, y, penalties):
    """It pins an old NumPy, so ADELIE_PYTHON names an interpreter of its own. Gives nothing without that."""
    if not (python := os.environ.get("ADELIE_PYTHON")):
        return None
    script = f"""if True:
        import time, adelie, numpy as np
        X, y, penalties = (np.load(f"{{name}}.npy") for name in ("X", "y", "penalties"))
        start = time.perf_counter()
        means, spreads = X.mean(axis=0), X.std(axis=0)
        fit = adelie.grpnet(np.asfortranarray((X - means) / spreads), adelie.glm.binomial(y), lmda_path=penalties,
            early_exit=False, progress_bar=False, n_threads={os.cpu_count()})
        slopes = fit.betas.toarray() / spreads
        np.save("answer.npy", np.column_stack([fit.intercepts - slopes @ means, slopes]))
        print(time.perf_counter() - start)"""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": X, "y": y, "penalties": penalties}.items():
            np.save(Path(folder, name), values)
        done = subprocess.run([python, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
        return Timing(float(done.stdout.split()[-1]), np.nan, np.load(Path(folder, "answer.npy")))
