"""Dates as people write them. A file has few distinct ones, so each is read on its own."""

from __future__ import annotations

import datetime as dt
import math
import re
from functools import lru_cache

from fenxr.records.months import month

ORDERS = ("month-first", "day-first", "year-first")
Days = tuple[float, float, float]

_EPOCH = dt.date(1970, 1, 1)
_NONE = (math.nan,) * 3
_MARKED = re.compile(r"(\d{4}|\d\d) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일号]?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/._ ] ?(\d\d?)[-/._ ] ?(\d\d?)\.?")
_SHORT_FIRST = re.compile(r"(\d\d?)[-/._ ] ?(\d\d?)[-/._ ] ?(\d{4}|\d\d?)\.?")
# A weekday before or after a date that is in numbers.
_WEEKDAY = re.compile(r"^[^\W\d]+\.?,? +(?=\d)| ?\([^\W\d]+\)$|(?<=\d) [^\W\d]{2,}$")
_LONGEST = 60


@lru_cache(maxsize=2**14)
def readings(text: str) -> Days:
    """Return the day since 1970 in each of `ORDERS`. NaN is no date.

    >>> readings("1/2/1970"), readings("70/1/31"), readings("3 janv. 1970")
    ((1.0, 31.0, nan), (nan, nan, 30.0), (2.0, 2.0, 2.0))
    """
    if len(text) > _LONGEST:
        return _NONE
    bare = _WEEKDAY.sub("", text)
    if found := _YEAR_FIRST.fullmatch(bare) or _MARKED.fullmatch(bare):
        return (_day(found[1], int(found[2]), found[3]),) * 3
    if found := _SHORT_FIRST.fullmatch(bare):
        first, second, last = found.groups()
        return (
            _day(last, int(first), second),
            _day(last, int(second), first),
            _day(first, int(second), last),
        )
    return _named(text)


def _day(year: str, month: int, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return math.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return float((dt.date(century + int(year), month, int(day)) - _EPOCH).days)
    except ValueError:
        return math.nan


def _named(text: str) -> Days:
    """Read a date with a month's name. A weekday comes before it, and may look like a month."""
    months = [found for word in re.findall(r"[^\W\d_]+", text) if (found := month(word))]
    numbers = re.findall(r"\d+", text)
    if not months or len(numbers) != 2:
        return _NONE
    first, last = numbers
    usual, other = _day(last, months[-1], first), _day(first, months[-1], last)
    if len(first) == 4 or len(last) == 4:
        return (other if len(first) == 4 else usual,) * 3
    return usual, usual, other
