"""The one pass that outages need: what left and reached each node in each slot."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fenxr.numerics.cells import Cells
from fenxr.numerics.census import check_finite
from fenxr.numerics.passes import Array, Data, Pieces, Span
from fenxr.numerics.tensor import zero_gaps


class Traffic(NamedTuple):
    """Both are (day, node, time, end), where the ends are departures and arrivals."""

    trips: Array
    #: How many entries each of those sums has.
    entries: Array


def count_traffic(data: Data) -> Traffic:
    return Traffic(*(pieces.join() for pieces in data.total(_traffic)))


def _traffic(block: Any, span: Span) -> tuple[Pieces, ...]:
    values = block.values if isinstance(block, Cells) else block
    check_finite(values)
    if (values < 0).any():
        raise ValueError(
            "Outages are found among counts, and the flows hold negative values. Correct them, "
            "or list the outages yourself."
        )
    if isinstance(block, Cells):
        sending, receiving = block.spread(block.sending), block.spread(block.receiving)
        entries = np.stack(
            [a * b.sum(1, keepdims=True) for a, b in ((sending, receiving), (receiving, sending))],
            axis=-1,
        )
        if (holes := values != values).any():
            entries = entries - _of_cells(block, holes)
        sums = _of_cells(block, np.nan_to_num(values)), entries
    else:
        sums = _of_dense(zero_gaps(block), span), _of_dense(block == block, span)
    return tuple(Pieces.at(span.days, part.astype(np.float32)) for part in sums)


def _of_cells(block: Cells, values: Array) -> Array:
    return np.stack([block.sums(values, 0, end, 3) for end in (1, 2)], axis=-1)


def _of_dense(values: Array, span: Span) -> Array:
    sums = np.zeros((len(values), *values.shape[2:], 2), np.float32)
    sums[:, span.rows, :, 0] = values.sum(axis=2, dtype=np.float32)
    sums[..., 1] = values.sum(axis=1, dtype=np.float32)
    return sums
