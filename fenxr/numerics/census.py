"""What is observed, and where: the counts and input checks that ride on a fit's first pass."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Data, Least, Pieces, Span
from fenxr.numerics.tensor import by_origin, cached_strips, squared_norm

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
    slot_volumes: Array  # (day, time)
    energy: float
    minimum: float
    nonzero: int
    fractional: bool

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

    def coverage(self, absent: Array) -> Array:
        """Return the share of each origin's entries that each day observed."""
        possible = np.maximum((~absent).sum(axis=1) * self.slots.shape[1], 1)
        return np.minimum(self.origins / possible, 1).astype(np.float32)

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


def check_counts(values: Array) -> None:
    check_finite(values)
    if (values < 0).any():
        raise ValueError(
            "This model is of counts, and the flows hold negative values. Correct them."
        )


def take_census(
    data: Data, kernel: Callable[..., T] | None = None, *, may_be_empty: bool = False
) -> tuple[Census, T]:
    """Count and check the data, and in the same pass sum `kernel(filled, span, missing)`.

    `filled` is a block with zeros in its gaps, which are the share `missing` of it.
    """
    *daily, energy, least, nonzero, fractional, extra = data.total(_count, kernel)
    arrays = *(pieces.join(np.int64) for pieces in daily[:-2]), *(x.join() for x in daily[-2:])
    census = Census._make((*arrays, energy, least.value, nonzero, bool(fractional)))
    if census.n_observed == 0 and not may_be_empty:
        raise ValueError(
            "Nothing is observed: every entry of the flows is NaN or on an absent edge. "
            "NaN means unobserved; use 0 where nothing flowed."
        )
    return census, extra


def _count(block: Any, span: Span, kernel: Callable[..., T] | None) -> tuple:
    if isinstance(block, Cells):
        return _count_cells(block, span)
    days, rows, nodes, slots = block.shape
    filled, ones = (
        np.empty(block.shape, block.dtype),
        np.ones(max(rows * nodes, slots), block.dtype),
    )
    # Of the observed entries and of their values: sums along time, and along edges.
    per_edge = np.empty((2, days, rows, nodes), block.dtype)
    per_slot, checksums = np.zeros((2, days, slots)), np.empty((days, rows), f"i{block.itemsize}")
    energy, least, nonzero, fractional = 0.0, np.inf, 0, False
    # A block of several days is small, and its strips would not be contiguous.
    for strip in cached_strips(rows, nodes * slots) if days == 1 else [slice(0, rows)]:
        part, values = block[:, strip], filled[:, strip]
        seen, bits = part == part, values.view(checksums.dtype)
        np.multiply(part.view(bits.dtype), seen, out=bits)  # as in `zero_gaps`
        energy += squared_norm(values)
        if not energy <= float(np.finfo(block.dtype).max):
            check_finite(block)
            raise ValueError(f"The flows are too large to square in {block.dtype}. Rescale them.")
        for i, terms in enumerate((seen.astype(block.dtype), values)):
            # Products with ones are several times faster than sums along short axes.
            flat = terms.reshape(days, -1, slots)
            per_edge[i, :, strip] = (flat @ ones[:slots]).reshape(days, -1, nodes)
            per_slot[i] += ones[: flat.shape[1]] @ flat
        checksums[:, strip] = by_origin(bits).sum(axis=2, dtype=bits.dtype)
        least = float(np.fmin.reduce(part, axis=None, initial=least))
        nonzero += int(np.count_nonzero(values != 0))
        fractional = fractional or bool((np.rint(values) != values).any())
    counts, sums = per_edge
    volumes = sums.sum(axis=1, dtype=np.float64)
    volumes[:, span.rows] += sums.sum(axis=2, dtype=np.float64)
    return (
        Pieces.at(span.days, per_slot[0].astype(np.int64)),
        Pieces({(span.days.start, span.rows.start): counts.sum(axis=2)}),
        Pieces.at(span.days, counts.sum(axis=1)),
        Pieces.at(span.days, np.count_nonzero(counts, axis=(1, 2))),
        Pieces({(span.days.start, span.rows.start): checksums}),
        Pieces.at(span.days, volumes),
        Pieces.at(span.days, per_slot[1]),
        energy,
        Least(least),
        nonzero,
        fractional,
        kernel(filled, span, 1 - per_slot[0].sum() / block.size) if kernel else None,
    )


def _count_cells(block: Cells, span: Span) -> tuple:
    check_finite(block.values)
    holes, known = (
        block.only(test(block.values, block.values)) for test in (np.not_equal, np.equal)
    )
    sending, receiving = block.spread(block.sending), block.spread(block.receiving)
    senders, receivers, values = (
        sending.sum(axis=1),
        receiving.sum(axis=1),
        known.values.astype(float),
    )
    places = known.keys(2, 3) * 40503 % 65521 + 1
    daily = (
        senders * receivers - holes.sums(None, 0, 3),
        np.einsum("dnt,dt->dn", sending, receivers) - holes.sums(None, 0, 1),
        np.einsum("dnt,dt->dn", receiving, senders) - holes.sums(None, 0, 2),
        sending.any(axis=2).sum(axis=1) * receiving.any(axis=2).sum(axis=1),
        known.sums(np.rint(places * values) % 2**24, 0, 1),
        known.sums(values, 0, 1) + known.sums(values, 0, 2),
        known.sums(values, 0, 3),
    )
    has_zeros = daily[0].sum() > len(values)
    least = Least(float(values.min(initial=0 if has_zeros else np.inf)))
    moments = float(values @ values), least, len(values), bool((np.rint(values) != values).any())
    return *(Pieces.at(span.days, part) for part in daily), *moments, None
