"""Trips that have coordinates, as trips between zones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records import ends
from fenxr.records.formats.table import Batch, Table
from fenxr.records.places.points import Point, on_globe, read_points
from fenxr.records.places.request import ADDED, Places
from fenxr.records.places.zones import Hexagons, Zones
from fenxr.records.undecided import Undecided

# No town lies south of this, but much of the Americas does once the axes are swapped.
_SOUTHMOST = -56


def into_zones(tables: list[Table], places: Places) -> list[Table]:
    found = [(table, places.points(table)) for table in tables]
    if places.zones is None:
        return tables
    if not (count := sum(bool(points) for _, points in found)):
        places.points(tables[0], needed=True)
    return [Zoned(table, own, places.zones, count == 1) if own else table for table, own in found]


class Zoned(Table):
    """A table with two more columns, the zones of its `points`. Rows without both are set aside."""

    def __init__(self, table: Table, points: Sequence[Point], zones: Zones, alone: bool) -> None:
        super().__init__(table.name)
        self.unit, self.semicolons, self.is_file = table.unit, table.semicolons, table.is_file
        self.optional, self.notes, self.doubts = table.optional, table.notes, table.doubts
        self._table, self._points, self._zones = table, points, zones
        self._alone, self._width = alone, len(table.header)
        # Whether the axes are read the other way round, and whether some rows have borne them out.
        self._turned = self._sure = False
        self.header = [*table.header, *ADDED.values()]
        rows = [(row + [""] * self._width)[: self._width] for row in table.sample]
        used = {at for point in points for at in point}
        cells = {at: pa.array([row[at].strip() for row in rows], pa.string()) for at in used}
        found = [labels.fill_null("").to_pylist() for labels in self._locate(cells)[0]]
        # The numbers of a position must not pass for counts.
        self.sample = [
            [*("" if at in used else cell for at, cell in enumerate(row)), *own]
            for row, *own in zip(rows, *found, strict=True)
        ]

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        if max(positions) < self._width:
            yield from self._table.batches(positions)
            return
        own = {at for at in positions if at < self._width}.union(*self._points)
        kept, lost = 0, Counter[str]()
        with closing(self._table.batches(sorted(own))) as batches:
            for batch in batches:
                cells = dict(zip(sorted(own), batch.columns, strict=True))
                labels, points = self._locate(cells)
                cells |= dict(enumerate(labels, self._width))
                good, aside = _faults(labels, points)
                kept, lost = kept + int(good.sum()), lost + aside
                columns = [cells[at].filter(good) for at in positions]
                yield Batch(
                    columns, batch.rows[good], batch.malformed, aside + Counter(batch.aside)
                )
        if lost.total() > kept:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in lost.most_common())
            doubt = (
                f"{f'Only {kept:,}' if kept else 'None of the'} rows of {self.name} have both ends "
                f"in a zone ({reasons}). {self._zones.extent}. Check `zones`, `origin` and "
                "`destination`"
            )
            if self._alone and not kept:
                raise ValueError(f"{doubt}.")
            self.doubts[doubt] = None

    def place(self, row: int) -> str:
        return self._table.place(row)

    def _locate(self, cells: dict[int, pa.Array]) -> tuple[list[pa.Array], list[Array]]:
        """Return each end's zones, and its (2, row) latitudes and longitudes."""
        points = [np.array(read_points([cells[at] for at in point])) for point in self._points]
        points = [point[::-1] for point in points] if self._turned else points
        labels = [self._zones.locate(*point) for point in points]
        if self._sure:
            return labels, points
        for role, columns, point, own in zip(ends.ROLES, self._points, points, labels, strict=True):
            if not self._is_swapped(point, own):
                continue
            if len(columns) == 2:
                raise self._swapped(role, points, labels)
            if not self._turned and all(len(point) == 1 for point in self._points):
                self._turned = True
                self.doubts[
                    f"The points in {self.title(columns[0])!r} of {self.name} have latitude and "
                    "longitude the other way round than is usual, and were read so"
                ] = None
                return self._locate(cells)
        if isinstance(self._zones, Hexagons) and 2 * (points[0][0] < _SOUTHMOST).sum() > len(own):
            self.doubts[
                f"The trips of {self.name} are in the Antarctic. If latitude and longitude are "
                "swapped, name the columns as `origin` and `destination`, the latitude first"
            ] = None
        self._sure = all(2 * own.null_count < len(own) for own in labels)
        return labels, points

    def _is_swapped(self, point: Array, labels: pa.Array) -> bool:
        """Return whether most points are in no zone, and many would be in one if turned."""
        given = int((np.isfinite(point).all(axis=0) & point.any(axis=0)).sum())
        inside = len(labels) - labels.null_count
        if 2 * inside >= given:
            return False
        turned = len(labels) - self._zones.locate(*point[::-1]).null_count
        # Zones may cover only a part of the trips, and a few rows may be swapped among right ones.
        return turned > 10 * inside and 10 * turned > given

    def _swapped(self, role: str, points: list[Array], labels: list[pa.Array]) -> Undecided:
        choice: dict[str, Any] = {
            end: tuple(map(self.title, columns[::-1]))
            for end, columns, point, own in zip(
                ends.ROLES, self._points, points, labels, strict=True
            )
            if len(columns) == 2 and self._is_swapped(point, own)
        }
        return Undecided(
            f"Latitude and longitude seem swapped in {self.name}: its {role}s are in the zones "
            f"only when turned round. Pass {', '.join(f'{k}={v!r}' for k, v in choice.items())}.",
            choice,
        )


def _faults(labels: list[pa.Array], points: list[Array]) -> tuple[Array, Counter[str]]:
    """Return which rows have both zones, and count the others by their first fault."""
    good, aside = np.ones(len(labels[0]), bool), Counter[str]()
    outside = [own.is_null().to_numpy(zero_copy_only=False) for own in labels]
    faults = {
        "blank or unreadable coordinates": [~np.isfinite(point).all(axis=0) for point in points],
        "coordinates at 0, 0": [~point.any(axis=0) for point in points],
        "outside every zone": [o & on_globe(*p) for o, p in zip(outside, points, strict=True)],
        "outside every zone, and no degrees": outside,
    }
    for reason, (first, second) in faults.items():
        aside[reason] = int((good & (first | second)).sum())
        good &= ~(first | second)
    return good, +aside
