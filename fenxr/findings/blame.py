"""Outages in days that a model is shown, and the trips that they account for."""

from __future__ import annotations

from typing import cast

import numpy as np

from fenxr.families.fitted import Fitted
from fenxr.findings.fitted_flows import node_sums
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.passes import Array, Data, Pieces, Span, each
from fenxr.outages.search import Outage, search
from fenxr.outages.traffic import Traffic, count_traffic

# Fewer days than this cannot tell by themselves what a slot should have had.
_ENOUGH_DAYS = 14
# The search takes seconds for so many (day, node, time), and minutes for a large city's year.
_MOST_CELLS = 2**22


def slots_pooled(shape: tuple[int, ...]) -> int:
    """Return how many time slots of a node are judged as one, in flows of this shape."""
    days, nodes, _, slots = shape
    return 1 if days < _ENOUGH_DAYS else -(-slots // max(_MOST_CELLS // (days * nodes), 1))


def traffic_of(run: Data, days: slice, sparse: bool, pool: int) -> tuple[Traffic, ...]:
    """Return the nodes' traffic, and where its slots are pooled, the network's in all of them."""
    found = [traffic := count_traffic(run if sparse else run.derive(_as_counts))]
    if pool > 1:
        starts = np.arange(0, run.shape[3], pool)
        found = [
            each(lambda values: np.add.reduceat(values, starts, axis=2), traffic),
            each(lambda values: values.sum(axis=1, keepdims=True), traffic),
        ]
    return tuple(each(lambda values: Pieces.at(days, values), part) for part in found)


def lost_trips(fitted: Fitted, traffics: list[Traffic], calendar: Calendar) -> Array:
    """Return each (day, node)'s trips in outages. The last node is the whole network."""
    lost = np.zeros((len(calendar.numbers), traffics[0].trips.shape[1] + 1))
    for traffic in traffics:
        slots = traffic.trips.shape[2]
        moments = calendar.numbers[:, None] * slots + np.arange(slots)
        for outage in outages_in(fitted, traffic, calendar):
            if traffic is traffics[-1 if outage.node < 0 else 0]:
                inside = (moments >= moments[outage.first]) & (moments <= moments[outage.last])
                lost[:, outage.node] += outage.expected * inside.sum(axis=1) / inside.sum()
    return lost


def outages_in(fitted: Fitted, traffic: Traffic, calendar: Calendar) -> list[Outage]:
    """Return the outages of some days, which if few are searched beside the model's own."""
    own, slots = calendar.numbers, traffic.trips.shape[2]
    if len(own) < _ENOUGH_DAYS:
        traffic, calendar = _with_fitted_days(fitted, traffic, calendar)
    numbers, found = calendar.numbers, []
    for outage in search(traffic, numbers, calendar.kinds >= 5, calendar.is_holiday):
        low, high = numbers[outage.first[0]], numbers[outage.last[0]]
        if len(days := np.flatnonzero((own >= low) & (own <= high))):
            # It may run on into the model's days, which are not asked about.
            first, last = days[own[days].argmin()], days[own[days].argmax()]
            start = outage.first[1] if own[first] == low else 0
            stop = outage.last[1] if own[last] == high else slots - 1
            found.append(outage._replace(first=(first, start), last=(last, stop)))
    return found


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
