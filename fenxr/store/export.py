"""Flows, or anything of their size, in the format that a path's ending names."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution import tiling
from fenxr.labels.inputs import sparse_fill
from fenxr.labels.layout import ROLES
from fenxr.progress.stages import stage
from fenxr.store.commit import staged_file
from fenxr.store.flows import write_flows
from fenxr.store.target import PathLike, Target
from fenxr.store.urls import shown
from fenxr.store.writers import flowmap
from fenxr.store.writers.entries import Entries
from fenxr.store.writers.long_table import write_long
from fenxr.store.writers.omx import write_omx

TABLES = ("csv", "csv.gz", "parquet")
FORMATS = (*TABLES, "omx", "flowmap", "zarr")
# A table of more rows than this takes hours to write, and nearly all of them are zeros.
MOST_ROWS = 10**9


class Written(NamedTuple):
    values: int
    dropped_share: float
    #: How many of the values each boolean variable marks. A Zarr store is not counted.
    marked: Mapping[Hashable, int]


def format_of(path: PathLike, formats: Sequence[str] = FORMATS) -> str:
    name = shown(os.fspath(path))
    for form in formats:
        if name.rstrip("/\\").lower().endswith(f".{form}"):
            return form
    endings = ", ".join(f".{form}" for form in formats[:-1])
    graph = " GeoJSON comes from a model." * (name.lower().endswith(".geojson"))
    raise ValueError(f"{name!r} names no format. End it with {endings} or .{formats[-1]}.{graph}")


def checked_threshold(threshold: float) -> float:
    if isinstance(threshold, bool) or not isinstance(threshold, Real):
        raise TypeError(f"threshold must be a number, such as 0.01, not {threshold!r}.")
    if not 0 <= threshold < math.inf:
        raise ValueError(f"threshold={threshold} must be finite, and 0 or more, as 0.01 is.")
    return float(threshold)


def check_output(path: PathLike, threshold: float, overwrite: bool) -> str:
    """Return the format, or refuse the output before any long work."""
    form, threshold = format_of(path), checked_threshold(threshold)
    if form == "zarr":
        if threshold:
            raise ValueError("A Zarr store keeps every value. Leave `threshold` out, or write CSV.")
        Target(path).check_store(overwrite)
    else:
        for file in _files(path) if form == "flowmap" else [path]:
            Target(file).check_file(overwrite)
    return form


def write(
    data: xr.DataArray | xr.Dataset,
    path: PathLike,
    dims: Mapping[str, Hashable] | None = None,
    threshold: float = 0.0,
    overwrite: bool = False,
    only: Hashable | None = None,
) -> Written:
    """Write the entries, or those that the variable `only` marks, a tile at a time."""
    form, dataset = format_of(path), _as_dataset(data)
    entries = Entries(dataset, _names(dataset, dims or {}), checked_threshold(threshold), only)
    if not entries.sizes:
        raise ValueError("The flows are a single number. Keep a dimension to export them.")
    if form == "zarr":
        if any(sparse_fill(array) is not None for array in dataset.data_vars.values()):
            raise ValueError(
                "Only `from_records` stores sparse flows as Zarr, with out=. Write Parquet instead."
            )
        check_output(path, threshold, overwrite)
        write_flows(dataset, path, overwrite)
        return Written(entries.size, 0.0, {})
    dense = form == "omx" or not (threshold or only or entries.is_sparse)
    if dense and entries.size > MOST_ROWS:
        warnings.warn(
            f"The file will have up to {entries.size:,} values, which may take hours and fill the "
            "disk. Pick days, sum over a dimension, or write a table with a `threshold`.",
            stacklevel=3,
        )
    if form == "flowmap":
        # Zeros draw nothing, and would be most of the rows.
        least = threshold or float(np.finfo(np.float32).tiny)
        entries = Entries(dataset, _names(dataset, dims or {}), least, only)
        places, (locations, flows) = flowmap.places_of(entries), _files(path)
        with (
            stage("writing"),
            staged_file(locations, overwrite) as one,
            staged_file(flows, overwrite) as other,
        ):
            flowmap.write_flowmap(entries, places, one, other)
    else:
        with stage("writing"), staged_file(path, overwrite) as file:
            if form == "omx":
                write_omx(entries, file)
            else:
                write_long(entries, file, form)
    return Written(entries.kept, entries.dropped_share, entries.marked)


def tiled(flows: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """Return flows as a Dask array, in tiles unless they are one already.

    `dims` names the day, origin, destination and time.
    """
    if flows.chunks is not None:
        return flows
    lengths = *tiling.tile_shape(tuple(flows.sizes.get(dim, 1) for dim in dims)), -1, -1
    return flows.chunk({d: n for d, n in zip(dims, lengths, strict=True) if d in flows.dims})


def _files(folder: PathLike) -> list[str]:
    return [f"{os.fspath(folder).rstrip('/')}/{name}" for name in flowmap.FILES]


def _as_dataset(data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        named = data.name is not None and data.name not in (*data.coords, *data.dims)
        data = data.to_dataset(name=data.name if named else "flows")
    if not data.data_vars:
        raise ValueError("The Dataset has no variable to export.")
    for name, array in data.data_vars.items():
        if not isinstance(array.dtype, np.dtype) or array.dtype.kind not in "biuf":
            raise TypeError(f"{name!r} must be real numbers, not {array.dtype}. Leave it out.")
        if empty := [dim for dim, size in array.sizes.items() if not size]:
            raise ValueError(f"There is nothing to export: {empty[0]!r} is empty.")
    return data


def _names(dataset: xr.Dataset, dims: Mapping[str, Hashable]) -> dict[str, Hashable]:
    """Return each role's dimension. Dates and durations speak for themselves; the ends cannot."""
    if not isinstance(dims, Mapping) or set(dims) - set(ROLES):
        raise ValueError(f"`dims` maps the roles {ROLES} to your names, as in {{'origin': 'src'}}.")
    there = {*dataset.dims, *dataset.coords}
    if unknown := [name for name in dims.values() if name not in there]:
        raise ValueError(f"`dims` names {unknown[0]!r}, but there are only {tuple(dataset.dims)}.")
    if len(set(dims.values())) < len(dims):
        raise ValueError(f"Two roles share one dimension in {dims}. Give each its own in `dims`.")
    names = {role: dims.get(role, None if role in dims.values() else role) for role in ROLES}
    free = {dim: own for dim, own in dataset.indexes.items() if dim not in names.values()}
    likely = {
        "day": [d for d, x in free.items() if isinstance(x, pd.DatetimeIndex) and x.is_normalized],
        "time": [d for d, x in free.items() if isinstance(x, pd.TimedeltaIndex)],
    }
    return names | {
        r: own[0] for r, own in likely.items() if names[r] not in there and len(own) == 1
    }
