"""Overlaps reading with work, through a producer thread and a queue of one item."""

import queue
import threading
from collections.abc import Iterator
from typing import TypeVar

T = TypeVar("T")


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """Makes the next item on another thread while the caller works on this one."""
    ready: queue.Queue[T | BaseException] = queue.Queue(maxsize=1)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                ready.put(item)
                if abandoned.is_set():
                    return
            ready.put(StopIteration())
        except BaseException as error:
            ready.put(error)

    thread = threading.Thread(target=produce, name="fastlogit-reader", daemon=True)
    thread.start()
    try:
        while True:
            received = ready.get()
            if isinstance(received, StopIteration):
                return
            if isinstance(received, BaseException):
                raise received
            yield received
    finally:
        abandoned.set()
        while thread.is_alive():
            if not ready.empty():
                ready.get()
            thread.join(0.01)
