"""`Data` on a NumPy or Dask array, which is cut into tiles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, cast

import dask
import dask.array as da
import numpy as np
from distributed import Client, futures_of

from fenxr.execution.abreast import stop_if_unwanted
from fenxr.execution.cluster import seats
from fenxr.execution.graphs import Pass
from fenxr.execution.reading import Source
from fenxr.execution.scheduling import active_scheduler, in_threads, release_afterwards
from fenxr.execution.shelves import Shelves
from fenxr.execution.tasks import Blank, Call, sum_tile
from fenxr.execution.tiled import Tiled
from fenxr.execution.tiling import CACHE_BYTES, finer_days, has_full_tiles, runs, tile_shape
from fenxr.numerics.passes import Array, Pieces, Span, T, add


@dataclass(frozen=True)
class Tiles(Tiled):
    """A (day, origin, destination, time) array that is read in passes. See `Data`."""

    @classmethod
    def of(
        cls,
        array: Array | da.Array,
        source: Source | None = None,
        *,
        whole_days: bool = False,
        days: int | None = None,
    ) -> Tiles:
        usual, rows = tile_shape(array.shape)
        days = days or usual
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

    def total(self, kernel: Callable[..., T], *args: Any) -> T:
        return self._run(Call(kernel, args))

    def derive(self, function: Callable[..., Any], *args: Any) -> Tiles:
        return replace(self, steps=(*self.steps, Call(function, args)))

    def by_day(self, procedure: Callable[..., T], *args: Any) -> T:
        call = Call(procedure, args, by_day=True)
        if self.whole_days:
            return self._run(call)
        return reduce(add, (call.on_days(self._on(day), day) for day in runs(self._days, 1)))

    def stream(self, take: Callable[[T], None], procedure: Callable[..., T], *args: Any) -> None:
        """Like `by_day`, but `take` gets the sum for a few days at a time, and none is kept."""
        call = Call(procedure, args, by_day=True)
        if not self.whole_days:
            for day in runs(self._days, 1):
                take(call.on_days(self._on(day), day))
            return
        self.meter.passes += self.cost
        with self._explaining():
            self._pass([*self.steps, call], call).each_round(lambda _, found: take(found), True)

    def hold(self, kernel: Callable[..., tuple], *args: Any, by_day: bool = False) -> tuple:
        call = Call(kernel, args, by_day)
        if self._holds_afar:
            self.meter.passes += self.cost
            with self._explaining():
                return self._pass([*self.steps, call], call).hold()
        if self.whole_days and self._scheduler() is in_threads:
            shelves = Shelves(
                self._days, self.may_spill or (self.is_large and has_full_tiles(self.shape))
            )
            return self._run(call, Call(shelves.put, ())), *shelves.arrays
        sums, *kept = (self.by_day if by_day else self.total)(kernel, *args)
        return sums, *(pieces.join() for pieces in kept)

    def days(self, entries: int) -> Tiles:
        blank = Tiles.blank((self.shape[0], 1, 1, entries), self.dtype, whole_days=True)
        if not (self.whole_days and has_full_tiles(self.shape)):
            return blank
        # With the data's own tiles, a worker that reads a day also has its rows.
        spans = [Span(run, slice(0, 1)) for run in runs(self._days, tile_shape(self.shape)[0])]
        spills = self.is_large and self._scheduler() is in_threads
        return replace(blank, spans=spans, afar=self._holds_afar, may_spill=spills)

    def keep(self) -> Tiles:
        if self.lazy or math.prod(self.shape) * self.dtype.itemsize > CACHE_BYTES / 2:
            return self
        return replace(self, array=self.total(_place).join(), steps=())

    def beside(self, array: Array) -> Tiles:
        return Tiles.of(array, whole_days=True)

    def finer(self) -> Tiles:
        """Return shorter tiles if a cluster has threads to spare. Every sum stays the same."""
        if (
            self.source is None
            or not self.whole_days
            or self.source.array.shape != self.array.shape
        ):
            return self
        days = finer_days(self.shape, self.source.chunks[0], len(seats(self._scheduler())))
        if days >= self.spans[0].days.stop:
            return self
        tiles = Tiles.of(self.source.array, self.source, days=days)
        return replace(tiles, meter=self.meter, cost=self.cost, steps=self.steps)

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
        length = finer_days(array.shape, 1, len(seats(self._scheduler())))
        sample = Tiles.of(array, days=length)
        if isinstance(sample.array, da.Array) and array.nbytes <= CACHE_BYTES:
            sample = Tiles.of(self._persist(sample.array), days=length)
            cost, self.meter.passes = 0.0, self.meter.passes + cost
        return replace(sample, meter=self.meter, cost=cost, steps=self.steps)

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

    def _run(self, last: Call, *after: Call) -> Any:
        stop_if_unwanted()
        self.meter.passes += self.cost
        calls = [*self.steps, last, *after]
        if len(self.spans) == 1 and not (self.lazy or self.afar):
            return sum_tile(self.array[self.spans[0]], self.spans[0], calls, calls)
        with self._explaining():
            return self._pass(calls, last).total()

    def _pass(self, calls: list[Call], named: Call) -> Pass:
        get = self._scheduler()
        return Pass(self, calls, named.function.__name__.strip("_"), get, get is in_threads)

    def _scheduler(self) -> Callable[..., Any]:
        # An array in memory stays where it is: sending it out would cost more than the pass.
        return active_scheduler() if self.lazy or self.afar else in_threads

    @property
    def _holds_afar(self) -> bool:
        """Whether per-day arrays stay on a cluster. Small ones are not worth the round trips."""
        if not (self.afar or (self.whole_days and has_full_tiles(self.shape))):
            return False
        return isinstance(getattr(self._scheduler(), "__self__", None), Client)


def _place(block: Array, span: Span) -> Pieces:
    return Pieces({(span.days.start, span.rows.start): block})
