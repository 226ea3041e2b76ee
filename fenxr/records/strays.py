"""Telling the days that a file is about from the dates that wrong clocks put into it."""

from __future__ import annotations

import numpy as np

from fenxr.numerics.passes import Array
from fenxr.records.options import Options

#: A group of dates is far from the rest beyond this many days.
FAR = 180
#: A day is nearly empty under this share of a typical day.
THIN = 0.01


def stray_days(days: Array, rows: Array, trips: Array, options: Options) -> Array:
    """Return which of the ascending `days`, each with some `rows`, are strays."""
    stray = _far(days, rows)
    if options.counts:
        thin = _thin(days, (rows < THIN * _typical(rows)) & (trips <= THIN * _typical(trips)))
        # Any more would be a quiet period rather than a few slips.
        if rows[thin].sum() <= 0.01 * rows.sum():
            stray |= thin
    if stray.all():
        return ~stray
    # What the user asked for by date is wanted.
    low = days[0] if options.first_day is not None else days[~stray][0]
    high = days[-1] if options.last_day is not None else days[~stray][-1]
    if options.first_day is not None or options.last_day is not None:
        stray &= (days < low) | (days > high)
    return stray


def _typical(sizes: Array) -> float:
    """Return the size of the day that the median row is in. One huge day does not set it."""
    sizes = np.sort(sizes)
    sizes = np.minimum(sizes, sizes[-2:][0]) if len(sizes) > 2 and sizes[-2] > 100 else sizes
    return float(sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)])


def _far(days: Array, rows: Array) -> Array:
    """Mark small groups of days that a long gap parts from the rest."""
    group = np.cumsum(np.diff(days, prepend=days[0]) > FAR)
    sizes, total = np.bincount(group, rows), rows.sum()
    busiest = np.zeros(len(sizes))
    np.maximum.at(busiest, group, rows)
    few = (sizes <= 5) & (sizes <= sizes.max() / 3)
    faint = (sizes <= 0.05 * total) & (busiest < _typical(rows) / 10)
    small = few | faint | (sizes <= 0.01 * min(total, sizes.max()))
    return small[group] if sizes[small].sum() <= total / 3 else np.zeros(len(days), bool)


def _thin(days: Array, thin: Array) -> Array:
    """Mark the thin days that do not lie between full ones in an unbroken run of days."""
    marked = np.ones(len(days), bool)
    for run in np.split(np.arange(len(days)), np.flatnonzero(np.diff(days) > 1) + 1):
        if len(full := run[~thin[run]]):
            marked[full[0] : full[-1] + 1] = False
    return marked
