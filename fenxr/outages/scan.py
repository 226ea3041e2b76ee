"""Spans with too few trips for chance. Arrays are (series, slot), with days end to end."""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, gammaln, softmax

from fenxr.numerics.passes import Array
from fenxr.outages.expectation import TRICKLE, ratio, runs_of

# A sum's variance is mean * (1 + clumping + swing * mean): parties travel together, and demand
# varies. The data weigh these pairs.
_CLUMPING, _SWING = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid(np.geomspace(1.01, 64, 13) - 1, np.geomspace(1e-3, 8, 16))
)
# So many sums tell the pairs apart, and fewer than the least cannot.
_MOST_SUMS, _LEAST_SUMS = 1500, 30
# The share of sums that are taken to be outages while the scatter is learned.
_SPOILED = 0.01


def silences(trips: Array, expected: Array, sound: Array, slots: int, chance: float) -> Array:
    """Return which slots are in a span with almost nothing, whose probability is below `chance`.

    The scatter is learned from the slots that are `sound`.
    """
    # Runs of zeros, and runs that a stray trip does not break.
    limits = 0, 2 * TRICKLE * expected, 2 * TRICKLE * expected + 1
    rows, starts, stops = np.hstack([runs_of(trips <= limit) for limit in limits])
    found, due, squares = (
        sums[rows, stops] - sums[rows, starts]
        for sums in (
            np.pad(x, ((0, 0), (1, 0))).cumsum(1, float) for x in (trips, expected, expected**2)
        )
    )
    suspect = (found <= TRICKLE * due) & (due > -np.log(chance))
    lengths = [n for n in sorted({1, 2, 4, slots, 7 * slots}) if trips.size >= _LEAST_SUMS * n] or [
        1
    ]
    # A span's scatter is that of sums of its length, to which its nights add nothing.
    nearest = np.searchsorted(lengths[1:], 1.25 * ratio(due**2, squares))
    flags = np.zeros(trips.shape, bool)
    for k in np.unique(nearest[suspect]):
        at = np.flatnonzero(suspect & (nearest == k))
        weights, unrest = _scatter(*(_in_blocks(x * sound, lengths[k]) for x in (trips, expected)))
        likely = weights > chance / len(weights)
        excess = (1 + _CLUMPING[likely] + _SWING[likely] * due[at]) * unrest[rows[at]] - 1
        tails = betainc(due[at] / excess, found[at] + 1, 1 / (1 + excess))
        for i in at[weights[likely] @ tails < chance]:
            span = rows[i], slice(starts[i], stops[i])
            flags[span][_core(trips[span], expected[span])] = True
    return flags


def _in_blocks(values: Array, length: int) -> Array:
    return np.add.reduceat(values, np.arange(0, values.shape[1], length), axis=1, dtype=float)


def _scatter(trips: Array, expected: Array) -> tuple[Array, Array]:
    """Return each pair's posterior weight, and how many times more each series varies."""
    telling = expected >= 1
    at = np.flatnonzero(telling)
    at = np.random.default_rng(0).choice(at, min(len(at), _MOST_SUMS), replace=False)
    found, due = trips.ravel()[at], expected.ravel()[at]
    excess = _CLUMPING + _SWING * due
    shape = due / excess
    negative_binomial = (
        gammaln(found + shape)
        - gammaln(shape)
        - gammaln(found + 1)
        + found * np.log(excess)
        - (found + shape) * np.log1p(excess)
    )
    # Outages must not pass for scatter, and so hide each other.
    spoiled = np.where(found <= TRICKLE * due, np.log(_SPOILED / (1 + found)), -np.inf)
    weights = softmax(np.logaddexp(negative_binomial, spoiled).sum(axis=1))
    variance = 1 + weights @ _CLUMPING + weights @ _SWING * expected
    telling &= trips > TRICKLE * expected
    # On the scale of roots, a few crowds weigh little.
    squares = 4 * (np.sqrt(trips) - np.sqrt(expected)) ** 2 / variance
    return weights, np.maximum(ratio((squares * telling).sum(axis=1), telling.sum(axis=1) + 1), 1)


def _core(trips: Array, expected: Array) -> slice:
    """Return the part of a span that is most likely the outage, without the night at its ends."""
    rate = max(trips.sum(), 0.1) / expected.sum()
    evidence = np.r_[0, np.cumsum((1 - rate) * expected + trips * np.log(rate), dtype=float)]
    stop = int((evidence - np.minimum.accumulate(evidence)).argmax())
    start = int(evidence[: stop + 1].argmin())
    inside = evidence[start : stop + 1]
    # Slots that together expected less than half a trip would have been empty anyway.
    first, last = np.flatnonzero(inside <= inside[0] + 0.5), np.argmax(inside >= inside[-1] - 0.5)
    return slice(start + first[-1], start + last)
