"""What a fit says on stderr while it runs."""

import contextlib
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

SLOW_SECONDS = 2.0


class HasRows(Protocol):
    @property
    def rows(self) -> int: ...


Item = TypeVar("Item", bound=HasRows)


def _is_interactive() -> bool:
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and bool(sys.stderr.isatty())


class Progress:
    """Reports passes and iterations on stderr.

    `level` is the option report_progress. None shows a bar once the fit is slow, in a terminal or a notebook.
    """

    def __init__(self, level: int | None = 0, verbose: int = 0) -> None:
        self._level = level or 0
        self._verbose = verbose
        self._wants_bar = level is None and not verbose and _is_interactive()
        self._started = self._last = time.perf_counter()
        self._bar: Any = None
        self._passes = 0
        self._counts_models = False
        self._total_rows: int | None = None

    @property
    def is_silent(self) -> bool:
        return not (self._level or self._verbose or self._wants_bar)

    def _say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def _lap(self) -> str:
        """The time since the last call, as text."""
        before = self._last
        self._last = time.perf_counter()
        return f"{self._last - before:.3f} s"

    def _show(self, description: str, rows: int) -> None:
        if not self._counts_models:
            self._draw(description, rows, self._total_rows, "rows")

    def count(self, done: int, total: int | None, unit: str) -> None:
        """Reports how many models of a batch or a path are done. From then on, the bar shows these and not passes."""
        self._counts_models = True
        self._draw(unit.title(), done, total, unit)
        if self._level:
            self._say(f"{unit.title()} done: {done:,}" + (f" of {total:,}" if total else ""))

    def _draw(self, description: str, rows: int, total: int | None, unit: str) -> None:
        if not self._wants_bar or time.perf_counter() - self._started < SLOW_SECONDS:
            return
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=description, unit_scale=True, leave=False, file=sys.stderr)
        if self._bar.desc != description or self._bar.total != total:
            self._bar.unit = f" {unit}"
            self._bar.set_description_str(description, refresh=False)
            self._bar.reset(total)
        self._bar.update(rows - self._bar.n)

    def watch(self, items: Iterable[Item]) -> Iterator[Item]:
        """Pass the items through, counting their rows as one pass over the data."""
        self._passes += 1
        rows = 0
        started = time.perf_counter()
        for item in items:
            yield item
            rows += item.rows
            self._show(f"Pass {self._passes}", rows)
            if self._level == 3:
                self._say(f"  Rows read: {item.rows:,}, in {self._lap()}")
        self._total_rows = rows
        if self._level:
            took = f", in {time.perf_counter() - started:.3f} s" if self._level > 1 else ""
            self._say(f"Pass {self._passes}: {rows:,} rows processed{took}")

    @contextlib.contextmanager
    def remote_pass(self) -> Iterator[None]:
        """Reports a pass that an engine's workers make, whose rows are not seen here."""
        self._passes += 1
        self._show(f"Pass {self._passes}", 0)
        self._lap()
        yield
        if self._level:
            took = f", in {self._lap()}" if self._level > 1 else ""
            self._say(f"Pass {self._passes}: done on the workers{took}")

    def iteration(
        self, number: int, deviance: float, step: float, decrement: float, coefficients: Sequence[float]
    ) -> None:
        """Reports one iteration, with more details the higher `verbose` is."""
        self._show(f"Pass {self._passes}, iteration {number}", self._total_rows or 0)
        details = [
            f"deviance {deviance:.10g}",
            f"largest step {step:.3g}",
            f"Newton decrement {decrement:.3g}",
            f"coefficients {np.array2string(np.array(coefficients), precision=6, threshold=50, max_line_width=10**6)}",
        ][: self._verbose]
        if self._level == 3:
            details.append(f"in {self._lap()}")
        if details:
            self._say(f"Iteration {number}: {', '.join(details)}")

    def note(self, text: str) -> None:
        if self._verbose:
            self._say(text)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._level > 1 and error is None:
            self._say(f"Total time: {time.perf_counter() - self._started:.3f} s")
