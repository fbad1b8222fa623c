"""Benchmarks of scans with Firth's penalty.

plink2 works in single precision and stops sooner than we do, so it must agree to a hundredth of a standard error.
"""

import functools

import numpy as np
from scipy import sparse

import fastlogit
import peers
import workloads

RARE, COMMON = (0.0002, 0.001), (0.01, 0.5)  # ranges of allele frequencies


def genotypes(frequencies, rows=50_000, candidates=200):
    """X, y and int8 genotypes without an effect. There are 10 shared columns, and 2% of the rows are events."""
    rng, G = np.random.default_rng(12), np.empty((rows, candidates), np.int8, order="F")
    for column in G.T:
        column[:] = rng.binomial(2, rng.uniform(*frequencies), rows)
    return *workloads.arrays(rows, 10, mean=-4.9), G


def _race(name, frequencies, firth, report, with_peers):
    X, y, G = genotypes(frequencies)
    scan = functools.partial(fastlogit.fit_each, X, y, add=G, firth=firth)
    unit, rivals = scan().std_errors * 1e4, {}
    if with_peers and (timing := peers.plink2(X, y, G, "firth" if firth is True else "firth-fallback")):
        rivals["plink2"] = timing._replace(answer=timing.answer / unit)
    report.race(name, lambda: scan().coefficients / unit, rivals)


def rare_scan(report, with_peers):
    _race("rare scan", RARE, "fallback", report, with_peers)


def firth_scan(report, with_peers):
    _race("Firth scan", COMMON, True, report, with_peers)


def rare_scan_variants(report, with_peers):
    X, y, G = genotypes(RARE)
    is_missing = np.random.default_rng(13).random(G.shape) < 0.02
    half = G.shape[1] // 2
    inputs = {
        "int8": (X, y, G),
        "2% missing": (X, y, np.asfortranarray(np.where(is_missing, np.float32("nan"), G))),
        "sparse": (X, y, sparse.csc_array(G)),
        "half common": (X, y, np.hstack([G[:, :half], genotypes(COMMON, candidates=half)[2]])),
        "ten times the rows": genotypes(RARE, rows=10 * len(y)),
    }
    calls = {
        name: functools.partial(fastlogit.fit_each, shared, response, add=candidates, firth="fallback")
        for name, (shared, response, candidates) in inputs.items()
    }
    report.compare("growth", "rare scan", calls, rounds=1)


BENCHMARKS = {each.__name__: each for each in (rare_scan, firth_scan, rare_scan_variants)}
