"""A fit of the Poisson model: its start, its steps, and the model in which it ends."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fenxr.families.choices import Ranks
from fenxr.families.counts.days import Days, Strengths, lately, ratio
from fenxr.families.counts.exposure import less
from fenxr.families.counts.learning import Learner, Learning, Sweep, trips_in
from fenxr.families.counts.model import CountModel, Usual
from fenxr.families.counts.timetable import Scatter, Slots, count_slots, learn_scatter
from fenxr.families.counts.totals import edge_rates
from fenxr.families.protocol import Outcome, Problem, Scoring
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Pieces, Span, per_day
from fenxr.numerics.shosvd import canonical, smooth_curves
from fenxr.numerics.smoothing import Penalty
from fenxr.numerics.tensor import Frame, Tucker, leading_directions

_SCATTER_CELLS = 20_000


class Start(NamedTuple):
    ranks: Ranks
    strengths: Strengths
    sends: Array
    receives: Array
    curves: Array


class CountFit:
    #: A change of this much moves the trips' likelihood by about a thousandth of a bit each.
    tolerance = 2e-4

    def __init__(self, problem: Problem, start: Start) -> None:
        self._learner, self._start = Learner(problem, problem.data), start

    def start(self) -> Learning:
        sends, receives, curves = self._start[2:]
        if len(sends) != (nodes := self._learner.data.shape[1]):  # it was found on a subnetwork
            sends, receives = (np.tile(x.mean(axis=0), (nodes, 1)) for x in (sends, receives))
        return self._learner.resume(sends, receives, curves)

    def step(self, state: Learning) -> Learning:
        return self._learner.step(state, self._start.strengths)

    def finish(self, state: Learning, scoring: Scoring) -> Outcome:
        """The days keep the scores that they have, for which their neighbours set the priors."""
        learner, (ranks, strengths, *_) = self._learner, self._start
        data, times = learner.data, learner.problem.times
        slots = count_slots(data, state.shares, state.days)
        model, days = finished(learner, state, learner.sweep(state), slots, strengths)
        # The rates have been shrunk since the days were scored, which moves the days' totals.
        levels = data.total(_levels, model, per_day(days)).join()
        days = days._replace(volumes=days.volumes * levels[:, None, None].astype(np.float32))
        sums = model.grams(days, np.ones(data.shape[1]))
        # Of thousands of nodes, only the leading directions are worth finding.
        nodes = np.linalg.qr(leading_directions(sums.nodes, ranks.n_communities))[0].astype(float)
        frame = Frame(nodes, smooth_curves(sums.times, ranks.n_basis, ranks.smoothing, times))
        core = data.total(_core, model, per_day(days), frame).join()
        return Outcome(
            model, days, canonical(Tucker(core, *frame), Penalty(times, ranks.smoothing))
        )


def finished(
    learner: Learner,
    state: Learning,
    found: Sweep,
    slots: Slots,
    a: Strengths,
    totals: Array | None = None,
) -> tuple[CountModel, Days]:
    """Return the model of a state. `totals` are the edges' expected trips, if they are known."""
    problem, days = learner.problem, Days(*(x.astype(np.float32) for x in state.days))
    exposure = all_exposures(learner, state, found)
    if totals is None:
        rates = edge_rates(learner.trips, exposure, problem.places, problem.seed)
    else:
        rates = np.divide(totals, exposure, np.zeros_like(exposure), where=exposure > 0)
    rates[problem.absent] = 0
    seen = np.flatnonzero(learner.seen.slots.any(axis=1))
    recent = seen[np.argsort(problem.days[seen], kind="stable")]
    levels = days.volumes[seen].sum(axis=(1, 2)) / state.curves[problem.kinds[seen]].sum(
        axis=(1, 2)
    )
    # A few days cannot show that days are all alike.
    level = (len(seen) + 1) / (np.sum((levels - 1) ** 2) + 0.1)
    usual = Usual(
        state.curves.astype("f4"), lately(days.openness[recent]), float(level), problem.times
    )
    timetable, worth = slots.timetable(problem.times, a), float(exposure.mean(dtype=float))
    model = CountModel(
        problem.absent, rates, worth, state.shares, timetable, usual, a, Scatter(0, 0)
    )
    stride = (
        int(learner.problem.census.nonzero * len(seen) / len(problem.census.slots))
        // _SCATTER_CELLS
        + 1
    )
    pairs = learner.data.total(_some_cells, model, per_day(days), stride)
    return replace(
        model, scatter=learn_scatter(*np.hstack([pairs[at] for at in sorted(pairs)]))
    ), days


def all_exposures(learner: Learner, state: Learning, found: Sweep) -> Array:
    weights = found.split.times.sum(axis=(0, 1))
    sent, received = learner.presence(state.days, weights)
    exposure = sent @ received.T
    exposure *= _own_mix(state, learner.seen.slots, weights)
    if np.ndim(found.gap_edges):
        exposure = less(exposure, found.gap_edges).astype(np.float32)
    exposure[learner.problem.absent] = 0
    return exposure


def _own_mix(state: Learning, seen: Array, weights: Array) -> Array:
    """Return each edge's exposure with its own shares, over that with the network's `weights`.

    They differ most for a node that opens late: its components have volume only while it is open.
    """
    (sends, receives, _, own), (origin, destination) = state.shares, state.shares.ends
    volumes = np.einsum("dtk,dt->dk", state.days.volumes, seen) + 1e-30
    pace, openness = volumes @ (weights + 1e-30) / np.sum(weights + 1e-30), state.days.openness
    overall = volumes.sum(axis=0) / pace.sum()
    when_open = (openness.T @ volumes / (openness.T @ pace)[:, None] / np.sqrt(overall)).astype(
        "f4"
    )
    sends, receives = sends.astype("f4"), receives.astype("f4")
    mix = (sends * when_open) @ (receives * when_open).T
    mix /= sends @ receives.T
    mix[origin, destination] = np.vecdot(own * when_open[origin], when_open[destination])
    return mix


def _some_cells(block: Cells, span: Span, model: CountModel, days: Days, stride: int) -> Pieces:
    trips = trips_in(block)
    some = trips.only(np.arange(0, len(trips.values), stride))
    return Pieces.at(span.days, np.array([some.values, model.at(some, days)[0]]))


def _levels(block: Cells, span: Span, model: CountModel, days: Days) -> Pieces:
    """Return each day's trips over the model's, on the nodes and slots that it observed whole."""
    sending, receiving = (block.spread(mask) for mask in (block.sending, block.receiving))
    slots: Array = np.asarray(sending.any(axis=1) & receiving.any(axis=1))
    nodes: Array = np.asarray(((sending & receiving) | ~slots[:, None]).all(axis=2))
    everyone, (day, origin, destination, slot) = np.ones((1, block.shape[1]), "f4"), block.where
    sums = model.sums(days._replace(openness=days.openness * nodes), span.rows, everyone, everyone)
    inside = nodes[day, origin] & nodes[day, destination] & slots[day, slot]
    holes = block.only(inside & (block.values != block.values))
    expected = np.vecdot(sums[:, 0, 0], slots) - holes.sums(model.at(holes, days)[0], 0)
    trips = block.sums(np.nan_to_num(block.values) * inside, 0)
    return Pieces.at(span.days, ratio(trips, expected.clip(min=0), model.usual.level))


def _core(block: Cells, span: Span, model: CountModel, days: Days, frame: Frame) -> Pieces:
    return Pieces.at(span.days, model.core(block, days, frame))  # type: ignore[arg-type]
