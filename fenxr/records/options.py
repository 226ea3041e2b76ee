"""The options that shape the array, checked before any file is read."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fenxr.records.nodes import canonical

# Times are whole microseconds, and days are counted from 1970.
SECOND = 10**6
HOUR = 3600 * SECOND
DAY = 24 * HOUR

Clock = str | float | dt.time | dt.timedelta | np.timedelta64
Date = str | dt.date | np.datetime64
Sparse = bool | Literal["auto"]


@dataclass(frozen=True)
class Options:
    counts: bool
    #: The length of a slot, or None where the readings decide it.
    step: int | None
    day_start: int
    #: From when and until when, since the day's midnight.
    window: tuple[int, int]
    first_day: int | None
    last_day: int | None
    tz: str | None
    nodes: list[str] | int | None
    min_daily_mean: float | None

    @classmethod
    def of(
        cls,
        *,
        kind: str,
        freq: Any = None,
        day_start: Any = None,
        hours: Any = None,
        start: Any = None,
        end: Any = None,
        tz: Any = None,
        nodes: Any = None,
        min_daily_mean: Any = None,
    ) -> Options:
        if kind not in ("counts", "samples"):
            raise ValueError(f"kind={kind!r} is unknown. Use 'counts' or 'samples'.")
        begin = 0 if day_start is None else _clock(day_start, "day_start")
        if begin >= DAY:
            raise ValueError(f"day_start={day_start!r} is not before 24:00. Use one like '04:00'.")
        window = _window(hours, begin)
        step = _step(freq) if freq is not None else HOUR if kind == "counts" else None
        if step and (window[1] - window[0]) % step:
            raise ValueError(
                f"Slots of {length_text(step)} do not divide the hours from "
                f"{clock_text(window[0])} to {clock_text(window[1])}, so the last would be short. "
                "Change `freq` or `hours`."
            )
        first, last = _day(start, "start"), _day(end, "end")
        if first is not None and last is not None and first > last:
            raise ValueError(f"start={start!r} is after end={end!r}. Swap them.")
        if min_daily_mean is not None:
            if not isinstance(min_daily_mean, Real) or not math.isfinite(min_daily_mean):
                raise ValueError(f"min_daily_mean must be a number, not {min_daily_mean!r}.")
            min_daily_mean = float(min_daily_mean)
        counts = kind == "counts"
        return cls(
            counts, step, begin, window, first, last, _zone(tz), _nodes(nodes), min_daily_mean
        )

    @property
    def span(self) -> int:
        return self.window[1] - self.window[0]

    def settings(self, step: int) -> dict[str, Any]:
        """Return, as plain JSON, the options that days appended later have to share."""
        return {
            "kind": "counts" if self.counts else "samples",
            "freq": length_text(step),
            "day_start": clock_text(self.day_start),
            "hours": [clock_text(edge) for edge in self.window],
            "tz": self.tz,
            "nodes": self.nodes,
            "min_daily_mean": self.min_daily_mean,
        }


def length_text(length: int) -> str:
    units = {"h": HOUR, "min": 60 * SECOND, "s": SECOND, "ms": 1000, "us": 1}
    return next(f"{length // size}{unit}" for unit, size in units.items() if not length % size)


def clock_text(time: int) -> str:
    minutes, seconds = divmod(time // SECOND, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def day_text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _length(value: Any) -> int | None:
    """Return the microseconds in '30min', 'h' or a timedelta."""
    if isinstance(value, str):
        text = re.sub("(?<![a-z])t$", "min", value.strip().lower())
        value = re.sub("(?<![a-z])d$", "D", text if re.match(r"[-\d.]", text) else f"1{text}")
        # A bare number has no unit, and "M" may be minutes or months.
        if re.fullmatch(r"[-\d. ]*m?", value):
            return None
    elif isinstance(value, pd.offsets.Day):
        return value.n * DAY
    elif not isinstance(value, dt.timedelta | np.timedelta64 | pd.offsets.Tick):
        return None
    try:
        return int(pd.Timedelta(value) // pd.Timedelta(microseconds=1))
    except (ValueError, OverflowError):
        return None


def _step(freq: Any) -> int:
    step = _length(freq)
    if step is None or not 0 < step <= DAY:
        raise ValueError(f"freq={freq!r} is no length of up to a day. Use '15min', '1h' or such.")
    return step


def _clock(value: Any, name: str) -> int:
    text = value.isoformat() if isinstance(value, dt.time) else str(value).strip()
    if found := re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", text):
        hours, minutes, seconds = map(int, found.groups("0"))
        return hours * HOUR + (60 * minutes + seconds) * SECOND
    if re.fullmatch(r"\d\d?(\.\d+)?", text):
        return round(float(text) * 3600) * SECOND
    time = _length(value)
    if time is None or time < 0 or time % SECOND:
        raise ValueError(f"{value!r} in `{name}` is no time of day. Write it as '04:00' or 4.")
    return time


def _window(hours: Any, begin: int) -> tuple[int, int]:
    if hours is None:
        return begin, begin + DAY
    if not isinstance(hours, tuple | list) or len(hours) != 2:
        raise TypeError(f"`hours` is a (from, to) pair such as (6, '22:30'), not {hours!r}.")
    low, high = (_clock(edge, "hours") for edge in hours)
    if low == high:
        raise ValueError(f"hours={hours!r} is empty. The window ends just before its second time.")
    if low < begin:
        low, high = low + DAY, high + DAY
    high += DAY * (high <= low)
    if not low < high <= begin + DAY:
        raise ValueError(
            f"hours={hours!r} runs past the end of a day that starts at {clock_text(begin)}. "
            f"Pass day_start={clock_text(low % DAY)!r}, or shorten the window."
        )
    return low, high


def _day(value: Any, name: str) -> int | None:
    if value is None:
        return None
    problem = ValueError(f"{name}={value!r} is not a date. Write a whole day, as '2024-03-31'.")
    if not isinstance(value, dt.date | np.datetime64) and not (
        isinstance(value, str) and re.match(r"\d{4}([-/]\d\d?[-/]\d|\d{4}$)", value)
    ):
        raise problem
    try:
        stamp = pd.Timestamp(value)
    except ValueError:
        raise problem from None
    if stamp is pd.NaT or stamp.time() != dt.time():
        raise problem
    return (stamp.date() - dt.date(1970, 1, 1)).days


def _zone(tz: Any) -> str | None:
    if tz is None:
        return None
    try:
        return ZoneInfo(str(tz)).key
    except (KeyError, ValueError, OSError):
        raise ValueError(f"tz={tz!r} is no time zone. Use a name like 'Europe/Paris'.") from None


def _nodes(nodes: Any) -> list[str] | int | None:
    if nodes is None:
        return None
    if isinstance(nodes, Integral) and not isinstance(nodes, bool):
        if int(nodes) < 1:
            raise ValueError(f"nodes={nodes} keeps nothing. Ask for 1 or more.")
        return int(nodes)
    if isinstance(nodes, str | bytes) or not isinstance(nodes, Iterable):
        raise TypeError(f"`nodes` is a list of labels or a number of nodes, not {nodes!r}.")
    nodes = nodes.to_numpy() if hasattr(nodes, "to_numpy") else nodes
    labels = sorted({canonical(str(node)) for node in nodes if not pd.isna(node)})
    if not labels or "" in labels:
        raise ValueError("`nodes` is empty or holds a blank label. List the nodes to keep.")
    return labels
