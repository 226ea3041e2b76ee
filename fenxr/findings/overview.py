"""The whole network's fitted totals: by day, by edge and in the days ahead. No flows are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fenxr.families.fitted import Fitted
from fenxr.findings.fitted_flows import group_sums, mean_totals
from fenxr.labels import later
from fenxr.labels.attrs import revived
from fenxr.labels.axes import day_numbers
from fenxr.labels.conditions import Conditions
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.timeline.past import Past

WEEK = 7
# A backtest starts in the last eight weeks. Four days between its starts visit every weekday.
_TESTED, _STRIDE = 56, 4
# As in `fenxr.backtest`, the simple average looks back four weeks.
_AVERAGED = 28
# The total of a day that was mostly unobserved is the model's own guess, and no test of it.
_TESTABLE = 0.5


@dataclass(frozen=True)
class Overview:
    _fitted: Fitted
    _layout: Layout
    _past: Callable[[], Past]

    @cached_property
    def adds_up(self) -> bool:
        """Whether the flows are amounts, of which a total means something. Others are averaged."""
        settings = revived(self._layout.coords.attrs).get("settings")
        if isinstance(settings, dict) and settings.get("kind") == "samples":
            return False
        # The paper's model has no levels of its own, whatever it is given.
        return bool(self._fitted.model.units.has_levels or self._past().rhythm.unit)

    @property
    def absent(self) -> Array:
        return self._fitted.model.absent

    @property
    def entries(self) -> int:
        """The number of entries of a day that lacks none."""
        return int((~self.absent).sum()) * len(self._layout.times)

    @property
    def covariates(self) -> list[str]:
        return list(Conditions.parse(self._fitted.conditions).scales)

    @cached_property
    def shares(self) -> Array:
        """The share of each training day that was observed."""
        return np.minimum(self._fitted.coverage.mean(axis=1) / (1 - self.absent.mean()), 1)

    @cached_property
    def days(self) -> Array:
        """Each training day's total, or its mean."""
        return self._totals(self._fitted)

    @cached_property
    def edges(self) -> Array:
        """Each edge's total on the mean day, or its mean. NaN if it is absent."""
        totals = mean_totals(self._fitted) / (1 if self.adds_up else len(self._layout.times))
        return np.where(self.absent, np.nan, totals)

    def holidays(self, numbers: Array) -> list[str]:
        """Return the names of the days with these numbers. Ordinary days have empty ones."""
        names = Conditions.parse(self._fitted.conditions).names(numbers)
        return [names.get(number, "") for number in numbers.tolist()]

    def next_week(self) -> pd.Series:
        """Return `days` of the forecast, by label. The model must have no covariates."""
        layout = later.following(self._layout, WEEK)
        numbers = day_numbers(layout.days, self._layout.days)
        calendar = Conditions.parse(self._fitted.conditions).calendar(layout, numbers, None, None)
        scores = self._past().expect(calendar)
        return pd.Series(self._totals(self._fitted._replace(scores=scores)), layout.days)

    def backtest(self, totals: Array) -> pd.DataFrame:
        """Return forecasts of the training days' `totals`, each from the days before its start.

        Nothing is fitted again: only the regression of days in time is solved anew for each
        start. A day is a weighted mean of others' shapes, so its total follows from theirs.
        """
        past = self._past()
        numbers, calendar, totals = past.numbers, past.sketches.calendar, totals[past.rows]
        testable, rows = self.shares[past.rows] >= _TESTABLE, []
        starts = np.arange(max(WEEK, len(numbers) - _TESTED), len(numbers))
        for start in starts[:: _STRIDE if len(starts) > 2 * WEEK else 1]:
            ahead = numbers - numbers[start - 1]
            if not len(days := np.flatnonzero((ahead > 0) & (ahead <= WEEK) & testable)):
                continue
            # `Stretch.foresee` is cheaper, but knows from later days which ones were steps or wild.
            window, stretch = past.only(np.arange(start)).stretch(calendar.take(days))
            blend = stretch.blend(len(window) + np.arange(len(days)))
            found = blend.levels * (blend.weights @ (totals / past.sketches.levels)[window])
            recent = (ahead <= 0) & (ahead > -_AVERAGED)
            for day, forecast in zip(days, found, strict=True):
                same = recent & ((numbers - numbers[day]) % WEEK == 0)
                average = totals[same if same.any() else recent].mean()
                rows.append((numbers[start - 1], numbers[day], totals[day], forecast, average))
        return pd.DataFrame(rows, columns=["after", "day", "total", "model", "average"])

    def _totals(self, fitted: Fitted) -> Array:
        sums = group_sums(fitted, np.zeros(len(self.absent), int))
        return sums.sum(axis=(1, 2, 3), dtype=float) / (1 if self.adds_up else self.entries)
