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
    tz: str | None
    day_start: int
    #: The arguments that say how the files are spelled, and those of the store that is appended to.
    spelling: Given
    usual: Given
    #: The labels that were listed in `nodes`, and so are no totals.
    nodes: frozenset[str]

    @classmethod
    def of(cls, options: Options, columns: Given, spelling: Given, usual: Given) -> Request:
        nodes = frozenset(options.nodes if isinstance(options.nodes, list) else ())
        wanted = Wanted.of(**columns, counts=options.counts)
        return cls(wanted, options.tz, options.day_start, spelling, usual, nodes)

    @property
    def reading(self) -> Given:
        return self.usual | self.spelling

    @property
    def decimal(self) -> str | None:
        return self.reading.get("decimal")

    @property
    def picks(self) -> bool:
        """Whether `matrices` says which to read."""
        return "matrices" in self.reading
