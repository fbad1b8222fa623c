"""The threads that serve a call end with it, and survive a fork in the middle of it."""

import sys

import pytest

from support import run_python


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_transform_may_fork_and_no_thread_outlives_a_fit():
    output = run_python("""
        import os, sys, time, warnings, numpy as np, fastlogit
        warnings.simplefilter("ignore")
        rng = np.random.default_rng(0)
        data = {"x": rng.normal(size=300_000), "y": rng.random(300_000) < 0.5}
        fit = lambda **options: fastlogit.logit("y ~ ns(x, 3)", data, threads=4, **options).deviance
        threads = lambda: set(os.listdir("/proc/self/task"))
        wanted, calls, parent = fit(), [], os.getpid()

        def forking(frame):
            calls.append(None)
            if len(calls) == 2 and (child := os.fork()):  # by now the knots have been learnt, on threads
                print(os.waitpid(child, 0)[1])
            return frame

        found = fit(transform_function=forking)
        if os.getpid() != parent:
            os._exit(found != wanted)
        fit()  # BLAS starts its own threads again after a fork
        before = threads()
        print(found == fit() == wanted)
        deadline = time.monotonic() + 5  # a thread that has been joined may be listed a moment longer
        while threads() - before and time.monotonic() < deadline:
            time.sleep(0.01)
        print(len(threads() - before))
    """)
    assert output.split() == ["0", "True", "0"]
