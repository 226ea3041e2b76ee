"""One fit, stage by stage: count the data, choose what was left open, iterate, and finish."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fenxr.execution.memory import join_and_release
from fenxr.execution.tiles import Tiles
from fenxr.families import FAMILIES
from fenxr.families.choices import Wanted
from fenxr.families.fitted import Choice, Fitted
from fenxr.families.protocol import Model, Problem, Scores, estimate
from fenxr.labels.layout import Layout
from fenxr.model.loop import Monitor
from fenxr.model.warm_start import Init
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.census import take_census
from fenxr.numerics.gaps import hide_absent
from fenxr.numerics.passes import Array, each, per_row
from fenxr.numerics.tensor import Frame, Tucker
from fenxr.search.bench import HeldOut
from fenxr.search.sampling import sample_days, subnetwork
from fenxr.search.selection import choose
from fenxr.store.checkpoint import digest


class Stages:
    def __init__(
        self,
        data: Tiles,
        layout: Layout,
        absent: Array,
        wanted: Wanted,
        seed: int,
        monitor: Monitor,
    ) -> None:
        """Make the first pass, which checks the data."""
        self._data = data.derive(hide_absent, per_row(absent)) if absent.any() else data
        self._families = [f for f in FAMILIES.values() if f.serves(wanted, absent)]
        census, survey = self._families[0].survey(self._data, wanted)
        self._surveys, self._monitor = {self._families[0].name: survey}, monitor
        self._problem = Problem(
            self._data, census, layout.clock, layout.kinds, absent, wanted, seed
        )
        found = {"data gaps": digest(census.slots), "data values": digest(census.checksums)}
        monitor.checkpoint.require(found)
        monitor.tick()

    def search(self) -> Choice:
        if (choice := self._monitor.checkpoint.choice()) is not None:
            return choice
        self._monitor.stage("choosing")
        whole, sample = self._problem, self._sample()
        if part := subnetwork(sample.data, whole.census, whole.wanted.n_communities or 0):
            nodes, values = part
            sample = replace(
                sample, data=Tiles.of(values), absent=whole.absent[np.ix_(nodes, nodes)]
            )
        census = whole.census if sample.data is whole.data else take_census(sample.data)[0]
        choice = choose(HeldOut(sample, census, self._monitor.tick), self._families)
        self._monitor.checkpoint.put(choice.family, choice=choice)
        return choice

    def fit(self, init: Init | None) -> Fitted:
        problem, monitor = self._problem, self._monitor
        choice = (
            (init and self._without_search(init)) or self._without_search(None) or self.search()
        )
        family, start, calibration, search, noise = choice
        solver = FAMILIES[family].solver(problem, start, self._sample, self._surveys.get(family))
        ranks = start.ranks  # type: ignore[attr-defined]
        del choice, start
        *state, history, reason = monitor.run(family, solver)
        # Handed over, so that the solver can free the state's large parts as it goes.
        model, scores, tucker = solver.finish(state.pop(), partial(self._score, history.passes))
        if noise is not None:
            calibration = calibration.widened(noise / model.noise_at(calibration.values))
        possible = np.maximum((~problem.absent).sum(axis=1) * len(problem.times), 1)
        return Fitted(
            family,
            ranks,
            model,
            scores,
            Tucker(tucker.core, *tucker.frame.astype(self._data.dtype)),
            calibration,
            search,
            history,
            reason,
            (problem.census.origins / possible).astype(np.float32),
            problem.census.node_means.astype(np.float32),
            self._data.lazy,
        )

    def _without_search(self, init: Init | None) -> Choice | None:
        for family in self._families:
            start: Any = family.start_without_search(self._problem, init and init.earlier)
            if start and init:
                return init.choice(family.name, start)
            if start:
                return Choice(family.name, start, Calibration.gaussian(), None)
        return None

    def _sample(self) -> Problem:
        """Return the days that stand for all in a search or a first guess."""
        days = sample_days(self._problem.census, math.prod(self._data.shape[1:]))
        return replace(self._problem, data=self._data.sample(days), kinds=self._problem.kinds[days])

    def _score(self, passes: Array, model: Model, frame: Frame) -> tuple[Scores, Array]:
        """Score the training days. The last iteration pays for the pass."""
        self._monitor.stage("scoring")
        found = each(
            join_and_release, estimate(self._data, model, self._problem.kinds, frame=frame)
        )
        passes[-1] = self._monitor.meter.passes
        self._monitor.tick()
        return found.scores, found.core
