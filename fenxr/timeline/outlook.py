"""How far a forecast may be off: the errors of past forecasts, laid over it.

Each past origin gives one course of the coming days. A course moves all edges and days together,
so the spread of any sum allows for what its parts share.
"""

from __future__ import annotations

from operator import itemgetter
from typing import NamedTuple

import numpy as np
import scipy.special

from fenxr.families.protocol import Model, Scores
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.passes import Array, Pieces, Span, each, zip_each
from fenxr.timeline.past import Past

_COURSES = 48
# With no past forecast to go by, a day may be off by this share of itself.
_IGNORANCE = 0.3
_ENOUGH = 4
# Around a holiday, errors start as so many times the usual, as if so many days had shown it.
_FESTIVE, _FESTIVE_DAYS = 1.5, 28


class Outlook(NamedTuple):
    scores: Scores
    courses: Scores  # each array is (day, course, ...)


def outlook(past: Past, wanted: Calendar) -> Outlook:
    scores, count = past.expect(wanted), len(wanted.numbers)
    if len(past.rows) < _ENOUGH:
        factors = 1 + _IGNORANCE * scipy.special.ndtri((np.arange(9) + 0.5) / 9)
        courses = [past.model.scaled(scores, np.full(count, factor)) for factor in factors]
        return Outlook(scores, zip_each(lambda *parts: np.stack(parts, axis=1), *courses))
    window, stretch = past.stretch(wanted, past.numbers[-1] + np.array([1, 14]))
    numbers, own = past.numbers[window], stretch.blend(len(window) + np.arange(count))
    # An origin needs days before it, and comes from the latest unbroken run where that is long.
    run = len(window) - 1 - np.flatnonzero(np.diff(numbers, prepend=-np.inf) > 28)[-1]
    first = len(window) - max(run - min(14, run // 2), min(len(window) - 2, 8))
    ahead = wanted.numbers - past.numbers[-1]
    last = max(len(window) - min(int(ahead.max()), (len(window) - first) // 2), first)
    origins = np.unique(np.linspace(first, last, _COURSES).round().astype(int)).clip(
        1, len(window) - 1
    )
    shape, shapes, missed, targets = past.model.scaled(scores, 1 / own.levels), [], [], []
    for origin in origins:
        days = np.searchsorted(numbers, numbers[origin - 1] + ahead).clip(origin, len(window) - 1)
        then = stretch.foresee(np.full(count, origin), days)
        errors = np.eye(len(window))[days] - then.weights
        errors = past.shapes(window, errors * (own.shape_doubt / then.shape_doubt)[:, None])
        shapes.append(zip_each(np.add, shape, errors))
        missed.append((stretch.logs[days] - np.log(then.levels)) / then.level_doubt)
        targets.append(window[days])
    festive = past.sketches.calendar.holidays[np.array(targets)] != 0
    wider = _festive_excess(np.array(missed), festive, len(np.unique(np.array(targets)[festive])))
    errors = np.array(missed) / wider**festive
    # Errors come in spells, so a few months hold few that are independent, and the regression was
    # tuned on them. They may widen its own doubt, which more months went into, but not narrow it.
    spells = max((last - first) / 14, 4)
    least = scipy.special.stdtrit(spells, 0.95) / (np.quantile(np.abs(errors), 0.9, axis=0) + 1e-9)
    doubt = least.clip(1, 3) * own.level_doubt * wider ** (wanted.holidays != 0)
    logs = (errors * doubt).clip(-2, 2)
    courses = [
        past.model.scaled(x, own.levels * np.exp(log)) for x, log in zip(shapes, logs, strict=True)
    ]
    return Outlook(scores, zip_each(lambda *parts: np.stack(parts, axis=1), *courses))


def _festive_excess(missed: Array, festive: Array, days: int) -> float:
    """Return how many times further off forecasts are around holidays, of which so many `days`.

    The regression discounts the holidays that it missed, so its own doubt leaves this out.
    """
    if not days or festive.all():
        return _FESTIVE
    found = np.mean(missed[festive] ** 2) / max(np.mean(missed[~festive] ** 2), 1e-12)
    pooled = (days * found + _FESTIVE_DAYS * _FESTIVE**2) / (days + _FESTIVE_DAYS)
    return float(np.sqrt(pooled).clip(1, 2 * _FESTIVE))


def spread(deviations: Array, level: float) -> Array:
    """Return the variance of a Gaussian that holds as many of the (course, ...) deviations.

    Their tails are heavy, so their own variance would make the interval too wide.
    """
    count = len(deviations)
    if count < 20:
        widened = scipy.special.stdtrit(count, (1 + level) / 2) / scipy.special.ndtri(
            (1 + level) / 2
        )
        return np.mean(deviations**2, axis=0) * widened**2
    share = min(max(level, 0.5), 1 - 2 / count)
    size = np.quantile(np.abs(deviations), share, axis=0, method="weibull")
    return (size / scipy.special.ndtri((1 + share) / 2)) ** 2


def bounds_of_sums(sums: Array, model: Model, calibration: Calibration, level: float) -> Array:
    """Return the lower bounds of what `sums_of_courses` gave, and after them the upper ones."""
    noise, centre = sums[..., 0], sums[..., 1]
    variance = noise + spread(np.moveaxis(sums[..., 2:], -1, 0) - centre, level)
    return np.concatenate(model.bounds(centre, variance, calibration, level), axis=3)


def courses_of(known: Outlook) -> list[Scores]:
    count = known.courses[0].shape[1]
    return [each(itemgetter(np.s_[:, at]), known.courses) for at in range(count)]


def sums_of_courses(
    block: Array, span: Span, known: Outlook, model: Model, summed: tuple[bool, ...]
) -> Pieces:
    """Return a block's noise, its forecast and then each course, summed over some axes, last."""
    origins, destinations = (
        np.ones((1, block.shape[2]), block.dtype) if x else None for x in summed[1:3]
    )
    if model.sparse and any(summed[1:3]):
        found = [
            model.sums(x, span.rows, origins, destinations)
            for x in (known.scores, *courses_of(known))
        ]
        found.insert(0, model.noise_slope * found[0])
    else:
        found = []
        for scores in (known.scores, *courses_of(known)):
            flows = np.nan_to_num(model.flows(scores, span.rows, block.dtype), copy=False)
            both = (
                [flows] if found else [model.noise(scores, flows) * ~model.absent[..., None], flows]
            )
            found += [x.sum(axis=tuple(np.flatnonzero(summed)), keepdims=True) for x in both]
    values = np.stack(
        [x.sum(axis=tuple(np.flatnonzero(summed)), keepdims=True) for x in found], axis=-1
    )
    return Pieces({(span.days.start * (not summed[0]), span.rows.start * (not summed[1])): values})
