"""The spelling of times for a reader that passes over its tables once, and knows `dayfirst`."""

from __future__ import annotations

from collections.abc import Iterable

from fenxr.records.columns import Columns
from fenxr.records.formats.table import Table
from fenxr.records.spelling import Spelling


class DateOrder(Spelling):
    def __init__(
        self, tables: Iterable[tuple[Table, Columns]], dayfirst: bool | None, usual: bool | None
    ) -> None:
        given, earlier = ({} if d is None else {"dayfirst": d} for d in (dayfirst, usual))
        super().__init__(tables, given, earlier, None, rereads=False)

    dayfirst = Spelling.form
