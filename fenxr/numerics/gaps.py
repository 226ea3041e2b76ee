"""Hiding entries in the shapes that real gaps have. A mask depends on position and seed alone."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fenxr.numerics.cells import Cells
from fenxr.numerics.census import Census
from fenxr.numerics.passes import Array, Span

# Some scattered entries are always hidden: they give the steadiest measure of error.
_LEAST_SCATTERED = 0.25


class Hiding(NamedTuple):
    """The fraction of entries to hide in each shape."""

    seed: int
    random: float = 0.0
    edge_day: float = 0.0
    node_day: float = 0.0
    blackout: float = 0.0
    blackout_slots: int = 1
    #: Masks of different purposes are independent, even with one seed.
    purpose: int = 0

    def mask(self, span: Span, shape: tuple[int, ...]) -> Array:
        """Return which entries of a block are hidden."""
        bits = _packed(self, *((part.start, part.stop) for part in span), shape)
        return np.unpackbits(bits, count=math.prod(shape)).view(bool).reshape(shape)

    def _drawn(self, span: Span, shape: tuple[int, ...]) -> Array:
        _, _, nodes, slots = shape
        hidden = np.zeros(shape, bool)
        for day, out in zip(range(span.days.start, span.days.stop), hidden, strict=True):
            if self.random:
                out |= self._draw(day, 0, span.rows, nodes, slots) < self.random
            if self.edge_day:
                out |= self._draw(day, 1, span.rows, nodes, 1) < self.edge_day
            if self.node_day:
                closed = self._draw(day, 2, slice(0, nodes)) < 1 - math.sqrt(1 - self.node_day)
                out[closed[span.rows]] = out[:, closed] = True
            if self.blackout:
                chance, place = self._draw(day, 3, slice(0, 2))
                if chance < self.blackout * slots / self.blackout_slots:
                    start = int(place * (slots - self.blackout_slots + 1))
                    out[..., start : start + self.blackout_slots] = True
        return hidden

    def _draw(self, day: int, stream: int, rows: slice, *rest: int) -> Array:
        """Return these rows of a day's uniform numbers, without drawing the rows before them."""
        bits = np.random.PCG64([self.seed, self.purpose, day, stream]).advance(
            rows.start * math.prod(rest)
        )
        return np.random.Generator(bits).random((rows.stop - rows.start, *rest))


# A search hides the same entries in each of its passes, and has at most this many days.
@lru_cache(96)
def _packed(
    hiding: Hiding, days: tuple[int, int], rows: tuple[int, int], shape: tuple[int, ...]
) -> Array:
    return np.packbits(hiding._drawn(Span(slice(*days), slice(*rows)), shape))


def like_own_gaps(census: Census, absent: Array, fraction: float, seed: int) -> Hiding:
    """Hide `fraction` of the entries, in shapes mixed as the data's own gaps are."""
    days, existing = census.seen_days, ~absent
    slots = census.slots[days][:, census.seen_slots] > 0
    open_slots = slots.sum(axis=1)
    sending, receiving = (
        (counts[days] > 0).astype(float) for counts in (census.origins, census.destinations)
    )
    open_edges = np.vecdot(sending @ existing, receiving)
    missing = np.array(
        [
            census.edges[days] @ open_slots - census.n_observed,
            (open_edges - census.edges[days]) @ open_slots,
            (existing.sum() - open_edges) @ open_slots,
            existing.sum() * (~slots).sum(),
        ]
    )
    shares = (1 - _LEAST_SCATTERED) * missing / max(missing.sum(), 1)
    shares[0] += 1 - shares.sum()
    starts = np.count_nonzero(np.diff((~slots).astype(int), axis=1, prepend=0) == 1)
    length = min(round((~slots).sum() / max(starts, 1)), slots.shape[1] // 2)
    random, edge_day, node_day, blackout = map(float, fraction * shares)
    return Hiding(seed, random, edge_day, node_day, blackout, max(length, 1), purpose=1)


def hide(block: Array, span: Span, hiding: Hiding) -> Array:
    return np.where(hiding.mask(span, block.shape), np.nan, block)


def only_hidden(block: Array, span: Span, hiding: Hiding) -> Array:
    return np.where(hiding.mask(span, block.shape), block, np.nan)


def hide_unobserved(block: Array, span: Span, sending: Array, receiving: Array) -> Array:
    """The masks are (day, node, time), where the last two may have a length of 1."""
    sending = sending[:, span.rows] if sending.shape[1] > 1 else sending
    seen = sending[:, :, None] & receiving[:, None]
    return block if seen.all() else np.where(seen, block, np.nan)


def hide_absent(block: Any, span: Span, absent: Array) -> Any:
    if isinstance(block, Cells):
        return block.only(~absent[tuple(block.where[1:3])])
    block = block.copy()
    block[:, absent] = np.nan
    return block
