"""Pictures of flows through the day: on edges, and between groups."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fenxr.labels.axes import is_dated
from fenxr.labels.inputs import densified
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.canvas import BLUE, GREY, INK, RED, Grid
from fenxr.plot.factors import group_members
from fenxr.plot.text import distinct, short

if TYPE_CHECKING:
    from fenxr.model.fen import FEN

_MOST_CELLS = 12


def edge(
    model: FEN,
    flows: xr.DataArray,
    origin: Any,
    destination: Any,
    day: Any,
    level: float,
    ax: Axes | None,
) -> Axes:
    ends = [scales.find_node(model._layout.nodes, node) for node in (origin, destination)]
    layout = Layout.of(flows, None, model._layout)
    for role, node in zip(("origin", "destination"), ends, strict=True):
        if node not in layout.coords.indexes[layout.names[role]]:
            raise ValueError(f"These flows have no {role} {node!r}. Pick another edge.")
    found, times, when = _one_day(model, flows, ends[:1], ends[1:], day, level)
    ax = canvas.single(ax)
    _draw_edge(ax, times, found.isel(origin=0, destination=0), level, 4)
    title = "\n".join(filter(None, [f"{short(ends[0], 40)} → {short(ends[1], 40)}", when]))
    canvas.label(ax, title, scales.time_axis(ax, model._layout), scales.quantity(model._layout))
    if ax.lines:
        ax.legend(frameon=False, fontsize=9)
    return ax


def edges(
    model: FEN,
    flows: xr.DataArray,
    nodes: Iterable[Any],
    day: Any,
    level: float,
    ax: Axes | Grid | None,
) -> Grid:
    nodes = [nodes] if isinstance(nodes, str) or not np.iterable(nodes) else nodes
    nodes = list(dict.fromkeys(scales.find_node(model._layout.nodes, node) for node in nodes))
    if not 1 <= len(nodes) <= _MOST_CELLS:
        raise ValueError(f"A grid shows 1 to {_MOST_CELLS} nodes, not {len(nodes)}. Pick a few.")
    found, times, when = _one_day(model, flows, nodes, nodes, day, level)
    grid = canvas.square(ax, len(nodes))
    for (row, column), cell in np.ndenumerate(grid):
        _draw_edge(cell, times, found.isel(origin=row, destination=column), level, 2.5)
        x = scales.time_axis(cell, model._layout)
    names = [f"\n{name}" for name in distinct(nodes, 20 if len(nodes) < 6 else 14)]
    canvas.label_grid(grid, names, x, scales.quantity(model._layout))
    canvas.grid_legend(grid, when)
    return grid


def community_flows(model: FEN, n: int | None, day: Any, ax: Axes | Grid | None) -> Grid:
    layout = model._layout
    members = group_members(model, model.communities(n).to_numpy())
    if len(members) > _MOST_CELLS:
        raise ValueError(f"A grid shows up to {_MOST_CELLS} groups, not {n}. Use `group_flows`.")
    title, sets = _day_sets(layout, day)
    sums = model.group_flows(n).transpose(
        "origin_group", "destination_group", layout.names["time"], ...
    )
    values = sums.to_numpy().reshape(*sums.shape[:3], -1)
    grid, times = canvas.square(ax, len(values)), scales.time_values(layout)
    styles: list[dict[str, Any]] = [{"color": BLUE}, {"color": RED, "linestyle": (0, (3, 1.2))}]
    for at, cell in np.ndenumerate(grid):
        for (name, days), style in zip(sets.items(), styles, strict=False):
            mean = values[at][:, days].mean(axis=1)
            cell.plot(times, mean, label=name, marker="o" * (len(times) == 1), **style)
        _from_zero(cell, values[at])
        x = scales.time_axis(cell, layout)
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


def _one_day(
    model: FEN,
    flows: xr.DataArray,
    origins: list[Any],
    destinations: list[Any],
    day: Any,
    level: float,
) -> tuple[xr.Dataset, Array, str]:
    """Return some edges' observations, fit and interval, with their times and the day's name."""
    layout = Layout.of(flows, None, model._layout)
    at, names = scales.find_day(layout, day), layout.names
    # The whole day informs the fit of each edge, so edges are picked only afterwards.
    flows = densified(flows, layout)
    flows = flows.assign_coords({dim: layout.coords[dim] for dim in layout.unlabelled})
    flows = flows.isel({names["day"]: [at]}) if layout.has_days else flows
    arrays = {"observed": flows, "fitted": model.reconstruct(flows), **model.interval(flows, level)}
    roles = ("origin", "destination", "time")
    order = [names[role] for role in roles]
    times = scales.time_values(model._layout, flows.indexes[names["time"]])
    found = xr.Dataset(
        {
            key: (
                roles,
                array.variable.transpose(..., *order).data.reshape([flows.sizes[d] for d in order]),
            )
            for key, array in arrays.items()
        },
        {role: flows[names[role]].to_numpy() for role in roles[:2]},
    )
    found = found.reindex(origin=origins, destination=destinations).isel(time=times.argsort())
    return found.compute(), np.sort(times), scales.day_title(layout, at)


def _draw_edge(ax: Axes, times: Array, found: xr.Dataset, level: float, dot: float) -> None:
    observed, fitted, lower, upper = (
        found[name].to_numpy().astype(float) for name in ("observed", "fitted", "lower", "upper")
    )
    if np.isnan(fitted).all() and np.isnan(observed).all():
        ax.text(0.5, 0.5, "no edge", color=GREY, ha="center", va="center", transform=ax.transAxes)
        ax.set_yticks([])
        return
    ax.plot(times, observed, "o", color=INK, markersize=dot, label="observed", zorder=3)
    ax.plot(times, fitted, color=BLUE, label="fitted", marker="_" * (len(times) == 1))
    band = f"{100 * level:g}% interval"
    ax.fill_between(times, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=band)


def _from_zero(ax: Axes, values: Array) -> None:
    """Start amounts at zero, unless they are signed or vary little around a large offset."""
    if 0 <= values.min() < values.max() / 2:
        ax.set_ylim(bottom=0)
