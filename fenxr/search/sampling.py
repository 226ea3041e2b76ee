"""The part of large data that a search uses: some of the days and, of large days, some nodes."""

from __future__ import annotations

import math

import numpy as np

from fenxr.numerics.census import Census
from fenxr.numerics.passes import Array, Data, Pieces, Span

_SAMPLE_ENTRIES = 2**25
_SAMPLE_CELLS = 2**21
_SAMPLE_DAYS = 14, 64
_LARGE_DAY = 2**22
# Nodes whose edges hold fewer observed entries than this cannot stand for the network.
_FEWEST_OBSERVED = 2**16


def sample_days(census: Census, day_entries: int | None) -> Array:
    """Return the days that a search uses: evenly spread, and covering every weekday.

    Without `day_entries`, only the non-zero cells count.
    """
    days, (fewest, most) = census.seen_days, _SAMPLE_DAYS
    if day_entries is None:
        count = max(_SAMPLE_CELLS * len(days) // max(census.nonzero, 1), fewest)
    else:
        count = min(max(_SAMPLE_ENTRIES // day_entries, fewest), most)
    if len(census.slots) <= 1.5 * count:
        return np.arange(len(census.slots))
    if len(days) <= count:
        return days
    # Runs of consecutive days cover the week whatever the stride, and touch fewer chunks.
    weeks = count // 7
    starts = np.round((np.arange(weeks) + 1) * len(days) / weeks).astype(int) - 7
    return days[(starts[:, None] + np.arange(7)).ravel()]


def subnetwork(data: Data, census: Census, n_communities: int) -> tuple[Array, Array] | None:
    """Return some nodes, spread evenly from the busiest to the quietest, and the flows among them.

    None stands for all nodes: the days are small, or too little is seen of a part of them.
    """
    days, nodes, _, slots = data.shape
    day_entries = min(_SAMPLE_ENTRIES // 2 // days, _LARGE_DAY)
    count = max(math.isqrt(day_entries // slots), 2 * n_communities, 2)
    if nodes**2 * slots <= _LARGE_DAY or count >= nodes:
        return None
    order = np.argsort(-np.abs(census.volumes).sum(axis=0), kind="stable")
    chosen = np.sort(order[np.arange(count) * nodes // count])
    values = data.total(_among, chosen).join()
    return (chosen, values) if np.count_nonzero(values == values) >= _FEWEST_OBSERVED else None


def _among(block: Array, span: Span, chosen: Array) -> Pieces:
    first, last = np.searchsorted(chosen, [span.rows.start, span.rows.stop])
    if first == last:
        return Pieces()
    rows = chosen[first:last, None] - span.rows.start
    return Pieces({(span.days.start, int(first)): block[:, rows, chosen]})
