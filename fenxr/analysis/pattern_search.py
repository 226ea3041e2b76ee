"""The search over models with edge patterns.

Learned priors make a rank that is too large nearly harmless, so it starts large and cuts back.
"""

from __future__ import annotations

import numpy as np

from fenxr.analysis.trials import MARGIN, Bench, Trial, Wanted, row
from fenxr.numerics.frames import Ranks, pattern_grams
from fenxr.numerics.learning import Learner, Learning
from fenxr.numerics.parameters import Units
from fenxr.numerics.passes import Array

_LARGEST = Ranks(n_communities=32, n_basis=24, smoothing=np.zeros(0), n_patterns=40)
_STEPS = 3
_CLEAR_GAIN = 0.9
_UNDESCRIBED = 1e-3


def _most_patterns(edges: int, columns: int) -> int:
    """Return the largest rank that is tried for a matrix of edges by slots of days."""
    return max(min(_LARGEST.n_patterns, edges // 4, columns // 3), 1)


def _describing(gram: Array) -> int:
    """Return the rank below which `membership` or `curves` would no longer describe the flows."""
    values = np.linalg.eigvalsh(gram)
    return max(int(np.sum(np.cumsum(values) > _UNDESCRIBED * values.sum())), 2)


def cold_fit(learner: Learner, absent: Array, units: Units, seed: int) -> Learning:
    """Return a fit from nothing, far enough along to be judged."""
    state = learner.start(absent, units, seed)
    for _ in range(_STEPS):
        state = learner.step(state)
    return state


def search_patterns(bench: Bench, wanted: Wanted, units: Units, seed: int) -> Trial[Learning]:
    days, nodes, _, slots = bench.train.shape

    def learner(ranks: Ranks) -> Learner:
        return Learner(bench.train, bench.times, bench.kinds, ranks)

    def judge(ranks: Ranks, state: Learning) -> Trial[Learning]:
        return bench.judge(ranks, state.parameters, state)

    def cold(s: int, k: int, n_patterns: int) -> Trial[Learning]:
        ranks = wanted.ranks(s, k, 0.0, n_patterns)
        return judge(ranks, cold_fit(learner(ranks), bench.absent, units, seed))

    best = cold(
        min(nodes, _LARGEST.n_communities),
        min(slots, _LARGEST.n_basis),
        _most_patterns(int((~bench.absent).sum()), days * slots),
    )
    # Fewer patterns need a fit of their own, which pays only if these have found little.
    doubtful = bench.is_small or not best.error < _CLEAR_GAIN * bench.average_error
    while doubtful and wanted.n_patterns is None and best.ranks.n_patterns > 1:
        trial = cold(*row(best.ranks)[:2], max(best.ranks.n_patterns // 4, 1))
        if best.beats(trial, deviations=1):
            break
        best = trial

    lowest, sums = best.error, pattern_grams(best.parameters, best.state.weights)
    fewest = _describing(sums.nodes), _describing(sums.times)
    for axis in (1, 0):
        while True:
            sizes = list(row(best.ranks)[:2])
            sizes[axis] = max(sizes[axis] // 2, min(sizes[axis], fewest[axis]))
            ranks = wanted.ranks(sizes[0], sizes[1], 0.0, best.ranks.n_patterns)
            if row(ranks) in bench.errors:
                break
            trial = judge(ranks, learner(ranks).reframe(best.state))
            if not trial.error < lowest * (1 + MARGIN):
                break
            best, lowest = trial, min(lowest, trial.error)
    return best
