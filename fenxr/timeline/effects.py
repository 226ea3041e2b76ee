"""What the calendar and the covariates do to a day's level, read off the regression."""

from __future__ import annotations

import calendar
from collections.abc import Iterator

import numpy as np
import scipy.special

from fenxr.numerics.calendar import Calendar, holiday_number, is_lasting
from fenxr.numerics.day_process import Process
from fenxr.timeline.past import Past
from fenxr.timeline.stretch import Stretch

Row = tuple[str, str, float, float, float]
_MOST_DAYS = 800


def effects(
    past: Past, holidays: dict[int, str], scales: dict[str, list[float]], dated: bool
) -> Iterator[Row]:
    """Yield each effect as the contrast between imagined days that differ in that alone."""
    if not past.rhythm.unit:
        raise ValueError(
            "Effects are shares of a day's total, and these flows have no level: they are signed, "
            "or readings around an offset. Compare forecasts with other covariates instead."
        )
    past = past.only(np.arange(len(past.rows))[-_MOST_DAYS:])
    known = past.sketches.calendar
    seen = {holiday_number(name): name for day, name in holidays.items() if day in known.numbers}
    # The last week as it would be without a holiday, then a Wednesday with each change.
    week = known.numbers[-1] - (known.numbers[-1] - np.arange(7)) % 7
    numbers = np.append(week, np.full(len(seen) + len(scales), week[2]))
    names = np.concatenate([np.zeros(7, int), list(seen), np.zeros(len(scales), int)]).astype(
        np.int64
    )
    covariates = np.zeros((len(numbers), *known.covariates.shape[1:]))
    covariates[len(numbers) - len(scales) :] = np.eye(len(scales))[..., None]
    imagined = Calendar(numbers, numbers % 7 * dated, names, 0 * names, covariates)
    series = Stretch(past.sketches, imagined, past.rhythm.sunday).series[0]
    # How that very week went is no effect of its weekdays.
    lasting = past.rhythm.variances[0] * np.append(is_lasting(len(scales)), 0)
    mean, covariance = Process(series, past.rhythm.variances[0]).posterior(series, lasting)

    def row(name: str, kind: str, day: int, others: list[int], unit: float = 1.0) -> Row:
        contrast = np.eye(len(mean))[day] - np.eye(len(mean))[others].mean(axis=0)
        doubt = scipy.special.ndtri(0.95) * np.sqrt(max(contrast @ covariance @ contrast, 0))
        found = np.expm1((contrast @ mean + np.array([0, -doubt, doubt])) / unit)
        return name, kind, float(found[0]), float(found[1]), float(found[2])

    for day, name in enumerate(calendar.day_name if dated else ()):
        yield row(name, "weekday", day, list(range(5)))
    for day, name in enumerate(seen.values(), 7):
        yield row(name, "holiday", day, [2])
    for day, (name, (_, deviation)) in enumerate(scales.items(), 7 + len(seen)):
        yield row(name, "covariate", day, [2], deviation)
