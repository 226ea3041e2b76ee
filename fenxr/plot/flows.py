"""Pictures of flows through the day: on edges, and between groups."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fenxr.labels.axes import is_dated
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.canvas import BLUE, GREY, INK, RED, Grid
from fenxr.plot.text import distinct, short

MOST_CELLS = 12


def edge(found: xr.Dataset, ends: list[Any], layout: Layout, ax: Axes | None) -> Axes:
    """Draw the one edge in what `on_edges` has `found`."""
    ax = canvas.single(ax)
    _draw_edge(ax, found.isel(origin=0, destination=0), 4)
    title = f"{short(ends[0], 40)} → {short(ends[1], 40)}\n{found.attrs['when']}".rstrip("\n")
    canvas.label(ax, title, scales.time_axis(ax, layout), scales.quantity(layout))
    if ax.lines:
        ax.legend(frameon=False, fontsize=9)
    return ax


def edges(found: xr.Dataset, nodes: list[Any], layout: Layout, ax: Axes | Grid | None) -> Grid:
    grid = canvas.square(ax, len(nodes))
    for (row, column), cell in np.ndenumerate(grid):
        _draw_edge(cell, found.isel(origin=row, destination=column), 2.5)
        x = scales.time_axis(cell, layout)
    names = [f"\n{name}" for name in distinct(nodes, 20 if len(nodes) < 6 else 14)]
    canvas.label_grid(grid, names, x, scales.quantity(layout))
    canvas.grid_legend(grid, found.attrs["when"])
    return grid


def community_flows(
    sums: xr.DataArray, groups: pd.DataFrame, layout: Layout, day: Any, ax: Axes | Grid | None
) -> Grid:
    title, sets = _day_sets(layout, day)
    sums = sums.transpose("origin_group", "destination_group", layout.names["time"], ...)
    values = sums.to_numpy().reshape(*sums.shape[:3], -1)
    grid, times = canvas.square(ax, len(values)), scales.time_values(layout)
    styles: list[dict[str, Any]] = [{"color": BLUE}, {"color": RED, "linestyle": (0, (3, 1.2))}]
    for at, cell in np.ndenumerate(grid):
        for (name, days), style in zip(sets.items(), styles, strict=False):
            mean = values[at][:, days].mean(axis=1)
            cell.plot(times, mean, label=name, marker="o" * (len(times) == 1), **style)
        # Amounts start at zero, unless they are signed or vary little around a large offset.
        if 0 <= values[at].min() < values[at].max() / 2:
            cell.set_ylim(bottom=0)
        x = scales.time_axis(cell, layout)
    members = groups.sort_values("size", ascending=False, kind="stable").groupby("group").groups
    width = 20 if len(grid) < 6 else 13
    names = [
        f"group {group} ({len(nodes)})\n{short(nodes[0], width)}{', …' * (len(nodes) > 1)}"
        for group, nodes in members.items()
    ]
    canvas.label_grid(grid, names, x, scales.quantity(layout))
    canvas.grid_legend(grid, title)
    return grid


def _day_sets(layout: Layout, day: Any) -> tuple[str, dict[str, Array]]:
    """Return a title, and the positions of the days that each line is the mean of."""
    title, every = "Fitted flows between groups", np.arange(len(layout.days))
    if day is not None or len(every) == 1:
        at = scales.find_day(layout, day)
        return title, {scales.day_title(layout, at) or "fitted": every[[at]]}
    if not is_dated(layout.days):
        return title, {"mean day": every}
    sets = {"mean weekday": every[layout.kinds < 5], "mean weekend day": every[layout.kinds >= 5]}
    return title, {name: days for name, days in sets.items() if len(days)}


def on_edges(
    arrays: dict[Any, xr.DataArray], origins: list[Any], destinations: list[Any], layout: Layout
) -> xr.Dataset:
    """Return some edges of one day's arrays, by (origin, destination, time as it is drawn)."""
    flows, roles = arrays["observed"], ("origin", "destination", "time")
    dims = [layout.names[role] for role in roles]
    shape, times = [flows.sizes[dim] for dim in dims], flows.indexes[dims[2]]
    found = xr.Dataset(
        {key: (roles, a.transpose(..., *dims).data.reshape(shape)) for key, a in arrays.items()},
        {role: flows[layout.names[role]].to_numpy() for role in roles[:2]},
    ).assign_coords(time=scales.time_values(layout, times))
    return found.reindex(origin=origins, destination=destinations).sortby("time").compute()


def _draw_edge(ax: Axes, found: xr.Dataset, dot: float) -> None:
    names = "time", "observed", "fitted", "lower", "upper"
    times, observed, fitted, lower, upper = (found[name].to_numpy().astype(float) for name in names)
    if np.isnan(fitted).all() and np.isnan(observed).all():
        ax.text(0.5, 0.5, "no edge", color=GREY, ha="center", va="center", transform=ax.transAxes)
        ax.set_yticks([])
        return
    ax.plot(times, observed, "o", color=INK, markersize=dot, label="observed", zorder=3)
    ax.plot(times, fitted, color=BLUE, label="fitted", marker="_" * (len(times) == 1))
    band = f"{100 * found.attrs['level']:g}% interval"
    ax.fill_between(times, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=band)
