"""A model's arrays, with labels."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.families.fitted import History, Search
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.numerics.tensor import CORE_DIMS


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


def by_day(
    values: Any, layout: Layout, name: str = "core", dims: tuple[str, ...] = CORE_DIMS
) -> xr.DataArray:
    """Label an array that starts with the day. Of its `dims`, "time" and "node" are the model's."""
    array = layout.label_days(values, tuple(layout.names.get(dim, dim) for dim in dims))
    array = array.assign_coords(time_coord(layout) if "time" in dims else {})
    return numbered(
        array.assign_coords({"node": layout.nodes.rename(None)} if "node" in dims else {}), name
    )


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
    named = (
        np.where(table["n_patterns"], "patterns", "tucker")
        if tried.families is None
        else tried.families.split()
    )
    table = table.rename_axis("trial").assign(
        error=tried.errors, average_error=tried.average_error, chosen=table.index == tried.chosen
    )
    table.attrs["measure"] = tried.measure or "squares"
    return table.assign(family=named)
