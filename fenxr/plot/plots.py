"""The pictures that a model offers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fenxr.plot import checks, factors
from fenxr.plot import flows as through_the_day
from fenxr.plot.canvas import Grid

if TYPE_CHECKING:
    from fenxr.model.fen import FEN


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

    def __init__(self, model: FEN) -> None:
        self._model = model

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
        return through_the_day.edge(self._model, flows, origin, destination, day, level, ax)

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
        return through_the_day.edges(self._model, flows, nodes, day, level, ax)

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
        return factors.membership(self._model, rotated, n, ax)

    def curves(self, n: int | None = 5, *, ax: Axes | None = None) -> Axes:
        """Draw up to `n` basis curves, the strongest first, or all of them for None."""
        return factors.curves(self._model, n, ax)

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
        return through_the_day.community_flows(self._model, n, day, ax)

    def map(
        self,
        n: int | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the nodes where they are, marked by their groups and sized by their flow.

        Parameters
        ----------
        n : int, optional
            The number of groups, as in `FEN.communities`.
        x, y : str, optional
            Names of node coordinates of `FEN.membership`. By default, x and y, longitude and
            latitude (also as lon, lng or long, and lat), or easting and northing.
        ax : matplotlib.axes.Axes, optional
        """
        return factors.node_map(self._model, n, x, y, ax)

    def missing(self, flows: xr.DataArray | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the share of each origin's entries that each day lacks.

        It is of the training data, which are not read again, or else of `flows`, streamed.
        """
        return checks.missing(self._model, flows, ax)

    def anomalies(self, flows: xr.DataArray | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
        """Draw each day's anomaly score, and say what is odd about the worst.

        `flows` may also be a table from `FEN.anomalies`. Of one by node or by edge, each day's
        worst row is drawn.
        """
        return checks.anomalies(self._model, flows, ax)

    def convergence(self, *, ax: Axes | None = None) -> Axes:
        """Draw each iteration's objective, and on a second scale its gradient norm."""
        return checks.convergence(self._model, ax)

    def selection(self, *, ax: Axes | None = None) -> Axes:
        """Draw the held-out error of each trial of the search, beside a simple average's."""
        return checks.selection(self._model, ax)
