"""Saying what a column holds in place of dates."""

from __future__ import annotations

import re
from collections.abc import Sequence

from fenxr.records.formats.table import Table
from fenxr.records.months import is_weekday, month
from fenxr.records.words import meaning

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?:0?[1-9]|1[0-2])"
_ADD = "Flows are counted by day, so add a column of dates"


def refusal(table: Table, at: int) -> ValueError | None:
    """Return the error for a column whose first cells are mostly some other kind of time."""
    kinds = [_kind(cell, table.header[at]) for cell in table.cells(at)]
    kind = max(dict.fromkeys(kinds), key=kinds.count, default=None)
    return None if kind is None else holding(table, at, kind)


def holding(table: Table, at: int, kind: str, remedy: str = "") -> ValueError:
    example = "".join(f", such as {cell[:40]!r}" for cell in table.cells(at)[:1])
    return ValueError(
        f"{table.name} has no dates: its column {table.title(at)!r} holds {kind}{example}. "
        f"{_ADD}, or name the columns that have them with `time`.{remedy}"
    )


ELAPSED = "numbers that look like elapsed seconds, or other steps from an unknown start"


def are_months(cells: Sequence[str]) -> bool:
    return bool(cells) and all(re.fullmatch(rf"{_YEAR}(?:0[1-9]|1[0-2])", cell) for cell in cells)


def _kind(cell: str, name: str) -> str | None:
    said = meaning(name)
    words, numbers = re.findall(r"[^\W\d_]+", cell), re.findall(r"\d+", cell)
    if not numbers and is_weekday(cell) and not said.has("month"):
        return "only weekdays"
    if re.fullmatch(rf"{_YEAR} ?[-/.M年년]? ?{_MONTH}[月월]?|{_MONTH}[-/.]{_YEAR}", cell) and (
        len(cell) > 5
    ):
        return "only months, with no day"
    if len(numbers) < 2 and any(map(month, words)):
        return "only months, with no day or no year"
    if re.fullmatch(rf"{_YEAR}[- ]?[WQ]\d\d?", cell):
        return "only weeks or quarters, with no day"
    if re.match(r"\d\d?[:h]\d\d|\d\d? ?[aApP][mM]", cell):
        return "only times of day (hours and minutes), with no day"
    if re.fullmatch(r"\d\d?[-/]\d\d?(?: \d\d?:.*)?", cell):
        return "only hours of the day" if said.has("hour") else "days and months with no year"
    if not re.fullmatch(r"-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", cell):
        return None
    for idea, kind in (
        ("hour", "only hours of the day, with no day"),
        ("slot", "only numbered slots, with no day"),
        ("month", "only months, with no day"),
        ("day", "only weekdays or numbered days, with no month and year"),
        ("year", "only years, with no month and day"),
    ):
        if said.has(idea):
            return kind
    if re.fullmatch(r"\d[.,]\d{1,5}[eE]\+\d\d?", cell):
        return "numbers whose last digits were lost when a spreadsheet saved them"
    if said.has("date") and re.fullmatch(_YEAR, cell):
        return "only years, with no month and day"
    return None if said.has("date") and len(cell) > 5 else ELAPSED
