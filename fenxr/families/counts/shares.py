"""How each edge's trips divide among the components, which are ways of spreading trips in time.

An edge's shares are its origin's times its destination's, scaled to sum to 1. A busy edge has
shares of its own, with a Dirichlet prior around those.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array


class Split(NamedTuple):
    """Trips, or expected trips, by component."""

    times: Array  # (day, time, component)
    origins: Array  # (node, component), of the edges that are not busy
    destinations: Array
    busy: Array  # (busy edge, component)


class Shares(NamedTuple):
    sends: Array  # P: (node, component)
    receives: Array  # Q
    busy: Array  # origin * nodes + destination, ascending
    own: Array  # (busy edge, component)

    @property
    def ends(self) -> tuple[Array, Array]:
        return np.divmod(self.busy, len(self.sends))

    def find(self, keys: Array) -> Array:
        """Return each edge's place among the busy ones, or -1."""
        from fenxr.families.counts.kernels import places_among

        # A copy is writable, so that Numba compiles for one type only.
        return places_among(np.array(self.busy, np.int64), keys)

    def by_ends(self) -> Array:
        """Return the shares that the busy edges' ends suggest."""
        origin, destination = self.ends
        products = self.sends[origin] * self.receives[destination]
        return products / products.sum(axis=1, keepdims=True)

    def split(
        self, ends: Array, when: Array, weights: Array, volumes: Array, busy: Array, as_counts: bool
    ) -> tuple[Array, Split]:
        """See `kernels.split`. `volumes` is (day, time, component)."""
        from fenxr.families.counts.kernels import split

        places = (np.ascontiguousarray(x, np.int32) for x in (when, *ends))
        flat = volumes.reshape(-1, volumes.shape[2])
        numbers = [np.array(x, np.float32, copy=not x.flags.writeable or None, order="C")
                   for x in (weights, flat, self.sends, self.receives, self.own)]  # fmt: skip
        mixed, times, *rest = split(*places, numbers[0], as_counts, *numbers[1:4], busy, numbers[4])
        return mixed, Split(times.reshape(volumes.shape), *rest)

    def split_cells(
        self, cells: Cells, weights: Array, volumes: Array, *, as_counts: bool = True
    ) -> tuple[Array, Split]:
        busy = self.find(cells.keys(1, 2))
        return self.split(cells.where[1:3], cells.keys(0, 3), weights, volumes, busy, as_counts)

    def margins(self, ends: Array, busy: Array, totals: Array) -> Split:
        """Return how some edges' `totals` divide."""
        even = np.ones((1, 1, self.sends.shape[1]))
        return self.split(ends, np.zeros(len(totals), np.int32), totals, even, busy, True)[1]

    def by_node(self, split: Split, weights: Array | float = 1.0) -> tuple[Array, Array]:
        """Return what leaves and what reaches each node, with the busy edges' at these weights."""
        busy, nodes = split.busy * weights, len(self.sends)
        return tuple(  # type: ignore[return-value]
            rest + np.stack([np.bincount(end, column, nodes) for column in busy.T], axis=1)
            for rest, end in zip(split[1:3], self.ends, strict=True)
        )


def learn_shares(
    shares: Shares, found: Split, ends: Array, busy: Array, trips: Array, node: float, edge: float
) -> Shares:
    """Return the shares that a sweep `found`. The edges at `ends` carry these `trips`.

    `node` and `edge` are the priors' strengths, in trips.
    """
    totals = found.busy.sum(axis=1, keepdims=True)
    # An edge that has shares of its own tells no more of its ends than this many trips would.
    weights = (edge + 1) / (edge + np.maximum(totals, 1))
    counts = shares.by_node(found, weights)
    felt = trips * np.append(weights, 1)[busy]
    overall = counts[0].sum(axis=0) + 1e-3
    for side, name in enumerate(("sends", "receives")):
        factor = getattr(shares, name)
        exposure = shares.margins(ends, np.full_like(busy, -1), felt)[1 + side] / factor
        strength = node * overall / overall.sum()
        factor = (counts[side] + strength) / (
            exposure + strength * exposure.sum(axis=0) / overall + 1e-30
        )
        factor = np.maximum(factor / factor.sum(axis=1, keepdims=True), 1e-8)
        shares = shares._replace(**{name: factor.astype(np.float32)})
    own = (found.busy + edge * shares.by_ends()) / (totals + edge)
    return shares._replace(own=own.astype(np.float32))
