"""Dask clusters: starting one on this machine, and sending large arguments to any."""

from __future__ import annotations

import logging
import pickle
from collections.abc import Callable
from typing import Any

import dask
from dask.task_spec import DataNode, Task
from dask.utils import parse_bytes
from distributed import Client
from distributed.protocol.pickle import dumps

from fenxr.execution.scheduling import active_scheduler, release_afterwards
from fenxr.execution.tiling import runs

# By default Dask's workers hand all freed memory back to the system, and spend much of a pass
# faulting it in again. These keep small arrays. Keeping large ones too fragments the heap, until a
# small worker pauses for good.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": 2**22, "MALLOC_TRIM_THRESHOLD_": 2**25}
# A terminal sends Ctrl-C to the workers too, and each would print a traceback. We close them.
_DEAF = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


def cluster_threads() -> int:
    """Return how many tasks the active cluster runs at once, or 0 if there is none."""
    client = getattr(active_scheduler(), "__self__", None)
    return sum(client.nthreads().values()) if isinstance(client, Client) else 0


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
        self.client = getattr(scheduler, "__self__", None)
        limit = dask.config.get("distributed.admin.large-graph-warning-threshold")
        self.room = self.part = max(parse_bytes(limit) // 2, 2**16)

    def __call__(self, value: Any, key: Any = None) -> DataNode | Task:
        data = dumps(value) if isinstance(self.client, Client) else b""
        if self.client is None or len(data) <= self.room:
            self.room -= len(data)
            return DataNode(key, value)
        cuts = runs(slice(0, len(data)), self.part)
        parts = [self.client.submit(bytes, data[cut], pure=False) for cut in cuts]
        release_afterwards(parts)
        return Task(key, _unpack, *parts)


def _unpack(*parts: bytes) -> Any:
    return pickle.loads(b"".join(parts))
