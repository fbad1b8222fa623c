"""How much faster many cores could make a fit, measured on however few there are, and the real gain on two.

The calling thread does all the serial work and one share of the rest, so its processor time is the span of a fit. The
work is the processor time of the same fit on one thread. Work over span bounds the speed-up on as many cores as there
were threads. The bound ignores memory bandwidth, which a real machine runs out of first.

A fit of a file also has a thread that reads, so its span is that of the busier of the two.
"""

import collections
import functools
import statistics
import tempfile
import threading
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import threadpoolctl
from pyarrow import csv, parquet

import fastlogit
import scans
import workloads
from measure import Timing

THREADS = (8, 32, 64)
CURVES = "late ~ carrier + origin + ns(distance, df=5) + bs(hour, df=5) + poly(month, 3) + log(day)"
_SECTION = "many cores"


def _work(fit):
    start = time.process_time()
    fit(threads=1)
    return time.process_time() - start


def _span(fit, threads):
    busy, run = collections.Counter(), threading.Thread.run

    def timed_run(thread):
        run(thread)
        busy[thread.name] += time.thread_time()

    with mock.patch("threading.Thread.run", timed_run):
        start = time.thread_time()
        fit(threads=threads)
        return max(time.thread_time() - start, busy["fastlogit-reader"])


def _wall(fit, threads):
    start = time.perf_counter()
    fit(threads=threads)
    return time.perf_counter() - start


def _medians(fit, seconds=10, least_rounds=5):
    """The measures are taken in turns, so that a busy spell on the machine falls on all alike.

    BLAS is kept on the calling thread, since its own threads spin.
    """
    measures = {"work": functools.partial(_work, fit)}
    measures |= {threads: functools.partial(_span, fit, threads) for threads in THREADS}
    measures |= {"one thread": functools.partial(_wall, fit, 1), "two threads": functools.partial(_wall, fit, 2)}
    rounds, end = [], time.perf_counter() + seconds
    with warnings.catch_warnings(action="ignore"), threadpoolctl.threadpool_limits(1, "blas"):
        while len(rounds) < least_rounds or time.perf_counter() < end:
            rounds.append({name: take() for name, take in measures.items()})
    return {name: Timing(statistics.median(each[name] for each in rounds), np.nan, None) for name in measures}


def _arrays(name):
    return functools.partial(fastlogit.fit, *workloads.arrays(*workloads.SHAPES[name]))


def _flights(formula, factors_as):
    frame = workloads.flights().astype(dict.fromkeys(["carrier", "origin", "dest"], factors_as))
    return functools.partial(fastlogit.logit, formula, pd.concat([frame] * 10, ignore_index=True))


def _cube():
    formula = f"y ~ C(cell) + {workloads.terms(10)}"
    return functools.partial(fastlogit.logit, formula, workloads.cube(2_000_000, 20_000), cube=True)


def _panel(factors, firms=0):
    formula = f"y ~ {workloads.terms(5)} | {' + '.join(factors)}"
    return functools.partial(fastlogit.logit, formula, workloads.pruned(workloads.panel(firms=firms), factors))


def _clustered():
    """Each of 100,000 people has ten rows, and is a cluster."""
    return functools.partial(fastlogit.logit, f"y ~ {workloads.terms(5)}", workloads.panel(), cluster="person")


def _strata():
    return functools.partial(fastlogit.logit, f"y ~ {workloads.terms(10)} + strata(stratum)", workloads.strata(100_000))


def _words():
    return functools.partial(fastlogit.fit, *workloads.words(200_000), l2=1, cov_type="none")


def _file(suffix):
    """The rows of `tall`, in a file that lasts as long as the fit."""
    folder = tempfile.TemporaryDirectory()
    path = Path(folder.name, f"rows.{suffix}")
    table = pa.Table.from_pandas(workloads.as_frame(*workloads.arrays(*workloads.SHAPES["tall"])))
    if suffix == "csv":
        csv.write_csv(table, path)
    else:
        parquet.write_table(table, path, row_group_size=100_000)

    def fit(threads, folder=folder):
        return fastlogit.logit(f"y ~ {workloads.terms(10)}", path, threads=threads)

    return fit


def _prediction():
    frame = pd.concat([workloads.flights()] * 10, ignore_index=True)
    model = fastlogit.logit(workloads.FLIGHTS, frame)

    def predict(threads):
        with mock.patch("fastlogit._runtime.threads._processors", lambda: threads):  # predict takes no `threads`
            return model.predict(frame)

    return predict


def _scan():
    X, y, G = scans.genotypes(scans.RARE, candidates=2000)
    return functools.partial(fastlogit.fit_each, X, y, add=G, firth="fallback")


def _path(rows, columns):
    return functools.partial(fastlogit.fit_path, *workloads.few_signals(rows, columns))


# Each makes its data, and returns a fit that takes `threads`.
WORKLOADS = {
    "small": functools.partial(_arrays, "small"),
    "tall": functools.partial(_arrays, "tall"),
    "wide": functools.partial(_arrays, "wide"),
    "flights": functools.partial(_flights, workloads.FLIGHTS, "category"),
    "text": functools.partial(_flights, workloads.FLIGHTS, "string"),
    "curves": functools.partial(_flights, CURVES, "category"),
    "cube": _cube,
    "panel_two": functools.partial(_panel, ["person", "year"]),
    "panel_three": functools.partial(_panel, ["person", "year", "firm"], firms=4347),
    "words": _words,
    "clustered": _clustered,
    "strata": _strata,
    "csv": functools.partial(_file, "csv"),
    "parquet": functools.partial(_file, "parquet"),
    "prediction": _prediction,
    "scan": _scan,
    "path": functools.partial(_path, 200_000, 100),
    "wide_path": functools.partial(_path, 500, 20_000),
}


def many_cores(name, report, with_peers):
    times = _medians(WORKLOADS[name]())
    report.add(_SECTION, name, "work", times["work"])
    for threads in THREADS:
        bound = times["work"].seconds / times[threads].seconds
        note = "a bound: it ignores memory bandwidth"
        report.add(_SECTION, name, f"span at {threads} threads", times[threads], bound, note)
    one, two = times["one thread"], times["two threads"]
    report.add(_SECTION, name, "one thread", one)
    report.add(_SECTION, name, "two threads", two, one.seconds / two.seconds)


def curves(report, with_peers):
    """A formula with splines, a polynomial and a logarithm, as a multiple of a plain one on the same rows."""
    calls = {"plain": WORKLOADS["flights"](), "curves": WORKLOADS["curves"]()}
    report.compare(_SECTION, "ten copies of flights", calls, rounds=3)


BENCHMARKS = {f"cores_{name}": functools.partial(many_cores, name) for name in WORKLOADS} | {"curves": curves}
