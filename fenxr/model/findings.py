"""The methods that turn a fitted model into findings. `FEN` inherits them."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import many_passes
from fenxr.execution.sparse import view
from fenxr.families.fitted import Fitted
from fenxr.findings import fitted_flows, structure
from fenxr.findings.anomalies import REASONS, By, find_anomalies
from fenxr.findings.openings import find_changes
from fenxr.findings.usual import Yardstick
from fenxr.labels import tables
from fenxr.labels.axes import day_numbers, is_dated
from fenxr.labels.conditions import Conditions, Covariates
from fenxr.labels.layout import Layout
from fenxr.model.days import Days
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.checks import whole_number
from fenxr.numerics.passes import Array
from fenxr.store.commit import staged_file
from fenxr.store.target import PathLike

if TYPE_CHECKING:
    import networkx


class Findings:
    _fitted: Fitted
    _layout: Layout

    if TYPE_CHECKING:

        @cached_property
        def _in_time(self) -> Fitted: ...

    def communities(self, n: int | None = None) -> xr.DataArray:
        """Return a label for each node, from 0 for the group with the most flow.

        Nodes are grouped by role: whom they trade with and when, whatever their size. The
        coordinate ``strength`` runs from 0, between two groups, to 1, typical of its own.

        Parameters
        ----------
        n : int, optional
            The number of groups. By default it is chosen, up to 12, by the silhouette.
        """
        # scikit-learn takes a second to import, and a worker that only fits has no use for it.
        from fenxr.findings.communities import find_groups

        n = None if n is None else whole_number("n", n, 1)
        if n not in self._groups:
            self._groups[n] = find_groups(self._fitted, n)
        labels, strength = (values.copy() for values in self._groups[n])
        return self._by_node(labels, "community").assign_coords(strength=("node", strength))

    def stability(
        self, n: int | None = None, *, resamples: int = 20, seed: int = 0
    ) -> xr.DataArray:
        """Return the share of bootstrap samples of the days in which each node keeps its label.

        The days' scores are resampled and the nodes grouped again. The fit is not repeated.
        """
        from fenxr.findings.communities import stability

        counts = whole_number("resamples", resamples, 1), whole_number("seed", seed, 0)
        kept = stability(self._fitted, self.communities(n).to_numpy(), *counts)
        return self._by_node(kept, "stability")

    def rotated(self) -> xr.Dataset:
        """Return the factors rotated to simple structure (varimax), which leaves the fit as it is.

        Returns
        -------
        xarray.Dataset
            ``membership``, ``curves`` and ``core``; the paper's reading of the first, as
            ``weight`` (its square) and ``attitude`` (its sign); and ``interaction``, the paper's
            C(t): a curve for each pair of communities on each day.
        """
        point, layout = structure.simple_structure(self._fitted.tucker), self._layout
        membership = tables.membership(point.nodes, layout)
        curves = tables.curves(point.curves, layout)
        core = tables.by_day(point.core, layout)
        interaction = xr.dot(core, curves, dim="basis")
        return xr.Dataset(
            {
                "membership": membership,
                "weight": membership**2,
                "attitude": np.sign(membership),
                "curves": curves,
                "core": core,
                "interaction": interaction.transpose(..., layout.names["time"], *core.dims[3:]),
            }
        )

    def explained(self, *, rotated: bool = False) -> xr.Dataset:
        """Return each community's and basis curve's share of the fitted flows' sum of squares.

        The variables are ``by_community`` and ``by_basis``, and each sums to 1. With `rotated`,
        the communities are those of `rotated`.
        """
        point = structure.simple_structure(self._fitted.tucker) if rotated else self._fitted.tucker
        pairs = zip(("community", "basis"), structure.shares(point.core), strict=True)
        arrays = (tables.numbered(xr.DataArray(x, dims=dim), f"by_{dim}") for dim, x in pairs)
        return xr.Dataset({array.name: array for array in arrays})

    def group_flows(self, n: int | None = None) -> xr.DataArray:
        """Return the fitted flows between the groups of `communities`, in the data's own units.

        The dimensions are (origin_group, destination_group, time, day).
        """
        return self._between(self.communities(n))

    def _between(self, groups: xr.DataArray) -> xr.DataArray:
        layout, dims = self._layout, ("origin_group", "destination_group")
        sums = fitted_flows.group_sums(self._fitted, groups.to_numpy())
        array = layout.label_days(sums, (*dims, layout.names["time"])).rename("flows")
        coords = tables.time_coord(layout) | dict.fromkeys(dims, np.arange(sums.shape[1]))
        units = {key: value for key, value in layout.coords.attrs.items() if key == "units"}
        return array.assign_coords(coords).assign_attrs(units)

    def centrality(self) -> xr.Dataset:
        """Return each node's ``outflow``, ``inflow`` and ``centrality`` through the mean day.

        Centrality is the eigenvector centrality of each slot's flows, both ways, the highest 1.
        """
        slots = [
            (flows.sum(axis=1), flows.sum(axis=0), structure.eigenvector_centrality(flows))
            for flows in fitted_flows.mean_slots(self._fitted)
        ]
        found = zip(("outflow", "inflow", "centrality"), zip(*slots, strict=True), strict=True)
        dims = "node", self._layout.names["time"]
        coords = self._layout.node_coords() | tables.time_coord(self._layout)
        return xr.Dataset({name: (dims, np.stack(values, 1)) for name, values in found}, coords)

    def anomalies(
        self,
        flows: xr.DataArray,
        by: By = "day",
        *,
        limit: int = 10_000,
        only_unexplained: bool = False,
        covariates: Covariates = None,
    ) -> pd.DataFrame:
        """Return a table of how unusual each day, node-day or edge-day is, the worst first.

        Parameters
        ----------
        flows : xarray.DataArray
            Training days or new ones. They are streamed, twice if several are new.
        by : {"day", "node", "edge"}
        limit : int
            The most rows to return.
        only_unexplained : bool
            Whether to expect what a day's holiday and covariates bring, so that only the rest
            counts. By default each day is held against an ordinary one.
        covariates : pandas.DataFrame or xarray.Dataset, optional
            Their values on new days, if the model has any. `only_unexplained` needs them.

        Returns
        -------
        pandas.DataFrame
            Labels and ``day``; ``observed`` and ``expected``, both summed over the observed
            entries (of a node, those that leave or reach it); ``score``, in standard deviations,
            where over 4 deserves a look; and the ``reason`` for it: the "total", the "timing"
            within the day, one "node" of a day, or an "outage". ``expected`` is what the other days
            lead the model to expect. For nodes and edges it is scaled by how busy most nodes were
            that day. A model with holidays adds their names as ``holiday``, which other days lack.
        """
        if by not in ("day", "node", "edge"):
            raise ValueError(f"by must be 'day', 'node' or 'edge', not {by!r}.")
        limit = whole_number("limit", limit, 1)
        return self._anomalies(flows, (by,), limit, only_unexplained, covariates)[0]

    def _anomalies(
        self,
        flows: xr.DataArray,
        ways: tuple[By, ...],
        limit: int = 10_000,
        only_unexplained: bool = False,
        covariates: Covariates = None,
    ) -> list[pd.DataFrame]:
        fit = self._in_time
        yardstick, told = (
            Yardstick.of(fit, bool(only_unexplained)),
            Conditions.parse(fit.conditions),
        )
        days = Days.observed(fit, self._layout, flows, yardstick.past, covariates)
        layout, data = days.layout, view(days.tiles, fit.model.sparse)
        calendar = _with_covariates(days, covariates, bool(only_unexplained))
        with many_passes():
            if days.past is not None:
                yardstick = yardstick.hearing(data, calendar)
            found = find_anomalies(yardstick, data, calendar, ways, limit)
        pairs = zip(found, ways, strict=True)
        return [_anomaly_table(rows, by, layout, told, calendar) for rows, by in pairs]

    def openings(self) -> pd.DataFrame:
        """Return the nodes that open or close for good during the training days.

        The columns are ``node``, the first ``day`` of its new state, and the ``change``: "opens"
        or "closes". A closed node is one that was observed, and carried next to nothing.
        """
        days = self._layout.days
        changes = find_changes(self._fitted, day_numbers(days, days))
        node, day, opens = np.array(changes, int).reshape(-1, 3).T
        columns = {"node": self._layout.nodes[node], self._layout.names["day"]: days[day]}
        return pd.DataFrame({**columns, "change": np.where(opens, "opens", "closes")})

    def to_tables(self, n: int | None = None) -> dict[str, pd.DataFrame]:
        """Return tidy tables of the "nodes", the "edges" and the "groups" of `communities`.

        Flows of nodes and edges are totals of the mean fitted day. Absent edges are left out.
        Of a Poisson model with over 100,000 edges, the heaviest 100,000 are listed, less those
        that expect under one trip in all the training days. The edges' ``attrs["share"]`` is the
        share of the flow that is listed.
        """
        totals, nodes = fitted_flows.mean_totals(self._fitted), self._layout.nodes
        groups = self.communities(n)
        table = groups.to_dataframe()
        origin, destination = np.nonzero(listed := fitted_flows.notable_edges(self._fitted, totals))
        ends = {"origin": nodes[origin], "destination": nodes[destination]}
        table = table.assign(outflow=totals.sum(axis=1), inflow=totals.sum(axis=0))
        edges = pd.DataFrame({**ends, "weight": totals[origin, destination]})
        edges.attrs["share"] = 1 - float(totals[~listed].sum() / (totals.sum() or 1))
        return {
            "nodes": table.reset_index(),
            "edges": edges,
            "groups": self._between(groups).to_dataframe().reset_index(),
        }

    def to_networkx(self, n: int | None = None) -> networkx.DiGraph:
        """Return the mean fitted day as a graph, with the columns of `to_tables` as attributes.

        Edges of no weight are left out.
        """
        import networkx

        found, graph = self.to_tables(n), networkx.DiGraph()
        graph.add_nodes_from(found["nodes"].set_index("node").to_dict("index").items())
        edges = found["edges"].query("weight != 0")
        graph.add_weighted_edges_from(edges.itertuples(index=False, name=None))
        return graph

    def to_geojson(
        self,
        path: PathLike,
        n: int | None = None,
        *,
        threshold: float = 0.0,
        overwrite: bool = False,
    ) -> dict[str, float]:
        """Write the nodes as points, and the edges of the mean fitted day as lines.

        Nodes without a position are left out, with their edges and a warning.

        Parameters
        ----------
        path : path or URL
            The file appears whole or not at all.
        n : int, optional
            The number of groups, as for `communities`.
        threshold : float
            The least that an edge must carry in a day. By default, edges are those of `to_tables`.
        overwrite : bool
            Whether to replace a file that exists.

        Returns
        -------
        dict
            The number of ``nodes`` and ``edges`` written, and the ``dropped_share`` of the flow.
        """
        from fenxr.store.export import checked_threshold
        from fenxr.store.writers import geojson, network

        threshold, places = checked_threshold(threshold), network.positions(self._layout)
        with staged_file(path, overwrite) as file:
            groups, totals = self.communities(n), fitted_flows.mean_totals(self._fitted)
            if threshold:
                wanted = np.abs(totals) >= threshold
            else:
                wanted = fitted_flows.notable_edges(self._fitted, totals)
            return geojson.write_geojson(places, groups.to_dataframe(), totals, wanted, file)

    @cached_property
    def _groups(self) -> dict[int | None, tuple[Array, Array]]:
        """The groups found so far. A report asks four times, and a large network takes seconds."""
        return {}

    def _by_node(self, values: Array, name: str) -> xr.DataArray:
        return xr.DataArray(values, self._layout.node_coords(), "node", name)


def _anomaly_table(
    rows: Array, by: By, layout: Layout, told: Conditions, calendar: Calendar
) -> pd.DataFrame:
    score, day, unit, observed, expected, reason = rows.T
    origin, destination = np.divmod(unit.astype(int), len(layout.nodes))
    columns: dict[str, dict[Hashable, Array]] = {
        "day": {},
        "node": {"node": destination},
        "edge": {layout.names["origin"]: origin, layout.names["destination"]: destination},
    }
    table = pd.DataFrame(
        {
            **{name: layout.nodes[at] for name, at in columns[by].items()},
            layout.names["day"]: layout.days[day.astype(int)],
            "observed": observed,
            "expected": expected,
            "score": score,
            "reason": np.array(REASONS)[reason.astype(int)],
        }
    )
    if told.country or told.dates:
        names = told.names(calendar.numbers) if is_dated(layout.days) else {}
        table["holiday"] = [names.get(x) for x in calendar.numbers[day.astype(int)]]
    return table


def _with_covariates(days: Days, covariates: Covariates, needed: bool) -> Calendar:
    """Return the days' calendar, in which training days have the covariates that the fit had."""
    calendar, trained = cast(Calendar, days.calendar), cast(Calendar, days.fit.calendar)
    at = pd.Index(trained.numbers).get_indexer(calendar.numbers)
    if needed and (new := at < 0).any():
        layout = days.layout.on_days_of(
            xr.DataArray(new, {days.layout.names["day"]: days.layout.days})[new]
        )
        told = Conditions.parse(days.fit.conditions)
        told.calendar(layout, calendar.numbers[new], covariates, "`only_unexplained`")
    values = np.where((at < 0)[:, None, None], calendar.covariates, trained.covariates[at])
    return calendar._replace(covariates=values)
