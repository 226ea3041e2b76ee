"""What is known of a day in advance, and the ways in which that makes two days alike."""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from fenxr.numerics.passes import Array, each

#: A holiday is felt this many days before and after it.
HOLIDAY_REACH = 3
YEAR = 365.25

#: Each likeness, and the variance to expect of it before any day is seen, over that of a day's
#: own accidents. They start from an average of the days of a kind, with little drift.
LIKENESSES = {
    "part of the week": 10.0,
    "weekday": 0.3,
    "yesterday": 0.2,
    "this week": 0.1,
    "these weeks": 0.1,
    "trend": 0.1,
    "part of the week, lately": 0.05,
    "weekday, lately": 0.03,
    "season": 0.05,
    "time of year": 0.02,
    "a year ago": 0.02,
    "holiday": 1.0,
    "this holiday": 2.0,
    "near this holiday": 0.3,
}
COVARIATE = 0.3
WEEKDAY, TREND, SEASON = map(list(LIKENESSES).index, ("weekday", "trend", "season"))
#: The likenesses of days at the same distance from the same holiday.
OCCASIONS = slice(len(LIKENESSES) - 2, len(LIKENESSES))


def holiday_number(name: str) -> int:
    return zlib.crc32(name.encode()) + 1


def is_lasting(covariates: int) -> Array:
    """Return which likenesses are of a day's kind, and not of its place in time."""
    own = [name.startswith(("part", "weekday")) or "holiday" in name for name in LIKENESSES]
    return np.array(own + [True] * covariates)


class Calendar(NamedTuple):
    numbers: Array  # they count days, from a Monday if those are dates
    kinds: Array  # the weekday, or 0 for days that are not dates
    holidays: Array  # a number for the name of the nearest holiday within reach, or 0
    offsets: Array  # the days since that holiday
    covariates: Array  # (day, covariate, time or 1), standardised

    def take(self, days: Array | slice) -> Calendar:
        return each(lambda values: values[days], self)

    def followed_by(self, other: Calendar) -> Calendar:
        return Calendar._make(map(np.concatenate, zip(self, other, strict=True)))

    @property
    def is_holiday(self) -> Array:
        return (self.holidays != 0) & (self.offsets == 0)

    def weekdays(self, sunday: float) -> tuple[Array, Array]:
        """Return each day's shares of the weekdays, and of the week's two parts.

        A holiday is so much of a `sunday`.
        """
        moved = (sunday * self.is_holiday)[:, None]
        pairs = (np.eye(7), self.numbers % 7), (np.eye(2), (self.kinds >= 5).astype(int))
        days, parts = ((1 - moved) * unit[own] + moved * unit[-1] for unit, own in pairs)
        return days, parts

    def likenesses(self, sunday: float) -> Array:
        """Return a (day, day) covariance for each of `LIKENESSES`, then for each covariate."""
        gaps = np.abs(self.numbers[:, None] - self.numbers)
        # Days are whole numbers, so each function of a gap is worked out once.
        lags, places = (
            np.unique(gaps, return_inverse=True)
            if gaps.max() > 10**4
            else (np.arange(gaps.max() + 1), gaps)
        )
        turn = np.sin(np.pi * lags / YEAR) ** 2 * (YEAR / np.pi) ** 2
        functions = [
            *(np.exp(-lags / days) for days in (1.5, 7, 45)),
            (1 + lags / 90) * np.exp(-lags / 90),
            *(np.exp(-turn / (2 * days**2)) for days in (30, 5)),
            lags % 364 == 0,
        ]
        brief, week, slow, trend, *yearly = np.array(functions, np.float32)[:, places]
        weekday, part = ((x @ x.T).astype(np.float32) for x in self.weekdays(sunday))
        holiday = np.outer(self.is_holiday, self.is_holiday)
        named = (self.holidays[:, None] == self.holidays) & (self.holidays != 0)
        named &= self.offsets[:, None] == self.offsets
        found = [part, weekday, brief, week, slow, trend, part * slow, weekday * slow, *yearly]
        found += [holiday, named & holiday, named & ~holiday]
        found += [np.outer(column, column) for column in self.covariates.mean(axis=2).T]
        return np.array(found, np.float32)
