"""Rows whose cells have moved along, so that a column holds its neighbour's value."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fenxr.numerics.passes import Array
from fenxr.records import names
from fenxr.records.formats.table import SAMPLE_ROWS, Batch, Table
from fenxr.records.nodes import is_marker

_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_SHIFTS = (-1, 1, -2, 2)


class Shifts:
    """Knows from a table's first rows which of its columns hold numbers, dates and words."""

    def __init__(self, table: Table, wanted: Sequence[int]) -> None:
        self._table, self._wanted = table, wanted
        columns = [table.cells(at) for at in range(len(table.header))]
        self._kinds, self._seen = list(map(_usual_kind, columns)), list(map(set, columns))
        #: Where the first such row is, and what is wrong with it.
        self.example: str | None = None

    def among(self, batch: Batch, newcomers: Array) -> Array:
        """Return which rows have shifted. Until one has, only some are looked at.

        Those are the `newcomers`, which bring a label, and the rows of a short batch.
        """
        found, whole = np.zeros(len(batch.rows), bool), batch.whole
        if whole is None:
            return found
        some = range(len(found)) if len(found) <= SAMPLE_ROWS else sorted(newcomers.tolist())
        for row in () if self.example else some:
            if (at := self._shifted(cells := whole(batch.rows[row]))) is not None:
                self.example = (
                    f"{self._table.place(batch.rows[row])}, where the column "
                    f"{self._table.title(at)!r} has {''.join(cells[at : at + 1])!r}"
                )
                break
        if self.example:
            found[:] = [self._shifted(whole(row)) is not None for row in batch.rows]
        return found

    def _shifted(self, row: Sequence[str]) -> int | None:
        """Return a wanted column whose cell belongs to another, if the row has one."""
        cells = [cell.strip() for cell in row] + [""] * (len(self._kinds) - len(row))
        kinds = list(map(_kind, cells))
        odd = [at for at, kind in enumerate(kinds) if not self._fits(kind, at)]
        if not odd:
            return None
        for shift in _SHIFTS:
            moved = [at for at in self._wanted if at >= odd[0] - (shift < 0)]
            first = min([odd[0], *moved])
            if not moved or not all(
                self._fits(k, at - shift) for at, k in [*enumerate(kinds)][first:]
            ):
                continue
            # One odd cell may be a depot's name among ids, unless the next column knows it.
            homes = [self._seen[at - shift] for at in odd if 0 <= at - shift < len(self._seen)]
            if len(odd) > 1 or any(cells[odd[0]] in home and not cells[-1] for home in homes):
                return next((at for at in moved if at in odd), moved[0])
        return None

    def _fits(self, kind: str | None, at: int) -> bool:
        return kind is None or (0 <= at < len(self._kinds) and self._kinds[at] in (None, kind))


@lru_cache(maxsize=2**14)
def _kind(cell: str) -> str | None:
    if not cell or is_marker(cell):
        return None
    return "number" if _NUMBER.fullmatch(cell) else "date" if names.holds_dates([cell]) else "word"


def _usual_kind(cells: list[str]) -> str | None:
    kinds = Counter(filter(None, map(_kind, cells)))
    return next((kind for kind, count in kinds.items() if 2 * count > kinds.total()), None)
