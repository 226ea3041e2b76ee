"""The scores of a fit's own days. They are written in place, as years of them fill much memory."""

from __future__ import annotations

from functools import partial
from typing import cast

import numpy as np

from fenxr.execution.shelves import room_for
from fenxr.execution.tiles import Tiles
from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Estimate, Model, Scores, score_days
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.passes import Array, Data, Pieces, each, leaves, per_day
from fenxr.numerics.tensor import Frame
from fenxr.timeline.guidance import expected, score_in_time
from fenxr.timeline.learning import past_of


def score_alone(
    data: Tiles, model: Model, frame: Frame, kinds: Array, rough: Scores, later: Array
) -> tuple[Scores, Array]:
    """Return all days' scores and cores. Days that are scored again `later` may stay `rough`."""
    count, whole = len(kinds), Estimate(rough)

    def room(pieces: Pieces) -> Array:
        return cast(Array, room_for(count, next(iter(pieces.values())), may_spill=False))

    def take(found: Estimate) -> None:
        nonlocal whole
        if whole.core is None:
            whole = Estimate(rough or each(room, found.scores), None, room(found.core))
        _put(whole, np.arange(count), found)

    kept = per_day(rough) if rough and later.any() else None
    data.stream(take, _score_or_keep, model, per_day(kinds), frame, kept, per_day(later))
    return whole.scores, cast(Array, whole.core)


def score_with_guidance(data: Tiles, fit: Fitted, days: Array) -> None:
    """Replace the scores and cores of some days, with what the others lead the model to expect."""
    calendar = cast(Calendar, fit.calendar).take(days)
    priors = expected(past_of(fit), calendar, partial(room_for, may_spill=data.is_large))
    args = None, fit.model, per_day(priors), calendar, False, fit.tucker.frame
    whole = Estimate(fit.scores, None, fit.tucker.core)
    data.sample(days).stream(lambda found: _put(whole, days, found.estimate), score_in_time, *args)


def _score_or_keep(
    run: Data, days: slice, model: Model, kinds: Array, frame: Frame, rough: Scores, later: Array
) -> Estimate:
    if rough is None or not later.all():
        return score_days(run, days, model, kinds, False, frame)
    return each(partial(Pieces.at, days), Estimate(rough, None, model.core(run, rough, frame)))


def _put(whole: Estimate, days: Array, found: Estimate) -> None:
    for values, pieces in zip(leaves(whole), leaves(found), strict=True):
        for (start,), part in pieces.items():
            values[days[start : start + len(part)]] = part
