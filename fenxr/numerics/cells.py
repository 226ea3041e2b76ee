"""A block as its non-zero cells, for networks that are nearly empty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from fenxr.numerics.passes import Array, Span


@dataclass(frozen=True)
class Cells:
    """Some whole days. An entry is unobserved if either end is, or if it is listed as NaN."""

    shape: tuple[int, ...]
    #: (4, cell): day in this block, origin, destination and slot, in ascending order.
    where: Array
    values: Array
    #: Whether each node was observed as an origin, and as a destination: (day, node, time), where
    #: the last two may have a length of 1.
    sending: Array
    receiving: Array

    @classmethod
    def of_dense(cls, block: Array, span: Span) -> Cells:
        """Return a block's cells. Origins outside its rows are observed, and have none."""
        (days, rows, nodes, slots), seen = block.shape, block == block
        sending = np.ones((days, nodes, slots), bool)
        sending[:, span.rows] = seen.any(axis=2)
        receiving = seen.any(axis=1) | (rows < nodes)
        listed = (block != 0) & sending[:, span.rows, None] & receiving[:, None]
        where = np.array(np.nonzero(listed), position_type((days, nodes, slots)))
        where[1] += span.rows.start
        masks = _compact(sending), _compact(receiving)
        return cls((days, nodes, nodes, slots), where, block[listed], *masks)

    @classmethod
    def joined(cls, parts: Sequence[tuple[int, Cells]], days: int) -> Cells:
        """Return so many days, from parts that each start at some day among them, or before."""
        shape = (days, *parts[0][1].shape[1:])
        where, values, masks = [], [], []
        for name in ("sending", "receiving"):
            tail = np.broadcast_shapes(*(getattr(part, name).shape[1:] for _, part in parts))
            masks.append(np.ones((days, *tail), bool))
        for start, part in parts:
            own = slice(max(-start, 0), min(days - start, part.shape[0]))
            cut = slice(*np.searchsorted(part.where[0], [own.start, own.stop]))
            where.append(part.where[:, cut].astype(position_type(shape)))
            where[-1][0] = part.where[0, cut].astype(int) + start
            values.append(part.values[cut])
            for mask, known in zip(masks, (part.sending, part.receiving), strict=True):
                mask[own.start + start : own.stop + start] &= known[own]
        return cls(shape, np.hstack(where), np.concatenate(values), *masks).tidied()

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def nbytes(self) -> int:
        return self.where.nbytes + self.values.nbytes

    def tidied(self) -> Cells:
        """Return the cells in order, without zeros and what the masks hide."""
        keep = self.values != 0
        for end, mask in ((1, self.sending), (2, self.receiving)):
            if not mask.all():
                keep &= self.spread(mask)[tuple(self.where[[0, end, 3]])]
        cells = self.only(keep)
        keys = cells.keys(0, 1, 2, 3)
        return cells if (keys[1:] > keys[:-1]).all() else cells.only(np.argsort(keys))

    def only(self, which: Array) -> Cells:
        if which.dtype == bool and which.all():
            return self
        at = np.flatnonzero(which) if which.dtype == bool else which
        return replace(self, where=self.where.take(at, axis=1), values=self.values[at])

    def keys(self, *axes: int) -> Array:
        """Return each cell's position in the flattened array over these axes."""
        keys = self.where[axes[0]].astype(np.int64)
        for axis in axes[1:]:
            keys *= self.shape[axis]
            keys += self.where[axis]
        return keys

    def sums(self, weights: Array | None, *axes: int) -> Array:
        """Return the sums of a number for each cell, or else their count, over the other axes."""
        shape = [self.shape[axis] for axis in axes]
        return np.bincount(self.keys(*axes), weights, int(np.prod(shape))).reshape(shape)

    def by_edge(self) -> Any:
        """Return each edge's sum of its observed cells, as a sparse matrix."""
        known = self.only(self.values == self.values)
        ends = tuple(known.where[1:3].astype(np.int32))
        return scipy.sparse.csr_array((known.values.astype(float), ends), self.shape[1:3])

    def spread(self, mask: Array) -> Array:
        return np.broadcast_to(mask, (self.shape[0], *self.shape[2:]))

    def dense(self, days: slice, rows: slice) -> Array:
        """Return these of the block's own days and origins, with NaN where unobserved."""
        sending, receiving = (self.spread(mask)[days] for mask in (self.sending, self.receiving))
        block = np.zeros((len(sending), rows.stop - rows.start, *self.shape[2:]), self.dtype)
        cut = slice(*np.searchsorted(self.where[0], [days.start, days.stop]))
        day, origin, destination, slot = self.where[:, cut]
        at = (origin >= rows.start) & (origin < rows.stop)
        own = day[at] - days.start, origin[at] - rows.start, destination[at], slot[at]
        block[own] = self.values[cut][at]
        if not (self.sending[days].all() and self.receiving[days].all()):
            block[~(sending[:, rows, None] & receiving[:, None])] = np.nan
        return block


def position_type(shape: tuple[int, ...]) -> type[np.integer]:
    return np.int16 if max(shape) < 2**15 else np.int32


def thinned(block: Cells, span: Span, share: float, seed: int, held_out: bool) -> Cells:
    """Return the trips that are held out, each with this chance, or the others.

    Both parts of a Poisson count are Poisson, and independent.
    """
    values, known = block.values.copy(), block.values == block.values
    rng = np.random.default_rng([seed, span.days.start])
    drawn = rng.binomial(values[known].astype(np.int64), share)
    values[known] = drawn if held_out else values[known] - drawn
    return replace(block, values=values).only(values != 0)


def _compact(mask: Array) -> Array:
    for axis in (1, 2):
        first = mask.take([0], axis)
        mask = first if (mask == first).all() else mask
    return mask
