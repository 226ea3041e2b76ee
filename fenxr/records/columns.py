"""Which column is the origin, the destination, the time and the value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from fenxr.records import ends, names
from fenxr.records.ends import KINDS
from fenxr.records.formats.table import Table
from fenxr.records.names import key
from fenxr.records.picking import Column, only, position
from fenxr.records.time_columns import time_columns
from fenxr.records.value_column import counts_column, readings_column


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named. None leaves one to be found."""

    origin: Column | None
    destination: Column | None
    time: tuple[Column, ...]
    value: Column | None
    counts: bool

    @classmethod
    def of(
        cls,
        origin: Any = None,
        destination: Any = None,
        time: Any = None,
        value: Any = None,
        counts: bool = True,
    ) -> Wanted:
        times = tuple(time) if isinstance(time, tuple | list) else () if time is None else (time,)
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
        times = [table.title(at) for at in self.time]
        return {
            "origin": table.title(self.origin),
            "destination": table.title(self.destination),
            "time": times if len(times) > 1 else times[0],
            "value": None if self.value is None else table.title(self.value),
        }


def choose(tables: list[Table], wanted: Wanted) -> tuple[list[tuple[Table, Columns]], list[str]]:
    """Return the tables of records with their columns, and the names of the others."""
    records = [t for t in tables if t.header and (not t.optional or _holds_records(t, wanted))]
    records = records or [table for table in tables if table.header][:1]
    if not records:
        raise ValueError(f"{tables[0].name} is empty. Check that it was saved whole.")
    # Ids in one file and names in the next would make two nodes of every station.
    offered = [{kind for kind in KINDS if _offers(table, kind, wanted)} for table in records]
    shared = [kind for kind in KINDS if all(kind in kinds for kinds in offered)]
    chosen = [(table, _columns(table, wanted, (*shared, *KINDS))) for table in records]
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


def _offers(table: Table, kind: str, wanted: Wanted) -> bool:
    roles = [role for role in ends.ROLES if getattr(wanted, role) is None]
    return all(ends.fitting(table, role, kind) for role in roles)


def _kind(table: Table, at: int) -> str | None:
    return ends.kind_of(table.header[at]) if names.is_end(table.header[at]) else None


def _columns(table: Table, wanted: Wanted, kinds: Sequence[str]) -> Columns:
    wanted = replace(wanted, **table.roles)
    origin, destination = _ends(table, wanted, kinds)
    time = tuple(position(table, column, "time") for column in wanted.time) or time_columns(table)
    taken = [origin, destination, *time]
    if wanted.value is not None:
        value = None if wanted.value is False else position(table, wanted.value, "value")
    elif wanted.counts:
        value = counts_column(table, taken, time)
    else:
        value = readings_column(table, taken)
    columns = Columns(origin, destination, time, value)
    if len(set(columns.positions)) < len(columns.positions):
        raise ValueError(f"One column has two roles in {columns.named(table)}. Give each its own.")
    return columns


def _ends(table: Table, wanted: Wanted, kinds: Sequence[str]) -> tuple[int, int]:
    given = {role: getattr(wanted, role) for role in ends.ROLES}
    found = {role: [position(table, c, role)] for role, c in given.items() if c is not None}
    like = [kind for (at,) in found.values() if (kind := _kind(table, at)) is not None]
    kinds = [kind for kind in (*like, *kinds) if _offers(table, kind, wanted)] or KINDS
    for role in [role for role in ends.ROLES if role not in found]:
        found[role] = next(filter(None, (ends.fitting(table, role, kind) for kind in kinds)), [])
    if not any(found.values()) and (pair := ends.by_contents(table)):
        first, second = map(table.title, pair)
        table.doubts[
            f"The columns {first!r} and {second!r} hold the same labels, and are taken as origin "
            "and destination in that order. Pass `origin` and `destination` to say which is which"
        ] = None
        return pair
    return only(table, found["origin"], "origin"), only(table, found["destination"], "destination")


def _check_alike(chosen: list[tuple[Table, Columns]], wanted: Wanted) -> None:
    """Refuse files that would be read in ways that do not add up."""
    valued = {columns.value is not None: table for table, columns in chosen}
    if len(valued) == 2:
        raise ValueError(
            f"{valued[True].name} has a column of counts and {valued[False].name} has none. Name "
            "it with `value`, pass value=False for one trip a row, or load them apart."
        )
    kinds = {_kind(table, columns.origin): table for table, columns in chosen}
    ids = next((kinds[kind] for kind in ("id", "code", "number") if kind in kinds), None)
    if wanted.origin is None and ids and "name" in kinds:
        raise ValueError(
            f"{ids.name} gives stations by id and {kinds['name'].name} only by name, so they "
            "cannot be matched. Give the files a column in common, or load them apart."
        )
