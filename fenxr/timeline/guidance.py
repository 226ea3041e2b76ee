"""Scoring days in their place in time.

A day that is observed throughout needs little from a prior, and is scored alone. One that lacks
whole slots or nodes is scored with what the other days lead the model to expect.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fenxr.families.protocol import Estimate, Model, Scores, score_run
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Data, Pieces, Slab, Span, each, per_row, zip_each
from fenxr.numerics.tensor import Frame
from fenxr.timeline.past import Past

#: Among days that the model has not seen, one with gaps hears from those this near.
NEIGHBOURHOOD = 7


class Scored(NamedTuple):
    estimate: Estimate
    coverage: Any = None  # (day,): the share that was observed
    has_gaps: Any = None


def score_in_time(
    run: Data,
    days: slice,
    earlier: tuple[Scored, int] | None,
    model: Model,
    past: Past | None,
    calendar: Calendar,
    with_doubt: bool,
    frame: Frame | None,
) -> Scored:
    """Score a run of the days of a `calendar`. Every array of the result is `Pieces`.

    `earlier` is what this returned for these days and their neighbours, which then join the
    `past`, and the first of those days.
    """
    own, first = calendar.take(days), earlier and Slab(earlier[0], "days", earlier[1])
    found: Any
    if not first:
        coverage, gaps = _coverage(run, model)
        needed = past is None or not gaps.all()
        found = score_run(run, model, model.prior(own.kinds), with_doubt, frame) if needed else None
    else:
        found, coverage, gaps = first.cut(Span(days, slice(0))).values
    if past is not None and gaps.any():
        prior = past.expect(own) if not first else _among(past, first, calendar, days, gaps)
        guided = score_run(run, model.guided, prior, with_doubt, frame)
        found = zip_each(
            lambda ours, theirs: np.where(gaps, ours.T, theirs.T).T, guided, found or guided
        )
    return each(lambda array: Pieces.at(days, array), Scored(found, coverage, gaps))


def _among(past: Past, first: Slab, calendar: Calendar, days: slice, gaps: Array) -> Scores:
    """Return the priors of some days, of which each one with `gaps` hears from its neighbours."""
    (scores, _, cores), coverage, _ = first.values
    nearby = calendar.take(slice(first.start, first.start + len(coverage)))
    unseen, places = ~np.isin(nearby.numbers, past.numbers), first.start + np.arange(len(coverage))
    priors = each(np.array, past.expect(calendar.take(days)))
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
