"""The search over models with edge patterns.

Learned priors make a rank that is too large nearly harmless, so it starts large and cuts back.
"""

from __future__ import annotations

import numpy as np

from fenxr.analysis.trials import MARGIN, Bench, Trial, Wanted, row
from fenxr.numerics.frames import Ranks, flow_grams
from fenxr.numerics.learning import Learner, Learning
from fenxr.numerics.parameters import Units
from fenxr.numerics.smoothing import roughness_matrix

_LARGEST = Ranks(n_communities=32, n_basis=24, smoothing=np.zeros(0), n_patterns=40)
_STEPS = 4


def most_patterns(edges: int, columns: int) -> int:
    """Return the largest rank that is tried for a matrix of edges by slots of days."""
    return max(min(_LARGEST.n_patterns, edges // 4, columns // 3), 1)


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
        most_patterns(int((~bench.absent).sum()), days * slots),
    )
    while wanted.n_patterns is None and best.ranks.n_patterns > 1:
        trial = cold(*row(best.ranks)[:2], max(best.ranks.n_patterns // 4, 1))
        if not trial.error < best.error * (1 + MARGIN):
            break
        best = trial

    def attempt(s: int, k: int, alpha: float, allowance: float) -> bool:
        """Score the days with another community part, and keep it if it does well enough."""
        nonlocal best
        ranks = wanted.ranks(s, k, alpha, best.ranks.n_patterns)
        if row(ranks) in bench.errors:
            return False
        trial = fit(ranks, learner(ranks).reframe(best.state), 0)
        if trial.error < lowest * (1 + allowance):
            best = trial
        return best is trial

    lowest = best.error
    while attempt(
        best.ranks.n_communities, max(best.ranks.n_basis // 2, 2) if slots > 1 else 1, 0.0, MARGIN
    ):
        lowest = min(lowest, best.error)
    while attempt(
        max(best.ranks.n_communities // 2, min(2, nodes)), best.ranks.n_basis, 0.0, MARGIN
    ):
        lowest = min(lowest, best.error)

    # Alpha starts to matter where the weakest curve's energy is about the cost of a rough curve.
    s, k = row(best.ranks)[:2]
    if 1 < k < slots:
        energy = np.linalg.eigvalsh(flow_grams(best.parameters, best.state.weights).times)
        alpha = max(energy[-k], 0.0) / np.trace(roughness_matrix(bench.times)) * slots
        lowest = best.error
        while attempt(s, k, alpha := 4 * alpha, -MARGIN):
            lowest = best.error
    return best
