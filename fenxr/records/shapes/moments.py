"""Dates and clocks in the names of files, folders, sheets and columns."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from fenxr.records.dates import readings
from fenxr.records.words import folded, meaning

_YEAR = r"(?:19|20)\d\d"
_GAP = r"[-_./ ]"
_DATES = [
    re.compile(rf"(?<!\d){pattern}")
    for pattern in (
        rf"(?P<y>{_YEAR})(?:{_GAP}|年|년 ?|/month=)(?P<m>\d\d?)(?:{_GAP}|月|월 ?|/day=)"
        r"(?P<d>\d\d?)(?!\d)[日일]?",
        rf"(?P<y>{_YEAR})(?P<m>[01]\d)(?P<d>[0-3]\d)(?=(?:\d\d){{0,3}}(?!\d))",
        rf"(?P<a>\d\d?)(?P<gap>[-_./ ])(?P<b>\d\d?)(?P=gap)(?P<y>{_YEAR})(?!\d)",
        rf"(?P<a>[0-3]\d)(?P<b>[0-3]\d)(?P<y>{_YEAR})(?!\d)",
        rf"(?P<y>{_YEAR}){_GAP}?(?P<name>[a-z]{{3,10}}){_GAP}?(?P<d>\d\d?)(?!\d)",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th|\.| de)?{_GAP}?(?P<name>[a-z]{{3,10}})(?:[.,]| de)?{_GAP}?"
        rf"(?P<y>{_YEAR})(?!\d)",
        rf"(?<![a-z])(?P<name>[a-z]{{3,10}})\.?{_GAP}?(?P<d>\d\d?)(?:st|nd|rd|th)?,?{_GAP}"
        rf"(?P<y>{_YEAR})(?!\d)",
        r"(?P<d>\d\d?)[- ]?(?P<name>[a-z]{3})[- ]?(?P<y>\d\d)(?!\d)",
        r"(?P<a>\d\d?)(?P<gap>[./])(?P<b>\d\d?)(?P=gap)(?P<y>\d\d)(?!\d)",
    )
]
_ONE = (
    r"(?P<hour{0}>\d\d?)(?:(?:[:.h]|时|時|시 ?)?(?P<minute{0}>[0-5]\d)(?:[:.]?[0-5]\d)?)?"
    r" ?(?:(?P<half{0}>[ap])\.?m(?![a-z])\.?|(?P<mark{0}>h(?![a-z])|[点點时時시]))?"
)
_CLOCK = re.compile(
    rf"(?<!\d){_ONE.format(1)}"
    rf"(?:(?P<join> ?(?:[-_~\u2013\u2014]|_?(?:to|bis|a|tot|till?)_?) ?)h?{_ONE.format(2)})?(?!\d)"
)
# Words for "o'clock" and "matrix", which leave a number beside them a time.
_FILLERS = re.compile(
    r"(?<![^\W\d_])(?:h|hs|hh|hrs|t|z|u|uhr|kl|klo|godz|ore|ч|o.?clock|[時时]?台|[時时点]|시?대|시"
    r"|od|matri[xz]|matrice|mat|mtx)(?![^\W\d_])"
)
_SUFFIXES = re.compile(r"(?:\.[a-z][a-z0-9]{1,6})+$")
# A date further up than this is more likely that of a download or a backup.
_FOLDERS = 4
# A day has so many slots of 30, 20, 15, 10 or 5 minutes.
_SLOTS = (48, 72, 96, 144, 288)
_MINUTES = 24 * 60


class Moment(NamedTuple):
    #: As a column would hold it, so that its order is decided like any other's.
    date: str | None
    #: The text that gives the time of day.
    clock: str | None


def find_date(text: str) -> tuple[str, int, int] | None:
    """Return the first date in folded text, and where it starts and ends."""
    for pattern in _DATES:
        for found in pattern.finditer(text):
            part = found.groupdict()
            if "a" in part:
                date = f"{int(part['a']):02}/{int(part['b']):02}/{part['y']}"
            elif "name" in part:
                date = f"{part['d']} {part['name']} {part['y']}"
            else:
                date = f"{part['y']}-{int(part['m']):02}-{int(part['d']):02}"
            if days := {day for day in readings(date) if not math.isnan(day)}:
                if "name" in part:
                    date = str(dt.date(1970, 1, 1) + dt.timedelta(days.pop()))
                return date, *found.span()
    return None


def parts_of(name: str) -> list[str]:
    """Return the nearest folders, the file and the sheet or matrix in a table's name."""
    inner = re.fullmatch(r"(?s)(.*?), (?:sheet|matrix) (['\"])(.*)\2", name)
    path = re.split(r"[/\\]", inner[1] if inner else name)[-_FOLDERS - 1 :]
    return [*path, inner[3]] if inner else path


def moment_of(name: str) -> Moment:
    """Return the date and the clock in a table's name. The innermost of each counts.

    >>> moment_of("2024/03/18/od_0800.csv"), moment_of("od 18.3.2024.xlsx, sheet 'Sheet1'")
    (Moment(date='2024-03-18', clock='0800'), Moment(date='18/03/2024', clock=None))
    """
    parts = [_SUFFIXES.sub("", folded(part)) for part in parts_of(name)]
    # A date lies within one part, or else is spread over folders.
    alone = (at for at in reversed(range(len(parts))) if find_date(parts[at]))
    text = "/".join(parts[next(alone, 0) :])
    if not (found := find_date(text.partition("/")[0]) or find_date(text)):
        return Moment(None, None)
    date, start, end = found
    before, after = text[:start].rpartition("/")[2], text[end:]
    if other := find_date(after) or find_date(before):
        if other[0] != date:
            return Moment(None, None)  # a span of days
        after = after[: other[1]] if find_date(after) else after
    beside, *inner = after.split("/")
    clocks = [*map(_clock_in, inner[::-1]), _clock_in(beside, leads=True), _clock_in(before)]
    return Moment(date, next(filter(None, clocks), None))


def column_moment(name: str) -> Moment:
    """Return what a column's name says, if it is a date, a clock, or both."""
    text = folded(name).strip()
    if found := find_date(text):
        return Moment(found[0], _clock_in(text[found[2] :], leads=True))
    if re.fullmatch(r"x?\d{1,3}(?:\.0)?", text):
        return Moment(None, text.removeprefix("x").removesuffix(".0"))
    # A spreadsheet dates its bare times in 1899, and R puts an X before a digit.
    text = re.sub(r"^1899-12-3\d |^x(?=\d)", "", text)
    clock = _CLOCK.search(text)
    spans = ("start", "end") if clock and clock["hour2"] else ()
    if clock and _of_time(text[: clock.start()] + " " + text[clock.end() :], "slot", *spans):
        return Moment(None, clock[0].strip())
    return Moment(None, None)


def minutes_of(clocks: Sequence[str]) -> tuple[list[int | None], str | None]:
    """Return the minutes since midnight at which each slot starts, and a doubt if there is one.

    The clocks are read together: 07-15 is a span beside 15-19, and 07:15 beside 07-30.

    >>> minutes_of(["07-15", "07-30"])[0], minutes_of(["7-8", "1-2 pm"])[0]
    ([435, 450], [420, 780])
    """
    doubt = None
    if all(clock.isdecimal() for clock in clocks):
        numbers = sorted({*map(int, clocks)})
        count, first = len(numbers), min(numbers, default=0)
        if first < 2 and numbers == [*range(first, first + count)]:
            if count in _SLOTS or (count, first) == (24, 1):
                step = _MINUTES // count
                doubt = (
                    f"The numbers {first} to {numbers[-1]} are taken as a day's slots of {step} "
                    f"minutes, with {first} starting at midnight. If not, name them by their clocks"
                )
                return [(int(clock) - first) * step for clock in clocks], doubt
            if first == 1 and not any(clock.startswith("0") for clock in clocks):
                doubt = (
                    f"The numbers 1 to {count} in names are taken as hours of the day. If they "
                    "are not, write the clocks in their place, as in 07:00"
                )
        if numbers and numbers[-1] >= 100 and not any(number % 5 for number in numbers):
            clocks = [clock.zfill(4) for clock in clocks]
    found = [_CLOCK.fullmatch(clock) for clock in clocks]
    pairs = {(int(f["hour1"]), int(f["hour2"])) for f in found if f and _two_numbers(f)}
    spans = len(dict(pairs)) == len(pairs) and all(second <= 24 for _, second in pairs)
    return [clock and _start(clock, spans) for clock in found], doubt


def clock_text(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _two_numbers(clock: re.Match[str]) -> bool:
    return bool(re.fullmatch(r"\d\d?[-_]\d\d", clock[0]))


def _start(clock: re.Match[str], spans: bool) -> int | None:
    hour, minute = int(clock["hour1"]), int(clock["minute1"] or 0)
    if _two_numbers(clock) and not spans:
        minute = int(clock["hour2"])
    elif clock["hour2"] and int(clock["hour2"]) - hour >= 23:
        return None  # the whole day
    if half := clock["half1"] or clock["half2"]:
        # The first hour of "11-1 pm" is in the other half of the day.
        wraps = not clock["half1"] and hour % 12 > int(clock["hour2"]) % 12
        hour = hour if hour > 12 else hour % 12 + 12 * ((half == "p") != wraps)
    # Service days run on past midnight, though not past the next morning.
    return 60 * hour + minute if hour < 30 and minute < 60 else None


def _clock_in(text: str, leads: bool = False) -> str | None:
    """Return the clock in a piece of a name. With `leads`, the piece follows a date."""
    text = re.sub(r"(?<!\d)(\d\d)([-_ ])([0-5]\d)\2[0-5]\d(?!\d)", r"\1:\3", text)
    for clock in _CLOCK.finditer(text):
        before, after = text[: clock.start()], text[clock.end() :]
        if before.endswith("(") or int(clock["hour1"]) >= 30:
            continue
        last = "".join(re.findall(r"[^\W_]+", before)[-1:])
        marked = clock["half1"] or clock["half2"] or clock["mark1"] or re.search("[:h]", clock[0])
        padded = re.fullmatch(r"[01]\d[0-5][05]|2[1-3][0-5][05]|2000", clock[0].strip())
        follows = _of_time(last) and (last or leads or _of_time(after))
        if marked or follows or (padded and not before[-1:].isalpha()):
            return clock[0].strip()
    return None


def _of_time(text: str, *ideas: str) -> bool:
    """Return whether the words around a number leave it a time of day."""
    said = meaning(_FILLERS.sub(" ", text))
    usual = {"hour", "minute", "time", "trips", "trip", "count", "value", "reading", "local"}
    return not said.others and said.ideas <= {*usual, *ideas}
