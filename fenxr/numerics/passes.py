"""What the numerics know of the data: they can run a kernel over its blocks and sum the results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
T = TypeVar("T")


class Span(NamedTuple):
    """The days and origin rows that a block covers. It has every destination and time slot."""

    days: slice
    rows: slice


class Data(Protocol):
    """A (day, origin, destination, time) tensor that can only be read in passes.

    Arguments wrapped by `per_day` or `per_row` reach a kernel cut to its block.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def whole_days(self) -> bool:
        """Whether every block holds all origins of its days."""

    def total(self, kernel: Callable[..., T], *args: Any) -> T:
        """Return the sum over blocks of `kernel(block, span, *args)`, in a fixed order."""

    def derive(self, function: Callable[..., Any], *args: Any) -> Data:
        """Return the data whose blocks are `function(block, span, *args)`."""

    def by_day(self, procedure: Callable[..., T], *args: Any) -> T:
        """Return the sum over runs of whole days of `procedure(run, days, *args)`.

        `run` is `Data` too, so a procedure can go over its days many times. That costs one
        read unless a day is too large for a block. Each block of a run covers all of the run's
        days. `per_row` arguments arrive still wrapped, to be passed on.
        """

    def hold(self, kernel: Callable[..., tuple], *args: Any, by_day: bool = False) -> tuple:
        """Like `total` or `by_day`, for a kernel that returns a small sum, then `Pieces` of days.

        Each of the latter comes back as an array, or as a `Held` that stays where its days are
        worked on. Either can be wrapped by `per_day`, or fetched by `np.asarray`.
        """

    def days(self, entries: int) -> Data:
        """Return the same days without values, for work on per-day arrays with rows this large."""

    def keep(self) -> Data:
        """Return the same data, held in memory if they are there already and are small."""

    def beside(self, array: Array) -> Data:
        """Return a small per-day array in memory as `Data` of whole days."""


@dataclass(frozen=True)
class Slab:
    """Arrays whose first axis runs along days or origin rows, or a model that cuts itself."""

    values: Any
    axis: Literal["days", "rows"]
    start: int = 0

    def cut(self, span: Span) -> Slab:
        wanted = getattr(span, self.axis)
        part = slice(wanted.start - self.start, wanted.stop - self.start)
        if hasattr(self.values, "on_rows"):
            return Slab(self.values.on_rows(part), self.axis, wanted.start)
        return Slab(each(itemgetter(part), self.values), self.axis, wanted.start)


def per_day(values: Any) -> Slab:
    return Slab(values, "days")


def per_row(values: Any) -> Slab:
    return Slab(values, "rows")


def each(function: Callable[[Any], Any], values: Any) -> Any:
    """Apply a function to an array, or to each array in nested named tuples. None stays None."""
    if isinstance(values, tuple):
        return type(values)(*(each(function, value) for value in values))
    return None if values is None else function(values)


def zip_each(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply a function to the arrays that stand in the same place of several named tuples."""
    if isinstance(first, tuple):
        return type(first)(*(zip_each(function, *x) for x in zip(first, *others, strict=True)))
    return None if first is None else function(first, *others)


def leaves(values: Any) -> list[Any]:
    """Return the arrays in nested named tuples, in the order in which `each` visits them."""
    found: list[Any] = []
    each(found.append, values)
    return found


class Pieces(dict[tuple[int, ...], Array]):
    """Parts of a larger array, each keyed by where it starts. Parts in the same place add."""

    @classmethod
    def at(cls, place: slice, values: Array) -> Pieces:
        return cls({(place.start,): values})

    def __add__(self, other: Pieces) -> Pieces:
        shared = {key: self[key] + other[key] for key in self.keys() & other.keys()}
        return Pieces({**self, **other, **shared})

    def join(self, dtype: DTypeLike | None = None) -> Array:
        """Return the array that the parts cover. They are released as they are copied."""
        first, depth = next(iter(self.values())), len(next(iter(self)))
        corner = np.min(list(self), axis=0)
        ends = np.max([np.add(key, part.shape[:depth]) for key, part in self.items()], axis=0)
        whole = np.zeros((*(ends - corner), *first.shape[depth:]), dtype or first.dtype)
        while self:
            key, part = self.popitem()
            starts = key - corner
            whole[tuple(map(slice, starts, starts + part.shape[:depth]))] = part
        return whole


@dataclass(frozen=True)
class Least:
    """A number whose sum with another is the smaller of the two."""

    value: float

    def __add__(self, other: Least) -> Least:
        return Least(min(self.value, other.value))


def add(left: T, right: T) -> T:
    """Add two results of a kernel, field by field where they are tuples."""
    if isinstance(left, tuple) and isinstance(right, tuple):
        return getattr(type(left), "_make", tuple)(map(add, left, right))  # type: ignore[return-value]
    return left if left is None else left + right  # type: ignore[operator]
