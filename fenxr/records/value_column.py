"""Which column holds the counts or the readings, and whether each row is one trip."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import closing

import pandas as pd

from fenxr.records import names, plain_names
from fenxr.records.cells import distinct
from fenxr.records.formats.table import Table
from fenxr.records.formats.unpacking import reporting_damage
from fenxr.records.picking import only
from fenxr.records.undecided import Undecided
from fenxr.records.words import meaning

_AMOUNT = re.compile(r"\+?\d[\d.,' ]*(?:e[-+]?\d+)?", re.IGNORECASE)
_MOST_NAMED = 6
_PARTY = ("passengers", "pax", "riders")
# A column with so few values may be a kind of ticket or of vehicle.
_KINDS = 10
# A table of pairs may repeat such a share of its rows, as when summer time ends.
_SLIPS = 0.01
_COUNTING = ("trips", "count", "value")
_NO_COUNT = (*names.TIME_IDEAS, "id", "code", "latitude", "longitude", "start", "end", "place")


def readings_column(table: Table, taken: Sequence[int]) -> int:
    free = [at for at in range(len(table.header)) if at not in taken]
    named = plain_names.among(table, free, plain_names.COUNTS)
    named += [at for at in free if at not in named and _reads(table.header[at])]
    named = named or [at for at in free if _counts(table.header[at])]
    return only(table, named or free, "value")


def counts_column(table: Table, taken: Sequence[int], times: Sequence[int]) -> int | None:
    """Return the column of counts, or None if a row is one trip."""
    free = [at for at in range(len(table.header)) if at not in taken]
    slotted = all(_on_a_grid(cell) for at in times for cell in table.cells(at))
    if (named := _named(table, free, slotted)) is not None:
        return named
    if not slotted or _has_trip_ids(table, free):
        return None
    amounts = [at for at in free if _may_count(table, at)]
    if not amounts:
        return None
    worded = [at for at in amounts if meaning(table.header[at]).has("trips", "count")]
    if len(worded) == 1 and not meaning(table.header[worded[0]]).has("trait"):
        table.notes[f"{table.header[worded[0]]!r} taken as the counts (see `value`)"] = None
        return worded[0]
    if not worded and _are_single_trips(table, taken, amounts):
        return None
    titles = [table.title(at) for at in worded or amounts][:_MOST_NAMED]
    raise Undecided(
        f"{table.name} looks like a table of pairs, with a row for each pair and time, and "
        f"{' or '.join(map(repr, titles))} may be its counts. Pass value={titles[0]!r} if so, or "
        "value=False if each row is one trip.",
        *({"value": title} for title in titles),
        {"value": False},
    )


def _named(table: Table, free: list[int], slotted: bool) -> int | None:
    """Return the column whose name says that it counts, and nothing else."""
    plain = plain_names.among(table, free, plain_names.COUNTS)
    found = plain or [
        at
        for at in free
        if _counts(name := table.header[at])
        # A "trip value" or "valor" may be a fare.
        and (meaning(name).has("trips", "count") or (slotted and meaning(name).only("value")))
    ]
    if not found:
        return None
    at = only(table, found, "value")
    has_traits = any(meaning(table.header[other]).has("trait") for other in free)
    if not slotted and has_traits and (not plain or names.key(table.header[at]) in _PARTY):
        table.doubts[
            f"The rows of {table.name} look like single trips, and each counts as its "
            f"{table.header[at]!r}. Pass that as `value`, or value=False for one trip a row"
        ] = None
    return at


def _has_trip_ids(table: Table, free: list[int]) -> bool:
    return any(
        (said := meaning(table.header[at])).has("trip")
        and said.has("id", "number")
        and len({*table.cells(at)}) == len(table.sample) > 1
        for at in free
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
    if unix := re.fullmatch(r"(1[0-8]\d{8})((?:\d{3})*(?:\.\d+)?)", cell):
        return not int(unix[1]) % 300 and not float(unix[2] or 0)
    if digits := re.fullmatch(r"(?:19|20)\d{6}[T ]?\d\d(\d\d)(\d\d)?", cell):
        return not int(digits[1]) % 5 and not int(digits[2] or 0)
    # A spreadsheet's days, which are rounded to about a second.
    if days := re.fullmatch(r"\d{5}[.,](\d{4,})", cell):
        return abs(math.remainder(float(f"0.{days[1]}") * 86_400, 300)) < 5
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


def _are_single_trips(table: Table, taken: Sequence[int], amounts: list[int]) -> bool:
    """Return whether rows agree in all but their amounts, as those of a table of pairs do not."""
    size = len(table.sample)
    variety = [len({*table.cells(at)}) for at in range(len(table.header))]
    # A row's own id, or its list of legs, tells every row from every other.
    most = max(size - 1, _KINDS)
    labels = (at for at, n in enumerate(variety) if 1 < n <= most and "[" not in table.cells(at)[0])
    keys = sorted({*taken, *labels} - {*amounts})
    with reporting_damage(table.name), closing(table.batches([*keys, *amounts])) as batches:
        batch = next((batch for batch in batches if len(batch.rows)), None)
    if batch is None:
        return False
    columns = zip([*keys, *amounts], batch.columns, strict=True)
    rows = pd.DataFrame({at: distinct(column)[1] for at, column in columns})
    if (repeats := rows.duplicated(keys).mean()) <= _SLIPS:
        return False
    kinds = [at for at in amounts if variety[at] <= _KINDS and len(amounts) > 1]
    if parting := [at for at in kinds if rows.duplicated([*keys, at]).mean() <= _SLIPS]:
        amounts = [at for at in amounts if at != parting[0]]
    if parting or repeats < 10 * _SLIPS:
        table.doubts[
            f"Each row of {table.name} is taken as one trip. If {table.title(amounts[0])!r} holds "
            "counts, name it with `value`, and if not pass value=False"
        ] = None
    return True
