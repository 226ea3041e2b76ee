"""Outages of labelled flows: finding them, and what a fit does about them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import many_passes
from fenxr.labels import spans
from fenxr.labels.conditions import Conditions, Holidays
from fenxr.labels.inputs import as_given
from fenxr.labels.layout import Layout
from fenxr.numerics.census import Census
from fenxr.numerics.passes import Array
from fenxr.outages.search import search
from fenxr.outages.traffic import Traffic, count_traffic

Outages: TypeAlias = pd.DataFrame | str | os.PathLike | None

# A fit warns of an outage that lost this share of all trips, and at least so many.
_LARGE_SHARE, _LARGE_TRIPS = 1e-3, 100


def find_outages(
    flows: xr.DataArray, *, holidays: Holidays = None, dims: Mapping[str, Hashable] | None = None
) -> pd.DataFrame:
    """List the spans in which almost nothing was recorded where much was expected.

    It reads the flows once, and needs no model.

    Parameters
    ----------
    flows : xarray.DataArray
        Counts of several days: dense, sparse or lazy. What is NaN is no outage.
    holidays : str, list of dates, or mapping from dates to names, optional
        Days that are not judged. A quiet holiday needs no mention, but one without any service
        looks like a lost file.
    dims : dict, optional
        Your names for the dimensions, as for `fenxr.fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each outage: the ``node``, which is missing for the whole network, its ``start``
        and ``end`` by the wall clock, with the end excluded, and the trips ``expected``.

    Examples
    --------
    >>> import fenxr
    >>> flows = fenxr.datasets.metro(n_stations=12, n_days=21)
    >>> flows[10, :, :, 8:11] = 0
    >>> outages = fenxr.find_outages(flows)
    >>> (outages.end - outages.start).item()
    Timedelta('0 days 03:00:00')
    """
    layout = Layout.of(flows, dims)
    calendar = Conditions.of(holidays, None, layout).calendar(layout, layout.numbers, None, None)
    return found_in(flows, layout, calendar.is_holiday)


def found_in(flows: xr.DataArray, layout: Layout, holidays: Array) -> pd.DataFrame:
    with many_passes():
        traffic = count_traffic(as_given(flows, layout))
    return _table(traffic, layout, holidays)


def with_outages(flows: xr.DataArray, layout: Layout, given: Outages, holidays: Array) -> Layout:
    """Return the layout in which a fit's `outages` are unobserved."""
    if given is None:
        return layout
    if not layout.names_its_days:
        raise ValueError(
            f"Outages are matched to days by label, so {layout.names['day']!r} needs dates or "
            "whole numbers. Give it those with `assign_coords`."
        )
    if isinstance(given, str) and given == "auto":
        table = found_in(flows, layout, holidays)
    else:
        table = spans.checked(given, layout.days, layout.nodes)
        if misgiving := spans.misgiving(table, layout.days, layout.times):
            warnings.warn(misgiving, stacklevel=3)
    return replace(layout, outages=table) if len(table) else layout


def outages_of(layout: Layout) -> pd.DataFrame:
    if layout.outages is not None:
        return layout.outages.copy()
    none = spans.slot_edges(layout.days, layout.times)[0][:0, 0]
    return spans.as_table([], none, none, [])


def warn_of_outages(census: Census, layout: Layout, holidays: Array) -> None:
    """Warn of large ones that a fit's first pass shows: the network's, and nodes' whole days."""
    least = max(_LARGE_SHARE * census.total, _LARGE_TRIPS)
    if census.minimum < 0 or census.total < least or len(census.seen_days) < 2:
        return
    slots = Traffic(*(x[:, None, :, None] for x in (census.slot_volumes, census.slots)))
    network: list[Any] = [
        row for row in _table(slots, layout, holidays).itertuples() if row.node is None
    ]
    entries = census.origins + census.destinations
    # A day that was seen in part may have been seen only at night.
    entries = entries * (entries >= 0.8 * entries.max(axis=0))
    days = Traffic(*(x[..., None, None] for x in (census.volumes, entries)))
    nodes = [row for row in _table(days, layout, holidays).itertuples() if row.node is not None]
    if large := [row for row in network + nodes if row.expected >= least]:
        worst = max(large, key=lambda row: row.expected)
        where = "the whole network" if worst.node is None else f"the node {worst.node!r}"
        when = worst.start if worst.node is None else str(worst.start).rpartition(" ")[0]
        warnings.warn(
            f"The flows seem to have {len(large)} large outage{'s' * (len(large) > 1)}, which the "
            f"fit learns as low demand: from {when}, {where} has almost none of about "
            f"{worst.expected:,.0f} trips. Pass outages='auto' to treat outages as unobserved, or "
            "list them with `fenxr.find_outages`.",
            stacklevel=3,
        )


def _table(traffic: Traffic, layout: Layout, holidays: Array) -> pd.DataFrame:
    found = search(traffic, layout.numbers, layout.kinds >= 5, holidays)
    starts, ends = spans.slot_edges(layout.days, layout.times)
    labels = [*layout.nodes, None]
    return spans.as_table(
        [labels[outage.node] for outage in found],
        np.array([starts[outage.first] for outage in found], starts.dtype),
        np.array([ends[outage.last] for outage in found], ends.dtype),
        [outage.expected for outage in found],
    )
