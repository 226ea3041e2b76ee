"""Taps into trips, for cards whose taps are all at hand."""

from __future__ import annotations

import numpy as np

from fenxr.numerics.passes import Array
from fenxr.records.options import SECOND

#: A gate that does not open is tapped again within this time.
REPEAT = 120 * SECOND


def pair(
    card: Array, time: Array, leaves: Array, station: Array, limit: int
) -> tuple[Array, Array, dict[str, int]]:
    """Return the places of each trip's entry and exit, and the other taps by reason.

    A trip is an entry and the same card's very next tap, if that is an exit within `limit`.
    """
    order = np.lexsort((station, leaves, time, card))
    order = order[~_like_the_last(order, card, time, leaves, station)]
    order = _untied(order, card[order], time[order], leaves[order], limit)
    again = _like_the_last(order, card, leaves, station)
    again[1:] &= np.diff(time[order]) <= REPEAT
    order = order[~again]
    out = leaves[order]
    follows = _like_the_last(order, card)[1:] & ~out[:-1] & out[1:]
    short = np.flatnonzero(follows & (np.diff(time[order]) <= limit))
    aside = {
        "double tap": len(card) - len(order),
        "entry without an exit": int((~out).sum() - follows.sum()),
        "exit without an entry": int(out.sum() - follows.sum()),
        "trip longer than max_trip": 2 * int(follows.sum() - len(short)),
    }
    return order[short], order[short + 1], aside


def _like_the_last(order: Array, *fields: Array) -> Array:
    same = np.arange(len(order)) > 0
    for field in fields:
        values = field[order]
        same[1:] &= values[1:] == values[:-1]
    return same


def _untied(order: Array, card: Array, time: Array, leaves: Array, limit: int) -> Array:
    """Put an exit before an entry of the same instant where that is a change of trains.

    It is one if the card was already on its way, or if it leaves again with no other entry.
    """
    ties = np.flatnonzero(
        (card[1:] == card[:-1]) & (time[1:] == time[:-1]) & ~leaves[:-1] & leaves[1:]
    )
    places = np.arange(len(order))
    free = np.ones(len(order), bool)
    free[ties] = free[ties + 1] = False
    # Either order of a tie leaves the card as it was, so the nearest untied taps decide.
    before = np.maximum.accumulate(np.where(free, places, 0))[ties]
    after = np.minimum.accumulate(np.where(free, places, len(order) - 1)[::-1])[::-1][ties]
    change = np.zeros(len(ties), bool)
    for near, fits in ((before, ~leaves[before]), (after, leaves[after])):
        close = abs(time[near] - time[ties]) <= limit
        change |= free[near] & fits & (card[near] == card[ties]) & close
    swap = ties[change]
    places[swap], places[swap + 1] = swap + 1, swap
    return order[places]
