"""The fitted mean day on the largest edges, in few enough numbers to draw and to send."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fenxr.families.fitted import Fitted
from fenxr.findings.fitted_flows import edge_sums, mean_over, node_sums
from fenxr.findings.profiles import day_parts, open_nodes
from fenxr.findings.structure import leading_pairs
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array, each

# At two bytes a number, these keep a report's map under 3.5 MB for 2,000 nodes.
_EDGE_NUMBERS = 800_000
_NODE_FRAMES = 48_000
_MOST_EDGES = 20_000
_FEWEST_FRAMES, _MOST_FRAMES = 24, 96
# A map has room for no more of the whole network's edges. The rest are some node's largest.
_OVERALL = 2_000
# Signed readings may cancel over a day, so their size is taken in this many stretches of it.
_STRETCHES = 6
_TRAITS = 12
# Runs of days keep the cost of a year at that of a month, and still follow the seasons.
_RUNS = 16


class Network(NamedTuple):
    """A *frame* is a run of time slots. It holds their sum if `summed`, and else their mean."""

    parts: list[str]  # the kinds of day
    bounds: Array  # each frame's first slot, then the number of slots
    nodes: Array  # (node, part, out or in, frame)
    ends: Array  # (origin or destination, edge), the largest edge first
    edges: Array  # (edge, part, frame), NaN where the ends were open on no such day
    traits: Array  # (node, trait): alike for nodes that have the same partners
    summed: bool

    def whole_day(self, values: Array) -> Array:
        """Return the total or the mean of the frames, with 0 for what was never open."""
        shares = np.diff(self.bounds) / self.bounds[-1]
        return np.nan_to_num(values.sum(axis=-1) if self.summed else values @ shares)

    @property
    def traffic(self) -> Array:
        """The size of what leaves and reaches each node, on the first kind of day."""
        return self.whole_day(np.abs(np.nan_to_num(self.nodes[:, 0]))).sum(axis=1)


def find_network(fitted: Fitted, layout: Layout, openings: pd.DataFrame, summed: bool) -> Network:
    """Return means over the days on which the nodes were open."""
    seen, absent = fitted.seen_days, fitted.model.absent
    n_nodes, n_slots = len(layout.nodes), len(layout.times)
    parts = day_parts(layout.days[seen], layout.kinds[seen])
    is_open = open_nodes(layout, layout.days[seen], openings)
    pools = [_Pool.of(fitted, seen[on], is_open[on]) for on in parts.values()]
    bounds = _frames(n_slots, int(np.clip(_NODE_FRAMES // n_nodes, _FEWEST_FRAMES, _MOST_FRAMES)))
    n_stretches = 1 if summed else min(n_slots, _STRETCHES)
    stretches = np.arange(n_slots) * n_stretches // n_slots == np.arange(n_stretches)[:, None]
    means = (mean_over(pool.fitted, stretches, pool.runs) for pool in pools)
    sizes = np.where(absent, 0, sum(np.abs(mean).sum(axis=2) for mean in means))
    ends = _largest(sizes, min(_MOST_EDGES, _EDGE_NUMBERS // (len(parts) * (len(bounds) - 1))))
    nodes = np.stack([pool.nodes() for pool in pools], axis=1)
    edges = np.stack([pool.edges(ends) for pool in pools], axis=1)
    if not summed:
        partners = np.stack([(~absent).sum(axis=1), (~absent).sum(axis=0)], axis=1)
        nodes /= np.where(partners, partners, np.nan)[:, None, :, None]

    def framed(values: Array) -> Array:
        sums = np.add.reduceat(values, bounds[:-1], axis=-1)
        sums = sums.clip(min=0) if fitted.model.units.non_negative else sums
        return sums if summed else sums / np.diff(bounds)

    return Network(list(parts), bounds, framed(nodes), ends, framed(edges), _traits(sizes), summed)


class _Pool(NamedTuple):
    """Some days as a few runs. The mean of a run's scores stands for each of its days."""

    fitted: Fitted  # with a day for each run
    starts: Array
    is_open: Array  # (day, node)

    @classmethod
    def of(cls, fitted: Fitted, days: Array, is_open: Array) -> _Pool:
        # Runs are shortest at the ends, where a node that opens late or closes early has its days.
        shares = np.sin(np.linspace(0, np.pi / 2, _RUNS, endpoint=False)) ** 2
        starts = np.unique((shares * len(days)).astype(int))
        starts = starts if len(days) > _RUNS else np.arange(len(days))

        def pooled(values: Array) -> Array:
            return np.stack([run.mean(axis=0) for run in np.split(values[days], starts[1:])])

        return cls(fitted._replace(scores=each(pooled, fitted.scores)), starts, is_open)

    @property
    def runs(self) -> Array:
        return np.arange(len(self.starts))

    def nodes(self) -> Array:
        """Return the mean (node, out or in, time) sums."""
        sums = node_sums(self.fitted, self.runs)
        return np.einsum("dn,dntw->nwt", self._weights(self.is_open), sums)

    def edges(self, ends: Array) -> Array:
        """Return the mean (edge, time) flows."""
        weights = self._weights(self.is_open[:, ends[0]] & self.is_open[:, ends[1]])
        return edge_sums(self.fitted, ends, weights)

    def _weights(self, is_open: Array) -> Array:
        """Return what turns the runs into a mean of the open days. Closed ones add no flow."""
        lengths, days = np.diff(self.starts, append=len(is_open)), is_open.sum(axis=0)
        counted = np.logical_or.reduceat(is_open, self.starts, axis=0)
        return counted * lengths[:, None] / np.where(days, days, np.nan)


def _frames(slots: int, most: int) -> Array:
    """Return the bounds of at most so many frames, of one length if the slots allow it."""
    least = -(-slots // most)
    step = next((step for step in range(least, 2 * least) if slots % step == 0), least)
    return np.append(np.arange(0, slots, step), slots)


def _largest(sizes: Array, count: int) -> Array:
    """Return the ends of the largest edges of all, and of as many of each node's as fit."""
    n = len(sizes)
    depth, own = min(n, -(-count // n)), np.arange(n)[:, None]
    # An edge's rank is its best among its origin's and its destination's.
    rank = np.full(sizes.shape, n, np.int32)
    for table, ranks in ((sizes, rank), (sizes.T, rank.T)):
        best = np.argpartition(-table, depth - 1, axis=1)[:, :depth]
        best = best[own, np.argsort(-table[own, best], axis=1, kind="stable")]
        ranks[own, best] = np.minimum(ranks[own, best], np.arange(depth))
    overall = min(_OVERALL, sizes.size)
    rank.flat[np.argpartition(sizes, -overall, axis=None)[-overall:]] = -1
    ends = np.nonzero((rank < n) & (sizes > 0))
    kept = np.array(ends)[:, np.lexsort((-sizes[ends], rank[ends]))[:count]]
    return kept[:, np.argsort(-sizes[tuple(kept)], kind="stable")]


def _traits(sizes: Array) -> Array:
    """Return a diffusion map: where one step along the flows leads from each node."""
    both = (sizes + sizes.T).astype(np.float32) / np.float32(sizes.max() or 1)
    # Round trips say nothing of where a node lies among the others.
    np.fill_diagonal(both, 0)
    degree = both.sum(axis=1)
    # Without a floor, the quietest nodes' few trips would take the leading directions.
    weight = 1 / np.sqrt(degree + (0.1 * degree.mean() or 1))
    values, vectors = leading_pairs(weight[:, None] * both * weight, min(_TRAITS + 1, len(both)))
    points = vectors * values.clip(min=0)
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return np.divide(points, lengths, np.zeros_like(points), where=lengths > 0)
