"""Holidays and covariates, from the user's terms to a `Calendar`."""

from __future__ import annotations

import datetime
import json
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.labels.axes import day_numbers, is_dated, positions, some, weekdays
from fenxr.labels.layout import Layout
from fenxr.numerics.calendar import HOLIDAY_REACH, Calendar, holiday_number
from fenxr.numerics.passes import Array

Holidays = str | Iterable[Any] | Mapping[Any, str] | None
Covariates: TypeAlias = pd.DataFrame | xr.Dataset | None

_MONDAY = datetime.date(1970, 1, 5)


@dataclass(frozen=True)
class Conditions:
    """What a model was told of its days. It is stored as JSON."""

    country: str | None = None
    dates: dict[str, str] = field(default_factory=dict)  # by the day's number
    #: Each covariate's mean and standard deviation, by its name.
    scales: dict[str, list[float]] = field(default_factory=dict)
    by_time: bool = False

    @classmethod
    def of(cls, holidays: Holidays, covariates: Covariates, layout: Layout) -> Conditions:
        if holidays is not None and not is_dated(layout.days):
            raise ValueError(
                f"holidays need days that are dates, and these are {some(layout.days)}. Give the "
                "flows dates, or leave holidays out."
            )
        found = cls(holidays, {}) if isinstance(holidays, str) else cls(None, _by_number(holidays))
        if covariates is None:
            return found
        values = _values(covariates, layout, None)
        if empty := [name for name, own in values.items() if np.isnan(own).all()]:
            raise ValueError(
                f"The covariate {empty[0]!r} has no value on the flows' days, {some(layout.days)}."
            )
        # Rounding gives a constant a deviation that is not quite zero.
        scales = {
            name: [
                float(np.nanmean(x)),
                float(np.nanstd(x)) if np.nanmax(x) > np.nanmin(x) else 1.0,
            ]
            for name, x in values.items()
        }
        return replace(found, scales=scales, by_time=any(x.shape[1] > 1 for x in values.values()))

    @classmethod
    def parse(cls, text: str | None) -> Conditions:
        return cls(**json.loads(text or "{}"))

    @property
    def text(self) -> str:
        return json.dumps(asdict(self))

    def names(self, numbers: Array) -> dict[int, str]:
        """Return the holidays in the years of some days, by their numbers."""
        if self.country is None or not len(numbers):
            return {int(number): name for number, name in self.dates.items()}
        ends = (
            _MONDAY + datetime.timedelta(int(x)) for x in (numbers.min() - 7, numbers.max() + 7)
        )
        first, last = (end.year for end in ends)
        return {
            k: v
            for year in range(first, last + 1)
            for k, v in _official(self.country, year).items()
        }

    def calendar(
        self, layout: Layout, numbers: Array, covariates: Covariates, needs: str | None
    ) -> Calendar:
        """Return the calendar of a layout's days. What `needs` covariates must have them."""
        holidays, offsets = np.zeros((2, len(numbers)), np.int64)
        names = self.names(numbers)
        reach = range(-HOLIDAY_REACH, HOLIDAY_REACH + 1) if names else ()
        for offset in sorted(reach, key=abs, reverse=True):
            for day, number in enumerate(numbers.tolist()):
                if (name := names.get(number - offset)) is not None:
                    holidays[day], offsets[day] = holiday_number(name), offset
        return Calendar(
            numbers,
            weekdays(layout.days),
            holidays,
            offsets,
            self._standardised(layout, covariates, needs),
        )

    def _standardised(self, layout: Layout, covariates: Covariates, needs: str | None) -> Array:
        found = np.zeros(
            (len(layout.days), len(self.scales), len(layout.times) if self.by_time else 1)
        )
        if covariates is None and self.scales and needs:
            raise ValueError(
                f"This model has the covariates {list(self.scales)}, and {needs} needs their "
                f"values on {some(layout.days)}. Pass them as `covariates`."
            )
        if covariates is None:
            return found
        if not self.scales:
            raise ValueError(
                "This model was fitted without covariates. Leave them out, or fit again with them."
            )
        for at, (name, values) in enumerate(_values(covariates, layout, list(self.scales)).items()):
            lacking = np.asarray(np.isnan(values).all(axis=1))
            if needs and lacking.any():
                raise ValueError(
                    f"The covariate {name!r} has no value on {some(layout.days[lacking])}, which "
                    f"{needs} needs. Add those days, with a usual value if you know no better."
                )
            mean, deviation = self.scales[name]
            daily = np.nansum(values, axis=1, keepdims=True) / np.maximum(
                np.isfinite(values).sum(axis=1, keepdims=True), 1
            )
            values = np.where(np.isnan(values), daily, values) if self.by_time else daily
            found[:, at] = (values - mean) / deviation * ~lacking[:, None]
        return found


@lru_cache(maxsize=256)
def _official(code: str, year: int) -> dict[int, str]:
    import holidays

    country, _, subdivision = code.upper().partition("-")
    try:
        found = holidays.country_holidays(
            country, subdiv=subdivision or None, years=year, language="en_US"
        )
    except NotImplementedError as error:
        raise ValueError(
            f"holidays={code!r} is not a country code such as 'US' or 'US-IL' ({error}). Use one, "
            "or a list of dates."
        ) from None
    return {(day - _MONDAY).days: name for day, name in found.items()}


def _by_number(holidays: Any) -> dict[str, str]:
    usage = "holidays must be a country code, a list of dates, or a mapping from dates to names"
    if holidays is None:
        return {}
    if not np.iterable(holidays) and not isinstance(holidays, Mapping):
        raise TypeError(f"{usage}, not {holidays!r}.")
    named = isinstance(holidays, Mapping | pd.Series) and not pd.api.types.is_datetime64_any_dtype(
        holidays
    )
    given: Any = holidays
    found = {}
    for day, name in given.items() if named else ((day, None) for day in np.asarray(list(given))):
        try:
            if isinstance(day, int | float | np.number):
                raise ValueError
            date = pd.Timestamp(str(day)).date()
        except ValueError:
            raise ValueError(f"{usage}, and {day!r} is no date.") from None
        # A date without a name is taken to come back each year.
        found[str((date - _MONDAY).days)] = f"{date.day} {date:%B}" if name is None else str(name)
    return found


def _values(covariates: Any, layout: Layout, names: list[str] | None) -> dict[str, Array]:
    """Return each covariate on a layout's days, as (day, time or 1), with NaN where it has none."""
    table = _table(covariates, layout).rename(columns=str)
    if lacking := [name for name in names or [] if name not in table]:
        raise ValueError(
            f"`covariates` lacks {lacking[0]!r}. It has {list(table)}, and the model needs {names}."
        )
    table = table[names or list(table)]
    if odd := [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]:
        raise ValueError(
            f"The covariate {odd[0]!r} is not a number. Make a column of 0 and 1 for each of its "
            "values."
        )
    if not len(table.columns) or np.isinf(table.to_numpy(float, na_value=np.nan)).any():
        raise ValueError("`covariates` must have at least one column, and no infinite value.")
    labels = table.index.get_level_values(0)
    if is_dated(labels) != is_dated(layout.days):
        raise ValueError(
            f"`covariates` is by {some(labels, 2)}, and the flows' days are like "
            f"{some(layout.days, 2)}. Index it by those."
        )
    ordered = is_dated(labels) or labels.dtype.kind in "iu"
    rows = (
        pd.Index(layout.numbers).get_indexer(day_numbers(labels, labels))
        if ordered
        else layout.days.get_indexer(labels)
    )
    slots = (
        np.zeros(len(table), int)
        if table.index.nlevels == 1
        else _slots(table.index.get_level_values(1), layout)
    )
    if table.index.has_duplicates:
        raise ValueError(
            f"`covariates` has several rows for {some(labels[table.index.duplicated()])}. "
            "Keep one of each."
        )
    means = table.astype(float).groupby([rows, slots]).mean()
    width = 1 if table.index.nlevels == 1 else len(layout.times)
    means = means.reindex(pd.MultiIndex.from_product([range(len(layout.days)), range(width)]))
    return {name: means[name].to_numpy().reshape(-1, width) for name in means}


def _table(covariates: Any, layout: Layout) -> pd.DataFrame:
    """Return a table whose index is the day, or the day and the time."""
    keys: list[Hashable] = [layout.names["day"], layout.names["time"]]
    if isinstance(covariates, xr.DataArray | pd.Series):
        covariates = covariates.rename(covariates.name or "covariate")
        covariates = (
            covariates.to_frame() if isinstance(covariates, pd.Series) else covariates.to_dataset()
        )
    if isinstance(covariates, xr.Dataset):
        dims = sorted(covariates.dims, key=lambda dim: dim in (keys[1], "time"))
        if not 1 <= len(dims) <= 2:
            raise ValueError(f"`covariates` must be by day, or by day and time, not by {dims}.")
        covariates = covariates.reset_coords(drop=True).to_dataframe(dims)
    if not isinstance(covariates, pd.DataFrame):
        raise TypeError(
            f"`covariates` must be a DataFrame or a Dataset, not a {type(covariates).__name__}."
        )
    if isinstance(covariates.index, pd.RangeIndex):
        lower = {str(name).lower(): name for name in covariates}
        found = [
            next((lower[n] for n in names if n in lower), None)
            for names in ((str(keys[0]).lower(), "day", "date"), (str(keys[1]).lower(), "time"))
        ]
        covariates = (
            covariates.set_index([k for k in found if k is not None]) if any(found) else covariates
        )
    index = covariates.index
    if isinstance(index, pd.DatetimeIndex) and not index.is_normalized:
        zone = getattr(layout.days, "tz", None)
        wall = (index.tz_convert(zone) if zone and index.tz else index).tz_localize(None)
        # A day that starts at four has its small hours on the next date.
        start = layout.times.min() if layout.times.dtype.kind == "m" else pd.Timedelta(0)
        days = (wall - start).normalize()
        covariates = covariates.groupby([days, wall - days]).mean()
    return covariates


def _slots(times: pd.Index, layout: Layout) -> Array:
    """Return the slot that each time is, or falls in, or else -1."""
    if times.dtype.kind == "m" and layout.times.dtype.kind in "iuf":
        times = pd.Index(times / pd.Timedelta(hours=1))
    exact, places, own = positions(times, layout.times, True), layout.place(times), layout.clock
    within = np.where(places < own[-1] + 1, np.searchsorted(own, places, "right") - 1, -1)
    return np.where(exact >= 0, exact, within)
