"""One fit, stage by stage: count the data, choose what was left open, iterate, and finish."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fenxr.execution.sparse import SparseTiles, view
from fenxr.execution.tiles import Tiles
from fenxr.execution.tiling import CACHE_BYTES
from fenxr.families import FAMILIES
from fenxr.families.choices import Wanted
from fenxr.families.fitted import Choice, Fitted
from fenxr.families.protocol import Model, Problem, Scores
from fenxr.labels.layout import Layout
from fenxr.model.arguments import within_memory
from fenxr.model.loop import Monitor
from fenxr.model.scoring import score_alone, score_with_guidance
from fenxr.model.warm_start import Init
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.census import Census, take_census
from fenxr.numerics.gaps import hide_absent
from fenxr.numerics.passes import Array, per_row
from fenxr.numerics.tensor import Frame, Tucker
from fenxr.search.bench import HeldOut
from fenxr.search.likelihood import likelihoods, suits_thinning
from fenxr.search.sampling import sample_days, subnetwork
from fenxr.search.selection import choose
from fenxr.search.thinning import Thinned
from fenxr.store.checkpoint import digest
from fenxr.timeline.guidance import lacks_any
from fenxr.timeline.learning import with_rhythm

_CELL_BYTES = 12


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
        self._given, self._absent, self._monitor = data, absent, monitor
        self._views: dict[bool, Tiles] = {}
        families = [f for f in FAMILIES.values() if f.serves(wanted, absent)]
        asked = wanted.likelihood or ("auto" if wanted.n_patterns is None else "gaussian")
        is_sparse = isinstance(data, SparseTiles)
        if asked == "gaussian":
            census, survey = families[0].survey(self._view(False), wanted)
        else:
            census, survey = take_census(self._view(is_sparse))
        self._surveys = {families[0].name: survey}
        open_, self._reason = likelihoods(census, asked, data.shape, is_sparse)
        wanted = within_memory(wanted, data.shape) if "gaussian" in open_ else wanted
        self._families = [f for f in families if f.likelihood in open_ and f.serves(wanted, absent)]
        # Hidden entries are the fairer test, since counts scatter more than thinning assumes.
        self._sparse = "gaussian" not in open_ and suits_thinning(census, data.shape)
        self._data = self._view(self._sparse, census)
        days = layout.kinds, layout.numbers, layout.places()
        self._problem = Problem(self._data, census, layout.clock, *days, absent, wanted, seed)
        found = {"data gaps": digest(census.slots), "data values": digest(census.checksums)}
        monitor.checkpoint.require(found)

    @property
    def census(self) -> Census:
        return self._problem.census

    def search(self) -> Choice:
        if (choice := self._monitor.checkpoint.choice()) is not None:
            return choice
        self._monitor.stage("choosing the settings")
        whole, sample = self._problem, self._sample()
        bench: type[HeldOut | Thinned] = Thinned if self._sparse else HeldOut
        families, most = self._families, whole.wanted.n_communities or 0
        if not self._sparse and (part := subnetwork(sample.data, whole.census, most)):
            nodes, values = part
            sample = replace(
                sample,
                data=Tiles.of(values),
                absent=whole.absent[np.ix_(nodes, nodes)],
                places=None,
            )
        census = whole.census if sample.data is whole.data else take_census(sample.data)[0]
        choice = choose(
            bench(sample, census), families, self._monitor.checkpoint, self._monitor.tick
        )
        self._monitor.checkpoint.put(choice.family, "search ", choice=choice)
        return choice

    def fit(self, init: Init | None) -> Fitted:
        problem, monitor = self._problem, self._monitor
        choice = (
            (init and self._without_search(init)) or self._without_search(None) or self.search()
        )
        family, start, calibration, search, noise = choice
        self._data = self._view(FAMILIES[family].types["model"].sparse, problem.census)  # type: ignore[attr-defined]
        solver = FAMILIES[family].solver(
            replace(problem, data=self._data), start, self._sample, self._surveys.get(family)
        )
        ranks = start.ranks  # type: ignore[attr-defined]
        del choice, start
        *state, history, reason = monitor.run(family, solver)
        # Handed over, so that the solver can free the state's large parts as it goes.
        model, scores, tucker = solver.finish(state.pop(), self._score)
        if noise is not None and not model.sparse:
            calibration = calibration.widened(noise / model.noise_at(calibration.values))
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
            problem.census.coverage(problem.absent),
            problem.census.node_means.astype(np.float32),
            self._given.lazy,
            self._reason if "error" not in self._reason or search else "as in the earlier model",
        )

    def place_in_time(self, fit: Fitted, calendar: Calendar) -> Fitted:
        """Learn how the days follow each other, and score those with gaps in that light."""
        fit = with_rhythm(fit, calendar)
        if len(days := np.flatnonzero(self._needs_guidance(fit.model))):
            score_with_guidance(self._data, fit, days)
        # The last iteration pays for every pass after it.
        fit.history.passes[-1] = self._monitor.meter.passes
        return fit

    def _needs_guidance(self, model: Model) -> Array:
        census = self._problem.census
        # The paper's cores are its solution, and the counts' have heard from their neighbours.
        if model.is_plain or model.sparse:
            return np.asarray(~census.slots.any(axis=1))
        return lacks_any(census.slots, census.origins, census.destinations, self._absent)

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
        whole = self._problem
        days = sample_days(whole.census, None if self._sparse else math.prod(self._data.shape[1:]))
        return replace(
            whole, data=self._data.sample(days), kinds=whole.kinds[days], days=whole.days[days]
        )

    def _view(self, sparse: bool, census: Census | None = None) -> Tiles:
        """Return the flows as `Cells` or as dense blocks. Cells that are few are read only once."""
        if sparse not in self._views:
            data = view(self._given.finer(), sparse)
            self._views[sparse] = (
                data.derive(hide_absent, per_row(self._absent)) if self._absent.any() else data
            )
        if (
            sparse
            and census
            and self._views[sparse].cost
            and census.nonzero * _CELL_BYTES < CACHE_BYTES
        ):
            self._views[sparse] = self._views[sparse].keep()
        return self._views[sparse]

    def _score(self, model: Model, frame: Frame, rough: Scores = None) -> tuple[Scores, Array]:
        self._monitor.stage("scoring the days")
        kinds, later = self._problem.kinds, self._needs_guidance(model)
        return score_alone(self._data, model, frame, kinds, rough, later)
