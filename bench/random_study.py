"""Tries random intercepts on awkward seeded problems, and measures the coverage of intervals and Laplace's bias.

Run it as `python bench/random_study.py awkward`, `crossed`, `coverage` or `laplace`, and optionally give the repeats.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from scipy import optimize
from scipy.special import expit

import fastlogit as fl
import mixed_reference as reference

KINDS = ("pairs", "unequal", "no variance", "variance 400", "rare", "unscaled", "collinear", "separation")


def problem(seed):
    """The columns as they are fitted, a well-scaled basis of them, the response and the levels."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    sizes = np.full(rng.integers(8, 30), rng.integers(3, 8))
    if kind == "pairs":
        sizes = np.full(rng.integers(20, 70), 2)
    if kind == "unequal":
        sizes = np.append(rng.integers(1, 4, 20), [30, 90])
    level = np.repeat(np.arange(len(sizes)), sizes)
    sd = {"no variance": 0, "variance 400": 20}.get(kind, rng.choice([0.3, 1, 3]))
    basis = rng.normal(size=(len(level), 2))
    log_odds = basis @ [1, -0.5] + rng.normal(0, sd, len(sizes))[level] - (4 if kind == "rare" else 0)
    y = (rng.random(len(level)) < expit(log_odds)).astype(float)
    y[rng.choice(len(y), 2, replace=False)] = 0, 1
    X = basis
    if kind == "unscaled":
        X = basis * [1e7, 1e-6] + [1e11, 0]
    if kind == "collinear":
        X = np.column_stack([basis[:, 0], basis @ [1, 1e-5], 3 * basis[:, 0]])
    if kind == "separation":
        X = np.column_stack([basis, y * (rng.random(len(y)) < 0.2)])
    return kind, X, basis, y, level


def least_deviance(deviance, largest_sd):
    bounds = [(None, None)] * 3 + [(0, largest_sd)]
    return min(optimize.minimize(deviance, [0, 0, 0, sd], bounds=bounds).fun for sd in (0.3, 5))


def judge(seed):
    """What the fit said, and what is wrong with that, if anything."""
    kind, X, basis, y, level = problem(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plain = fl.fit(X, y)
        caught.clear()
        fit = fl.fit(X, y, random=level)
    if any(each.category is not fl.SeparationWarning for each in caught):
        return "warned", f"it warned: {caught[0].message}"
    if not np.array_equal(fit.separated, plain.separated) or not np.array_equal(fit.aliased, plain.aliased):
        return "fitted", "its separated or dropped columns are not the plain fit's"
    (sd,) = fit.random_sd
    if bool(caught) != (fit.separated.any() or np.isinf(sd)):
        return "fitted", "its warnings do not match its estimates"
    if fit.separated[:3].any():
        return "separated", None
    used = X[:, 2] == 0 if kind == "separation" else np.full(len(y), True)
    design = np.column_stack([np.ones(len(y)), basis])[used]
    Z = reference.indicators(level[used])

    def deviance_up_to(largest_sd):
        # The grid must resolve both the logistic curve and the largest level's posterior.
        nodes = int(largest_sd * max(40, 11 * np.sqrt(np.bincount(level).max()))) | 1
        return reference.exact_deviance(design, y[used], np.ones(len(design)), Z, nodes=nodes)

    if np.isinf(sd):
        is_pure = set(Z.T @ y[used] / Z.sum(axis=0).A1) <= {0, 1}
        is_right = is_pure or fit.deviance <= least_deviance(deviance_up_to(20), 20) + 1e-6
        return "unbounded", None if is_right else "a finite variance fits better"
    deviance = deviance_up_to(max(sd, 1.5))
    link = fit.predict(X, "link", random=np.full(len(y), -1), unseen="reference")[used]
    found = np.append(np.linalg.lstsq(design, link, rcond=None)[0], sd)
    units = np.full(4, 0.1 * (1 + sd))
    if abs(deviance(found) - fit.deviance) > 1e-6:
        return "fitted", f"its deviance is {fit.deviance}, and the reference's {deviance(found)}"
    if np.abs(reference.gradient(deviance, found, units / 5) * units).max() > 1e-5:
        return "fitted", "the reference's gradient is not 0"
    if seed % 5 == 0 and least_deviance(deviance_up_to(8), 8) < fit.deviance - 1e-5:
        return "fitted", "a general optimiser finds a higher maximum"
    return "fitted" if sd else "at the bound", None


def judge_crossed(seed):
    """The same problems with a second, crossed factor, beside a dense reference for Laplace's approximation."""
    kind, X, basis, y, level = problem(seed)
    factors = [level, np.random.default_rng([seed, 1]).permutation(len(y)) % 5]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = fl.fit(X, y, random=factors)
    others = [
        each for each in caught if each.category is not fl.SeparationWarning and "is poor" not in str(each.message)
    ]
    if others:
        return "warned", f"it warned: {others[0].message}"
    if np.isinf(fit.random_sd).any() or fit.separated[:3].any():
        return "unbounded or separated", None if caught else "it did not warn"
    used = X[:, 2] == 0 if kind == "separation" else np.full(len(y), True)
    design = np.column_stack([np.ones(len(y)), basis])[used]
    Zs = [reference.indicators(each[used]) for each in factors]
    deviance = reference.laplace_deviance(design, y[used], np.ones(len(design)), Zs)
    link = fit.predict(X, "link", random=[np.full(len(y), -1)] * 2, unseen="reference")[used]
    found = np.append(np.linalg.lstsq(design, link, rcond=None)[0], fit.random_sd)
    units = np.full(5, 0.1)
    if abs(deviance(found) - fit.deviance) > 1e-6:
        return "fitted", f"its deviance is {fit.deviance}, and the reference's {deviance(found)}"
    if np.abs(reference.gradient(deviance, found, units / 5) * units).max() > 1e-5:
        return "fitted", "the reference's gradient is not 0"
    return "fitted" if fit.random_sd.all() else "at a bound", None


def awkward(repeats=1000, judge=judge):
    outcomes = Counter()
    for seed in range(repeats):
        outcome, fault = judge(seed)
        outcomes[outcome] += 1
        if fault:
            outcomes["wrong"] += 1
            print(f"seed {seed} ({KINDS[seed % len(KINDS)]}): {fault}", flush=True)
    print(dict(outcomes))


def crossed(repeats=1000):
    awkward(repeats, judge_crossed)


def balanced(rng, levels, size, sd):
    level = np.repeat(np.arange(levels), size)
    X = np.column_stack([rng.normal(size=len(level)), rng.normal(size=levels)[level]])
    return X, rng.random(len(level)) < expit(X @ [0.5, 0.5] + rng.normal(0, sd, levels)[level]), level


def coverage(repeats=400):
    print("| levels | rows each | sd | slope within | slope between | sd, by profile |\n|--:|--:|--:|--:|--:|--:|")
    rng = np.random.default_rng(0)
    for levels, size, sd in ((200, 2, 1), (50, 10, 1), (100, 5, 3), (10, 50, 1)):
        covered = np.zeros(3)
        for _ in range(repeats):
            X, y, level = balanced(rng, levels, size, sd)
            fit = fl.fit(X, y, random=level)
            limits = np.vstack([fit.conf_int()[1:], fit.profile(X, y, labels=3, random=level)[["lower", "upper"]]])
            covered += (limits[:, 0] <= [0.5, 0.5, sd]) & (limits[:, 1] >= [0.5, 0.5, sd])
        print(f"| {levels} | {size} | {sd} |", " | ".join(f"{100 * each / repeats:.0f}" for each in covered), "|")


def laplace(repeats=1):
    """Laplace's standard deviation as a percentage of the exact one, with a w where most fits warn."""
    sizes, rng = (2, 3, 5, 10, 20, 50), np.random.default_rng(0)
    print("| sd |", " | ".join(map(str, sizes)), "|\n|--:|" + "--:|" * len(sizes))
    for sd in (0.5, 1, 2, 4, 8):
        cells = []
        for size in sizes:
            ratios = []
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                for _ in range(repeats):
                    X, y, level = balanced(rng, 20_000 // size, size, sd)
                    rough, exact = (fl.fit(X, y, random=level, integration=each) for each in ("laplace", "exact"))
                    ratios.append(rough.random_sd[0] / exact.random_sd[0])
            cells.append(f"{100 * np.mean(ratios):.0f}{'w' if len(caught) > repeats / 2 else ''}")
        print(f"| {sd} |", " | ".join(cells), "|")


if __name__ == "__main__":
    {"awkward": awkward, "crossed": crossed, "coverage": coverage, "laplace": laplace}[sys.argv[1]](
        *map(int, sys.argv[2:])
    )
