"""The days, nodes, slots and type of the array, settled from the rows in the spill."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fenxr.numerics.passes import Array
from fenxr.records.limits import check_size
from fenxr.records.nodes import node_index
from fenxr.records.options import HOUR, Options
from fenxr.records.reading import Reader
from fenxr.records.spill import Spill
from fenxr.records.strays import stray_days

# float32 holds every whole number up to this.
_EXACT = 2**24


@dataclass
class Grid:
    options: Options
    spill: Spill
    #: The days that have records, ascending.
    observed: Array
    nodes: pd.Index
    #: For each code of the reader, its place in `nodes` or -1.
    places: Array
    step: int
    dtype: type[np.floating] = np.float32
    absent: Array | None = None
    #: The sum of the values that are used.
    total: float = 0.0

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
            yield origin * count + self.places[rows["destination"]], slots, _values(rows)

    def all_rows(self) -> Iterator[tuple[Array, Array, Array]]:
        for day in self.observed.tolist():
            yield from self.rows(day, range(len(self.nodes)))


def settle(reader: Reader, stored: bool, absent: pd.DataFrame | None = None) -> Grid:
    """Return the grid, and finish the reader's account. `absent` is that of an earlier store."""
    options, ledger = reader.options, reader.ledger
    ledger.check_used()
    observed = _days(reader)
    nodes, places = _nodes(reader, observed)
    grid = Grid(options, reader.spill, observed, nodes, places, options.step or 1)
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
    check_size(grid.shape[0], len(nodes), options.span, grid.step, stored=stored)
    if absent is not None:
        grid.absent = absent.loc[nodes.astype(str), nodes.astype(str)].to_numpy()
    elif options.min_daily_mean is not None:
        grid.absent = _daily_means(grid) < options.min_daily_mean
    if grid.absent is not None:
        for edges, _, values in grid.all_rows():
            dropped = grid.absent.reshape(-1)[edges]
            ledger.set_aside("edge under min_daily_mean", dropped.sum())
            grid.total -= float(values[dropped].sum())
        ledger.check_used()
    busy = [day for day in observed.tolist() if options.counts and reader.day_trips[day] > _EXACT]
    if not exact or any(_largest(grid, day) > _EXACT for day in busy):
        grid.dtype = np.float64
        check_size(grid.shape[0], len(nodes), options.span, grid.step, stored=stored, itemsize=8)
    return grid


def _values(rows: Array) -> Array:
    return rows["value"] if "value" in (rows.dtype.names or ()) else np.ones(len(rows))


def _days(reader: Reader) -> Array:
    days = sorted(reader.day_rows)
    rows, trips = (np.array([c[day] for day in days]) for c in (reader.day_rows, reader.day_trips))
    stray = stray_days(np.array(days), rows, trips, reader.options)
    for day in np.array(days)[stray].tolist():
        reader.ledger.set_aside("stray date", sum(map(len, reader.spill.read(day))))
    reader.ledger.check_used()
    return np.array(days)[~stray]


def _nodes(reader: Reader, days: Array) -> tuple[pd.Index, Array]:
    """Return the sorted labels, and the place among them of each of the reader's codes."""
    wanted, known = reader.options.nodes, list(reader.nodes.codes)
    if isinstance(wanted, list):
        if not any(label in reader.nodes.codes for label in wanted):
            raise ValueError(
                f"The records have none of the `nodes` {wanted[:4]}. Their labels are like "
                f"{known[:4]}. Check `nodes`, `origin` and `destination`."
            )
        known += [label for label in wanted if label not in reader.nodes.codes]
        codes = pd.Index(known).get_indexer(wanted)
    else:
        seen, traffic = np.zeros(len(known), bool), np.zeros(len(known))
        for rows in (rows for day in days.tolist() for rows in reader.spill.read(day)):
            for end in ("origin", "destination"):
                seen[rows[end]] = True
                if wanted:
                    np.add.at(traffic, rows[end], _values(rows) if reader.options.counts else 1.0)
        codes = np.flatnonzero(seen)
    labels = np.array(known, object)
    if isinstance(wanted, int):
        # Ties go by label, so the order of the rows does not matter.
        codes = codes[node_index(labels[codes].tolist()).argsort()]
        codes = codes[np.argsort(-traffic[codes], kind="stable")[:wanted]]
    nodes, order = node_index(labels[codes].tolist()).sort_values(return_indexer=True)
    places = np.full(len(labels), -1, np.int64)
    places[codes[order]] = np.arange(len(codes))
    return nodes, places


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


def _largest(grid: Grid, day: int) -> float:
    """Return a day's largest count."""
    sums = pd.Series(dtype=float)
    for edges, slots, values in grid.rows(day, range(len(grid.nodes))):
        piece = pd.Series(values).groupby(edges * (grid.options.span // grid.step) + slots).sum()
        sums = sums.add(piece, fill_value=0)
    return float(sums.max())
