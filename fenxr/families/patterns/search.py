"""The search over models with edge patterns.

Learned priors make a rank that is too large nearly harmless, so it starts large and cuts back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.choices import MARGIN, Ranks, Trial
from fenxr.families.patterns.frames import pattern_grams
from fenxr.families.patterns.learning import Learner, Learning
from fenxr.families.patterns.model import PatternModel
from fenxr.families.patterns.parameters import Parameters
from fenxr.families.patterns.shrinkage import confirmed_share, shrunk
from fenxr.families.protocol import Bench
from fenxr.numerics.passes import Array

_LARGEST = Ranks(n_communities=32, n_basis=24, smoothing=np.zeros(0), n_patterns=40)
_STEPS = 3
_CLEAR_GAIN = 0.9
_UNDESCRIBED = 1e-3


class Start(NamedTuple):
    ranks: Ranks
    parameters: Parameters | None
    #: How much of the finished fit to keep: the share that held-out entries confirmed.
    share: float = 1.0
    #: The change in its last step, if the search had all the days, which are then few.
    change: float | None = None


def cold_fit(learner: Learner) -> Learning:
    """Return a fit from nothing, far enough along to be judged."""
    state = learner.start()
    for _ in range(_STEPS):
        state = learner.step(state)
    return state._replace(shifts=None)


def search_patterns(bench: Bench) -> Trial:
    problem, wanted = bench.problem, bench.problem.wanted
    days, nodes, _, slots = problem.data.shape

    def judge(ranks: Ranks, state: Learning, share: float = 1.0) -> Trial:
        model = PatternModel(shrunk(state.parameters, share))
        change = state.progress.change if days == len(problem.census.slots) else None
        return bench.judge(Start(ranks, state.parameters, share, change), model)

    def cold(s: int, k: int, n_patterns: int) -> tuple[Trial, Learning]:
        ranks = wanted.ranks(s, k, 0.0, max(n_patterns, 1))

        def work() -> tuple[Trial, Learning]:
            return judge(ranks, state := cold_fit(Learner(problem, ranks))), state

        return bench.stage(f"{ranks.n_patterns} patterns", work)

    most = min(_LARGEST.n_patterns, int((~problem.absent).sum()) // 4, days * slots // 3)
    best, state = cold(min(nodes, _LARGEST.n_communities), min(slots, _LARGEST.n_basis), most)
    # Fewer patterns need a fit of their own, which pays only if these have found little.
    doubtful = bench.is_small or not best.error < _CLEAR_GAIN * bench.average_error
    while doubtful and wanted.n_patterns is None and best.ranks.n_patterns > 1:
        trial, its_state = cold(*best.ranks[:2], best.ranks.n_patterns // 4)
        if best.beats(trial, deviations=1):
            break
        best, state = trial, its_state

    lowest, sums = best.error, pattern_grams(state.parameters, state.weights)
    fewest = _describing(sums.nodes), _describing(sums.times)

    def cut_back(axis: int, size: int) -> bool:
        nonlocal best, state, lowest
        sizes = list(best.ranks[:2])
        sizes[axis] = max(size, min(sizes[axis], fewest[axis]))
        ranks = wanted.ranks(sizes[0], sizes[1], 0.0, best.ranks.n_patterns)
        if bench.has_tried(ranks):
            return False
        trial = judge(ranks, its_state := Learner(problem, ranks).reframe(state))
        if holds := trial.error < lowest * (1 + MARGIN):
            best, state, lowest = trial, its_state, min(lowest, trial.error)
        return holds

    for axis in (1, 0):
        # The fewest often do, which saves the halvings on the way there.
        if not cut_back(axis, 0):
            while cut_back(axis, best.ranks[:2][axis] // 2):
                pass
    share = confirmed_share(bench.test, state.parameters, best.scores)
    return best if share == 1 else judge(best.ranks, state, share)


def _describing(gram: Array) -> int:
    """Return the rank below which `membership` or `curves` would no longer describe the flows."""
    values = np.linalg.eigvalsh(gram)
    return max(int(np.sum(np.cumsum(values) > _UNDESCRIBED * values.sum())), 2)
