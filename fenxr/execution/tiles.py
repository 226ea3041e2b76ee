"""`Data` on a NumPy or Dask array: each pass is a fresh, flat graph that ends in a tree of sums."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, cast

import dask
import dask.array as da
import numpy as np
from dask.optimization import cull
from dask.task_spec import Task, TaskRef
from distributed import futures_of

from fenxr.execution.cluster import Post
from fenxr.execution.memory import add_and_release, release
from fenxr.execution.reading import Source
from fenxr.execution.scheduling import active_scheduler, in_threads, release_afterwards
from fenxr.execution.tasks import Blank, Call, sum_tile, working_dtype
from fenxr.execution.tiling import CACHE_BYTES, rounds, runs, tile_shape
from fenxr.numerics.passes import Array, Pieces, Span, T, add

Graph = dict[Any, Any]


@dataclass
class Meter:
    """How many times the whole of the input has been read."""

    passes: float = 0.0


@dataclass(frozen=True)
class Tiles:
    """A (day, origin, destination, time) array that is read in passes. See `Data`."""

    array: Array | da.Array
    spans: list[Span]
    #: For a Dask array, the tasks that read it, and each span's key among them.
    reads: Graph
    keys: list[Any]
    source: Source | None = None
    meter: Meter = field(default_factory=Meter)
    #: What one pass adds to the meter.
    cost: float = 1.0
    steps: tuple[Call, ...] = ()

    @classmethod
    def of(
        cls, array: Array | da.Array, source: Source | None = None, *, whole_days: bool = False
    ) -> Tiles:
        days, rows = tile_shape(array.shape)
        rows = array.shape[1] if whole_days else rows
        spans = [
            Span(run, strip)
            for run in runs(slice(0, array.shape[0]), days)
            for strip in runs(slice(0, array.shape[1]), rows)
        ]
        if not isinstance(array, da.Array):
            return cls(array, spans, {}, [])
        tiled = array.rechunk((days, rows, -1, -1), method="tasks")
        # Optimising would drop the references that keep persisted chunks on a cluster.
        if not futures_of(tiled):
            (tiled,) = dask.optimize(tiled)
        keys = [(tiled.name, *index) for index in np.ndindex(tiled.numblocks)]
        return cls(tiled, spans, dict(tiled.__dask_graph__()), keys, source)

    @classmethod
    def blank(cls, shape: tuple[int, ...], dtype: np.dtype, *, whole_days: bool = False) -> Tiles:
        """Return tiles without values, for kernels that make their own."""
        return cls.of(cast(Array, Blank(shape, dtype)), whole_days=whole_days)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._days.stop - self._days.start, *self.array.shape[1:])

    @property
    def dtype(self) -> np.dtype:
        return working_dtype(self.array.dtype)

    @property
    def whole_days(self) -> bool:
        return self.spans[0].rows.stop == self.array.shape[1]

    @property
    def lazy(self) -> bool:
        return bool(self.keys)

    def total(self, kernel: Callable[..., T], *args: Any) -> T:
        return self._run(Call(kernel, args))

    def derive(self, function: Callable[..., Any], *args: Any) -> Tiles:
        return replace(self, steps=(*self.steps, Call(function, args)))

    def by_day(self, procedure: Callable[..., T], *args: Any) -> T:
        call = Call(procedure, args, by_day=True)
        if self.whole_days:
            return self._run(call)
        return reduce(add, (call.on_days(self._on(day), day) for day in runs(self._days, 1)))

    def keep(self) -> Tiles:
        if self.lazy or math.prod(self.shape) * self.dtype.itemsize > CACHE_BYTES / 2:
            return self
        return replace(self, array=self.total(_place).join(), steps=())

    def beside(self, array: Array) -> Tiles:
        return Tiles.of(array, whole_days=True)

    def sample(self, days: Array) -> Tiles:
        """Return some of the days. If they fit the cache, they are read once and kept."""
        if len(days) == self.shape[0]:
            return self
        array, cost = self.array, len(days) / self.shape[0]
        if isinstance(array, da.Array):
            breaks = np.flatnonzero(np.diff(days) > 1) + 1
            array = da.concatenate([array[run[0] : run[-1] + 1] for run in np.split(days, breaks)])
            cost = self.source.share_read(days) if self.source else cost
        else:
            array = array[days]
        sample = Tiles.of(array)
        if isinstance(sample.array, da.Array) and array.nbytes <= CACHE_BYTES:
            sample = Tiles.of(self._persist(sample.array))
            cost, self.meter.passes = 0.0, self.meter.passes + cost
        return replace(sample, meter=self.meter, cost=cost, steps=self.steps)

    def operands(self, graph: Graph, calls: list[Call], token: str, post: Post) -> Iterator[tuple]:
        """Yield each tile's (values, span, shared calls), adding what they refer to to `graph`."""
        for i, span in enumerate(self.spans):
            shared = (f"parameters-{token}", span.rows.start)
            if shared not in graph:
                graph[shared] = post([call.shared_part(span) for call in calls], shared)
            yield TaskRef(self.keys[i]) if self.lazy else self.array[span], span, TaskRef(shared)

    @property
    def _days(self) -> slice:
        return slice(self.spans[0].days.start, self.spans[-1].days.stop)

    @property
    def _is_large(self) -> bool:
        return self.lazy and self.array.nbytes > CACHE_BYTES

    def _on(self, day: slice) -> Tiles:
        """Return one split day for many passes. If it fits the cache, it is read only once."""
        spans, cost = [span for span in self.spans if span.days == day], self.cost / self.shape[0]
        if not isinstance(self.array, da.Array):
            return replace(self, spans=spans, cost=cost)
        array = self.array[day]
        if array.nbytes <= CACHE_BYTES:
            array, cost, self.meter.passes = self._persist(array), 0.0, self.meter.passes + cost
        alone = Tiles.of(array)
        return replace(alone, spans=spans, meter=self.meter, cost=cost, steps=self.steps)

    def _persist(self, array: da.Array) -> da.Array:
        """Keep an array in memory. It keeps its recipe, so a cluster can read a lost part again."""
        with self._explaining():
            kept = array.persist(scheduler=active_scheduler())
        release_afterwards(futures_of(kept))
        return kept

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self.source and not hasattr(error, "in_kernel"):
                self.source.explain(error)
            raise

    def _run(self, last: Call) -> Any:
        self.meter.passes += self.cost
        parts = (replace(self, spans=self.spans[r], keys=self.keys[r]) for r in rounds(self.spans))
        return reduce(add, (part._sum([*self.steps, last]) for part in parts))

    def _sum(self, calls: list[Call]) -> Any:
        if not self.lazy:
            if len(self.spans) == 1:
                return sum_tile(self.array[self.spans[0]], self.spans[0], calls, calls)
            # An array in memory stays where it is: sending it out would cost more than the pass.
            return in_threads(*self._graph(calls, Post()))
        if self._is_large:
            release()
        with self._explaining():
            get = active_scheduler()
            return get(*self._graph(calls, Post(get)))

    def _graph(self, calls: list[Call], post: Post) -> tuple[Graph, Any]:
        token, name = uuid.uuid4().hex, calls[-1].function.__name__.strip("_")
        graph, level = dict(self.reads), []
        for i, (tile, span, shared) in enumerate(self.operands(graph, calls, token, post)):
            # A tile is read by the task that uses it: it never waits in memory, or travels.
            if self.lazy and isinstance(read := graph[tile.key], Task):
                tile = read
            level.append(key := (f"{name}-{token}", i))
            own = post([call.own_part(span) for call in calls], "own")
            graph[key] = Task(key, sum_tile, tile, span, shared, own)
        while len(level) > 1:
            # Memory is released once in several tiles, and at the end.
            upper = self._is_large and len(level) <= max(len(self.spans) // 4, 2)
            sums, adding = [], add_and_release if upper else add
            for left, right in zip(level[::2], level[1::2], strict=False):
                sums.append(key := (f"sum-{token}", len(graph)))
                graph[key] = Task(key, adding, TaskRef(left), TaskRef(right))
            level = sums + level[2 * len(sums) :]
        return cull(graph, level)[0], level[0]


def _place(block: Array, span: Span) -> Pieces:
    return Pieces({(span.days.start, span.rows.start): block})
