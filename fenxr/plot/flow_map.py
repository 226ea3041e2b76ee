"""The flow map in Matplotlib. The report's map draws the same shapes, in assets/map-draw.js."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import ArrowStyle, FancyArrowPatch
from matplotlib.patheffects import withStroke

from fenxr.findings.network import Network
from fenxr.labels.layout import Layout
from fenxr.labels.places import node_places
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.positions import Positions, coordinate_units
from fenxr.plot.text import breadth, literal, short

#: The shades of the smallest and the largest flow: above zero, then below it.
SHADES = (("#b9cbd8", "#0f2f4c"), ("#f0cdb4", "#a63d00"))
#: How far a curve's control point lies to its left, as a share of its length.
BEND = 0.16
_WIDEST = 6.0  # points
_MOST_NAMES = 12
_ON = {"Weekday": "on a weekday", "Weekend": "on a weekend day", "Mean day": "on the mean day"}


def largest_flows(network: Network) -> tuple[Array, Array]:
    """Return the ends and the values of the first kind of day's largest flows, the largest last."""
    values = network.whole_day(network.edges[:, 0])
    drawn = np.flatnonzero((network.ends[0] != network.ends[1]) & (values != 0))
    drawn = drawn[np.argsort(np.abs(values[drawn]), kind="stable")][-room(len(network.nodes)) :]
    return network.ends[:, drawn], values[drawn]


def room(nodes: int) -> int:
    """Return how many flows a map of so many nodes can show and still be read."""
    return int(np.clip(2.5 * nodes, 40, 600))


def draw(
    network: Network, positions: Positions, groups: Array, layout: Layout, ax: Axes | None
) -> Axes:
    ax, points, traffic = canvas.single(ax, 9, 6.5), positions.points, network.traffic
    largest = np.clip(25_000 / len(points), 40, 240)
    areas = (largest * traffic / (traffic.max() or 1.0)).clip(min=min(16, largest / 4))
    hollow = positions.missing | positions.far
    for group in np.unique(groups).tolist():
        own, look = np.flatnonzero(groups == group), canvas.look(group)
        faces = np.where(hollow[own], "white", look["color"]).tolist()
        rims = np.where(hollow[own], look["color"], "white").tolist()
        style = {"marker": look["marker"], "edgecolors": rims, "linewidths": 0.8, "zorder": 3}
        ax.scatter(points[own].real, points[own].imag, areas[own], faces, **style)
        ax.plot([], [], ls="", label=f"group {group} ({len(own)})", **look)
    ends, values = largest_flows(network)
    _curves(ax, points[ends], np.sqrt(areas[ends]) / 2, values)
    # A degree of longitude shrinks away from the equator.
    latitude = points[~hollow].imag.mean() if positions.on_globe else 0
    aspect = 1 / max(np.cos(np.radians(latitude)), 0.02)
    ax.margins(0.1)
    ax.set_aspect(aspect, "datalim")
    names = node_places(layout)["name"].tolist()
    _name_busiest(ax, points, aspect, areas, names)
    if positions.axes:
        ax.ticklabel_format(useOffset=False)
        x, y = (scales.with_units(name, coordinate_units(layout, name)) for name in positions.axes)
        canvas.label(ax, x=x, y=y)
    else:
        ax.set_axis_off()
    title = "Largest flows" if network.summed else "Largest means"
    title += f" {_ON.get(network.parts[0], 'of the day')}: {scales.quantity(layout)}"
    canvas.label(ax, "\n".join([title, *caveats(positions)]))
    canvas.side_legend(ax)
    return ax


def caveats(positions: Positions) -> list[str]:
    """Say which positions are not to be read as places."""
    found = [] if positions.axes else ["Not to scale: nodes with the same partners stand together."]
    if count := positions.missing.sum():
        found.append(f"{count} without coordinates: hollow, among their partners.")
    if count := positions.far.sum():
        found.append(f"{count} far from the rest: hollow, at the edge of the map.")
    return found


def _curves(ax: Axes, ends: Array, radii: Array, values: Array) -> None:
    top = np.abs(values).max(initial=0)
    shades = [LinearSegmentedColormap.from_list("", pair) for pair in SHADES]
    for (start, stop), (first, last), value in zip(ends.T, radii.T, values, strict=True):
        share = abs(value) / top
        width = max(_WIDEST * share, 0.35)
        arrow = FancyArrowPatch(
            (start.real, start.imag),
            (stop.real, stop.imag),
            arrowstyle=ArrowStyle(
                "simple",
                head_length=2.5 + 1.3 * width,
                head_width=2 + 1.7 * width,
                tail_width=width,
            ),
            connectionstyle=f"arc3,rad={-BEND}",
            shrinkA=first,
            shrinkB=last + 1,
            facecolor=shades[int(value < 0)](share),
            edgecolor="white",
            linewidth=0.4 * share,
        )
        # The nodes set the limits, and measuring hundreds of curves would slow the layout.
        arrow.set_in_layout(False)
        ax.add_artist(arrow)
    for sign in np.unique(np.sign(values))[::-1]:
        for share in (1.0, 0.25):
            colour = shades[int(sign < 0)](share)
            value = float(f"{sign * share * top:.2g}")
            style = {"color": colour, "lw": _WIDEST * abs(value) / top, "solid_capstyle": "butt"}
            ax.plot([], [], label=f"{value:,.10g}", **style)


def _name_busiest(
    ax: Axes, points: Array, aspect: float, areas: Array, names: Sequence[str]
) -> None:
    """Name the largest nodes, but for those whose names would cover another."""
    x, y = points.real, points.imag * aspect
    # The layout is yet to shrink the Axes, by about this much, to make room for the legend.
    width, height = 0.75 * 72 * np.array(ax.bbox.size) / ax.figure.dpi
    scale = 1 / (max(np.ptp(x) / width, np.ptp(y) / height) or 1.0)
    taken: list[tuple[float, float, float]] = []
    for at in np.argsort(-areas, kind="stable")[: 4 * _MOST_NAMES]:
        name, lift = short(names[at], 24), np.sqrt(areas[at]) / 2 + 2
        across, up, half = scale * x[at], scale * y[at] + lift, 2.6 * breadth(name)
        if len(taken) < _MOST_NAMES and all(
            abs(across - a) > half + h or abs(up - u) > 12 for a, u, h in taken
        ):
            taken.append((across, up, half))
            halo = [withStroke(linewidth=2.5, foreground="white")]
            style = {"ha": "center", "fontsize": 8, "path_effects": halo, **literal(name)}
            place = points[at].real, points[at].imag
            ax.annotate(name, place, (0, lift), textcoords="offset points", va="bottom", **style)
