"""Where a pass leaves the arrays that `Data.hold` keeps: in memory, in a file, or on workers."""

from __future__ import annotations

import math
import tempfile
import threading
import uuid
import weakref
from typing import Any

import dask
import numpy as np
from dask.task_spec import Task
from distributed import Client, Future

from fenxr.execution.cluster import Post
from fenxr.execution.scheduling import release_afterwards
from fenxr.execution.tiling import runs
from fenxr.numerics.held import Held, Mix, mixed
from fenxr.numerics.passes import Array, Span

# A solver has about ten such arrays at a time. Up to this size, together they take less memory
# than the reading of one tile does.
_SPILL_BYTES = 2**22
# What a lost worker held is made again by all the passes that led to it. After this many, an array
# goes to the scheduler, which bounds that work and the scheduler's record of it.
_LINEAGE = 128


class Shelves:
    """Takes the `Pieces` out of a kernel's results, and puts them in arrays for some days."""

    def __init__(self, days: slice, may_spill: bool = False) -> None:
        self.arrays: list[Any] = []
        self._days, self._may_spill, self._lock = days, may_spill, threading.Lock()

    def put(self, result: tuple, span: Span) -> Any:
        sums, *kept = result
        with self._lock:
            self.arrays = self.arrays or [self._room(pieces[span.days.start,]) for pieces in kept]
        place = slice(span.days.start - self._days.start, span.days.stop - self._days.start)
        for array, pieces in zip(self.arrays, kept, strict=True):
            array[place] = pieces[span.days.start,]
        return sums

    def _room(self, like: Array) -> Array | Spilled:
        return room_for(self._days.stop - self._days.start, like, self._may_spill)


def room_for(days: int, like: Array, may_spill: bool) -> Array | Spilled:
    """Return an empty array for so many days, with rows `like` these."""
    shape = (days, *like.shape[1:])
    spills = may_spill and math.prod(shape) * like.itemsize > _SPILL_BYTES
    return Spilled(shape, like.dtype) if spills else np.empty(shape, like.dtype)


class Spilled(Held):
    """An array in a file that has no name, and so is gone however the process ends."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.shape, self.dtype, self._lock = shape, dtype, threading.Lock()
        self._folder = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._row = math.prod(shape[1:]) * dtype.itemsize
        weakref.finalize(
            self, self._file.raw.close if hasattr(self._file, "raw") else self._file.close
        )

    def __setitem__(self, days: slice, values: Array) -> None:
        try:
            with self._lock:
                self._file.seek(days.start * self._row)
                self._file.write(np.ascontiguousarray(values).data)
                self._file.flush()
        except OSError as error:
            error.add_note(
                f"The fit keeps the days' cores in {str(self._folder)!r}. Make room there, or "
                "name another folder in Dask's `temporary-directory` setting."
            )
            raise

    def __getitem__(self, days: slice) -> Array:
        values = np.empty((days.stop - days.start, *self.shape[1:]), self.dtype)
        with self._lock:
            self._file.seek(days.start * self._row)
            self._file.readinto(values.data)
        return values


class Remote(Held):
    """An array on a cluster. Each part is one of the arrays in a task's result, (sums, arrays)."""

    def __init__(
        self, parts: list[tuple[slice, Future]], field: int, like: Array, depth: int
    ) -> None:
        self.shape, self.dtype = (parts[-1][0].stop, *like.shape[1:]), like.dtype
        self._parts, self._field, self.depth = parts, field, depth
        self._starts = np.array([days.start for days, _ in parts])
        self._client: Client = parts[0][1].client

    def __getitem__(self, days: slice) -> Array:
        name = f"fetch-{uuid.uuid4().hex}"
        graph = {(name, i): node for i, node in enumerate(self._cuts(days, name))}
        return _in_one(*self._client.get(graph, list(graph)))

    def node(self, days: slice) -> Task:
        return Task(None, _in_one, *self._cuts(days))

    def forget_lineage(self) -> None:
        """Send the values to the scheduler, as the recipe for themselves. Scattered, they'd die."""
        parts = []
        for whole, _ in self._parts:
            length = max(_SPILL_BYTES // (math.prod(self.shape[1:]) * self.dtype.itemsize), 1)
            for days in runs(whole, length):
                key = f"kept-{uuid.uuid4().hex}"
                graph = {key: Task(key, _as_result, Post(self._client.get)(self[days]))}
                parts.append((days, self._client.get(graph, key, sync=False)))
                release_afterwards([parts[-1][1]])
        self._parts, self._field, self.depth = parts, 0, 0
        self._starts = np.array([days.start for days, _ in parts])

    def _cuts(self, days: slice, name: str | None = None) -> list[Task]:
        first, last = np.searchsorted(self._starts, [days.start, days.stop - 1], "right") - 1
        return [
            Task(
                name and (name, i),
                _rows,
                future,
                self._field,
                slice(max(days.start - own.start, 0), days.stop - own.start),
            )
            for i, (own, future) in enumerate(self._parts[first : last + 1])
        ]


def node_of(values: Held | Array, days: slice, post: Post) -> Any:
    """Return the node of a graph that gives these days of an array."""
    if isinstance(values, Mix):
        terms = (node_of(term.values, days, post) for term in values.weights)
        return Task(None, mixed, tuple(values.weights.values()), *terms)
    return values.node(days) if isinstance(values, Remote) else post(values[days])


def depth_after(arrays: list[Any]) -> int:
    """Return how many passes will lie behind one that reads these arrays, which are cut short."""
    terms = (term.values for x in arrays if isinstance(x, Held) for term in Mix.of(x).weights)
    remote = [x for x in terms if isinstance(x, Remote)]
    for array in remote:
        if array.depth >= _LINEAGE:
            array.forget_lineage()
    return 1 + max((array.depth for array in remote), default=0)


def _rows(result: tuple, field: int, days: slice) -> Array:
    return result[1][field][days]


def _in_one(*parts: Array) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _as_result(values: Array) -> tuple:
    return None, [values]
