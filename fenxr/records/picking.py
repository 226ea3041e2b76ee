"""Naming one column of a table, or saying which there are to choose from."""

from __future__ import annotations

from fenxr.records.formats.table import Table
from fenxr.records.names import key
from fenxr.records.undecided import Undecided

Column = str | int


def position(table: Table, column: Column, role: str) -> int:
    """Return the place of the column that a user named as `role`."""
    if isinstance(column, str):
        found = [at for at, name in enumerate(table.header) if name == column]
        found = found or [at for at, n in enumerate(table.header) if key(n) == key(column) != ""]
        if len(found) == 1:
            return found[0]
        if found or not column.isdecimal():
            raise ValueError(
                f"{table.name} has {'several columns' if found else 'no column'} {column!r}. "
                f"{listing(table)} Pass one of them, or a position from 0, as `{role}`."
            )
    if not 0 <= int(column) < len(table.header):
        raise ValueError(
            f"{role}={column} is not among the {len(table.header)} columns of {table.name}. "
            "Positions count from 0."
        )
    return int(column)


def only(table: Table, found: list[int], role: str) -> int:
    """Return the one column that was found for `role`."""
    if len(found) == 1:
        return found[0]
    if found:
        listed = ", ".join(repr(table.title(at)) for at in found)
        raise Undecided(
            f"The {role} in {table.name} could be any of {listed}. Choose one with `{role}`.",
            *({role: table.title(at)} for at in found),
        )
    remedy = (
        f"Name it with `{role}`."
        if any(table.header)
        else "Give positions from 0, as in origin=0, destination=1, time=2."
    )
    raise ValueError(f"No column of {table.name} looks like the {role}. {listing(table)} {remedy}")


def listing(table: Table) -> str:
    if not any(table.header):
        return f"It has no header, and starts with {table.sample[0] if table.sample else []}."
    return f"Its columns are {', '.join(repr(name[:40]) for name in table.header[:60])}."
