"""A time that is spread over several columns: which part each holds, and joining the date's."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.records import clocks
from fenxr.records.cells import distinct, trimmed
from fenxr.records.formats.table import Table
from fenxr.records.words import meaning

_CALENDAR = ("year", "month", "day")
SHORT_NAMES = {"yyyy": "year", "yy": "year", "dd": "day", "hh": "clock"}
_CLOCK = ("clock", "minute", "second")
# The parts of a date whose names do not say which is which.
_UNNAMED = ("first", "middle", "last")


def parts(table: Table, positions: Sequence[int]) -> tuple[str, ...]:
    """Return the part in each column, by its name, or else from the largest part down."""
    if len(positions) == 1:
        return ("date",)
    found = {at: _named(table, at) for at in positions}
    said = set(found.values())
    short = [at for at in positions if all(len(cell) < 5 for cell in table.cells(at)[:20])]
    needed: tuple[str, ...]
    if "month" in said and "date" not in said and (len(positions) > 2 or "day" in said):
        dated = "year" in said or (positions[0] in short and len(positions) > 2)
        needed = _CALENDAR if dated else _CALENDAR[1:]
    elif "date" not in said and len(positions) > 2 and {*positions[:3]} <= {*short}:
        needed = _CALENDAR if said & {"year", "day"} else _UNNAMED
    else:
        needed = ("date",)
        found = {at: "date" if part in _CALENDAR else part for at, part in found.items()}
    if "clock" not in said and None not in said and said & {"minute", "second"}:
        lead = next(at for at in positions if found[at] in ("minute", "second"))
        found[lead] = "clock"
    # A name that is taken already, as in ("date", "start_date"), says nothing.
    known = {part: at for at, part in reversed(found.items()) if part in (*needed, *_CLOCK, "half")}
    if needed == ("date",) and "date" not in known and known.get("clock") == positions[0]:
        del known["clock"]
    left = [part for part in (*needed, *_CLOCK) if part not in known]
    unknown = [at for at in positions if at not in known.values()]
    if len(unknown) > len(left) or {*needed} - {*known, *left[: len(unknown)]}:
        raise ValueError(
            f"The columns {[table.title(at) for at in positions]} of {table.name} do not make a "
            "time. Give `time` a date, or a year, month and day, and then any of an hour, minute, "
            "second and AM/PM."
        )
    placed = {at: str(part) for part, at in known.items()} | dict(zip(unknown, left, strict=False))
    return tuple(placed[at] for at in positions)


def is_half(cells: Sequence[str]) -> bool:
    pattern = re.compile(f"{clocks.AM}|{clocks.PM}", re.IGNORECASE)
    return 2 * sum(bool(pattern.fullmatch(cell)) for cell in cells) > len(cells)


def counted(name: str) -> str | None:
    """Return what the name of a clock's column says that it counts."""
    said = meaning(name)
    if re.fullmatch(r"(?i)hour\W?_?ending", name):
        return "hours-from-1"
    if words := re.search(r"(?i)(?<![a-z])(min|sec)(?:ute|ond)?s(?![a-z])", name):
        return "minutes" if words[1].lower() == "min" else "seconds"
    units = [unit for unit in ("hour", "minute", "second") if said.has(unit)]
    if (said.has("slot") and units != ["hour"]) or re.search("(?i)half|quarter|step", name):
        return "slots"
    return f"{units[0]}s" if len(units) == 1 else None


def _named(table: Table, at: int) -> str | None:
    said = meaning(table.header[at])
    if short := SHORT_NAMES.get(table.header[at].lower()):
        return short
    if is_half(table.cells(at)):
        return "half"
    if said.has("date", "stamp"):
        return "date"
    if said.has("hour", "slot") or re.search("(?i)fraction", table.header[at]):
        return "clock"
    small = next((part for part in ("minute", "second") if said.has(part)), None)
    if small or said.has("time") or counted(table.header[at]):
        return small or "clock"
    return next((part for part in reversed(_CALENDAR) if said.has(part)), None)


def date_column(columns: dict[str, pa.Array]) -> pa.Array:
    """Return the column of dates, or make one as text from their parts."""
    if "date" in columns:
        return columns["date"]
    named = [part for part in (*_CALENDAR, *_UNNAMED) if part in columns]
    texts = []
    for part in named:
        values, where = distinct(columns[part])
        text = trimmed(values.cast(pa.string()))
        text = pc.replace_substring_regex(text, r"^(\d+)(?:[.,]0+|[年月日년월일])$", r"\1")
        if part == "year":
            years = clocks.bare(text)
            years = years + np.select([years < 69, years < 100], [2000, 1900], 0)
            text = pa.array(years, from_pandas=True).cast(pa.string()).fill_null("")
        elif part == "month" and "year" not in columns:
            text = pc.replace_substring_regex(text, r"^(\d{4})(\d\d)$", r"\1/\2")
        texts.append(text.take(where))
    return pc.binary_join_element_wise(*texts, "/")
