"""Sends functions to workers, and brings their failures back as our own errors."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import cloudpickle

from .. import __version__
from .._errors import DataError, FastlogitError, FormulaError

S = TypeVar("S")

FAN_IN = 8  # summaries that one task merges, and the most that reach the driver

_REPORT = re.compile(r"<<fastlogit (\w+): (.*?)>>end", re.DOTALL)


def packed(function: Callable[..., Any]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise FormulaError(
            f"The transforms cannot be sent to the workers: {error}. "
            "They must not hold open files, locks or connections."
        ) from error


def runner() -> Callable[..., Any]:
    """Calls a packed function. Being nested, it travels by value, and so runs on a worker that lacks fastlogit."""
    version = __version__

    def run(function: bytes, *arguments: Any) -> Any:
        import pickle
        import types

        def report(kind: str, message: object) -> RuntimeError:
            # Engines pass on only an error's text. It is still raised, so that they can retry the task.
            return RuntimeError(f"<<fast{'logit'} {kind}: {message}>>end")

        try:
            import fastlogit
        except ImportError as error:
            raise report(
                "FastlogitError",
                f"A worker cannot import fastlogit ({error}). Install version {version} on every worker.",
            ) from None
        if fastlogit.__version__ != version:
            raise report(
                "FastlogitError",
                f"A worker has fastlogit {fastlogit.__version__}, but this process has {version}. "
                "Install the same on both.",
            )

        def guarded(work: Callable[[], Any]) -> Any:
            try:
                return work()
            except fastlogit.FastlogitError as error:
                raise report(type(error).__name__, error) from error

        result = guarded(lambda: pickle.loads(function)(*arguments))
        return (
            iter(lambda: guarded(lambda: next(result, run)), run) if isinstance(result, types.GeneratorType) else result
        )

    return run


@contextlib.contextmanager
def translated(engine: str) -> Iterator[None]:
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
