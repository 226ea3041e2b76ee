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
_LEAN = 4
_CLEAR_GAIN = 0.9
_UNDESCRIBED = 1e-3


def _most_patterns(edges: int, columns: int) -> int:
    """Return the largest rank that is tried for a matrix of edges by slots of days."""
    return max(min(_LARGEST.n_patterns, edges // 4, columns // 3), 1)


def _describing(gram: Array) -> int:
    """Return the rank below which `membership` or `curves` would no longer describe the flows."""
    values = np.linalg.eigvalsh(gram)
    return max(int(np.sum(np.cumsum(values) > _UNDESCRIBED * values.sum())), 2)


def search_patterns(bench: Bench, wanted: Wanted, units: Units, seed: int) -> Trial[Learning]:
    days, nodes, _, slots = bench.train.shape

    def learner(ranks: Ranks) -> Learner:
        return Learner(bench.train, bench.times, bench.kinds, ranks)

    def fit(ranks: Ranks, state: Learning, steps: int) -> Trial[Learning]:
        for _ in range(steps):
            state = learner(ranks).step(state)
        return bench.judge(ranks, state.parameters, state)

    def cold(s: int, k: int, n_patterns: int) -> Trial[Learning]:
        ranks = wanted.ranks(s, k, 0.0, n_patterns)
        return fit(ranks, learner(ranks).start(bench.absent, units, seed), _STEPS)

    best = cold(
        min(nodes, _LARGEST.n_communities),
        min(slots, _LARGEST.n_basis),
        _most_patterns(int((~bench.absent).sum()), days * slots),
    )
    # Fewer patterns need a fit of their own, which pays only if these have found little.
    doubtful = bench.is_small or not best.error < _CLEAR_GAIN * bench.average_error
    while doubtful and wanted.n_patterns is None and best.ranks.n_patterns > 1:
        trial = cold(*row(best.ranks)[:2], max(best.ranks.n_patterns // 4, 1))
        if best.beats(trial):
            break
        best = trial

    # On very sparse flows a rich community part can do harm, which scoring alone cannot undo.
    lean = wanted.ranks(min(nodes, _LEAN), min(slots, _LEAN), 0.0, best.ranks.n_patterns)
    if best.error > bench.average_error and row(lean) not in bench.errors:
        trial = cold(*row(lean)[:2], lean.n_patterns)
        best = trial if trial.error < best.error else best

    lowest, sums = best.error, pattern_grams(best.parameters, best.state.weights)
    fewest = _describing(sums.nodes), _describing(sums.times)
    for axis in (1, 0):
        while True:
            sizes = list(row(best.ranks)[:2])
            sizes[axis] = max(sizes[axis] // 2, min(sizes[axis], fewest[axis]))
            ranks = wanted.ranks(sizes[0], sizes[1], 0.0, best.ranks.n_patterns)
            if row(ranks) in bench.errors:
                break
            trial = fit(ranks, learner(ranks).reframe(best.state), 0)
            if not trial.error < lowest * (1 + MARGIN):
                break
            best, lowest = trial, min(lowest, trial.error)
    return best
