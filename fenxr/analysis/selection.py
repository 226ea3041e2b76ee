"""Choosing ranks and smoothing by held-out error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fenxr.analysis.pattern_search import search_patterns
from fenxr.analysis.rank_search import RankSearch
from fenxr.analysis.trials import Bench, Trial, Wanted, row
from fenxr.io.fitted import Search
from fenxr.numerics.census import Census
from fenxr.numerics.frames import Ranks
from fenxr.numerics.parameters import Parameters, Units
from fenxr.numerics.prediction import Calibration
from fenxr.numerics.restraint import confirmed_share, restrained

# On large data, the paper's model is searched in full only if a rough fit comes within this
# factor of the patterns' error.
_CONTENDER = 1.15


class Choice(NamedTuple):
    ranks: Ranks
    parameters: Parameters  # fitted without the held-out entries
    share: float  # of the fit, that those entries confirm
    calibration: Calibration
    search: Search


def units_of(census: Census) -> Units:
    """Return the units in which edge patterns are fitted."""
    mean, square = census.total / census.n_observed, census.energy / census.n_observed
    deviation = math.sqrt(max(square - mean**2, 0.0))
    if abs(mean) > 10 * deviation:
        # Readings around a large offset. The spread is floored where the sums stop resolving it.
        return Units(mean, max(deviation, 1e-4 * abs(mean)), census.minimum >= 0)
    if census.minimum >= 0:
        return Units(0.0, mean or 1.0, True)
    return Units(0.0, math.sqrt(square))


def choose(bench: Bench, wanted: Wanted, units: Units, seed: int) -> Choice:
    best: Trial | None = None
    share = 1.0
    # A pattern across only a few edges is no more than their noise.
    if wanted.n_patterns or (wanted.n_patterns is None and (~bench.absent).sum() >= 4):
        best = search_patterns(bench, wanted, units, seed)
        share = confirmed_share(bench.test, best.parameters, best.scores)
        if share < 1:
            best = bench.judge(best.ranks, restrained(best.parameters, share), best.state)
    if not wanted.n_patterns:
        in_full = best is None or bench.is_small
        search = RankSearch(bench, wanted, max_iter=30 if in_full else 4)
        search.grow()
        if best is None or in_full or search.best.error < _CONTENDER * best.error:
            search.refine(max_iter=30)
            found = search.best
            if not wanted.plain:
                # The search judged least-squares cores, and the default shrinks them.
                found = bench.judge(found.ranks, found.parameters, found.state)
            if best is None or found.beats(best):
                best, share = found, 1.0
    assert best is not None
    tried = Search(
        np.array(list(bench.errors)),
        np.array(list(bench.errors.values())),
        list(bench.errors).index(row(best.ranks)),
        bench.average_error,
    )
    start = best.state.parameters if share < 1 else best.parameters
    return Choice(best.ranks, start, share, bench.calibrate(best.parameters), tried)
