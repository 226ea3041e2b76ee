"""Labels of nodes, times and days: checking them, matching them, and reading them as numbers."""

from __future__ import annotations

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.numerics.passes import Array

_MONDAY = datetime.date(1970, 1, 5)
_MONDAY_JULIAN_DAY = 2_440_592


def some(labels: pd.Index, most: int = 4) -> str:
    """Return a few labels for a message."""
    shown = labels[:most]
    texts = map(str, shown.astype(str)) if shown.dtype.kind in "mM" else map(repr, shown.tolist())
    return ", ".join(texts) + (f" and {len(labels) - most} more" if len(labels) > most else "")


def unique_index(coords: xr.Dataset, dim: Hashable) -> pd.Index:
    labels = coords.indexes[dim]
    if isinstance(labels, pd.MultiIndex):
        raise ValueError(f"{dim!r} has a MultiIndex. Give it plain labels with `assign_coords`.")
    if labels.hasnans:
        raise ValueError(f"{dim!r} has a missing label. Name it, or drop that position.")
    if labels.has_duplicates:
        raise ValueError(
            f"{dim!r} has duplicate labels: {some(labels[labels.duplicated()].unique())} repeated. "
            f"Merge them with `groupby({dim!r}).sum(min_count=1)`, or `drop_duplicates({dim!r})`."
        )
    return labels


def node_union(origins: pd.Index, destinations: pd.Index) -> pd.Index:
    """Return the origins, then the nodes that are only ever destinations."""
    origins, destinations = (pd.Index(labels.to_numpy()) for labels in (origins, destinations))
    only = destinations[~destinations.isin(origins)]
    if len(only) and len(alike := only[only.astype(str).isin(origins.astype(str))]):
        raise ValueError(
            f"Origins ({origins.dtype}) and destinations ({destinations.dtype}) spell the same "
            f"nodes in different types: {some(alike)}. Convert both with `astype(str)`."
        )
    return origins.append(only) if len(only) else origins


def positions(labels: pd.Index, known: pd.Index, is_time: bool) -> Array:
    """Return where each label is among the `known` ones, or -1."""
    if not is_time:
        return known.get_indexer(labels)
    own, given = clock(known), clock(labels, known)
    nearest = pd.Index(own).get_indexer(given, method="nearest")
    # Computed times, such as 0.1 * 3, need not be equal to the last bit.
    slack = 1e-4 * np.diff(own).min() if len(own) > 1 else 0.0
    return np.where(np.abs(own[nearest] - given) <= slack, nearest, -1)


def clock(times: pd.Index, like: pd.Index | None = None) -> Array:
    """Return times as numbers. Those of a second index are read as the kind of `like`.

    Datetimes count from the first midnight, so another date's clock times match a model's.
    """
    like = times if like is None else like
    if (times.dtype.kind in "iuf") != (like.dtype.kind in "iuf"):
        raise ValueError(
            f"The model's times are {like.dtype}, such as {some(like, 1)}, but these are "
            f"{times.dtype}: {some(times, 1)}. Give them in the model's kind."
        )
    if times.dtype.kind in "iuf":
        return times.to_numpy(float)
    try:
        if isinstance(like, pd.DatetimeIndex) and times.dtype.kind != "m":
            times = _on_dates_of(times, like) - like.min().normalize()
        elif isinstance(times, pd.DatetimeIndex):
            times = times - times.min().normalize()
        elif times.dtype.kind != "m":
            texts = pd.Index([str(label) for label in times])
            times = pd.to_timedelta(texts.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Could not read {some(times)} as times. Use numbers, timedeltas or datetimes."
        ) from error
    return np.asarray(times / pd.Timedelta(seconds=1))


def scalar_index(scalar: xr.DataArray | xr.Variable, zone: datetime.tzinfo | None) -> pd.Index:
    """Return one label as an index. xarray turns a datetime that it picks from a `zone` to UTC."""
    labels = pd.Index(np.atleast_1d(scalar))
    if zone is not None and isinstance(labels, pd.DatetimeIndex) and labels.tz is None:
        return labels.tz_localize("UTC").tz_convert(zone)
    return labels


def _on_dates_of(times: pd.Index, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return datetimes in the zone of `like`, moved by whole days if none is in its range."""
    times = pd.DatetimeIndex(times.astype(str) if times.inferred_type == "time" else times)
    times = times.tz_convert(like.tz) if times.tz and like.tz else times.tz_localize(like.tz)
    if ((times >= like.min()) & (times <= like.max())).any():
        return times
    # By the wall clock, which a change to summer time does not move.
    later = times.min().tz_localize(None) - like.min().tz_localize(None)
    return times - pd.DateOffset(days=later.days)


def ascending(times: pd.Index, dim: Hashable) -> pd.Index:
    """Return the times in order. Labels that differ may still spell one time, as 7:00 and 07:00."""
    numbers = pd.Index(clock(times))
    if len(unusable := times[~np.isfinite(numbers)]):
        raise ValueError(f"{dim!r} must be finite, but has {some(unusable)}. Drop that position.")
    if len(repeated := times[numbers.duplicated(keep=False)]):
        raise ValueError(f"{dim!r} has duplicate times: {some(repeated)}. Spell each one way.")
    return times[numbers.argsort()]


def weekdays(days: pd.Index) -> Array:
    """Return each day's weekday, from Monday at 0. Days that are not dates are all alike."""
    return day_numbers(days, days) % 7 if is_dated(days) else np.zeros(len(days), int)


def is_dated(days: pd.Index) -> bool:
    return _since_monday(days) is not None


def is_cftime(label: object) -> bool:
    # cftime is optional, so its class cannot be imported to ask.
    return hasattr(label, "has_year_zero")


def day_numbers(days: pd.Index, known: pd.Index) -> Array:
    """Return numbers that count days: for dates, from a Monday.

    Labels with no order count by their place among the `known` days, and new ones come after.
    """
    if (numbers := _since_monday(days)) is not None:
        return numbers
    if all(map(is_cftime, days)):
        return np.array([day.toordinal() for day in days], int)
    if days.dtype.kind in "iu":
        return days.to_numpy(int)
    places = known.get_indexer(days)
    return np.where(places < 0, len(known) + np.arange(len(days)), places)


def _since_monday(days: pd.Index) -> Array | None:
    if isinstance(days, pd.DatetimeIndex):
        dates = days.tz_localize(None).to_numpy().astype("M8[D]")
    elif isinstance(days, pd.PeriodIndex):
        dates = days.asfreq("D", "start").asi8.astype("M8[D]")
    else:
        try:
            return np.array([_day_since_monday(day) for day in days], int)
        except ValueError:
            return None
    return (dates - np.datetime64(_MONDAY)).astype(int)


def _day_since_monday(day: Any) -> int:
    if isinstance(day, pd.Period):
        day = day.start_time
    if is_cftime(day):
        if day.calendar in ("360_day", "all_leap"):
            raise ValueError("a calendar with days that never were has no weekdays")
        if day.calendar != "noleap":
            return day.toordinal() - _MONDAY_JULIAN_DAY
    elif not isinstance(day, datetime.date):
        day = datetime.date.fromisoformat(str(day))
    return (datetime.date(day.year, day.month, day.day) - _MONDAY).days
