"""Whether 03/04/2024 is in March or in April, from the other dates in the files."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fenxr.records.columns import Columns
from fenxr.records.dates import readings
from fenxr.records.formats.table import Table
from fenxr.records.times import split


@dataclass(frozen=True)
class _Evidence:
    dayfirst: bool | None = None
    #: A date that reads both ways, and where it is.
    doubt: str | None = None


class DateOrder:
    """The order in each table: by its own dates, or else by those of the others."""

    def __init__(
        self, tables: Iterable[tuple[Table, Columns]], dayfirst: bool | None, usual: bool | None
    ) -> None:
        """`usual` is the order of earlier files, for dates that do not show their own."""
        if dayfirst not in (None, True, False):
            raise TypeError(f"`dayfirst` is True, False or None, not {dayfirst!r}.")
        self.notes: dict[str, None] = {}
        self._tables = dict(tables)
        self._given, self._usual = dayfirst, usual
        self._used: set[bool] = set()
        self._found: dict[Table, _Evidence] = {}

    @property
    def shared(self) -> bool | None:
        """The order that all the tables were found to have, if there is one."""
        return next(iter(self._used)) if len(self._used) == 1 else None

    def dayfirst(self, table: Table) -> bool:
        if self._given is not None:
            return bool(self._given)
        own = self._evidence(table)
        if own.dayfirst is None and own.doubt is None:
            return False
        tables = self._tables if own.dayfirst is None else [table]
        orders = {self._evidence(other).dayfirst for other in tables} - {None}
        orders = orders or {self._usual} - {None}
        if len(orders) != 1:
            raise ValueError(
                f"The date {own.doubt} fits both day-first and month-first, and the other dates "
                "do not settle it. Pass dayfirst=True or dayfirst=False."
            )
        self._used.add(order := bool(orders.pop()))
        self.notes[f"dates read {'day' if order else 'month'}-first"] = None
        return order

    def _evidence(self, table: Table) -> _Evidence:
        if table not in self._found:
            self._found[table] = _search(table, self._tables[table])
        return self._found[table]


def _search(table: Table, columns: Columns) -> _Evidence:
    """Read until the dates that fit only one order are too many to be slips."""
    doubt, votes, doubtful = None, np.zeros(2), 0
    for batch in table.batches(columns.time[:1]):
        if not len(batch.rows):
            continue
        if not pa.types.is_string(batch.columns[0].type):
            break
        dates, which, _ = split(batch.columns[0])
        days = np.array([readings(text) for text in dates.to_pylist()])[which]
        valid = ~np.isnan(days)
        either = valid.all(axis=1) & (days[:, 0] != days[:, 1])
        votes += (valid & ~valid[:, ::-1]).sum(axis=0)
        doubtful += int(either.sum())
        if doubt is None and either.any():
            row = int(either.argmax())
            doubt = f"{batch.columns[0][row].as_py()!r} in {table.place(batch.rows[row])}"
        if votes.max() > doubtful / 1000 and votes[0] != votes[1]:
            return _Evidence(bool(votes.argmax()))
    return _Evidence(None, doubt)
