"""The report's pictures, as PNGs. They are drawn without pyplot, which keeps global state."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from fenxr.plot import canvas
from fenxr.plot.plots import Plots
from fenxr.plot.subject import Subject

_DPI = 130
_WIDTH = 9.0
_figure = partial(Figure, layout="constrained")


class Picture(NamedTuple):
    title: str
    caption: str
    png: str  # in base 64
    width: int  # in CSS pixels
    folded: bool  # whether it is a detail, shown on request


def draw_pictures(
    subject: Subject, n_groups: int, anomalies: pd.DataFrame | None
) -> Iterator[Picture]:
    plot, tall = Plots(subject), canvas.rows_height(len(subject.layout.nodes))
    if anomalies is not None:
        caption = "Each day's distance from what the other days lead the model to expect."
        yield _draw("Unusual days", caption, partial(plot.anomalies, anomalies), 3.8)
    figure = _figure((max(_WIDTH, 1.2 + 1.5 * n_groups), max(4, 1.6 + 1.3 * n_groups)))
    plot.community_flows(ax=figure.subplots(n_groups, n_groups, squeeze=False))
    caption = "A row is where flow starts and a column where it ends. Each panel has its own scale."
    yield _picture("Flow between the groups", caption, figure)
    figure = _figure((_WIDTH, 6))
    try:
        plot.map(ax=figure.add_subplot())
    except ValueError:
        pass  # The nodes have no usable coordinates.
    else:
        yield _picture("Where the groups are", "A larger mark is a busier node.", figure)
    caption = "The strongest of the shapes that the fitted flows mix. Their sign is arbitrary."
    yield _draw("Daily patterns", caption, plot.curves, 3.8)
    caption = "The model's own communities, which overlap and are finer than the groups above."
    yield _draw("Memberships", caption, plot.membership, tall, folded=True)
    if (subject.coverage < 1).any():
        caption = "The share of each origin's entries that the fit did not see."
        yield _draw("Missing data", caption, plot.missing, tall, folded=True)
    if (table := subject.model.selection) is not None and table["error"].notna().all():
        caption, height = "Held-out error of each setting tried.", canvas.rows_height(len(table))
        yield _draw("The search", caption, plot.selection, height, folded=True)
    yield _draw("Convergence", "The fit, step by step.", plot.convergence, 3.8, folded=True)


def _draw(
    title: str, caption: str, draw: Callable[..., object], height: float, folded: bool = False
) -> Picture:
    figure = _figure((_WIDTH, height))
    draw(ax=figure.add_subplot())
    return _picture(title, caption, figure, folded)


def _picture(title: str, caption: str, figure: Figure, folded: bool = False) -> Picture:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DPI, metadata={"Software": None})
    png = base64.b64encode(file.getvalue()).decode()
    return Picture(title, caption, png, round(96 * figure.get_figwidth()), folded)
