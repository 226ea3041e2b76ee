"""What runs inside a task: the loop over a tile's blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fenxr.execution.sums import Sums
from fenxr.execution.threads import one_blas_thread
from fenxr.execution.tiling import blocks, strips
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Data, Slab, Span, T, add


class Call(NamedTuple):
    """A function of (block, span, *args), with its arguments."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    #: Whether it is a procedure of (run, days, *args) instead.
    by_day: bool = False

    def __call__(self, block: Any, span: Span) -> Any:
        args = (arg.cut(span).values if isinstance(arg, Slab) else arg for arg in self.args)
        return self.function(block, span, *args)

    def on_days(self, run: Data, days: slice) -> Any:
        """Call a procedure. It passes its `per_row` arguments on, so they stay wrapped."""
        span = Span(days, slice(0, run.shape[1]))
        args = (arg.cut(span).values if is_daily(arg) else arg for arg in self.args)
        return self.function(run, days, *args)

    def shared_part(self, span: Span) -> Call:
        """Return the call with the arguments that all tiles of these rows have in common."""
        return self._keeping(span, daily=False)

    def own_part(self, span: Span) -> Call:
        """Return the call with only its per-day arguments, cut to one tile."""
        return self._keeping(span, daily=True)

    def merge(self, other: Call) -> Call:
        pairs = zip(self.args, other.args, strict=True)
        return self._replace(args=tuple(own if arg is None else arg for arg, own in pairs))

    def _keeping(self, span: Span, daily: bool) -> Call:
        kept = (arg if is_daily(arg) == daily else None for arg in self.args)
        return self._replace(args=tuple(a.cut(span) if isinstance(a, Slab) else a for a in kept))


def is_daily(arg: Any) -> bool:
    return isinstance(arg, Slab) and arg.axis == "days"


@dataclass(frozen=True)
class Resident:
    """Whole days in one task's memory, as `Data`. What is derived from them is kept.

    They are held in strips of rows, so that a kernel's temporaries stay in the processor's cache.
    """

    strips: list[tuple[Any, Span]]
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, block: Array, days: slice) -> Resident:
        if isinstance(block, Cells):
            return cls([(block, Span(days, slice(0, block.shape[1])))], block.shape, block.dtype)
        parts = [(block[:, rows], Span(days, rows)) for rows in strips(block.shape)]
        return cls(parts, block.shape, block.dtype)

    @property
    def whole_days(self) -> bool:
        return len(self.strips) == 1

    def total(self, kernel: Callable[..., T], *args: Any) -> T:
        call = Call(kernel, args)
        return reduce(add, (call(block, span) for block, span in self.strips))

    def derive(self, function: Callable[..., Any], *args: Any) -> Resident:
        call = Call(function, args)
        return replace(self, strips=[(call(block, span), span) for block, span in self.strips])

    def by_day(self, procedure: Callable[..., T], *args: Any) -> T:
        return Call(procedure, args).on_days(self, self.strips[0][1].days)

    def keep(self) -> Resident:
        return self

    def beside(self, array: Array) -> Resident:
        whole = Span(slice(0, len(array)), slice(0, array.shape[1]))
        return Resident([(array, whole)], array.shape, array.dtype)

    def hold(self, kernel: Callable[..., tuple], *args: Any, by_day: bool = False) -> tuple:
        sums, *kept = (self.by_day if by_day else self.total)(kernel, *args)
        return sums, *(pieces.join() for pieces in kept)

    def days(self, entries: int) -> Resident:
        blank = Blank((self.shape[0], 1, 1, entries), self.dtype)
        return Resident(
            [(blank, Span(self.strips[0][1].days, slice(0, 1)))], blank.shape, self.dtype
        )


@dataclass(frozen=True)
class Blank:
    """The shape and type of a block that has no values."""

    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, where: tuple[slice, ...]) -> Blank:
        return Blank(np.broadcast_to(0, self.shape)[where].shape, self.dtype)


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Return float32 for float32 and whatever it holds exactly, and otherwise float64."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def block_results(tile: Array, span: Span, calls: list[Call]) -> Iterator[Any]:
    """Put each block of a tile through a chain of calls, and yield what the last one returns."""
    dtype, is_cells = working_dtype(tile.dtype), isinstance(tile, Cells)
    for part in [span] if is_cells else blocks(span, math.prod(tile.shape[1:])):
        days = slice(part.days.start - span.days.start, part.days.stop - span.days.start)
        block: Any = tile if is_cells else tile[days]
        block = block if is_cells or isinstance(tile, Blank) else np.ascontiguousarray(block, dtype)
        for call in calls:
            if call.by_day:
                block = call.on_days(Resident.of(block, part.days), part.days)
            else:
                block = call(block, part)
        yield block


def sum_tile(tile: Array, span: Span, shared: list[Call], own: list[Call]) -> Any:
    calls = [call.merge(other) for call, other in zip(shared, own, strict=True)]
    sums = Sums()
    with one_blas_thread():
        try:
            for i, result in enumerate(block_results(tile, span, calls)):
                sums.push(i, 1, result)
            return sums.total()
        except Exception as error:
            # The mark tells the driver that the tile was read, so the store is not at fault.
            error.in_kernel = True  # type: ignore[attr-defined]
            raise


def map_tile(tile: Array, span: Span, shared: list[Call], daily: Slab) -> Array:
    """Return the blocks that the last call makes, given its days' part of `daily` as well."""
    *steps, last = shared
    calls = [*steps, last._replace(args=(daily, *last.args))]
    with one_blas_thread():
        return np.concatenate(list(block_results(tile, span, calls)))
