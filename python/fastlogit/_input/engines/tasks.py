"""Sends functions to workers, and brings their failures back as our own errors."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import cloudpickle

from ... import __version__
from ..._errors import DataError, FastlogitError, FormulaError

S = TypeVar("S")

FAN_IN = 8  # summaries that one task merges, and the most that reach the driver

_REPORT = re.compile(r"(?:^|RuntimeError: )<<(\w+Error): (.*?)>>$", re.DOTALL | re.MULTILINE)


def packed(function: Callable[..., object]) -> bytes:
    """Pickles a function for the workers, or explains why it cannot be."""
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise FormulaError(
            f"The transforms cannot be sent to the workers: {error}. "
            "They must not hold open files, locks or connections."
        ) from error


def runner() -> Callable[..., object]:
    """Calls a packed function. Being nested, it travels by value, and so runs on a worker that lacks fastlogit."""
    version = __version__

    def run(function: bytes, *arguments: object) -> object:
        import pickle
        import time

        try:
            try:
                import fastlogit
            except RuntimeError:
                # Another thread of a new worker may be unpickling our objects, and so importing from the other end.
                # Python breaks that deadlock with this error. After a pause, the other thread has the package's lock.
                time.sleep(1)
                import fastlogit

            problem = None if fastlogit.__version__ == version else f"has fastlogit {fastlogit.__version__}"
        except ImportError as error:
            problem = f"cannot import fastlogit ({error})"
        if problem:
            raise RuntimeError(f"<<FastlogitError: A worker {problem}. Install version {version} on every worker.>>")
        return pickle.loads(function)(*arguments)

    return run


def reporting(function: Callable[..., Iterator[S]], *arguments: object) -> Iterator[S]:
    """Runs a function, and wraps fastlogit's errors in text that `translated` recognises.

    Spark passes on only an error's text. The error is still raised, so that the task can be retried.
    """
    try:
        yield from function(*arguments)
    except FastlogitError as error:
        raise RuntimeError(f"<<{type(error).__name__}: {error}>>") from None


@contextlib.contextmanager
def translated(engine: str) -> Iterator[None]:
    """Raises an engine's failure as one of fastlogit's errors, with the worker's own message if it has one."""
    try:
        yield
    except FastlogitError:
        raise
    except Exception as error:
        text = str(error)
        if found := _REPORT.search(text):
            kinds = {"DataError": DataError, "FormulaError": FormulaError}
            raise kinds.get(found[1], FastlogitError)(found[2]) from error
        causes = re.findall(r"^\s*[\w.]*(?:Error|Exception): .*", text, re.MULTILINE)
        cause = causes[-1].strip() if causes else f"{type(error).__name__}: {text}"
        raise DataError(f"{engine} could not read or process the data: {cause[:1000]}") from error


def merged(merge: Callable[[S, S], S], summaries: Iterable[S]) -> S:
    return functools.reduce(merge, summaries)
