"""The default model, as a family: its search, its starts, and its fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fenxr.families.choices import Trial, Wanted
from fenxr.families.patterns.dynamics import Dynamics
from fenxr.families.patterns.frames import pattern_grams
from fenxr.families.patterns.learning import Learner, Learning, Shifts
from fenxr.families.patterns.model import Departures, PatternModel
from fenxr.families.patterns.parameters import (
    QUIET,
    Communities,
    Edges,
    Noise,
    Parameters,
    Patterns,
    Scores,
    Shared,
)
from fenxr.families.patterns.search import Start, cold_fit, search_patterns
from fenxr.families.patterns.shrinkage import shrunk
from fenxr.families.protocol import Bench, Earlier, Family, Outcome, Problem, Scoring
from fenxr.numerics.census import Census
from fenxr.numerics.passes import Array, each
from fenxr.numerics.shosvd import canonical, smooth_curves
from fenxr.numerics.smoothing import Penalty
from fenxr.numerics.tensor import Frame, Tucker, leading_vectors
from fenxr.numerics.units import Units, units_of


class EdgePatterns(Family):
    name, version = "patterns", 1
    types: ClassVar = {"model": PatternModel, "scores": Scores, "start": Start, "state": Learning}
    stored: ClassVar = {
        PatternModel: "- departures",
        Departures: "dynamics shift",
        Parameters: "shared edges",
        Shared: "units noise communities patterns quick",
        Noise: "variance power limit",
        Communities: "frame variance",
        Patterns: "dynamics information doubt spread",
        Dynamics: "mean factors kinds scale covariance links",
        Edges: "absent leverage size typical loadings",
        Scores: "core weights pilot",
        Start: "ranks parameters share change",
        Learning: "parameters weights progress shifts",
        Shifts: "values frame",
    }

    def serves(self, wanted: Wanted, absent: Array) -> bool:
        # A pattern across only a few edges is no more than their noise.
        return bool(wanted.n_patterns or (wanted.n_patterns is None and (~absent).sum() >= 4))

    def search(self, bench: Bench) -> Trial:
        return search_patterns(bench)

    def start_without_search(self, problem: Problem, earlier: Earlier | None) -> Start | None:
        if earlier is None or not isinstance(earlier.model, PatternModel):
            return None
        (shared, edges), where = earlier.model.parameters, earlier.where
        had, units = shared.units, units_of(problem.census)
        if (
            earlier.ranks.n_patterns != edges.loadings.shape[2]
            or had.has_levels != units.has_levels
            or not abs(had.centre - units.centre) < 10 * had.unit
            or not 0.1 < units.unit / had.unit < 10
        ):
            return None
        edges = each(lambda values: values[np.ix_(where, where)], edges)
        unknown = (where < 0).any() or ((edges.size == 0) & ~problem.absent).any()
        if unknown or _has_grown(edges.size, had, problem.census):
            # Its patterns do not describe these edges, and its priors would hold them back.
            return Start(earlier.ranks, None)
        frame = shared.communities.frame
        shared = shared._replace(
            units=had._replace(non_negative=units.non_negative),
            communities=shared.communities._replace(frame=frame._replace(nodes=frame.nodes[where])),
        )
        return Start(earlier.ranks, Parameters(shared, edges._replace(absent=problem.absent)))

    def solver(
        self, problem: Problem, start: Start, sample: Callable[[], Problem], survey: Any
    ) -> PatternFit:
        return PatternFit(problem, start, sample)


@dataclass
class PatternFit:
    problem: Problem
    given: Start
    sample: Callable[[], Problem]
    #: The objective is a statistical estimate, and changes below this are far inside its error.
    tolerance: float = 5e-3

    def start(self) -> Learning:
        ranks, parameters, *_ = self.given
        # A search may have been made on a part of the network.
        if parameters is None or parameters.edges.absent.shape != self.problem.absent.shape:
            parameters = cold_fit(Learner(self.sample(), ranks)).parameters
        return Learning(
            parameters, parameters.shared.patterns.dynamics.expected(self.problem.kinds)
        )

    def step(self, state: Learning) -> Learning:
        """Take a step, unless it shows that the last one was no gain; that ends the fit."""
        after = Learner(self.problem, self.given.ranks).step(state)
        if after.progress.change < 0:
            return state._replace(progress=state.progress._replace(change=0.0))
        if state.progress.objective == math.inf and self.given.change:
            # A first step can only guess at its gain, which is too rash while passes are cheap.
            change = max(after.progress.change, self.given.change)
            return after._replace(progress=after.progress._replace(change=change))
        return after

    def finish(self, state: Learning, scoring: Scoring) -> Outcome:
        (ranks, _, share, _), times = self.given, self.problem.times
        sums = pattern_grams(state.parameters, state.weights)
        curves = smooth_curves(sums.times, ranks.n_basis, ranks.smoothing, times)
        frame = Frame(leading_vectors(sums.nodes, ranks.n_communities), curves)
        model = PatternModel(shrunk(state.parameters, share))
        rough, (own, variance) = None, state.parameters.shared.communities
        # The last pass scored the days before its step, so that must have changed little. It was
        # of other ranks if the user changed those of an earlier model.
        settled = state.progress.change <= self.tolerance and share == 1
        if settled and state.shifts and state.shifts.values.shape[1:] == variance.shape:
            shift = state.shifts.moved_to(own)
            rough = Scores(shift, *(state.weights.astype(np.float32) for _ in range(2)))
        del state
        scores, core = scoring(model, frame, rough)
        return Outcome(
            model, scores, canonical(Tucker(core, *frame), Penalty(times, ranks.smoothing))
        )


def _has_grown(size: Array, units: Units, census: Census) -> bool:
    """Whether, in the last week of the data, some node is far busier than its edges' `size`."""
    week = census.seen_days[-7:]
    counts = (census.origins[week] + census.destinations[week]).sum(axis=0)
    now = census.volumes[week].sum(axis=0) / np.maximum(counts, 1) / units.unit
    then = (size.mean(axis=0) + size.mean(axis=1)) / 2
    return units.has_levels and bool((now > 3 * then + QUIET).any())
