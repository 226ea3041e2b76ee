"""Which column holds the counts or the readings, and whether each row is one trip."""

from __future__ import annotations

import re
from collections.abc import Sequence

from fenxr.records import names
from fenxr.records.formats.table import Table
from fenxr.records.picking import only
from fenxr.records.undecided import Undecided
from fenxr.records.words import meaning

_AMOUNT = re.compile(r"\+?\d[\d.,' ]*(?:e[-+]?\d+)?", re.IGNORECASE)
_MOST_NAMED = 6
_COUNTING = ("trips", "count", "value")
_NO_COUNT = (*names.TIME_IDEAS, "id", "code", "latitude", "longitude", "start", "end", "place")


def readings_column(table: Table, taken: Sequence[int]) -> int:
    free = [at for at in range(len(table.header)) if at not in taken]
    named = [at for at in free if _counts(table.header[at]) or _reads(table.header[at])]
    return only(table, named or free, "value")


def counts_column(table: Table, taken: Sequence[int], times: Sequence[int]) -> int | None:
    """Return the column of counts, or None if a row is one trip."""
    free = [at for at in range(len(table.header)) if at not in taken]
    if named := [at for at in free if _counts(table.header[at])]:
        return only(table, named, "value")
    if not all(_on_a_grid(cell) for at in times for cell in table.cells(at)):
        return None
    amounts = [at for at in free if _may_count(table, at)]
    if not amounts:
        return None
    worded = [at for at in amounts if meaning(table.header[at]).has("trips", "count")]
    if len(worded) == 1 and not meaning(table.header[worded[0]]).has("trait"):
        table.notes[f"{table.header[worded[0]]!r} taken as the counts (see `value`)"] = None
        return worded[0]
    if not worded and _repeats(table, [at for at in range(len(table.header)) if at not in amounts]):
        return None
    titles = [table.title(at) for at in worded or amounts][:_MOST_NAMED]
    raise Undecided(
        f"{table.name} looks like a table of pairs, with a row for each pair and time, and "
        f"{' or '.join(map(repr, titles))} may be its counts. Pass value={titles[0]!r} if so, or "
        "value=False if each row is one trip.",
        *({"value": title} for title in titles),
        {"value": False},
    )


def _counts(name: str) -> bool:
    said = meaning(name)
    return said.has(*_COUNTING) and said.only(*_COUNTING, "total", "trip")


def _reads(name: str) -> bool:
    return meaning(name).only("reading", "value") or names.key(name) == "traveltime"


def _on_a_grid(cell: str) -> bool:
    """Return whether a time may be a slot's, whose minutes are a multiple of five."""
    if clock := re.search(r"\d[:h](\d\d)(?::(\d\d(?:\.\d+)?))?", cell):
        return not int(clock[1]) % 5 and not float(clock[2] or 0)
    if re.fullmatch(r"1[0-8]\d{8}(?:000)*(?:\.0+)?", cell):
        return not int(cell[:10]) % 300
    return not re.fullmatch(r"\d{3}|[01]\d{3}|\d{5,6}", cell) or not int(cell) % 5


def _may_count(table: Table, at: int) -> bool:
    said, cells = meaning(table.header[at]), table.cells(at)
    if not said.has("trips", "count") and said.has(*_NO_COUNT, "trait", "number", "trip"):
        return False
    amounts = [cell for cell in cells if _AMOUNT.fullmatch(cell)]
    # Small counts are often withheld, as "<5" or "*".
    if 2 * len(amounts) <= len(cells) or any(cell.startswith("-") for cell in cells if cell[1:]):
        return False
    numbered = [str(row) for row in range(len(cells) + 1)]
    return {*cells} != {"1"} and (
        said.has("trips", "count") or cells not in (numbered[1:], numbered[:-1])
    )


def _repeats(table: Table, keys: list[int]) -> bool:
    """Return whether many rows agree in all but their amounts, as a table of pairs' never do."""
    rows = {tuple(row[at] for at in keys if at < len(row)) for row in table.sample}
    return len(rows) < 0.9 * len(table.sample)
