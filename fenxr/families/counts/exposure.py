"""The trips that a factor of 1 would bring, summed over the observed cells without visiting them.

A node's partners are taken to be as open, and as well observed, for one component as for another.
The sums are then matrix products. They are exact where all nodes are equally open.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fenxr.families.counts.days import Days
from fenxr.families.counts.shares import Shares, Split
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array

# The least share of an exposure that is left when its gaps are taken off, as both are approximate.
_LEAST = 1e-3


class Seen(NamedTuple):
    """The masks of some days' `Cells`."""

    sending: Array
    receiving: Array

    @property
    def slots(self) -> Array:
        return np.asarray(self.sending.any(axis=1) & self.receiving.any(axis=1))

    def shares(self, pace: Array) -> tuple[Array, Array]:
        """Return how much of the observed slots' volume, `pace`, each node sent and received."""
        pace = pace * self.slots
        pace = (pace / (pace.sum(axis=1, keepdims=True) + 1e-30))[..., None]
        return tuple(_over_time(mask, pace)[..., 0] for mask in self)  # type: ignore[return-value]


class Network(NamedTuple):
    rates: Any  # (origin, destination), dense or sparse: trips on a day whose volumes sum to 1
    leaving: Array  # (node, component): the rates' sums
    arriving: Array

    def pace(self, volumes: Array) -> Array:
        """Return the whole network's (day, time) volume."""
        totals = self.leaving.sum(axis=0)
        return volumes @ (totals / (totals.sum() + 1e-30))

    def weights(self, days: Days, seen: Seen) -> tuple[Array, Array]:
        """Return the (day, node) factors that its own openness and its partners' give each end."""
        sent, received = (days.openness * x for x in seen.shares(self.pace(days.volumes)))
        ahead = (self.rates @ received.T.astype("f4")).T / (self.leaving.sum(axis=1) + 1e-30)
        behind = (sent.astype("f4") @ self.rates) / (self.arriving.sum(axis=1) + 1e-30)
        return days.openness * ahead, days.openness * behind

    def of_volumes(self, days: Days, seen: Seen, out: Array) -> Array:
        """Return V's exposure, as (day, time, component). `out` is the first of `weights`."""
        exposure = _over_nodes(seen.sending, out, self.leaving)
        if seen.receiving.shape[1] > 1:
            received = days.openness * seen.shares(self.pace(days.volumes))[1]
            usual = (received @ self.arriving)[:, None] + 1e-30
            exposure = exposure * _over_nodes(seen.receiving, days.openness, self.arriving) / usual
        return np.broadcast_to(exposure * seen.slots[..., None], days.volumes.shape)

    def of_nodes(self, days: Days, seen: Seen, out: Array, into: Array) -> Array:
        """Return the trips that are expected to leave or reach each node, as (day, node)."""
        volumes = days.volumes * seen.slots[..., None]
        sides = zip(seen, (out, into), (self.leaving, self.arriving), strict=True)
        return np.add(*(w * np.vecdot(_over_time(mask, volumes), sums) for mask, w, sums in sides))


class Gaps(NamedTuple):
    """The trips that were expected in the single cells that are unobserved."""

    times: Array  # (day, time, component)
    nodes: Array  # (day, node)


def unit_rates(cells: Cells, shares: Shares, days: Days, rates: Array) -> tuple[Array, Split]:
    """Return the cells' rates for an edge whose own is 1, and how they split at these `rates`."""
    day, origin, destination, _ = cells.where
    both = days.openness[day, origin] * days.openness[day, destination]
    mixed, split = shares.split_cells(cells, rates * both, days.volumes, as_counts=False)
    return mixed * both, split


def gaps_in(holes: Cells, shares: Shares, days: Days, rates: Array) -> tuple[Gaps, Array]:
    """Return what was expected in `holes`, whose edges have these `rates`, and their unit rates."""
    unit, split = unit_rates(holes, shares, days, rates)
    return Gaps(split.times, at_ends(holes, unit * rates)), unit


def at_ends(cells: Cells, weights: Array) -> Array:
    return cells.sums(weights, 0, 1) + cells.sums(weights, 0, 2)


def less(whole: Array, gaps: Array) -> Array:
    return np.maximum(whole - gaps, _LEAST * whole)


def _over_time(mask: Array, values: Array) -> Array:
    """Sum (day, time, column) values over each node's observed slots."""
    return mask * values.sum(axis=1, keepdims=True) if mask.shape[2] == 1 else mask @ values


def _over_nodes(mask: Array, weights: Array, values: Array) -> Array:
    """Sum weighted (node, component) values over each slot's observed nodes."""
    if mask.shape[1] == 1:
        return mask.swapaxes(1, 2) * (weights @ values)[:, None]
    return np.stack([(own.T * w) @ values for own, w in zip(mask, weights, strict=True)])
