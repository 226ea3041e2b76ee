"""The Poisson model of a day's counts, and sums of it that never build the day.

rate[d,i,j,t] = open[d,i] open[d,j] rate[i,j] timetable[i,j,t] sum_k share[i,j,k] V[d,t,k]
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse

from fenxr.families.counts.days import (
    CLOSED,
    RECENT_DAYS,
    Days,
    Strengths,
    day_volumes,
    lately,
    ratio,
)
from fenxr.families.counts.drift import drifted_rates
from fenxr.families.counts.exposure import Network, Seen, at_ends, gaps_in, less, unit_rates
from fenxr.families.counts.learning import DAMPING, trips_in
from fenxr.families.counts.margins import Edges
from fenxr.families.counts.shares import Shares
from fenxr.families.counts.timetable import Scatter, negative_binomial
from fenxr.families.protocol import Model
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.cells import Cells
from fenxr.numerics.census import check_counts
from fenxr.numerics.passes import Array, Data, Span
from fenxr.numerics.shosvd import Grams
from fenxr.numerics.tensor import Frame, leading_directions, on_nodes, time_product
from fenxr.numerics.units import Units

_SCORING_SWEEPS = 8
_PARTNERS = 24


class Usual(NamedTuple):
    """The priors of a day."""

    curves: Array  # (weekday, time, component)
    openness: Array  # (node,), in the last days
    level: float  # the strength of the prior on the whole day's volume
    times: Array


class Doubt(NamedTuple):
    """Variances of relative errors."""

    volumes: Array  # (day, time)
    openness: Array  # (day, node)


@dataclass(frozen=True)
class CountModel(Model):
    score_names: ClassVar = {"volumes": ("time", "pattern"), "openness": ("node",)}
    sparse: ClassVar = True
    units: ClassVar = Units(non_negative=True)  # type: ignore[misc]

    absent: Array
    rates: Array  # (origin, destination)
    #: How many days' worth of trips the rates were learned from.
    exposure: float
    shares: Shares
    timetable: Array  # (busy edge, time)
    usual: Usual
    strengths: Strengths
    scatter: Scatter

    @property
    def description(self) -> str:
        rank = self.shares.sends.shape[1]
        return (
            f"Poisson counts, {rank} components" if rank > 1 else "each edge's average, as counts"
        )

    @property
    def noise_slope(self) -> float:
        return 1 + self.scatter.clumping

    def on_rows(self, rows: slice) -> Self:
        shares, nodes = self.shares, self.rates.shape[1]
        own = slice(*np.searchsorted(shares.busy, [rows.start * nodes, rows.stop * nodes]))
        shares = shares._replace(busy=shares.busy[own] - rows.start * nodes, own=shares.own[own])
        absent, rates, timetable = self.absent[rows], self.rates[rows], self.timetable[own]
        return replace(self, absent=absent, rates=rates, shares=shares, timetable=timetable)

    def prior(self, kinds: Array) -> Days:
        return Days(self.usual.curves[kinds], np.tile(self.usual.openness, (len(kinds), 1)))

    def score(self, run: Data, prior: Days, with_doubt: bool) -> tuple[Days, Doubt | None]:
        days, doubt = run.total(_score, self, prior)
        return days, doubt if with_doubt else None

    def scaled(self, scores: Days, factors: Array) -> Days:
        """A weighted mean of days can dip below zero, and no rate may."""
        volumes = (scores.volumes.T * factors.astype("f4")).T
        least = 0.01 * self.usual.curves.min(axis=0) * factors.astype("f4")[:, None, None]
        return Days(np.maximum(volumes, least), np.maximum(scores.openness, CLOSED / 10))

    def ahead(self, scores: Days) -> Days:
        """Nodes open and close one by one, so each goes on as it has been of late."""
        return scores._replace(openness=np.tile(self.usual.openness, (len(scores.volumes), 1)))

    def drifted(self, data: Data, scores: Days, ages: Array) -> tuple[Self, Days]:
        days = scores._replace(openness=np.where(ages > 0, scores.openness, np.float32(1)))
        rates = drifted_rates(self.network, self.shares, data, days, ages) * ~self.absent
        born = (ages == 0) & (data.total(_ends) > 0)
        days = scores._replace(openness=np.where(born, np.float32(1), scores.openness))
        # A node that has not opened keeps what was guessed of it.
        rates = np.where(np.outer(*[(ages > 0) | born] * 2), rates, self.rates)
        recent = np.vstack([np.tile(self.usual.openness, (RECENT_DAYS - 1, 1)), days.openness])
        usual = self.usual._replace(openness=lately(recent))
        return replace(self, rates=rates, usual=usual), days

    def on_nodes(self, where: Array, absent: Array) -> Self:
        old, places = self.shares, np.argsort(where)[np.count_nonzero(where < 0) :]
        keys = places[old.ends[0]] * len(where) + places[old.ends[1]]
        sends, receives = (on_nodes(x, where, (0,), x.mean(axis=0)) for x in old[:2])
        shares = Shares(sends, receives, np.sort(keys), old.own[order := np.argsort(keys)])
        usual = self.usual._replace(openness=on_nodes(self.usual.openness, where, (0,), CLOSED))
        rates, timetable = on_nodes(self.rates, where, (0, 1)), self.timetable[order]
        return replace(
            self, absent=absent, rates=rates, shares=shares, timetable=timetable, usual=usual
        )

    def expand(self, scores: Days, rows: slice, dtype: np.dtype) -> Array:
        shares, busy, volumes = self.shares, self.shares.ends, scores.volumes.astype(dtype)
        parts = shares.sends[rows, None] * shares.receives
        parts /= parts.sum(axis=2, keepdims=True)
        parts[busy] = shares.own
        flows = np.empty((len(volumes), *self.rates.shape, volumes.shape[1]), dtype)
        for day, own, openness in zip(flows, volumes, scores.openness, strict=True):
            scaled = parts * (self.rates * openness[rows, None] * openness)[..., None]
            np.matmul(scaled.reshape(-1, own.shape[1]), own.T, out=day.reshape(-1, len(own)))
            day[busy] *= self.timetable
        return flows

    def sums(
        self, scores: Days, rows: slice, origins: Array | None, destinations: Array | None
    ) -> Array:
        shares, (origin, destination) = self.shares, self.shares.ends
        busy, found = _pairs(origins, destinations, origin, destination, len(self.rates)), []
        for volumes, openness in zip(*scores, strict=True):
            sends, receives = (x * openness[:, None].astype("f4") for x in shares[:2])
            if destinations is None:
                parts = _contract(self._rest.T, receives, sends, None, origins).swapaxes(0, 1)
            else:
                parts = _contract(self._rest, sends, receives, origins, destinations)
            rates = self.rates[origin, destination] * openness[origin] * openness[destination]
            flows = shares.own * rates[:, None] @ volumes.T.astype("f4") * self.timetable
            found.append(parts @ volumes.T + (busy @ flows).reshape(*parts.shape[:2], -1))
        return np.array(found, np.float32)

    def at(self, cells: Cells, scores: Days) -> tuple[Array, float]:
        rates, seen = self.rates[tuple(cells.where[1:3])], Seen(cells.sending, cells.receiving)
        flows = unit_rates(cells, self.shares, scores, rates)[0] * rates
        busy = self.shares.find(cells.keys(1, 2))
        flows[busy >= 0] *= self.timetable[busy[busy >= 0], cells.where[3, busy >= 0]]
        total = self.network.of_nodes(scores, seen, *self.network.weights(scores, seen)).sum() / 2
        return flows, float(total - flows[cells.values != cells.values].sum())

    def over_days(self, scores: Days, rows: slice, slots: Array) -> Array:
        return self._edges.over_days(scores, slots)

    def on_edges(self, scores: Days, origin: Array, destination: Array) -> Array:
        return self._edges.on_edges(scores, origin, destination)

    def margins(self, cells: Cells, scores: Days) -> tuple[Array, Array]:
        """An edge that is not busy expects so little that its noise is in proportion to that."""
        flows, squares = self._edges.margins(cells, scores)
        return flows, flows * self.noise_slope + squares * self.scatter.spread

    def core(self, run: Data, scores: Days, frame: Frame) -> Array:
        nodes = frame.nodes.T.astype(np.float32)
        return (self.sums(scores, slice(None), nodes, nodes) @ frame.curves).astype(run.dtype)

    def noise_at(self, flows: Array) -> Array:
        return self.scatter.variance(flows)

    def variance(self, scores: Days, doubt: Doubt, flows: Array, rows: slice) -> Array:
        edges = (
            doubt.openness[:, rows, None]
            + doubt.openness[:, None]
            + 1 / (self.rates * self.exposure + 1)
        )
        return self.noise_at(flows) + flows**2 * (edges[..., None] + doubt.volumes[:, None, None])

    def bounds(
        self, flows: Array, variance: Array, calibration: Calibration, level: float
    ) -> tuple[Array, Array]:
        """Return quantiles of the negative binomial that has this mean and variance."""
        found = []
        for probability in ((1 - level) / 2, (1 + level) / 2):
            # A count is zero at least this often, so most cells need no search.
            bound, some = flows * 0, flows > -np.log(probability)
            pair = (x[some].astype(float) for x in (flows, variance))
            bound[some] = negative_binomial(*pair).ppf(probability)
            found.append(bound)
        return found[0], found[1]

    def grams(self, scores: Days, weights: Array) -> Grams:
        """Return the Grams of these days' few main directions, with the main partners."""
        flat, openness = (
            scores.volumes.reshape(len(scores.volumes), -1),
            scores.openness.mean(axis=0),
        )
        volumes = leading_directions(flat.T, 3).T.reshape(-1, *scores.volumes.shape[1:])
        days = Days(volumes, np.tile(openness * weights, (len(volumes), 1)))
        totals = self.rates * days.openness[0, :, None].astype("f4") * days.openness[0].astype("f4")
        partners = np.linalg.qr(leading_directions(totals + totals.T, _PARTNERS))[0].T
        out = self.sums(days, slice(None), None, partners)
        into = self.sums(days, slice(None), partners, None).swapaxes(1, 2)
        sides = (x.swapaxes(0, 1).reshape(len(totals), -1) for x in (out, into))
        return Grams._make((*(x @ x.T for x in sides), time_product(out, out)))

    def node_gram(self, scores: Days, weights: Array) -> Array:
        return self.grams(scores, weights).nodes

    @cached_property
    def network(self) -> Network:
        shares, rest = self.shares, self._rest
        busy = shares.margins(
            np.array(shares.ends),
            np.arange(len(shares.busy), dtype=np.int32),
            self.rates[shares.ends],
        )
        leaving, arriving = shares.by_node(busy)
        leaving += shares.sends * (rest @ shares.receives)
        return Network(self.rates, leaving, arriving + shares.receives * (rest.T @ shares.sends))

    @property
    def _edges(self) -> Edges:
        return Edges(self.rates, self.shares, self.timetable, self._rest)

    @cached_property
    def _rest(self) -> Array:
        """What turns the product of an edge's ends into its rates by component. 0 if it is busy."""
        rest = self.shares.sends @ self.shares.receives.T
        np.divide(self.rates, rest, out=rest)
        rest[self.shares.ends] = 0
        return rest


def _contract(rest: Array, near: Array, far: Array, rows: Array | None, columns: Any) -> Array:
    """Return sum over i, j of rows[a,i] near[i,k] rest[i,j] far[j,k] columns[b,j], as (a, b, k)."""
    wide = (columns.T[:, :, None] * far[:, None]).astype(np.float32)
    parts = (rest @ wide.reshape(len(far), -1)).reshape(wide.shape) * near[:, None]
    return parts if rows is None else np.tensordot(rows, parts, 1)


def _pairs(origins: Any, destinations: Any, origin: Array, destination: Array, nodes: int) -> Any:
    """Return the matrix that sums some edges into (a * b) pairs. None keeps the nodes apart."""
    if origins is not None and destinations is not None:
        return (origins[:, None, origin] * destinations[:, destination]).reshape(
            len(origins) * len(destinations), -1
        )
    weights = origins[:, origin] if destinations is None else destinations[:, destination]
    group, edge = np.indices(weights.shape)
    rows = group * nodes + destination if destinations is None else origin * len(weights) + group
    shape = nodes * len(weights), len(origin)
    return scipy.sparse.csr_array((weights.ravel(), (rows.ravel(), edge.ravel())), shape)


def _score(block: Cells, span: Span, model: CountModel, prior: Days) -> tuple[Days, Doubt]:
    trips, holes = trips_in(block), block.only(block.values != block.values)
    check_counts(trips.values)
    network, seen, a = model.network, Seen(block.sending, block.receiving), model.strengths
    ends, days = at_ends(trips, trips.values), prior
    for _ in range(_SCORING_SWEEPS):
        counts = model.shares.split_cells(trips, trips.values, days.volumes)[1].times
        gaps = gaps_in(holes, model.shares, days, model.rates[tuple(holes.where[1:3])])[0]
        out, into = network.weights(days, seen)
        exposed = less(network.of_volumes(days, seen, out), gaps.times / days.volumes)
        volumes, doubt = day_volumes(
            counts, exposed, prior.volumes, model.usual.times, model.usual.level, a
        )
        before, after = (
            network.of_nodes(days._replace(volumes=v), seen, out, into)
            for v in (days.volumes, volumes)
        )
        expected = after * less(before, gaps.nodes) / (before + 1e-30) / days.openness
        # A node that was closed has no level to speak of, so its own trips soon decide.
        strength = a.open * np.minimum(prior.openness * 4, 1)
        openness = prior.openness * ratio(ends, expected * prior.openness, strength)
        days = Days(volumes, days.openness * (openness / days.openness) ** DAMPING)
    found = days, Doubt(doubt, 1 / (ends + a.open))
    return tuple(type(part)(*(x.astype(np.float32) for x in part)) for part in found)  # type: ignore[return-value]


def _ends(block: Cells, span: Span) -> Array:
    return at_ends(block, np.nan_to_num(block.values)).sum(axis=0)
