"""Outages as a table of timestamps, and as the slots that they cover."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fenxr.labels.axes import clock, day_numbers, is_dated, some
from fenxr.numerics.passes import Array

COLUMNS = ["node", "start", "end", "expected"]
_MONDAY = np.datetime64("1970-01-05", "us")
_DAY = 86_400


def slot_edges(days: pd.Index, times: pd.Index) -> tuple[Array, Array]:
    """Return when each (day, time) begins and ends, by the wall clock.

    Days that are not dates give durations since day 0. Times that are numbers are hours if they
    can be, and otherwise equal parts of a day.
    """
    seconds = clock(times)
    if times.dtype.kind in "iuf":
        hours = _may_be_hours(seconds)
        seconds = seconds * 3600 if hours else np.arange(len(times)) * _DAY / len(times)
    steps = np.diff(seconds)
    width = np.minimum(np.r_[steps, np.inf], np.median(steps) if len(steps) else _DAY)
    origin = _MONDAY if is_dated(days) else np.timedelta64(0, "us")
    midnights = origin + day_numbers(days, days).astype("m8[D]")[:, None]
    starts, ends = (np.rint(x * 1e6).astype("m8[us]") for x in (seconds, seconds + width))
    return midnights + starts, midnights + ends


def _may_be_hours(numbers: Array) -> bool:
    """A day of service may run past midnight, as from 5 to 25. From 0 or 1, those count slots."""
    first, last = numbers[0], numbers[-1]
    return bool((first >= 0 and last < 24) or (1 < first < 24 and last - first < 24))


def misgiving(table: pd.DataFrame, days: pd.Index, times: pd.Index) -> str | None:
    """Return why a user's outages may not cover the slots that were meant."""
    starts, ends = slot_edges(days, times)
    if times.dtype.kind in "iuf":
        hours = _may_be_hours(times.to_numpy())
        # Rows that were found, and so have `expected`, were dated by the same reading.
        moments = table.loc[table["expected"].isna(), ["start", "end"]].to_numpy()
        sure = hours and (times[0] > 1 or times[-1] >= 23)
        if not sure and (moments.astype(np.int64) % (_DAY * 10**6)).any():
            return (
                f"The outages have times of day, but the flows' times are the numbers {some(times)}"
                f", which are taken for {'hours' if hours else 'equal parts of a day'}. To be sure "
                "of the slots, give the flows timedeltas since midnight with `assign_coords`."
            )
    # Those of later days are kept for updates.
    past = len(table) and (table["start"] < ends.max()).all()
    if past and untouched(table.assign(node=None), days, pd.Index([]), times).all():
        return (
            f"None of the outages touches a slot of the flows, which run from "
            f"{pd.Index(starts.ravel()).min()} to {pd.Index(ends.ravel()).max()}, so nothing is "
            "masked. Check their dates and times."
        )
    return None


def as_table(nodes: Sequence[Any], starts: Any, ends: Any, expected: Any) -> pd.DataFrame:
    """Return outages in order of time. A node of None is the whole network."""
    columns = pd.Series(nodes, dtype=object), starts, ends, np.asarray(expected, float)
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    return table.sort_values("start", kind="stable", ignore_index=True)


def untouched(table: pd.DataFrame, days: pd.Index, nodes: pd.Index, times: pd.Index) -> Array:
    """Return which (day, node, time) no outage touches. The last two may have a length of 1."""
    starts, ends = slot_edges(days, times)
    if comparable := starts.dtype.kind == table["start"].dtype.kind:
        table = table[(table["start"] < ends.max()) & (table["end"] > starts.min())]
    if not comparable or table.empty:
        return np.ones((len(days), 1, 1), bool)
    working = np.ones(
        (len(days), len(nodes) if table["node"].notna().any() else 1, len(times)), bool
    )
    for node, start, end in zip(*(table[name].to_numpy() for name in COLUMNS[:3]), strict=True):
        at = np.flatnonzero((starts[:, 0] < end) & (ends[:, -1] > start))
        day, slot = np.nonzero((starts[at] < end) & (ends[at] > start))
        working[at[day], slice(None) if node is None else nodes.get_loc(node), slot] = False
    return working


def checked(given: Any, days: pd.Index, nodes: pd.Index) -> pd.DataFrame:
    """Return a user's table, or the CSV file at a path, in the form that `as_table` gives."""
    if isinstance(given, str | os.PathLike):
        given = _read(given)
    if not isinstance(given, pd.DataFrame):
        raise TypeError(
            "outages must be a table such as `fenxr.find_outages` returns, the path of a CSV "
            f"file, or 'auto', not {type(given).__name__}."
        )
    if lacking := [name for name in COLUMNS[:3] if name not in given.columns]:
        raise ValueError(
            f"The outages have no column {lacking[0]!r}, only {list(given.columns)}. They need "
            "node, start and end. Leave a row's node empty for the whole network."
        )
    starts, ends = (_moments(given[name], days) for name in ("start", "end"))
    if len(wrong := np.flatnonzero(ends <= starts)):
        raise ValueError(
            f"The outage in row {wrong[0] + 1} ends at {given['end'].iloc[wrong[0]]}, which is not "
            f"after its start, {given['start'].iloc[wrong[0]]}. The end is excluded: give the "
            "moment at which the feed worked again."
        )
    expected = pd.to_numeric(given.reindex(columns=COLUMNS)["expected"], errors="coerce")
    return as_table(_nodes(given["node"], nodes), starts, ends, expected)


def _read(path: str | os.PathLike) -> pd.DataFrame:
    try:
        # As text, so that the stations "007" and "NA" stay what they are.
        return pd.read_csv(path, dtype=str, keep_default_na=False, skipinitialspace=True)
    except FileNotFoundError:
        raise FileNotFoundError(
            f"There is no file of outages at {os.fspath(path)!r}. Give a CSV file, or 'auto'."
        ) from None
    except ValueError as error:
        raise ValueError(
            f"Could not read the outages in {os.fspath(path)!r} ({error}). Give a CSV file in "
            "UTF-8 with the columns node, start and end."
        ) from error


def _moments(column: pd.Series, days: pd.Index) -> Array:
    dated, zone, found = is_dated(days), getattr(days, "tz", None), []
    for row, value in enumerate(column, 1):
        moment: Any
        try:
            # Only ISO dates: 03/04 is another day in another country.
            moment = pd.to_datetime(str(value), format="ISO8601") if dated else pd.Timedelta(value)
        except (TypeError, ValueError):
            moment = pd.NaT
        if pd.isna(moment) or isinstance(value, int | float):
            like = "2025-03-04 07:00" if dated else "3 days 07:00:00, as the days are not dates"
            raise ValueError(
                f"The outage in row {row} has the {column.name} {value!r}. Write it like {like}."
            )
        if dated and moment.tz is not None:
            if zone is None:
                raise ValueError(
                    f"The outage in row {row} has a time zone, and the flows' days have none. "
                    "Give its times by the flows' own clock, without a zone."
                )
            moment = moment.tz_convert(zone).tz_localize(None)
        found.append(moment.to_numpy())
    return np.array(found, "M8[us]" if dated else "m8[us]")


def _nodes(column: pd.Series, nodes: pd.Index) -> list[Any]:
    # A file spells numbers as text, and a column of them with an empty cell has become floats.
    known: dict[Any, Any] = {f"{node}.0": node for node in nodes if nodes.dtype.kind in "iu"}
    # `fenxr outages` puts an apostrophe before what a spreadsheet would run.
    known |= {f"'{node}": node for node in nodes}
    known |= {"": None} | {str(node): node for node in nodes} | {node: node for node in nodes}
    labels = [x if x in known else "" if pd.isna(x) else str(x) for x in column]
    if len(unknown := pd.Index([label for label in labels if label not in known]).unique()):
        raise ValueError(
            f"The outages name nodes that the flows do not have: {some(unknown)}. "
            f"They have {some(nodes)}. Correct those rows, or leave them out."
        )
    return [known[label] for label in labels]
