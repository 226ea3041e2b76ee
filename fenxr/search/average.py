"""The yardstick: each edge's mean curve on weekdays, and on weekends."""

from __future__ import annotations

import numpy as np

from fenxr.numerics.averages import WeekSums, part_of_week
from fenxr.numerics.passes import Array, Data, Span, per_day, per_row
from fenxr.numerics.tensor import squared_norm, zero_gaps


def average_error(train: Data, test: Data, kinds: Array) -> float:
    """Return the root mean squared error on `test` of the averages of `train`."""
    sums = WeekSums.of(train, kinds)
    means = sums.means(2, unseen=sums.total.sum() / max(sums.exposure.sum(), 1))
    squares, count = test.total(_error, per_row(means), per_day(part_of_week(kinds)))
    return float(np.sqrt(squares / count)) if count else np.nan


def _error(block: Array, span: Span, means: Array, parts: Array) -> tuple[float, int]:
    residual = block - np.moveaxis(means, 2, 0)[parts]
    return squared_norm(zero_gaps(residual)), int(np.count_nonzero(block == block))
