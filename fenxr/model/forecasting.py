"""The methods that look ahead. `FEN` inherits them."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import many_passes
from fenxr.families.fitted import Fitted
from fenxr.labels import later
from fenxr.labels.axes import day_numbers, is_dated, some
from fenxr.labels.conditions import Conditions, Covariates
from fenxr.labels.layout import Layout
from fenxr.model.arguments import share
from fenxr.model.bands import bands
from fenxr.model.days import Days
from fenxr.model.outages import Outages
from fenxr.model.updating import in_time, updated
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.checks import whole_number
from fenxr.timeline.effects import effects
from fenxr.timeline.learning import past_of
from fenxr.timeline.past import Past

_WEEK = 7
_FURTHEST = 3660
# A covariate's effect is carried this many times the width of its known values beyond them.
_REACH = 2


class Forecasts:
    def __init__(self, fitted: Fitted, layout: Layout) -> None:
        self._fitted = fitted
        self._layout = layout

    def forecast(self, days: int = 7, *, covariates: Covariates = None) -> xr.DataArray:
        """Return the expected flows of the `days` after the model's last.

        Parameters
        ----------
        days : int
        covariates : pandas.DataFrame or xarray.Dataset, optional
            Their values on those days, if the model was fitted with any.

        Examples
        --------
        >>> import fenxr
        >>> model = fenxr.datasets.metro(6, 14, freq="3h").fen.fit(n_patterns=2)
        >>> model.forecast(3).sizes["day"]
        3
        """
        layout, calendar = self._ahead(days, covariates)
        with many_passes():
            return Days.of_scores(self._fitted, layout, self._past.expect(calendar)).fitted()

    def forecast_interval(
        self,
        days: int = 7,
        level: float = 0.9,
        *,
        over: Hashable | Iterable[Hashable] | None = None,
        covariates: Covariates = None,
    ) -> xr.Dataset:
        """Return ``lower`` and ``upper`` bounds on what the `days` after the model's last bring.

        Parameters
        ----------
        days : int
        level : float
            The share of values that the bounds should hold.
        over : str or list of str, optional
            Dimensions to sum over. The bounds are then those of the sums, which allow for what
            their parts share.
        covariates : pandas.DataFrame or xarray.Dataset, optional
            As for `forecast`.
        """
        layout, calendar = self._ahead(days, covariates)
        with many_passes():
            return bands(self._fitted, self._past, layout, calendar, share(level), over)

    def update(
        self, flows: xr.DataArray, *, covariates: Covariates = None, outages: Outages = None
    ) -> Self:
        """Return a model that has also seen these days. This one stays as it is.

        Only the new days are read. They may bring new nodes, and may leave days out.

        Parameters
        ----------
        flows : xarray.DataArray
            Days that the model has not seen.
        covariates : pandas.DataFrame or xarray.Dataset, optional
            Their values on those days, if the model was fitted with any.
        outages : pandas.DataFrame, path of a CSV file, or "auto", optional
            More spans that are unobserved, as for `fit`. "auto" holds the new days against the
            model's last.
        """
        return type(self)(*updated(self._in_time, self._layout, flows, covariates, outages))

    def effects(self) -> pd.DataFrame:
        """Return what each weekday, holiday and covariate does to a day's total, as of late.

        The ``effect`` is a share: -0.2 is a fifth fewer, against a mean workday or for each unit
        of a covariate. ``lower`` and ``upper`` bound it at 90%.
        """
        told = Conditions.parse(self._fitted.conditions)
        rows = effects(
            self._past, told.names(self._past.numbers), told.scales, is_dated(self._layout.days)
        )
        return pd.DataFrame(rows, columns=["name", "kind", "effect", "lower", "upper"]).set_index(
            "name"
        )

    @cached_property
    def _in_time(self) -> Fitted:
        return in_time(self._fitted, self._layout)

    @cached_property
    def _past(self) -> Past:
        return past_of(self._in_time)

    def _ahead(self, days: int, covariates: Covariates) -> tuple[Layout, Calendar]:
        if whole_number("days", days, 1) > _FURTHEST:
            raise ValueError(f"days={days} is over ten years. Use {_FURTHEST} or fewer.")
        if (seen := len(self._fitted.seen_days)) < _WEEK:
            warnings.warn(
                f"The model has seen {seen} day{'s' * (seen != 1)}, so its forecast is little more "
                "than their average. It takes a week to tell the weekdays apart.",
                stacklevel=3,
            )
        layout = later.following(self._layout, days)
        numbers = day_numbers(layout.days, self._layout.days)
        told = Conditions.parse(self._fitted.conditions)
        wanted = told.calendar(layout, numbers, covariates, "a forecast")
        known = self._past.sketches.calendar
        if seen >= _WEEK and (unseen := ~np.isin(wanted.kinds, known.kinds)).any():
            warnings.warn(
                f"The model has seen no day of the same weekday as {some(layout.days[unseen])}, "
                "so their forecast is borrowed from the other weekdays.",
                stacklevel=3,
            )
        return layout, _within_reach(wanted, known, list(told.scales), layout.days)


def _within_reach(wanted: Calendar, known: Calendar, names: list[str], days: pd.Index) -> Calendar:
    """Return a calendar whose covariates go no further than the known ones can tell of."""
    if not known.covariates.size:
        return wanted
    low, high = (end(known.covariates, axis=(0, 2))[:, None] for end in (np.min, np.max))
    held = wanted.covariates.clip(low - _REACH * (high - low), high + _REACH * (high - low))
    for name, far in zip(names, ~np.isclose(held, wanted.covariates).all(axis=2).T, strict=True):
        if far.any():
            warnings.warn(
                f"On {some(days[far])}, the covariate {name!r} is far outside the values that the "
                "model has seen, so its full effect is left out. Check its unit, and that it is "
                "no code for a missing value.",
                stacklevel=4,
            )
    return wanted._replace(covariates=held)
