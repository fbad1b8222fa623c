"""How many threads a fit may use."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from .. import _native

_for_columns = ContextVar("threads_for_columns", default=1)


@contextlib.contextmanager
def columns_on_threads(count: int) -> Iterator[None]:
    """Lets the reading of columns and the functions of a formula use so many threads, which they share."""
    token = _for_columns.set(count)
    try:
        with _native.Team():
            yield
    finally:
        _for_columns.reset(token)


def threads_for_columns() -> int:
    """The number of threads that work on a column may use: one, except within `columns_on_threads`."""
    return _for_columns.get()


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_threads() -> int:
    """The least of the processors this process may run on, its container's quota, and OMP_NUM_THREADS."""
    allowed = _processors()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        allowed = min(allowed, int(asked))
    return min(allowed, container_quota() or allowed)


@functools.cache
def container_quota(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int | None:
    """The least quota, in processors, of this process's control group and those that contain it."""
    groups = {Path()}
    with contextlib.suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(group.lstrip("/"))
                groups |= {own, *own.parents}
    quotas = [_quota(root / group, "cpu.max") for group in groups]
    quotas += [_quota(root / "cpu" / group, "cpu.cfs_quota_us", "cpu.cfs_period_us") for group in groups]  # version 1
    return min(filter(None, quotas), default=None)


def _quota(folder: Path, *files: str) -> int | None:
    """The processors that one control group allows, or None if its files set no limit."""
    try:
        quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
    except (OSError, ValueError):
        return None
    return math.ceil(quota / period) if quota > 0 and period > 0 else None
