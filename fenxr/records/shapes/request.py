"""What the user said that bears on a table's shape."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from fenxr.records.columns import Wanted
from fenxr.records.options import Options

Given = dict[str, Any]


@dataclass(frozen=True)
class Request:
    wanted: Wanted
    decimal: str | None
    tz: str | None
    day_start: int
    dayfirst: bool | None
    #: The order of the dates in the store that is appended to.
    usual_dayfirst: bool | None
    #: The labels that were listed in `nodes`, and so are no totals.
    nodes: frozenset[str]
    #: Whether `matrices` says which to read.
    picks: bool

    @classmethod
    def of(
        cls, options: Options, columns: Given, decimal: str | None, spelling: Given, usual: Given
    ) -> Request:
        named = dict.fromkeys(("origin", "destination", "time", "value")) | columns
        wanted = Wanted.of(**named, counts=options.counts)
        nodes = frozenset(options.nodes if isinstance(options.nodes, list) else ())
        orders = spelling.get("dayfirst"), usual.get("dayfirst")
        return cls(
            wanted,
            decimal,
            options.tz,
            options.day_start,
            *orders,
            nodes,
            "matrices" in usual | spelling,
        )
