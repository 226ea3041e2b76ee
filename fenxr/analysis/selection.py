"""Choosing ranks and smoothing by held-out error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fenxr.analysis.pattern_search import search_patterns
from fenxr.analysis.rank_search import RankSearch
from fenxr.analysis.trials import MARGIN, Bench, Trial, Wanted, row
from fenxr.io.fitted import Search
from fenxr.numerics.average import average_error
from fenxr.numerics.census import Census
from fenxr.numerics.frames import Ranks
from fenxr.numerics.parameters import Parameters, Units
from fenxr.numerics.passes import Array
from fenxr.numerics.prediction import Calibration

_SAMPLE_ENTRIES = 2**25
_SAMPLE_DAYS = 14, 64
# Up to this size the paper's model is always searched in full. Above it, a rough fit must first
# come within this factor of the patterns' error.
_SMALL_ENTRIES = 2**19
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
    mean, square = census.total / census.count, census.energy / census.count
    deviation = math.sqrt(max(square - mean**2, 0.0))
    if abs(mean) > 10 * deviation:
        # Readings around a large offset. The spread is floored where the sums stop resolving it.
        return Units(mean, max(deviation, 1e-4 * abs(mean)), census.minimum >= 0)
    if census.minimum >= 0:
        return Units(0.0, mean or 1.0, True)
    return Units(0.0, math.sqrt(square))


def choose(bench: Bench, wanted: Wanted, units: Units, seed: int) -> Choice:
    best: Trial | None = None
    if wanted.n_patterns != 0:
        best = search_patterns(bench, wanted, units, seed)
    if not wanted.n_patterns:
        in_full = best is None or math.prod(bench.train.shape) <= _SMALL_ENTRIES
        search = RankSearch(bench, wanted, max_iter=30 if in_full else 4)
        search.grow()
        if best is None or in_full or search.best.error < _CONTENDER * best.error:
            search.refine(max_iter=30)
        if best is None or search.best.error < best.error * (1 + MARGIN):
            best = search.best
    assert best is not None
    tried = Search(
        np.array(list(bench.errors)),
        np.array(list(bench.errors.values())),
        list(bench.errors).index(row(best.ranks)),
        average_error(bench.train, bench.test, bench.kinds),
    )
    return Choice(best.ranks, best.parameters, bench.calibrate(best.parameters), tried)
