"""The units in which a model is fitted, and a block's observed entries in them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fenxr.numerics.census import Census, check_finite
from fenxr.numerics.passes import Array, Span
from fenxr.numerics.tensor import zero_gaps


class Units(NamedTuple):
    """A model works on (flows - centre) / unit."""

    centre: float = 0.0
    unit: float = 1.0
    non_negative: bool = False

    @property
    def has_levels(self) -> bool:
        """Whether a fitted value is a level, with which noise can grow."""
        return self.non_negative and self.centre == 0

    def restore(self, values: Array) -> Array:
        values *= self.unit
        values += self.centre
        return np.maximum(values, 0, out=values) if self.non_negative else values


def units_of(census: Census) -> Units:
    mean, square = census.total / census.n_observed, census.energy / census.n_observed
    deviation = math.sqrt(max(square - mean**2, 0.0))
    if abs(mean) > 10 * deviation:
        # Readings around a large offset. The spread is floored where the sums stop resolving it.
        return Units(mean, max(deviation, 1e-4 * abs(mean)), census.minimum >= 0)
    if census.minimum >= 0:
        return Units(0.0, mean or 1.0, True)
    return Units(0.0, math.sqrt(square))


class Observed(NamedTuple):
    values: Array  # with 0 in the gaps
    seen: Array


def observe(block: Array, span: Span, units: Units, dtype: DTypeLike) -> Observed:
    check_finite(block)
    values = ((block - units.centre) / units.unit).astype(dtype, copy=False)
    seen = (values == values).astype(dtype)
    return Observed(zero_gaps(values, in_place=True), seen)
