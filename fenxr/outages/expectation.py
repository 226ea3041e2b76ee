"""The trips that a slot should have had, judged from other days alone.

Arrays are (day, series, time), and their days follow each other without a gap. `share` is how much
of each sum was observed.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d

from fenxr.numerics.passes import Array

#: "Almost nothing" is at most this share of what was expected.
TRICKLE = 0.05
#: A ratio of counts starts from so many trips on both sides, which keeps it near 1 if they are few.
PRIOR_TRIPS = 5
# A timetable is read from so many weeks on each side: more than a month, and less than a season.
_WEEKS = 6
# One weekday's few values are noisy, so they overrule its kind's only if so many times lower.
_OVERRULING = 3


def runs_of(flags: Array) -> tuple[Array, Array, Array]:
    """Return the row, start and stop of each run of True in a matrix."""
    rows, edges = np.nonzero(np.diff(flags, axis=1, prepend=False, append=False))
    return rows[::2], edges[::2], edges[1::2]


def in_service(trips: Array, share: Array) -> tuple[Array, Array]:
    """Return where a series has opened, and the (day, series) that are in a long silence.

    Those would lower their own expectation, so it is made without them.
    """
    seen = np.asarray(share.any(axis=2))
    daily = ratio(trips.sum(axis=2), share.mean(axis=2))
    # Weighted by trips, the mean is that of a working day, however few of them there are.
    capped = np.minimum(daily, np.sort(daily, axis=0)[-min(3, len(daily))])
    active = daily > TRICKLE * ratio((capped**2).sum(axis=0), capped.sum(axis=0))
    opened = np.logical_or.accumulate(active, axis=0)
    first_day = opened & (np.cumsum(opened, axis=0) == 1) & (np.cumsum(seen, axis=0) > 1)
    silent = np.zeros_like(active)
    series, starts, stops = runs_of((opened & ~active).T)
    for i in np.flatnonzero(stops - starts >= 7):
        own, days = series[i], slice(starts[i], stops[i])
        length = seen[days, own].sum()
        usual = active[:, own].sum() / ((opened & seen)[:, own].sum() - length + 1)
        # A quiet node has such weeks by chance.
        silent[days, own] = (1 - usual) ** length < 0.01 / len(daily)
    waiting = first_day[..., None] & (np.cumsum(trips, axis=2) == 0)
    return opened[..., None] & ~waiting, silent


def expected_trips(trips: Array, share: Array, kinds: Array, like: Array) -> Array:
    """Return what each slot would hold if it were wholly observed.

    Days of one of the `kinds` are pooled. `like` is, for each day, a day of the first week whose
    weekday it resembles, or -1 if that is its own.
    """
    trips, usual = trips * (share > 0), np.zeros_like(trips)
    for kind in np.unique(kinds):
        days = kinds == kind
        own, weights = trips[days], share[days]
        # One crowd must not make the same slot of every other day look empty.
        trips[days] = own = np.minimum(own, 4 * _median(own, weights > 0) + PRIOR_TRIPS)
        usual[days] = ratio(own.sum(axis=0) - own, weights.sum(axis=0) - weights)
    month = np.ones(29)
    month[14] = 0
    found, due = (
        convolve1d(x.sum(axis=2), month, axis=0, mode="constant") for x in (trips, usual * share)
    )
    usual *= ((found + PRIOR_TRIPS) / (due + PRIOR_TRIPS))[..., None]
    # A weekly closure, or a timetable that has changed, shows on the same weekdays on one side.
    for step in (1, -1):
        found, seen = (_weeks_before(x[::step])[::step] for x in (trips, share))
        usual *= _shortfall(found, usual * seen)
    # Hours that have had no trip yet, on several days, are not served yet.
    unserved = (np.cumsum(trips, axis=0) == 0) & (share > 0)
    usual[unserved & (unserved.sum(axis=0) >= 3)] = 0
    for weekday in np.unique(like[like >= 0]):
        days = like == weekday
        usual[days] = np.minimum(usual[days], usual[weekday::7].mean(axis=0))
    return usual


def resemblances(trips: Array, share: Array) -> Array:
    """Return `like` from the network's (day, time): a holiday may keep a Sunday's hours."""
    rates, like = ratio(trips, share), np.full(len(trips), -1)
    if len(trips) <= 7:
        return like
    shapes = np.stack([_median(rates[k::7], share[k::7] > 0) for k in range(7)])
    # Only slots with trips are compared, or an outage would pass for a day of short hours.
    busy = rates > TRICKLE * shapes[np.arange(len(trips)) % 7]
    ours, theirs = (rates * busy)[:, None], shapes * busy[:, None]
    ours, theirs = (ratio(x, x.sum(axis=2, keepdims=True)) for x in (ours, theirs))
    distances = ((np.sqrt(ours) - np.sqrt(theirs)) ** 2).sum(axis=2)
    own = distances[np.arange(len(trips)), np.arange(len(trips)) % 7]
    return np.where(distances.min(axis=1) < own / 2, distances.argmin(axis=1), like)


def ratio(above: Array, below: Array) -> Array:
    """Return the quotient, or 0 where there is nothing but rounding to divide by."""
    return above / np.where(below > 1e-4, below, np.inf)


def _shortfall(found: Array, due: Array) -> Array:
    """Return the factor by which a weekday overrules its kind: in a slot, some hours or the day."""
    factor, slots = np.ones_like(due), due.shape[2]
    for width in {1, slots // 6 + 1, 2 * slots}:
        near, owed = (
            width * uniform_filter1d(x, width, axis=2, mode="constant") for x in (found, due)
        )
        factor = np.where(
            owed >= PRIOR_TRIPS, np.fmin(factor, _OVERRULING * ratio(near, owed)), factor
        )
    return np.maximum(factor, 0)


def _median(values: Array, seen: Array) -> Array:
    """Return the upper median over days of what was seen, or 0."""
    ordered = np.sort(np.where(seen, values, -1), axis=0)
    middle = len(values) - np.maximum((seen.sum(axis=0) + 1) // 2, 1)
    return np.maximum(np.take_along_axis(ordered, middle[None], axis=0)[0], 0)


def _weeks_before(values: Array) -> Array:
    sums = np.zeros_like(values)
    for lag in range(7, 7 * _WEEKS + 1, 7):
        sums[lag:] += values[:-lag]
    return sums
