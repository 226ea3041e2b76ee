"""A table with a column for each destination, hour or date, as a row for each cell."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array
from fenxr.records.cells import distinct, floats, is_number, matching
from fenxr.records.formats.bounds import check_cells
from fenxr.records.formats.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table
from fenxr.records.matrix_header import bare
from fenxr.records.shapes.request import Request
from fenxr.records.values import Values

_EMPTY = r"(?i)^[\s.xX\x{2013}\x{2014}-]*$"


@dataclass
class Fold:
    """Where a wide table keeps each part of a row."""

    #: For "origin", "destination" and "time", the columns that hold it, if any do.
    keys: dict[str, tuple[int, ...]]
    #: The columns of amounts.
    spread: list[int]
    #: For "origin", "destination", "date" or "time", what it is in each of those columns.
    labels: dict[str, list[str]] = field(default_factory=dict)

    @property
    def side(self) -> str | None:
        """The end that runs down the side of a matrix. A table of pairs has none."""
        ends = [role for role in ("origin", "destination") if role in self.keys]
        return ends[0] if len(ends) == 1 else None

    @property
    def top(self) -> list[str]:
        return self.labels["destination" if self.side == "origin" else "origin"]

    def set(self, part: str, text: str) -> None:
        self.labels[part] = [text] * len(self.spread)


class Unfolded(Table):
    """Each cell counts as one row that was read."""

    def __init__(self, table: Table, fold: Fold, request: Request) -> None:
        super().__init__(table.name)
        self._table, self.fold, self._request = table, fold, request
        self.unit, self.semicolons, self.is_file = table.unit, table.semicolons, table.is_file
        self.notes, self.doubts = table.notes, table.doubts
        #: Whether a label is that of totals.
        self.is_total: Callable[[str], bool] = lambda label: False
        self._keys = [at for places in fold.keys.values() for at in places]
        own = [table.header[at] for at in self._keys]
        if fold.side and "time" not in fold.keys:
            own = [fold.side]
        added = [*fold.labels, "trips" if request.wanted.counts else "value"]
        self.header = [*own, *(f"{name} (unfolded)" if name in own else name for name in added)]
        places = {role: [*map(self._keys.index, ats)] for role, ats in fold.keys.items()}
        made = {part: [len(own) + at] for at, part in enumerate(fold.labels)}
        self.roles = {
            **{end: (places | made)[end][0] for end in ("origin", "destination")},
            "time": (*made.get("date", []), *places.get("time", []), *made.get("time", [])),
            "value": len(self.header) - 1,
        }
        rows = ([*row, *[""] * (len(table.header) - len(row))] for row in table.sample if any(row))
        cells = product(islice(rows, SAMPLE_ROWS), enumerate(fold.spread))
        self.sample = [
            [*(row[at] for at in self._keys), *(v[i] for v in fold.labels.values()), row[column]]
            for row, (i, column) in islice(cells, SAMPLE_ROWS)
        ]

    def place(self, row: int) -> str:
        return self._table.place(row)

    def batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        labels = [pa.array(texts, pa.string()) for texts in self.fold.labels.values()]
        seen: set[str] = set()
        for batch, keys, cells, _ in self._blocks():
            row, column = np.divmod(np.arange(len(cells)), len(self.fold.spread))
            kept, aside = np.ones(len(cells), bool), dict(batch.aside)
            if self.fold.side and len(cells):
                side, where = _labels(keys[0])
                if "time" not in self.fold.keys:
                    self._check_once([side[at] for at in where], seen)
                top = [bare(label) for label in self.fold.top]
                blank = _blank(cells).reshape(len(where), -1).all(axis=1)
                remark = blank & ~np.isin(side, top)[where] & self._square
                total = np.array([self.is_total(label) for label in side])[where][row]
                total |= np.array([self.is_total(label) for label in top])[column]
                # A matrix's diagonal is often struck out.
                if not is_number(cells):
                    place = dict(zip(top, range(len(top)), strict=True))
                    own = np.array([place.get(label, -1) for label in side])[where][row] == column
                    cells = pc.if_else(own & ~matching(cells, r"\p{Nd}"), "", cells)
                kept = ~total & ~remark[row]
                aside |= {"total": int(total.sum()), "remark": int((~kept & ~total).sum())}
            nothing = 0.0 if is_number(cells) else "0"
            cells = pc.if_else(
                _blank(cells), nothing if self._request.wanted.counts else None, cells
            )
            row, column = row[kept], column[kept]
            columns = [(key, row) for key in keys] + [(label, column) for label in labels]
            columns.append((cells, np.flatnonzero(kept)))
            taken = [columns[at][0].take(columns[at][1]) for at in positions]
            yield Batch(taken, batch.rows[row], batch.malformed, aside)

    @cached_property
    def _square(self) -> bool:
        side = {*map(bare, self._table.cells(self._keys[0]))}
        return len(side & {*map(bare, self.fold.top)}) >= len(self.fold.top) - 1

    def sums(self) -> tuple[list[str], Array]:
        """Return a matrix's row labels, and its amounts added up by label: (row, column)."""
        found: dict[str, Array] = {}
        values = Values(self._request.decimal, self.semicolons)
        for _, keys, cells, place in self._blocks():
            if len(cells):
                side, where = _labels(keys[0])
                amounts = np.nan_to_num(values.parse(cells, place), posinf=0, neginf=0)
                sums = np.zeros((len(side), len(self.fold.spread)))
                np.add.at(sums, where, amounts.reshape(len(where), -1))
                for label, line in zip(side, sums, strict=True):
                    found[label] = found.get(label, 0) + line
        return [*found], np.array([*found.values()]).reshape(-1, len(self.fold.spread))

    def _blocks(self) -> Iterator[tuple[Batch, list[pa.Array], pa.Array, Callable[[int], str]]]:
        """Yield a few rows at a time: their account, their keys, and their cells row by row."""
        width = len(self.fold.spread)
        step = max(BATCH_ROWS // width, 1)
        with closing(self._table.batches([*self._keys, *self.fold.spread])) as batches:
            for whole in batches:
                # A line with a single cell is a remark, such as the source of the figures.
                torn = [row for row in whole.malformed if _has_cells(row[1])]
                aside = {reason: count * width for reason, count in whole.aside.items()}
                aside["remark"] = len(whole.malformed) - len(torn)
                for key in whole.columns[: len(self._keys)]:
                    check_cells(self.name, key)
                for start in range(0, max(len(whole.rows), 1), step):
                    part = [column[start : start + step] for column in whole.columns]
                    rows = whole.rows[start : start + step]
                    account = Batch([], rows) if start else Batch([], rows, torn * width, aside)
                    keys, cells = part[: len(self._keys)], _by_row(part[len(self._keys) :])
                    yield account, keys, cells, self._placer(rows)

    def _placer(self, rows: Array) -> Callable[[int], str]:
        return lambda cell: self.place(rows[cell // len(self.fold.spread)])

    def _check_once(self, labels: list[str], seen: set[str]) -> None:
        for label in filter(None, labels):
            if label in seen:
                raise ValueError(
                    f"{self.name} has two rows for {label!r}, so it may hold more than one matrix. "
                    "Give each its own file or sheet, or add columns for the date and the hour."
                )
            seen.add(label)


def _has_cells(line: str) -> bool:
    return any(mark in line for mark in ",;\t|") and any(map(str.isdigit, line))


def _labels(column: pa.Array) -> tuple[list[str], Array]:
    values, where = distinct(column)
    return [bare(text or "") for text in values.cast(pa.string()).to_pylist()], where


def _blank(cells: pa.Array) -> Array:
    return np.isnan(floats(cells)) if is_number(cells) else matching(cells.fill_null(""), _EMPTY)


def _by_row(columns: list[pa.Array]) -> pa.Array:
    kind = pa.float64() if all(map(is_number, columns)) else pa.string()
    cells = pa.concat_arrays([column.cast(kind, safe=False) for column in columns])
    return cells.take(np.arange(len(cells)).reshape(len(columns), -1).T.ravel())
