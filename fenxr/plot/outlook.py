"""The picture of a forecast: the days before it, the days ahead, and their band."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fenxr.execution.scheduling import compute_locally
from fenxr.findings.coverage import with_gaps
from fenxr.labels.axes import day_numbers, is_dated, positions
from fenxr.labels.later import with_nodes_of
from fenxr.labels.layout import ROLES, Layout
from fenxr.numerics.passes import Array
from fenxr.plot import canvas, scales
from fenxr.plot.canvas import BLUE, GREY, INK
from fenxr.plot.text import short
from fenxr.store.export import tiled


@dataclass(frozen=True)
class Part:
    """The network, a node or an edge, by day or by time slot."""

    layout: Layout
    ends: dict[str, Any]  # the origin and the destination, where they are given
    daily: bool

    @property
    def over(self) -> list[Any]:
        roles = [role for role in ("origin", "destination") if role not in self.ends]
        return [self.layout.names[role] for role in roles + ["time"] * self.daily]

    @property
    def title(self) -> str:
        names = {role: short(node, 40) for role, node in self.ends.items()}
        if len(names) == 1:
            return f"From {names['origin']}" if "origin" in names else f"To {names['destination']}"
        return " → ".join(names.values()) or "The whole network"

    def of(self, array: xr.DataArray, wanted: Array) -> pd.DataFrame:
        """Return its ``sum`` and the ``count`` of entries in that, on the days with these numbers.

        The index is the day's number, plus the share of the day that has passed.
        """
        names = self.layout.names
        day, time = names["day"], names["time"]
        array = array if day in array.dims else array.expand_dims([day])
        numbers = day_numbers(array.get_index(day), self.layout.days)
        kept = np.flatnonzero(np.isin(numbers, wanted))
        if not len(kept):
            return pd.DataFrame({"sum": [], "count": []})
        for role, node in self.ends.items():
            if node not in (labels := array.get_index(names[role])):
                raise ValueError(f"These flows have no {role} {node!r}. Pick another.")
            array = array.isel({names[role]: labels.get_loc(node)})
        array, at = array.isel({day: kept}), numbers[kept, None].astype(float)
        if not self.daily:
            slots = positions(array.get_index(time), self.layout.times, True)
            at = at + self._shares()[slots]
        array = array.transpose(day, ...)
        over = [dim for dim in self.over if dim in array.dims]
        sums, counts = compute_locally(array.astype(float).sum(over), array.count(over))
        found = {"sum": sums.where(counts > 0).values.ravel(), "count": counts.values.ravel()}
        return pd.DataFrame(found, at.ravel())

    def grid(self, numbers: Array) -> Array:
        return (numbers[:, None] + (0.0 if self.daily else self._shares())).ravel()

    def _shares(self) -> Array:
        """Return how far into its day each slot is drawn. Times with no clock fill the day."""
        hours, clock = scales.time_values(self.layout), self.layout.clock
        is_clock = scales.has_clock(self.layout) and np.ptp(hours) < 24
        return hours / 24 if is_clock else clock / (clock[-1] + 1)


def gather(
    part: Part,
    fitted: xr.DataArray,
    seen: Array,
    history: int,
    ahead: xr.DataArray,
    bounds: xr.Dataset,
    flows: xr.DataArray | None,
) -> pd.DataFrame:
    """Return a column for each thing that is drawn, with NaN where it has a gap."""
    layout = part.layout
    last, days = layout.numbers.max(), ahead.sizes[layout.names["day"]]
    shown = np.arange(max(last - history + 1, layout.numbers.min()), last + days + 1)
    forecast = part.of(ahead, shown)
    if not (entries := forecast["count"].max()):
        raise ValueError(f"The model has no such edge: {part.title} is absent. Pick another.")
    columns = {
        "fitted": part.of(fitted, np.intersect1d(shown, layout.numbers[seen]))["sum"],
        "forecast": forecast["sum"],
        **{end: part.of(bounds[end], shown)["sum"] for end in ("lower", "upper")},
    }
    if flows is not None:
        own = Layout.of(flows, None, with_nodes_of(layout, flows))
        names = {own.names[r]: name for r, name in layout.names.items() if own.names[r] != name}
        flows = tiled(with_gaps(flows, own), [own.names[role] for role in ROLES]).rename(names)
        # The forecast is of the model's edges, so the observations are summed over those alone.
        first = ahead.isel({layout.names["day"]: 0, layout.names["time"]: 0})
        observed = part.of(flows.where(first.reset_coords(drop=True).notnull().compute()), shown)
        columns["observed"] = observed["sum"].where(observed["count"] == entries)
    return pd.DataFrame(columns).reindex(part.grid(shown))


def draw(table: pd.DataFrame, part: Part, level: float, ax: Axes | None) -> Axes:
    ax, layout = canvas.single(ax, 9), part.layout
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 7, 10], integer=True))
    if dated := is_dated(layout.days):
        ax.xaxis.set_major_formatter(FuncFormatter(_date))
    _series(ax, table, part.daily, level)
    ax.ticklabel_format(axis="y", style="plain", useOffset=False)
    y = scales.quantity(layout) + (" a day" if part.daily else "")
    when = f"fitted up to {scales.day_title(layout, int(layout.numbers.argmax()))}"
    canvas.label(ax, part.title, when if dated else short(layout.names["day"]), y)
    canvas.side_legend(ax)
    return ax


def draw_week(table: pd.DataFrame, layout: Layout, adds_up: bool, level: float, ax: Axes) -> Axes:
    """Draw the network's days for a page, which has its own heading and may be narrow."""
    _series(canvas.single(ax), table, True, level)
    y = scales.quantity(layout) + (" a day" if adds_up else ", the day's mean")
    canvas.label(ax, x=scales.day_axis(ax, layout, is_dated(layout.days)), y=y)
    canvas.amounts(ax)
    canvas.top_legend(ax)
    return ax


def _series(ax: Axes, table: pd.DataFrame, daily: bool, level: float) -> None:
    x = table.index.to_numpy()
    line: dict[str, Any] = {"marker": "o" * daily, "markersize": 3, "linewidth": 1.2}
    ax.plot(x, table["fitted"], color=GREY, label="fitted", **line)
    ax.plot(x, table["forecast"], color=BLUE, label="forecast", **line)
    band: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "label": f"{100 * level:g}% interval"}
    if table["forecast"].count() > 1:
        ax.fill_between(x, table["lower"], table["upper"], linewidth=0, **band)
    else:
        ax.vlines(x[-1], table["lower"].iloc[-1], table["upper"].iloc[-1], linewidth=8, **band)
    if "observed" in table and table["observed"].count():
        size = 3.5 if daily else 1.8
        ax.plot(x, table["observed"], "o", color=INK, markersize=size, label="observed")
    if 0 <= table.min().min() < table.max().max() / 2:
        ax.set_ylim(bottom=0)


def _date(number: float, _: int) -> str:
    day = pd.Timestamp("1970-01-05") + pd.Timedelta(days=number)
    return scales.day_names(pd.DatetimeIndex([day]))[0] if number % 1 == 0 else ""
