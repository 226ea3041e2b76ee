"""The picture of each day's total against what was expected of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fenxr.findings.diary import WHOLE
from fenxr.labels.axes import is_dated
from fenxr.labels.layout import Layout
from fenxr.plot import canvas, scales
from fenxr.plot.canvas import BLUE, INK, RED

# Up to ten weeks, each day has room for a bar.
_MOST_BARS = 70
_MARKS: dict[str, dict[str, Any]] = {
    "holiday": {"label": "holiday", "marker": "*", "color": "#009E73", "s": 90},
    "odd": {"label": "unusual", "marker": "D", "color": RED, "s": 30},
    "outage": {"label": "outage", "marker": "X", "color": INK, "s": 50},
}


def draw(days: pd.DataFrame, layout: Layout, adds_up: bool, ax: Axes | None) -> Axes:
    """Draw what `diary` returns."""
    ax, x = canvas.single(ax, 9), days.index.to_numpy()
    judged, few = bool(days["expected"].count()), np.ptp(x) < _MOST_BARS
    name, both = "observed" if judged else "fitted", days[["total", "expected"]]
    # A line breaks where days are left out.
    lines = both.groupby(level=0).mean().reindex(np.union1d(x, x[:-1] + 1))
    if few and adds_up:
        ax.bar(x, days["total"], color="#8FC1E3", label=name)
        style: dict[str, Any] = {"marker": "o", "markersize": 3, "linewidth": 1, "color": INK}
    else:
        dots: dict[str, Any] = {
            "marker": "o" if few else ".",
            "markersize": 3 if few else 1.5,
            "zorder": 2.5,
        }
        ax.plot(lines["total"], color=BLUE, linewidth=1.4 if few else 0.7, label=name, **dots)
        style = {"linewidth": 1.2, "color": "0.6"}
    if judged:
        ax.plot(lines["expected"], label="expected", **style)
    # The marks of one day stand on each other, clear of the lines.
    top = both.max(axis=1).fillna(0 if adds_up else both["total"].mean()).fillna(0)
    step = 0.06 * (top.max() - (0 if adds_up else both.min().min()))
    height = top + step if few else days["total"].fillna(top)
    for column, mark in _MARKS.items():
        if (marked := days[column].to_numpy(bool)).any():
            ax.scatter(x[marked], height[marked], zorder=3, edgecolors="w", linewidths=0.4, **mark)
            height = height + step * marked
    if adds_up:
        ax.set_ylim(bottom=0)
    y = scales.quantity(layout) + (" a day" if adds_up else ", the day's mean")
    if judged and adds_up and days["share"][days["share"] > 0].min() < WHOLE:
        y += ", where observed"
    canvas.label(ax, x=scales.day_axis(ax, layout, is_dated(pd.Index(days["day"]))), y=y)
    canvas.amounts(ax)
    canvas.top_legend(ax)
    return ax
