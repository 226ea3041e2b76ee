"""The store behind a lazy array: whether its chunks can be streamed, and which is broken."""

from __future__ import annotations

import math
from concurrent.futures import CancelledError
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pandas as pd
from dask.system import CPU_COUNT
from dask.utils import format_bytes
from distributed import KilledWorker, get_client
from distributed.system import MEMORY_LIMIT

from fenxr.execution.scheduling import active_scheduler
from fenxr.execution.tiling import tile_shape
from fenxr.numerics.passes import Array

# Decoding a chunk and cutting it up briefly takes a few times its size.
_HEADROOM = 3


@dataclass(frozen=True)
class Source:
    """A lazy (day, origin, destination, time) array, as the user gave it."""

    array: da.Array
    name: str
    days: pd.Index
    dims: tuple[str, ...]  # the user's names
    #: The store's own chunks, which are read whole however Dask cuts them.
    stored: tuple[int, ...]

    @property
    def chunks(self) -> tuple[int, ...]:
        pairs = zip(self.array.chunksize, self.stored, self.array.shape, strict=True)
        return tuple(int(min(max(chunk, stored), size)) for chunk, stored, size in pairs)

    def share_read(self, days: Array) -> float:
        """Return the share of the store that must be read to get these days."""
        length, total = self.chunks[0], len(self.days)
        return min(len(np.unique(days // length)) * length / total, 1.0)

    def check_chunks(self) -> None:
        """Refuse chunks of which one tile needs more at once than a thread has room for."""
        shape = self.array.shape
        days, rows = tile_shape(shape)
        held = max(days, self.chunks[0]) * max(rows, self.chunks[1]) * math.prod(shape[2:])
        needed, room = held * self.array.dtype.itemsize, _memory_per_thread() // _HEADROOM
        if needed > room and (self.chunks[0] > days or self.chunks[1] > rows):
            found = dict(zip(self.dims, self.chunks, strict=True))
            good = dict(zip(self.dims, (days, rows, -1, -1), strict=True))
            if shape[0] == 1:  # the flows may have no such dimension
                del found[self.dims[0]], good[self.dims[0]]
            raise ValueError(
                f"The chunks of {self.name} are {found}, so each block of days needs "
                f"{format_bytes(needed)} in memory at once, and a thread has room for "
                f"{format_bytes(room)}. Rechunk it once, where there is room or on a Dask cluster "
                f"that can spill: `flows.drop_encoding().chunk({good}).to_zarr('rechunked.zarr')`."
            )

    def explain(self, error: Exception) -> None:
        """Raise an error that names the unreadable days, if there are any."""
        if isinstance(error, KilledWorker | CancelledError | MemoryError):
            return
        if not _computes(da.zeros(1)):  # the scheduler is at fault, not the store
            return
        # Dask does not say which chunk failed. Halving finds it in about one more read.
        ends = np.cumsum((0, *self.array.chunks[0]))
        low, high = 0, len(ends) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._reads(ends[low], ends[middle]) else (low, middle)
        if not self._reads(ends[low], ends[high]):
            first, last = self.days[[ends[low], ends[high] - 1]].astype(str)
            where = f"day {first}" if first == last else f"days {first} to {last}"
            raise OSError(
                f"Could not read {where} of {self.name}: {type(error).__name__}: {error}. If a "
                "chunk is corrupt, write those days again, or leave them out with `drop_sel`."
            ) from error

    def _reads(self, start: int, stop: int) -> bool:
        return _computes(self.array[start:stop])


def _computes(array: da.Array) -> bool:
    try:
        da.isnan(array).any().compute(scheduler=active_scheduler())
    except Exception:
        return False
    return True


def _memory_per_thread() -> int:
    try:
        workers = get_client().scheduler_info()["workers"].values()
    except ValueError:
        workers = []
    limits = [(worker["memory_limit"] or MEMORY_LIMIT) // worker["nthreads"] for worker in workers]
    # Without a cluster, half of the machine is left to everything else.
    return min(limits, default=MEMORY_LIMIT // 2 // CPU_COUNT)
