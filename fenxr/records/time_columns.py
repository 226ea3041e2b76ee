"""Which columns say when a row happened."""

from __future__ import annotations

import re

from fenxr.records import names
from fenxr.records.formats.table import Table
from fenxr.records.picking import only
from fenxr.records.words import meaning


def time_columns(table: Table) -> tuple[int, ...]:
    stamps, dates, clocks = (
        [_named(table, part, begins) for begins in (True, False)]
        for part in ("stamp", "date", "clock")
    )
    stamps[0] = stamps[0] or [
        at
        for at, name in enumerate(table.header)
        if meaning(name).only("start", "leaving") and names.holds_dates(table.cells(at))
    ]
    if stamps[0] or (stamps[1] and not dates[0] and not clocks[0]):
        return (only(table, stamps[0] or stamps[1], "time"),)
    date, clock = dates[0] or dates[1], clocks[0] or clocks[1]
    date, clock = _preferred(table, date, "date"), _preferred(table, clock, "time")
    # Beside a whole timestamp, "day" is likely the day of the week.
    if len(clock) == 1 and any(map(_is_stamp, table.cells(clock[0]))):
        date = []
    return tuple(only(table, found, "time") for found in (date, clock) if found) or (
        only(table, [], "time"),
    )


def _named(table: Table, part: str, begins: bool) -> list[int]:
    """Return the columns of a part of the time whose names say "start", or do not."""
    return [
        at
        for at, name in enumerate(table.header)
        if names.time_part(name) == part and meaning(name).has("start", "leaving") == begins
    ]


def _is_stamp(cell: str) -> bool:
    # A spreadsheet dates its bare times in 1899 or 1900.
    return names.is_date(cell) and ":" in cell and not re.search("1899|1900", cell)


def _preferred(table: Table, found: list[int], idea: str) -> list[int]:
    return [at for at in found if meaning(table.header[at]).has(idea)] or found
