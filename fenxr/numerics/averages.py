"""Each edge's mean: over all slots, in each slot, and in each slot of weekdays and of weekends."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day
from fenxr.numerics.tensor import zero_gaps

#: From the coarsest average to the finest, the axes of `WeekSums` that each one pools.
POOLED = (2, 3), (2,), ()


class WeekSums(NamedTuple):
    """Sums over observed entries, as (origin, destination, part of the week, time)."""

    total: Array
    #: Of the days' levels. Where those are 1, it counts the entries.
    exposure: Array

    @classmethod
    def of(cls, data: Data, kinds: Array, levels: Array | None = None) -> WeekSums:
        levels = np.ones(len(kinds)) if levels is None else levels
        sums = data.total(_sums, per_day(part_of_week(kinds)), per_day(levels.astype(np.float32)))
        return cls._make(part.join() for part in sums)

    def pooled(self, detail: int) -> WeekSums:
        axes = POOLED[detail]
        return WeekSums._make(x.sum(axis=axes, keepdims=True) for x in self) if axes else self

    def means(self, detail: int, unseen: Array | float) -> Array:
        """Return an average. Where nothing was seen, a coarser one stands in, and then `unseen`."""
        means = np.asarray(unseen, self.total.dtype)
        for total, exposure in map(self.pooled, range(detail + 1)):
            means = np.broadcast_to(means, total.shape).copy()
            np.divide(total, exposure, out=means, where=exposure > 0)
        return means


def part_of_week(kinds: Array) -> Array:
    return (kinds >= 5).astype(int)


def _sums(block: Array, span: Span, parts: Array, levels: Array) -> tuple[Pieces, Pieces]:
    shape = (*block.shape[1:3], 2, block.shape[3])
    total, exposure = np.zeros(shape, block.dtype), np.zeros(shape, np.float32)
    for day, part, level in zip(block, parts, levels, strict=True):
        total[:, :, part] += zero_gaps(day)
        exposure[:, :, part] += (day == day) * level
    return Pieces.at(span.rows, total), Pieces.at(span.rows, exposure)
