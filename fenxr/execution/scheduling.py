"""Where tasks run. Schedulers and pools are passed by hand: Dask's settings are the caller's."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import dask
from dask.local import get_async
from dask.system import CPU_COUNT


def compute_locally(*collections: Any, workers: int | None = None) -> tuple:
    """Compute Dask collections in threads of this process. No task outlives the call."""
    return dask.compute(*collections, scheduler=partial(in_threads, workers=workers))


def in_threads(graph: Any, keys: Any, workers: int | None = None) -> Any:
    """Run a graph in threads of its own, so that a forked child finds no pool without threads."""
    workers = workers or dask.config.get("num_workers", None) or CPU_COUNT
    pool = ThreadPoolExecutor(workers, "fenxr")
    try:
        return get_async(pool.submit, workers, graph, keys)
    finally:
        while True:
            with suppress(KeyboardInterrupt):
                pool.shutdown(cancel_futures=True)
                break
