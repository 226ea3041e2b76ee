"""Forecasts of days that are known, beside simple averages."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import active_scheduler, many_passes
from fenxr.execution.tiles import Tiles
from fenxr.execution.tiling import runs, tile_shape
from fenxr.labels.axes import day_numbers, is_dated, some
from fenxr.labels.conditions import Conditions, Covariates, Holidays
from fenxr.labels.inputs import as_tiles, naming_unreadable_days, on_days
from fenxr.labels.layout import Layout
from fenxr.model.fen import FEN
from fenxr.model.fitting import fit
from fenxr.model.outages import find_outages
from fenxr.numerics.checks import whole_number
from fenxr.numerics.passes import Array, Span
from fenxr.progress.stages import shown, stage

_WEEK = 7
#: The days that the simple averages look back over.
_WINDOW = 4 * _WEEK
_METHODS = ("model", "same_weekday", "weekday_weekend", "last_week")


def backtest(
    flows: xr.DataArray,
    horizon: int = 1,
    days: int = 28,
    *,
    holidays: Holidays = None,
    covariates: Covariates = None,
    **options: Any,
) -> pd.DataFrame:
    """Return the errors that forecasts would have had on the last days, beside simple averages'.

    One model is fitted on the days before the test days. It then forecasts, is updated with the
    next day, and forecasts again, so no forecast has seen its own day or a later one.

    Parameters
    ----------
    flows : xarray.DataArray
        As for `fit`. They are read a tile at a time.
    horizon : int
        The most days ahead to forecast.
    days : int
        How many of the last days to test on.
    holidays, covariates : optional
        As for `fit`. A forecast is given the covariates of its own day, as they turned out.
    **options
        Other arguments of `fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``horizon`` from 1, with root mean squared errors: of the ``model``; of each
        entry's mean over the last four weeks on the ``same_weekday``, and on all weekdays or all
        weekend days (``weekday_weekend``); and of its value ``last_week``. All four are scored on
        the same observed ``entries``, of so many ``days``.

    Examples
    --------
    >>> import fenxr
    >>> flows = fenxr.datasets.metro(6, 17, freq="3h")
    >>> fenxr.backtest(flows, horizon=2, days=3, n_patterns=2)["days"].tolist()
    [3, 2]
    """
    layout = Layout.of(flows, options.get("dims"))
    horizon, days = whole_number("horizon", horizon, 1), whole_number("days", days, 1)
    flows = flows.assign_coords({dim: layout.coords[dim] for dim in layout.unlabelled})
    plan = _Plan.of(layout, horizon, days)
    _check_unseen(options.get("init"), layout, plan)
    earlier = on_days(flows, layout, plan.order[:-days])
    # Covariates that the test days lack are refused before the fit, not after it.
    told = Conditions.of(holidays, covariates, plan.on(slice(-days)))
    tested = plan.on(slice(-days, None))
    told.calendar(tested, plan.numbers[-days:], covariates, "a backtest")

    if isinstance(outages := options.get("outages"), str) and outages == "auto":
        # The test days have outages too, whose zeros are no truth to be scored against.
        with shown(options.get("progress")):
            options["outages"] = find_outages(flows, holidays=holidays, dims=options.get("dims"))
    model = fit(earlier, holidays=holidays, covariates=covariates, **options)
    if (seen := len(model._fitted.seen_days)) < _WEEK:
        warnings.warn(
            f"The first forecast has seen {seen} day{'s' * (seen != 1)}, and it takes a week to "
            f"tell the weekdays apart. Test on fewer than days={days}, or give more.",
            stacklevel=2,
        )
    sums = np.zeros((horizon, len(_METHODS) + 1))
    scored = np.zeros((horizon, len(plan.order)), bool)
    with (
        shown(options.get("progress")),
        stage("backtesting") as line,
        many_passes(),
        naming_unreadable_days(flows, layout),
    ):
        judged = replace(layout, outages=model._layout.outages)
        known = _Known(as_tiles(flows, judged), plan.order, model._fitted.model.absent)
        for last in line.each(plan.steps):
            for target, horizons in plan.targets(last):
                squares, entries = _model_errors(model, known, plan, target, covariates)
                sums[horizons, 0] += squares
                sums[horizons, -1] += entries
                scored[horizons, target] = entries > 0
            if last != plan.steps[-1]:
                new = on_days(flows, layout, plan.order[[last + 1]])
                model = model.update(new, covariates=covariates)
        if not scored.any():
            raise ValueError(
                f"Nothing is observed on the test days, {some(tested.days)}. Leave them out, or "
                f"test on more than days={days}."
            )
        line.begin("scoring the simple averages")
        for rows in line.each(known.strips):
            for horizons, theirs in _average_errors(known, plan, rows):
                sums[horizons, 1:-1] += theirs
    errors = np.sqrt(sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan))
    table = pd.DataFrame(errors, pd.RangeIndex(1, horizon + 1, name="horizon"), list(_METHODS))
    return table.assign(days=scored.sum(axis=1), entries=sums[:, -1].astype(np.int64))


@dataclass(frozen=True)
class _Plan:
    """Which days are forecast from which. A day is known by its place in time."""

    layout: Layout
    order: Array  # each day's position in the flows
    numbers: Array
    #: The last day that has been seen, at each step.
    steps: range
    horizon: int

    @classmethod
    def of(cls, layout: Layout, horizon: int, days: int) -> _Plan:
        if (count := len(layout.days)) <= days:
            most = max(count // 3, 1)
            raise ValueError(
                f"days={days} leaves no day to fit on, since the flows have {count}. "
                + (f"Test on fewer, such as days={most}." if count > 1 else "Give more days.")
            )
        if horizon > days:
            raise ValueError(
                f"horizon={horizon} reaches past the days={days} that are tested. Test on more "
                "days, or look less far ahead."
            )
        order = layout.numbers.argsort(kind="stable")
        if not np.diff(numbers := layout.numbers[order]).all():
            twice = layout.days[order][1:][np.diff(numbers) == 0]
            raise ValueError(f"Several days share the date of {some(twice)}. Keep one of each.")
        return cls(layout, order, numbers, range(count - days - 1, count - 1), horizon)

    def on(self, days: slice) -> Layout:
        day = self.layout.names["day"]
        return self.layout.on_days_of(self.layout.coords[day].isel({day: self.order[days]}))

    def targets(self, last: int) -> Iterator[tuple[int, slice]]:
        """Yield the days that are forecast after one, each with its horizons counted from 0.

        A day has several if those after `last` are missing, since they would have brought no news.
        """
        for target in range(last + 1, len(self.numbers)):
            nearest, furthest = self.numbers[target] - self.numbers[[last + 1, last]]
            if nearest >= self.horizon:
                return
            yield target, slice(nearest, furthest)


@dataclass(frozen=True)
class _Known:
    """The flows, to be read one day's strip of origins at a time."""

    tiles: Tiles
    order: Array
    absent: Array

    @property
    def strips(self) -> list[slice]:
        return runs(slice(0, self.tiles.shape[1]), tile_shape(self.tiles.shape)[1])

    def read(self, day: int, rows: slice) -> Array:
        at = int(self.order[day])
        span = Span(slice(at, at + 1), rows)
        block: Any = self.tiles.array[span]
        if isinstance(block, da.Array):
            block = block.compute(scheduler=active_scheduler())
        block = np.array(block, self.tiles.dtype)
        for step in self.tiles.steps:
            block = step(block, span)
        block[:, self.absent[rows]] = np.nan
        return block[0]


def _check_unseen(init: Any, layout: Layout, plan: _Plan) -> None:
    if not isinstance(init, FEN) or is_dated(init._layout.days) != is_dated(layout.days):
        return
    seen = init._layout.days[init._fitted.seen_days]
    if len(later := seen[day_numbers(seen, layout.days) > plan.numbers[plan.steps[0]]]):
        raise ValueError(
            f"init has seen {some(later)}, so the forecasts would know their own future. Start "
            "from a model of the days before the test, or from none."
        )


def _model_errors(
    model: FEN, known: _Known, plan: _Plan, target: int, covariates: Covariates
) -> tuple[float, int]:
    """Return the sum of one day's squared errors, and their number."""
    fitted, day = model._fitted, slice(target, target + 1)
    told = Conditions.parse(fitted.conditions)
    calendar = told.calendar(plan.on(day), plan.numbers[day], covariates, "a backtest")
    scores, squares, entries = model._past.expect(calendar), 0.0, 0
    for rows in known.strips:
        truth = known.read(target, rows)
        expected = fitted.model.on_rows(rows).flows(scores, rows, truth.dtype)[0]
        squares += _squares(expected, truth)
        entries += int(np.count_nonzero(truth == truth))
    return squares, entries


def _average_errors(known: _Known, plan: _Plan, rows: slice) -> Iterator[tuple[slice, list[float]]]:
    """Yield the simple averages' sums of squared errors, on one strip of each forecast.

    An average that has no value for an entry takes the next coarser one's, and at last 0.
    """
    numbers, shape = plan.numbers, (rows.stop - rows.start, *known.tiles.shape[2:])
    sums = [np.zeros(shape) for _ in range(_WEEK)]
    counts = [np.zeros(shape, np.int8) for _ in range(_WEEK)]
    kinds = (np.arange(_WEEK) >= 5) & is_dated(plan.layout.days)

    def mean(weekdays: Any, otherwise: Array) -> Array:
        count = sum(counts[k] for k in weekdays)
        return np.divide(sum(sums[k] for k in weekdays), count, otherwise.copy(), where=count > 0)

    held: set[int] = set()
    for last in plan.steps:
        window = set(np.flatnonzero(numbers[: last + 1] > numbers[last] - _WINDOW).tolist())
        for day in sorted(window ^ held):
            values, weekday = known.read(day, rows), numbers[day] % _WEEK
            change, seen = np.add if day in window else np.subtract, values == values
            change(sums[weekday], values, sums[weekday], where=seen)
            change(counts[weekday], seen, counts[weekday])
        held, overall = window, mean(range(_WEEK), np.zeros(shape))
        for target, horizons in plan.targets(last):
            weekday = numbers[target] % _WEEK
            of_kind = mean(np.flatnonzero(kinds == kinds[weekday]), overall)
            latest = of_weekday = mean([weekday], of_kind)
            if alike := [day for day in window if numbers[day] % _WEEK == weekday]:
                values = known.read(max(alike), rows)
                latest = np.where(values == values, values, of_weekday)
            truth = known.read(target, rows)
            yield horizons, [_squares(guess, truth) for guess in (of_weekday, of_kind, latest)]


def _squares(guess: Array, truth: Array) -> float:
    return float(np.square(guess - truth, dtype=float).sum(where=truth == truth))
