"""The days as months on a wall, and the marked ones in words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fenxr.findings.diary import FEWEST_DAYS, WHOLE
from fenxr.labels.axes import is_dated
from fenxr.labels.layout import Layout
from fenxr.plot import scales
from fenxr.report import words

# A day's colour deepens at these departures from what was expected.
_STEPS = (0.05, 0.15, 0.3)
# A small cell shows only the last of its signs.
_SIGNS = {"odd": "◆", "holiday": "★", "outage": "✖"}


class Day(NamedTuple):
    name: str
    total: str
    expected: str
    difference: str
    notes: str
    signs: str
    shade: int  # from -3, far below what was expected, to 3

    @property
    def row(self) -> tuple[str, ...]:
        name = f"{self.name} ({self.notes})" if self.notes else self.name
        return name, self.total, self.expected, self.difference


class Month(NamedTuple):
    name: str
    #: From a Monday: the day of the month, or 0 before the first, and the day if it is known.
    cells: list[tuple[int, Day | None]]


class Calendar(NamedTuple):
    summary: str
    days: tuple[Day, ...] = ()
    months: tuple[Month, ...] = ()
    judged: bool = False
    shaded: bool = False

    @property
    def key(self) -> list[tuple[int, str]]:
        above = [(at + 1, f"+{step:.0%}") for at, step in enumerate(_STEPS)]
        below = [(-shade, name.replace("+", "-")) for shade, name in reversed(above)]
        return [*below, (0, "as expected"), *above]


def calendar(days: pd.DataFrame, layout: Layout, adds_up: bool, has_flows: bool) -> Calendar:
    """Return the section for what `diary` found."""
    judged = bool(days["expected"].count())
    if days["total"].count() < 2 and not judged:
        return Calendar("Left out: it takes more than one day to compare days.")
    what = "total" if adds_up else "mean"
    if judged:
        summary = f"Each day's {what}, against what the other days lead the model to expect of an "
        summary += "ordinary day in its place."
        if (partial := days["share"].between(0, WHOLE, "neither")).any():
            summary += f" Some entries are missing on {words.count(int(partial.sum()), 'day')}, "
            summary += f"where both figures cover only what was observed, so the {what}s of two "
            summary += "days need not be comparable."
    else:
        why = "that takes the flows, and this report was made without"
        why = f"it takes {FEWEST_DAYS} observed days to say what is usual" if has_flows else why
        summary = f"Each day's fitted {what}. What was expected is left out: {why}."
    described = tuple(_day(row, adds_up) for row in days.to_dict("records"))
    if not is_dated(labels := pd.Index(days["day"])):
        summary += " The days have no dates, so there are no months."
        return Calendar(summary, described, (), judged)
    if not days["holiday"].to_numpy(bool).any():
        summary += " The model was told of no holiday on these days."
    months = _months(dict(zip(scales.dates(labels), described, strict=True)))
    return Calendar(summary, described, months, judged, judged and adds_up)


def _day(row: dict, adds_up: bool) -> Day:
    total, expected, share = row["total"], row["expected"], row["share"]
    notes = [row["holiday"], "outage" * row["outage"], "unusual" * row["odd"]]
    if share < WHOLE:
        notes.append(f"{words.share(min(share, 0.99))} observed" if share else "not observed")
    difference, shade = "", 0
    if adds_up and expected > 0:
        change = total / expected - 1
        difference = f"{round(100 * change):+,}%".replace("+0", "0")
        shade = int(np.sign(change) * np.searchsorted(_STEPS, abs(change)))
    elif np.isfinite(total - expected):
        difference = "+" * (total > expected) + words.number(float(f"{total - expected:.2g}"))
    figures = (words.number(x) if np.isfinite(x) else "" for x in (total, expected))
    signs = "".join(sign for column, sign in _SIGNS.items() if row[column])
    noted = ", ".join(filter(None, notes))
    return Day(words.day(row["day"]), next(figures), next(figures), difference, noted, signs, shade)


def _months(days: dict[pd.Timestamp, Day]) -> tuple[Month, ...]:
    months = []
    for first in dict.fromkeys(date.replace(day=1) for date in days):
        dates = pd.date_range(first, periods=first.days_in_month)
        cells = [(0, None)] * first.weekday() + [(date.day, days.get(date)) for date in dates]
        months.append(Month(f"{first:%B %Y}", cells))
    return tuple(months)
