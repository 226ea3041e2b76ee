"""The report's pictures, as PNGs. They are drawn without pyplot, which keeps global state."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from fenxr.plot import calendar, canvas, outlook
from fenxr.plot.plots import Plots
from fenxr.plot.subject import Subject
from fenxr.report.outlook import LEVEL, Outlook

_DPI, _PHONE_DPI = 130, 190
_WIDTH, _PHONE_WIDTH = 9.0, 3.9
# More rows than this are a texture, whose names nobody reads and which take seconds to draw.
_MOST_ROWS = 60
# Beyond these, the groups' grid would be the slowest part of a report, and the matrix says as much.
_MOST_GROUPS, _MOST_EDGE_DAYS = 6, 2**28
_figure = partial(Figure, layout="constrained")


class Picture(NamedTuple):
    section: str  # its id
    title: str
    caption: str
    png: str  # in base 64
    width: int  # in CSS pixels
    narrow: str = ""  # the same, drawn for a phone


def draw_pictures(
    subject: Subject,
    n_groups: int,
    anomalies: pd.DataFrame | None,
    days: pd.DataFrame | None,
    ahead: Outlook,
) -> Iterator[Picture]:
    plot, layout, adds_up = Plots(subject), subject.layout, subject.overview.adds_up
    caption = "A row is where flow starts and a column where it ends."
    yield _twice("matrix", "The origin-destination matrix", caption, plot.matrix, (8.0, 6.4), 3.2)
    if days is not None:
        draw = partial(calendar.draw, days, layout, adds_up)
        yield _twice("calendar", "Day by day", "", draw, (_WIDTH, 3.4), 3.0)
    if ahead.week is not None:
        table = pd.concat([ahead.history, ahead.week[["forecast", "lower", "upper"]]])
        table = table.reindex(range(table.index.min(), table.index.max() + 1))
        draw = partial(outlook.draw_week, table, layout, adds_up, LEVEL)
        yield _twice("forecast", "The last weeks and the next", "", draw, (_WIDTH, 3.4), 3.0)
    yield from _details(subject, n_groups, anomalies)


def _details(subject: Subject, n_groups: int, anomalies: pd.DataFrame | None) -> Iterator[Picture]:
    plot, tall = Plots(subject), canvas.rows_height(min(len(subject.layout.nodes), _MOST_ROWS))
    if anomalies is not None:
        caption = "Each day's distance from what the other days lead the model to expect."
        yield _draw("pictures", "Unusual days", caption, partial(plot.anomalies, anomalies))
    yield _between(subject, n_groups)
    caption = "The strongest of the shapes that the fitted flows mix. Their sign is arbitrary."
    yield _draw("pictures", "Daily patterns", caption, plot.curves)
    caption = "The model's own communities, which overlap and are finer than the groups above."
    yield _draw("model", "Memberships", caption, plot.membership, tall)
    if (subject.coverage < 1).any():
        caption = "The share of each origin's entries that the fit did not see."
        yield _draw("model", "Missing data", caption, plot.missing, tall)
    if (table := subject.model.selection) is not None and table["error"].notna().all():
        caption, height = "Held-out error of each setting tried.", canvas.rows_height(len(table))
        yield _draw("model", "The search", caption, plot.selection, height)
    yield _draw("model", "Convergence", "The fit, step by step.", plot.convergence)


def _between(subject: Subject, n_groups: int) -> Picture:
    title, (days, nodes, _, _) = "Flow between the groups", subject.layout.shape
    if n_groups > _MOST_GROUPS or days * nodes**2 > _MOST_EDGE_DAYS:
        why = "Left out, as it takes long for so many groups or nodes: see plot.community_flows."
        return Picture("pictures", title, why, "", 0)
    figure = _figure((max(_WIDTH, 1.2 + 1.5 * n_groups), max(4, 1.6 + 1.3 * n_groups)))
    Plots(subject).community_flows(ax=figure.subplots(n_groups, n_groups, squeeze=False))
    caption = "A row is where flow starts and a column where it ends. Each panel has its own scale."
    return Picture("pictures", title, caption, *_saved(figure))


def _draw(
    section: str, title: str, caption: str, draw: Callable[..., object], height: float = 3.8
) -> Picture:
    return Picture(section, title, caption, *_drawn(draw, (_WIDTH, height), _DPI))


def _twice(
    section: str,
    title: str,
    caption: str,
    draw: Callable[..., object],
    size: tuple[float, float],
    phone_height: float,
) -> Picture:
    narrow, _ = _drawn(draw, (_PHONE_WIDTH, phone_height), _PHONE_DPI)
    return Picture(section, title, caption, *_drawn(draw, size, _DPI), narrow)


def _drawn(draw: Callable[..., object], size: tuple[float, float], dpi: int) -> tuple[str, int]:
    figure = _figure(size)
    draw(ax=figure.add_subplot())
    return _saved(figure, dpi)


def _saved(figure: Figure, dpi: int = _DPI) -> tuple[str, int]:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return base64.b64encode(file.getvalue()).decode(), round(96 * figure.get_figwidth())
