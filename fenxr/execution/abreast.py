"""Several lines of work at once, each making its own passes, to keep a cluster busy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Event, Thread
from typing import Generic

from fenxr.numerics.passes import T

_unwanted: ContextVar[tuple[Event, ...]] = ContextVar("unwanted", default=())


def stop_if_unwanted() -> None:
    """End a line of work whose result nobody waits for. Each pass calls this first."""
    if any(event.is_set() for event in _unwanted.get()):
        raise CancelledError


class Job(Generic[T]):
    """Work that is done when its result is asked for, unless it was started earlier."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work, self._dropped = work, Event()
        self._outcome: Future[T] | None = None
        self._thread: Thread | None = None

    def start(self) -> None:
        self._outcome = Future()
        self._thread = Thread(target=copy_context().run, args=(self._run, self._outcome))
        self._thread.start()

    def result(self) -> T:
        if self._outcome is None:
            value, self._outcome = self._work(), Future()
            self._outcome.set_result(value)
        return self._outcome.result()

    def drop(self) -> None:
        self._dropped.set()

    @property
    def is_running(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def wait(self) -> None:
        if self._thread and self.is_running:
            self._thread.join()

    def _run(self, outcome: Future[T]) -> None:
        _unwanted.set((*_unwanted.get(), self._dropped))
        try:
            outcome.set_result(self._work())
        except BaseException as error:
            outcome.set_exception(error)


@contextmanager
def jobs() -> Iterator[list[Job]]:
    """Yield a list to keep jobs in. None of them outlives the block."""
    kept: list[Job] = []
    try:
        yield kept
    finally:
        for job in kept:
            job.drop()
        for job in kept:
            job.wait()
