"""A model's labels, carried on to later days and to new nodes."""

from __future__ import annotations

import datetime
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.labels.axes import is_cftime, is_dated, node_union, positions, some
from fenxr.labels.layout import ROLES, Layout, role_names


def following(layout: Layout, count: int) -> Layout:
    """Return the layout of the days after the last one."""
    days, steps = layout.days, range(1, count + 1)
    last: Any = days[layout.numbers.argmax()]
    if isinstance(days, pd.DatetimeIndex):
        # By the wall clock, which a change to summer time does not move.
        wall = pd.date_range(last.tz_localize(None), periods=count + 1, unit=days.unit)[1:]
        labels: Any = wall.tz_localize(days.tz, np.ones(count, bool), "shift_forward")
    elif isinstance(last, pd.Period):
        labels = [last.asfreq("D", "start") + step for step in steps]
    elif isinstance(last, datetime.date) or is_cftime(last):
        labels = [last + datetime.timedelta(step) for step in steps]
    elif is_dated(days):
        labels = [
            str(datetime.date.fromisoformat(str(last)) + datetime.timedelta(k)) for k in steps
        ]
    else:
        labels = layout.numbers.max() + np.array(steps)
    day = layout.names["day"]
    return layout.on_days_of(xr.DataArray(np.zeros(count), {day: (day, labels)}, [day]))


def with_nodes_of(model: Layout, flows: xr.DataArray) -> Layout:
    """Return a model's layout with the nodes that only `flows` have, if there are any."""
    own = Layout.of(flows, role_names(flows, {}, model))
    _warn_if_coarser(model, own)
    if own.nodes.isin(model.nodes).all():
        return model
    nodes = node_union(model.nodes, own.nodes)
    if not own.nodes.isin(model.nodes).any():
        raise ValueError(
            f"The new days have none of the model's nodes: it knows {some(model.nodes)}, and they "
            f"have {some(own.nodes)}. Use the same labels."
        )
    # Where the new days have every node, their order is the one that the user now expects.
    nodes = own.nodes if len(own.nodes) == len(nodes) else nodes
    ends = {model.names[role]: nodes.to_numpy() for role in ROLES[1:3]}
    flags = {name: name != "absent" for name, c in model.coords.coords.items() if c.dtype == bool}
    coords = model.coords.reindex(ends, fill_value=flags)
    given = own.coords.rename(
        {own.names[r]: model.names[r] for r in ROLES[1:3] if own.names[r] != model.names[r]}
    )
    for name in set(coords.coords) & set(given.coords) - set(ends):
        if set(coords[name].dims) < set(ends) and coords[name].dims == given[name].dims != ():
            known = (
                given[name].reset_coords(drop=True).reindex({d: ends[d] for d in given[name].dims})
            )
            coords = coords.assign_coords({name: coords[name].variable.fillna(known.variable)})
    grown = Layout.build(model.names, model.dims, coords, model.unlabelled, model.name)
    return replace(grown, outages=model.outages)


def _warn_if_coarser(model: Layout, own: Layout) -> None:
    """Longer slots start at times that the model knows, and would pass for its own."""
    places = np.sort(positions(own.times, model.times, True))
    step = round(len(model.times) / len(places))
    if step > 1 and np.array_equal(places, np.arange(0, len(model.times), step)):
        warnings.warn(
            f"The new days have {len(places)} of the model's {len(model.times)} slots, evenly "
            "spaced. Each is read as one of the model's, and the rest as unobserved. If they are "
            "sums over longer slots, that is wrong: give them in the model's slots, or fit again.",
            stacklevel=5,
        )


def numbered_after(model: Layout, new: Layout) -> Layout:
    """Return new days with labels. Those that have none follow the model's last."""
    day = new.names["day"]
    if day in new.coords.coords and day not in new.unlabelled:
        if is_dated(new.days) != is_dated(model.days):
            raise ValueError(
                f"The model's days are like {some(model.days, 2)}, and these are like "
                f"{some(new.days, 2)}. Label them in the same way."
            )
        return new
    if is_dated(model.days):
        raise ValueError(f"The model's days are dates, so the new ones need them too, in {day!r}.")
    labels = following(model, len(new.days)).days.to_numpy()
    return replace(
        new, coords=new.coords.assign_coords({day: labels if new.has_days else labels[0]})
    )


def joined(model: Layout, kept: np.ndarray, new: Layout) -> Layout:
    """Return a layout with the `kept` ones of the model's days, and then the new ones."""
    day, ours, theirs = model.names["day"], model.days[kept], new.days
    if isinstance(ours, pd.DatetimeIndex) and is_dated(theirs):
        wall = pd.DatetimeIndex(np.datetime64("1970-01-05") + new.numbers.astype("m8[D]"))
        same = isinstance(theirs, pd.DatetimeIndex) and theirs.tz == ours.tz
        theirs = (
            theirs if same else wall.tz_localize(ours.tz, nonexistent="shift_forward")
        ).as_unit(ours.unit)
    labels = {
        day: (
            day,
            ours.append(theirs).rename(day),
            model.coords[day].attrs if day in model.coords else {},
        )
    }
    for name, coord in model.coords.coords.items():
        if coord.dims == (day,) and name != day and name in new.coords.coords:
            values = [coord.to_numpy()[kept], np.atleast_1d(new.coords[name].to_numpy())]
            labels[name] = (day, np.concatenate(values), coord.attrs)
    return model.on_days_of(xr.DataArray(np.zeros(len(ours) + len(theirs)), labels, [day]))
