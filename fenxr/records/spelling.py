"""How the times of one call's tables are spelled, decided from whole columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records import clock_numbers, clocks, time_parts, undated
from fenxr.records.cells import is_number, matching
from fenxr.records.clock_numbers import Seen
from fenxr.records.columns import Columns
from fenxr.records.date_forms import DateForms
from fenxr.records.dates import readings
from fenxr.records.formats.table import Table
from fenxr.records.names import key
from fenxr.records.options import DAY, HOUR
from fenxr.records.times import BAD, Form
from fenxr.records.undecided import Undecided

_DATE_PARTS = {"date", "year", "month", "day", "first", "middle", "last"}


class Spelling:
    """Columns of clocks that have one name are read in one way, in all the tables.

    Numbers from 0 to 23 are nearly always hours, so they are read as such while they are counted.
    Any other number has the whole column searched, and `revised` says if rows were misread.
    """

    def __init__(
        self,
        tables: Iterable[tuple[Table, Columns]],
        given: dict[str, Any],
        usual: dict[str, Any],
        step: int | None,
        rereads: bool = True,
    ) -> None:
        """`usual` has the options that earlier files showed, and `step` is a known `freq`.

        Nothing is assumed for a caller that never `rereads`.
        """
        self._parts = {
            table: dict(zip(time_parts.parts(table, columns.time), columns.time, strict=True))
            for table, columns in tables
        }
        self._given = clock_numbers.checked(given["clock"]) if "clock" in given else None
        self._usual, self._step = usual.get("clock"), step
        self._assumes = rereads and self._usual in (None, "hours")
        dates = {t: p.get("date", next(iter(p.values()))) for t, p in self._parts.items()}
        self._order = DateForms(dates, self._dates, given, usual)
        self._clocks: dict[str, str] = {}
        self._assumed: dict[str, Seen] = {}
        #: The tables that have a day of plain hours, where others of the same name have HHMM.
        self._hourly: set[Table] = set()
        #: The hours of the day that have rows, until one shows a 24-hour clock.
        self._hours: set[int] | None = None if self._given or self._usual else set()
        for table, parts in self._parts.items():
            if "date" in parts:
                _check_dated(table, parts["date"])

    @property
    def notes(self) -> dict[str, None]:
        found = [] if self._given else dict.fromkeys(self._clocks.values())
        return self._order.notes | {f"clocks read as {c!r}": None for c in found if c != "hours"}

    def remembered(self, reading: dict[str, Any]) -> dict[str, Any]:
        """Return a store's options for reading, with what these tables have shown."""
        order, found = self._order.shared, {*self._clocks.values()}
        if order:
            reading = {k: v for k, v in reading.items() if k not in ("dayfirst", "yearfirst")}
        return reading | order | ({"clock": found.pop()} if len(found) == 1 else {})

    def form(self, table: Table) -> Form:
        parts = tuple(self._parts[table])
        return Form(parts, partial(self._order.form, table), partial(self._clock, table))

    def watch(self, columns: list[pa.Array], wall: Array) -> None:
        """Note the hours of some rows, for a twelve-hour clock that has lost its AM and PM."""
        if self._hours is None:
            return
        hours = {*np.flatnonzero(np.bincount(wall[wall != BAD] % DAY // HOUR)).tolist()}
        texts = (column[:100] for column in columns if pa.types.is_string(column.type))
        marked = any(matching(t, f"(?i){clocks.AM}|{clocks.PM}").any() for t in texts)
        # Unix times and times in a zone have passed through no twelve-hour clock.
        exact = len(columns) == 1 and (
            is_number(columns[0]) or getattr(columns[0].type, "tz", None)
        )
        whole_day = marked or exact or not hours <= {*range(1, 13)}
        self._hours = None if whole_day else self._hours | hours

    def revised(self) -> bool:
        """Settle what was assumed, and return whether the rows have to be read again."""
        assumed, self._assumed = self._assumed, {}
        for name, seen in assumed.items():
            table = next(table for table in self._parts if self._name(table) == name)
            self._clocks[name] = self._clocks.get(name) or self._decide(table, seen)
        if any(self._clocks[name] != "hours" for name in assumed):
            self._hours = None
            return True
        self._check_halves(self._hours or set())
        return False

    def _check_halves(self, hours: set[int]) -> None:
        """A morning's records may start in the small hours, or run to noon, but seldom do both."""
        table = next(iter(self._parts))
        if hours and min(hours) < 4 and (12 in hours or (11 in hours and len(hours) > 6)):
            message = (
                f"The hours in {table.name} run only from 1 to 12, like those of a twelve-hour "
                "clock without its AM and PM, so morning and afternoon cannot be told apart. Add "
                "the column with AM and PM to `time`, or pass clock='hours' for a 24-hour clock"
            )
            if 12 in hours and len(hours) > 4:
                raise Undecided(f"{message}.", {"clock": "hours"})
            table.doubts[message] = None

    def _name(self, table: Table) -> str:
        parts = self._parts[table]
        return key(table.header[parts["clock"]]) if "clock" in parts else "\0"

    def _clock(self, table: Table, texts: pa.Array, numbers: Array, where: Array) -> str:
        name = self._name(table)
        if self._given:
            return self._given
        if name not in self._clocks:
            found = numbers[~np.isnan(numbers)]
            if self._assumes and (found < 24).all() and not (found % 1).any():
                self._assumed.setdefault(name, Seen()).add(texts, numbers, where)
                return "hours"
            self._clocks[name] = self._decide(table, self._search(name))
        return "hours" if table in self._hourly else self._clocks[name]

    def _search(self, name: str) -> Seen:
        each = {table: Seen() for table in self._parts}
        for table, parts in self._parts.items():
            at = parts.get("clock", parts.get("date"))
            for batch in (
                table.batches([at]) if self._name(table) == name and at is not None else []
            ):
                column = batch.columns[0]
                if not len(column) or pa.types.is_temporal(column.type):
                    continue
                if "clock" not in parts:
                    column = clocks.split(column.cast(pa.string()))[2]
                texts, where = clocks.spelled(column, "clock" in parts)
                each[table].add(texts, clocks.bare(texts), where)
        if any(max(seen.rows, default=0) > 2000 for seen in each.values()):
            self._hourly |= {t for t, s in each.items() if len(s.rows) > 12 and max(s.rows) == 23}
        pool = [seen for table, seen in each.items() if table not in self._hourly]
        return Seen(sum((s.rows for s in pool), Counter()), max(s.padded for s in pool))

    def _decide(self, table: Table, seen: Seen) -> str:
        parts = self._parts[table]
        at = parts.get("clock", parts.get("date", 0))
        named = time_parts.counted(table.header[at]) if "clock" in parts else "stamp"
        named = "hours" if parts.keys() & {"minute", "half"} and named is None else named
        found, likely = clock_numbers.candidates(seen, named, self._step)
        numbers = seen.numbers()
        number = next((n for n in numbers if n % 1), numbers[-1])
        column = f"the column {table.title(at)!r} of {table.name}"
        where = f"{number:g} in {column}"
        if self._usual and seen.fits(self._usual):
            # A few numbers may look like anything, but a day of them shows what they count.
            if likely and self._usual not in found and len(numbers) > 12:
                earlier, own = (clock_numbers.shown(number, c) for c in (self._usual, found[0]))
                doubt = (
                    f"{where} is taken as {earlier}, as in the store, though it looks like {own}"
                )
                table.doubts[doubt] = None
            return str(self._usual)
        if not found:
            raise ValueError(
                f"The numbers in {column} are no times of day, in hours, HHMM, HHMMSS, minutes or "
                "seconds. Name another column with `time`, or say what they count with `clock`."
            )
        ways = [clock_numbers.shown(number, clock) for clock in found]
        if not likely:
            raise Undecided(
                f"{where} may be {' or '.join(ways)}, and the other rows do not settle it. Pass "
                "one of those, or the length of the numbered slots as `clock`.",
                *({"clock": clock} for clock in found),
            )
        if len(found) > 1:
            table.doubts[f"{where} is taken as {ways[0]}, though it may be {ways[1]}"] = None
        elif self._usual:
            table.doubts[
                f"{where} is taken as {ways[0]}, but the store's earlier days were read with "
                f"clock={self._usual!r}"
            ] = None
        return found[0]

    def _dates(self, table: Table) -> Generator[tuple[pa.Array, Array], None, None]:
        parts = {part: at for part, at in self._parts[table].items() if part in _DATE_PARTS}
        for batch in table.batches([*parts.values()]):
            if len(batch.rows):
                yield (
                    time_parts.date_column(dict(zip(parts, batch.columns, strict=True))),
                    batch.rows,
                )


def _check_dated(table: Table, at: int) -> None:
    """Refuse text that is some other kind of time. Numbers are judged by their whole column."""
    if cells := table.cells(at):
        dates = clocks.split(pa.array(cells))[0]
        if np.isnan(clocks.bare(dates)).all():
            days = (day for text in dates.to_pylist() for day in readings(text))
            if np.isnan([*days]).all() and (error := undated.refusal(table, at)):
                raise error
