"""Tables that repeat others, whose rows would count twice."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from contextlib import closing
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array
from fenxr.records import names
from fenxr.records.cells import matching
from fenxr.records.columns import Columns
from fenxr.records.formats.table import Table, partition
from fenxr.records.nodes import MARKERS, MAYBE_MARKERS
from fenxr.records.options import DAY

# Fewer rows than this may be alike by chance.
_MANY = 100
_TIME = r"\d:\d\d|^\d{1,4}[-/.]\d\d?[-/.]\d{2,4}$"
_BLANKS = sorted({marker.lower() for marker in MARKERS | MAYBE_MARKERS})


class Fingerprint:
    """Each day's count and sum of hashes of a table's parsed rows, whatever their order."""

    def __init__(self) -> None:
        self.days: dict[int, tuple[int, int]] = {}

    def add(self, wall: Array, fields: Iterable[Array]) -> None:
        if not len(wall):
            return
        hashes = pd.util.hash_array(wall)
        for field in fields:
            hashes = pd.util.hash_array(hashes + field.astype(float).view(np.uint64))
        days = wall // DAY
        first = int(days.min())
        counts = np.bincount(days - first)
        sums = np.zeros(len(counts), np.uint64)
        np.add.at(sums, days - first, hashes)
        for day in np.flatnonzero(counts).tolist():
            count, total = self.days.get(first + day, (0, 0))
            self.days[first + day] = count + int(counts[day]), (total + int(sums[day])) % 2**64


class SameRows:
    """Finds a table that repeats another in any format, encoding or order of rows."""

    def __init__(self) -> None:
        self._tables: dict[Hashable, list[tuple[Table, Columns]]] = defaultdict(list)
        self._days: dict[Hashable, Table] = {}
        self._sums = cache(_column_sums)
        #: Tables that share rows, and yet were both counted.
        self.doubts: list[str] = []

    def original(self, table: Table, columns: Columns, rows: Fingerprint) -> str | None:
        """Return the name of an earlier table with these rows, or else remember this one."""
        alike = self._tables[frozenset(rows.days.items())] if rows.days else []
        many = sum(count for count, _ in rows.days.values()) >= _MANY
        for other in alike:
            if (many or _same_layout(table, other[0])) and self._agree(
                many, (table, columns), other
            ):
                return other[0].name
        alike.append((table, columns))
        shared: Counter[Table] = Counter()
        for day, (count, total) in rows.days.items():
            if (earlier := self._days.setdefault((day, count, total), table)) is not table:
                shared[earlier] += count
        if shared.total() >= _MANY:
            self.doubts.append(
                f"{shared.total():,} rows of {table.name} repeat the nodes, times and values of "
                f"whole days in {shared.most_common(1)[0][0].name}, and both were counted (leave "
                "one out if they are the same trips)"
            )
        return None

    def _agree(self, many: bool, *pair: tuple[Table, Columns]) -> bool:
        """Return whether nothing else, such as a trip's id, tells two tables apart."""
        one, other = (partition(table.name) for table, _ in pair)
        if any(one[key] != other[key] for key in one.keys() & other.keys()):
            return False
        spare = [
            {names.key(n): at for at, n in enumerate(table.header) if at not in columns.positions}
            for table, columns in pair
        ]
        shared = sorted(spare[0].keys() & spare[1].keys() - {""})
        if not shared:
            return True
        try:
            ours, theirs = (
                self._sums(table, tuple(places[name] for name in shared), many)
                for (table, _), places in zip(pair, spare, strict=True)
            )
        except (TypeError, ValueError, pa.ArrowException):
            return False  # a column that cannot be read, such as one of lists, may differ
        return all(a == b or None in (a, b) for a, b in zip(ours, theirs, strict=True))


def _same_layout(*tables: Table) -> bool:
    layouts = {frozenset(map(names.key, [*t.header, *partition(t.name)])) - {""} for t in tables}
    return len(layouts) == 1 and all(table.is_file for table in tables)


def _column_sums(table: Table, positions: tuple[int, ...], skip_times: bool) -> list[int | None]:
    """Return a sum of hashes for each column. Each format spells times in its own way."""
    sums: list[int | None] = [0] * len(positions)
    with closing(table.batches(positions)) as batches:
        for batch in batches:
            for at, (total, column) in enumerate(zip(sums, batch.columns, strict=True)):
                if total is not None:
                    skipped = skip_times and _holds_times(column)
                    sums[at] = None if skipped else (total + _sum(column)) % 2**64
    return sums


def _holds_times(column: pa.Array) -> bool:
    return bool(matching(column[:100].cast(pa.string()), _TIME).any())


def _sum(column: pa.Array) -> int:
    text: Any = pc.utf8_lower(pc.utf8_trim_whitespace(column.cast(pa.string())))
    text = text.drop_null()
    text = text.filter(pc.invert(pc.is_in(text, pa.array(["", *_BLANKS]))))
    respell = partial(pc.replace_substring_regex, max_replacements=1)
    # A spreadsheet drops zeros at both ends of a number, and the last of its digits.
    text = respell(text, r"^(-?)0*(\d+)(?:[.,]0*|[.,](\d{0,3}[1-9])?\d*)?$", r"\1\2 \3")
    text = respell(respell(text, "^true$", "1 "), "^false$", "0 ")
    return int(pd.util.hash_array(text.to_numpy(zero_copy_only=False), categorize=False).sum())
