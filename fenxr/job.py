"""One fit, stage by stage: count the data, choose what was left open, iterate, and finish."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from fenxr.analysis.pattern_search import cold_fit
from fenxr.analysis.sampling import sample_days, subnetwork
from fenxr.analysis.selection import Choice, choose, units_of
from fenxr.analysis.trials import Bench, Wanted
from fenxr.execution.memory import join_and_release
from fenxr.execution.tiles import Tiles
from fenxr.io.checkpoint import digest
from fenxr.io.fitted import Fitted, History
from fenxr.io.layout import Layout
from fenxr.monitor import Monitor
from fenxr.numerics import plain
from fenxr.numerics.census import Census, take_census
from fenxr.numerics.conjugate_gradient import ConjugateGradient, Descent
from fenxr.numerics.frames import Ranks, pattern_grams, smooth_frame
from fenxr.numerics.gaps import hide_absent
from fenxr.numerics.learning import Learner, Learning
from fenxr.numerics.objective import Objective
from fenxr.numerics.parameters import Parameters, Scores
from fenxr.numerics.passes import Array, each, per_day, per_row
from fenxr.numerics.prediction import Calibration, Estimate, estimate
from fenxr.numerics.restraint import restrained
from fenxr.numerics.shosvd import Grams, survey
from fenxr.numerics.smoothing import Penalty
from fenxr.numerics.tensor import Frame, Tucker
from fenxr.warm import Start

# The default stopping tolerances. The patterns' objective is a statistical estimate, and changes
# below this are far inside its own error.
_TUCKER_TOL = 1e-6
_PATTERN_TOL = 5e-3

Result = tuple[Tucker, Parameters, Scores | None, History, str]


@dataclass
class Job:
    data: Tiles
    layout: Layout
    absent: Array
    wanted: Wanted
    seed: int
    monitor: Monitor
    census: Census = field(init=False)
    grams: Grams | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        """Make the first pass, which checks the data."""
        if self.absent.any():
            self.data = self.data.derive(hide_absent, per_row(self.absent))
        if self.wanted.n_patterns == 0:
            self.census, self.grams = survey(self.data, self.wanted.n_communities or 32)
        else:
            self.census = take_census(self.data)[0]
        found = {
            "data gaps": digest(self.census.slots),
            "data values": digest(self.census.checksums),
        }
        self.monitor.checkpoint.require(found)
        self.monitor.tick()

    def choose(self) -> Choice:
        if (choice := self.monitor.checkpoint.get("choice", Choice)) is not None:
            return choice
        self.monitor.stage("choosing")
        sample, kinds = self._sample()
        absent, whole = self.absent, sample is self.data
        if part := subnetwork(sample, self.census, self.wanted.n_communities or 0):
            nodes, values = part
            sample, absent, whole = Tiles.of(values), absent[np.ix_(nodes, nodes)], False
        census = self.census if whole else take_census(sample)[0]
        times = self.layout.clock
        bench = Bench.split(sample, census, times, kinds, absent, self.seed, self.monitor.tick)
        choice = choose(bench, self.wanted, units_of(self.census), self.seed)
        self.monitor.checkpoint.put(choice=choice)
        return choice

    def fit(self, start: Start | None) -> Fitted:
        start = start.adapted(self.census, self.absent) if start else None
        measured = None
        if start is None and self.wanted.plain and all(x is not None for x in self.wanted):
            start = Start(self.wanted.ranks(0, 0, 0.0, 0), None, None, Calibration.gaussian(), None)
        elif start is None:
            choice = self.choose()
            start, measured = Start.of_choice(choice, len(self.absent)), choice.parameters.shared
            del choice
        if start.ranks.n_patterns:
            result = self._fit_patterns(start.ranks, start.parameters, start.share)
        else:
            result = self._fit_tucker(start.ranks, start.frame)
        tucker, parameters, scores, history, reason = result
        calibration = start.calibration
        if measured is not None:
            calibration = calibration.carried(measured, parameters.shared)
        possible = np.maximum((~self.absent).sum(axis=1) * self.data.shape[3], 1)
        return Fitted(
            start.ranks,
            Tucker(tucker.core, *tucker.frame.astype(self.data.dtype)),
            parameters,
            scores,
            calibration,
            start.search,
            history,
            reason,
            (self.census.origins / possible).astype(np.float32),
            self.census.node_means.astype(np.float32),
            self.data.lazy,
        )

    def _sample(self) -> tuple[Tiles, Array]:
        """Return the days that stand for all in a search or a first guess, and their weekdays."""
        days = sample_days(self.census, math.prod(self.data.shape[1:]))
        return self.data.sample(days), self.layout.kinds[days]

    def _fit_tucker(self, ranks: Ranks, known: Frame | None) -> Result:
        census, times = self.census, self.layout.clock
        objective = Objective(self.data, census, times, ranks.smoothing)
        solver = ConjugateGradient(objective)

        def start() -> Descent:
            s, (nodes, slots) = ranks.n_communities, self.data.shape[2:]
            if known is None:
                grams = self.grams or survey(self.data, s)[1]
            else:
                # A frame of the right ranks has no use for Grams, and they would cost a pass.
                grams = self.grams or Grams._make(np.zeros((n, n)) for n in (nodes, nodes, slots))
            return solver.start(plain.starting_point(objective, census, grams, s, known))

        state, history, reason = self.monitor.run(Descent, start, solver.step, _TUCKER_TOL)
        point, value = state.point, state.progress.objective
        del state
        squares = objective.squared_error(point, value)
        point = plain.finish(objective, point, census, times, ranks.smoothing)
        parameters = plain.as_parameters(point, squares, census, self.absent, self.wanted.plain)
        if not self.wanted.plain:
            core = self._score(parameters, point.frame, history).core
            assert core is not None
            point = point._replace(core=core)
        return point, parameters, None, history, reason

    def _fit_patterns(self, ranks: Ranks, known: Parameters | None, share: float) -> Result:
        times = self.layout.clock
        learner = Learner(self.data, times, self.layout.kinds, ranks)

        def start() -> Learning:
            if known is not None:
                return Learning(known, np.zeros(0))
            sample, kinds = self._sample()
            first = Learner(sample, times, kinds, ranks)
            state = cold_fit(first, self.absent, units_of(self.census), self.seed)
            return Learning(state.parameters, np.zeros(0))

        state, history, reason = self.monitor.run(Learning, start, learner.descend, _PATTERN_TOL)
        frame = smooth_frame(pattern_grams(state.parameters, state.weights), ranks, times)
        parameters = restrained(state.parameters, share)
        scores, _, core = self._score(parameters, frame, history)
        assert core is not None
        point = plain.canonical(Tucker(core, *frame), Penalty(times, ranks.smoothing))
        return point, parameters, scores, history, reason

    def _score(self, parameters: Parameters, frame: Frame, history: History) -> Estimate:
        """Score the training days as new ones will be. The last iteration pays for the pass."""
        self.monitor.stage("scoring")
        shared, edges = parameters
        args = per_row(edges), per_day(self.layout.kinds), shared, False, frame
        found = each(join_and_release, self.data.by_day(estimate, *args))
        history.passes[-1] = self.monitor.meter.passes
        self.monitor.tick()
        return found
