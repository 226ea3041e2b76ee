"""`from_records`."""

from __future__ import annotations

import datetime as dt
import logging
import tempfile
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Literal

import numpy as np
import xarray as xr

from fenxr.progress.stages import stage
from fenxr.records import appending, building, spill
from fenxr.records.grid import Grid
from fenxr.records.joining import joined_dense, joined_sparse
from fenxr.records.options import Clock, Date, Sparse
from fenxr.records.picking import Column
from fenxr.records.plan import Plan
from fenxr.store.commit import Writer, writing
from fenxr.store.dense_store import DenseFlows, commit_dense
from fenxr.store.flows import open_store
from fenxr.store.pinning import open_pinned
from fenxr.store.sparse_store import SparseStore, commit_sparse
from fenxr.store.target import PathLike

Given = dict[str, Any]


def from_records(
    source: Any,
    *,
    origin: Column | Sequence[Column] | None = None,
    destination: Column | Sequence[Column] | None = None,
    time: Column | Sequence[Column] | None = None,
    value: Column | Literal[False] | None = None,
    freq: str | dt.timedelta | None = None,
    kind: str | None = None,
    day_start: Clock | None = None,
    hours: Sequence[Clock] | None = None,
    start: Date | None = None,
    end: Date | None = None,
    tz: str | dt.tzinfo | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    clock: str | None = None,
    nodes: Iterable[Hashable] | int | None = None,
    min_daily_mean: float | None = None,
    matrices: str | Sequence[str] | None = None,
    taps: Mapping[str, Any] | None = None,
    max_trip: str | dt.timedelta | None = None,
    zones: Any = None,
    zone_label: str | None = None,
    stations: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sparse: Sparse | None = None,
    out: PathLike | None = None,
    append: bool = False,
    overwrite: bool = False,
) -> xr.DataArray:
    """Turn trip records, station-pair tables or readings into flows.

    Parameters
    ----------
    source : path, glob, folder, DataFrame, or a list of those
        CSV or TSV (also in .gz or .zip), Parquet or xlsx files; pandas or Dask DataFrames.
    origin, destination, time, value : str or int, optional
        Columns, by name or by position from 0. By default they are found by their usual names.
        `time` may be several, such as a date and an hour, or a year, month, day, hour and minute.
        ``value=False`` makes every row one trip.
    freq : str or timedelta, optional
        The length of a slot. By default an hour for counts, and for samples the longest that
        has every reading at a slot's start.
    kind : {"counts", "samples"}, optional
        Counts, the default, add up, and are 0 where there is no row. Samples are averaged, and
        NaN there.
    day_start : str or number, optional
        When the service day starts, such as ``"04:00"``. Earlier rows belong to the day before.
    hours : (from, to), optional
        The hours to keep, such as ``(6, "22:30")``. `to` itself is left out.
    start, end : date, optional
        The first and the last day to keep.
    tz : str, optional
        The zone to which times with an offset are converted. Others are local already.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April. Needed only where the other dates do not show it.
    yearfirst : bool, optional
        Whether 24/03/18 is in 2024. Needed only where the other dates do not show it.
    clock : str, optional
        What a time of day that is a bare number counts: "hours", "minutes", "seconds", "days",
        "hhmm", "hhmmss", "hh.mm", or slots of a length such as "30min". Add "-from-1" where the
        first is 1. Needed only where the whole column does not show it.
    nodes : list or int, optional
        The nodes to keep, or how many of the busiest.
    min_daily_mean : float, optional
        Edges with fewer trips a day, or a lower mean reading, become NaN and are marked in the
        coordinate `absent`.
    matrices : str or list, optional
        The sheets, files or OMX matrices to read, by name or by a pattern such as ``"bus_*"``.
        Those of one time are added up only if a list names each.
    taps : dict, optional
        For a log with a row for each tap: the columns ``"card"``, ``"station"`` and
        ``"direction"``, and the direction's values for ``"entry"`` and ``"exit"``. Those left out
        are found by their names and contents.
    max_trip : str or timedelta, optional
        The longest time from a tap in to its tap out, by default 4 hours.
    zones : path, GeoDataFrame or str, optional
        For trips with coordinates: polygons, in GeoJSON or any file that GeoPandas reads, or H3
        cells, as in ``"h3:8"``. `origin` and `destination` may then each be a pair of columns, a
        latitude and a longitude. Needs the extra `geo`.
    zone_label : str, optional
        The property that labels the zones. By default a name that tells them apart, or an id.
    stations : path, DataFrame or False, optional
        The nodes' names and positions, for the coordinates `origin_name`, `origin_lat`,
        `origin_lon` and the destinations' like: a table, GTFS stops, GBFS or GeoJSON. By default
        they come from the records' own columns, or the zones. False leaves them out.
    encoding : str, optional
        The encoding of text files that have no byte-order mark.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where all values are like 1,234.
    sparse : bool or "auto", optional
        Whether to hold only the filled cells, as `sparse.COO`. "auto" does so for counts with
        over 2**24 entries, under 5% filled. By default flows are dense, or like the store that is
        appended to.
    out : path or URL, optional
        A Zarr store to stream the flows to. It appears whole or not at all.
    append, overwrite : bool
        Add new days to the store at `out`, with its settings, or replace it.

    Returns
    -------
    xarray.DataArray
        Flows over (day, origin, destination, time), lazy if `out` is given. A day without any
        record is NaN, or in sparse counts False in the coordinate `observed`. The attrs account
        for every row, and ``attrs["summary"]`` says what was chosen.

    Raises
    ------
    ValueError
        If the files are ambiguous, many rows are bad, or the array would be past the limits.

    Examples
    --------
    >>> import fenxr, pandas as pd
    >>> trips = pd.DataFrame(
    ...     {
    ...         "started_at": ["2024-03-04 08:10", "2024-03-04 08:50", "2024-03-05 17:05", "?"],
    ...         "From Station": ["Elm", "Elm", "Oak", "Oak"],
    ...         "To Station": ["Oak", "Oak", "Elm", "Elm"],
    ...     }
    ... )
    >>> flows = fenxr.from_records(trips)
    >>> flows.shape
    (2, 2, 2, 24)
    >>> flows.sel(day="2024-03-04", origin="Elm", destination="Oak", time="8h").item()
    2.0
    >>> flows.attrs["rows_set_aside"]
    {'bad date': 1}
    """
    given: dict[str, Any] = {
        **{"kind": kind, "freq": freq, "day_start": day_start, "hours": hours, "tz": tz},
        **{"start": start, "end": end, "nodes": nodes, "min_daily_mean": min_daily_mean},
    }
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} is no decimal mark. Use '.' or ','.")
    if sparse not in (None, True, False, "auto"):
        raise ValueError(f"sparse={sparse!r} is unknown. Use True, False or 'auto'.")
    sparse = sparse if sparse in (None, "auto") else bool(sparse)
    if append and overwrite:
        raise ValueError("`append` keeps the store's days and `overwrite` drops them. Choose one.")
    if append and out is None:
        raise ValueError("`append` needs a store to add to. Name it with `out`.")
    columns = {"origin": origin, "destination": destination, "time": time, "value": value}
    spelling: Given = {"dayfirst": dayfirst, "encoding": encoding, "decimal": decimal}
    spelling |= {"yearfirst": yearfirst, "clock": clock}
    length = max_trip if max_trip is None else str(max_trip)
    spelling |= {"matrices": matrices, "taps": taps, "max_trip": length}
    where = {"zones": zones, "zone_label": zone_label, "stations": stations}
    with nullcontext() if out is None else writing(out, overwrite or append) as writer:
        store = appending.open_earlier(writer.target) if writer and append else None
        earlier = None if store is None else store["flows"]
        plan = Plan(_said(given), _said(columns), _said(spelling), where, sparse, earlier)
        flows = _load(source, plan, writer, store)
    logging.getLogger("fenxr").info("%s", flows.attrs["summary"])
    return flows


def _said(options: Given) -> Given:
    return {name: value for name, value in options.items() if value is not None}


def _load(source: Any, plan: Plan, writer: Writer | None, store: xr.Dataset | None) -> xr.DataArray:
    with stage("opening the records"), tempfile.SpooledTemporaryFile(spill.MEMORY_BYTES) as file:
        loaded = plan.read(source, spill.Spill(file), stored=writer is not None)
        grid, attrs = loaded.grid, loaded.attrs
        if writer is None:
            if grid.sizes is None:
                return building.in_memory(grid, attrs)
            return building.sparse(grid, grid.sizes, attrs).in_memory()
        _commit(grid, plan.stored_attrs(loaded), writer, store)
    return open_store(writer.target, writer.target.url(writer.target.path))["flows"]


def _commit(grid: Grid, attrs: Given, writer: Writer, store: xr.Dataset | None) -> None:
    """Write the flows, after those of `store` if there is one."""
    first, target = np.datetime64(int(grid.days[0]), "D"), writer.target
    goes_on = store is not None and first > store.indexes["day"][-1]
    if grid.sizes is None:
        new = building.lazy(grid, attrs)
        if store is None:
            commit_dense(DenseFlows.of(new), writer)
        else:
            commit_dense(joined_dense(store["flows"], new, grid.options), writer, store, goes_on)
    else:
        cells, after = building.sparse(grid, grid.sizes, attrs), None
        if store is not None:
            after = SparseStore(open_pinned(target, target.url(target.path)), target.name)
            cells = joined_sparse(after.flows, cells, grid.options)
        commit_sparse(cells, writer, after, goes_on)
