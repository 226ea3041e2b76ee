"""The days that a model has seen, and what they lead it to expect of any day."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from fenxr.families.fitted import Rhythm
from fenxr.families.protocol import Model, Scores
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.passes import Array, add, each, zip_each
from fenxr.numerics.tensor import Frame
from fenxr.timeline.stretch import Blend, Sketches, Stretch

# Of a core, this much tells days apart.
_SKETCH = np.s_[:, :12, :12, :8]
# A regression takes the nearest days, and some from the same time of the nearest other years.
_NEAREST, _OTHER_YEARS, _A_YEAR = 112, 2, 56
#: Days are expected in batches of fixed places in the calendar, which share a regression.
BATCH = 32
_AT_ONCE = 16


@dataclass(frozen=True)
class Past:
    """Days with any observation. `rows` are their places in `scores`, in the order of time."""

    model: Model
    rhythm: Rhythm
    frame: Frame
    sketches: Sketches
    scores: Scores
    rows: Array
    #: Whether all workdays are taken to have one level.
    workdays_alike: bool = False
    _stretches: dict[int, tuple[Array, Stretch]] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls,
        model: Model,
        rhythm: Rhythm,
        frame: Frame,
        calendar: Calendar,
        scores: Scores,
        cores: Array,
        coverage: Array,
    ) -> Past:
        rows = np.flatnonzero(coverage > 0)
        rows = rows[np.argsort(calendar.numbers[rows], kind="stable")]
        parts = cores[_SKETCH][rows]
        totals = slot_totals(parts, frame).sum(axis=1)
        levels = np.ones(len(rows))
        if len(rows) and rhythm.unit:
            levels = np.maximum(totals / rhythm.unit, 1e-3)
        shapes = parts.reshape(len(rows), np.prod(parts.shape[1:]))
        shapes /= (levels * (rhythm.size or 1.0))[:, None]
        shapes = shapes.astype(np.float32, copy=False)
        sketches = Sketches(calendar.take(rows), levels, shapes, coverage[rows])
        return cls(model, rhythm, frame, sketches, scores, rows)

    def __getstate__(self) -> dict:
        return {name: getattr(self, name) for name in self.__match_args__} | {"_stretches": {}}

    @property
    def numbers(self) -> Array:
        return self.sketches.calendar.numbers

    def beside(self, other: Past, around: Array) -> Past:
        """Return the days that bear on the days numbered `around`, with those of `other`."""
        own = self.only(self.window(around))
        sketches = zip_each(lambda *parts: np.concatenate(parts), own.sketches, other.sketches)
        scores = zip_each(
            lambda *parts: np.concatenate(parts),
            own.scores_of(slice(None)),
            other.scores_of(slice(None)),
        )
        order = np.argsort(sketches.calendar.numbers, kind="stable")
        return replace(own, sketches=each(lambda x: x[order], sketches), scores=scores, rows=order)

    def only(self, days: Array) -> Past:
        return replace(
            self,
            sketches=each(lambda x: x[days], self.sketches),
            rows=self.rows[days],
            _stretches={},
        )

    def for_days(self, numbers: Array) -> Past:
        """Return a past that has scores only in the `window` of each of these days."""
        days = np.unique(np.concatenate([self.window(number[None]) for number in numbers]))
        rows = np.full_like(self.rows, len(days))
        rows[days] = np.arange(len(days))
        return replace(self, scores=self.scores_of(days), rows=rows, _stretches={})

    def scores_of(self, days: Array | slice) -> Scores:
        return each(lambda values: values[self.rows[days]], self.scores)

    def window(self, wanted: Array) -> Array:
        """Return the days that bear most on those with these numbers."""
        numbers, centre = self.numbers, (wanted.min() + wanted.max()) / 2
        nearest = np.argsort(np.abs(numbers - centre), kind="stable")[:_NEAREST]
        # The days just before the wanted ones show how this year differs from the others.
        years = np.rint((numbers - centre) / 364)
        apart = np.abs(numbers - 364 * years - (centre - _A_YEAR / 5))
        season = (apart <= _A_YEAR / 2) & (years != 0)
        season &= np.isin(years, sorted(set(years[season]), key=abs)[:_OTHER_YEARS])
        holidays = np.flatnonzero(self.sketches.calendar.is_holiday)
        holidays = holidays[np.argsort(np.abs(numbers[holidays] - centre), kind="stable")[:10]]
        return np.unique(np.concatenate([nearest, np.flatnonzero(season), holidays]))

    def stretch(self, wanted: Calendar, around: Array | None = None) -> tuple[Array, Stretch]:
        window = self.window(wanted.numbers if around is None else around)
        known = each(lambda values: values[window], self.sketches)
        return window, Stretch(
            known, wanted, self.rhythm.sunday, self.rhythm.variances, self.workdays_alike
        )

    def expect(self, wanted: Calendar) -> Scores:
        """Return the scores to expect on some days, each without its own observations."""
        if len(self.rows) < 2:
            return self._of_one_day(wanted)
        at = np.searchsorted(self.numbers, wanted.numbers).clip(max=len(self.rows) - 1)
        is_known = self.numbers[at] == wanted.numbers
        # Days to come are counted from the last one, so that next week is a single batch.
        batches = (wanted.numbers - self.numbers[-1] - 1) // BATCH * 2 + is_known
        parts, order = [], np.argsort(batches, kind="stable")
        for batch in np.unique(batches):
            days = wanted.take(mine := batches == batch)
            if batch % 2:
                window, stretch = self._known_stretch(int(batch) // 2)
                places = np.searchsorted(window, at[mine])
            else:
                window, stretch = self.stretch(days, self._around(int(batch) // 2))
                places = len(window) + np.arange(len(days.numbers))
            scores = self._continued(
                self.mixed(window, stretch.blend(places), days), days, window, stretch
            )
            parts.append(self.model.ahead(scores) if batch >= 0 else scores)
        return zip_each(lambda *values: np.concatenate(values)[np.argsort(order)], *parts)

    def shapes(self, window: Array, weights: Array) -> Scores:
        """Return weighted means of some known days' scores, each at a level of 1."""

        def part(days: slice) -> Scores:
            own = window[days]
            even = self.model.scaled(self.scores_of(own), 1 / self.sketches.levels[own])
            return each(lambda x: np.tensordot(weights[..., days].astype(x.dtype), x, 1), even)

        # A few days at a time stay in the processor's cache.
        return reduce(
            add, (part(slice(at, at + _AT_ONCE)) for at in range(0, len(window), _AT_ONCE))
        )

    def mixed(self, window: Array, blend: Blend, days: Calendar) -> Scores:
        scores = self.model.scaled(self.shapes(window, blend.weights), blend.levels)
        hourly = days.covariates - days.covariates.mean(axis=2, keepdims=True)
        if not hourly.any():
            return scores
        factors = np.exp(np.tensordot(hourly, self.rhythm.slot_effects, (1, 0)))[..., None]
        return self._on_slots(lambda values: values * factors.astype(values.dtype), scores)

    def _continued(self, scores: Scores, days: Calendar, window: Array, stretch: Stretch) -> Scores:
        """Let each day's first slots go on from how the night before ended."""
        night = np.searchsorted(self.numbers[window], days.numbers - 1).clip(max=len(window) - 1)
        follows = (self.numbers[window[night]] == days.numbers - 1) & (night > 0)
        if not (follows.any() and self.rhythm.carry.any()):
            return scores
        calendar = self.sketches.calendar.take(window[night])
        foreseen = self.mixed(window, stretch.foresee(night, night), calendar)
        carry = (follows[:, None] * self.rhythm.carry)[..., None]

        def moved(own: Array, was: Array, expected: Array) -> Array:
            return own + (carry * (was - expected)[:, -1:]).astype(own.dtype)

        scores = self._on_slots(moved, scores, self.scores_of(window[night]), foreseen)
        return self.model.scaled(scores, np.ones(len(night)))

    def _on_slots(self, change: Callable[..., Array], scores: Scores, *others: Scores) -> Scores:
        fields = zip(self.model.score_names.values(), scores, *others, strict=True)
        return scores._make(change(*x) if dims[:1] == ("time",) else x[0] for dims, *x in fields)

    def _of_one_day(self, wanted: Calendar) -> Scores:
        if not len(self.rows) or (wanted.numbers == self.numbers[0]).all():
            return self.model.prior(wanted.kinds)
        return self.scores_of(np.zeros(len(wanted.numbers), int))

    def _around(self, batch: int) -> Array:
        first = self.numbers[-1] + 1 + batch * BATCH
        # Most of what is asked of the days to come is their first week.
        return np.array([first, first + (BATCH if batch else 14) - 1])

    def _known_stretch(self, batch: int) -> tuple[Array, Stretch]:
        if (found := self._stretches.get(batch)) is None:
            found = self.stretch(self.sketches.calendar.take(slice(0)), self._around(batch))
            for stale in list(self._stretches)[:-2]:
                self._stretches.pop(stale, None)
            self._stretches[batch] = found
        return found


def slot_totals(cores: Array, frame: Frame) -> Array:
    """Return the (day, time) totals of some cores, or of their leading parts."""
    nodes, curves = frame.nodes.sum(axis=0)[: cores.shape[1]], frame.curves[:, : cores.shape[3]]
    return np.einsum("dabk,a,b->dk", cores, nodes, nodes, optimize=True) @ curves.T


def leading_part(cores: Array) -> Array:
    return cores[_SKETCH]
