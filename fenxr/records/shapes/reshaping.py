"""From the tables as they were saved to tables with a row for each record."""

from __future__ import annotations

from typing import NamedTuple

from fenxr.records.formats.table import Table
from fenxr.records.shapes.matrices import unfold
from fenxr.records.shapes.request import Request
from fenxr.records.shapes.tap_columns import checked
from fenxr.records.shapes.taps import TapLog, pair_taps


class Reshaped(NamedTuple):
    tables: list[Table]
    skipped: list[str]
    #: The one table, if it is made of taps.
    log: TapLog | None


def reshape(tables: list[Table], request: Request) -> Reshaped:
    reading = request.reading
    log, skipped = pair_taps(tables, request, checked(reading.get("taps")), reading.get("max_trip"))
    if log:
        return Reshaped([log], skipped, log)
    return Reshaped(*unfold(tables, request, reading.get("matrices")), None)
