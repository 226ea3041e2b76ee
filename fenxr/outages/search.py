"""From traffic to outages: the whole network's first, and then each node's."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation

from fenxr.numerics.passes import Array
from fenxr.outages.expectation import (
    PRIOR_TRIPS,
    TRICKLE,
    expected_trips,
    in_service,
    ratio,
    resemblances,
    runs_of,
)
from fenxr.outages.scan import silences
from fenxr.outages.traffic import Traffic

#: The chance of any row at all for flows without outages.
_FALSE_ALARM = 0.01
#: Nodes are judged in groups of about so many slots, which bounds the memory beside the traffic.
_BATCH = 2**21
#: A crowd elsewhere raises a node's expectation by at most this factor.
_BUSIEST = 1.5


class Outage(NamedTuple):
    node: int  # -1 for the whole network
    #: The (day, slot) of its first and its last slot.
    first: tuple[int, int]
    last: tuple[int, int]
    expected: float


def search(traffic: Traffic, numbers: Array, kinds: Array, holidays: Array) -> list[Outage]:
    """Return the outages. Each day has a number, a kind that it is pooled with, and a flag."""
    days = _Days(numbers, kinds, holidays)
    _, nodes, slots, ends = traffic.trips.shape
    # Each slot may begin a span: of the network, or of a node's departures, arrivals or both.
    chance = _FALSE_ALARM / 2 / (len(numbers) * slots)
    fullest = traffic.entries.max(axis=(0, 2), keepdims=True)
    sizes = traffic.trips[..., 0].sum(axis=(0, 2))
    weights = ratio(sizes, sizes.sum() * fullest[0, :, 0, 0].astype(float)).astype(np.float32)
    total = days.placed(traffic.trips[..., 0].sum(axis=1, keepdims=True))
    watched = days.placed((weights @ traffic.entries[..., 0])[:, None])
    like = resemblances(total[:, 0], watched[:, 0])

    def own_level(usual: Array) -> Array:
        working = total > 2 * TRICKLE * usual
        return np.minimum(_level(total * working, usual * working, axis=2), 1)

    down, usual = _judged(total, watched, days.kinds, like, own_level, chance)
    found = days.listed(down, usual, np.array([-1]))
    step = max(_BATCH // total.size, 1)
    for batch in np.split(np.arange(nodes), range(step, nodes, step)):
        trips = days.placed(traffic.trips[:, batch])
        share = days.placed(ratio(traffic.entries[:, batch], fullest[:, batch])) * ~down[..., None]
        sides = [(trips[..., end], share[..., end]) for end in range(ends)]
        flags, due = np.zeros(trips.shape[:3], bool), np.zeros(trips.shape[:3], np.float32)
        for own, seen in sides + [(trips.sum(axis=3), share.mean(axis=3))] * (ends > 1):

            def level_of_others(ours: Array, own: Array = own) -> Array:
                theirs, owed = (np.maximum(x, 0) for x in (total - own, usual - ours))
                return np.minimum(_level(theirs, owed, axis=()), _BUSIEST)

            args = days.kinds, like, level_of_others, chance / (3 * nodes)
            silent, expected = _judged(own, seen, *args)
            flags |= silent
            due = np.maximum(due, expected * level_of_others(expected) * silent)
        found += days.listed(flags, due, batch)
    return found


def _level(trips: Array, expected: Array, axis: int | tuple[()]) -> Array:
    found, due = (x.sum(axis=axis, keepdims=True) + PRIOR_TRIPS for x in (trips, expected))
    return found / due


def _judged(
    trips: Array,
    share: Array,
    kinds: Array,
    like: Array,
    level: Callable[[Array], Array],
    chance: float,
) -> tuple[Array, Array]:
    """Return which (day, series, time) are in an outage, and the usual trips.

    `level` tells from the usual trips how busy each slot really was. For a node that is how the
    rest of the network did, and so holidays and storms are allowed for.
    """
    days, series, slots = trips.shape
    opened, silent = in_service(trips, share)
    share = share * opened
    trips = trips * (share > 0)
    flags: Array = np.zeros(trips.shape, bool)
    sound: Array = np.broadcast_to(~silent[..., None], trips.shape)
    # The second round's expectation is free of what the first found.
    for _ in range(2):
        trusted = sound & ~_widened(flags, trips) if flags.any() else sound
        usual = share * expected_trips(trips, share * trusted, kinds, like)
        found, due, telling = (_end_to_end(x) for x in (trips, usual * level(usual), sound))
        lines = silences(found, due, telling, slots, chance)
        flags = lines.reshape(series, days, slots).swapaxes(0, 1)
        if not flags.any():
            break
    return flags, usual


def _widened(flags: Array, trips: Array) -> Array:
    """Return the flags with the empty slots that adjoin them on their day.

    Two outages a week apart would else pass for a weekly closure where their hours overlap.
    """
    within_a_day = np.zeros((3, 3, 3), bool)
    within_a_day[1, 1] = True
    return binary_propagation(flags, within_a_day, mask=flags | (trips == 0))


def _end_to_end(values: Array) -> Array:
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


class _Days:
    """Days in order, with unobserved ones where the calendar has gaps or holidays."""

    def __init__(self, numbers: Array, kinds: Array, holidays: Array) -> None:
        order = np.argsort(numbers, kind="stable")
        steps = np.maximum(np.diff(numbers[order]), 1)
        # Only a long gap's weekdays matter, not its length.
        places = np.r_[0, np.cumsum(np.minimum(steps, 49 + steps % 7))]
        self._source = np.full(places[-1] + 1, -1)
        self._source[places] = np.where(holidays[order], -1, order)
        self.kinds = self.placed(kinds)

    def placed(self, values: Array) -> Array:
        values = values[self._source]
        values[self._source < 0] = 0
        return values

    def listed(self, flags: Array, expected: Array, nodes: Array) -> list[Outage]:
        found, due = [], _end_to_end(expected)
        for row, start, stop in zip(*runs_of(_end_to_end(flags)), strict=True):
            places = (divmod(int(slot), flags.shape[2]) for slot in (start, stop - 1))
            first, last = ((int(self._source[day]), slot) for day, slot in places)
            found.append(Outage(int(nodes[row]), first, last, float(due[row, start:stop].sum())))
        return found
