"""What the components miss: when in the day each busy edge runs, and how much counts scatter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.stats

from fenxr.families.counts.days import Days, Strengths, nearness, ratio
from fenxr.families.counts.exposure import less, unit_rates
from fenxr.families.counts.shares import Shares
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Data, Span, per_day

_BLOCK_EDGES = 2**11


class Slots(NamedTuple):
    """Each busy edge's trips in each slot, and those expected at a rate of 1."""

    trips: Array
    expected: Array

    def timetable(self, times: Array, a: Strengths) -> Array:
        """Return factors that move an edge's trips between slots, and keep their total."""
        totals = self.expected.sum(axis=1, keepdims=True) + np.float32(1e-30)
        expected = self.expected * (self.trips.sum(axis=1, keepdims=True) / totals)
        near = nearness(times, max(np.ptp(times) / 24, 0.7)).astype(np.float32)
        factors = ratio(self.trips @ near, expected @ near, a.habit)
        factors *= ratio(self.trips, expected * factors, a.timetable)
        return factors * (totals / (np.vecdot(factors, self.expected)[:, None] + np.float32(1e-30)))


class Scatter(NamedTuple):
    """A count has the variance mean * (1 + clumping + spread * mean)."""

    clumping: float  # from trips that are made in groups
    spread: float  # from rates that vary

    def variance(self, mean: Array) -> Array:
        return mean * (1 + self.clumping + self.spread * mean)


def count_slots(data: Data, shares: Shares, days: Days) -> Slots:
    return data.total(_slots, shares, per_day(days))


def learn_scatter(counts: Array, means: Array) -> Scatter:
    """Return the most likely negative binomial for counts that are known to be above zero."""

    def loss(logs: Array) -> float:
        own = negative_binomial(means, Scatter(*np.exp(logs)).variance(means))
        size, chance = own.args
        return -float(np.mean(own.logpmf(counts) - np.log(-np.expm1(size * np.log(chance)))))

    means = means.astype(float).clip(min=1e-6)
    if not len(counts):
        return Scatter(0.0, 0.0)
    best = scipy.optimize.minimize(loss, [-2.0, -3.0], bounds=[(-8, 12), (-14, 3)], tol=1e-7)
    return Scatter(*map(math.exp, best.x))


def negative_binomial(mean: Array, variance: Array) -> scipy.stats.rv_discrete:
    chance = np.minimum(mean / variance, 1 - 1e-6)
    return scipy.stats.nbinom(mean * chance / (1 - chance), chance)


def _slots(block: Cells, span: Span, shares: Shares, days: Days) -> Slots:
    busy, known = shares.find(block.keys(1, 2)), block.values == block.values
    shape = len(shares.busy), block.shape[3]

    def by_slot(which: Array, weights: Array) -> Array:
        sums = np.zeros(shape, np.float32)
        at = busy[which].astype(np.intp) * shape[1] + block.where[3, which]
        np.add.at(sums.reshape(-1), at, weights.astype(np.float32))
        return sums

    trips, holes = (np.flatnonzero((busy >= 0) & kind) for kind in (known, ~known))
    expected = _expected(block, shares, days)
    if len(holes):
        gaps = unit_rates(block.only(holes), shares, days, np.ones(len(holes)))[0]
        expected = less(expected, by_slot(holes, gaps))
    return Slots(by_slot(trips, block.values[trips]), expected)


def _expected(block: Cells, shares: Shares, days: Days) -> Array:
    """Return the busy edges' trips in each slot at a rate of 1, where both ends were observed."""
    (origin, destination), volumes = shares.ends, days.volumes.astype(np.float32)
    both = (days.openness[:, origin] * days.openness[:, destination]).astype(np.float32)
    masks = (block.sending, origin), (block.receiving, destination)
    # Days on which each node was observed wholly or not at all make one matrix product.
    simple = np.all([(mask == mask[..., :1]).all(axis=(1, 2)) for mask, _ in masks], axis=0)
    weights = both[simple]
    for mask, end in masks:
        weights *= block.spread(mask)[simple, :, 0][:, end]
    expected = np.empty((len(origin), block.shape[3]), np.float32)
    for some in (slice(at, at + _BLOCK_EDGES) for at in range(0, len(origin), _BLOCK_EDGES)):
        parts = np.multiply(weights.T[some, :, None], shares.own[some, None], order="C")
        expected[some] = np.tensordot(parts, volumes[simple], ((1, 2), (0, 2)))
    for day in np.flatnonzero(~simple):
        unit = shares.own * both[day, :, None] @ volumes[day].T
        for mask, end in masks:
            unit *= block.spread(mask)[day, end]
        expected += unit
    return expected
