"""Where tasks run. Schedulers and pools are passed by hand: Dask's settings are the caller's."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakSet

import dask
import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.local import get_async
from dask.system import CPU_COUNT
from distributed import Future

from fenxr.execution.threads import one_blas_thread
from fenxr.progress.stages import stage


@dataclass
class _Held:
    """What the passes of one call share."""

    pool: ProcessPoolExecutor | None = None
    futures: WeakSet[Future] = field(default_factory=WeakSet)
    made: dict[Any, Any] = field(default_factory=dict)


_held: ContextVar[_Held | None] = ContextVar("held", default=None)


@contextmanager
def many_passes() -> Iterator[None]:
    """Give a call's passes one BLAS thread and one pool of processes, and leave nothing behind."""
    held, outer = _Held(), _held.get()
    try:
        _held.set(held)
        with one_blas_thread():
            yield
    finally:
        _held.set(outer)
        held.made.clear()
        for future in list(held.futures):
            future.release()
        if held.pool is not None:
            held.pool.shutdown(cancel_futures=True)


def release_afterwards(futures: list[Future]) -> None:
    """Free these when `many_passes` ends. A traceback that is kept would keep them on a cluster."""
    if held := _held.get():
        held.futures.update(futures)


def once(key: Any, make: Callable[[], Any]) -> Any:
    """Return what `make` gave for this key earlier in `many_passes`, or else call it."""
    made = held.made if (held := _held.get()) else {}
    return made[key] if key in made else made.setdefault(key, make())


def active_scheduler() -> Callable[..., Any]:
    """Return the caller's scheduler, on a pool of ours unless they gave one."""
    get = get_scheduler() or dask.threaded.get
    # Dask runs an initializer only in a pool that it starts itself.
    if dask.config.get("pool", None) or dask.config.get("multiprocessing.initializer", None):
        return get
    if get is dask.multiprocessing.get:
        return _in_processes
    return in_threads if get is dask.threaded.get else get


def compute_locally(*collections: Any, workers: int | None = None) -> tuple:
    """Compute Dask collections in threads of this process. No task outlives the call."""
    return dask.compute(*collections, scheduler=partial(in_threads, workers=workers))


def in_threads(graph: Any, keys: Any, workers: int | None = None) -> Any:
    """Run a graph in threads of its own. However it ends, it waits for the tasks that began."""
    pool = ThreadPoolExecutor(workers := _count(workers), "fenxr")
    running: set[int] = set()
    over, interrupt = False, None

    def run(task: Callable[..., Any], *args: Any) -> Any:
        running.add(threading.get_ident())
        try:
            return None if over else task(*args)
        finally:
            running.remove(threading.get_ident())

    def submit(*task: Any) -> Any:
        return pool.submit(copy_context().run, run, *task)

    try:
        with _counting_tasks() as callbacks:
            return get_async(submit, workers, graph, keys, callbacks=callbacks)
    finally:
        over = True
        # Joining the threads would not do: Ctrl-C in `start` or `join` loses track of one.
        while running:
            try:
                time.sleep(0.001)
            except KeyboardInterrupt as again:
                interrupt = again
        pool.shutdown(wait=False)
        if interrupt:
            raise interrupt


def _in_processes(graph: Any, keys: Any) -> Any:
    if (held := _held.get()) is None:
        with many_passes():
            return _in_processes(graph, keys)
    if held.pool is None:
        context = dask.multiprocessing.get_context()
        held.pool = ProcessPoolExecutor(_count(None), context, _ignore_interrupts)
    with _counting_tasks() as callbacks:
        return dask.multiprocessing.get(graph, keys, pool=held.pool, callbacks=callbacks)


@contextmanager
def _counting_tasks() -> Iterator[set[Any]]:
    """Yield the caller's Dask callbacks, and one that shows how far a graph has got.

    Left to itself Dask swaps its callbacks out and back, and overlapping calls lose them.
    """
    with stage() as shown:

        def start(_: Any, state: dict[str, Any]) -> None:
            shown.total = len(state["ready"]) + len(state["waiting"])

        ours = None, start, None, lambda *_: shown.advance(), None
        yield {*Callback.active, *([ours] if shown.display else [])}


def _ignore_interrupts() -> None:
    # A terminal sends Ctrl-C to the workers too, and each would print a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _count(workers: int | None) -> int:
    return workers or dask.config.get("num_workers", None) or CPU_COUNT


def _forget_pools() -> None:
    """A forked child inherits pools without their threads, and would wait on them for ever."""
    _held.set(None)
    # xarray computes labels, and callers our lazy results, on Dask's own pools.
    dask.threaded.default_pool, dask.threaded.pools_lock = None, threading.Lock()
    dask.threaded.pools.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pools)
