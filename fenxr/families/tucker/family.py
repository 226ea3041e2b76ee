"""The paper's model, as a family."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from fenxr.families.choices import Trial, Wanted
from fenxr.families.protocol import Bench, Earlier, Family, Problem
from fenxr.families.tucker.conjugate_gradient import Descent, Line, Step
from fenxr.families.tucker.fitting import PaperFit, Start
from fenxr.families.tucker.model import Cores, PaperModel
from fenxr.families.tucker.rank_search import RankSearch
from fenxr.numerics.census import Census
from fenxr.numerics.passes import Array, Data
from fenxr.numerics.shosvd import Grams, survey

# On large data, the search goes on only if a rough fit comes within this factor of its rival.
_CONTENDER = 1.15


class Paper(Family):
    name, version = "tucker", 1
    types: ClassVar = {"model": PaperModel, "scores": Cores, "start": Start, "state": Descent}
    stored: ClassVar = {
        PaperModel: "edges.absent shared.units shared.communities.frame shared.communities.mean "
        "shared.communities.variance shared.noise.variance edges.leverage shared.plain "
        "departures",
        Cores: "core",
        Start: "ranks parameters.shared.communities.frame",
        Descent: "point gradient last share progress",
        Step: "point line length",
        Line: "gradient direction steepness",
    }

    def serves(self, wanted: Wanted, absent: Array) -> bool:
        return not wanted.n_patterns

    def survey(self, data: Data, wanted: Wanted) -> tuple[Census, Grams]:
        return survey(data, wanted.n_communities or 32)

    def search(self, bench: Bench) -> Trial | None:
        in_full = bench.is_first or bench.is_small
        search = RankSearch(bench, max_iter=30 if in_full else 4)
        search.grow()
        rival = None if in_full else bench.rival()
        if rival and not search.best.error < _CONTENDER * rival.error:
            return None
        search.refine(max_iter=30)
        # The search judged least-squares cores, and the default shrinks them.
        best = search.best
        return best if bench.problem.wanted.plain else bench.judge(best.start, best.model)

    def start_without_search(self, problem: Problem, earlier: Earlier | None) -> Start | None:
        wanted = problem.wanted
        if earlier is None:
            fixed = wanted.plain and all(x is not None for x in wanted[:3])
            return Start(wanted.ranks(0, 0, 0.0, 0), None) if fixed else None
        shrunk = isinstance(earlier.model, PaperModel) and not earlier.model.plain
        return Start(earlier.ranks, earlier.frame) if shrunk or wanted.n_patterns == 0 else None

    def solver(
        self, problem: Problem, start: Start, sample: Callable[[], Problem], survey: Any
    ) -> PaperFit:
        return PaperFit(problem, problem.census, start, survey)
