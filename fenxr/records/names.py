"""What kind of column a name stands for, and which row of a file holds the names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa

from fenxr.records import clocks
from fenxr.records.dates import readings
from fenxr.records.matrix_header import matrix_header
from fenxr.records.words import meaning

TIME_IDEAS = ("stamp", "date", "day", "time", "hour", "minute", "second", "month", "year", "slot")
#: A name with any of these is of no node.
NOT_PLACES = (*TIME_IDEAS, "latitude", "longitude", "trips", "count", "trait")
_SIDES = ("start", "end", "leaving")
# These name a place in some files and a time in others.
_EITHER = re.compile("start|departure|pickup|checkout|end|arrival|dropoff|return")

_TELLING = 20
_DATE = re.compile(
    r"\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d|\d\d?[- ]?[A-Za-z]{3,9}[- ,.]*\d\d"
    r"|[A-Za-z]{3,9}\.? \d\d?,? \d{4}|\d{8}|\d{5}([.,]\d+)?$"
)
_CLOCK = re.compile(r"\d\d?:\d\d")
# Of a computer: 10.0.0.1 starts like a date, and 00:16:3e:5e:6c:00 like a clock.
_ADDRESS = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}(?!\d)|\w\w(?:[:-]\w\w){5}$")


def key(name: str) -> str:
    """Return a name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell.strip()))


def holds_dates(cells: Sequence[str]) -> bool:
    """Return whether most cells are dates or clocks that are more than digits."""
    dated = [
        c for c in cells if (is_date(c) and re.search(r"[^\d.,]|\..*\.", c)) or _CLOCK.match(c)
    ]
    return 2 * sum(not _ADDRESS.match(cell) for cell in dated) > len(cells)


def holds_real_dates(cells: Sequence[str]) -> bool:
    """Like `holds_dates`, but slower, and not misled by labels such as "1 Ave 16"."""
    return holds_dates(cells[:_TELLING]) and _on_a_calendar(tuple(cells[:_TELLING]))


@lru_cache(maxsize=64)
def _on_a_calendar(cells: tuple[str, ...]) -> bool:
    if any(map(_CLOCK.search, cells)):
        return True
    dates = clocks.split(pa.array([cell[:60] for cell in cells]))[0].to_pylist()
    return 2 * sum(not np.isnan(readings(date)).all() for date in dates) > len(dates)


def is_end(name: str) -> bool:
    said = meaning(name)
    return said.has(*_SIDES) and said.only(*_SIDES, "place", "id", "code", "number", "name")


def vagueness(name: str) -> int:
    """Rank the names of an end: "Origin" is surer than "Start", and that than "A"."""
    return 2 if len(key(name)) < 2 else int(bool(_EITHER.fullmatch(key(name))))


def time_part(name: str) -> str | None:
    """Return "stamp", "date" or "clock" for a name that speaks of a row's start, or of its time."""
    said = meaning(name)
    if key(name) == "started":
        return "stamp"
    if not said.only(
        "stamp", "date", "day", "time", "hour", "slot", "start", "leaving", "local", "trip"
    ):
        return None
    if said.has("stamp") or (said.has("date") and said.has("time", "hour")):
        return "stamp"
    if said.has("time", "hour"):
        # A trip's time is how long it took.
        return "clock" if said.has("start", "leaving") or not said.has("trip") else None
    return "date" if said.has("date", "day") else None


def known(row: Sequence[str], named: Collection[str]) -> int:
    """Return how many cells are usual names of columns, or among the keys in `named`."""
    return len({key(c) for c in row if key(c) in named or is_end(c) or time_part(c)} - {""})


def _heads(rows: Sequence[Sequence[str]], at: int, named: Collection[str]) -> bool:
    """Return whether a row with a date is the header. Codes such as IN and FRA are words too."""
    cells = [cell for cell in rows[at] if len(cell) > 1 and not re.fullmatch("[A-Z]{2,3}", cell)]
    return known(cells, named) >= 2 and all(known(row, named) < 3 for row in rows[:at])


def find_header(rows: Sequence[Sequence[str]], named: Collection[str]) -> tuple[list[str], int]:
    """Return the columns' names, all empty if there is no header, and the first row of data."""
    if all(known(row[:20], named) < 3 for row in rows[:20]) and (matrix := matrix_header(rows)):
        return matrix
    wide = [at for at, row in enumerate(rows) if sum(bool(cell.strip()) for cell in row) >= 3]
    if not wide:
        return [cell.strip() for cell in max(rows, key=len, default=[])], len(rows)
    dated = [at for at in wide if any(map(is_date, rows[at]))]
    # A header may have a column for each date, or for each postcode.
    if dated and _heads(rows, dated[0], named):
        return [cell.strip() for cell in rows[dated[0]]], dated[0] + 1
    scores = {at: known(rows[at], named) for at in wide[:50] if at not in dated}
    above = [at for at in wide if not dated or at < dated[0]]
    if scores and max(scores.values()) >= 3:
        at = max(scores, key=lambda at: scores[at])
    elif above:
        at = max(above, key=lambda at: (len(rows[at]), scores.get(at, 0), at if dated else -at))
    else:
        widths = [len(rows[at]) for at in dated]
        width = max(widths, key=widths.count)
        # The first record may have a blank cell, where a title has only one that is filled.
        full = [at for at, row in enumerate(rows) if len(row) == width and sum(map(bool, row)) > 1]
        return [""] * width, min(dated[0], *(at for at in full if any(map(is_date, rows[at]))))
    return [cell.strip() for cell in rows[at]], at + 1
