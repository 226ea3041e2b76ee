"""Results that are as large as the data, or have a row for each day, as Dask arrays."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from fenxr.execution.cluster import Post
from fenxr.execution.layers import OnDemand
from fenxr.execution.recipes import Graph
from fenxr.execution.scheduling import many_passes
from fenxr.execution.tasks import Call, map_tile, sum_tile
from fenxr.execution.tiles import Tiles
from fenxr.numerics.passes import Array, Pieces, Slab, add, each, leaves


def map_days(
    tiles: Tiles,
    procedure: Callable[..., Any],
    *args: Any,
    after: Any = None,
    near: Callable[[slice], Array] | None = None,
) -> Any:
    """Return `tiles.by_day(procedure, earlier, *args)`, a tuple of `Pieces`, as an object a tile.

    `earlier` is None, or what an earlier call returned, `after`, on the days `near` the tile's,
    with the first of those. Days that are split by rows need many passes each, which no single
    task can make, so those are computed at once, and returned as a tuple of arrays.
    """
    if not tiles.whole_days:
        with many_passes():
            return each(Pieces.join, tiles.by_day(procedure, after and (after, 0), *args))
    token, calls = uuid.uuid4().hex, [*tiles.steps, Call(procedure, (None, *args), by_day=True)]
    name, length = f"{procedure.__name__}-{token}", tiles.spans[0].days.stop
    layer: Graph = {}
    for i, (tile, span, shared) in enumerate(tiles.operands(layer, calls, token, Post())):
        own = [call.own_part(span) for call in calls]
        if near is None:
            layer[name, i] = Task((name, i), sum_tile, tile, span, shared, own)
        else:
            others = np.unique(near(span.days) // length).tolist()
            parts = List(*(TaskRef((after.name, at)) for at in others))
            layer[name, i] = Task(
                (name, i), _sum_after, tile, span, shared, own, parts, others[0] * length
            )
    graph = HighLevelGraph.from_collections(name, layer, _sources(tiles) + [after] * bool(near))
    return da.Array(graph, name, (_day_chunks(tiles),), meta=np.empty(0, object))


def _sum_after(
    tile: Array, span: Any, shared: list[Call], own: list[Call], parts: list, start: int
) -> Any:
    earlier = each(lambda pieces: Pieces(pieces).join(), reduce(add, parts)), start
    return sum_tile(
        tile, span, shared, [*own[:-1], own[-1]._replace(args=(earlier, *own[-1].args[1:]))]
    )


def gathered(results: Any, scheduler: Any) -> Any:
    """Return what `map_days` gave as a tuple of arrays in memory."""
    if not isinstance(results, da.Array):
        return results
    parts = scheduler(dict(results.dask), [(results.name, i) for i in range(results.npartitions)])
    return each(Pieces.join, reduce(add, parts))


def as_arrays(results: Any, like: Any) -> Any:
    """Return what `map_days` gave as a tuple of Dask arrays. `like` has the same fields."""
    if not isinstance(results, da.Array):
        return each(lambda array: da.from_array(array, (1, *array.shape[1:]), name=False), results)
    positions = iter(range(len(leaves(like))))

    def field(model: Array) -> da.Array:
        return results.map_blocks(
            _field,
            next(positions),
            model.dtype,
            new_axis=list(range(1, model.ndim)),
            chunks=(results.chunks[0], *model.shape[1:]),
            meta=np.empty((0,) * model.ndim, model.dtype),
        )

    return each(field, like)


def map_tiles(
    tiles: Tiles, slots: int, kernel: Callable[..., Array], daily: Any, *args: Any
) -> da.Array:
    """Return the array, `slots` wide, whose blocks are `kernel(block, span, daily, *args)`.

    `daily` is a tuple of NumPy or Dask arrays with a row for each day, or what `map_days` gave.
    """
    token, days = uuid.uuid4().hex, _day_chunks(tiles)
    name = f"{kernel.__name__.strip('_')}-{token}"
    rows = tuple(s.rows.stop - s.rows.start for s in tiles.spans if s.days.start == 0)
    parts = [da.asarray(x, name=False) if isinstance(x, np.ndarray) else x for x in leaves(daily)]
    parts = [x if x.dtype == object else x.rechunk((days, *x.shape[1:])) for x in parts]
    # What `map_days` gave cannot be cut here, and may come from tiles of another length.
    length = parts[0].chunks[0][0] if parts else days[0]
    form = each(lambda _: 0, daily)
    layer: Graph = {}
    operands = tiles.operands(layer, [*tiles.steps, Call(kernel, args)], token, Post())
    for (i, j), operand in zip(np.ndindex(len(days), len(rows)), operands, strict=True):
        if j == 0:
            near = range(i * days[0] // length, (i * days[0] + days[i] - 1) // length + 1)
            refs = ([TaskRef((x.name, at, *[0] * (x.ndim - 1))) for at in near] for x in parts)
            own = List(*(List(*some) for some in refs))
        key = name, i, j, 0, 0
        steps = [call.own_part(operand[1]) for call in tiles.steps]
        layer[key] = partial(Task, key, _map_tile, *operand, steps, form, own, near.start * length)
    graph = HighLevelGraph.from_collections(name, OnDemand(layer), parts + _sources(tiles))
    chunks = (days, rows, (tiles.shape[2],), (slots,))
    return da.Array(graph, name, chunks, meta=np.empty((0,) * 4, tiles.dtype))


def _sources(tiles: Tiles) -> list[Any]:
    return [tiles.array] if tiles.lazy else []


def _day_chunks(tiles: Tiles) -> tuple[int, ...]:
    return tuple(s.days.stop - s.days.start for s in tiles.spans if s.rows.start == 0)


def _field(result: Any, position: int, dtype: np.dtype) -> Array:
    return Pieces(leaves(result)[position]).join(dtype)


def _map_tile(
    tile: Array,
    span: Any,
    shared: list[Call],
    steps: list[Call],
    form: Any,
    parts: list[list],
    start: int,
) -> Array:
    remaining = (reduce(add, part) for part in parts)
    daily = each(lambda _: next(remaining), form)
    # Other tasks may need the same pieces, and joining empties them.
    daily = each(lambda part: Pieces(part).join() if isinstance(part, Pieces) else part, daily)
    calls = [*map(Call.merge, shared, steps), shared[-1]]
    return map_tile(tile, span, calls, Slab(daily, "days", start))
