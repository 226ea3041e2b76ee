"""The days, nodes, slots and type of the array, settled from the rows in the spill."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from fenxr.numerics.passes import Array
from fenxr.records.limits import check_size
from fenxr.records.options import HOUR, Options
from fenxr.records.reading import Reader
from fenxr.records.roster import Roster
from fenxr.records.spill import Spill, values_of
from fenxr.records.strays import stray_days

# float32 holds every whole number up to this.
_EXACT = 2**24
# Dense flows suit more tools, so they are given up only where they are large and nearly empty.
_SPARSE_ENTRIES, _SPARSE_SHARE = 2**24, 0.05


@dataclass
class Grid:
    options: Options
    spill: Spill
    #: The days that have records, ascending.
    observed: Array
    roster: Roster
    step: int
    dtype: type[np.floating] = np.float32
    absent: Array | None = None
    #: The sum of the values that are used.
    total: float = 0.0
    #: The number of cells on each of `days`, if the flows are to be sparse.
    sizes: Array | None = None
    #: The name, lat and lon of each node, as far as they are known.
    known: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def nodes(self) -> pd.Index:
        return self.roster.nodes

    @property
    def places(self) -> Array:
        return self.roster.places

    @property
    def days(self) -> Array:
        return np.arange(self.observed[0], self.observed[-1] + 1)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.days), len(self.nodes), len(self.nodes), self.options.span // self.step

    def rows(self, day: int, origins: range) -> Iterator[tuple[Array, Array, Array]]:
        """Yield a day's rows from some origins: their edge among those, slot and value."""
        count = len(self.nodes)
        inside = (self.places >= origins.start) & (self.places < origins.stop)
        for rows in self.spill.read(day):
            keep = inside[rows["origin"]] & (self.places >= 0)[rows["destination"]]
            rows = rows if keep.all() else rows[keep]
            origin = self.places[rows["origin"]] - origins.start
            slots = rows["tick"].astype(np.int64) // (1 if self.options.step else self.step)
            yield origin * count + self.places[rows["destination"]], slots, values_of(rows)

    def cells(self, day: int) -> tuple[Array, Array]:
        """Return a day's filled cells, as ascending places in the flat day, and their values."""
        slots = self.options.span // self.step
        sums: Array = np.zeros(0)
        places, readings = np.zeros(0, np.int64), sums
        # A stray day has rows too.
        origins = range(len(self.nodes))
        for edge, slot, value in self.rows(day, origins) if day in self.observed else ():
            places, where = np.unique(np.append(places, edge * slots + slot), return_inverse=True)
            sums = np.bincount(where, np.append(sums, value))
            if not self.options.counts:
                readings = np.bincount(where, np.append(readings, np.ones(len(value))))
        keep = sums != 0 if self.options.counts else np.ones(len(sums), bool)
        if self.absent is not None:
            keep &= ~self.absent.reshape(-1)[places // slots]
        return places[keep], (sums if self.options.counts else sums / readings)[keep]

    def all_rows(self) -> Iterator[tuple[Array, Array, Array]]:
        for day in self.observed.tolist():
            yield from self.rows(day, range(len(self.nodes)))


def settle(reader: Reader, absent: pd.DataFrame | None, settled: Collection[str]) -> Grid:
    """Return the grid, and finish the reader's account.

    `absent` and `settled` are the edges and the labels of an earlier store.
    """
    options, ledger = reader.options, reader.ledger
    ledger.check_used()
    observed = _days(reader)
    roster = Roster(reader, observed, settled)
    grid = Grid(options, reader.spill, observed, roster, options.step or 1)
    # Until the step is set, a slot of samples is a microsecond.
    kept, resolution, exact = 0, 0, True
    for _, slots, values in grid.all_rows():
        kept += len(slots)
        grid.total += float(values.sum())
        with np.errstate(over="ignore"):
            exact = exact and bool((values.astype(np.float32) == values).all())
        if options.step is None:
            resolution = int(np.gcd.reduce(slots, initial=resolution))
    ledger.set_aside("other node", ledger.used - kept)
    ledger.check_used()
    grid.step = options.step or math.gcd(resolution or HOUR, options.span)
    check = partial(check_size, *grid.shape[:2], options.span, grid.step, stored=reader.stored)
    check(cells=[0] if reader.sparse else None)
    if absent is not None:
        grid.absent = absent.loc[grid.nodes.astype(str), grid.nodes.astype(str)].to_numpy()
    elif options.min_daily_mean is not None:
        grid.absent = _daily_means(grid) < options.min_daily_mean
    if grid.absent is not None:
        for edges, _, values in grid.all_rows():
            dropped = grid.absent.reshape(-1)[edges]
            ledger.set_aside("edge under min_daily_mean", dropped.sum())
            grid.total -= float(values[dropped].sum())
        ledger.check_used()
    busy = [day for day in observed.tolist() if options.counts and reader.day_trips[day] > _EXACT]
    if not exact or any(grid.cells(day)[1].max(initial=0) > _EXACT for day in busy):
        grid.dtype = np.float64
    entries = len(observed) * math.prod(grid.shape[1:])
    # Only counts gain: a fit makes samples dense again.
    if reader.sparse is True or (reader.sparse and options.counts and entries > _SPARSE_ENTRIES):
        sizes = np.array([len(grid.cells(day)[0]) for day in grid.days.tolist()], np.int64)
        if reader.sparse is True or sizes.sum() < _SPARSE_SHARE * entries:
            grid.sizes = sizes
    check(itemsize=np.dtype(grid.dtype).itemsize, cells=grid.sizes)
    return grid


def _days(reader: Reader) -> Array:
    days = sorted(reader.day_rows)
    rows, trips = (np.array([c[day] for day in days]) for c in (reader.day_rows, reader.day_trips))
    stray = stray_days(np.array(days), rows, trips, reader.options)
    for day in np.array(days)[stray].tolist():
        reader.ledger.set_aside("stray date", sum(map(len, reader.spill.read(day))))
    reader.ledger.check_used()
    return np.array(days)[~stray]


def _daily_means(grid: Grid) -> Array:
    """Return each edge's trips on an observed day, or for samples its mean reading."""
    sums = np.zeros(len(grid.nodes) ** 2)
    readings = np.zeros(0 if grid.options.counts else len(sums))
    for edges, _, values in grid.all_rows():
        np.add.at(sums, edges, values)
        if not grid.options.counts:
            np.add.at(readings, edges, 1.0)
    sums /= len(grid.observed) if grid.options.counts else np.maximum(readings, 1)
    return sums.reshape(len(grid.nodes), -1)
