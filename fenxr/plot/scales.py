"""Times, days and units, as an axis shows them."""

from __future__ import annotations

import difflib
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from fenxr.labels.axes import clock, day_numbers, is_dated, some
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.plot.text import distinct, short

_STEPS = np.array(
    [1 / 3600, 1 / 360, 1 / 120, 1 / 60, 1 / 12, 1 / 6, 0.25, 0.5, 1, 2, 3, 6, 12, 24]
)


class _ClockLocator(Locator):
    """Ticks on round clock times, as many as have room. Positions are hours."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        least = (high - low) / np.clip(axis.get_tick_space() * 0.75, 2.5, 9)
        step = _STEPS[least <= _STEPS][0] if least <= 24 else 24 * np.ceil(least / 24)
        return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)


def has_clock(layout: Layout) -> bool:
    return layout.times.dtype.kind not in "iuf"


def time_values(layout: Layout, times: pd.Index | None = None) -> Array:
    """Return where the times are drawn: numbers as they are, and the rest as hours."""
    values = clock(layout.times if times is None else times, layout.times)
    return values / 3600 if has_clock(layout) else values


def time_axis(ax: Axes, layout: Layout) -> str:
    """Tick the x axis with the model's times, and return the label that it should have."""
    name, values = layout.names["time"], time_values(layout)
    if len(values) > 1:
        ax.set_xlim(values[0] - 0.02 * np.ptp(values), values[-1] + 0.02 * np.ptp(values))
    if not has_clock(layout):
        whole = layout.times.dtype.kind in "iu"
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
        return with_units(name, layout.coords[name].attrs.get("units"))
    first, span = layout.times[0], np.ptp(values)

    def spell(hours: float, _: int) -> str:
        days, seconds = divmod(round(hours * 3600), 86400)
        moment = pd.Timestamp(0) + pd.Timedelta(seconds=seconds)
        date = f"day {days}"
        if isinstance(first, pd.Timestamp):
            moment = first.normalize() + pd.Timedelta(days=days, seconds=seconds)
            date = f"{moment.day} {moment:%b}"
        text = f"{moment:%H:%M:%S}" if seconds % 60 else f"{moment:%H:%M}"
        return f"{text}\n{date}" if span > 24 else text

    ax.xaxis.set_major_locator(_ClockLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(spell))
    return "time of day" if name == "time" and span <= 24 else short(name)


def day_axis(ax: Axes, layout: Layout, dated: bool) -> str:
    """Tick an x axis of days' numbers, and return the label that it should have."""
    room = max(ax.xaxis.get_tick_space() * 3 // 5, 3)
    if not dated:
        ax.xaxis.set_major_locator(MaxNLocator(room, integer=True))
        return short(layout.names["day"])
    low, high = ax.get_xlim()
    numbers = np.arange(np.ceil(low), np.floor(high) + 1)
    days = pd.Timestamp("1970-01-05") + pd.to_timedelta(numbers, unit="D")
    by_day = [numbers % step == 0 for step in (1, 2, 7, 14)]
    months = 12 * days.year + days.month - 1
    by_month = [(days.day == 1) & (months % step == 0) for step in (1, 2, 3, 6, 12, 24, 60, 120)]
    at, chosen = next(
        ((at, x) for at, x in enumerate(by_day + by_month) if x.sum() <= room), (99, by_month[-1])
    )
    names = day_names(days[chosen]) if at < len(by_day) else days[chosen].strftime("%b\n%Y")
    ax.set_xticks(numbers[chosen], names)
    return ""


def with_units(name: object, units: object) -> str:
    return f"{short(name)} ({short(units)})" if units else short(name)


def quantity(layout: Layout) -> str:
    """Return what the values are: their units, with their name where that says more."""
    attrs = layout.coords.attrs
    name, units = attrs.get("long_name", layout.name), attrs.get("units")
    if units and name in (None, "flows", units):
        return short(units)
    return with_units("flows" if name is None else name, units)


def dates(days: pd.Index) -> pd.DatetimeIndex:
    """Return days for which `is_dated` holds as plain dates."""
    return pd.Timestamp("1970-01-05") + pd.to_timedelta(day_numbers(days, days), unit="D")


def day_names(days: pd.Index) -> list[str]:
    """Return the days as tick labels."""
    if not is_dated(days):
        return distinct(days, 16)
    found = dates(days)
    year = "\n%Y" if found.year.nunique() > 1 else ""
    return [f"{day:%a}\n{day.day} {day:%b{year}}" for day in found]


def day_title(layout: Layout, at: int = 0) -> str:
    """Return one day in full, or nothing where the data have no days."""
    if layout.names["day"] not in layout.coords.coords:
        return ""
    if not is_dated(layout.days):
        return f"{short(layout.names['day'])} {short(layout.days[at])}"
    day = dates(layout.days)[at]
    return f"{day:%A} {day.day} {day:%B %Y}"


def day_order(days: pd.Index, known: pd.Index) -> Array:
    """Return the positions that put the days in order."""
    if days.dtype.kind == "f":
        return days.argsort()
    return day_numbers(days, known).argsort(kind="stable")


def find_day(layout: Layout, day: Any) -> int:
    """Return the position of the day with this label, or of the last day for None."""
    days = layout.days
    if day is None:
        return int(day_order(days, days)[-1])
    if layout.names["day"] not in layout.coords.coords:
        raise ValueError(f"day={day!r} was given, but the data have no days. Leave it out.")
    day = _scalar(day)
    if (at := days.get_indexer([day])[0]) >= 0:
        return int(at)
    if is_dated(days) and not isinstance(day, int | float):
        try:
            return list(dates(days).date).index(pd.Timestamp(str(day)).date())
        except ValueError:
            pass
    raise ValueError(f"day={day!r} is not among the days: {some(days)}. Give one of their labels.")


def find_node(nodes: pd.Index, node: Any) -> Any:
    """Return the label among `nodes`, or say which were perhaps meant."""
    node = _scalar(node)
    if node in nodes:
        return node
    spelled = dict(zip(map(str, nodes), nodes.tolist(), strict=True))
    close = [spelled[name] for name in difflib.get_close_matches(str(node), spelled)]
    hint = f"Did you mean {some(pd.Index(close))}?" if close else f"They are {some(nodes)}."
    raise ValueError(f"{node!r} is not one of the nodes. {hint}")


def _scalar(label: Any) -> Any:
    """Unwrap a label that was picked from a coordinate, as in ``flows.day[0]``."""
    if np.ndim(label):
        raise ValueError(f"Expected one label, but got {len(label)}. Draw them one at a time.")
    return np.asarray(label)[()] if hasattr(label, "dims") else label
