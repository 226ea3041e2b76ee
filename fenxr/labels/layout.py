"""From the user's dimensions and labels to (day, origin, destination, time), and back."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from fenxr.labels.attrs import writable
from fenxr.labels.axes import (
    ascending,
    clock,
    day_numbers,
    is_dated,
    node_union,
    positions,
    scalar_index,
    some,
    unique_index,
    weekdays,
)
from fenxr.labels.descriptions import combinable
from fenxr.labels.spans import untouched
from fenxr.numerics.passes import Array
from fenxr.numerics.tensor import CORE_DIMS

ROLES = ("day", "origin", "destination", "time")
#: The usual names of the nodes' two coordinates.
PLACES = (
    *(("x", "y"), ("lon", "lat"), ("longitude", "latitude")),
    *(("lng", "lat"), ("long", "lat"), ("easting", "northing")),
)


def is_observed(name: Hashable, coord: xr.DataArray) -> bool:
    """Return whether a coordinate marks what was observed, as sparse flows do in place of NaN."""
    return coord.dtype == bool and name in ("observed", *(f"observed_{d}" for d in coord.dims))


@dataclass(frozen=True)
class Layout:
    """How one labelled array maps onto a model's `nodes` and ascending `times`."""

    names: dict[str, Hashable]  # of each role
    dims: tuple[Hashable, ...]  # the array's own, in its order
    #: The array's coordinates, with positions for a dimension that has none, and its attrs.
    coords: xr.Dataset
    unlabelled: tuple[Hashable, ...]
    name: Hashable | None
    nodes: pd.Index
    times: pd.Index
    #: The time zone of the model's days.
    day_zone: tzinfo | None = None
    #: The spans that the model takes as unobserved, whatever the array holds in them.
    outages: pd.DataFrame | None = None

    @classmethod
    def of(
        cls, flows: xr.DataArray, dims: Mapping[str, Hashable] | None, model: Layout | None = None
    ) -> Layout:
        """Describe and check `flows`. New days are matched to the nodes and times of a `model`."""
        _check_array(flows)
        names = role_names(flows, dims or {}, model)
        unlabelled = tuple(dim for dim in flows.dims if dim not in flows.indexes)
        coords = _in_memory(flows.coords.to_dataset()).assign_attrs(flows.attrs)
        coords = coords.assign_coords({dim: np.arange(flows.sizes[dim]) for dim in unlabelled})
        return cls.build(names, flows.dims, coords, unlabelled, flows.name, model)

    @classmethod
    def build(
        cls,
        names: dict[str, Hashable],
        dims: tuple[Hashable, ...],
        coords: xr.Dataset,
        unlabelled: tuple[Hashable, ...],
        name: Hashable | None,
        model: Layout | None = None,
    ) -> Layout:
        index = {role: unique_index(coords, names[role]) for role in ROLES if names[role] in dims}
        if {names["origin"], names["destination"]} & set(unlabelled):
            _check_positional(index["origin"], index["destination"], names)
        if model is None:
            nodes = node_union(index["origin"], index["destination"])
            times = ascending(index["time"], names["time"])
        else:
            nodes, times = model.nodes, model.times
        zone = None if model is None else getattr(model.days, "tz", None)
        coords = coords.assign_attrs(writable(coords.attrs))
        outages = None if model is None else model.outages
        layout = cls(names, dims, coords, unlabelled, name, nodes, times, zone, outages)
        layout.positions()
        return layout

    @property
    def has_days(self) -> bool:
        return self.names["day"] in self.dims

    @property
    def days(self) -> pd.Index:
        day = self.coords.coords.get(self.names["day"])
        if day is None:
            return pd.RangeIndex(1)
        return day.to_index() if self.has_days else scalar_index(day, self.day_zone)

    @property
    def kinds(self) -> Array:
        return weekdays(self.days)

    @property
    def clock(self) -> Array:
        """The times as numbers, in which the usual spacing is 1."""
        return self.place(self.times)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.days), len(self.nodes), len(self.nodes), len(self.times)

    @property
    def numbers(self) -> Array:
        return day_numbers(self.days, self.days)

    @property
    def names_its_days(self) -> bool:
        """Whether the days' labels tell them from any other array's, as dates and numbers do."""
        labelled = self.names["day"] in set(self.coords.coords) - set(self.unlabelled)
        return labelled and (self.days.dtype.kind in "iu" or is_dated(self.days))

    @cached_property
    def working(self) -> Array:
        """Which (day, node, time) are in no outage. The last two may have a length of 1."""
        if self.outages is None or not self.names_its_days:
            return np.ones((len(self.days), 1, 1), bool)
        return untouched(self.outages, self.days, self.nodes, self.times)

    @property
    def marks_gaps(self) -> bool:
        flags = (c for name, c in self.coords.coords.items() if is_observed(name, c))
        return not all(flag.all() for flag in (self.working, *flags))

    def observed(self) -> tuple[Array, Array]:
        """Return where origins, and destinations, were observed, by the coordinates and outages.

        Each is (day, node, time), where the last two may have a length of 1.
        """
        found, (day, origin, destination, time) = [], (self.names[role] for role in ROLES)
        flags = [c.variable for name, c in self.coords.coords.items() if is_observed(name, c)]
        for end, other in ((origin, destination), (destination, origin)):
            mask = xr.Variable([day], np.ones(len(self.days), bool))
            for flag in (flag for flag in flags if other not in flag.dims):
                mask = mask & flag
            values = mask.set_dims((day, end, time)).values
            for axis, (dim, size) in enumerate(
                ((end, len(self.nodes)), (time, len(self.times))), 1
            ):
                where = self.positions()[dim]
                if dim in mask.dims or len(where) < size:
                    # What the flows lack of the model's nodes and times is unobserved too.
                    given = np.moveaxis(values, axis, 0)
                    placed = np.zeros((size, *given.shape[1:]), bool)
                    placed[where] = given
                    values = np.moveaxis(placed, 0, axis)
            found.append(values & self.working)
        return found[0], found[1]

    def places(self) -> Array | None:
        """Return each node's (x, y), in units of their spread, if the coordinates give them."""
        coords = {str(name).lower(): values for name, (_, values) in self.node_coords().items()}
        for east, north in PLACES:
            if {east, north} <= set(coords):
                x, y = (
                    pd.to_numeric(pd.Series(coords[k]), "coerce").to_numpy(float)
                    for k in (east, north)
                )
                # Joining arrays with fill_value=0 puts the nodes that the first lacks at 0, 0.
                x = np.where((x == 0) & (y == 0) & north.startswith("lat"), np.nan, x)
                if (known := np.isfinite(x + y)).sum() > 1:
                    x = x * np.cos(np.radians(y[known].mean())) if north.startswith("lat") else x
                    spread = np.hypot(x[known].std(), y[known].std())
                    return np.column_stack([x, y]) / spread if spread else None
        return None

    def place(self, times: pd.Index) -> Array:
        """Return other times on the scale of `clock`."""
        own = clock(self.times)
        spacing = np.median(np.diff(own)) if len(own) > 1 else 1.0
        return clock(times, self.times) / spacing - own[0] / spacing

    def to_canonical(self, flows: xr.DataArray) -> Array | da.Array:
        """Return the values on the model's nodes and times, with NaN where `flows` has none."""
        variable = (
            flows.variable
            if self.has_days
            else flows.variable.set_dims((self.names["day"], *flows.dims))
        )
        array = xr.DataArray(variable.transpose(*(self.names[role] for role in ROLES)))
        for dim, where in self.positions().items():
            size = len(self.times if dim == self.names["time"] else self.nodes)
            if not np.array_equal(where, np.arange(size)):
                array = array.assign_coords({dim: where}).reindex({dim: np.arange(size)})
        return array.data

    def restore(
        self,
        values: Array | da.Array,
        times: pd.Index | None = None,
        without: Sequence[Hashable] = (),
    ) -> xr.DataArray:
        """Return canonical values with the array's own labels, or with other `times`.

        They have been summed over the dimensions that they are `without`.
        """
        array = xr.DataArray(values, dims=[self.names[role] for role in ROLES], name=self.name)
        time, coords, where = self.names["time"], self.coords, self.positions()
        # A result marks its gaps by NaN, if it has any.
        coords = coords.drop_vars(
            [name for name, c in coords.coords.items() if is_observed(name, c)]
        )
        array, coords = array.squeeze(without), coords.drop_dims(without)
        where = {dim: places for dim, places in where.items() if dim not in without}
        if times is not None:
            del where[time]
            coords = coords.drop_dims([time]).assign_coords({time: times.rename(time)})
        for dim, wanted in where.items():
            if not np.array_equal(wanted, np.arange(array.sizes[dim])):
                array = array.isel({dim: wanted})
        array = array if self.has_days else array.squeeze([self.names["day"]])
        coords = coords.drop_vars(
            [d for d in self.unlabelled if times is None or d != time], errors="ignore"
        )
        array = array.transpose(*self.dims, missing_dims="ignore").assign_coords(coords.coords)
        array.name = self.name
        return evenly_chunked(combinable(array).assign_attrs(self.coords.attrs))

    def label_days(self, values: Any, dims: tuple[Hashable, ...]) -> xr.DataArray:
        """Return an array whose first axis is the day with that axis last, or without it."""
        day = self.names["day"]
        coords = {
            name: coord
            for name, coord in self.coords.coords.items()
            if (coord.dims == (day,) or name == day) and name not in self.unlabelled
        }
        array = xr.DataArray(values, dims=(day, *dims)).transpose(..., day)
        return (array if self.has_days else array.squeeze(day)).assign_coords(coords)

    def on_days_of(self, scores: xr.DataArray) -> Layout:
        """Return this layout, but with the days of `scores`."""
        day = self.names["day"]
        coords = self.coords.drop_dims([day], errors="ignore").drop_vars([day], errors="ignore")
        labels = _in_memory(scores.coords.to_dataset()).coords
        own = {name: c.variable for name, c in labels.items() if c.dims == (day,) or name == day}
        dims, unlabelled = self.dims, tuple(dim for dim in self.unlabelled if dim != day)
        if day not in scores.dims:
            dims = tuple(dim for dim in dims if dim != day)
        else:
            dims = dims if self.has_days else (*dims, day)
            if day not in own:
                own[day], unlabelled = scores[day].variable, (*unlabelled, day)
        return replace(self, dims=dims, coords=coords.assign_coords(own), unlabelled=unlabelled)

    def node_coords(self) -> dict[Hashable, tuple[str, Any]]:
        """Return the nodes' labels, and what coordinates such as `origin_x` say of each node."""
        found: dict[Hashable, pd.Series] = {}
        for dim in (self.names["origin"], self.names["destination"]):
            for name, coord in self.coords.coords.items():
                if coord.dims == (dim,) and name != dim:
                    short, series = str(name).removeprefix(f"{dim}_"), coord.to_series()
                    found[short] = found[short].combine_first(series) if short in found else series
        coords = {name: series.reindex(self.nodes).to_numpy() for name, series in found.items()}
        coords = {name: values for name, values in coords.items() if name != "community"}
        return {
            name: ("node", v) for name, v in {**coords, "node": self.nodes.rename(None)}.items()
        }

    def positions(self) -> dict[Hashable, Array]:
        """Return where each of the array's origins, destinations and times is in the model."""
        found = {}
        for role in ROLES[1:]:
            dim, known = self.names[role], self.times if role == "time" else self.nodes
            labels = self.coords.indexes[dim]
            found[dim] = where = positions(labels, known, is_time=role == "time")
            if (where < 0).any():
                kind = "times" if role == "time" else "nodes"
                raise ValueError(
                    f"{dim!r} has {kind} that the model does not know: {some(labels[where < 0])}. "
                    f"It knows {some(known)}. Leave them out with `drop_sel`, or fit again."
                )
        return found


def evenly_chunked(array: xr.DataArray) -> xr.DataArray:
    """Return `array` in chunks that Zarr can store. Indexing leaves uneven ones."""
    if array.chunks is None:
        return array
    return array.copy(data=array.data.rechunk(tuple(map(max, array.chunks))), deep=False)


def _in_memory(coords: xr.Dataset) -> xr.Dataset:
    """Return coordinates with no trace of the file that they came from."""
    own = {}
    for name, variable in coords.variables.items():
        values: Any
        if isinstance(variable.dtype, np.dtype):
            values = variable.values
            # pandas cannot look up big-endian labels, which some netCDF and FITS readers give.
            if not values.dtype.isnative:
                values = values.astype(values.dtype.newbyteorder("="))
            elif name in coords.xindexes:
                continue
        elif variable.ndim == 1 and name not in coords.xindexes:
            # In any other form, some releases of xarray lose pandas' dtypes when they copy.
            values = variable.to_index()
        else:
            continue
        own[name] = (variable.dims, values, variable.attrs)
    return coords.drop_encoding().assign_coords(own)


def _check_array(flows: xr.DataArray) -> None:
    if isinstance(flows, xr.Dataset):
        raise TypeError(
            f"Expected a DataArray, but got a Dataset with the variables {list(flows.data_vars)}. "
            "Pick one, as in `dataset['flows']`."
        )
    if not isinstance(flows, xr.DataArray):
        raise TypeError(
            f"Expected an xarray.DataArray, but got {type(flows).__name__}. Wrap an array with "
            "`xarray.DataArray(values, dims=('origin', 'destination', 'time', 'day'))`, or read "
            "a table with `fenxr.from_records`."
        )
    if not isinstance(flows.dtype, np.dtype) or flows.dtype.kind not in "biuf":
        raise TypeError(f"The flows must be real numbers, not {flows.dtype}. Use `astype(float)`.")
    if odd := [dim for dim in flows.dims if not isinstance(dim, str)]:
        raise TypeError(
            f"The dimension {odd[0]!r} must be named by a string, since xarray can label no other. "
            f"Use `rename({{{odd[0]!r}: 'name'}})`."
        )
    if not flows.size:
        empty = [dim for dim, size in flows.sizes.items() if not size]
        raise ValueError(f"Nothing is observed: {empty[0]!r} is empty. Check your selection.")


def role_names(
    flows: xr.DataArray, dims: Mapping[str, Hashable], model: Layout | None
) -> dict[str, Hashable]:
    usage = f"`dims` maps the roles {ROLES} to your names, as in dims={{'origin': 'src'}}."
    if not isinstance(dims, Mapping):
        raise TypeError(f"{usage} It cannot be a {type(dims).__name__}.")
    if unknown := [role for role in dims if role not in ROLES]:
        raise ValueError(f"{usage} {unknown[0]!r} is not a role.")
    names: dict[str, Hashable] = {role: dims.get(role, role) for role in ROLES}
    if model is not None:
        known = {*flows.dims, *flows.coords}
        names |= {r: name for r, name in model.names.items() if name in known or r not in known}
    if len(set(names.values())) < len(ROLES):
        raise ValueError(f"Two roles share one dimension in {names}. Give each its own in `dims`.")
    for name in (names["day"], names["time"]):
        if name in (*CORE_DIMS, "node", "community", "pattern"):
            raise ValueError(f"{name!r} names one of the model's own dimensions. Rename yours.")
    for role, name in names.items():
        if name not in flows.dims and (
            role != "day" or (role in dims and name not in flows.coords)
        ):
            remedy = (
                "Rename one" if model else f"Say which is the {role} with dims={{{role!r}: ...}}"
            )
            raise ValueError(f"The flows have no dimension {name!r}, only {flows.dims}. {remedy}.")
    if extra := [dim for dim in flows.dims if dim not in names.values()]:
        remedy = f"rename it to {names['day']!r}" if model else f"pass dims={{'day': {extra[0]!r}}}"
        raise ValueError(
            f"The dimension {extra[0]!r} is none of origin, destination, time and day. If it is "
            f"the day, {remedy}; otherwise select from it or sum over it first."
        )
    return names


def _check_positional(
    origins: pd.Index, destinations: pd.Index, names: dict[str, Hashable]
) -> None:
    if not origins.equals(destinations):
        raise ValueError(
            f"{names['origin']!r} and {names['destination']!r} are matched by label, and one has "
            "no labels. Give both a coordinate with `assign_coords`."
        )
