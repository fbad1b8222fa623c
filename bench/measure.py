"""Timing, memory, and the rows of the report."""

import ctypes
import gc
import re
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

_STATUS = Path("/proc/self/status")


class Timing(NamedTuple):
    seconds: float
    megabytes: float  # at the peak, above what was in use before; NaN where the system cannot say
    answer: object


def resident(field):
    return int(re.search(rf"{field}:\s*(\d+)", _STATUS.read_text())[1]) / 1024 if _STATUS.exists() else np.nan


def _reset_peak():
    gc.collect()
    if _STATUS.exists():
        getattr(ctypes.CDLL(None), "malloc_trim", bool)(0)  # so that memory freed earlier is not reused unseen
        Path("/proc/self/clear_refs").write_text("5")
    return resident("VmRSS")


def measure(call, budget=2.0):
    """The best of as many calls as fit in the budget: at least two, unless one takes over ten seconds."""
    time.sleep(0.3)  # the last library's threads spin for a while
    before, times = _reset_peak(), []
    with warnings.catch_warnings(action="ignore"):
        while sum(times) < (10 if len(times) == 1 else budget) or not times:
            answer, start = None, time.perf_counter()
            answer = call()
            times.append(time.perf_counter() - start)
            if len(times) == 1:
                peak = resident("VmHWM") - before
    return Timing(min(times), peak, answer)


def in_turns(calls, rounds=12, budget=0.3):
    """Each call's best timing, taken in turns so that a busy spell on the machine falls on all alike."""
    timings = [{name: measure(call, budget) for name, call in calls.items()} for _ in range(rounds)]
    return {name: min((each[name] for each in timings), key=lambda timing: timing.seconds) for name in calls}


def agree(ours, theirs):
    """To 1e-6, absolutely or relatively."""
    ours, theirs = np.asarray(ours, dtype=float).ravel(), np.asarray(theirs, dtype=float).ravel()
    return ours.shape == theirs.shape and bool(np.allclose(theirs, ours, rtol=1e-6, atol=1e-6))


class Report:
    def __init__(self):
        self.rows = []

    def add(self, section, workload, name, timing, ratio=None, note=""):
        row = {"section": section, "workload": workload, "name": name, "seconds": timing.seconds}
        self.rows.append(
            row | {"megabytes": None if np.isnan(timing.megabytes) else timing.megabytes, "ratio": ratio, "note": note}
        )
        memory = "" if np.isnan(timing.megabytes) else f"{timing.megabytes:.0f} MB"
        shown = "" if ratio is None else f"{ratio:.2f}x"
        print(
            f"{workload:<22}{name:<28}{timing.seconds * 1000:>12.3f} ms{shown:>10}{memory:>11}  {note}",
            flush=True,
        )

    def compare(self, section, workload, calls, rounds=12):
        """Each as a multiple of the first."""
        timings = in_turns(calls, rounds)
        for name, timing in timings.items():
            self.add(section, workload, name, timing, timing.seconds / next(iter(timings.values())).seconds)

    def race(self, workload, ours, peers, section="peers"):
        """Each is a call that returns coefficients, or a Timing. A peer counts only if it reaches ours."""
        timings = {
            name: peer if isinstance(peer, Timing) else measure(peer)
            for name, peer in ({"fastlogit": ours} | peers).items()
        }
        # The ratio that matters is to the fastest peer, so we and those near it run again, in turns.
        live = {name: peer for name, peer in peers.items() if not isinstance(peer, Timing)}
        fastest = min((timings[name].seconds for name in live), default=0)
        near = {name: peer for name, peer in live.items() if timings[name].seconds < 1.3 * fastest}
        for name, again in in_turns({"fastlogit": ours} | near, rounds=2 if fastest > 10 else 4, budget=2.0).items():
            timings[name] = timings[name]._replace(seconds=min(timings[name].seconds, again.seconds))
        own = timings.pop("fastlogit")
        self.add(section, workload, "fastlogit", own)
        for name, timing in timings.items():
            counts = agree(own.answer, timing.answer)
            self.add(section, workload, name, timing, timing.seconds / own.seconds, "" if counts else "other answer")
