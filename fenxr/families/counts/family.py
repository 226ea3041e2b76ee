"""The Poisson model, as a family."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from fenxr.families.choices import Trial, Wanted
from fenxr.families.counts.days import Days, Strengths
from fenxr.families.counts.fitting import CountFit, Start
from fenxr.families.counts.learning import Learning
from fenxr.families.counts.model import CountModel, Usual
from fenxr.families.counts.search import search_counts
from fenxr.families.counts.shares import Shares
from fenxr.families.counts.timetable import Scatter
from fenxr.families.protocol import Bench, Earlier, Family, Problem
from fenxr.numerics.passes import Array


class Counts(Family):
    name, version, likelihood = "counts", 1, "poisson"
    types: ClassVar = {"model": CountModel, "scores": Days, "start": Start, "state": Learning}
    stored: ClassVar = {
        CountModel: "absent rates exposure shares timetable usual strengths scatter",
        Shares: "sends receives busy own",
        Usual: "curves openness level times",
        Strengths: "node edge width fine week mix spell slot cell reach drift open habit timetable",
        Scatter: "clumping spread",
        Days: "volumes openness",
        Start: "ranks strengths sends receives curves",
        Learning: "shares days curves rates progress",
    }

    def serves(self, wanted: Wanted, absent: Array) -> bool:
        return wanted.n_patterns is None

    def search(self, bench: Bench) -> Trial:
        return search_counts(bench)

    def start_without_search(self, problem: Problem, earlier: Earlier | None) -> Start | None:
        if earlier is None or not isinstance(model := earlier.model, CountModel):
            return None
        known = (earlier.where >= 0)[:, None]
        ends = (np.where(known, x[earlier.where], x.mean(axis=0)) for x in model.shares[:2])
        return Start(earlier.ranks, model.strengths, *ends, model.usual.curves)  # type: ignore[call-arg]

    def solver(
        self, problem: Problem, start: Start, sample: Callable[[], Problem], survey: Any
    ) -> CountFit:
        return CountFit(problem, start)
