"""Behaviour inside another program: threads, forks, interrupts, memory and reproducibility."""

import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

import fastlogit as fl
from fastlogit import _native
from fastlogit._runtime import threads
from support import posix_only, run_python, simulate, simulate_frame


def bits(X, y, **options):
    fit = fl.fit(X, y, **options)
    return fit.coefficients.tobytes() + fit.std_errors.tobytes()


def test_concurrent_fits_give_the_same_bits_and_leave_blas_alone():
    X, y = simulate(8000, 220)
    settings, options = threadpoolctl.threadpool_info(), {"cluster": np.arange(8000) % 900, "threads": 3}
    wanted = bits(X, y, **options)
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(lambda _: bits(X, y, **options), range(12))) == {wanted}
    assert threadpoolctl.threadpool_info() == settings


@pytest.mark.parametrize("count", [2, 7, 64])
def test_threads_and_instruction_sets_agree(count, kernels):
    frame = simulate_frame(300_000)
    found = fl.logit("y ~ g * x + z", frame, threads=count, cov_type="robust").tidy().dropna()
    _native.use_kernels("baseline")
    wanted = fl.logit("y ~ g * x + z", frame, threads=1, cov_type="robust").tidy().dropna()
    assert_allclose(found[["estimate", "std_error"]], wanted[["estimate", "std_error"]], rtol=1e-10)


def test_under_joblib():
    X, y = simulate(100_000, 8)
    assert set(joblib.Parallel(2)(joblib.delayed(bits)(X, y, threads=2) for _ in range(3))) == {bits(X, y, threads=2)}


@posix_only
def test_after_a_fork_in_the_middle_of_a_fit():
    output = run_python("""
        import os, threading, numpy as np, fastlogit
        rng = np.random.default_rng(0)
        X, y = rng.normal(size=(100_000, 20)), rng.random(100_000) < 0.5
        wanted = fastlogit.fit(X, y, threads=2).deviance
        threading.Thread(target=lambda: [fastlogit.fit(X, y, threads=2) for _ in range(20)]).start()
        for _ in range(5):
            if not (child := os.fork()):
                os._exit(fastlogit.fit(X, y, threads=2).deviance != wanted)
            print(os.waitpid(child, 0)[1])
    """)
    assert output.split() == ["0"] * 5


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((10**9, 3), ""),
        ((10**9, 3), "threads=12"),
        ((10**6, 3000), ""),
        ((400, 2), "method=fastlogit.GradientDescent(1e-12, 1e-300), max_iterations=10**9"),
    ],
)
def test_ctrl_c_is_answered_within_a_second(shape, options):
    output = run_python(f"""
        import signal, threading, time, numpy as np, fastlogit
        from numpy.lib.stride_tricks import as_strided
        signal.signal(signal.SIGINT, signal.default_int_handler)
        rows, columns = {shape}
        values = np.random.default_rng(0).integers(100, size=2 * 10**6, dtype=np.int8)
        X = as_strided(values, (rows, columns), (int(rows < 10**7), 7))
        y = np.zeros(rows, bool)
        y[:10**5:2] = True
        sent = []
        threading.Timer(0.7, lambda: (sent.append(time.monotonic()), signal.raise_signal(signal.SIGINT))).start()
        try:
            fastlogit.fit(X, y, {options})
        except KeyboardInterrupt:
            print(time.monotonic() - sent[0])
    """)
    assert float(output) < 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced limit on address space")
def test_running_out_of_memory_is_an_exception():
    output = run_python("""
        import os, resource, numpy as np, fastlogit
        X, y = np.random.default_rng(0).normal(size=(300, 9000)), np.arange(300) % 2
        size = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGESIZE")
        resource.setrlimit(resource.RLIMIT_AS, (size + 400 * 2**20,) * 2)
        try:
            fastlogit.fit(X, y, threads=2)
        except MemoryError:
            print(fastlogit.fit(X[:, :2], y).converged)
    """)
    assert output.strip() == "True"


def test_limits_on_threads_are_honoured(monkeypatch, tmp_path):
    (tmp_path / "cpu.max").write_text("250000 100000\n")
    assert threads.container_quota(tmp_path) == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads.default_threads() == 1


@pytest.mark.parametrize("version", [1, 2])
def test_a_nested_quota_is_found(tmp_path, version):
    for group, quota in (("a", 200_000), ("a/b", 400_000), ("other", 100_000)):
        (folder := tmp_path / ("cpu" if version == 1 else "") / group).mkdir(parents=True)
        files = (
            {"cpu.cfs_quota_us": quota, "cpu.cfs_period_us": 100_000}
            if version == 1
            else {"cpu.max": f"{quota} 100000"}
        )
        for name, text in files.items():
            (folder / name).write_text(f"{text}\n")
    (tmp_path / "own").write_text("3:memory:/other\n2:cpu,cpuacct:/a/b/c\n" if version == 1 else "0::/a/b/c\n")
    assert threads.container_quota(tmp_path, tmp_path / "own") == 2
