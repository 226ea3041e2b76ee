"""A user's array, ready for passes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from operator import methodcaller
from traceback import walk_tb
from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import DataNode, Task, TaskRef

from fenxr.execution.reading import Source
from fenxr.execution.sparse import SparseTiles, view
from fenxr.execution.tasks import working_dtype
from fenxr.execution.tiles import Tiles
from fenxr.execution.tiling import tile_shape
from fenxr.labels.axes import some
from fenxr.labels.layout import ROLES, Layout
from fenxr.numerics.cells import Cells, position_type
from fenxr.numerics.gaps import hide_absent, hide_unobserved
from fenxr.numerics.passes import Array, per_day, per_row

Absent = xr.DataArray | Literal["diagonal"] | Iterable[tuple[Hashable, Hashable]] | None


def as_tiles(flows: xr.DataArray, layout: Layout) -> Tiles:
    """Return the flows as dense blocks, with NaN where they are unobserved."""
    return as_dense(as_given(flows, layout), layout)


def as_dense(tiles: Tiles, layout: Layout) -> Tiles:
    dense = view(tiles, sparse=False)
    # Sparse flows have no NaN on the edges that their coordinate calls absent.
    marked = dense is not tiles and "absent" in layout.coords.coords
    return dense.derive(hide_absent, per_row(absent_edges(None, layout))) if marked else dense


def as_given(flows: xr.DataArray, layout: Layout) -> Tiles:
    """Return the flows as they are held: as dense blocks, or as `Cells`."""
    masks = layout.observed()
    if sparse_fill(flows) == 0:
        return _sparse_tiles(flows, layout, masks)
    values = _values(flows, layout)
    if isinstance(values, Source):
        values.check_chunks()
    tiles = Tiles.of(values.array, values) if isinstance(values, Source) else Tiles.of(values)
    return tiles.derive(hide_unobserved, *map(per_day, masks)) if layout.marks_gaps else tiles


def on_days(flows: xr.DataArray, layout: Layout, days: Array) -> xr.DataArray:
    """Return the days at some positions. A run of them is a view, not a copy."""
    is_run = (np.diff(days) == 1).all()
    return flows.isel({layout.names["day"]: slice(days[0], days[-1] + 1) if is_run else days})


def sparse_fill(flows: xr.DataArray) -> Any:
    """Return the fill value of sparse flows, and None for dense ones."""
    # Asking for `data` would load an array that is on disk.
    held: Any = flows.variable._data
    held = held._meta if flows.chunks else held
    return held.fill_value if hasattr(held, "todense") else None


def _sparse_tiles(flows: xr.DataArray, layout: Layout, masks: tuple[Array, Array]) -> SparseTiles:
    """Take each chunk's cells as they are. Indexing a sparse array would compile for seconds."""
    dims = [layout.names[role] for role in ROLES]
    axes = [flows.dims.index(dim) if dim in flows.dims else None for dim in dims]
    places = [np.arange(len(layout.days)), *layout.positions().values()]
    chunks, dtype = flows.chunks or [(size,) for size in flows.shape], working_dtype(flows.dtype)
    cuts = [np.cumsum((0, *sizes)) for sizes in chunks]
    parts: list[tuple[slice, Any]] = []
    for index in np.ndindex(*map(len, chunks)):
        own = [
            p if a is None else p[cuts[a][index[a]] : cuts[a][index[a] + 1]]
            for a, p in zip(axes, places, strict=True)
        ]
        if len(own[0]):
            days = slice(int(own[0][0]), int(own[0][-1]) + 1)
            chunk = (
                TaskRef((flows.data.name, *index)) if flows.chunks else DataNode(None, flows.data)
            )
            known = DataNode(None, (axes, own, layout.shape, dtype, [mask[days] for mask in masks]))
            parts.append((days, Task(None, _cells, chunk, known)))
    if not flows.chunks:
        parts = [(days, DataNode(None, task())) for days, task in parts]
    return SparseTiles.of_parts(parts, layout.shape, dtype, [flows.data] * bool(flows.chunks))


def _cells(chunk: Any, known: tuple) -> Cells:
    axes, places, shape, dtype, masks = known
    chunk, shape = chunk.asformat("coo"), (len(places[0]), *shape[1:])
    if chunk.fill_value != 0:
        raise ValueError("The chunks of sparse flows must all have one fill value.")
    where = np.zeros((4, chunk.nnz), position_type(shape))
    for row, axis, own in zip(where, axes, (places[0] - places[0][0], *places[1:]), strict=True):
        if axis is not None:
            moved = (own != np.arange(len(own))).any()
            row[:] = own.astype(where.dtype)[chunk.coords[axis]] if moved else chunk.coords[axis]
    return Cells(shape, where, chunk.data.astype(dtype), *masks).tidied()


@contextmanager
def naming_unreadable_days(flows: xr.DataArray, layout: Layout) -> Iterator[None]:
    """Explain a failure to read `flows` outside a pass, as a pass would."""
    try:
        yield
    except Exception as error:
        cause = error.__cause__ if isinstance(error.__cause__, Exception) else error
        # Looking reads the store again, so it is done only if the error came from reading one.
        modules = {frame.f_globals.get("__name__") for frame, _ in walk_tb(cause.__traceback__)}
        if "xarray.core.indexing" in modules and isinstance(it := _values(flows, layout), Source):
            it.explain(cause)
        raise


def _values(flows: xr.DataArray, layout: Layout) -> Array | Source:
    dims = [layout.names[role] for role in ROLES]
    stored = flows.encoding.get("preferred_chunks") or {}
    flows = densified(flows, layout)
    # xarray has no public way to ask whether an array without Dask is still on disk.
    if flows.chunks is None and not getattr(flows, "_in_memory", True):
        sizes = _tile_sizes(layout)
        flows = flows.chunk(
            {d: sizes[d] if sizes[d] < 0 else max(sizes[d], stored.get(d, 1)) for d in flows.dims}
        )
    array = layout.to_canonical(flows)
    if not isinstance(array, da.Array):
        return np.asarray(array)
    # An array that was persisted, or computed from another, no longer reads its store's chunks.
    name = _store_name(flows)
    chunks = tuple(int(np.max(stored.get(dim, 1))) if name else 1 for dim in dims)
    return Source(array, name or "the flows", layout.days, tuple(map(str, dims)), chunks)


def densified(flows: xr.DataArray, layout: Layout) -> xr.DataArray:
    """Return sparse flows as lazy ones, whose tiles are made dense as they are needed."""
    if sparse_fill(flows) is None:
        return flows
    sizes = {dim: size for dim, size in _tile_sizes(layout).items() if dim in flows.dims}
    own = flows.variable if flows.chunks else flows.variable.copy(False, flows.data.asformat("coo"))
    # With the days first, a tile is found without a look at every entry.
    own = own.transpose(*sizes).chunk(sizes)
    meta = np.empty((0,) * own.ndim, own.dtype)
    own = own.copy(data=own.data.map_blocks(methodcaller("todense"), meta=meta))
    return flows.copy(deep=False, data=own.transpose(*flows.dims).data)


def _tile_sizes(layout: Layout) -> dict[Hashable, int]:
    dims = (layout.names[role] for role in ROLES)
    return dict(zip(dims, (*tile_shape(layout.shape), -1, -1), strict=True))


def _store_name(flows: xr.DataArray) -> str | None:
    """Return the name of the store that a lazy array reads, if there is one."""
    for name, layer in flows.data.dask.layers.items():
        if name.startswith("original-"):
            held: Any = next(iter(layer.values()))
            held = getattr(held, "value", held)
            # xarray keeps a Zarr array's path nowhere but under its lazy wrappers.
            while hasattr(held, "array"):
                held = held.array
            store = getattr(getattr(held, "_array", held), "store_path", None)
            if path := store or flows.encoding.get("source"):
                return repr(str(path).removeprefix("file://"))
    return None


def absent_edges(absent: Absent, layout: Layout) -> Array:
    """Return the (origin, destination) mask of the edges that were declared not to exist."""
    nodes, dims = layout.nodes, (layout.names["origin"], layout.names["destination"])
    absent = layout.coords.coords.get("absent") if absent is None else absent
    mask = np.zeros((len(nodes), len(nodes)), bool)
    if absent is None:
        return mask
    if isinstance(absent, str) and absent == "diagonal":
        return np.eye(len(nodes), dtype=bool)
    if isinstance(absent, xr.DataArray) and absent.dtype == bool and set(absent.dims) == set(dims):
        where = np.nonzero(absent.transpose(*dims).to_numpy())
        pairs = [absent.get_index(dim)[at] for dim, at in zip(dims, where, strict=True)]
    else:
        pairs = _pairs(absent, dims)
    found = [nodes.get_indexer(labels) for labels in pairs]
    for labels, at in zip(pairs, found, strict=True):
        if (at < 0).any():
            unknown = some(labels[at < 0].unique())
            raise ValueError(f"`absent` names nodes that the flows do not have: {unknown}.")
    mask[tuple(found)] = True
    return mask


def _pairs(absent: Any, dims: tuple[Hashable, Hashable]) -> list[pd.Index]:
    if isinstance(absent, Iterable) and not isinstance(absent, str | np.ndarray | xr.DataArray):
        pairs = list(absent)
        if all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            return [pd.Index([pair[end] for pair in pairs]) for end in (0, 1)]
    raise ValueError(
        "`absent` must be 'diagonal', a list of (origin, destination) labels, or a boolean "
        f"DataArray with the dimensions {dims}."
    )
