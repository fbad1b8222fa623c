"""The robustness study's awkward problems again, with absorbed factors and with strata.

python bench/robustness_groups.py [--problems 1000]
"""

import argparse
import itertools
import sys
import warnings
from collections import Counter

import numpy as np

import fastlogit
from oracle import Undecidable, truth_with_dummies, truth_within_strata
from robustness import VERDICTS, is_right, make_problem


def make_factors(rng, rows):
    """One to four, each crossed with the first, nested in it, or chained along it. Some panels fall apart in two."""
    first = rng.integers(np.clip(rows // rng.choice([4, 10, 30]), 2, 16), size=rows)
    kinds = (
        lambda: rng.integers(rng.integers(2, 8), size=rows),
        lambda: first // rng.integers(2, 5),
        lambda: first // 2 + (rng.random(rows) < 0.2),
        lambda: rng.integers(3, size=rows) + 3 * (first % 2),
    )
    return [first, *(kinds[rng.integers(4)]() for _ in range(rng.integers(4)))]


def absorbed(q, rng):
    factors = make_factors(rng, len(q.y))
    X = np.column_stack([rng.normal(size=99)[factors[-1]], q.X]) if rng.random() < 0.15 else q.X
    start = None if q.start is None else q.start[: X.shape[1]]
    known, rank = truth_with_dummies(X, q.y, factors, q.weights, q.offset)
    options = {"absorb": factors, "fweights": q.weights, "offset": q.offset, "initial_values": start}
    return X, options, known, rank if len(factors) <= 2 else None


def conditional(q, rng):
    strata = rng.permutation(len(q.y)) // rng.choice([2, 3, 5, 8, 25])
    weights = None if q.weights is None else q.weights[strata]
    start = None if q.start is None else q.start[1:]
    known = truth_within_strata(q.X, q.y, strata, weights, q.offset)
    return q.X, {"strata": strata, "fweights": weights, "offset": q.offset, "initial_values": start}, known, None


def judge(q, X, options, known, rank):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = fastlogit.fit(X, q.y, **options)
        except fastlogit.FastlogitError:
            return "false alarm"
    if alarms := {each.category for each in caught}:
        return "true alarm" if known.separated and fastlogit.SeparationWarning in alarms else "false alarm"
    is_exact = not known.separated and is_right(q, known, fit.coefficients, fit.std_errors)
    is_exact = is_exact and abs(fit.deviance / known.deviance - 1) < 1e-7 and rank in (None, fit.rank)
    return "right" if is_exact else "silent wrong"


def study(model, problems, first_seed=0):
    """Counts of the verdicts, and the seeds on which fastlogit failed."""
    counts, failures = Counter(), []
    for seed in itertools.count(first_seed):
        q = make_problem(seed)
        try:
            verdict = judge(q, *model(q, np.random.default_rng([seed, 1])))
        except Undecidable:
            continue
        counts[verdict] += 1
        failures += [(seed, verdict, q.traits)] * (verdict in VERDICTS[2:])
        if counts.total() == problems:
            return counts, failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--models", default="absorbed,conditional")
    args, failed = parser.parse_args(), False
    print("| model | " + " | ".join(VERDICTS) + " |\n|---" + "|--:" * len(VERDICTS) + "|")
    for model in (each for each in (absorbed, conditional) if each.__name__ in args.models):
        counts, failures = study(model, args.problems, args.first_seed)
        print(f"| {model.__name__} | " + " | ".join(f"{counts[verdict]:,}" for verdict in VERDICTS) + " |")
        for failure in failures:
            print("failed:", *failure)
        failed |= bool(failures)
    return failed


if __name__ == "__main__":
    sys.exit(main())
