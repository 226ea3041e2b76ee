"""Fitting the Poisson model by EM: a pass shares out the trips, and every factor follows."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fenxr.families.counts.days import (
    Days,
    Strengths,
    day_volumes,
    learn_curves,
    ratio,
    usual_openness,
)
from fenxr.families.counts.exposure import Network, Seen, at_ends, gaps_in, less
from fenxr.families.counts.shares import Shares, Split, learn_shares
from fenxr.families.protocol import Problem
from fenxr.numerics.cells import Cells
from fenxr.numerics.iteration import UNMEASURED, Progress
from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day

# The busy edges' timetables hold at most this many numbers.
_MOST_BUSY_SLOTS = 2**22
# Both ends of an edge claim its surplus at once, so each takes a part of its step.
DAMPING = 0.6


class Learning(NamedTuple):
    """The whole state of the iteration."""

    shares: Shares
    days: Days
    curves: Array  # (weekday, time, component)
    #: Of each edge that has trips. Their sum over a day is 1 for an edge of rate 1.
    rates: Array
    progress: Progress = UNMEASURED


class Sweep(NamedTuple):
    split: Split
    likelihood: float  # of the trips' times, less their edges' exposures
    #: What was expected in unobserved cells: by time, by node, and by edge at a rate of 1.
    gap_times: Array
    gap_nodes: Array
    gap_edges: Any


class Learner:
    """Makes one pass at once, for the sums that never change."""

    def __init__(self, problem: Problem, data: Data) -> None:
        self.problem, self.data, (_, nodes, _, slots) = problem, data, data.shape
        self.trips, self.pace, self.has_holes, ends, *masks = data.total(_totals)
        self.ends, self.seen = ends.join(), Seen(*(_joined(pieces) for pieces in masks))
        edges = self.trips.tocoo()
        self.edges = np.array([edges.row, edges.col], np.int32)
        # One trip says too little to give an edge anything of its own.
        order = np.argsort(-edges.data, kind="stable")[: _MOST_BUSY_SLOTS // max(slots, 16)]
        chosen = np.sort(order[edges.data[order] > 1])
        self.busy_keys = edges.row[chosen].astype(np.int64) * nodes + edges.col[chosen]
        self.busy = np.full(edges.nnz, -1, np.int32)
        self.busy[chosen] = np.arange(len(chosen))

    def start(self, rank: int) -> Learning:
        """Start with components that peak at different hours, of weekdays and of weekends."""
        times, rng = self.problem.times, np.random.default_rng(self.problem.seed)
        pace = self.pace + 1e-3 * self.pace.mean() + 1e-9
        # Measured in trips, so that the busy hours get the most components.
        place = (np.cumsum(pace) - pace / 2) / pace.sum()
        bumps = np.exp(-0.5 * ((place[:, None] - (np.arange(rank) + 0.5) / rank) * rank / 1.5) ** 2)
        weekend = np.where((np.arange(7) >= 5)[:, None] == (np.arange(rank) % 3 == 1), 1.0, 0.4)
        curves = (
            (bumps + 0.1)
            * pace[:, None]
            * weekend[:, None]
            * rng.uniform(0.9, 1.1, (7, len(times), rank))
        )
        even = np.full((self.data.shape[1], rank), 1 / rank, np.float32)
        return self.resume(even, even, curves / curves.sum(axis=1).mean(axis=0))

    def resume(self, sends: Array, receives: Array, curves: Array) -> Learning:
        shares = Shares(sends, receives, self.busy_keys, sends[:0])
        days = Days(curves[self.problem.kinds], np.ones(self.ends.shape, np.float32))
        rates = self.trips.data / max(self.seen.slots.any(axis=1).sum(), 1)
        return Learning(shares._replace(own=shares.by_ends()), days, curves, rates)

    def step(self, state: Learning, a: Strengths) -> Learning:
        return self.update(state, self.sweep(state), a)

    def sweep(self, state: Learning) -> Sweep:
        # The rates are needed only where single cells are unobserved.
        rates = self.matrix(state.rates) if self.has_holes else None
        split, likelihood, times, nodes, edges = self.data.total(
            _sweep, state.shares, per_day(state.days), rates
        )
        likelihood += float(np.sum(self.ends * np.log(state.days.openness), dtype=float))
        return Sweep(
            split._replace(times=split.times.join()), likelihood, times.join(), nodes.join(), edges
        )

    def update(self, state: Learning, found: Sweep, a: Strengths) -> Learning:
        """Return the next state. Its progress measures the one that went into the sweep."""
        problem, trips, days = self.problem, self.trips.data, state.days
        shares = learn_shares(
            state.shares, found.split, self.edges, self.busy, trips, a.node, a.edge
        )
        exposure = self.exposure(
            days, found.split.busy.sum(0) + found.split.origins.sum(0), found, *self.edges
        )
        rates = trips / exposure
        network = Network(
            self.matrix(rates), *shares.by_node(shares.margins(self.edges, self.busy, rates))
        )

        out, into = network.weights(days, self.seen)
        counts = found.split.times
        exposed = less(network.of_volumes(days, self.seen, out), found.gap_times / days.volumes)
        level = ratio(
            counts.sum(axis=(1, 2)), np.vecdot(state.curves[problem.kinds], exposed).sum(1), 1
        )
        level /= np.average(level, weights=exposed.sum(axis=(1, 2)) + 1e-30)
        curves = learn_curves(
            counts, exposed * level[:, None, None], problem.kinds, problem.times, a
        )
        volumes = day_volumes(counts, exposed, curves[problem.kinds], problem.times, 1.0, a)[0]
        # Shares are shares of trips only while all components have the same volume.
        sizes = np.tensordot(exposed.sum(axis=2), volumes, 2) + 1e-30
        curves, volumes = (x * (sizes.mean() / sizes) for x in (curves, volumes))

        expected = network.of_nodes(days, self.seen, out, into)
        kept = less(expected, found.gap_nodes) / (expected + 1e-30)
        expected = (
            kept
            * network.of_nodes(days._replace(volumes=volumes), self.seen, out, into)
            / days.openness
        )
        usual = usual_openness(self.ends, expected.astype(np.float32), problem.days, a)
        openness = usual * ratio(self.ends, expected * usual, a.open)
        openness = (days.openness * (openness / days.openness) ** DAMPING).astype(np.float32)
        # What a node has on all days belongs to its edges' rates.
        openness /= ratio(self.ends.sum(axis=0), (self.ends / openness).sum(axis=0), 1) ** DAMPING

        value = float(trips @ np.log(exposure.astype(float)) - found.likelihood)
        before, size = state.progress.objective, float(trips.sum())
        change = math.inf if math.isinf(before) else abs(before - value) / max(abs(value), size, 1)
        moved = float(np.linalg.norm(counts - days.volumes * exposed))
        return Learning(
            shares, Days(volumes, openness), curves, rates, Progress(value, moved, change)
        )

    def exposure(
        self, days: Days, weights: Array, found: Sweep, rows: Array, columns: Array
    ) -> Array:
        """Return these edges' expected trips at a rate of 1. `weights` are the components'."""
        from fenxr.families.counts.kernels import pair_products

        whole = pair_products(*self.presence(days, weights), rows, columns) + 1e-30
        return less(whole, found.gap_edges[rows, columns]) if np.ndim(found.gap_edges) else whole

    def presence(self, days: Days, weights: Array) -> tuple[Array, Array]:
        """Return two (node, day) matrices, whose product is each edge's exposure but for holes."""
        pace = days.volumes @ (weights + 1e-30) / np.sum(weights + 1e-30)
        sent, received = (days.openness * share for share in self.seen.shares(pace))
        sent = sent * (pace * self.seen.slots).sum(axis=1, keepdims=True)
        return np.ascontiguousarray(sent.T, np.float32), np.ascontiguousarray(
            received.T, np.float32
        )

    def matrix(self, values: Array) -> Any:
        parts = values.astype(np.float32), self.trips.indices, self.trips.indptr
        return scipy.sparse.csr_array(parts, self.trips.shape)


def trips_in(block: Cells) -> Cells:
    return block.only(block.values == block.values)


def _totals(block: Cells, span: Span) -> tuple[Any, ...]:
    trips = trips_in(block)
    daily = at_ends(trips, trips.values).astype(np.float32), block.sending, block.receiving
    return (
        trips.by_edge(),
        trips.sums(trips.values, 3),
        trips is not block,
        *(Pieces.at(span.days, values) for values in daily),
    )


def _joined(masks: Pieces) -> Array:
    tail = np.broadcast_shapes(*(mask.shape[1:] for mask in masks.values()))
    return np.concatenate(
        [np.broadcast_to(masks[at], (len(masks[at]), *tail)) for at in sorted(masks)]
    )


def _sweep(block: Cells, span: Span, shares: Shares, days: Days, rates: Any) -> tuple[Any, ...]:
    trips = trips_in(block)
    mixed, split = shares.split_cells(trips, trips.values, days.volumes)
    likelihood = trips.values.astype(float) @ np.log(mixed + 1e-30)
    times, nodes, edges = np.zeros_like(days.volumes), np.zeros_like(days.openness), np.zeros(())
    if trips is not block:
        holes = block.only(block.values != block.values)
        own = rates.toarray()[tuple(holes.where[1:3])]
        (times, nodes), unit = gaps_in(holes, shares, days, own)
        edges = holes.sums(unit, 1, 2)
    placed = (Pieces.at(span.days, values) for values in (times, nodes))
    return (
        Split._make((Pieces.at(span.days, split.times), *split[1:])),
        float(likelihood),
        *placed,
        edges,
    )
