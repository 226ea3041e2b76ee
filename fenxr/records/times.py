"""Columns of times, as microseconds since 1970 on the local clock."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records import clock_numbers, clocks, digits
from fenxr.records.cells import distinct, floats, is_number, matching, trimmed
from fenxr.records.dates import ORDERS, readings
from fenxr.records.options import DAY, HOUR, SECOND
from fenxr.records.time_parts import date_column
from fenxr.records.undecided import Undecided

#: Stands for a time that could not be read. Adding a few of them does not overflow.
BAD = -(2**60)
# xarray may hold days as nanoseconds, which reach 292 years from 1970.
_REACH = 106_000 * DAY
# These do not overlap, and a spreadsheet that was edited by hand may mix them.
_MIXED = ("YYYYMMDD", digits.SERIAL, digits.UNIX)


class Form(NamedTuple):
    """How a table spells its times. Each question is asked only if some cell needs it."""

    #: What each column holds, from `time_parts.parts`.
    parts: tuple[str, ...]
    #: One of `digits.FORMS` for the dates that are numbers (True), or of `ORDERS` for the others.
    dates: Callable[[bool], str]
    #: What bare clocks count, given some: their distinct texts and numbers, and each row's place.
    clock: Callable[[pa.Array, Array, Array], str]


class Times:
    """The parser of times. It keeps what a user should be told in `notes`."""

    def __init__(self, tz: str | None) -> None:
        self.tz = tz
        self.notes: dict[str, None] = {}
        self._offsets: set[float] = set()

    def parse(self, columns: list[pa.Array], dayfirst: Callable[[], bool]) -> Array:
        """Like `read`. A small table that is given whole need only say if its day comes first."""

        def clock(texts: pa.Array, numbers: Array, where: Array) -> str:
            seen = clock_numbers.Seen()
            seen.add(texts, numbers, where)
            found, likely = clock_numbers.candidates(seen, None, None)
            if likely and (len(found) == 1 or "hours" in found):
                return "hours" if "hours" in found else found[0]
            raise ValueError(f"{seen.numbers()[-1]:g} is no clear time of day. Write it as 08:30.")

        def dates(numeric: bool) -> str:
            return _MIXED[0] if numeric else ORDERS[dayfirst()]

        return self.read(columns, Form(("date", "clock")[: len(columns)], dates, clock))

    def read(self, columns: list[pa.Array], form: Form) -> Array:
        """Return the times, with `BAD` for no time."""
        parts = dict(zip(form.parts, columns, strict=True))
        wall, offset = self._stamps(date_column(parts), form, "clock" not in parts)
        clock = None
        if "clock" in parts:
            clock, zone = _clocks(parts["clock"], form, alone=True)
            offset = zone if offset is None else offset
            for part, unit in (("minute", 60 * SECOND), ("second", SECOND)):
                if part in parts:
                    # A clock that has its minutes already takes none from beside it.
                    more = np.where(clock % (60 * unit), 0, _sixtieths(parts[part], unit))
                    clock = clock + more
            # A date that has its own time of day is more exact than an hour beside it.
            wall = np.where(wall % DAY == 0, wall + clock, wall)
        if "half" in parts:
            wall = self._in_half(wall, parts["half"])
        good = np.abs(wall) < _REACH
        if offset is not None:
            wall = self._local(wall, np.where(good, offset, np.nan))
        return np.where(good, wall, BAD)

    def _in_half(self, wall: Array, halves: pa.Array) -> Array:
        """Beside a 24-hour clock, AM and PM are something else, such as a peak or an airline."""
        time = np.where(np.abs(wall) < _REACH, wall % DAY, 0)
        if (time >= 13 * HOUR).any():
            self.notes["AM and PM left out beside a 24-hour clock"] = None
            return wall
        return wall + _whole((clocks.halves(halves) - time // (12 * HOUR)) * 12 * HOUR)

    def _stamps(self, column: pa.Array, form: Form, whole: bool) -> tuple[Array, Array | None]:
        """Return the times as written, and their offsets from UTC if any has one."""
        if is_number(column):
            return _numbers(floats(column), form)
        if pa.types.is_timestamp(column.type) and column.type.tz:
            utc = _micros(column)
            wall = _in_zone(utc, self.tz or column.to_pandas().dt.tz)
            self.notes[f"times in {self.tz or column.type.tz}"] = None
            return wall, None
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            return _micros(column), None
        column = column.cast(pa.string())
        with suppress(pa.ArrowInvalid):
            column[:100].cast(pa.timestamp("us"))  # a cast is slow to fail, so try a few first
            return _micros(column.cast(pa.timestamp("us"))), None
        dates, which, times = clocks.split(column)
        numbers = clocks.bare(dates)
        numeric, days = ~np.isnan(numbers), np.full(len(dates), np.nan)
        if not numeric.all():
            each = np.array([readings(text) for text in dates.filter(~numeric).to_pylist()])
            differ = not np.array_equal(each, each[:, [0, 0, 0]], equal_nan=True)
            days[~numeric] = each[:, ORDERS.index(form.dates(False)) if differ else 0]
        if not whole:
            form = form._replace(clock=lambda _, found, __: _by_length(found))
        clock, offset = _clocks(times, form, alone=False)
        wall = _whole(days * DAY)
        if numeric.any():
            stamps, zone = _numbers(numbers, form)
            wall = np.where(numeric, stamps, wall)
            if zone is not None:
                zone = zone[which]
                offset = zone if offset is None else np.where(numeric[which], zone, offset)
        return wall[which] + clock, offset

    def _local(self, wall: Array, offset: Array) -> Array:
        aware = ~np.isnan(offset)
        if not aware.any():
            return wall
        if self.tz:
            self.notes[f"times in {self.tz}"] = None
            return np.where(aware, _in_zone(wall - _whole(offset), self.tz), wall)
        self._offsets |= {np.nanmin(offset), np.nanmax(offset)}
        low, high = min(self._offsets) / HOUR, max(self._offsets) / HOUR
        # Summer time moves a place's offset by an hour. More than that is several clocks.
        if high - low > 1:
            # These zones' names have the opposite sign.
            zones = [f"Etc/GMT{-int(h):+}" for h in (low, high) if h and h == int(h)]
            raise Undecided(
                f"The times have offsets from UTC{low:+g} to UTC{high:+g}, so the time of day is "
                "unclear. Name the zone to count in, as in tz='America/New_York'.",
                *({"tz": zone} for zone in ("UTC", *zones)),
            )
        self.notes["times as written" if low or high else "times in UTC (see `tz`)"] = None
        return wall


def _numbers(numbers: Array, form: Form) -> tuple[Array, Array | None]:
    chosen = form.dates(True)
    wall = digits.read(numbers, chosen)
    unix = ~np.isnan(wall) & (chosen == digits.UNIX)
    for other in _MIXED if chosen in _MIXED else ():
        if other != chosen and (left := np.isnan(wall) & ~np.isnan(numbers)).any():
            # A slip in YYYYMMDDHH is no Unix time in the 2030s.
            slip = (other == digits.UNIX) & (numbers[left] > 1.9e9) & (numbers[left] < 2.2e9)
            wall[left] = np.where(slip, np.nan, digits.read(numbers[left], other))
            unix |= left & ~np.isnan(wall) & (other == digits.UNIX)
    return _whole(wall), np.where(unix, 0.0, np.nan) if unix.any() else None


def _clocks(column: pa.Array, form: Form, alone: bool) -> tuple[Array, Array | None]:
    """Return the times since midnight, and the offsets from UTC if any clock has one."""
    if pa.types.is_duration(column.type):
        micros = column.cast(pa.duration("us"), safe=False).cast(pa.int64())
        return micros.fill_null(BAD).to_numpy(), None
    texts, where = clocks.spelled(column, alone)
    clock, offset = clocks.read(texts)
    if not np.isnan(numbers := clocks.bare(texts)).all():
        counted = clock_numbers.read(numbers, form.clock(texts, numbers, where))
        clock = np.where(np.isnan(numbers), clock, counted)
    if not alone:
        clock = np.where(matching(texts, "^$"), 0, clock)
    return _whole(clock)[where], None if np.isnan(offset).all() else offset[where]


def _by_length(numbers: Array) -> str:
    """Read the digits after a date that has a column of clocks beside it, and so are mostly 0."""
    top = np.nanmax(numbers)
    return "hh.mm" if top < 48 else "hhmm" if top < 4800 else "hhmmss"


def _sixtieths(column: pa.Array, unit: int) -> Array:
    values, where = distinct(column)
    numbers = clocks.bare(trimmed(values.cast(pa.string())))
    return _whole(np.where(numbers < 60, numbers, np.nan) * unit)[where]


def _micros(column: pa.Array) -> Array:
    stamps = column.cast(pa.timestamp("us"), safe=False)
    return stamps.cast(pa.int64()).fill_null(BAD).to_numpy()


def _whole(values: Array) -> Array:
    return np.where(np.isnan(values), BAD, np.rint(values)).astype(np.int64)


def _in_zone(utc: Array, zone: object) -> Array:
    good = np.abs(utc) < _REACH
    stamps = pd.DatetimeIndex(np.where(good, utc, 0).view("M8[us]")).tz_localize("UTC")
    return np.where(good, stamps.tz_convert(zone).tz_localize(None).as_unit("us").asi8, BAD)
