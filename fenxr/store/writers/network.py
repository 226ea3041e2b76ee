"""What the formats of networks ask of flows: two ends, their positions, and each slot's start."""

from __future__ import annotations

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd

from fenxr.labels.axes import clock, some
from fenxr.labels.layout import Layout
from fenxr.labels.places import node_places
from fenxr.labels.spans import slot_edges
from fenxr.numerics.passes import Array
from fenxr.store.writers.entries import Entries


def ends_of(entries: Entries, what: str) -> tuple[Hashable, Hashable]:
    """Return the origin's and the destination's dimensions, if the others are day and time."""
    for role in ("origin", "destination"):
        if role not in entries.names:
            advice = f"Say which it is with dims={{{role!r}: ...}}, or write"
            raise ValueError(
                f"{what} needs the {role}s, and the flows have only {tuple(entries.sizes)}. "
                f"{advice if entries.others else 'Keep them, or write'} CSV or Parquet."
            )
    if entries.others:
        raise ValueError(
            f"{what} has no place for the dimension {entries.others[0]!r}. If it is the day or the "
            f"time, say so, as in dims={{'time': {entries.others[0]!r}}}. Otherwise sum over it."
        )
    return entries.names["origin"], entries.names["destination"]


def slot_starts(entries: Entries, *, by_day: bool = False) -> Array:
    """Return when each (day, time) begins: a duration since day 0 if the days are not dates.

    With `by_day`, the times are ignored, and there is one column.
    """
    days, times = (
        entries.labels[entries.names[role]] if role in entries.names else pd.RangeIndex(1)
        for role in ("day", "time")
    )
    times = pd.RangeIndex(1) if by_day else times
    if "day" not in entries.names and isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).to_numpy()[None]
    order = np.argsort(clock(times))
    return slot_edges(days, times[order])[0][:, np.argsort(order)]


def positions(layout: Layout) -> pd.DataFrame:
    """Return `node_places`, with longitudes from -180 to 180, if any node has a position."""
    places = node_places(layout)
    if places["lat"].isna().all():
        origin = layout.names["origin"]
        raise ValueError(
            "A map needs positions, and no node has a latitude and a longitude. Read the records "
            "with a table of stations (stations= in `from_records`, or --stations), or give the "
            f"flows the coordinates '{origin}_lat' and '{origin}_lon'. A model has those of the "
            "flows that it was fitted on."
        )
    return places.assign(lon=places["lon"].mask(places["lon"].abs() > 180, _wrapped))


def warn_of_unplaced(places: pd.DataFrame, stacklevel: int) -> None:
    if len(lost := places.index[places["lat"].isna()]):
        warnings.warn(
            f"{len(lost):,} of {len(places):,} nodes {'has' if len(lost) == 1 else 'have'} no "
            f"position, and {'is' if len(lost) == 1 else 'are'} left out with the flows that "
            f"start or end there: {some(lost)}.",
            stacklevel=stacklevel + 1,
        )


def _wrapped(lon: pd.Series) -> pd.Series:
    return (lon + 180) % 360 - 180
