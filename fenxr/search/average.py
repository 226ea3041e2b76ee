"""The yardstick: each edge's mean curve on weekdays, and on weekends."""

from __future__ import annotations

import numpy as np

from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day, per_row
from fenxr.numerics.tensor import squared_norm, zero_gaps


def average_curves(data: Data, kinds: Array) -> Array:
    """Return the averages, as (origin, part of the week, destination, time).

    Where nothing was seen, the mean over both parts stands in, then the edge's, then the network's.
    """
    total, count = (part.join() for part in data.total(_sums, per_day(kinds >= 5)))
    mean = np.zeros(1, total.dtype)
    for axes in ((0, 1, 2, 3), (1, 3), (1,), ()):
        seen, sums = (x.sum(axis=axes, keepdims=True) if axes else x for x in (count, total))
        np.divide(sums, seen, out=sums, where=seen > 0)
        np.copyto(sums, mean, where=seen == 0)
        mean = sums
    return mean


def average_error(train: Data, test: Data, kinds: Array) -> float:
    """Return the root mean squared error on `test` of the averages of `train`."""
    squares, count = test.total(_error, per_row(average_curves(train, kinds)), per_day(kinds >= 5))
    return float(np.sqrt(squares / count)) if count else np.nan


def _sums(block: Array, span: Span, weekend: Array) -> tuple[Pieces, ...]:
    shape = (block.shape[1], 2, *block.shape[2:])
    # A sample has far fewer days than would overflow the count.
    total, count = np.zeros(shape, block.dtype), np.zeros(shape, np.int16)
    for day, part in zip(block, weekend.astype(int), strict=True):
        total[:, part] += zero_gaps(day)
        count[:, part] += day == day
    return Pieces.at(span.rows, total), Pieces.at(span.rows, count)


def _error(block: Array, span: Span, means: Array, weekend: Array) -> tuple[float, int]:
    residual = block - means.swapaxes(0, 1)[weekend.astype(int)]
    return squared_norm(zero_gaps(residual)), int(np.count_nonzero(block == block))
