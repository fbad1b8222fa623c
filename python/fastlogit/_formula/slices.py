"""Applies NumPy's row-by-row functions to long columns, a slice on each thread."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from .._runtime.threads import threads_for_columns

_LEAST_ROWS = 250_000  # for each thread, which then has several times more work than it costs to start


def _in_float64(function: Callable[..., Any], operands: Sequence[Any]) -> Any:
    return function(*(operand.astype(np.float64, copy=False) for operand in operands))


def on_slices(function: Callable[..., Any], operands: Sequence[Any]) -> Any:
    """Returns the function's value in float64. Each operand is a NumPy scalar, or has a value for each row."""
    rows = max(operand.size for operand in operands)
    shares = min(threads_for_columns(), rows // _LEAST_ROWS)
    if shares < 2:
        return _in_float64(function, operands)
    result = np.empty(rows)

    def fill(share: int) -> None:
        own = slice(rows * share // shares, rows * (share + 1) // shares)
        parts = [operand[own] if operand.ndim else operand for operand in operands]
        with np.errstate(all="ignore"):  # as in the evaluator, whose setting does not reach other threads
            if isinstance(function, np.ufunc):
                function(*parts, out=result[own], dtype=np.float64)
            else:
                result[own] = _in_float64(function, parts)

    with ThreadPoolExecutor(shares - 1, thread_name_prefix="fastlogit-formula") as pool:
        others: list[Future[None]] = []
        for share in range(1, shares):
            try:
                others.append(pool.submit(fill, share))
            except RuntimeError:  # No more threads are to be had, or Python is shutting down.
                fill(share)
        fill(0)
        for other in others:
            other.result()
    return result
