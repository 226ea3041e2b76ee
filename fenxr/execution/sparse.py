"""`Data` whose blocks are `Cells`, and the way between those and dense blocks."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from distributed import futures_of

from fenxr.execution.cluster import Post
from fenxr.execution.layers import OnDemand
from fenxr.execution.recipes import Graph
from fenxr.execution.scheduling import in_threads
from fenxr.execution.tasks import Call, sum_tile
from fenxr.execution.tiles import Tiles
from fenxr.execution.tiling import CACHE_BYTES, runs, sparse_tile_days, tile_shape
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Span

#: Some days of the whole, and the node of a graph that gives their `Cells`, or those themselves.
Part = tuple[slice, Any]


@dataclass(frozen=True, kw_only=True)
class SparseTiles(Tiles):
    """Runs of whole days. `array` has one object for each."""

    whole: tuple[int, ...]
    kind: np.dtype
    #: Whether the cells are in this process, where they stay.
    resident: bool

    @classmethod
    def of_parts(
        cls,
        parts: Sequence[Part],
        shape: tuple[int, ...],
        dtype: np.dtype,
        sources: Sequence[Any],
        most_days: float = math.inf,
    ) -> SparseTiles:
        """Gather parts, which may overlap, into tiles. `sources` are the collections they need."""
        name = f"cells-{uuid.uuid4().hex}"
        layer: Graph = {}
        length = int(min(sparse_tile_days(shape[0]), most_days))
        spans = [Span(run, slice(0, shape[1])) for run in runs(slice(0, shape[0]), length)]
        for i, (run, _) in enumerate(spans):
            own = [
                (d.start - run.start, x)
                for d, x in parts
                if d.start < run.stop and d.stop > run.start
            ]
            starts, cells = zip(*own, strict=True)
            layer[name, i] = Task((name, i), _gather, run.stop - run.start, starts, List(*cells))
            if not sources:
                layer[name, i] = DataNode((name, i), layer[name, i]())
        array = _objects(name, layer, sources)
        # Fused with their reading, chunks are freed as soon as their smaller `Cells` are made.
        if sources and not futures_of(array):
            (array,) = dask.optimize(array)
        reads = dict(array.__dask_graph__())
        return cls(array, spans, reads, list(layer), whole=shape, kind=dtype, resident=not sources)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole

    @property
    def dtype(self) -> np.dtype:
        return self.kind

    @property
    def whole_days(self) -> bool:
        return True

    @property
    def is_large(self) -> bool:
        """The number of cells is not known here, but those that are few have been kept."""
        return not self.resident and self.cost > 0 and math.prod(self.shape) > CACHE_BYTES

    def keep(self) -> SparseTiles:
        """Return the cells in memory, here or on the cluster. The caller knows that they fit."""
        kept = self._select([slice(0, self.shape[0])])
        if not self.resident:
            array = self._persist(da.asarray(kept.array))
            kept = replace(kept, array=array, reads=dict(array.__dask_graph__()))
            self.meter.passes += self.cost
        return replace(kept, meter=self.meter, cost=self.cost * self.resident)

    def sample(self, days: Array) -> SparseTiles:
        if len(days) == self.shape[0]:
            return self
        breaks = np.flatnonzero(np.diff(days) > 1) + 1
        some = self._select([slice(run[0], run[-1] + 1) for run in np.split(days, breaks)])
        return replace(some, meter=self.meter, cost=self.cost * len(days) / self.shape[0]).keep()

    def dense(self) -> Tiles:
        (days, rows), name = tile_shape(self.shape), f"dense-{uuid.uuid4().hex}"
        source: Any = _results(self, _itself)
        length = min(days, self.spans[0].days.stop)
        cuts = runs(slice(0, self.shape[0]), length), runs(slice(0, self.shape[1]), rows)
        layer: Graph = {}
        for i, run in enumerate(cuts[0]):
            tile, start = divmod(run.start, self.spans[0].days.stop)
            own, cells = slice(start, start + run.stop - run.start), TaskRef((source.name, tile))
            for j, strip in enumerate(cuts[1]):
                key = name, i, j, 0, 0
                layer[key] = partial(Task, key, Cells.dense, cells, own, strip)
        chunks = (*(tuple(c.stop - c.start for c in cut) for cut in cuts), *self.shape[2:])
        graph = HighLevelGraph.from_collections(name, OnDemand(layer), [source])
        array = da.Array(graph, name, chunks, shape=self.shape, meta=np.empty((0,) * 4, self.dtype))
        if len(cuts[1]) == 1:
            return replace(Tiles.of(array), meter=self.meter, cost=self.cost)
        # Strips are tiles as they are, and optimising them would make every task.
        spans = [Span(run, strip) for run in cuts[0] for strip in cuts[1]]
        return Tiles(array, spans, cast(Graph, graph), list(layer), None, self.meter, self.cost)

    def _select(self, wanted: list[slice]) -> SparseTiles:
        """Return these runs of days, one after another, with the steps carried out."""
        nodes: list[Any]
        if self.resident:
            tiles = [self.reads[key]() for key in self.keys]
            pairs = zip(tiles, self.spans, strict=True)
            steps = [*self.steps, Call(_itself, ())]
            nodes, sources = [DataNode(None, sum_tile(*pair, steps, steps)) for pair in pairs], []
        else:
            sources = [_results(self, _itself)]
            nodes = [TaskRef((sources[0].name, i)) for i in range(len(self.spans))]
        parts, done = [], 0
        for run in wanted:
            for (days, _), node in zip(self.spans, nodes, strict=True):
                if (count := min(run.stop, days.stop) - (first := max(run.start, days.start))) > 0:
                    own = Task(None, _gather, count, (days.start - first,), List(node))
                    parts.append((slice(done, done + count), own))
                    done += count
        return self.of_parts(parts, (done, *self.shape[1:]), self.dtype, sources)

    def _scheduler(self) -> Callable[..., Any]:
        return in_threads if self.resident else super()._scheduler()


def view(tiles: Tiles, sparse: bool) -> Tiles:
    """Return the same flows with blocks of `Cells`, or with dense ones."""
    if isinstance(tiles, SparseTiles):
        return tiles if sparse else tiles.dense()
    if not sparse:
        return tiles
    parts: list[Part]
    if tiles.lazy:
        sources = [_results(tiles, _listed)]
        nodes = [TaskRef((sources[0].name, i)) for i in range(len(tiles.spans))]
        parts = [
            (days, Task(None, _merged, days, node))
            for (days, _), node in zip(tiles.spans, nodes, strict=True)
        ]
    else:
        sources, parts = [], [(days, DataNode(None, cells)) for days, cells in tiles.total(_listed)]
    # Any entry of dense flows may be a cell, so a tile takes no more days than a dense one.
    most_days = tile_shape(tiles.shape)[0]
    found = SparseTiles.of_parts(parts, tiles.shape, tiles.dtype, sources, most_days)
    return replace(found, source=tiles.source, meter=tiles.meter, cost=tiles.cost)


def _results(tiles: Tiles, kernel: Callable[..., Any]) -> da.Array:
    """Return each tile's own sum of a kernel, as one object."""
    token, calls = uuid.uuid4().hex, [*tiles.steps, Call(kernel, ())]
    name, layer, shared = f"{kernel.__name__.strip('_')}-{token}", Graph(), Graph()
    for i, (tile, span, common) in enumerate(tiles.operands(shared, calls, token, Post())):
        own = [call.own_part(span) for call in calls]
        layer[name, i] = Task((name, i), sum_tile, tile, span, common, own)
    return _objects(name, layer, [tiles.array], shared)


def _objects(
    name: str, layer: Graph, sources: Sequence[Any], other: Graph | None = None
) -> da.Array:
    graph = HighLevelGraph.from_collections(name, layer | (other or {}), sources)
    return da.Array(graph, name, ((1,) * len(layer),), meta=np.empty(0, object))


def _itself(block: Cells, span: Span) -> Cells:
    return block


def _listed(block: Array, span: Span) -> list[Part]:
    return [(span.days, Cells.of_dense(block, span))]


def _merged(days: slice, parts: list[Part]) -> Cells:
    return Cells.joined([(own.start - days.start, x) for own, x in parts], days.stop - days.start)


def _gather(days: int, starts: tuple[int, ...], parts: list[Cells]) -> Cells:
    if starts == (0,) and parts[0].shape[0] == days:
        return parts[0]
    return Cells.joined(list(zip(starts, parts, strict=True)), days)
