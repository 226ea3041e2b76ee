"""A stretch of known days as a regression, whose answer is a weighted mean of their scores.

A day is its level times its shape. The level's logarithm is one series. The shapes' principal
components are a few groups of series, since the leading ones follow the weather and the calendar,
and the many small ones are mostly noise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fenxr.numerics.calendar import SEASON, TREND, WEEKDAY, YEAR, Calendar
from fenxr.numerics.day_process import Process, Series
from fenxr.numerics.passes import Array

_GROUPS = (slice(0, 1), slice(1, 4), slice(4, 12), slice(12, None))


class Sketches(NamedTuple):
    """Some days, in as few numbers as tell them apart."""

    calendar: Calendar
    levels: Array  # 1 where flows have no level
    shapes: Array  # (day, coordinate): the leading part of the core, over the level
    coverage: Array  # the share of the day that was observed


class Blend(NamedTuple):
    """How to make some days from the known ones."""

    levels: Array
    weights: Array  # (day, known day), for the shapes
    #: The standard deviations of the level's logarithm, and of the shape.
    level_doubt: Array
    shape_doubt: Array


class Stretch:
    """Known days in ascending order, and then the `wanted` ones."""

    def __init__(
        self,
        known: Sketches,
        wanted: Calendar,
        sunday: float,
        variances: Iterable[Array] = (),
        workdays_alike: bool = False,
    ) -> None:
        self._variances = variances
        self.logs = np.log(known.levels)
        shapes = known.shapes - known.shapes.mean(axis=0)
        values, self._vectors = (
            x[..., ::-1] for x in np.linalg.eigh((shapes @ shapes.T).astype(float))
        )
        components = self._vectors * np.sqrt(values.clip(min=0))
        # A day that was barely seen, or barely used, says little.
        doubt = np.maximum(np.median(known.coverage) / known.coverage, 1) ** 2
        quiet = np.maximum(np.median(known.levels) / known.levels / 2, 1) ** 2
        days = known.calendar.followed_by(wanted)
        alike = days.likenesses(sunday)
        if np.ptp(known.calendar.numbers) < 0.9 * YEAR:
            # Growth would pass for the rise of a season, and be forecast to fall back.
            alike[SEASON] = alike[TREND]
        self.series = [Series(alike, (self.logs - self.logs.mean())[:, None], doubt, days.numbers)]
        self.series += [Series(alike, components[:, group], doubt * quiet) for group in _GROUPS]
        if workdays_alike:
            pooled, work = alike.copy(), days.kinds < 5
            pooled[WEEKDAY][np.ix_(work, work)] = 1
            self.series[0] = self.series[0]._replace(likenesses=pooled)
        if not self.logs.any():
            # Where flows have no level, a step shows in the leading component.
            self.series[1] = self.series[1]._replace(numbers=days.numbers)

    @cached_property
    def processes(self) -> list[Process]:
        return [Process(*pair) for pair in zip(self.series, self._variances, strict=True)]

    def blend(self, days: Array) -> Blend:
        """Return these days, given by their places. A known one is left out of its own."""
        return self._blend(lambda process: process.predict(days))

    def foresee(self, counts: Array, days: Array) -> Blend:
        """Return some known days, as the first `counts` days would have forecast them."""
        return self._blend(lambda process: process.look_ahead(counts, days))

    def _blend(self, ask: Callable[[Process], tuple[Array, Array]]) -> Blend:
        (level, level_variance), *groups = map(ask, self.processes)
        rest = weights = groups[-1][0]
        for (own, _), group in zip(groups[:-1], _GROUPS, strict=False):
            weights = weights + (own - rest) @ self._vectors[:, group] @ self._vectors[:, group].T
        weights = weights + (1 - weights.sum(axis=1, keepdims=True)) / weights.shape[1]
        # Far outside what was seen, a trend or a covariate is no guide.
        logs = self.logs.mean() + level @ (self.logs - self.logs.mean())
        levels = np.exp(logs.clip(self.logs.min() - 1, self.logs.max() + 1))
        shape_variance = sum(variance for _, variance in groups)
        return Blend(levels, weights, np.sqrt(level_variance), np.sqrt(shape_variance))
