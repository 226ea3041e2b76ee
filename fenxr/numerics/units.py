"""The units in which a model is fitted, and a block's observed entries in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fenxr.numerics.census import check_finite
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


class Observed(NamedTuple):
    values: Array  # with 0 in the gaps
    seen: Array


def observe(block: Array, span: Span, units: Units, dtype: DTypeLike) -> Observed:
    check_finite(block)
    values = ((block - units.centre) / units.unit).astype(dtype, copy=False)
    seen = (values == values).astype(dtype)
    return Observed(zero_gaps(values, in_place=True), seen)
