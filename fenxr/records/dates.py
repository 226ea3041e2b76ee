"""Dates as people write them. A file has few distinct ones, so each is read on its own."""

from __future__ import annotations

import datetime as dt
import math
import re
from functools import lru_cache

from dateutil import parser

_EPOCH = dt.date(1970, 1, 1)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[.日일]?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\.?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
_DEFAULTS = dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 3)


@lru_cache(maxsize=2**14)
def readings(text: str) -> tuple[float, float]:
    """Return the day since 1970 when read month-first, and day-first. NaN is no date.

    >>> readings("1/2/1970"), readings("31/1/1970"), readings("3 Jan 1970")
    ((1.0, 31.0), (nan, 30.0), (2.0, 2.0))
    """
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, found.groups())
        if len(found[3]) == 2:
            year += 2000 if year < 69 else 1900
        return _day(year, first, second), _day(year, second, first)
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        day = _day(*map(int, found.groups()))
    else:
        day = _named(text) if re.search("[A-Za-z]{3}", text) and len(text) < 40 else math.nan
    return day, day


def _day(year: int, month: int, day: int) -> float:
    try:
        return float((dt.date(year, month, day) - _EPOCH).days)
    except ValueError:
        return math.nan


def _named(text: str) -> float:
    """Read a date with a month's name. Two defaults reveal a part that the text leaves out."""
    try:
        one, other = (parser.parse(text, default=d, ignoretz=True) for d in _DEFAULTS)
    except (ValueError, OverflowError):
        return math.nan
    return _day(one.year, one.month, one.day) if one == other else math.nan
