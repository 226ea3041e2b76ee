"""The fitted model."""

from __future__ import annotations

import html
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import active_scheduler
from fenxr.families import FAMILIES
from fenxr.families.protocol import Scores
from fenxr.findings.network import Network, find_network
from fenxr.findings.overview import Overview
from fenxr.findings.profiles import node_profiles
from fenxr.labels import tables
from fenxr.labels.conditions import Covariates
from fenxr.labels.layout import evenly_chunked
from fenxr.model.arguments import share
from fenxr.model.days import Days
from fenxr.model.description import SETTLED, as_text, summary
from fenxr.model.findings import Findings
from fenxr.model.forecasting import Forecasts
from fenxr.model.outages import outages_of
from fenxr.model.totals import given_totals
from fenxr.progress.stages import stage
from fenxr.store import models
from fenxr.store.commit import Writer, staged_file
from fenxr.store.target import PathLike, Target

if TYPE_CHECKING:
    from fenxr.plot import Plots
    from fenxr.plot.subject import Subject


class FEN(Findings, Forecasts):
    """A fitted functional-edged network model. `fenxr.fit` and `fenxr.load` return one.

    Methods that take `flows` accept the training days or new ones, and match nodes and times by
    label. Their results are lazy if `flows` is. Only days too large for one task, of over four
    million entries, have their small scores computed at the call.

    Examples
    --------
    >>> import fenxr
    >>> flows = fenxr.simulate(missing=0.2).flows
    >>> model = flows.fen.fit(3, 8, smoothing=0.1, plain=True)
    >>> int(model.impute(flows).isnull().sum())
    0
    """

    @property
    def membership(self) -> xr.DataArray:
        """The paper's Phi, (node, community): orthonormal columns, the strongest first."""
        return tables.membership(self._fitted.tucker.nodes.copy(), self._layout)

    @property
    def curves(self) -> xr.DataArray:
        """The paper's G, (time, basis): orthonormal columns."""
        return tables.curves(self._fitted.tucker.curves.copy(), self._layout)

    @property
    def core(self) -> xr.DataArray:
        """The paper's B, (origin_community, destination_community, basis, day).

        It holds the fitted flows' coordinates in `membership` and `curves`.
        """
        return tables.by_day(self._fitted.tucker.core.copy(), self._layout)

    @property
    def n_communities(self) -> int:
        """The paper's s, as given or chosen."""
        return self._fitted.ranks.n_communities

    @property
    def n_basis(self) -> int:
        """The paper's K, as given or chosen."""
        return self._fitted.ranks.n_basis

    @property
    def n_patterns(self) -> int:
        """The number of edge patterns, as given or chosen. For counts, that of components."""
        return self._fitted.ranks.n_patterns

    @property
    def smoothing(self) -> float | tuple[float, ...]:
        """The paper's alpha, as given or chosen: a tuple if the curves' differ."""
        alphas = tuple(self._fitted.ranks.smoothing.tolist())
        return alphas[0] if len(set(alphas)) == 1 else alphas

    @property
    def plain(self) -> bool:
        """Whether this is exactly the paper's model."""
        return self._fitted.model.is_plain

    @property
    def likelihood(self) -> str:
        """Either "gaussian" or "poisson", as given or chosen. The model's summary says why."""
        return FAMILIES[self._fitted.family].likelihood

    @property
    def selection(self) -> pd.DataFrame | None:
        """What the search tried and chose, as `fenxr.select` gives it. None if there was none."""
        return None if self._fitted.search is None else tables.search(self._fitted.search)

    @property
    def outages(self) -> pd.DataFrame:
        """The spans that the model takes as unobserved, as `fenxr.find_outages` lists them."""
        return outages_of(self._layout)

    @property
    def history(self) -> xr.Dataset:
        """Each iteration's ``objective``, ``gradient_norm`` and ``passes`` (data reads so far)."""
        return tables.history(self._fitted.history).copy(deep=True)

    @property
    def stop_reason(self) -> str:
        """Why the fit stopped: "tol", "precision" (no step helps), "max_iter" or "callback"."""
        return self._fitted.stop_reason

    @property
    def converged(self) -> bool:
        """Whether the fit stopped because its objective had settled."""
        return self.stop_reason in SETTLED

    @property
    def plot(self) -> Plots:
        """Pictures of the model, such as ``model.plot.curves()``: see `fenxr.plot.Plots`."""
        # Matplotlib is slow to import, and a worker that only fits has no use for it.
        from fenxr.plot import Plots

        return Plots(self._subject())

    def reconstruct(self, flows: xr.DataArray | None = None, *, time: Any = None) -> xr.DataArray:
        """Return the fitted flows, which are NaN on absent edges.

        Parameters
        ----------
        flows : xarray.DataArray, optional
            Days to fit from their observed entries. By default, the training days.
        time : scalar or array, optional
            Any times within the fitted range. Curves are straight between the fitted slots.
        """
        if flows is None:
            return Days.of_scores(self._fitted, self._layout, self._fitted.scores).fitted(time)
        return self._days(flows).fitted(time)

    def impute(
        self,
        flows: xr.DataArray,
        *,
        departures: xr.DataArray | None = None,
        arrivals: xr.DataArray | None = None,
        covariates: Covariates = None,
    ) -> xr.DataArray:
        """Return `flows` with its gaps filled, and every observed value untouched.

        A day that is observed until noon gets a forecast of its afternoon, and a day with no
        observation borrows from the days on both sides. Absent edges are not filled.

        Parameters
        ----------
        flows : xarray.DataArray
            The days, with NaN in their gaps.
        departures, arrivals : xarray.DataArray, optional
            Known sums over destinations, or over origins, with NaN where they are unknown. The
            filled flows add up to them. Lazy flows are read at the call to find how.
        covariates : pandas.DataFrame or xarray.Dataset, optional
            Where the model's covariates are not given, they are taken to be usual.
        """
        days = self._days(flows, covariates)
        known = given_totals(days, departures, arrivals)
        if flows.dtype.kind != "f" and days.layout.marks_gaps:
            return known.filled()
        if flows.dtype.kind != "f":
            # There are no gaps. How the input was stored need not suit the result.
            labels = days.layout.coords.drop_vars(days.layout.unlabelled)
            # A deep copy of StringDType labels crashes NumPy 2.0.
            same = flows.copy(deep=False, data=flows.data.copy())
            same = same.drop_encoding().assign_coords(labels.coords)
            return evenly_chunked(same.assign_attrs(labels.attrs))
        return known.filled().astype(flows.dtype, copy=False)

    def interval(
        self,
        flows: xr.DataArray,
        level: float = 0.9,
        *,
        departures: xr.DataArray | None = None,
        arrivals: xr.DataArray | None = None,
        covariates: Covariates = None,
    ) -> xr.Dataset:
        """Return ``lower`` and ``upper`` bounds on what each entry would be if it were observed.

        Parameters
        ----------
        flows : xarray.DataArray
            The days, with their observed entries.
        level : float
            The share of hidden values that the bounds should hold.
        departures, arrivals, covariates : optional
            As for `impute`.
        """
        level, days = share(level), self._days(flows, covariates)
        return given_totals(days, departures, arrivals).interval(level)

    def transform(self, flows: xr.DataArray) -> xr.Dataset:
        """Return each day's scores, with the rest of the model fixed.

        The Dataset holds ``core``. With edge patterns, that is a summary of the day, and the
        other variables are what `inverse_transform` rebuilds it from.
        """
        return self._days(flows).scores()

    def inverse_transform(self, scores: xr.Dataset) -> xr.DataArray:
        """Return the flows that the `scores` from `transform` stand for."""
        return Days.scored(self._fitted, self._layout, scores).fitted()

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the model as a Zarr store, at a path or an fsspec URL.

        An existing store is replaced only if `overwrite` is true, and only by a whole one.
        """
        models.write(path, self._fitted, self._layout, overwrite)

    def report(
        self, path: PathLike, flows: xr.DataArray | None = None, *, overwrite: bool = False
    ) -> None:
        """Write the findings, map, calendar and forecast as one HTML file that works offline.

        Parameters
        ----------
        path : path or URL
            The file appears whole or not at all.
        flows : xarray.DataArray, optional
            Training days or new ones, which are streamed. Without them, no unusual days are found.
        overwrite : bool
            Whether to replace a file that exists.
        """
        from fenxr.report.page import render

        Target(path).check_file(overwrite)
        with stage("making the report"):
            openings = self.openings()
            profiles = node_profiles(
                self._fitted, self._layout, flows, self.impute, self._scores, openings
            )
            page = render(self._subject(), flows, openings, profiles, summary(self))
        with staged_file(path, overwrite) as file:
            file.write(page.encode(errors="replace"))

    def _scores(self, flows: xr.DataArray) -> Scores:
        found = self.transform(flows).compute(scheduler=active_scheduler())
        return Days.scored(self._fitted, self._layout, found).given

    def _days(self, flows: xr.DataArray, covariates: Covariates = None) -> Days:
        # A model that was stored without a rhythm gives the results that it gave.
        past = self._past if self._fitted.rhythm else None
        return Days.observed(self._fitted, self._layout, flows, past, covariates)

    def _subject(self) -> Subject:
        from fenxr.plot.subject import Subject

        fit = self._fitted
        days = Days.of_scores(fit._replace(lazy=True), self._layout, fit.scores)
        overview = Overview(fit, self._layout, lambda: self._past)
        anomalies = partial(self._anomalies, ways=("day", "node"))
        known = self._layout, fit.coverage, fit.activity

        def network() -> Network:
            return find_network(fit, self._layout, self.openings(), overview.adds_up)

        return Subject(self, *known, days.fitted, network, overview, anomalies)

    @property
    def _title(self) -> str:
        return "fenxr.FEN" if self._layout.name is None else f"fenxr.FEN {self._layout.name}"

    def __repr__(self) -> str:
        return as_text(f"<{self._title}>", summary(self))

    def _repr_html_(self) -> str:
        cell = "<tr><th style='text-align:left'>{}</th><td style='text-align:left'>{}</td></tr>"
        rows = "".join(cell.format(*map(html.escape, row)) for row in summary(self).items())
        return f"<div><b>{html.escape(self._title)}</b><table>{rows}</table></div>"


def save_held(model: FEN, writer: Writer) -> None:
    """Save a model at a path that the caller already holds."""
    models.write(writer, model._fitted, model._layout, True)


def load(path: PathLike) -> FEN:
    """Open a model that `FEN.save` wrote, at a path or an fsspec URL.

    Examples
    --------
    >>> import tempfile, fenxr
    >>> model = fenxr.simulate().flows.fen.fit(3, 8, smoothing=0.1, plain=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/model.zarr")
    ...     fenxr.load(f"{folder}/model.zarr").core.equals(model.core)
    True
    """
    return FEN(*models.read(path))
