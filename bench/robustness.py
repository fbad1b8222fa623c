"""Fits seeded, awkward problems, and counts each library's silent wrong answers and false alarms.

python bench/robustness.py [--problems 10000] [--libraries fastlogit,statsmodels,scikit-learn,glum]
"""

import argparse
import itertools
import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import fastlogit
from oracle import Undecidable, truth


class Problem(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    offset: np.ndarray | None
    start: np.ndarray | None
    traits: list[str]


def make_problem(seed):
    rng, traits = np.random.default_rng(seed), []

    def has(trait, chance):
        traits.extend([trait] * (rng.random() < chance))
        return trait in traits

    n, p = int(10 ** rng.uniform(1.3, 3)), rng.integers(1, 7)
    X = rng.normal(size=(n, p))
    for j in np.flatnonzero(rng.random(p) < 0.3):
        X[:, j] = rng.random(n) < rng.uniform(0.05, 0.5)
    tied = has("quasi-complete separation", 0.1)
    X = np.round(3 * X) if tied else X
    if has("high leverage", 0.2) and not tied:
        X[rng.integers(n, size=2), rng.integers(p, size=2)] = rng.choice([-1, 1], 2) * 10 ** rng.uniform(1, 6, 2)
    offset = rng.normal(size=n) * rng.choice([0.5, 3]) if has("offset term", 0.1) else None
    slopes = rng.normal(size=p) * (5 if has("strong effects", 0.15) else 0.7)
    y = rng.random(n) < expit(X @ slopes + (0 if offset is None else offset) - (4 if has("rare events", 0.15) else 0))
    if tied:
        side = X @ rng.integers(-2, 3, p) + rng.integers(-1, 2)
        y = np.where(side == 0, rng.random(n) < 0.5, side > 0)
    elif has("complete separation", 0.05):
        y = X @ slopes > np.median(X @ slopes)
    y[:2] = [False, True] if y.all() or not y.any() else y[:2]
    if has("near collinearity", 0.15) and not tied:
        combination = X @ rng.normal(size=p)
        X = np.column_stack([X, combination + combination.std() * 10 ** rng.uniform(-6.5, -2) * rng.normal(size=n)])
    if has("exact collinearity", 0.15):
        X = np.column_stack([X, X @ rng.integers(-2, 3, X.shape[1]) + rng.integers(3)])
    width = X.shape[1]
    if has("large means", 0.3):
        X = X + np.round(10 ** rng.uniform(0, 8, width)) * (rng.random(width) < 0.6)
    if has("wild scales", 0.5):
        exponents = rng.uniform(-8, 8, width)
        X = X * (2 ** np.round(exponents * np.log2(10)) if tied else 10**exponents)  # powers of 2 keep ties exact
    weights = 10 ** rng.uniform(*rng.choice([(-6, 6), (0, 6), (-9, -6)]), n) if has("extreme weights", 0.2) else None
    start = rng.normal(size=width + 1) * 10 ** rng.uniform(0, 3) if has("wild start", 0.25) else None
    return Problem(X, y.astype(float), weights, offset, start, traits)


def fit_fastlogit(q):
    fit = fastlogit.fit(q.X, q.y, fweights=q.weights, offset=q.offset, initial_values=q.start)
    return fit.coefficients, fit.std_errors


def fit_statsmodels(q):
    import statsmodels.api as sm

    design = np.column_stack([np.ones(len(q.y)), q.X])
    fit = sm.GLM(q.y, design, sm.families.Binomial(), freq_weights=q.weights, offset=q.offset).fit(q.start)
    if not fit.converged:
        warnings.warn("not converged", stacklevel=1)
    return fit.params, None


def fit_sklearn(q):
    from sklearn.linear_model import LogisticRegression

    if q.offset is not None:
        return None
    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8).fit(q.X, q.y, q.weights)
    return np.append(model.intercept_, model.coef_), None


def fit_glum(q):
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-8, start_params=q.start)
    model.fit(q.X, q.y, sample_weight=q.weights, offset=q.offset)
    return np.append(model.intercept_, model.coef_), None


LIBRARIES = {"fastlogit": fit_fastlogit, "statsmodels": fit_statsmodels, "scikit-learn": fit_sklearn, "glum": fit_glum}
VERDICTS = ("right", "true alarm", "false alarm", "silent wrong")


def is_right(q, known, coefficients, errors):
    """Peers need only their estimates within 1/100 of a standard error. Whoever reports errors is held to far more."""
    if errors is not None:
        if (np.isnan(coefficients) == known.kept).any():
            return False
        distance = np.abs(coefficients[known.kept] - known.coefficients) / known.std_errors
        return distance.max() < 1e-4 and np.abs(errors[known.kept] / known.std_errors - 1).max() < 1e-4
    if known.kept.all():
        return (np.abs(coefficients - known.coefficients) / known.std_errors).max() < 1e-2
    eta = coefficients[0] + q.X.astype(np.longdouble) @ coefficients[1:] + (0 if q.offset is None else q.offset)
    losses = 2 * np.logaddexp(0, (1 - 2 * q.y) * eta)
    return abs(np.sum(losses * (1 if q.weights is None else q.weights)) / known.deviance - 1) < 1e-6


def judge(library, q, known):
    """An alarm is any warning or exception. It is true if there is separation or, for a peer, a singular design."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = LIBRARIES[library](q)
        except Exception as error:
            answer, caught = (), [*caught, warnings.WarningMessage(error, type(error), "", 0)]
    if answer is None:
        return None
    alarms = {each.category for each in caught if not issubclass(each.category, DeprecationWarning | FutureWarning)}
    if library == "fastlogit" and alarms:
        return "true alarm" if known.separated and fastlogit.SeparationWarning in alarms else "false alarm"
    if alarms:
        return "true alarm" if known.separated or not known.kept.all() else "false alarm"
    return "right" if not known.separated and is_right(q, known, *answer) else "silent wrong"


def study(problems, libraries, first_seed=0):
    """Counts of (library, verdict), and the seeds on which fastlogit failed."""
    counts, failures = Counter(), []
    for seed in itertools.count(first_seed):
        q = make_problem(seed)
        try:
            known = truth(q.X, q.y, q.weights, q.offset)
        except Undecidable:
            counts["undecidable"] += 1
            continue
        counts.update({"problems": 1, "separated": known.separated, "singular": not known.kept.all()})
        for library in libraries:
            verdict = judge(library, q, known)
            counts[library, verdict] += 1
            if library == "fastlogit" and verdict in VERDICTS[2:]:
                failures.append((seed, verdict, known.separated, q.traits))
        if counts["problems"] == problems:
            return counts, failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--libraries", default=",".join(LIBRARIES))
    args = parser.parse_args()
    libraries = args.libraries.split(",")
    counts, failures = study(args.problems, libraries, args.first_seed)
    print(f"{counts['problems']:,} problems: {counts['separated']:,} separated, {counts['singular']:,} singular.")
    print(f"{counts['undecidable']:,} more were too close to call, and left out.\n")
    print("| library | " + " | ".join(VERDICTS) + " |\n|---" + "|--:" * len(VERDICTS) + "|")
    for library in libraries:
        print(f"| {library} | " + " | ".join(f"{counts[library, verdict]:,}" for verdict in VERDICTS) + " |")
    for failure in failures:
        print("fastlogit failed:", *failure)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
