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
from fenxr.numerics.passes import Array
from fenxr.numerics.prediction import Calibration

_SAMPLE_ENTRIES = 2**25
_SAMPLE_DAYS = 14, 64
# On large data, the paper's model is searched in full only if a rough fit comes within this
# factor of the patterns' error.
_CONTENDER = 1.15


class Choice(NamedTuple):
    ranks: Ranks
    parameters: Parameters  # fitted without the held-out entries
    calibration: Calibration
    search: Search


def sample_days(census: Census, day_entries: int) -> Array:
    """Return the days that a search uses: evenly spread, and covering every weekday."""
    days = census.seen_days
    fewest, most = _SAMPLE_DAYS
    count = min(max(_SAMPLE_ENTRIES // day_entries, fewest), most)
    if len(census.slots) <= 1.5 * count:
        return np.arange(len(census.slots))
    if len(days) <= count:
        return days
    # Runs of consecutive days cover the week whatever the stride, and touch fewer chunks.
    weeks = count // 7
    starts = np.round((np.arange(weeks) + 1) * len(days) / weeks).astype(int) - 7
    return days[(starts[:, None] + np.arange(7)).ravel()]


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
    # A pattern across only a few edges is no more than their noise.
    if wanted.n_patterns or (wanted.n_patterns is None and (~bench.absent).sum() >= 4):
        best = search_patterns(bench, wanted, units, seed)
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
                best = found
    assert best is not None
    tried = Search(
        np.array(list(bench.errors)),
        np.array(list(bench.errors.values())),
        list(bench.errors).index(row(best.ranks)),
        bench.average_error,
    )
    return Choice(best.ranks, best.parameters, bench.calibrate(best.parameters), tried)
