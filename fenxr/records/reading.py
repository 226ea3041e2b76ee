"""The one pass over the files."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from fenxr.numerics.passes import Array
from fenxr.progress.stages import current
from fenxr.records import ends, preview
from fenxr.records.columns import Columns
from fenxr.records.copies import Fingerprint, SameRows
from fenxr.records.formats.bounds import check_cells
from fenxr.records.formats.table import BATCH_ROWS, Batch, Table
from fenxr.records.formats.unpacking import reporting_damage
from fenxr.records.ledger import Ledger
from fenxr.records.limits import check_size
from fenxr.records.names import key
from fenxr.records.nodes import Nodes
from fenxr.records.options import DAY, Options, Sparse
from fenxr.records.shifts import Shifts
from fenxr.records.sightings import Sightings
from fenxr.records.spelling import Spelling
from fenxr.records.spill import Spill
from fenxr.records.spreadsheet_ids import is_decimal
from fenxr.records.times import BAD, Times
from fenxr.records.total_rows import are_totals
from fenxr.records.values import Values


class Reader:
    """Sends the good rows to a spill, and accounts for the others."""

    def __init__(
        self,
        options: Options,
        spill: Spill,
        order: Spelling,
        decimal: str | None,
        stored: bool,
        sparse: Sparse,
    ) -> None:
        self.options, self.spill, self.order = options, spill, order
        self._decimal, self.stored, self.sparse = decimal, stored, sparse
        self._start(None)

    def _start(self, numbered: bool | None) -> None:
        listed = self.options.nodes if isinstance(self.options.nodes, list) else []
        self.nodes, self.times = Nodes(listed, numbered), Times(self.options.tz)
        self.ledger, self.copies = Ledger(), SameRows()
        #: The tables that were left out because they repeat others.
        self.skipped: list[str] = []
        #: The good rows and their trips on each day, in the window of hours or not.
        self.day_rows: Counter[int] = Counter()
        self.day_trips: Counter[int] = Counter()
        #: The longest time that divides every row's time since the window opened.
        self.resolution = 0
        #: Whether the rows have values, or are one trip each.
        self.valued = False
        self.sightings = Sightings()
        self._seen = np.zeros(0, bool)
        self.spill.rewind(0)

    def read(self, chosen: list[tuple[Table, Columns]]) -> list[tuple[Table, Columns]]:
        """Read the tables, and return those that count."""
        counted = [pair for pair in chosen if self._read_once(*pair, alone=len(chosen) == 1)]
        if self.order.revised():
            return self._again(chosen, self.nodes.numbered)
        # The first rows may have misjudged whether a label such as NA is a place.
        if self.nodes.numbered not in (None, numbered := self.nodes.look_numbered()):
            return self._again(chosen, numbered)
        for doubt in self.copies.doubts:
            logging.getLogger("fenxr").warning("%s", doubt)
        return counted

    def _again(
        self, chosen: list[tuple[Table, Columns]], numbered: bool | None
    ) -> list[tuple[Table, Columns]]:
        self._start(numbered)
        current().begin("reading again", current().total)
        return self.read(chosen)

    def _read_once(self, table: Table, columns: Columns, alone: bool) -> bool:
        """Read a table, and take its rows back if it proves to be a copy."""
        size, days = self.spill.size, (self.day_rows.copy(), self.day_trips.copy())
        ledger, rows = Ledger(), Fingerprint()
        for wall, fields in self._good_rows(table, columns, ledger):
            if not alone:
                rows.add(wall, fields.values())
            self._keep(wall, fields, ledger)
        ledger.check(table.name)
        if original := self.copies.original(table, columns, rows):
            self.skipped.append(f"{table.name} (the same rows as {original})")
            self.spill.rewind(size)
            self.day_rows, self.day_trips = days
        else:
            self.ledger.add(ledger)
        return not original

    def _good_rows(
        self, table: Table, columns: Columns, ledger: Ledger
    ) -> Iterator[tuple[Array, dict[str, Array]]]:
        values = Values(self._decimal, table.semicolons, self.options.counts, table.unit == "row")
        batches = table.batches(columns.positions)
        shifts = Shifts(table, columns.positions)
        with reporting_damage(table.name), closing(batches):
            for batch in batches:
                ledger.read += len(batch.rows) + len(batch.malformed) + sum(batch.aside.values())
                current().note = f"{self.ledger.read + ledger.read:,} rows"
                for reason, count in batch.aside.items():
                    ledger.set_aside(reason, count)
                for line, text in batch.malformed[:1]:
                    example = f"{table.place(line)}: {text[:120]!r}"
                    ledger.set_aside("malformed row", len(batch.malformed), example)
                # Such rows are slow to read, and so many show that this is no table.
                if ledger.aside["malformed row"] > max(BATCH_ROWS, ledger.read) / 2:
                    ledger.check(table.name)
                for column in batch.columns:
                    check_cells(table.name, column)
                if len(batch.rows):
                    yield self._parse(table, columns, batch, values, shifts, ledger)

    def _parse(
        self,
        table: Table,
        columns: Columns,
        batch: Batch,
        values: Values,
        shifts: Shifts,
        ledger: Ledger,
    ) -> tuple[Array, dict[str, Array]]:
        """Return the times and the other fields of the rows that have no fault."""
        known = len(self.nodes.codes)
        origin, destination = self.nodes.encode(*batch.columns[:2])
        self.sightings.add(table, batch, known, len(self.nodes.codes), origin, destination)
        shifted = shifts.among(batch, self._meet(table, batch, known, origin, destination))
        ledger.set_aside("shifted cells", shifted.sum(), shifts.example)
        times = batch.columns[2 : 2 + len(columns.time)]
        wall = self.times.read(times, self.order.form(table))
        self.order.watch(times, wall)
        fields = {"origin": origin, "destination": destination}
        faults = {"blank station": (origin < 0) | (destination < 0), "bad date": wall == BAD}
        if columns.value is not None:
            value = values.parse(batch.columns[-1], lambda row: table.place(batch.rows[row]))
            fields["value"], self.valued = value, True
            faults["bad value"] = np.isinf(value) | (self.options.counts & (value < 0))
            faults["blank value"] = np.isnan(value)
        good = ~shifted
        if columns.value is not None and faults["bad date"].any():
            sums = good & faults["bad date"] & np.any([are_totals(c) for c in times], axis=0)
            ledger.set_aside("total row", sums.sum())
            good &= ~sums
        for reason, faulty in faults.items():
            if (faulty := faulty & good).any():
                row = int(faulty.argmax())
                cells = [str(c[row])[:60] if c[row].is_valid else "" for c in batch.columns]
                # A reading that was not taken is ordinary, however often that happens.
                ordinary = reason == "blank value" and not self.options.counts
                example = None if ordinary else f"{table.place(batch.rows[row])}: {cells}"
                ledger.set_aside(reason, faulty.sum(), example)
                good &= ~faulty
        wall, fields = _where(good, wall, fields)
        preview.show(wall, fields, self.nodes)
        return wall, fields

    def _meet(self, table: Table, batch: Batch, known: int, *codes: Array) -> Array:
        """Return the rows in which labels first stand, and note the names of those that need it."""
        firsts, labels = [np.zeros(0, int)], list(self.nodes.codes)
        for role, own in zip(ends.ROLES, codes, strict=True) if labels[known:] else ():
            first = np.full(len(labels) + 1, -1)
            first[own[::-1]] = np.arange(len(own))[::-1]
            new = known + np.flatnonzero(first[known:-1] >= 0)
            firsts.append(first[new])
            named = ends.fitting(table, role, "name") if batch.whole else []
            for code in new.tolist() if named else ():
                if batch.whole and is_decimal(labels[code]):
                    name = batch.whole(batch.rows[first[code]])[named[0] :][:1]
                    self.nodes.names[labels[code]] = key("".join(name))
        return np.concatenate(firsts)

    def _keep(self, wall: Array, fields: dict[str, Array], ledger: Ledger) -> None:
        options = self.options
        days = (wall - options.day_start) // DAY
        fields["tick"] = wall - days * DAY - options.window[0]
        inside = np.ones(len(days), bool)
        if options.first_day is not None:
            inside &= days >= options.first_day
        if options.last_day is not None:
            inside &= days <= options.last_day
        days, fields = _where(inside, days, fields)
        self._count_days(days, fields.get("value"))
        days, fields = _where((fields["tick"] >= 0) & (fields["tick"] < options.span), days, fields)
        ledger.set_aside("outside the window", len(wall) - len(days))
        if not options.counts or not 0 < self.resolution < (options.step or 0):
            self.resolution = int(np.gcd.reduce(fields["tick"], initial=self.resolution))
        fields["tick"] = fields["tick"] // (options.step or 1)
        self._check_size(fields)
        self.spill.add(days, fields)

    def _count_days(self, days: Array, values: Array | None) -> None:
        if len(days):
            first = int(days.min())
            rows = np.bincount(days - first)
            trips = rows if values is None else np.bincount(days - first, values)
            for day in np.flatnonzero(rows).tolist():
                self.day_rows[first + day] += int(rows[day])
                self.day_trips[first + day] += trips[day]

    def _check_size(self, fields: dict[str, Array]) -> None:
        """Refuse now what a single day would already be too large for."""
        options = self.options
        self._seen = np.pad(self._seen, (0, len(self.nodes.codes) - len(self._seen)))
        self._seen[fields["origin"]] = self._seen[fields["destination"]] = True
        nodes = int(self._seen.sum())
        if options.nodes is not None:
            wanted = options.nodes
            nodes = min(nodes, wanted) if isinstance(wanted, int) else len(wanted)
        step, cells = options.step or options.span, [0] if self.sparse else None
        check_size(1, nodes, options.span, step, stored=self.stored, cells=cells)


def _where(keep: Array, lead: Array, fields: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
    if keep.all():
        return lead, fields
    return lead[keep], {name: values[keep] for name, values in fields.items()}
