"""Clocks that are bare numbers: what they count, as the whole column shows it."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records.cells import matching
from fenxr.records.options import DAY, HOUR, SECOND, clock_text, length_text

_MINUTE = 60 * SECOND
_UNITS = {"days": DAY, "hours": HOUR, "minutes": _MINUTE, "seconds": SECOND}
_DIGITS = {"hh.mm": 100, "hhmm": 1, "hhmmss": 1}
_FROM_1 = "-from-1"
_SLOTS = [minutes * _MINUTE for minutes in (60, 30, 20, 15, 10, 5)]
# Service days run on past midnight, but seldom past six in the morning.
_LATEST = 30
# A number passes for minutes under 60 by a chance of 0.6, and this many by one of under 2%.
_MANY = 8
# As many rows as the ledger lets be bad may be slips.
_MOST = 0.95


def checked(clock: object) -> str:
    if not isinstance(clock, str) or not (clock.lower() in _DIGITS or _unit(clock.lower())):
        raise ValueError(
            f"clock={clock!r} is unknown. Use 'hours', 'minutes', 'seconds', 'days', 'hhmm', "
            "'hhmmss', 'hh.mm' or a slot's length such as '30min', and add '-from-1' to a unit "
            "whose first number is 1."
        )
    return clock.lower()


def _unit(clock: str) -> int | None:
    name = clock.removesuffix(_FROM_1)
    if found := re.fullmatch(r"([1-9]\d{0,4})(h|min|s|ms)", name):
        return int(found[1]) * {"h": HOUR, "min": _MINUTE, "s": SECOND, "ms": 1000}[found[2]]
    return _UNITS.get(name)


def read(numbers: Array, clock: str) -> Array:
    """Return the microseconds since midnight, with NaN for what is no time.

    >>> [read(np.array([8.3]), clock).item() / HOUR for clock in ("hh.mm", "hours")]
    [8.5, 8.3]
    """
    numbers = np.where(numbers < 1e9, numbers, np.nan)
    if unit := _unit(clock):
        seconds = (numbers - clock.endswith(_FROM_1)) * (unit / SECOND)
        # A fraction is cut short when it is saved: 8.33 hours is 08:20, and not 08:19:48.
        if unit >= HOUR:
            minute = np.rint(seconds / 60) * 60
            cut = np.round(minute * SECOND / unit, 2 if unit == HOUR else 4)
            near = np.abs(seconds - minute) <= (2 if unit == HOUR else 4.5)
            seconds = np.where(near | (np.abs(cut - numbers) < 1e-6), minute, np.rint(seconds))
    else:
        exact = numbers * _DIGITS[clock]
        digits = np.where(np.abs(exact - np.rint(exact)) < 1e-3, np.rint(exact), np.nan)
        digits = digits * (1 if clock == "hhmmss" else 100)
        minute, second = digits // 100 % 100, digits % 100
        seconds = digits // 10_000 * 3600 + minute * 60 + second
        seconds = np.where((minute < 60) & (second < 60), seconds, np.nan)
    return np.where((seconds >= 0) & (seconds < 48 * 3600), np.rint(seconds * SECOND), np.nan)


@dataclass
class Seen:
    """The numbers of a column of clocks."""

    rows: Counter[float] = field(default_factory=Counter)
    #: The most digits before the point in a number that kept a leading zero.
    padded: int = 0

    def add(self, texts: pa.Array, numbers: Array, where: Array) -> None:
        found, rows = ~np.isnan(numbers), np.bincount(where, minlength=len(numbers))
        # Beyond a second's precision, numbers show nothing more and would fill memory.
        kept = np.round(np.minimum(numbers[found], 1e9), 5)
        kept = np.where(kept > 48, np.floor(kept) + 0.5 * (kept % 1 > 0), kept)
        for number, count in zip(kept.tolist(), rows[found].tolist(), strict=True):
            self.rows[min(number, 1e6)] += count
        for width in (2, 4, 6):
            if matching(texts, rf"^0\d{{{width - 1}}}(?:[.,]\d+)?$").any():
                self.padded = max(self.padded, width)

    def numbers(self) -> Array:
        """Return the distinct numbers in order, without a last 99 or 9999 for "unknown"."""
        numbers = np.array(sorted(self.rows))
        if len(numbers) > 1 and numbers[-1] in (99, 999, 9999) and numbers[-2] < numbers[-1] / 2:
            return numbers[:-1]
        return numbers

    def fits(self, clock: str, hours: int = _LATEST) -> bool:
        numbers = self.numbers()
        rows = np.array([self.rows[number] for number in numbers])
        return bool(rows[read(numbers, clock) <= hours * HOUR].sum() >= _MOST * rows.sum())

    def grid(self, clock: str) -> int:
        """Return the longest part of an hour that divides every time."""
        times = read(self.numbers(), clock)
        return int(np.gcd.reduce(times[~np.isnan(times)].astype(np.int64), initial=HOUR))


def candidates(seen: Seen, named: str | None, step: int | None) -> tuple[list[str], bool]:
    """Return the readings that remain, likeliest first, and whether the first may be taken.

    `named` is what the column's name says that it counts, and `step` is the `freq` that was given.
    """
    numbers = seen.numbers()
    low, top, whole = float(numbers[0]), float(numbers[-1]), not (numbers % 1).any()
    if named in ("minutes", "seconds", "hours-from-1") and seen.fits(str(named)):
        return [str(named)], True
    if not whole and seen.fits("hours"):
        return _fractions(seen, named)
    if seen.padded > 2 and seen.fits(clock := "hhmm" if seen.padded == 4 else "hhmmss", 48):
        return [clock], True
    if named != "slots" and seen.fits("hours", 24) and top != 24:
        return ["hours"], True
    if whole and (slots := _slots(low, top, named, step)):
        return slots, len(slots) == 1 or (named != "slots" and top == 24)
    if top <= DAY // _SLOTS[-1] and not (top >= 100 and seen.fits("hhmm")):
        if named != "slots" and seen.fits("hours") and (named or (step or HOUR) >= HOUR):
            return ["hours"], True
        fitting = [length for length in (step, *_SLOTS) if length and top * length <= DAY]
        slots = [way for length in dict.fromkeys(fitting[:2]) for way in _counted(length, low, top)]
        return [*slots, *["minutes"] * (named != "slots")], False
    for digits, unit in (("hhmm", "minutes"), ("hhmmss", "seconds")):
        if seen.fits(digits) and (digits == "hhmm" or whole):
            if not seen.fits(unit, 24) or len(numbers) >= 2 * _MANY:
                return [digits], True
            ours, theirs = seen.grid(digits), seen.grid(unit)
            if theirs > ours:
                return [unit, digits], False
            sure = len(numbers) >= _MANY or ours > theirs or named == "stamp"
            return ([digits] if sure else [digits, unit]), True
        if seen.fits(unit):
            # Mostly hours and minutes, with many slips, is not minutes since midnight.
            return ([unit], True) if unit == "seconds" or top < 1800 else ([unit, digits], False)
    return [], False


def _slots(low: float, top: float, named: str | None, step: int | None) -> list[str]:
    """Return the readings in which the numbers are those of a day's slots."""
    given = step if step and named == "slots" and top * step <= DAY else None
    for length in [*filter(None, [step]), *_SLOTS]:
        if top not in (DAY // length - 1, DAY // length) or (named == "hours" and top < 23):
            continue
        found = _counted(length, low, top)
        if given and given != length:
            return [*_counted(given, low, top), *found * (low <= 1)]
        if length == HOUR:
            if named == "slots":
                return found
            # 24 is the last hour of 1 to 24, or else the midnight at the end of a service day.
            if top == 23 or low == 0:
                return ["hours"]
            return ["hours-from-1", "hours"] if low == 1 else ["hours", "hours-from-1"]
        if low <= 1 or length == step:
            return found
    return _counted(given, low, top) if given and (given != HOUR or low == 0) else []


def _counted(length: int, low: float, top: float) -> list[str]:
    name = "hours" if length == HOUR else length_text(length)
    return [name] * bool(low == 0 or top * length < DAY) + [name + _FROM_1] * bool(low > 0)


def _fractions(seen: Seen, named: str | None) -> tuple[list[str], bool]:
    numbers = seen.numbers()
    if numbers[-1] <= _LATEST / 24:
        coarse = seen.grid("hours") >= 15 * _MINUTE and named == "hours"
        short = seen.fits("hh.mm") and seen.grid("days") < 15 * _MINUTE
        others = ["hours"] * coarse + ["hh.mm"] * short
        return ["days", *others], not others
    if not seen.fits("hh.mm"):
        return ["hours"], True
    parted = numbers[numbers % 1 > 0]
    digits, decimal = seen.grid("hh.mm"), seen.grid("hours")
    if decimal >= 15 * _MINUTE and named != "stamp":
        # Halves in several hours, and never another fraction, are not ten to the hour.
        return (["hours"], True) if len(parted) > 2 else (["hours", "hh.mm"], False)
    if seen.padded or named == "stamp" or digits >= 5 * _MINUTE or len(parted) >= _MANY:
        return ["hh.mm"], True
    return ["hh.mm", "hours"], False


def shown(number: float, clock: str) -> str:
    """Return what a number would be, in words that name the option."""
    time = read(np.array([number]), clock)[0]
    meaning = "no time" if np.isnan(time) else clock_text(int(time))
    kind = "" if clock in _DIGITS else "decimal hours, " if number % 1 and clock == "hours" else ""
    return f"{meaning} ({kind or 'numbered slots, ' * clock[0].isdigit()}clock={clock!r})"
