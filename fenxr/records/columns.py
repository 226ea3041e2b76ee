"""Which column is the origin, the destination, the time and the value."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from fenxr.records import names
from fenxr.records.formats.table import Table
from fenxr.records.names import key

Column = str | int

# Ids outlive names, which get respelled.
_KINDS = ("id", "code", "number", "no", "", "name")


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named. None leaves one to be found."""

    origin: Column | None
    destination: Column | None
    time: tuple[Column, ...]
    value: Column | None
    counts: bool

    @classmethod
    def of(cls, origin: Any, destination: Any, time: Any, value: Any, counts: bool) -> Wanted:
        times = tuple(time) if isinstance(time, tuple | list) else () if time is None else (time,)
        if len(times) > 2:
            raise ValueError(f"`time` is one column, or a date and an hour, not {time!r}.")
        if value is False and not counts:
            raise ValueError("Samples need a column of readings. Name it with `value`.")
        for column in (origin, destination, *times, None if value is False else value):
            if isinstance(column, bool) or not isinstance(column, str | Integral | None):
                raise TypeError(f"A column is a name or a position from 0, not {column!r}.")
        return cls(origin, destination, times, value, counts)

    @property
    def keys(self) -> set[str]:
        given = (self.origin, self.destination, *self.time, self.value)
        return {key(column) for column in given if isinstance(column, str)}


@dataclass(frozen=True)
class Columns:
    """Positions in one table."""

    origin: int
    destination: int
    time: tuple[int, ...]
    value: int | None

    @property
    def positions(self) -> list[int]:
        value = [] if self.value is None else [self.value]
        return [self.origin, self.destination, *self.time, *value]

    def named(self, table: Table) -> dict[str, Any]:
        times = [table.header[at] or at for at in self.time]
        return {
            "origin": table.header[self.origin] or self.origin,
            "destination": table.header[self.destination] or self.destination,
            "time": times if len(times) == 2 else times[0],
            "value": None if self.value is None else table.header[self.value] or self.value,
        }


def choose(tables: list[Table], wanted: Wanted) -> tuple[list[tuple[Table, Columns]], list[str]]:
    """Return the tables of records with their columns, and the names of the others."""
    records = [t for t in tables if t.header and (not t.optional or _holds_records(t, wanted))]
    records = records or [table for table in tables if table.header][:1]
    if not records:
        raise ValueError(f"{tables[0].name} is empty. Check that it was saved whole.")
    # Ids in one file and names in the next would make two nodes of every station.
    offered = [{kind for kind in _KINDS if _offers(table, kind, wanted)} for table in records]
    shared = [kind for kind in _KINDS if all(kind in kinds for kinds in offered)]
    chosen = [(table, _columns(table, wanted, (*shared, *_KINDS))) for table in records]
    _check_alike(chosen, wanted)
    return chosen, [table.name for table in tables if table not in records]


def _holds_records(table: Table, wanted: Wanted) -> bool:
    """Tell records from a list of stations or a read-me. In doubt it is records, and may fail."""
    if wanted.time and not isinstance(at := wanted.time[0], str):
        cells = [row[at] for row in table.sample if 0 <= at < len(row)]
        return any(map(names.is_date, cells)) if table.sample else at < len(table.header)
    if not any(table.header):
        return True
    return names.known(table.header, wanted.keys) >= 2


def _ends(table: Table, role: str, kind: str) -> list[int]:
    found = [(at, names.ENDS[role].fullmatch(key(name))) for at, name in enumerate(table.header)]
    fitting = [at for at, match in found if match and match["kind"] == kind]
    fitting = [at for at in fitting if not _dated(table, at)]
    return [at for at in fitting if not names.EITHER.fullmatch(key(table.header[at]))] or fitting


def _dated(table: Table, at: int) -> bool:
    """Return whether a column with a name like 'Departure' holds times."""
    if not names.EITHER.fullmatch(key(table.header[at])):
        return False
    cells = [row[at].strip() for row in table.sample if at < len(row)]
    return any(names.is_date(cell) and not cell.isdigit() for cell in cells)


def _offers(table: Table, kind: str, wanted: Wanted) -> bool:
    roles = [role for role in names.ENDS if getattr(wanted, role) is None]
    return all(_ends(table, role, kind) for role in roles)


def _kind(table: Table, at: int, role: str) -> str | None:
    match = names.ENDS[role].fullmatch(key(table.header[at]))
    return match["kind"] if match else None


def _columns(table: Table, wanted: Wanted, kinds: Sequence[str]) -> Columns:
    given = {role: getattr(wanted, role) for role in names.ENDS}
    ends = {role: _position(table, c, role) for role, c in given.items() if c is not None}
    like = [kind for role, at in ends.items() if (kind := _kind(table, at, role)) is not None]
    kinds = [kind for kind in (*like, *kinds) if _offers(table, kind, wanted)] or _KINDS
    for role in names.ENDS:
        if role not in ends:
            found = next((found for kind in kinds if (found := _ends(table, role, kind))), [])
            ends[role] = _only(table, found, role)
    time = tuple(_position(table, column, "time") for column in wanted.time) or _time(table)
    taken = [*ends.values(), *time]
    columns = Columns(ends["origin"], ends["destination"], time, _value(table, wanted, taken))
    if len(set(columns.positions)) < len(columns.positions):
        raise ValueError(f"One column has two roles in {columns.named(table)}. Give each its own.")
    return columns


def _matching(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [at for at, name in enumerate(table.header) if pattern.fullmatch(key(name))]


def _time(table: Table) -> tuple[int, ...]:
    stamps, dates, clocks = (
        [_matching(table, pattern) for pattern in patterns]
        for patterns in (names.STAMPS, names.DATES, names.CLOCKS)
    )
    stamps[0] = stamps[0] or [
        at for at in _matching(table, names.ENDS["origin"]) if _dated(table, at)
    ]
    if stamps[0] or (stamps[1] and not dates[0] and not clocks[0]):
        return (_only(table, stamps[0] or stamps[1], "time"),)
    date, clock = dates[0] or dates[1], clocks[0] or clocks[1]
    date, clock = _preferred(table, date, "date"), _preferred(table, clock, "time")
    # Beside a whole timestamp, "day" is likely the day of the week.
    if len(clock) == 1 and any(_is_stamp(row[clock[0] :][:1]) for row in table.sample):
        date = []
    return tuple(_only(table, found, "time") for found in (date, clock) if found) or (
        _only(table, [], "time"),
    )


def _is_stamp(cells: list[str]) -> bool:
    # A spreadsheet dates its bare times in 1899 or 1900.
    return any(names.is_date(c) and ":" in c and not re.search("1899|1900", c) for c in cells)


def _preferred(table: Table, found: list[int], word: str) -> list[int]:
    return [at for at in found if word in key(table.header[at])] or found


def _value(table: Table, wanted: Wanted, taken: list[int]) -> int | None:
    if wanted.value is not None:
        return None if wanted.value is False else _position(table, wanted.value, "value")
    free = [at for at in range(len(table.header)) if at not in taken]
    found = [at for at in _matching(table, names.COUNTS) if at in free]
    if wanted.counts:
        return _only(table, found, "value") if found else None
    readings = [at for at in _matching(table, names.READINGS) if at in free]
    return _only(table, sorted({*found, *readings}) or free, "value")


def _position(table: Table, column: Column, role: str) -> int:
    if isinstance(column, str):
        found = [at for at, name in enumerate(table.header) if name == column]
        found = found or [at for at, n in enumerate(table.header) if key(n) == key(column) != ""]
        if len(found) == 1:
            return found[0]
        if found or not column.isdecimal():
            raise ValueError(
                f"{table.name} has {'several columns' if found else 'no column'} {column!r}. "
                f"{_listing(table)} Pass one of them, or a position from 0, as `{role}`."
            )
    if not 0 <= int(column) < len(table.header):
        raise ValueError(
            f"{role}={column} is not among the {len(table.header)} columns of {table.name}. "
            "Positions count from 0."
        )
    return int(column)


def _only(table: Table, found: list[int], role: str) -> int:
    if len(found) == 1:
        return found[0]
    if found:
        listed = ", ".join(repr(table.header[at] or at) for at in found)
        raise ValueError(
            f"The {role} in {table.name} could be any of {listed}. Choose one with `{role}`."
        )
    remedy = (
        f"Name it with `{role}`."
        if any(table.header)
        else "Give positions from 0, as in origin=0, destination=1, time=2."
    )
    raise ValueError(f"No column of {table.name} looks like the {role}. {_listing(table)} {remedy}")


def _listing(table: Table) -> str:
    if not any(table.header):
        return f"It has no header, and starts with {table.sample[0] if table.sample else []}."
    return f"Its columns are {', '.join(repr(name[:40]) for name in table.header[:60])}."


def _check_alike(chosen: list[tuple[Table, Columns]], wanted: Wanted) -> None:
    """Refuse files that would be read in ways that do not add up."""
    valued = {columns.value is not None: table for table, columns in chosen}
    if len(valued) == 2:
        raise ValueError(
            f"{valued[True].name} has a column of counts and {valued[False].name} has none. Name "
            "it with `value`, pass value=False for one trip a row, or load them apart."
        )
    kinds = {_kind(table, columns.origin, "origin"): table for table, columns in chosen}
    ids = next((kinds[kind] for kind in ("id", "code", "number", "no") if kind in kinds), None)
    if wanted.origin is None and ids and "name" in kinds:
        raise ValueError(
            f"{ids.name} gives stations by id and {kinds['name'].name} only by name, so they "
            "cannot be matched. Give the files a column in common, or load them apart."
        )
