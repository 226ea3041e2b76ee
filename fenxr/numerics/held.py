"""Arrays with a row for each day that need not be in this process, and deferred sums of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from fenxr.numerics.passes import Array

# An array is fetched in parts of this size, so that the copies made on the way are small.
_PART_BYTES = 2**22


class Held(ABC):
    """An array that is never changed. A kernel gets its days' rows through `per_day`."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def __getitem__(self, days: slice) -> Array: ...

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        whole = np.empty(self.shape, dtype or self.dtype)
        length = max(_PART_BYTES // max(math.prod(self.shape[1:]) * self.dtype.itemsize, 1), 1)
        for start in range(0, len(whole), length):
            days = slice(start, min(start + length, len(whole)))
            whole[days] = self[days]
        return whole


class Term:
    """An array in a `Mix`, with its inner products with others, as far as they are known."""

    def __init__(self, values: Held | Array) -> None:
        self.values = values
        #: Stands for the term without keeping its values alive.
        self.name = object()
        self.products: dict[object, float] = {}


class Mix(Held):
    """A weighted sum of arrays. It is added up only where some of its days are needed."""

    def __init__(self, weights: dict[Term, float]) -> None:
        self.weights = weights
        first = next(iter(weights)).values
        self.shape, self.dtype = first.shape, first.dtype

    @classmethod
    def of(cls, values: Held | Array) -> Mix:
        return values if isinstance(values, Mix) else cls({Term(values): 1.0})

    def __getitem__(self, days: slice) -> Array:
        return mixed(list(self.weights.values()), *(term.values[days] for term in self.weights))

    def times(self, factor: float) -> Mix:
        return Mix({term: float(factor) * weight for term, weight in self.weights.items()})

    def plus(self, other: Mix) -> Mix:
        both = self.weights | other.weights
        return Mix({x: self.weights.get(x, 0.0) + other.weights.get(x, 0.0) for x in both})

    def product(self, other: Mix) -> float | None:
        """Return the inner product with another, if it follows from those of their terms."""
        if any(b.name not in a.products for a in self.weights for b in other.weights):
            return None
        pairs = ((a, b) for a in self.weights for b in other.weights)
        return sum(self.weights[a] * other.weights[b] * a.products[b.name] for a, b in pairs)


def mixed(weights: Sequence[float], first: Array, *others: Array) -> Array:
    if not others and weights[0] == 1:
        return first
    total = weights[0] * first
    for weight, values in zip(weights[1:], others, strict=True):
        total += weight * values
    return total


def products(*arrays: Array) -> Array:
    """Return the matrix of the arrays' inner products, with the days added in float64."""
    flat, found = [x.reshape(len(x), -1) for x in arrays], np.empty((len(arrays),) * 2)
    for i, left in enumerate(flat):
        for j, right in enumerate(flat[: i + 1]):
            found[i, j] = found[j, i] = np.vecdot(left, right).sum(dtype=np.float64)
    return found


def note_products(mixes: Sequence[Mix], found: Array) -> None:
    """Remember the `products` of arrays that `Mix.of` has wrapped."""
    terms = [term for mix in mixes for term in mix.weights]
    for term, row in zip(terms, found.tolist(), strict=True):
        term.products.update(zip((other.name for other in terms), row, strict=True))
