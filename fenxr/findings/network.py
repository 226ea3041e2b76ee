"""The fitted mean day on the largest edges, in few enough numbers to draw and to send."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fenxr.families.fitted import Fitted
from fenxr.findings.fitted_flows import edge_sums, mean_over
from fenxr.findings.profiles import Profiles, day_parts, open_nodes
from fenxr.findings.structure import leading_pairs
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array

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


def find_network(
    fitted: Fitted, layout: Layout, profiles: Profiles, openings: pd.DataFrame
) -> Network:
    """Return means over the days on which an edge's ends were open. `profiles` are the fit's."""
    seen, (n_nodes, n_slots) = fitted.seen_days, profiles.values.shape[2:]
    parts = day_parts(layout.days[seen], layout.kinds[seen])
    is_open = open_nodes(layout, layout.days[seen], openings)
    bounds = _frames(n_slots, int(np.clip(_NODE_FRAMES // n_nodes, _FEWEST_FRAMES, _MOST_FRAMES)))
    n_stretches = 1 if profiles.summed else min(n_slots, _STRETCHES)
    stretches = np.arange(n_slots) * n_stretches // n_slots == np.arange(n_stretches)[:, None]
    sizes = sum(np.abs(mean_over(fitted, stretches, seen[on])).sum(axis=2) for on in parts.values())
    sizes = np.where(fitted.model.absent, 0, sizes)
    ends = _largest(sizes, min(_MOST_EDGES, _EDGE_NUMBERS // (len(parts) * (len(bounds) - 1))))
    means = []
    for on in parts.values():
        counted = is_open[on][:, ends[0]] & is_open[on][:, ends[1]]
        days = np.where(counted.any(axis=0), counted.sum(axis=0), np.nan)
        means.append(edge_sums(fitted, seen[on], ends, counted) / days[:, None])

    def framed(values: Array) -> Array:
        sums = np.add.reduceat(values, bounds[:-1], axis=-1)
        return sums.clip(min=0) if profiles.summed else sums / np.diff(bounds)

    nodes, edges = framed(np.moveaxis(profiles.values, 2, 0)), framed(np.stack(means, axis=1))
    return Network(list(parts), bounds, nodes, ends, edges, _traits(sizes), profiles.summed)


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
