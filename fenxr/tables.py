"""A model's arrays, with labels."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.io.fitted import History, Search
from fenxr.io.layout import CORE_DIMS, Layout
from fenxr.numerics.passes import Array


def numbered(array: xr.DataArray, name: str) -> xr.DataArray:
    """Name an array, and number its communities, curves and patterns."""
    dims = {*CORE_DIMS, "community", "pattern"} & set(array.dims)
    return array.assign_coords({dim: np.arange(array.sizes[dim]) for dim in dims}).rename(name)


def membership(nodes: Array, layout: Layout) -> xr.DataArray:
    array = xr.DataArray(nodes, layout.node_coords(), ("node", "community"))
    return numbered(array, "membership")


def curves(values: Array, layout: Layout) -> xr.DataArray:
    time = layout.names["time"]
    return numbered(xr.DataArray(values, time_coord(layout), (time, "basis")), "curves")


def core(values: Any, layout: Layout, name: str = "core") -> xr.DataArray:
    return numbered(layout.label_days(values, CORE_DIMS), name)


def weights(values: Any, layout: Layout, name: str) -> xr.DataArray:
    array = layout.label_days(values, (layout.names["time"], "pattern"))
    return numbered(array.assign_coords(time_coord(layout)), name)


def time_coord(layout: Layout) -> dict[Hashable, Any]:
    time = layout.names["time"]
    return {time: (time, layout.times, layout.coords[time].attrs)}


def history(rows: History) -> xr.Dataset:
    columns = {name: ("iteration", values) for name, values in rows._asdict().items()}
    return xr.Dataset(columns, {"iteration": np.arange(1, len(rows.passes) + 1)})


def search(tried: Search) -> pd.DataFrame:
    table = pd.DataFrame(
        tried.candidates, columns=["n_communities", "n_basis", "smoothing", "n_patterns"]
    )
    table = table.astype({name: int for name in table if name != "smoothing"})
    return table.rename_axis("trial").assign(
        error=tried.errors, average_error=tried.average_error, chosen=table.index == tried.chosen
    )
