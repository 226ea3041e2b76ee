"""The pictures that a model offers. Each method gathers arrays and tables, and has them drawn."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fenxr.findings.coverage import observed_entries, with_gaps
from fenxr.findings.diary import FEWEST_DAYS, diary
from fenxr.labels.conditions import Covariates
from fenxr.labels.inputs import sparse_fill
from fenxr.labels.layout import Layout
from fenxr.labels.spans import checked
from fenxr.numerics.checks import whole_number
from fenxr.plot import calendar, checks, factors, flow_map, matrix, outlook, scales
from fenxr.plot import flows as through_the_day
from fenxr.plot.canvas import Grid
from fenxr.plot.flows import MOST_CELLS
from fenxr.plot.positions import find_positions
from fenxr.plot.subject import Subject


class Plots:
    """Pictures of a fitted model, as ``model.plot.curves()`` and so on.

    Each method returns the Matplotlib Axes that it drew on: `ax`, or else that of a new pyplot
    figure. With `ax`, pyplot is not used. The grids return a square array of Axes, and their `ax`
    is such an array, or one subplot, which they replace with a grid.

    Examples
    --------
    >>> import fenxr
    >>> from matplotlib.figure import Figure
    >>> model = fenxr.simulate().flows.fen.fit(3, 8, smoothing=0.1, plain=True)
    >>> len(model.plot.curves(n=3, ax=Figure().add_subplot()).lines)
    3
    """

    def __init__(self, subject: Subject) -> None:
        self._model, self._labels, self._coverage, self._activity, self._fitted = subject[:5]
        self._network, self._overview = subject.network, subject.overview

    def edge(
        self,
        flows: xr.DataArray,
        origin: Any,
        destination: Any,
        day: Any = None,
        *,
        level: float = 0.9,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one edge's observations, fitted curve and interval on one day.

        Parameters
        ----------
        flows : xarray.DataArray
            Training days or new ones. Only the day that is drawn is read.
        origin, destination : label
        day : label, optional
            By default, the last day of `flows`.
        level : float
            The share of hidden values that the interval should hold.
        ax : matplotlib.axes.Axes, optional
        """
        ends = [scales.find_node(self._labels.nodes, node) for node in (origin, destination)]
        own = Layout.of(flows, None, self._labels)
        for role, node in zip(("origin", "destination"), ends, strict=True):
            if node not in own.coords.indexes[own.names[role]]:
                raise ValueError(f"These flows have no {role} {node!r}. Pick another edge.")
        found = self._one_day(flows, ends[:1], ends[1:], day, level)
        return through_the_day.edge(found, ends, self._labels, ax)

    def edges(
        self,
        flows: xr.DataArray,
        nodes: Iterable[Any],
        day: Any = None,
        *,
        level: float = 0.9,
        ax: Axes | Grid | None = None,
    ) -> Grid:
        """Draw `edge` for every pair of up to 12 `nodes`, with the origins in rows."""
        nodes = [nodes] if isinstance(nodes, str) or not np.iterable(nodes) else nodes
        nodes = list(dict.fromkeys(scales.find_node(self._labels.nodes, node) for node in nodes))
        if not 1 <= len(nodes) <= MOST_CELLS:
            raise ValueError(f"A grid shows 1 to {MOST_CELLS} nodes, not {len(nodes)}. Pick a few.")
        found = self._one_day(flows, nodes, nodes, day, level)
        return through_the_day.edges(found, nodes, self._labels, ax)

    def forecast(
        self,
        days: int = 7,
        *,
        origin: Any = None,
        destination: Any = None,
        flows: xr.DataArray | None = None,
        daily: bool = True,
        history: int | None = None,
        level: float = 0.9,
        covariates: Covariates = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the last days as they were fitted, and the next `days`' forecast with its interval.

        Parameters
        ----------
        days : int
        origin, destination : label, optional
            One of them draws what leaves or reaches that node, and both draw an edge. By default,
            the network's total.
        flows : xarray.DataArray, optional
            Observations to add, also of the days that are forecast. A sum with a gap is left out.
        daily : bool
            Whether to draw each day's total, or each time slot.
        history : int, optional
            The number of past days: by default 28, or 7 of time slots.
        level, covariates
            As for `FEN.forecast_interval`.
        ax : matplotlib.axes.Axes, optional
        """
        history = (28 if daily else 7) if history is None else whole_number("history", history, 0)
        ends = {
            role: scales.find_node(self._labels.nodes, node)
            for role, node in (("origin", origin), ("destination", destination))
            if node is not None
        }
        part = outlook.Part(self._labels, ends, daily)
        ahead = self._model.forecast(days, covariates=covariates)
        bounds = self._model.forecast_interval(days, level, over=part.over, covariates=covariates)
        seen = np.flatnonzero(self._coverage.any(axis=1))
        table = outlook.gather(part, self._fitted(), seen, history, ahead, bounds, flows)
        return outlook.draw(table, part, level, ax)

    def membership(
        self, *, rotated: bool = True, n: int | None = 12, ax: Axes | None = None
    ) -> Axes:
        """Draw the nodes' memberships as a heat map, each node beside those of its community.

        Parameters
        ----------
        rotated : bool
            Whether to show the simple structure of `FEN.rotated`, or `FEN.membership` itself.
        n : int or None
            The most communities to show, the strongest first. None shows all.
        ax : matplotlib.axes.Axes, optional
        """
        shares = self._model.explained(rotated=rotated)["by_community"].to_numpy()
        table = self._model.rotated()["membership"] if rotated else self._model.membership
        title = "Membership, rotated" if rotated else "Membership"
        return factors.membership(table, shares, title, n, ax)

    def curves(self, n: int | None = 5, *, ax: Axes | None = None) -> Axes:
        """Draw up to `n` basis curves, the strongest first, or all of them for None."""
        shares = self._model.explained()["by_basis"].to_numpy()
        return factors.curves(self._model.curves, shares, self._labels, n, ax)

    def community_flows(
        self, n: int | None = None, day: Any = None, *, ax: Axes | Grid | None = None
    ) -> Grid:
        """Draw `FEN.group_flows`: a row for each origin group, a column for each destination group.

        Each group is headed by its number of nodes and its busiest one.

        Parameters
        ----------
        n : int, optional
            The number of groups, up to 12, as in `FEN.communities`.
        day : label, optional
            A training day. By default the mean day: of weekdays and of weekends, if days are dates.
        ax : matplotlib.axes.Axes or array of them, optional
        """
        groups = self._groups(n)
        if groups["group"].nunique() > MOST_CELLS:
            raise ValueError(f"A grid shows up to {MOST_CELLS} groups, not {n}. Use `group_flows`.")
        sums = self._model.group_flows(n)
        return through_the_day.community_flows(sums, groups, self._labels, day, ax)

    def map(
        self,
        n: int | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the mean day's largest flows, between nodes marked by group and sized by flow.

        Where days are dates, it is the mean weekday.

        Parameters
        ----------
        n : int, optional
            The number of groups, as in `FEN.communities`.
        x, y : str, optional
            Names of node coordinates of `FEN.membership`. By default, x and y, longitude and
            latitude (also as lon, lng or long, and lat), or easting and northing. Without
            those, nodes that have the same partners stand together.
        ax : matplotlib.axes.Axes, optional
        """
        groups, network = self._model.communities(n).to_numpy(), self._network()
        positions = find_positions(self._labels, network, x, y)
        return flow_map.draw(network, positions, groups, self._labels, ax)

    def matrix(self, n: int | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the mean fitted day as an origin-destination matrix, ordered by community.

        Within a group the busiest nodes come first. Of over 150 nodes, neighbours in that order
        share a row, which shows the mean of their pairs.

        Parameters
        ----------
        n : int, optional
            The number of groups, as in `FEN.communities`.
        ax : matplotlib.axes.Axes, optional
        """
        overview = self._overview
        return matrix.draw(overview.edges, self._groups(n), self._labels, overview.adds_up, ax)

    def calendar(self, flows: xr.DataArray | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw each day's total against what was expected, with holidays, odd days and outages.

        Parameters
        ----------
        flows : xarray.DataArray, optional
            Training days or new ones, which are streamed. Without them the fitted totals are
            drawn, with the holidays and outages that the model knows.
        ax : matplotlib.axes.Axes, optional
        """
        can_judge = flows is not None and self._coverage.any(axis=1).sum() >= FEWEST_DAYS
        judged = self._model.anomalies(flows) if flows is not None and can_judge else None
        days = diary(self._overview, self._labels, flows, judged)
        return calendar.draw(days, self._labels, self._overview.adds_up, ax)

    def missing(self, flows: xr.DataArray | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the share of each origin's entries that each day lacks.

        It is of the training data, which are not read again, or else of `flows`, streamed.
        """
        if flows is None:
            return checks.missing(self._coverage, self._labels, ax)
        own = Layout.of(flows, None, self._labels)
        entries = len(own.nodes) * len(own.times)
        return checks.missing(observed_entries(flows, own) / entries, own, ax)

    def outages(self, table: pd.DataFrame | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw outages on the model's days, by node: its own, or a table from `find_outages`."""
        labels = self._labels
        table = self._model.outages if table is None else checked(table, labels.days, labels.nodes)
        return checks.outages(table, labels, ax)

    def anomalies(self, flows: xr.DataArray | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
        """Draw each day's anomaly score, and say what is odd about the worst.

        `flows` may also be a table from `FEN.anomalies`. Of one by node or by edge, each day's
        worst row is drawn.
        """
        table = flows if isinstance(flows, pd.DataFrame) else self._model.anomalies(flows)
        return checks.anomalies(table, self._labels, ax)

    def convergence(self, *, ax: Axes | None = None) -> Axes:
        """Draw each iteration's objective, and on a second scale its gradient norm."""
        model = self._model
        return checks.convergence(model.history, model.converged, model.stop_reason, ax)

    def selection(self, *, ax: Axes | None = None) -> Axes:
        """Draw the held-out error of each trial of the search, beside a simple average's."""
        return checks.selection(self._model.selection, self._labels, ax)

    def _groups(self, n: int | None) -> pd.DataFrame:
        sizes = np.nan_to_num(np.abs(self._activity)).mean(axis=0)
        labels = self._model.communities(n).to_numpy()
        return pd.DataFrame({"group": labels, "size": sizes}, self._labels.nodes)

    def _one_day(
        self,
        flows: xr.DataArray,
        origins: list[Any],
        destinations: list[Any],
        day: Any,
        level: float,
    ) -> xr.Dataset:
        """Return some edges' observations, fit and interval."""
        own = Layout.of(flows, None, self._labels)
        at = scales.find_day(own, day)
        # The whole day informs the fit of each edge, so edges are picked only afterwards.
        flows = flows.assign_coords({d: own.coords[d] for d in own.unlabelled})
        pick = {own.names["day"]: [at]} if own.has_days else {}
        if sparse_fill(flows) is None:
            flows, pick = flows.isel(pick), {}
        # Indexing a sparse array compiles for seconds, so its day is picked from the lazy results.
        observed = with_gaps(flows, Layout.of(flows, None, self._labels))
        fitted, bounds = self._model.reconstruct(flows), self._model.interval(flows, level)
        arrays = {"observed": observed, "fitted": fitted, **bounds}
        arrays = {name: array.isel(pick) for name, array in arrays.items()}
        found = through_the_day.on_edges(arrays, origins, destinations, own)
        return found.assign_attrs(level=level, when=scales.day_title(own, at))
