"""Learning how days follow each other, from their scores."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from fenxr.families.fitted import Fitted, Rhythm
from fenxr.families.protocol import Model
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.day_process import learn_variances
from fenxr.numerics.passes import Array, zip_each
from fenxr.timeline.past import Past, leading_part, slot_totals

# The variances are learned on this many stretches, the latest first.
_STRETCHES, _STRIDE = 3, 112
# Before any holiday is seen, one is taken to be this much of a Sunday.
_SUNDAY = 0.75
# Forecasts from fewer days than this say little of how later ones will err.
_SETTLED = 7
#: What was learned is learned again when the days seen since are this share of a stretch or all.
_STALE = 0.25


def past_of(fitted: Fitted) -> Past:
    rhythm, calendar = cast(Rhythm, fitted.rhythm), cast(Calendar, fitted.calendar)
    days = calendar, fitted.scores, fitted.tucker.core, fitted.coverage.mean(axis=1)
    return Past.of(fitted.model, rhythm, fitted.tucker.frame, *days)


def is_stale(fitted: Fitted) -> bool:
    rhythm = fitted.rhythm
    return not rhythm or len(fitted.seen_days) - rhythm.days > _STALE * min(
        rhythm.days, 2 * _STRIDE
    )


def with_rhythm(fitted: Fitted, calendar: Calendar) -> Fitted:
    """Return a fit that knows how its days, which have this `calendar`, follow each other."""
    (totals, size), slots = _totals_and_size(fitted), len(fitted.tucker.curves)
    blank = np.zeros((0, 0)), _SUNDAY, np.zeros(slots), np.zeros(calendar.covariates.shape[1])
    # The paper's model is linear in the flows themselves, so it has levels if they are positive.
    units = fitted.model.units
    # Net flows cancel at every node, and their total is rounding or noise.
    positive = not (fitted.activity < 0).any() and (fitted.activity > 0).any()
    has_levels = units.has_levels or bool(
        units.centre == 0 and positive and totals.mean() > totals.std() / 2
    )
    rhythm = Rhythm(max(float(totals.mean()), 0.0) * has_levels, size, *blank, len(totals))
    past = past_of(fitted._replace(rhythm=rhythm, calendar=calendar))
    past = replace(past, rhythm=rhythm._replace(sunday=_sunday_share(past)))

    nothing, ends = calendar.take(slice(0)), past.numbers[::-_STRIDE][:_STRETCHES]
    ends = ends[: max(round(len(past.rows) / _STRIDE), 1)]
    stretches = [
        past.only(np.flatnonzero(past.numbers <= end)).stretch(nothing, end[None])[1]
        for end in ends
    ]
    variances = np.array(
        [learn_variances(own) for own in zip(*(s.series for s in stretches), strict=True)]
    )
    past = replace(past, rhythm=past.rhythm._replace(variances=variances))
    model, rhythm = _from_errors(past)
    return fitted._replace(model=model, rhythm=rhythm, calendar=calendar)


def _totals_and_size(fitted: Fitted) -> tuple[Array, float]:
    """Return each seen day's total, and the root mean square of their cores' leading parts."""
    cores = leading_part(fitted.tucker.core)[fitted.seen_days]
    squares = np.einsum("dabk,dabk->", cores, cores, dtype=float)
    return slot_totals(cores, fitted.tucker.frame).sum(axis=1), float(np.sqrt(squares / cores.size))


def _from_errors(past: Past) -> tuple[Model, Rhythm]:
    """Return what a day's forecast errors show: how a day departs, and what carries on."""
    window, stretch = past.stretch(past.sketches.calendar.take(slice(0)), past.numbers[-1:])
    days = np.arange(min(_SETTLED, len(window) // 2) or 1, len(window))
    # The first day after a long gap is no day's forecast.
    days = days[np.diff(past.numbers[window])[days - 1] <= _SETTLED]
    if len(days) < 3:
        return past.model, past.rhythm
    blend, calendar = stretch.foresee(days, days), past.sketches.calendar.take(window[days])
    found = past.scores_of(window[days])
    expected = past.mixed(window, blend, calendar)
    errors, rhythm = zip_each(np.subtract, found, expected), past.rhythm
    by_slot = [dims[:1] == ("time",) for dims in past.model.score_names.values()]
    if any(by_slot) and len(past.frame.curves) > 1:
        own = by_slot.index(True)
        rhythm = rhythm._replace(carry=_carry(errors[own], calendar.numbers))
        if calendar.covariates.shape[2] > 1 and rhythm.unit:
            rhythm = rhythm._replace(
                slot_effects=_slot_effects(found[own], expected[own], calendar)
            )
    return past.model.given_errors(found, errors), rhythm


def _carry(own: Array, numbers: Array) -> Array:
    """Return the share of the last slot's error that is left in each slot of the next day."""
    if (follows := np.diff(numbers) == 1).sum() < 3:
        return np.zeros(own.shape[1])
    night, day = own[:-1][follows, -1].astype(float), own[1:][follows]
    products, energy = np.einsum("dr,dtr->dt", night, day), np.sum(night**2) + 1e-300
    slopes = products.sum(axis=0) / energy
    doubt = np.sum((products - np.sum(night**2, axis=1)[:, None] * slopes) ** 2, axis=0) / energy**2
    return np.minimum.accumulate((slopes * slopes**2 / (slopes**2 + doubt + 1e-300)).clip(0, 1))


def _slot_effects(found: Array, expected: Array, calendar: Calendar) -> Array:
    """Return each covariate's effect on a slot, beyond that of its mean on the day."""
    hourly = calendar.covariates - calendar.covariates.mean(axis=2, keepdims=True)
    found, expected = np.vecdot(found, expected), np.vecdot(expected, expected)
    usable = (found > 0) & (expected > 0)
    design, say = hourly.swapaxes(1, 2)[usable], expected[usable] / expected[usable].mean()
    gram = design.T * say @ design + len(calendar.numbers) * 0.1 * np.eye(design.shape[1])
    return np.linalg.solve(gram, design.T @ (say * np.log(found[usable] / expected[usable])))


def _sunday_share(past: Past) -> float:
    """Return how far holidays lie, on average, from their weekday towards the Sundays nearby."""
    calendar, days = past.sketches.calendar, past.sketches.shapes * past.sketches.levels[:, None]
    shares = [_SUNDAY]
    for day in np.flatnonzero(calendar.is_holiday & (calendar.kinds < 5)):
        near = (np.abs(calendar.numbers - calendar.numbers[day]) < 30) & ~calendar.is_holiday
        work, rest = days[near & (calendar.kinds < 5)], days[near & (calendar.kinds == 6)]
        if len(work) and len(rest) and (way := rest.mean(axis=0) - work.mean(axis=0)).any():
            shares.append(float(np.clip((days[day] - work.mean(axis=0)) @ way / (way @ way), 0, 1)))
    return float(np.mean(shares))
