"""Columns of times, as microseconds since 1970 on the local clock."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array
from fenxr.records.cells import distinct, floats, groups, is_number, matching, trimmed
from fenxr.records.dates import readings
from fenxr.records.options import DAY, HOUR, SECOND

#: Stands for a time that could not be read. Adding two of them does not overflow.
BAD = -(2**61)
# xarray may hold days as nanoseconds, which reach 292 years from 1970.
_REACH = 106_000 * DAY
_EXCEL_1970 = 25_569

_NUMBER = r"^\d+([.,]\d+)?$"
_PARTS = (
    r"(?i)^(?P<date>.*?)(?:(?:[T_]|,? +(?:at )?)"
    r"(?P<clock>\d\d?(?:[:h]\d\d.*|\.\d\d(?:\.\d\d)?| ?[ap]\.?m\.?)|\d{6}Z?))?$"
)
_CLOCK = (
    r"(?i)^(?P<hour>\d\d?)(?:h|[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" *(?:(?P<half>[ap])\.?m\.?)? *(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]\d):?(?P<minutes>[0-5]\d)?)?$"
)


class Times:
    """The parser of times. It keeps what a user should be told in `notes`."""

    def __init__(self, tz: str | None) -> None:
        self.tz = tz
        self.notes: dict[str, None] = {}
        self._offsets: set[float] = set()

    def parse(self, columns: list[pa.Array], dayfirst: Callable[[], bool]) -> Array:
        """Return the times of one column, or of a date and an hour, with `BAD` for no time.

        `dayfirst` is asked only if some date needs it.
        """
        wall, offset = self._stamps(columns[0], dayfirst)
        if len(columns) == 2:
            clock, zone = _hours(columns[1])
            # A date that has its own time of day is more exact than an hour beside it.
            wall = np.where(wall % DAY == 0, wall + clock, wall)
            offset = zone if offset is None else offset
        good = np.abs(wall) < _REACH
        if offset is not None:
            wall = self._local(wall, np.where(good, offset, np.nan))
        return np.where(good, wall, BAD)

    def _stamps(self, column: pa.Array, dayfirst: Callable[[], bool]) -> tuple[Array, Array | None]:
        """Return the times as written, and their offsets from UTC if any has one."""
        if is_number(column):
            return self._numbers(floats(column))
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
        dates, which, clocks = split(column)
        both = np.array([readings(text) for text in dates.to_pylist()])
        differ = not np.array_equal(both[:, 0], both[:, 1], equal_nan=True)
        days = both[:, int(differ and dayfirst())]
        clock, offset = _clocks(clocks, empty=0)
        wall = _whole(days, DAY)[which] + clock
        if (numeric := matching(dates, _NUMBER) & np.isnan(days)).any():
            numbers = floats(pc.replace_substring(pc.if_else(numeric, dates, ""), ",", "."))
            stamps, zone = self._numbers(numbers[which])
            wall = np.where(numeric[which], stamps + clock, wall)
            if zone is not None:
                offset = zone if offset is None else np.where(numeric[which], zone, offset)
        return wall, offset

    def _numbers(self, numbers: Array) -> tuple[Array, Array | None]:
        """Read Unix times, spreadsheets' serial days and 20240331, whose ranges do not meet."""
        wall = np.full(len(numbers), BAD)
        for unit in (SECOND, 1000, 1, 1e-3):
            unix = (numbers * unit > 3e8 * SECOND) & (numbers * unit < 4.2e9 * SECOND)
            wall[unix] = np.rint(numbers[unix] * unit)
        offset = np.where(wall != BAD, 0.0, np.nan) if (wall != BAD).any() else None
        if offset is not None:
            self.notes["numbers read as Unix times"] = None
        if (serial := (numbers > 20_000) & (numbers < 80_000)).any():
            wall[serial] = np.rint((numbers[serial] - _EXCEL_1970) * 86_400) * SECOND
            self.notes["numbers read as spreadsheet dates"] = None
        if (compact := (numbers > 19e6) & (numbers < 22e6)).any():
            values, where = np.unique(numbers[compact], return_inverse=True)
            wall[compact] = _whole(np.array([readings(f"{v:.0f}")[0] for v in values]), DAY)[where]
        return wall, offset

    def _local(self, wall: Array, offset: Array) -> Array:
        aware = ~np.isnan(offset)
        if not aware.any():
            return wall
        if self.tz:
            self.notes[f"times in {self.tz}"] = None
            return np.where(aware, _in_zone(wall - _whole(offset, 1), self.tz), wall)
        self._offsets |= {np.nanmin(offset), np.nanmax(offset)}
        low, high = min(self._offsets) / HOUR, max(self._offsets) / HOUR
        # Summer time moves a place's offset by an hour. More than that is several clocks.
        if high - low > 1:
            raise ValueError(
                f"The times have offsets from UTC{low:+g} to UTC{high:+g}, so the time of day is "
                "unclear. Name the zone to count in, as in tz='America/New_York'."
            )
        self.notes["times as written" if low or high else "times in UTC (see `tz`)"] = None
        return wall


def split(column: pa.Array) -> tuple[pa.Array, Array, pa.Array]:
    """Return the distinct dates of a text column, each row's place in them, and its clock."""
    column = trimmed(column)
    # Most files have a date, a space and a clock, and a split is far quicker than a pattern.
    if matching(column, r"^[\d/.-]{6,10} \d\d?:").all():
        halves = pc.split_pattern(column, " ", max_splits=1)
        dates, clocks = pc.list_element(halves, 0), pc.list_element(halves, 1)
    else:
        values, where = distinct(column)
        parts = groups(values, _PARTS)
        dates, clocks = parts["date"].take(where), parts["clock"].take(where)
    return *distinct(dates), clocks


def _clocks(column: pa.Array, empty: int) -> tuple[Array, Array | None]:
    """Return the times since midnight, and the offsets from UTC if any clock has one."""
    values, where = distinct(column)
    parts = groups(values, _CLOCK)
    hour, minute, second, hours, minutes = (
        floats(pc.replace_substring(parts[name], ",", "."))
        for name in ("hour", "minute", "second", "hours", "minutes")
    )
    halved = np.where(hour <= 12, hour % 12 + 12 * matching(parts["half"], "[pP]"), np.nan)
    hour = np.where(matching(parts["half"], "."), halved, hour)
    # Timetables go on counting past midnight: 25:10.
    hour = np.where(hour < 48, hour, np.nan)
    seconds = 3600 * hour + 60 * np.nan_to_num(minute) + np.nan_to_num(second)
    clock = np.where(matching(values, "^$"), empty, _whole(seconds + 1e-9, SECOND, np.floor))
    offset = (hours + np.nan_to_num(minutes) / 60) * np.where(matching(parts["sign"], "-"), -1, 1)
    offset = np.where(np.isnan(offset) & matching(parts["utc"], "."), 0, offset) * HOUR
    return clock[where], None if np.isnan(offset).all() else offset[where]


def _hours(column: pa.Array) -> tuple[Array, Array | None]:
    """Read the second of two time columns: 7, '07:30', '7 AM', '07:00-08:00' or a duration."""
    if pa.types.is_duration(column.type):
        micros = column.cast(pa.duration("us"), safe=False).cast(pa.int64())
        return micros.fill_null(BAD).to_numpy(), None
    if pa.types.is_timestamp(column.type):
        column = pc.local_timestamp(column).cast(pa.time64("us"), safe=False)
    values, where = distinct(column)
    texts = trimmed(values.cast(pa.string()))
    if matching(texts, r"(?i)^$|^\d(\.\d+)?e\+\d+$").all():
        texts = pa.array(floats(texts)).cast(pa.string())
    # "07:00-08:00" is a range, and "07:00:00-08:00" is a time with an offset.
    span = r"(?i)^(\d\d?(?::\d\d)?(?: ?[ap]m)?) *(?:[-\x{2013}]|to) *\d\d?(?::\d\d)?(?: ?[ap]m)?$"
    texts = pc.replace_substring_regex(texts, span, r"\1")
    texts = pc.replace_substring_regex(texts, r"^[\d/.-]{8,10}[ T]|^(\d\d?)[.,]0+$", r"\1")
    # 730 is 07:30, while 7.5 may be 07:30 or 07:50.
    texts = pc.replace_substring_regex(texts, r"^(\d{3})$", r"0\1")
    if is_number(values):
        texts = pc.if_else(matching(texts, r"\."), "", texts)
    clock, offset = _clocks(texts, empty=BAD)
    return clock[where], None if offset is None else offset[where]


def _micros(column: pa.Array) -> Array:
    stamps = column.cast(pa.timestamp("us"), safe=False)
    return stamps.cast(pa.int64()).fill_null(BAD).to_numpy()


def _whole(values: Array, unit: int, rounding: np.ufunc = np.rint) -> Array:
    return np.where(np.isnan(values), BAD, rounding(values * unit)).astype(np.int64)


def _in_zone(utc: Array, zone: object) -> Array:
    good = np.abs(utc) < _REACH
    stamps = pd.DatetimeIndex(np.where(good, utc, 0).view("M8[us]")).tz_localize("UTC")
    return np.where(good, stamps.tz_convert(zone).tz_localize(None).as_unit("us").asi8, BAD)
