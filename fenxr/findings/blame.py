"""Which odd days, nodes and edges are owed to an outage."""

from __future__ import annotations

from typing import cast

import numpy as np

from fenxr.families.fitted import Fitted
from fenxr.findings.fitted_flows import node_sums
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.passes import Array, Data, Pieces, Span, each
from fenxr.outages.search import search
from fenxr.outages.traffic import Traffic, count_traffic

# Fewer days than this cannot tell by themselves what a slot should have had.
_ENOUGH_DAYS = 14


def traffic_of(run: Data, days: slice, sparse: bool) -> Traffic:
    traffic = count_traffic(run if sparse else run.derive(_as_counts))
    return each(lambda values: Pieces.at(days, values), traffic)


def lost_trips(fitted: Fitted, traffic: Traffic, calendar: Calendar) -> Array:
    """Return each (day, node)'s trips in outages. The last node is the whole network."""
    count, nodes, slots, _ = traffic.trips.shape
    if count < _ENOUGH_DAYS:
        traffic, calendar = _with_fitted_days(fitted, traffic, calendar)
    lost, numbers = np.zeros((len(calendar.numbers), nodes + 1)), calendar.numbers
    moments = numbers[:, None] * slots + np.arange(slots)
    for outage in search(traffic, numbers, calendar.kinds >= 5, calendar.is_holiday):
        inside = (moments >= moments[outage.first]) & (moments <= moments[outage.last])
        lost[:, outage.node] += outage.expected * inside.sum(axis=1) / inside.sum()
    return lost[:count]


def _with_fitted_days(
    fitted: Fitted, traffic: Traffic, calendar: Calendar
) -> tuple[Traffic, Calendar]:
    """Return the days, followed by the nearest other training days as they were fitted."""
    trained, days = cast(Calendar, fitted.calendar), fitted.seen_days
    days = days[~np.isin(trained.numbers[days], calendar.numbers)]
    distances = np.abs(trained.numbers[days, None] - calendar.numbers).min(axis=1)
    if not len(days := days[np.argsort(distances, kind="stable")[:_ENOUGH_DAYS]]):
        return traffic, calendar
    trips, edges = node_sums(fitted, days).clip(min=0), ~fitted.model.absent
    entries = np.stack([edges.sum(axis=1), edges.sum(axis=0)], axis=-1)[:, None]
    pairs = zip(traffic, (trips, np.broadcast_to(entries, trips.shape)), strict=True)
    both = Traffic._make(np.concatenate(pair, dtype=np.float32) for pair in pairs)
    return both, calendar.followed_by(trained.take(days))


def _as_counts(block: Array, span: Span) -> Array:
    return np.maximum(block, 0)
