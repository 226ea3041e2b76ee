"""Worker processes on this machine, set up for passes."""

from __future__ import annotations

import logging

import dask
from distributed import Client

# By default Dask's workers hand all freed memory back to the system, and spend much of a pass
# faulting it in again. These keep small arrays. Keeping large ones too fragments the heap, until a
# small worker pauses for good.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": 2**22, "MALLOC_TRIM_THRESHOLD_": 2**25}
# A terminal sends Ctrl-C to the workers too, and each would print a traceback. We close them.
_DEAF = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


def local_client(workers: int, memory: str = "auto") -> Client:
    """Start single-threaded workers, which listen on the loopback address only."""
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
