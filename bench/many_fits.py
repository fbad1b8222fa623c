"""Benchmarks of many models in one call.

These peers stop sooner than we do, at their defaults, so their answers are held to a looser standard: each is scaled
so that agreeing to 1e-6 means what its docstring says.
"""

import functools

import numpy as np

import fastlogit
import peers
import workloads


def scaled(timings, convert):
    return {name: each._replace(answer=convert(np.asarray(each.answer))) for name, each in timings.items() if each}


def scan(report, with_peers):
    """plink2 works in single precision, and must agree to a hundredth of a standard error."""
    X, y, G = workloads.scan()
    unit = fastlogit.fit_each(X, y, add=G).std_errors * 1e4
    rivals = scaled({"plink2": peers.plink2(X, y, G)}, lambda values: values / unit) if with_peers else {}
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


BENCHMARKS = {each.__name__: each for each in (scan, scan_growth, groups)}
