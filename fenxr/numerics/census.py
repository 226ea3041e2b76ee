"""What is observed, and where: the counts and input checks that ride on a fit's first pass."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fenxr.numerics.passes import Array, Data, Least, Pieces, Span
from fenxr.numerics.tensor import by_origin, squared_norm, zero_gaps

T = TypeVar("T")


class Census(NamedTuple):
    """Counts of observed entries, and their first moments."""

    slots: Array  # (day, time)
    origins: Array  # (day, node)
    destinations: Array  # (day, node)
    edges: Array  # (day,): edges with any observation
    #: (day, node): sums of the values' bits, which tell one data set from another on any machine.
    checksums: Array
    volumes: Array  # (day, node): the sum of what left and reached the node
    energy: float
    minimum: float

    @property
    def n_observed(self) -> float:
        return float(self.slots.sum())

    @property
    def total(self) -> float:
        return float(self.volumes.sum()) / 2

    @property
    def node_means(self) -> Array:
        """The (day, node) mean of a node's observed entries, NaN where it has none."""
        counts = self.origins + self.destinations
        return self.volumes / np.where(counts > 0, counts, np.nan)

    @property
    def seen_slots(self) -> Array:
        return np.flatnonzero(self.slots.any(axis=0))

    @property
    def seen_days(self) -> Array:
        return np.flatnonzero(self.slots.any(axis=1))

    @property
    def day_fractions(self) -> Array:
        return self.slots.mean(axis=1) / self.origins.shape[1] ** 2


def check_finite(block: Array) -> None:
    if np.isinf(block).any():
        raise ValueError(
            "The flows hold infinite values. Mark them as unobserved with "
            "`flows.where(numpy.isfinite(flows))`, or correct them."
        )


def take_census(data: Data, kernel: Callable[..., T] | None = None, *args: Any) -> tuple[Census, T]:
    """Count and check the data, and in the same pass sum `kernel(filled, seen, span, *args)`.

    `filled` is a block with zeros in its gaps, and `seen` is 1 where it is observed.
    """
    *counts, volumes, energy, least, extra = data.total(_count, kernel, *args)
    census = Census._make(
        (*(pieces.join(np.int64) for pieces in counts), volumes.join(), energy, least.value)
    )
    if census.n_observed == 0:
        raise ValueError(
            "Nothing is observed: every entry of the flows is NaN or on an absent edge. "
            "NaN means unobserved; use 0 where nothing flowed."
        )
    return census, extra


def _count(block: Array, span: Span, kernel: Callable[..., T] | None, *args: Any) -> tuple:
    days, _, nodes, slots = block.shape
    filled = zero_gaps(block)
    energy = squared_norm(filled)
    if not np.isfinite(energy):
        check_finite(block)
        raise ValueError(f"The flows are too large to square in {block.dtype}. Rescale them.")
    seen = (block == block).astype(block.dtype)
    # Products with ones are several times faster than sums along short axes.
    per_edge = (seen.reshape(-1, slots) @ np.ones(slots, block.dtype)).reshape(days, -1, nodes)
    per_slot = np.ones(per_edge[0].size, block.dtype) @ seen.reshape(days, -1, slots)
    sums = (filled.reshape(-1, slots) @ np.ones(slots, block.dtype)).reshape(days, -1, nodes)
    volumes = sums.sum(axis=1, dtype=np.float64)
    volumes[:, span.rows] += sums.sum(axis=2, dtype=np.float64)
    bits = by_origin(filled).view(f"i{block.itemsize}")
    return (
        Pieces.at(span.days, per_slot.astype(np.int64)),
        Pieces({(span.days.start, span.rows.start): per_edge.sum(axis=2)}),
        Pieces.at(span.days, per_edge.sum(axis=1)),
        Pieces.at(span.days, np.count_nonzero(per_edge, axis=(1, 2))),
        Pieces({(span.days.start, span.rows.start): bits.sum(axis=2, dtype=bits.dtype)}),
        Pieces.at(span.days, volumes),
        energy,
        Least(float(np.fmin.reduce(block, axis=None, initial=np.inf))),
        kernel(filled, seen, span, *args) if kernel else None,
    )
