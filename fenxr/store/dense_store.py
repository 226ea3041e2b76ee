"""Dense flows in a Zarr store that takes later days and new nodes in place. See docs/format.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from dask.system import CPU_COUNT
from zarr.abc.store import Store
from zarr.storage import MemoryStore

from fenxr.execution.scheduling import compute_locally
from fenxr.execution.tiling import tile_shape
from fenxr.labels.descriptions import with_empty_names
from fenxr.labels.layout import ROLES
from fenxr.numerics.passes import Array
from fenxr.store.commit import Writer
from fenxr.store.growth import GROUP, Growth
from fenxr.store.pinning import encodings, next_attrs, open_pinned
from fenxr.store.target import ROOT
from fenxr.store.writing import LZ4, consolidating, storable

# Fixed, so that a longer array has the old one's labels in the old one's chunks.
_LABEL_CHUNK = 4096
# Each holds a few tiles, so this bounds the memory on a machine with many cores.
_WRITERS = 4


@dataclass
class DenseFlows:
    #: The coordinates and attrs.
    labels: xr.Dataset
    dtype: np.dtype
    #: Returns the days from one on, at a cost that does not depend on those before it.
    since: Callable[[int], da.Array]

    @classmethod
    def of(cls, flows: xr.DataArray) -> DenseFlows:
        labels = xr.Dataset(coords=flows.coords, attrs=flows.attrs)
        return cls(labels, flows.dtype, lambda day: flows.data[day:])

    @property
    def shape(self) -> list[int]:
        return [self.labels.sizes[role] for role in ROLES]

    @property
    def counts(self) -> bool:
        return self.labels.attrs["settings"]["kind"] == "counts"

    def blanks(self) -> Array:
        """Return what each day holds for a node that it does not know."""
        gaps = self.labels.indexes["day"].isin(
            pd.DatetimeIndex(self.labels.attrs["unobserved_days"])
        )
        return np.where(gaps | (not self.counts), np.nan, 0).astype(self.dtype)


def commit_dense(
    flows: DenseFlows, writer: Writer, after: xr.Dataset | None = None, goes_on: bool = False
) -> None:
    """Commit the flows of `from_records`, which may be a store's with more days.

    `after` is that store. If the flows only go on from its last day, its chunks are kept.
    """
    extension = _extension(flows, writer) if goes_on else None
    old, order = extension or (None, np.arange(flows.shape[1]))
    growth = _grown(old, flows) if old else Growth(flows.shape, _chunks(flows), [], [])
    length, height = growth.chunks[:2]
    kept = old.shape[0] // length * length if old else 0
    values = flows.since(kept)
    if (np.diff(order) < 0).any():
        values = values[:, order].rechunk({1: height, 2: -1})[:, :, order]
    attrs = next_attrs(writer.root, after is not None, old is not None)
    with writer.store(extends=old is not None) as store:
        array: Any = _Padded(_lay_out(flows, order, growth, attrs, store), flows.blanks())
        values = values.rechunk((length, height, -1, -1))
        stored = da.store(values, array, lock=False, regions=(slice(kept, None),), compute=False)
        # The rows are in this process, out of a cluster's reach.
        compute_locally(stored, workers=min(CPU_COUNT, _WRITERS))
        if old and growth.steps != old.steps:
            for days, nodes in product(growth.gaps, _node_chunks(growth) - _node_chunks(old)):
                array.write_blank(days, *nodes)


def _chunks(flows: DenseFlows) -> list[int]:
    """Return a tile of a fit, with room for some more nodes unless the user chose them."""
    (days, nodes, _, slots), settings = flows.shape, flows.labels.attrs["settings"]
    chosen = settings.get("nodes") is not None or settings.get("min_daily_mean") is not None
    # Every read unpacks the room too: an eighth more nodes cost a fit a few percent.
    width = nodes if chosen else nodes + nodes // 8 + 2
    length, height = tile_shape((days, nodes, nodes, slots))
    return [length, width if height == nodes else height, width, slots]


def _node_chunks(growth: Growth) -> set[tuple[int, ...]]:
    return set(np.ndindex(*(math.ceil(growth.shape[1] / size) for size in growth.chunks[1:3])))


def _grown(old: Growth, flows: DenseFlows) -> Growth:
    new, kept = replace(old, shape=flows.shape), old.shape[0] // old.chunks[0]
    if not (flows.counts and kept) or _node_chunks(new) == _node_chunks(old):
        return new
    gaps = np.unique(np.flatnonzero(np.isnan(flows.blanks())) // old.chunks[0])
    return replace(new, steps=[*old.steps, [kept, old.shape[1]]], gaps=gaps[gaps < kept].tolist())


def _extension(flows: DenseFlows, writer: Writer) -> tuple[Growth, Array] | None:
    """Return the store's record and the order of the nodes in it, if its chunks can be kept."""
    if writer.root is None:
        return None
    group: Any = open_pinned(writer.target, writer.target.url(writer.target.path))
    old, labels = Growth.of(group), flows.labels.indexes
    # A network that has doubled has outgrown its chunks, each row of which is read as a whole.
    if old is None or flows.shape[1] > 2 * old.chunks[2]:
        return None
    # Another tool may have edited the labels, or the flows may need a wider type.
    had = {role: group[role][...] for role in ROLES[:3]}
    days = labels["day"][: old.shape[0]].to_numpy().astype("M8[D]").astype(np.int64)
    order = labels["origin"].get_indexer(pd.Index(had["origin"].tolist()))
    same = np.array_equal(had["day"], days) and np.array_equal(had["origin"], had["destination"])
    if not same or (order < 0).any():
        return None
    order = np.append(order, np.setdiff1d(np.arange(flows.shape[1]), order))
    files: dict[str, Any] = {}
    _lay_out(replace(flows, labels=flows.labels.isel(day=[0])), order, old, {}, MemoryStore(files))
    return (old, order) if encodings(writer.root) == encodings(files[ROOT].to_bytes()) else None


def _lay_out(
    flows: DenseFlows, order: Array, growth: Growth, attrs: dict[str, Any], store: Store
) -> Any:
    """Write all but the values, and return their array."""
    dataset = flows.labels.isel(origin=order, destination=order)
    dataset["flows"] = ROLES, da.empty(flows.shape, dtype=flows.dtype, chunks=-1), dataset.attrs
    dataset.attrs = attrs
    encoding: dict[Any, Any] = {
        name: {"chunks": _LABEL_CHUNK} for name, own in dataset.coords.items() if own.ndim == 1
    }
    encoding["day"] |= {"units": "days since 1970-01-01", "dtype": "int64"}
    encoding["flows"] = {"compressors": [LZ4], "chunks": tuple(growth.chunks)}
    storable(with_empty_names(dataset)).to_zarr(
        store,
        mode="w-",
        encoding=encoding,
        zarr_format=3,
        consolidated=False,
        compute=False,
        # Each chunk must take the place of what a killed append may have left under its key.
        write_empty_chunks=True,
    )
    array = zarr.open_array(store, path="flows", mode="r+")
    if growth.steps:
        # Not before it is needed, since with NaN a lost chunk misleads no reader.
        array = _altered(array, fill_value=0)
        array.update_attributes({})
    zarr.create_group(store, path=GROUP, attributes=asdict(growth))
    with consolidating():
        zarr.consolidate_metadata(store)
    return array


def _altered(array: Any, **metadata: Any) -> Any:
    return zarr.Array.from_dict(array.store_path, array.metadata.to_dict() | metadata)


class _Padded:
    """Writes strips of days as whole chunks, whose room is right for nodes that come later."""

    def __init__(self, array: Any, blanks: Array) -> None:
        days, nodes, _, slots = array.shape
        ends = (math.ceil(nodes / size) * size for size in array.chunks[1:3])
        whole = _altered(array, shape=(days, *ends, slots))
        self._array = whole.with_config({"write_empty_chunks": True})
        self._blanks = blanks[:, None, None, None]

    def __setitem__(self, key: tuple[slice, ...], block: Array) -> None:
        days, first = key[0], key[1].start
        height, (_, rows, columns, _) = self._array.chunks[1], block.shape
        whole = np.empty((len(block), height, *self._array.shape[2:]), self._array.dtype)
        whole[:, :rows, :columns] = block
        whole[:, rows:] = whole[:, :rows, columns:] = self._blanks[days]
        self._array[days, first : first + height] = whole

    def write_blank(self, days: int, rows: int, columns: int) -> None:
        """Write the chunk at these places of the grid, as one of nodes that came later."""
        length = self._array.chunks[0]
        blanks = self._blanks[days * length : (days + 1) * length]
        self._array.blocks[days, rows, columns] = np.broadcast_to(blanks, self._array.chunks)
