"""Outages of labelled flows: finding them, and what a fit does about them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import many_passes
from fenxr.labels import spans
from fenxr.labels.conditions import Conditions, Holidays
from fenxr.labels.inputs import as_given
from fenxr.labels.layout import Layout
from fenxr.numerics.passes import Array
from fenxr.outages.search import search
from fenxr.outages.traffic import Traffic, count_traffic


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
