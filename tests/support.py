"""Data and comparisons that the tests share."""

import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import fastlogit as fl

REFERENCE = Path(__file__).parent / "reference"
FIXTURES = Path(__file__).parent / "fixtures"
ANSWERS = json.loads((REFERENCE / "answers.json").read_text())
CASES = ANSWERS["cases"]
SHARED = Path(__file__).parents[2] / "shared"


posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


def unavailable(reason):
    """CI must run everything, so there a missing requirement is a failure."""
    (pytest.fail if os.environ.get("FASTLOGIT_TEST_ALL") else pytest.skip)(reason)


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}")
    return SHARED / name


def dataset(name):
    return pd.read_csv(REFERENCE / f"{name}.csv")


def check_case(case, data, tolerance=1e-6, **more):
    """Estimates must be within this share of a standard error of R's."""
    options = case["options"] | ({"method": fl.GradientDescent()} if "method" in case["options"] else {})
    model = fl.logit(case["formula"], data, **options, **more)

    def by_label(values):  # R orders an interaction's variables by their first mention
        return (
            pd.Series({":".join(sorted(label.split(":"))): value for label, value in values.items()})
            .dropna()
            .sort_index()
        )

    found, wanted, errors = by_label(model.coefficients), by_label(case["coefficients"]), by_label(case["std_errors"])
    assert list(found.index) == list(wanted.index)
    assert_allclose((found - wanted) / errors, 0, atol=tolerance)
    assert_allclose(by_label(model.std_errors), errors, rtol=tolerance)
    for name in {"deviance", "null_deviance"} & case.keys():
        assert_allclose(getattr(model, name), case[name], rtol=1e-9)
    return model


def simulate(rows=400, columns=3, seed=0, mean=0.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns))
    return X, (rng.random(rows) < expit(mean + X @ rng.normal(size=columns) / np.sqrt(columns))).astype(float)


def simulate_frame(rows=600, seed=0):
    X, y = simulate(rows, 2, seed)
    rng = np.random.default_rng([seed, 1])
    levels = {"g": rng.choice(["a", "b", "c"], rows), "h": rng.choice(["u", "v"], rows)}
    counts = {"w": rng.integers(1, 4, rows), "id": rng.integers(40, size=rows)}
    return pd.DataFrame({"y": y.astype(int), "x": X[:, 0], "z": X[:, 1]} | levels | counts)


def plain_irls(X, y, weights=1.0):
    """The textbook iteration, with an intercept. Gives coefficients and standard errors."""
    A, b = np.column_stack([np.ones(len(y)), X]), np.zeros(1 + X.shape[1])
    for _ in range(40):
        mu = expit(A @ b)
        information = A.T @ (A * (weights * mu * (1 - mu))[:, None])
        b += (step := np.linalg.solve(information, A.T @ (weights * (y - mu))))
        if np.abs(step).max() < 1e-11:
            return b, np.sqrt(np.linalg.inv(information).diagonal())
    raise AssertionError("plain IRLS did not converge")


def assert_matches(fit, coefficients, errors):
    kept = ~np.asarray(fit.aliased)
    assert_allclose((np.asarray(fit.coefficients)[kept] - coefficients) / errors, 0, atol=1e-7)
    assert_allclose(np.asarray(fit.std_errors)[kept], errors, rtol=1e-7)


def assert_same_fit(one, other):
    for name in ("coefficients", "std_errors", "deviance", "n_obs"):
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-7, atol=1e-9, err_msg=name)
    if isinstance(one, fl.LogitResult) and isinstance(other, fl.LogitResult):
        assert list(one.coefficients.index) == list(other.coefficients.index)


def in_chunks(frame, size):
    return lambda: (frame.iloc[start : start + size] for start in range(0, len(frame), size))


def run_python(code, **options):
    """In a new process, which must succeed. Gives what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def simulate_panel(people=60, years=6, seed=0):
    """With a firm and a region for each row, and counts w that are the same for all of a person's rows."""
    rng = np.random.default_rng(seed)
    person, year = np.repeat(np.arange(people), years), np.tile(np.arange(years), people)
    effect, rows = rng.normal(size=people)[person], people * years
    x, z = rng.normal(size=rows) + effect / 2, rng.normal(size=rows)
    y = rng.random(rows) < expit(x - z / 2 + effect + year / years)
    labels = {"person": person, "year": 2000 + year, "firm": rng.choice(list("abcdefgh"), rows), "region": person % 7}
    more = {"g": rng.choice(["u", "v", "w"], rows), "w": 1 + person % 3, "o": rng.normal(size=rows) / 3}
    return pd.DataFrame({"y": y.astype(int), "x": x, "z": z} | labels | more)


def pruned(frame, *factors):
    """Without the rows of levels in which y never varies."""
    for factor in factors:
        if not (varies := frame.groupby(factor.split(":"))["y"].transform("nunique") > 1).all():
            return pruned(frame[varies], *factors)
    return frame
