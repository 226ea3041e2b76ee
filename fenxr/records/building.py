"""The labelled array, filled one tile, or one day of cells, at a time."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.tiling import runs, tile_shape
from fenxr.labels import descriptions
from fenxr.labels.layout import ROLES
from fenxr.numerics.passes import Array
from fenxr.progress.stages import current
from fenxr.records.grid import Grid
from fenxr.store.cells import Cells, SparseFlows


def in_memory(grid: Grid, attrs: dict[str, Any]) -> xr.DataArray:
    values = np.empty(grid.shape, grid.dtype)
    length, height = tile_shape(grid.shape)
    for days in current().each(runs(slice(0, len(values)), length)):
        for origins in runs(slice(0, len(grid.nodes)), height):
            values[days, origins] = _tile(grid, days, origins)
    return xr.DataArray(values, _coords(grid), ROLES, "flows", attrs)


def lazy(grid: Grid, attrs: dict[str, Any]) -> xr.DataArray:
    """Return flows that only this process can compute, and only while the spill is open."""

    def block(block_info: Any) -> Array:
        days, origins, *_ = block_info[None]["array-location"]
        return _tile(grid, slice(*days), slice(*origins))

    chunks = da.core.normalize_chunks((*tile_shape(grid.shape), -1, -1), grid.shape)
    values = da.map_blocks(
        block,
        chunks=chunks,
        dtype=grid.dtype,
        meta=np.empty((0, 0, 0, 0), grid.dtype),
        name=f"records-{uuid.uuid4().hex}",
    )
    return xr.DataArray(values, _coords(grid), ROLES, "flows", attrs)


def sparse(grid: Grid, sizes: Array, attrs: dict[str, Any]) -> SparseFlows:
    """Return flows that can be read while the spill is open."""

    def read(days: slice) -> Iterator[Cells]:
        for places, values in map(grid.cells, grid.days[days].tolist()):
            positions = np.array(np.unravel_index(places, grid.shape[1:]), np.int32)
            yield Cells(positions, values.astype(grid.dtype))

    coords = _coords(grid)
    if grid.options.counts:
        coords["observed"] = "day", np.isin(grid.days, grid.observed)
    return SparseFlows(xr.Dataset(coords=coords, attrs=attrs), np.dtype(grid.dtype), sizes, read)


def _tile(grid: Grid, days: slice, rows: slice) -> Array:
    origins, (_, _, nodes, slots) = range(rows.start, rows.stop), grid.shape
    tile = np.full((days.stop - days.start, len(origins), nodes, slots), np.nan, grid.dtype)
    for day, values in zip(grid.days[days].tolist(), tile, strict=True):
        if day not in grid.observed:
            continue
        sums = np.zeros(values.size)
        readings = np.zeros(0 if grid.options.counts else values.size)
        for edge, slot, value in grid.rows(day, origins):
            np.add.at(sums, edge * slots + slot, value)
            if not grid.options.counts:
                np.add.at(readings, edge * slots + slot, 1.0)
        if not grid.options.counts:
            with np.errstate(invalid="ignore"):
                sums /= readings
        values[...] = sums.reshape(values.shape)
    if grid.absent is not None:
        tile[:, grid.absent[rows]] = np.nan
    return tile


def _coords(grid: Grid) -> dict[str, Any]:
    times = np.arange(*grid.options.window, grid.step)
    coords: dict[Any, Any] = {
        "day": grid.days.astype("M8[D]").astype("M8[ns]"),
        "origin": grid.nodes.to_numpy(),
        "destination": grid.nodes.to_numpy(),
        "time": pd.TimedeltaIndex(times.astype("m8[us]").astype("m8[ns]")),
        **descriptions.as_coords(grid.known),
    }
    if grid.absent is not None:
        coords["absent"] = (("origin", "destination"), grid.absent)
    return coords
