"""A day's volumes and its nodes' openness: ratios of counts to expected counts, each shrunk.

Under a gamma prior of mean 1 and shape a, a ratio's posterior mean is (count + a) / (expected + a).
Coarse ratios come first, and each finer one corrects what they leave.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from fenxr.numerics.passes import Array

# A node that is closed keeps this share of its trips, so that one stray trip is not impossible.
CLOSED = 0.01
RECENT_DAYS = 7


class Strengths(NamedTuple):
    """Each prior's shape, in trips, and two widths. A search learns them, starting from these."""

    node: float = 4.0  # a node's shares, around the network's
    edge: float = 16.0  # a busy edge's shares, around its ends'
    width: float = 0.5  # of a component's curve's smoothing, in slots
    fine: float = 16.0  # its value in one slot, around the smooth curve
    week: float = 16.0  # one weekday's curve, around that of its part of the week
    mix: float = 32.0  # a component's volume on a day
    spell: float = 64.0  # the network's volume over a few hours
    slot: float = 64.0  # and in one slot
    cell: float = 16.0  # a component's volume in one slot of a day
    reach: float = 4.0  # the days over which a node's level drifts
    drift: float = 16.0  # a node's level over those days
    open: float = 16.0  # and on one day
    habit: float = 8.0  # a busy edge's volume around some time of day
    timetable: float = 8.0  # and in one slot


class Days(NamedTuple):
    volumes: Array  # V: (day, time, component)
    openness: Array  # (day, node)


def ratio(counts: Array, expected: Array, strength: float) -> Array:
    return (counts + strength) / (expected + strength)


def nearness(places: Array, width: float) -> Array:
    return np.exp(-np.abs(places[:, None] - places) / width)


def sums_around(values: Array, places: Array, width: float) -> Array:
    """Return `nearness(places, width) @ values` without each row's own, in linear time.

    The sum over earlier rows is f[i] = decay[i] (f[i - 1] + values[i - 1]), a bidiagonal system.
    """
    forward, sums = np.argsort(places, kind="stable"), np.zeros(values.shape, np.float32)
    for order in (forward, forward[::-1]):
        decay = np.exp(-np.abs(np.diff(places[order])) / width)
        bands, passed = np.ones((2, len(order))), np.zeros(values.shape, order="F")
        bands[1, :-1], passed[1:] = -decay, decay[:, None] * values[order[:-1]]
        sums[order] += dtbtrs(bands, passed, uplo="L", diag="U", overwrite_b=True)[0]
    return sums


def learn_curves(counts: Array, exposure: Array, kinds: Array, times: Array, a: Strengths) -> Array:
    """Return the volumes to expect on each weekday, as (weekday, time, component)."""
    member = (kinds == np.arange(7)[:, None]).astype(float)
    weekend = np.arange(7) >= 5
    groups = np.ones((7, 7)), (weekend[:, None] == weekend).astype(float), np.eye(7)
    counts, exposure = (np.tensordot(member, x, 1) for x in (counts, exposure))
    curves = (counts.sum(axis=(0, 1)) + 1e-3) / (exposure.sum(axis=(0, 1)) + 1e-30)
    curves, near = (
        np.broadcast_to(curves, counts.shape),
        np.exp(-0.5 * ((times[:, None] - times) / a.width) ** 2),
    )
    # Flat across a gap, in which the nearest slots that were seen must stand in.
    wide = nearness(times, max(np.ptp(times) / 24, 1))
    layers = [(0, wide, 0.5), (0, near, 0.5), (1, near, 2.0), (1, None, a.fine), (2, near, a.week)]
    for group, blur, strength in layers:
        sums = (np.tensordot(groups[group], x, 1) for x in (counts, curves * exposure))
        seen, expected = (x if blur is None else blur @ x for x in sums)
        curves = curves * ratio(seen, expected, strength)
    return curves


def day_volumes(
    counts: Array, exposure: Array, prior: Array, times: Array, level: float, a: Strengths
) -> tuple[Array, Array]:
    """Return the days' volumes, and the (day, time) variance of their relative error."""
    volumes, doubt = prior, np.zeros((*prior.shape[:2], 1))
    spells = nearness(times, max(np.ptp(times) / 12, 1))
    layers: list[tuple[Any, Array | None, float]] = [
        ((1, 2), None, level),
        (1, None, a.mix),
        (2, spells, a.spell),
        (2, None, a.slot),
        ((), None, a.cell),
    ]
    for axes, blur, strength in layers:
        sums = (x.sum(axis=axes, keepdims=True) for x in (counts, volumes * exposure))
        seen, expected = (x if blur is None else blur @ x for x in sums)
        volumes = volumes * ratio(seen, expected, strength)
        doubt += (1 / (seen + strength)).mean(axis=2, keepdims=True) / seen.shape[2] ** 0.5
    return volumes, doubt[..., 0]


def usual_openness(counts: Array, expected: Array, numbers: Array, a: Strengths) -> Array:
    """Return each node's level on the days around each day, that day itself left out."""
    is_open = ~_closed(counts, expected, numbers)
    counts, expected = counts * is_open, expected * is_open
    level = ratio(counts.sum(axis=0), expected.sum(axis=0), 0.1)
    for width in (6 * a.reach, a.reach):
        near = sums_around(np.hstack([counts, expected * level]), numbers, width)
        found, usual = np.hsplit(near, 2)
        level = level * ratio(found, usual, a.drift)
    return np.where(is_open, level, CLOSED * level)


def lately(openness: Array) -> Array:
    """Return each node's mean over the last days, but for those before it opened."""
    recent = openness[-RECENT_DAYS:]
    counts = recent >= 0.1 * recent[-1]
    return ((recent * counts).sum(axis=0) / counts.sum(axis=0)).astype(np.float32)


def _closed(counts: Array, expected: Array, numbers: Array) -> Array:
    """Return the runs of days without a trip that chance cannot explain."""
    order = np.argsort(numbers)
    idle, (days, nodes) = counts[order] == 0, counts.shape
    usual = expected[order] * ratio(counts.sum(axis=0), expected.sum(axis=0), 0.1)
    runs = np.cumsum(~idle, axis=0) + (days + 1) * np.arange(nodes)
    # Trips come in groups, so a day counts for less than the trips that it expects.
    surprise = np.bincount(runs.ravel(), (np.log1p(usual) * idle).ravel())[runs]
    return (idle & (surprise > 2 * np.log(days * nodes)))[np.argsort(order)]
