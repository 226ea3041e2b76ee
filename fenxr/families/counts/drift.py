"""Moving each edge's rate towards what new days show, as a gamma posterior that forgets."""

from __future__ import annotations

from typing import Any

import numpy as np

from fenxr.families.counts.days import Days
from fenxr.families.counts.exposure import Network, Seen, less, unit_rates
from fenxr.families.counts.shares import Shares
from fenxr.families.protocol import MEMORY
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day

# What an edge's rate owes to the rest of the network, in trips.
_PRIOR_TRIPS = 1.5


def drifted_rates(network: Network, shares: Shares, data: Data, days: Days, ages: Array) -> Array:
    """Return the rates after these days. `ages` are the days on which each node has been in use."""
    paces = network.pace(days.volumes)
    trips, holes, *ends = data.total(_sums, shares, per_day(days), per_day(paces))
    sent, received = (part.join(np.float32) for part in ends)
    exposure, trips = less(sent.T @ received, holes), trips.astype(np.float32).toarray()
    rates, age = network.rates, np.minimum.outer(*[ages.astype(np.float32)] * 2)
    if not ages.all():
        # A new node's edges start from its own trips, shared by the sizes of the other ends.
        out, into = (
            np.where(ages > 0, rates.sum(axis), trips.sum(axis) / (exposure.mean(axis) + 1e-30))
            for axis in (1, 0)
        )
        rates = np.where(age > 0, rates, np.outer(out + 0.1, into + 0.1) / (out.sum() + 0.1))
    # Rare trips need a longer memory than a busy edge does.
    shape = _PRIOR_TRIPS + rates * np.minimum(age, MEMORY * (1 + 3 / (1 + rates)))
    return (rates * (shape + trips) / (shape + rates * exposure)).astype(np.float32)


def _sums(block: Cells, span: Span, shares: Shares, days: Days, pace: Array) -> tuple[Any, ...]:
    seen, holes = Seen(block.sending, block.receiving), block.only(block.values != block.values)
    sent, received = (days.openness * share for share in seen.shares(pace))
    sent = sent * (pace * seen.slots).sum(axis=1, keepdims=True)
    missed = np.zeros(())
    if len(holes.values):
        missed = holes.sums(unit_rates(holes, shares, days, np.ones(len(holes.values)))[0], 1, 2)
    return block.by_edge(), missed, Pieces.at(span.days, sent), Pieces.at(span.days, received)
