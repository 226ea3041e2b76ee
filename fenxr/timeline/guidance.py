"""Scoring days in their place in time.

A day that is observed throughout needs little from a prior, and is scored alone. One that lacks
whole slots or nodes is scored with what the other days lead the model to expect.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fenxr.families.protocol import Estimate, Model, Scores, score_run
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Data, Pieces, Slab, Span, each, per_day, per_row, zip_each
from fenxr.numerics.tensor import Frame
from fenxr.timeline.past import BATCH, Past

#: Among days that the model has not seen, one with gaps hears from those this near.
NEIGHBOURHOOD = 7


class Scored(NamedTuple):
    estimate: Estimate
    coverage: Any = None  # (day,): the share that was observed
    has_gaps: Any = None


def _in_memory(days: int, like: Array) -> Array:
    return np.empty((days, *like.shape[1:]), like.dtype)


def expected(
    past: Past, calendar: Calendar, room: Callable[[int, Array], Any] = _in_memory
) -> Scores:
    """Return the prior of each day, in the arrays that `room` makes for so many rows.

    Tasks are given their own days' priors, as the scores of all the past would not fit a worker.
    """
    priors, count = None, len(calendar.numbers)
    for start in range(0, count, 2 * BATCH):
        days = slice(start, min(start + 2 * BATCH, count))
        found = past.expect(calendar.take(days))
        priors = priors or each(partial(room, count), found)
        for values, part in zip(priors, found, strict=True):
            values[days] = part
    return priors


def around_unseen(past: Past, calendar: Calendar) -> Past | None:
    """Return what `score_in_time` needs of the past, if new days can hear from each other."""
    numbers = calendar.numbers
    unseen = numbers[~np.isin(numbers, past.numbers)]
    if len(unseen) < 2:
        return None
    near = unseen[:, None] + np.arange(-NEIGHBOURHOOD, NEIGHBOURHOOD + 1)
    return past.for_days(numbers[np.isin(numbers, near)])


def score_in_time(
    run: Data,
    days: slice,
    earlier: tuple[Scored, int] | None,
    model: Model,
    priors: Scores | None,
    calendar: Calendar,
    with_doubt: bool,
    frame: Frame | None,
    past: Past | None = None,
) -> Scored:
    """Score a run of the days of a `calendar`. Every array of the result is `Pieces`.

    Those with gaps start from their `priors`. `earlier` is what this returned for these days and
    their neighbours, which then join the `past`, and the first of those days.
    """
    kinds, first = calendar.kinds[days], earlier and Slab(earlier[0], "days", earlier[1])
    found: Any
    if not first:
        coverage, gaps = _coverage(run, model)
        needed = priors is None or not gaps.all()
        found = score_run(run, model, model.prior(kinds), with_doubt, frame) if needed else None
    else:
        found, coverage, gaps = first.cut(Span(days, slice(0))).values
    if priors is not None and gaps.any():
        if first and past:
            priors = _among(each(np.array, priors), past, first, calendar, days, gaps)
        guided = score_run(run, model.guided, priors, with_doubt, frame)
        found = zip_each(
            lambda ours, theirs: np.where(gaps, ours.T, theirs.T).T, guided, found or guided
        )
    return each(lambda array: Pieces.at(days, array), Scored(found, coverage, gaps))


def scored(data: Data, model: Model, past: Past, calendar: Calendar) -> Scored:
    """Score days in one pass, in which they do not hear from each other."""
    args = None, model, per_day(expected(past, calendar)), calendar, False, past.frame
    return each(Pieces.join, data.by_day(score_in_time, *args))


def _among(
    priors: Scores, past: Past, first: Slab, calendar: Calendar, days: slice, gaps: Array
) -> Scores:
    """Change some days' `priors`, so that each one with `gaps` hears from its neighbours."""
    (scores, _, cores), coverage, _ = first.values
    nearby = calendar.take(slice(first.start, first.start + len(coverage)))
    unseen, places = ~np.isin(nearby.numbers, past.numbers), first.start + np.arange(len(coverage))
    for day in days.start + np.flatnonzero(gaps):
        heard = coverage * (
            unseen
            & (np.abs(nearby.numbers - calendar.numbers[day]) <= NEIGHBOURHOOD)
            & (places != day)
        )
        if heard.any():
            others = Past.of(past.model, past.rhythm, past.frame, nearby, scores, cores, heard)
            own = past.beside(others, calendar.numbers[[day]]).expect(
                calendar.take(np.array([day]))
            )
            for field, values in zip(priors, own, strict=True):
                field[day - days.start] = values[0]
    return priors


def _coverage(run: Data, model: Model) -> tuple[Array, Array]:
    """Return each day's observed share, and whether it has gaps."""
    slots, origins, destinations = run.total(_counts, per_row(model.absent))
    # Counts are too few to do without the other days.
    gaps = lacks_any(slots, origins, destinations, model.absent) | model.sparse
    return np.minimum(slots.mean(axis=1) / max((~model.absent).sum(), 1), 1), gaps


def lacks_any(slots: Array, origins: Array, destinations: Array, absent: Array) -> Array:
    """Return which days lack a slot or a node that could be seen, given their counts of entries."""
    ends = (origins == 0) & ~absent.all(axis=1), (destinations == 0) & ~absent.all(axis=0)
    return np.asarray(np.hstack([slots == 0, *ends]).any(axis=1))


def _counts(block: Any, span: Span, absent: Array) -> tuple[Array, ...]:
    if isinstance(block, Cells):
        sending, receiving = (block.spread(mask) for mask in (block.sending, block.receiving))
        slots = sending.sum(axis=1) * receiving.sum(axis=1) - block.sums(
            np.isnan(block.values), 0, 3
        )
        return slots, sending.sum(axis=2), receiving.sum(axis=2)
    seen = (block == block) & ~absent[..., None]
    edges, origins = seen.any(axis=3), np.zeros((len(block), block.shape[2]))
    origins[:, span.rows] = edges.sum(axis=2)
    return np.count_nonzero(seen, axis=(1, 2)), origins, edges.sum(axis=1)
