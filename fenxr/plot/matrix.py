"""The origin-destination matrix, ordered by community."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes

from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.text import distinct, literal

# A page shows no more rows than this at a few pixels each, and names no more than that.
_MOST_ROWS, _MOST_NAMES = 150, 30
# Colours span up to three powers of ten: what is fainter is as good as none.
_FAINTEST = 1e-3


def pool_size(nodes: int) -> int:
    """Return the most nodes that share a row."""
    return math.ceil(nodes / _MOST_ROWS)


def pooled(edges: Array, groups: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Return the mean edge between pools of nodes, each pool's group, and its busiest node.

    Nodes are ordered by group, the busiest first. No pool has nodes of two groups.
    """
    labels = groups["group"].to_numpy()
    order = np.lexsort((-groups["size"].to_numpy(), labels))
    place = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    starts = np.flatnonzero(place % pool_size(len(order)) == 0)

    def summed(values: Array) -> Array:
        rows = np.add.reduceat(values[order], starts, dtype=np.float32)
        return np.add.reduceat(rows[:, order], starts, axis=1)

    counts = summed(np.isfinite(edges))
    means = summed(np.nan_to_num(edges)) / np.where(counts > 0, counts, np.nan)
    return means, labels[order][starts], order[starts]


def draw(edges: Array, groups: pd.DataFrame, layout: Layout, sums: bool, ax: Axes | None) -> Axes:
    ax = canvas.single(ax, 7.5, 6.4)
    means, labels, first = pooled(edges, groups)
    means, style = _colours(means, sums)
    image = ax.imshow(means, interpolation="nearest", **style)
    ax.set_facecolor("0.85")
    ax.spines[:].set_visible(False)
    found, starts = np.unique(labels, return_index=True)
    ends = np.append(starts[1:], len(labels))
    for group, start, end in zip(found, starts - 0.5, ends - 0.5, strict=True):
        band = {"color": canvas.look(group)["color"], "clip_on": False, "linewidth": 0}
        ax.axvspan(start, end, -0.02, -0.005, **band)
        ax.axhspan(start, end, -0.02, -0.005, **band)
        if start > 0:
            ax.axhline(start, color=canvas.INK, linewidth=0.6)
            ax.axvline(start, color=canvas.INK, linewidth=0.6)
    # A sliver of a group has its colour, and no room for a number.
    roomy = (ends - starts) > len(labels) / 40
    middles, numbers = ((starts + ends - 1) / 2)[roomy], [str(group) for group in found[roomy]]
    ax.set_xticks(middles, numbers)
    ax.tick_params(length=0, pad=10)
    named = len(edges) <= _MOST_NAMES and canvas.is_wide(ax)
    if named:
        names = distinct(groups.index[first], 22)
        canvas.name_rows(ax, names)
        ax.set_xticks(range(len(names)), names, fontsize=7.5, rotation=90, **literal(*names))
    else:
        ax.set_yticks(middles, numbers)
    by = "" if named else ", by group"
    canvas.label(ax, x=f"to{by}", y=f"from{by}")
    what = scales.quantity(layout) + (" a day, for each pair" if sums else ", mean")
    canvas.colour_bar(ax, image, what, format=canvas.in_full())
    return ax


def _colours(means: Array, sums: bool) -> tuple[Array, dict[str, Any]]:
    known = means[np.isfinite(means)]
    if sums and (top := known.max(initial=0)) > 0:
        least = max(np.quantile(known[known > 0], 0.02), _FAINTEST * top)
        if top > 10 * least:
            return means.clip(min=least), {"cmap": "YlGnBu", "norm": colors.LogNorm(least, top)}
    if not sums and known.min(initial=0) < 0:
        return means, {"cmap": "RdBu_r", "norm": colors.CenteredNorm()}
    return means, {"cmap": "YlGnBu"}
