"""Pictures of the nodes and the factors: memberships, basis curves and the map."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from fenxr.labels.layout import Layout
from fenxr.numerics.checks import whole_number
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.text import distinct, literal, short

_PLACES = (
    ("x", "y"),
    ("lon", "lat"),
    ("longitude", "latitude"),
    ("lng", "lat"),
    ("long", "lat"),
    ("easting", "northing"),
)


def membership(
    table: xr.DataArray, shares: Array, title: str, n: int | None, ax: Axes | None
) -> Axes:
    shown = _strongest(shares, n)
    values = table.to_numpy()[:, shown]
    # Each node sits with the community that it belongs to most, which draws a staircase.
    order = np.lexsort((-np.abs(values).max(axis=1), np.abs(values).argmax(axis=1)))
    ax = canvas.single(ax, 4.8 + 0.45 * max(len(shown), 5), canvas.rows_height(len(values)))
    top = np.abs(values).max() or 1.0
    image = ax.imshow(
        values[order], "RdBu", vmin=-top, vmax=top, aspect="auto", interpolation="nearest"
    )
    canvas.name_rows(ax, distinct(table.indexes["node"][order]))
    canvas.name_columns(ax, [f"{at}\n{_percent(shares[at])}" for at in shown])
    ax.tick_params(labeltop=len(values) > 40)
    canvas.colour_bar(ax, image, "membership")
    canvas.label(ax, title, "community, and its share of the fit")
    return ax


def curves(
    values: xr.DataArray, shares: Array, layout: Layout, n: int | None, ax: Axes | None
) -> Axes:
    shown, times = _strongest(shares, n), scales.time_values(layout)
    ax = canvas.single(ax, 8)
    for rank, at in enumerate(shown):
        name, marks = f"curve {at} ({_percent(shares[at])})", max(len(times) // 12, 1)
        ax.plot(times, values[:, at], label=name, markevery=marks, ms=4, **canvas.look(rank))
    ax.grid(axis="y", color="0.92")
    x = scales.time_axis(ax, layout)
    canvas.label(ax, "Basis curves, and their shares of the fit", x, "value (unit norm)")
    canvas.side_legend(ax)
    return ax


def node_map(
    places: list[xr.DataArray], groups: pd.DataFrame, layout: Layout, ax: Axes | None
) -> Axes:
    (x, y), (east, north) = (str(place.name) for place in places), map(_numbers, places)
    placed = np.isfinite(east) & np.isfinite(north)
    if not placed.any():
        raise ValueError(f"No node has both {x!r} and {y!r}. Fill in those coordinates.")
    labels, sizes = groups["group"].to_numpy(), groups["size"].to_numpy()
    areas = 20 + 130 * sizes / (sizes.max() or 1.0)
    ax = canvas.single(ax, 8, 6)
    for group in np.unique(labels).tolist():
        own = np.flatnonzero((labels == group) & placed)
        name = f"group {group} ({(labels == group).sum()})"
        style = {"edgecolors": "white", "linewidths": 0.5, **canvas.look(group)}
        ax.scatter(east[own], north[own], areas[own], label=name, **style)
    # The busiest node of each group is named, unless its name would cover another.
    named: list[int] = []
    for at in np.flatnonzero(placed)[np.argsort(-sizes[placed])]:
        near = (np.abs(east[named] - east[at]) < 0.3 * np.ptp(east[placed])) & (
            np.abs(north[named] - north[at]) < 0.04 * np.ptp(north[placed])
        )
        if labels[at] not in labels[named] and not near.any():
            named.append(at)
            _name_point(ax, short(layout.nodes[at], 24), east[at], north[at])
    # A degree of longitude shrinks away from the equator.
    is_latitude = y.lower().startswith("lat") and np.abs(north[placed]).max() < 89
    ax.set_aspect(1 / np.cos(np.radians(north[placed].mean())) if is_latitude else 1, "datalim")
    ax.ticklabel_format(useOffset=False)
    title = "Groups of nodes, with area by flow"
    title += f"\n{(~placed).sum()} without coordinates not shown" * (not placed.all())
    canvas.label(ax, title, _axis_name(layout, x), _axis_name(layout, y))
    canvas.side_legend(ax)
    return ax


def _strongest(shares: Array, n: int | None) -> Array:
    return np.argsort(-shares, kind="stable")[: None if n is None else whole_number("n", n, 1)]


def _percent(share: float) -> str:
    return "<1%" if share < 0.005 else f"{share:.0%}"


def _name_point(ax: Axes, name: str, x: float, y: float) -> None:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    style = {"ha": "center", "fontsize": 8, "path_effects": halo, **literal(name)}
    ax.annotate(name, (x, y), (0, 7), textcoords="offset points", **style)


def find_places(nodes: xr.DataArray, x: str | None, y: str | None) -> list[xr.DataArray]:
    known = [str(name) for name in nodes.coords if name not in nodes.dims]
    if x is None and y is None:
        lower = {name.lower(): name for name in known}
        for east, north in _PLACES:
            if east in lower and north in lower:
                return [nodes[lower[east]], nodes[lower[north]]]
    elif isinstance(x, str) and isinstance(y, str) and x in known and y in known:
        return [nodes[x], nodes[y]]
    raise ValueError(
        f"A map needs two coordinates of the nodes, and the model has {known or 'none'}. Name both "
        "with x= and y=, or add them to the flows before fitting, as in "
        "`flows.assign_coords(lon=('origin', lons), lat=('origin', lats))`."
    )


def _numbers(coord: xr.DataArray) -> Array:
    try:
        return coord.to_numpy().astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{coord.name!r} must hold numbers to place nodes on a map.") from error


def _axis_name(layout: Layout, name: str) -> str:
    spellings = (name, *(f"{layout.names[end]}_{name}" for end in ("origin", "destination")))
    units = (layout.coords[own].attrs.get("units") for own in spellings if own in layout.coords)
    return scales.with_units(name, next(filter(None, units), None))
