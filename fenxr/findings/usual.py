"""What is usual on a day: the median of similar training days nearby, itself left out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Scores
from fenxr.numerics.passes import Array, each

# How many peers a day has: of its own weekday, which are weeks apart, and of any.
_WEEKLY_PEERS, _PEERS = 4, 8
# A closed node carries less than this share of what it does when open.
_CLOSED = 0.05
# Idle days that are likelier than this would befall one of some thousand quiet nodes by chance.
_CHANCE = 1e-5


class Calendar(NamedTuple):
    numbers: Array  # of the training days
    dated: bool  # whether they count from a Monday


class Change(NamedTuple):
    node: int
    day: int  # the position of the first day in the new state
    opens: bool


class Usual(NamedTuple):
    scores: Scores
    #: (day, node): nodes that are known to be closed, or whose state differs on the day's peers.
    unknown: Array
    #: How much further each day is expected to be from its peers, for their being few.
    doubt: Array


def find_changes(model: Fitted, numbers: Array) -> list[Change]:
    """Return the nodes that carry next to nothing on all days before some day, or after it."""
    changes, order = [], np.argsort(numbers, kind="stable")
    for node, means in enumerate(model.activity[order].T):
        days, means = order[means == means], means[means == means]
        if len(days) < 5 or means.min() < 0:
            continue
        active = means > _CLOSED * np.median(
            means[means > _CLOSED * means.max()] if means.any() else 0
        )
        first, end = int(active.argmax()), len(days) - int(active[::-1].argmax())
        if end - first < 2:
            continue
        # A node that is idle on and off is merely quiet.
        opens = closes = active[first:end].mean() >= 0.9
        if model.model.sparse:
            entries = 2 * len(model.tucker.nodes) * len(model.tucker.curves)
            trips = (means * model.coverage[days, node])[first:end].sum() * entries
            opens, closes = (
                _is_no_chance(idle, active[first:end], trips / model.model.noise_slope)
                for idle in (first, len(days) - end)
            )
        if opens and first >= 3:
            changes.append(Change(node, days[first], True))
        if closes and len(days) - end >= 3:
            changes.append(Change(node, days[end], False))
    return changes


def _is_no_chance(idle: int, active: Array, trips: float) -> bool:
    """Return whether a node of rare `trips` would not have so many `idle` days beside the rest."""
    longest = np.diff(np.flatnonzero(active)).max() - 1
    return bool(idle > 2 * longest and trips * np.log1p(idle / len(active)) > -np.log(_CHANCE))


def usual_days(model: Fitted, calendar: Calendar, numbers: Array) -> Usual:
    """Return what is usual on the days with these numbers."""
    days, changes = model.seen_days, find_changes(model, calendar.numbers)
    known, nodes = calendar.numbers[days], np.array([change.node for change in changes], int)
    opens = np.array([change.opens for change in changes], bool)
    turns = calendar.numbers[[change.day for change in changes]]
    peers, unknown = [], np.zeros((len(numbers), model.activity.shape[1]), bool)
    for number, row in zip(numbers, unknown, strict=True):
        # The day of a change is compared with those before it, so that the change shows once.
        differs = (known[:, None] >= turns) != (number > turns)
        chosen = _peers(known, number, calendar.dated, ~differs.any(axis=1))
        row[nodes[differs[chosen].any(axis=0) & (number != turns)]] = True
        if number in known:
            row[nodes[np.where(opens, number < turns, number > turns)]] = True
        peers.append(days[chosen])

    def medians(values: Array) -> Array:
        return np.stack([np.median(values[some], axis=0) for some in peers])

    doubt = np.sqrt(1 + 3 / np.array([len(some) for some in peers]))
    return Usual(each(medians, model.scores), unknown, doubt)


def _peers(known: Array, number: int, dated: bool, same_network: Array) -> Array:
    """Return the nearest of the most alike days of which there are enough."""
    others, weekday = known != number, number % 7
    same = others & (known % 7 == weekday)
    if dated:
        # A workday has other workdays to go by. A Saturday is seldom like a Sunday.
        part = others & ((known % 7 >= 5) == (weekday >= 5))
        kinds = [(same, 5 if weekday < 5 else 1), (part, 1), (others, 1)]
    else:
        kinds = [(same, 2), (others, 1)]
    for alike, enough in kinds:
        for pool in (alike & same_network, alike):
            if pool.sum() >= (enough if pool is alike else max(enough, 3)):
                found = np.flatnonzero(pool)
                nearest = found[np.argsort(np.abs(known[found] - number), kind="stable")]
                return nearest[: _WEEKLY_PEERS if alike is same else _PEERS]
    return np.arange(len(known))
