"""What all the pictures share: colours, axes to draw on, and their labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from fenxr.plot.text import breadth, literal

Grid = NDArray[Any]  # of Axes

# Okabe and Ito's colours, then some of Paul Tol's. Markers and dashes repeat the distinction.
BLUE, RED, INK, GREY = "#0072B2", "#D55E00", "#222222", "#8A8A8A"
_COLOURS = (
    *(BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", RED),
    *("#000000", "#332288", "#999933", "#882255", GREY, "#DDCC77"),
)
_MARKERS = "os^DvPX*<>hp"
_MOST_ROWS = 200
_ROW_INCHES = 0.15
_NARROW_INCHES = 4.5


def look(number: int) -> dict[str, Any]:
    """Return the colour and marker of a group. Past twelve, the pairs are new ones."""
    turn, place = divmod(number, len(_COLOURS))
    return {"color": _COLOURS[place], "marker": _MARKERS[(place + turn) % len(_MARKERS)]}


def single(ax: Axes | None, width: float = 7.0, height: float = 3.8) -> Axes:
    """Return `ax`, or the Axes of a new figure of this size in inches."""
    if ax is None:
        ax = _figure(width, height).add_subplot()
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    _lighten(ax)
    return ax


def square(ax: Axes | Grid | None, size: int) -> Grid:
    """Return `size` x `size` Axes: new ones, the given ones, or ones that replace a single `ax`."""
    if ax is None:
        cell = min(2.2, max(10 / size, 1.5))
        figure = _figure(max(1.2 + cell * size, 6), max(1.6 + 0.85 * cell * size, 4))
        grid = figure.subplots(size, size, squeeze=False)
    elif isinstance(ax, Axes) and size > 1 and (place := ax.get_subplotspec()) is not None:
        cells, parent = place.subgridspec(size, size), ax.figure
        ax.remove()
        grid = np.array([parent.add_subplot(cells[at]) for at in range(size**2)])
    else:
        grid = np.asarray(ax, dtype=object)
        if grid.size != size**2 or not all(isinstance(one, Axes) for one in grid.flat):
            raise ValueError(
                f"This picture needs {size} x {size} Axes, as from `figure.subplots({size}, "
                f"{size})`, or one subplot to divide, but ax holds {grid.size}."
            )
    for one in grid.flat:
        _lighten(one)
        one.tick_params(labelsize=8)
        one.locator_params(axis="y", nbins=3)
    return grid.reshape(size, size)


def label(ax: Axes, title: str = "", x: str = "", y: str = "", size: float = 10) -> None:
    """Set the title and the axis labels that are given."""
    if title:
        ax.set_title(title, fontsize=size + 1, **literal(title))
    if x:
        ax.set_xlabel(x, fontsize=size, **literal(x))
    if y:
        ax.set_ylabel(y, fontsize=size, **literal(y))


def label_grid(grid: Grid, names: Sequence[str], x: str, y: str) -> None:
    """Name the rows as origins and the columns as destinations."""
    for at, name in enumerate(names):
        label(grid[0, at], title=f"to {name}", size=7.5)
        label(grid[at, 0], y=f"from {name}", size=8.5 if len(names) < 6 else 7.5)
        label(grid[-1, at], x=x, size=8.5)
        grid[at, -1].annotate(
            y,
            (1, 0.5),
            (4, 0),
            "axes fraction",
            "offset points",
            rotation=270,
            va="center",
            fontsize=8,
            color=GREY,
            **literal(y),
        )
    for ax in grid[:-1].flat:
        ax.tick_params(labelbottom=False)


def grid_legend(grid: Grid, title: str) -> None:
    """Put the title and the legend above a grid: of its figure, if it has that to itself."""
    first = max(grid.flat, key=lambda ax: len(ax.get_legend_handles_labels()[0]))
    handles, names = first.get_legend_handles_labels()
    options = {"ncols": len(names), "frameon": False, "fontsize": 9, "title_fontsize": 10}
    figure = first.figure
    if len(figure.axes) == grid.size and figure.figure.get_constrained_layout():
        legend = figure.legend(handles, names, title=title, loc="outside upper center", **options)
    else:
        lines = grid[0, 0].get_title().count("\n") + 1
        above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        legend = grid[0, 0].legend(handles, names, title=title, **above, **options)
        # The legend is wider than its Axes, so a blank title line makes room for it instead.
        legend.set_in_layout(False)
        legend.borderaxespad = 0.6 + 1.2 * lines
        legend.set_alignment("left")
        grid[0, 0].title.set_text("\n\n\n\n" + grid[0, 0].get_title())
    for text in (legend.get_title(), *legend.get_texts()):
        text.set(**literal(text.get_text()))


def side_legend(ax: Axes) -> None:
    """Put the legend to the right of `ax`, where it covers nothing."""
    columns = math.ceil(len(ax.get_legend_handles_labels()[0]) / 16)
    legend = ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, ncols=columns
    )
    for text in legend.get_texts():
        text.set(**literal(text.get_text()))


def top_legend(ax: Axes) -> None:
    """Put the legend above `ax`, which leaves a narrow picture its width."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    spacing: dict[str, Any] = {"columnspacing": 1.0, "handlelength": 1.3, "handletextpad": 0.4}
    ax.legend(ncols=6 if is_wide(ax) else 3, frameon=False, fontsize=9, **place, **spacing)


def amounts(ax: Axes) -> None:
    """Spell the y axis's numbers in full, with a faint line at each."""
    ax.yaxis.set_major_formatter(in_full())
    ax.tick_params(labelsize=9)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)


def in_full() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{value:,.10g}")


def is_wide(ax: Axes) -> bool:
    return _inches(ax)[0] > _NARROW_INCHES


def rows_height(count: int) -> float:
    """Return the height of a figure in which every one of `count` rows can have its name."""
    return max(1.6 + _ROW_INCHES * min(count, _MOST_ROWS), 3.2)


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Name rows 0, 1, ... from the top: all of them, or as many as fit."""
    step = math.ceil(len(names) * 0.1 / _inches(ax)[1])
    shown = names[::step]
    ax.set_yticks(range(0, len(names), step), shown, fontsize=7.5, **literal(*shown))
    ax.set_ylim(len(names) - 0.5, -0.5)


def name_columns(ax: Axes, names: Sequence[str], share: float = 1.0) -> None:
    """Name columns 0, 1, ...: as many as fit in this `share` of the width of `ax`."""
    letters = max((breadth(line) for name in names for line in name.split("\n")), default=1)
    step = max(math.ceil(len(names) * (0.065 * letters + 0.1) / (share * _inches(ax)[0])), 1)
    shown = names[::step]
    ax.set_xticks(range(0, len(names), step), shown, fontsize=8, **literal(*shown))


def colour_bar(ax: Axes, image: ScalarMappable, title: str, **options: Any) -> None:
    """Add a colour scale beside the top of `ax`, no taller than a hand."""
    height = min(2.5 / _inches(ax)[1], 1)
    place = ax.inset_axes((1.03, 1 - height, 0.035, height))
    ax.figure.colorbar(image, cax=place, **options).set_label(title, fontsize=9)
    place.tick_params(labelsize=8)


def _figure(width: float, height: float) -> Figure:
    # Only here: pyplot picks a backend and keeps figures alive, which a server does not want.
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def _lighten(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def _inches(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
