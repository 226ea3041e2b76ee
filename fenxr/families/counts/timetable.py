"""What the components miss: when in the day each busy edge runs, and how much counts scatter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.stats

from fenxr.families.counts.days import Days, Strengths, nearness, ratio
from fenxr.families.counts.exposure import less
from fenxr.families.counts.shares import Shares
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Data, Span, per_day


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
    best = scipy.optimize.minimize(loss, [-2.0, -3.0], bounds=[(-8, 12), (-14, 3)], tol=1e-4)
    return Scatter(*map(math.exp, best.x))


def negative_binomial(mean: Array, variance: Array) -> scipy.stats.rv_discrete:
    chance = np.minimum(mean / variance, 1 - 1e-6)
    return scipy.stats.nbinom(mean * chance / (1 - chance), chance)


def _slots(block: Cells, span: Span, shares: Shares, days: Days) -> Slots:
    (origin, destination), slots = shares.ends, block.shape[3]
    busy = shares.find(block.keys(1, 2))
    block, busy = block.only(busy >= 0), busy[busy >= 0]
    trips, expected, gaps = np.zeros((3, len(origin), slots), np.float32)
    starts = np.searchsorted(block.where[0], np.arange(block.shape[0] + 1))
    for day, (volumes, openness) in enumerate(zip(*days, strict=True)):
        unit = (
            shares.own
            * (openness[origin] * openness[destination])[:, None]
            @ volumes.T.astype("f4")
        )
        for mask, end in ((block.sending[day], origin), (block.receiving[day], destination)):
            if not mask.all():
                unit *= mask[end] if len(mask) > 1 else mask
        own = slice(*starts[day : day + 2])
        at, values = (busy[own], block.where[3, own]), block.values[own]
        trips[at] += np.nan_to_num(values)
        gaps[at] += unit[at] * (values != values)
        expected += unit
    return Slots(trips, less(expected, gaps))
