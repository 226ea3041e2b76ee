"""A user's sums over destinations or origins, placed on the days, nodes and times of the flows."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fenxr.labels.axes import positions, some, unique_index
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array

#: The dimension that each kind of sum keeps.
ROLE_OF = {"departures": "origin", "arrivals": "destination"}


def placed(totals: xr.DataArray | None, name: str, layout: Layout) -> Array:
    """Return (day, node, time) sums, with NaN where they are unknown."""
    days, nodes, _, slots = layout.shape
    values = np.full((days, nodes, slots), np.nan)
    if totals is None:
        return values
    dims = [layout.names[role] for role in ("day", ROLE_OF[name], "time")]
    if not isinstance(totals, xr.DataArray) or totals.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a DataArray of numbers, with the dimensions {dims}.")
    for dim in dims:
        if dim not in totals.dims and (dim in totals.coords or (dim == dims[0] and days == 1)):
            totals = totals.expand_dims([dim])
    if set(totals.dims) != set(dims):
        raise ValueError(f"{name} must have the dimensions {dims}, not {list(totals.dims)}.")
    where = []
    for dim in dims:
        own = layout.days if dim == dims[0] else layout.coords.indexes[dim]
        is_labelled = dim in layout.coords.coords and dim not in layout.unlabelled
        if dim in totals.indexes and is_labelled:
            labels = unique_index(totals.coords.to_dataset(), dim)
            order = own.argsort() if dim == dims[2] else np.arange(len(own))
            at = positions(labels, own[order], is_time=dim == dims[2])
            if (at < 0).any():
                raise ValueError(
                    f"{name} has {dim!r} labels that the flows do not: {some(labels[at < 0])}. "
                    "Add them to the flows as NaN with `reindex`, or leave them out."
                )
            at = order[at]
        elif totals.sizes[dim] == len(own):
            at = np.arange(len(own))
        else:
            raise ValueError(f"{name} and the flows differ in the length of {dim!r}. Label both.")
        where.append(at if dim == dims[0] else layout.positions()[dim][at])
    values[np.ix_(*where)] = totals.transpose(*dims).compute().as_numpy().to_numpy()
    if np.isinf(values).any():
        raise ValueError(f"{name} has infinite values. Give NaN where a sum is unknown.")
    return values


def named(at: Array, layout: Layout) -> str:
    """Return the words for a (day, node, time) position."""
    day, node, time = (
        some(index[[i]])
        for index, i in zip((layout.days, layout.nodes, layout.times), at, strict=True)
    )
    return f"{node} in the slot {time}" + f" of {day}" * (
        layout.names["day"] in layout.coords.coords
    )


def outside(layout: Layout) -> Array:
    """Return the model's edges that the flows do not have, and that no sum counts."""
    origins, destinations = (
        np.isin(np.arange(len(layout.nodes)), layout.positions()[layout.names[role]])
        for role in ROLE_OF.values()
    )
    return ~np.outer(origins, destinations)
