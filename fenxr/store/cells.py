"""Flows as the filled cells of each day, and as labelled `sparse.COO` arrays."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from fenxr.execution.tiling import runs, sparse_tile_days
from fenxr.labels.layout import ROLES
from fenxr.numerics.passes import Array


class Cells(NamedTuple):
    """One day's cells, sorted by origin, destination and slot."""

    positions: Array  # (3, cell)
    values: Array

    def renumbered(self, places: Array) -> Cells:
        """Return the cells in the same order, with each node at its new place."""
        positions = self.positions.copy()
        positions[:2] = places[self.positions[:2]]
        return Cells(positions, self.values)


@dataclass
class SparseFlows:
    #: The coordinates and attrs.
    labels: xr.Dataset
    dtype: np.dtype
    #: The number of cells on each day.
    sizes: Array
    #: Yields the cells of each day in a run of days.
    read: Callable[[slice], Iterator[Cells]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.labels.sizes[role] for role in ROLES)

    def in_memory(self) -> xr.DataArray:
        return self._labelled(self._task(slice(0, len(self.sizes)))())

    def lazy(self) -> xr.DataArray:
        count, name = len(self.sizes), f"cells-{uuid.uuid4().hex}"
        tiles = runs(slice(0, count), sparse_tile_days(count))
        graph = {(name, at, 0, 0, 0): (self._task(days),) for at, days in enumerate(tiles)}
        chunks = tuple(days.stop - days.start for days in tiles), *((n,) for n in self.shape[1:])
        meta = _block(self.read, slice(0, 0), self.sizes[:0], (0, 0, 0), self._fill)
        return self._labelled(da.Array(graph, name, chunks, meta=meta))

    @property
    def _fill(self) -> np.floating:
        # Only counts need to be told which days are observed: a missing sample is NaN anyway.
        return self.dtype.type(0 if "observed" in self.labels.coords else np.nan)

    def _task(self, days: slice) -> Callable[[], Any]:
        return partial(_block, self.read, days, self.sizes[days], self.shape[1:], self._fill)

    def _labelled(self, values: Any) -> xr.DataArray:
        return xr.DataArray(values, self.labels.coords, ROLES, "flows", self.labels.attrs)


def _block(
    read: Callable[[slice], Iterator[Cells]],
    days: slice,
    sizes: Array,
    shape: tuple[int, ...],
    fill: np.floating,
) -> Any:
    import sparse  # slow to import, since it brings Numba

    coords, values = np.empty((4, sizes.sum()), np.intp), np.empty(sizes.sum(), fill.dtype)
    for day, (end, cells) in enumerate(zip(np.cumsum(sizes), read(days), strict=True)):
        own = slice(end - sizes[day], end)
        coords[0, own], coords[1:, own], values[own] = day, *cells
    shape = len(sizes), *shape
    return sparse.COO(coords, values, shape, has_duplicates=False, sorted=True, fill_value=fill)
