"""Shapes that suit the peers best. In the search for more, each gets a few calls, so those ratios are rough."""

import contextlib
import functools

import numpy as np
import pandas as pd
from scipy.special import expit

import fastlogit
import peers
import workloads
from measure import agree, measure

_PLAIN = [(100, 2), (100, 10), (1000, 2), (1000, 100), (10**4, 2), (10**4, 30), (10**4, 300), (10**5, 5), (10**7, 2)]
_RIDGE = [(100, 2), (100, 100), (100, 2000), (100, 10**5), (1000, 1000), (1000, 10**4), (10**4, 1000), (10**6, 20)]
_SPARSE = [(100, 1000), (1000, 100), (1000, 10**5), (10**4, 2000), (10**5, 10**5), (2 * 10**6, 200)]
_FACTORS = [(100, 3), (10**4, 10), (10**5, 300), (10**6, 1500), (10**7, 10)]


def _race(report, name, ours, rivals):
    own, timings = measure(ours, 0.1), {}
    for peer, call in rivals.items():
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            timings[peer] = measure(call, 0.1)
    right = {peer: timing for peer, timing in timings.items() if agree(own.answer, timing.answer)}
    peer = min(right or timings, key=lambda peer: timings[peer].seconds)
    report.add(
        "shapes", name, peer, timings[peer], timings[peer].seconds / own.seconds, "" if right else "other answer"
    )


def _fit(X, y, **options):
    return lambda: fastlogit.fit(X, y, **options).coefficients


def _standard(rows, columns):
    """Independent standard columns, which suit the peers' first-order solvers best."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns))
    return X, (rng.random(rows) < expit(X @ rng.normal(size=columns) / np.sqrt(columns))).astype(float)


def _ridges(X, y):
    solvers = {"lbfgs": 1e-10, "newton-cg": 1e-9} | ({"newton-cholesky": 1e-8} if X.shape[1] <= 2000 else {})
    return {solver: functools.partial(peers.ridge, X, y, solver, tol) for solver, tol in solvers.items()}


def shapes(report, with_peers):
    for rows, columns in _PLAIN:
        X, y = _standard(rows, columns)
        ones = np.column_stack([np.ones(rows), X])
        rivals = {
            "fastlr": functools.partial(peers.fastlr, ones, y),
            "newton-cholesky": functools.partial(peers.scikit_learn, X, y),
            "lbfgs": functools.partial(peers.ridge, X, y, "lbfgs", 1e-10, np.inf),
        }
        _race(report, f"{rows} x {columns}", _fit(X, y), rivals)
    for kind, listed in (("ridge", _RIDGE), ("sparse", _SPARSE)):
        for rows, columns in listed:
            X, y = (_standard if kind == "ridge" else workloads.sparse_arrays)(rows, columns)
            _race(report, f"{kind} {rows} x {columns}", _fit(X, y, l2=1, cov_type="none"), _ridges(X, y))
    for rows, levels in _FACTORS:
        X, y = _standard(rows, 2)
        frame = workloads.as_frame(X, y).assign(g=pd.Categorical(np.arange(rows) % levels))

        def ours(frame=frame):
            return fastlogit.logit("y ~ x0 + x1 + g", frame, drop_first=True).coefficients.dropna()

        _race(
            report,
            f"{rows}, {levels} levels",
            ours,
            {"glum": functools.partial(peers.glum, frame.drop(columns="y"), y)},
        )


def tiny(report, with_peers):
    X, y = workloads.arrays(100, 10)
    ones = np.column_stack([np.ones(len(y)), X])

    def ours():
        fit = fastlogit.fit(X, y)
        return (fit.coefficients, fit.std_errors)[0]

    report.race("100 x 10", ours, {"fastlr": lambda: peers.fastlr(ones, y)} if with_peers else {})


def easy_wide(report, with_peers):
    """Neither side gives standard errors. The peer has the loosest tolerance at which it reaches our answer."""
    X, y = _standard(100_000, 200)
    ours, rivals = _fit(X, y, cov_type="none"), {}
    for tolerance in (1e-6, 1e-7, 1e-8, 1e-9, 1e-10) if with_peers else ():
        rivals["scikit-learn lbfgs"] = lbfgs = functools.partial(peers.ridge, X, y, "lbfgs", tolerance, np.inf)
        if agree(ours(), lbfgs()):
            break
    report.race("easy and wide", ours, rivals)


BENCHMARKS = {each.__name__: each for each in (shapes, tiny, easy_wide)}
