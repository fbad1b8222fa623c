"""How much faster many cores could make a fit, measured on however few there are, and the real gain on two.

The calling thread does all the serial work and one share of the rest, so its processor time is the span of a fit. The
work is the processor time of the same fit on one thread. Work over span bounds the speed-up on as many cores as there
were threads. The bound ignores memory bandwidth, which a real machine runs out of first.

A fit of a file also has a thread that reads, so its span is that of the busier of the two.
"""

import collections
import functools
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
from measure import Timing, in_turns

THREADS = (8, 32, 64)
CURVES = "late ~ carrier + origin + ns(distance, df=5) + bs(hour, df=5) + poly(month, 3) + log(day)"
_SECTION = "many cores"


def _processor_time(fit, threads, clock, repeats=5):
    """The least of several fits. BLAS is kept on the calling thread, since its own threads spin."""
    times = []
    with warnings.catch_warnings(action="ignore"), threadpoolctl.threadpool_limits(1, "blas"):
        for _ in range(repeats):
            start = clock()
            fit(threads=threads)
            times.append(clock() - start)
    return Timing(min(times), np.nan, None)


def _span(fit, threads):
    def busiest_thread(threads):
        busy.clear()
        start = time.thread_time()
        fit(threads=threads)
        spans.append(max(time.thread_time() - start, busy["fastlogit-reader"]))

    def timed_run(thread):
        run(thread)
        busy[thread.name] += time.thread_time()

    spans, busy, run = [], collections.Counter(), threading.Thread.run
    with mock.patch("threading.Thread.run", timed_run):
        timing = _processor_time(busiest_thread, threads, time.thread_time)
    return timing._replace(seconds=min(spans))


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
    fit = WORKLOADS[name]()
    work = _processor_time(fit, 1, time.process_time)
    report.add(_SECTION, name, "work", work)
    for threads in THREADS:
        span = _span(fit, threads)
        bound = work.seconds / span.seconds
        report.add(_SECTION, name, f"span at {threads} threads", span, bound, "a bound: it ignores memory bandwidth")
    real = in_turns({threads: functools.partial(fit, threads=threads) for threads in (1, 2)}, rounds=3)
    report.add(_SECTION, name, "one thread", real[1])
    report.add(_SECTION, name, "two threads", real[2], real[1].seconds / real[2].seconds)


def curves(report, with_peers):
    """A formula with splines, a polynomial and a logarithm, as a multiple of a plain one on the same rows."""
    calls = {"plain": WORKLOADS["flights"](), "curves": WORKLOADS["curves"]()}
    report.compare(_SECTION, "ten copies of flights", calls, rounds=3)


BENCHMARKS = {f"cores_{name}": functools.partial(many_cores, name) for name in WORKLOADS} | {"curves": curves}
