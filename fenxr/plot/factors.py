"""Pictures of the factors: memberships and basis curves."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fenxr.labels.layout import Layout
from fenxr.numerics.checks import whole_number
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.text import distinct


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


def _strongest(shares: Array, n: int | None) -> Array:
    return np.argsort(-shares, kind="stable")[: None if n is None else whole_number("n", n, 1)]


def _percent(share: float) -> str:
    return "<1%" if share < 0.005 else f"{share:.0%}"
