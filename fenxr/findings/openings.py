"""Nodes that open or close for good during the training days."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.fitted import Fitted
from fenxr.numerics.passes import Array

# A closed node carries less than this share of what it does when open.
_CLOSED = 0.05
# Idle days that are likelier than this would befall one of some thousand quiet nodes by chance.
_CHANCE = 1e-5


class Change(NamedTuple):
    node: int
    day: int  # the position of the first day in the new state
    opens: bool


def find_changes(model: Fitted, numbers: Array) -> list[Change]:
    """Return the nodes that carry next to nothing on all days before some day, or after it."""
    changes, order = [], np.argsort(numbers, kind="stable")
    for node, means in enumerate(model.activity[order].T):
        days, means = order[means == means], means[means == means]
        if len(days) < 5 or means.min() < 0:
            continue
        active = means > _CLOSED * np.median(
            means[means > _CLOSED * means.max()] if means.any() else 0
        )
        first, end = int(active.argmax()), len(days) - int(active[::-1].argmax())
        if end - first < 2:
            continue
        # A node that is idle on and off is merely quiet.
        opens = closes = active[first:end].mean() >= 0.9
        if model.model.sparse:
            entries = 2 * len(model.tucker.nodes) * len(model.tucker.curves)
            trips = (means * model.coverage[days, node])[first:end].sum() * entries
            opens, closes = (
                _is_no_chance(idle, active[first:end], trips / model.model.noise_slope)
                for idle in (first, len(days) - end)
            )
        if opens and first >= 3:
            changes.append(Change(node, days[first], True))
        if closes and len(days) - end >= 3:
            changes.append(Change(node, days[end], False))
    return changes


def _is_no_chance(idle: int, active: Array, trips: float) -> bool:
    """Return whether a node of rare `trips` would not have so many `idle` days beside the rest."""
    longest = np.diff(np.flatnonzero(active)).max() - 1
    return bool(idle > 2 * longest and trips * np.log1p(idle / len(active)) > -np.log(_CHANCE))
