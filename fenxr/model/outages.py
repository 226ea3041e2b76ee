"""Outages of labelled flows: finding them, and what a fit does about them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import many_passes
from fenxr.families.fitted import Fitted, Rhythm
from fenxr.findings.blame import outages_in
from fenxr.labels import spans
from fenxr.labels.conditions import Conditions, Holidays
from fenxr.labels.inputs import as_given
from fenxr.labels.layout import Layout
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.census import Census
from fenxr.numerics.passes import Array, Data
from fenxr.outages.expectation import TRICKLE
from fenxr.outages.search import Outage, search
from fenxr.outages.traffic import Traffic, count_traffic
from fenxr.progress.stages import stage
from fenxr.timeline.past import leading_part, slot_totals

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
    with stage("finding outages"):
        with many_passes():
            traffic = count_traffic(as_given(flows, layout))
        return _listed(_search(traffic, layout, holidays), layout)


def with_outages(flows: xr.DataArray, layout: Layout, given: Outages, holidays: Array) -> Layout:
    """Return the layout in which a fit's `outages` are unobserved."""
    return _with(layout, given, lambda: found_in(flows, layout, holidays))


def with_later_outages(
    fit: Fitted, flows: xr.DataArray, layout: Layout, calendar: Calendar, given: Outages
) -> Layout:
    """The same for the days of an update."""

    def find() -> pd.DataFrame:
        return _listed(outages_in(fit, count_traffic(as_given(flows, layout)), calendar), layout)

    return _with(layout, given, find)


def _with(layout: Layout, given: Outages, find: Callable[[], pd.DataFrame]) -> Layout:
    if given is None or (isinstance(given, pd.DataFrame) and given.empty):
        return layout
    if not layout.names_its_days:
        raise ValueError(
            f"Outages are matched to days by label, so {layout.names['day']!r} needs dates or "
            "whole numbers. Give it those with `assign_coords`."
        )
    if isinstance(given, str) and given == "auto":
        table = find()
    else:
        table = spans.checked(given, layout.days, layout.nodes)
        if misgiving := spans.misgiving(table, layout.days, layout.times):
            warnings.warn(misgiving, stacklevel=4)
    if len(table) and layout.outages is not None:
        table = pd.concat([layout.outages, table], ignore_index=True).drop_duplicates()
        table = table.sort_values("start", kind="stable", ignore_index=True)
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
    # A weekend day that has no like may have shorter hours than the other.
    kinds = layout.kinds[census.seen_days]
    judged = (layout.kinds < 5) | (np.bincount(kinds, minlength=7)[layout.kinds] > 1)
    found = [x for x in _search(slots, layout, holidays) if x.node < 0 and judged[x.first[0]]]
    entries = census.origins + census.destinations
    # A day that was seen in part may have been seen only at night.
    entries = entries * (entries >= 0.8 * entries.max(axis=0))
    days = Traffic(*(x[..., None, None] for x in (census.volumes, entries)))
    _warn(found + [x for x in _search(days, layout, holidays) if x.node >= 0], least, layout)


def warn_of_later_outages(
    fit: Fitted, data: Data, census: Census, layout: Layout, calendar: Calendar
) -> None:
    """The same for an update. Its days are read again only if a node or a slot looks dead."""
    if census.minimum < 0 or not cast(Rhythm, fit.rhythm).unit or not len(fit.seen_days):
        return
    last = fit.seen_days[-7:]
    slots = slot_totals(leading_part(fit.tucker.core)[last], fit.tucker.frame).min(axis=0)
    means = np.nan_to_num(fit.activity[last]).min(axis=0)
    nodes = means * (census.origins + census.destinations)
    least = max(_LARGE_SHARE * slots.sum(), _LARGE_TRIPS)
    pairs = (census.slot_volumes, slots * (census.slots > 0)), (census.volumes, nodes)
    if any(((due * (found <= TRICKLE * due)).sum(axis=1) >= least).any() for found, due in pairs):
        _warn(outages_in(fit, count_traffic(data), calendar), least, layout)


def _warn(found: list[Outage], least: float, layout: Layout) -> None:
    if large := [outage for outage in found if outage.expected >= least]:
        node, start, _, expected = _listed([max(large, key=lambda x: x.expected)], layout).iloc[0]
        where = "the whole network" if node is None else f"the node {node!r}"
        when = start if node is None else str(start).rpartition(" ")[0]
        warnings.warn(
            f"The flows seem to have {len(large)} large outage{'s' * (len(large) > 1)}, which the "
            f"fit learns as low demand: from {when}, {where} has almost none of about "
            f"{expected:,.0f} trips. Pass outages='auto' to treat outages as unobserved, or "
            "list them with `fenxr.find_outages`.",
            stacklevel=4,
        )


def _search(traffic: Traffic, layout: Layout, holidays: Array) -> list[Outage]:
    return search(traffic, layout.numbers, layout.kinds >= 5, holidays)


def _listed(found: list[Outage], layout: Layout) -> pd.DataFrame:
    starts, ends = spans.slot_edges(layout.days, layout.times)
    labels = [*layout.nodes, None]
    return spans.as_table(
        [labels[outage.node] for outage in found],
        np.array([starts[outage.first] for outage in found], starts.dtype),
        np.array([ends[outage.last] for outage in found], ends.dtype),
        [outage.expected for outage in found],
    )
