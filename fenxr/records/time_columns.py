"""Which columns say when a row happened: by their names, or else by their contents."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records import clocks, digits, names, plain_names, time_parts, undated
from fenxr.records.date_tally import OLDEST, soon
from fenxr.records.dates import readings
from fenxr.records.formats.table import Table
from fenxr.records.options import DAY
from fenxr.records.picking import listing, only
from fenxr.records.words import meaning

_BEGINS = ("start", "leaving")
_FILLERS = (*_BEGINS, "local", "trip")
_NOT_WHEN = ("end", "place", "id", "code", "number", "trait", "trips", "count", "value")
_CLOCK_NAME = re.compile(
    r"(?:start|dep)?(?:hh(?:mm)?(?:ss)?|hours|tod|(?:half|quarter|decimal)hour|hour(?:decimal|ending|beginning)"
    r"|(?:time)?(?:slot|bin|interval|period)(?:index|idx)|timestep|dayfraction|fractionofday"
    r"|(?:min|sec)[a-z]*(?:midnight|ofday)|time(?:in)?(?:min|sec|hhmm)[a-z]*)"
)
_SHORT = time_parts.SHORT_NAMES | {"mm": "month"}
# A column named "interval" that holds one of these throughout gives a length.
_LENGTHS = {"5", "10", "15", "20", "30", "60", "300", "900", "1800", "3600"}
# More columns than this are a matrix's.
_WIDEST = 100


def time_columns(table: Table) -> tuple[int, ...]:
    plain = _plain_and_whole(table)
    stamps, dates, hours = (
        [_named(table, plain, part, begins) for begins in (True, False)]
        for part in ("stamp", "date", "clock")
    )
    # A bare "Departure" may hold whole times, or clocks beside a column of dates.
    bare = [
        at
        for at, name in enumerate(table.header)
        if meaning(name).only(*_BEGINS)
        and names.holds_real_dates(table.cells(at))
        and (names.vagueness(name) == 1 or not (plain or any(dates) or any(stamps)))
    ]
    bare_clocks = [at for at in bare if _mostly(table.cells(at), r"\d\d?:")]
    stamps[0] = stamps[0] or [at for at in bare if at not in bare_clocks]
    if not (stamps[1] or hours[0] or hours[1]):
        hours[0] = bare_clocks
    if stamps[0] or (stamps[1] and not dates[0] and not hours[0]):
        return (only(table, stamps[0] or stamps[1], "time"), *_half(table))
    date = _preferred(table, dates[0] or dates[1], "date")
    clock = _preferred(table, hours[0] or hours[1], "time")
    # Beside a whole timestamp, "day" is likely the day of the week.
    if len(clock) == 1 and _is_whole(table, clock[0]):
        return (clock[0], *_half(table))
    if not any(_holds_dates(table, at) for at in date):
        if calendar := _calendar(table):
            return (*calendar, *_clock(table, clock))
        date = stamps[1] or _earliest(table, _dated(table, clock)) or date
    if not date:
        if len(clock) == 1 and (error := _only_clock(table, clock[0])):
            raise error
        return (only(table, clock, "time"),) if clock else _refuse(table)
    day = only(table, date, "time")
    if not clock and any(
        re.search(r"\d:\d\d(?<!0:00)|[1-9]0?:00|^\d{9}", c) for c in table.cells(day)
    ):
        return (day, *_half(table))
    return (day, *_clock(table, clock, day))


def _plain_and_whole(table: Table) -> list[int]:
    """Return the columns with the commonest names, if they alone give a date and a clock."""
    plain = plain_names.among(table, range(len(table.header)), plain_names.TIME)
    parts = {at: part for at in plain if (part := names.time_part(table.header[at]))}
    dated = any(part == "date" and _holds_dates(table, at) for at, part in parts.items())
    timed = any(part == "clock" and (dated or _is_whole(table, at)) for at, part in parts.items())
    return [*parts] if timed or "stamp" in parts.values() else []


def _named(table: Table, among: list[int], part: str, begins: bool) -> list[int]:
    """Return the columns of a part of the time whose names say "start", or do not."""
    every = among or range(len(table.header))
    found = [at for at in every if names.time_part(table.header[at]) == part]
    plain = plain_names.among(table, found, plain_names.TIME)
    # Beside "fecha", "day" is likely the day of the week.
    if part != "date" or any(_holds_dates(table, at) for at in plain):
        found = plain or found
    return [at for at in found if meaning(table.header[at]).has(*_BEGINS) == begins]


def _preferred(table: Table, found: list[int], idea: str) -> list[int]:
    return [at for at in found if meaning(table.header[at]).has(idea)] or found


def _part(table: Table, idea: str) -> list[int]:
    """Return the columns named for one unit alone, and of those the start's if there are any."""
    allowed = (idea, *_FILLERS, "number", *(["month"] if idea == "day" else []))
    found = [
        at
        for at, name in enumerate(table.header)
        if _SHORT.get(names.key(name)) == idea
        or ((said := meaning(name)).has(idea) and said.only(*allowed))
    ]
    return [at for at in found if meaning(table.header[at]).has(*_BEGINS)] or found


def _calendar(table: Table) -> tuple[int, ...]:
    """Return the columns of the year, the month and the day, if a date is spread over them."""
    year, month, day = (_part(table, idea) for idea in ("year", "month", "day"))
    day = [at for at in day if any(cell[0].isdigit() for cell in table.cells(at))]
    day = _preferred(table, day, "month")
    if year and month and day:
        return tuple(only(table, found, "time") for found in (year, month, day))
    if len(month) == len(day) == 1 and all(len(cell) > 5 for cell in table.cells(month[0])):
        return (*month, *day)
    return ()


def _clock(table: Table, found: list[int], day: int | None = None) -> tuple[int, ...]:
    """Return the columns of the time of day, given those that are named for it."""
    found = found or _other_clocks(table, day)
    if not found:
        return ()
    at = only(table, found, "time")
    smaller = []
    if time_parts.counted(table.header[at]) == "hours" or names.key(table.header[at]) == "hh":
        for unit in ("minute", "second"):
            numbers = [to for to in _part(table, unit) if _are_sixtieths(table.cells(to))]
            # Beside "max", "min" is a minimum.
            if "max" in map(names.key, table.header):
                numbers = [to for to in numbers if names.key(table.header[to]) != "min"]
            if not numbers:
                break
            smaller.append(only(table, numbers, "time"))
    return (at, *smaller, *_half(table))


def _other_clocks(table: Table, day: int | None) -> list[int]:
    """Return columns of slots or of minutes since midnight, or else unnamed ones of clocks."""
    named, written = [], []
    for at, name in enumerate(table.header[:_WIDEST]):
        said, cells = meaning(name), table.cells(at)
        if at == day or not _mostly(cells, r"\d") or (len({*cells}) == 1 and cells[0] in _LENGTHS):
            continue
        slots = said.has("slot") and said.only("slot", "time", "day", "id", "number", *_FILLERS)
        small = said.has("minute", "second") and said.only("minute", "second", "day", *_BEGINS)
        if slots or (small and len(name) > 3) or _CLOCK_NAME.fullmatch(names.key(name)):
            named += [at] * (names.key(name) != "hours" or _mostly(cells, r"\d\d?(:|$)"))
        elif not said.has(*_NOT_WHEN, "trip") and _mostly(cells, r"\d\d?:\d\d"):
            written.append(at)
    return named or _earliest(table, written)


def _half(table: Table) -> tuple[int, ...]:
    found = [
        at
        for at, name in enumerate(table.header[:_WIDEST])
        if not meaning(name).has("end", "place") and time_parts.is_half(table.cells(at))
    ]
    # Of a start's and an end's that have the same name, the start's comes first.
    return tuple(found[:1])


def _mostly(cells: list[str], pattern: str) -> bool:
    return 2 * sum(bool(re.match(pattern, cell)) for cell in cells) > len(cells)


def _are_sixtieths(cells: list[str]) -> bool:
    return _mostly(cells, r"[0-5]?\d([.,]\d+)?$")


def _is_whole(table: Table, at: int) -> bool:
    # A spreadsheet dates its bare times in 1899 or 1900.
    stamps = (c for c in table.cells(at) if names.is_date(c) and not re.match("1899|1900", c))
    return any(":" in cell or re.fullmatch(r"\d{10,}(\.\d+)?", cell) for cell in stamps)


def _holds_dates(table: Table, at: int) -> bool:
    cells = table.cells(at)
    return not cells or any(len(cell) > 4 and re.search(r"\d", cell) for cell in cells)


def _times(table: Table, at: int) -> Array:
    """Return a rough time for each cell in the sample, with NaN for what is no date or clock."""
    cells = [row[at][:60] if at < len(row) else "" for row in table.sample]
    dates, which, hours = clocks.split(pa.array(cells, pa.string()))
    days = np.fmin.reduce([readings(text) for text in dates.to_pylist()], axis=1) * DAY
    numbers = clocks.bare(dates)
    # Shorter numbers pass for dates too easily, unless a clock follows them.
    numbers = np.where((numbers > 1e6) | (hours[0].as_py() != ""), numbers, np.nan)
    for form in ("YYYYMMDD", digits.UNIX, *digits.LAYOUTS):
        found = digits.read(numbers, form)
        days = np.where(
            np.isnan(days) & (found > OLDEST * DAY) & (found < soon() * DAY), found, days
        )
    return days[which] + np.nan_to_num(clocks.read(hours)[0])


def _dated(table: Table, clock: list[int]) -> list[int]:
    """Return the columns that hold dates under some other name, or under none."""
    found = [
        at
        for at, name in enumerate(table.header[:_WIDEST] if table.sample else ())
        if at not in clock
        and not meaning(name).has(*_NOT_WHEN)
        and not names.is_end(name)
        and not re.search(r"(?i)updat|modif|export|load|expir|finish|stop|until|dob", name)
        and _mostly(table.cells(at), r"(?=.*\d).{6}")
        and np.isnan(_times(table, at)).mean() < 0.5
    ]
    # Long ids may pass for Unix times.
    return [at for at in found if not _mostly(table.cells(at), r"[\d.]+$")] or found


def _earliest(table: Table, found: list[int]) -> list[int]:
    """Return the one of two columns that is nearly always the earlier, and so is the start."""
    if len(found) == 2 and not _mostly(table.cells(found[0]), r"\d\d?:"):
        gaps = _times(table, found[1]) - _times(table, found[0])
    elif len(found) == 2 and len(table.cells(found[0])) == len(table.cells(found[1])):
        first, second = (clocks.read(pa.array(table.cells(at)))[0] for at in found)
        gaps = second - first
    else:
        return found
    # A trip ends within a day, which a date of birth or of joining does not.
    for at, later in zip(found, (gaps, -gaps), strict=True):
        if ((later >= 0) & (later <= DAY)).mean() >= 0.9 and (later > 0).any():
            # A smaller clock after a greater is likely how long the trip took.
            return [at] if at == found[0] or not _mostly(table.cells(at), r"\d\d?:") else found
    return found


def _only_clock(table: Table, at: int) -> ValueError | None:
    cells = table.cells(at)
    return undated.refusal(table, at) if cells and max(map(len, cells)) < 5 else None


def _refuse(table: Table) -> tuple[int, ...]:
    """Say what a table has in place of a time."""
    for at, name in enumerate(table.header[:_WIDEST]):
        said = meaning(name)
        timely = said.has(*names.TIME_IDEAS) or re.search("(?i)week|elapsed|^t$|^dow$", name)
        if timely and not said.has("end") and (error := undated.refusal(table, at)):
            raise error
    ends = [n for n in table.header if meaning(n).has("end") and meaning(n).has(*names.TIME_IDEAS)]
    if ends:
        remedy = f"Trips count when they start, so {ends[0]!r} is used only if `time` names it."
    elif any(table.header):
        remedy = "Name it with `time`, or add one: flows are counted by day and time."
    else:
        remedy = (
            "Flows are counted by day, so elapsed seconds or steps will not do. If it has dates, "
            "give positions from 0, as in origin=0, destination=1, time=2."
        )
    start = "for a start " * bool(ends)
    raise ValueError(
        f"No column of {table.name} looks like the time: it has no dates {start}that can be read. "
        f"{listing(table)} {remedy}"
    )
