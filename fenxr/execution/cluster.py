"""Dask clusters: starting one on this machine, and placing tasks and arguments on any."""

from __future__ import annotations

import itertools
import logging
import pickle
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import dask
from dask.task_spec import DataNode, Task
from dask.utils import parse_bytes
from distributed import Client, Future, Reschedule, Scheduler, SchedulerPlugin, get_worker
from distributed.protocol.pickle import dumps

from fenxr.execution.scheduling import active_scheduler, once, release_afterwards
from fenxr.execution.tiling import runs

# By default Dask's workers hand all freed memory back to the system, and spend much of a pass
# faulting it in again. These keep small arrays. Keeping large ones too fragments the heap, until a
# small worker pauses for good.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": 2**22, "MALLOC_TRIM_THRESHOLD_": 2**25}
# A terminal sends Ctrl-C to the workers too, and each would print a traceback. We close them.
_DEAF = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"

_thread, _turns = threading.local(), itertools.count()


def cluster_threads() -> int:
    """Return how many tasks the active cluster runs at once, or 0 if there is none."""
    client = getattr(active_scheduler(), "__self__", None)
    return sum(client.nthreads().values()) if isinstance(client, Client) else 0


def seats(scheduler: Callable[..., Any]) -> list[str]:
    """Return a cluster's workers, each once for each of its threads. Other schedulers have none.

    Each of our threads starts elsewhere, so that short passes side by side do not meet.
    """
    client = getattr(scheduler, "__self__", None)
    if not isinstance(client, Client):
        return []
    once((_Unseat, client), lambda: client.register_plugin(_Unseat()))
    found = [worker for worker, count in sorted(client.nthreads().items()) for _ in range(count)]
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    first = _thread.turn % max(len(found), 1)
    return found[first:] + found[:first]


class _Unseat(SchedulerPlugin):
    """Lets a new worker take the tasks that were left when no worker was running.

    Dask would keep them for the workers that they prefer, which never return under that address.
    """

    name, idempotent = "fenxr-unseat", True

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        waiting = [task for task in scheduler.unrunnable if task.loose_restrictions]
        scheduler.set_restrictions({task.key: () for task in waiting})


def placed(places: dict[Any, str]) -> AbstractContextManager:
    """Ask for these keys to run on these workers. Others may take them, and do if those are gone.

    Dask would send them all to the worker that has their parameters.
    """
    if not places or not _may_place():
        return nullcontext()
    return dask.annotate(workers=defaultdict(list, places).__getitem__, allow_other_workers=True)


def _may_place() -> bool:
    return not {"workers", "resources"} & dask.get_annotations().keys()


def stop_if_cancelled() -> None:
    """End a worker's task that nobody waits for, as after Ctrl-C. Dask would let it run on."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    if task is not None and task.state == "cancelled":
        raise Reschedule


def local_client(workers: int, memory: str = "auto") -> Client:
    """Start single-threaded workers, which listen on the loopback address only.

    This is for programs that own their process: Dask sets the workers' environment in ours.
    """
    key = "distributed.nanny.pre-spawn-environ"
    with dask.config.set({key: {**dask.config.get(key), **_ALLOCATOR}}):
        return Client(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory,
            host="127.0.0.1",
            # The scheduler serves health checks even without a dashboard: keep them local.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            preload=[_DEAF],
            silence_logs=logging.CRITICAL,
        )


class Post:
    """Makes the nodes that carry the arguments of one pass.

    They travel as tasks on purpose: scattered, they die with a worker. Dask warns of a large graph,
    so what does not fit in this one is sent ahead, in parts.
    """

    def __init__(self, scheduler: Callable[..., Any] | None = None) -> None:
        self.client: Any = getattr(scheduler, "__self__", None)
        limit = dask.config.get("distributed.admin.large-graph-warning-threshold")
        self.room = self.part = max(parse_bytes(limit) // 2, 2**16)

    def __call__(self, value: Any, key: Any = None) -> DataNode | Task:
        data = dumps(value) if isinstance(self.client, Client) else b""
        if self.client is None or len(data) <= self.room:
            self.room -= len(data)
            return DataNode(key, value)
        return Task(key, _unpack, *self.ahead(data))

    def ahead(self, data: bytes, worker: str | None = None) -> list[Future]:
        """Send bytes to the cluster now, in parts."""
        place = {"workers": worker, "allow_other_workers": True} if worker and _may_place() else {}
        cuts = runs(slice(0, len(data)), self.part)
        parts = [self.client.submit(bytes, data[cut], pure=False, **place) for cut in cuts]
        release_afterwards(parts)
        return parts


def _unpack(*parts: bytes) -> Any:
    return pickle.loads(b"".join(parts))
