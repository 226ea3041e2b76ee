"""What is usual on a day: what the other days lead the model to expect of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Scores
from fenxr.findings.openings import find_changes
from fenxr.numerics.calendar import LIKENESSES, WEEKDAY, Calendar
from fenxr.numerics.passes import Array, Data, each, zip_each
from fenxr.timeline.guidance import scored
from fenxr.timeline.learning import past_of
from fenxr.timeline.past import BATCH, Past, leading_part

# Days this far apart are left out together and share a regression. No week or year is a multiple.
_FOLDS = 9
# The days on which the same nodes were open are enough to go by if they can tell the weekdays.
_WEEK = 7
# In fewer weeks than this, two quiet Fridays may be two holidays, and are no habit yet.
_HABIT = 4
# A node is not judged if days on which it was in another state have this share of the say.
_TAINTED = 0.05


class Usual(NamedTuple):
    scores: Scores
    #: (day, node): nodes that are known to be closed, or whose state differs on the other days.
    unknown: Array
    #: (day, 2): how far its total and its parts may be off, in units of no meaning.
    doubt: Array


@dataclass(frozen=True)
class Yardstick:
    """Days to judge others by. Unless `informed`, those are taken for ordinary ones."""

    fitted: Fitted
    past: Past
    informed: bool
    #: For each opening or closing: its node, the number of its day, and whether it opens.
    changes: Array

    @classmethod
    def of(cls, fitted: Fitted, informed: bool) -> Yardstick:
        numbers = cast(Calendar, fitted.calendar).numbers
        changes = [
            (node, numbers[day], opens) for node, day, opens in find_changes(fitted, numbers)
        ]
        past = past_of(fitted)
        past = _sceptical(past) if len(past.rows) < _HABIT * _WEEK else past
        return cls(fitted, past, informed, np.array(changes, int).reshape(-1, 3).T)

    def hearing(self, data: Data, calendar: Calendar) -> Yardstick:
        """Return one that also goes by the new days in `data`, which takes a pass to score them."""
        fit, past, new = self.fitted, self.past, ~np.isin(calendar.numbers, self.past.numbers)
        if new.sum() < 2:
            return self
        (scores, _, cores), coverage, _ = scored(data, fit.model, past, calendar)
        ours = fit.calendar, fit.scores, leading_part(fit.tucker.core), fit.coverage.mean(axis=1)
        days = map(_joined, ours, (calendar, scores, leading_part(cores), coverage * new))
        heard = Past.of(fit.model, past.rhythm, past.frame, *days)
        return replace(self, past=replace(heard, workdays_alike=past.workdays_alike))

    def usual(self, days: Calendar) -> Usual:
        """Return what is usual on some days, each without its own observations.

        A day is taken out of the past altogether. Left in, as `Past.expect` leaves it, it would
        keep its holiday and covariates, and widen its own doubt by being odd.
        """
        if not self.informed:
            blank = ("holidays", "offsets", "covariates")
            days = days._replace(**{name: np.zeros_like(getattr(days, name)) for name in blank})
        numbers, (nodes, turns, opens) = days.numbers[:, None], self.changes
        folds = np.where(np.isin(numbers, self.past.numbers), numbers % _FOLDS, -1)
        # The day of a change is compared with those before it, so that the change shows once.
        keys = np.hstack([folds, numbers // BATCH, numbers > turns])
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
        parts = [self._expect(days.take(some), keys[some[0], 0]) for some in members]
        order = np.argsort(np.concatenate(members))
        scores, tainted, doubt = (each(lambda x: x[order], x) for x in map(_joined, *parts))
        trained = np.isin(numbers, cast(Calendar, self.fitted.calendar).numbers)
        closed = trained & np.where(opens, numbers < turns, numbers > turns)
        unknown = np.zeros((len(numbers), self.fitted.activity.shape[1]), bool)
        day, change = np.nonzero(closed | (tainted & (numbers != turns)))
        unknown[day, nodes[change]] = True
        return Usual(scores, unknown, doubt)

    def _expect(self, days: Calendar, fold: int) -> tuple[Scores, Array, Array]:
        """Return the scores of a batch of days, which changes taint them, and their doubt."""
        past, turns, count = self.past, self.changes[1], len(days.numbers)
        differs = (past.numbers[:, None] >= turns) != (days.numbers[0] > turns)
        others = past.numbers % _FOLDS != fold
        if (alike := others & ~differs.any(axis=1)).sum() >= _WEEK:
            # Holidays are too few to do without.
            others &= alike | (self.informed & (past.sketches.calendar.holidays != 0))
        if others.sum() < 2:
            untainted = np.zeros((count, len(turns)), bool)
            return past.expect(days), untainted, np.full((count, 2), np.nan)
        past, first = past.only(np.flatnonzero(others)), days.numbers[0] // BATCH * BATCH
        window, stretch = past.stretch(days, first + np.array([0, BATCH - 1]))
        blend = stretch.blend(len(window) + np.arange(count))
        whole = blend.level_doubt if past.rhythm.unit else blend.shape_doubt
        tainted = np.abs(blend.weights @ differs[others][window]) > _TAINTED
        return past.mixed(window, blend, days), tainted, np.column_stack([whole, blend.shape_doubt])


def _sceptical(past: Past) -> Past:
    """Return a short past whose level has not learned to expect its own odd days."""
    variances, drift = past.rhythm.variances.copy(), slice(WEEKDAY + 1, len(LIKENESSES))
    variances[0, drift] = np.array(list(LIKENESSES.values()))[drift] * variances[0, -1]
    return replace(past, rhythm=past.rhythm._replace(variances=variances), workdays_alike=True)


def _joined(*parts: Any) -> Any:
    return zip_each(lambda *values: np.concatenate(values), *parts)
