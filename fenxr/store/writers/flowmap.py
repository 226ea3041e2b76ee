"""The two tables of flowmap.blue. The flows also carry their ends' positions, for kepler.gl."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fenxr.labels.axes import node_union
from fenxr.labels.layout import Layout
from fenxr.store.writers.entries import BOUNDS, Entries
from fenxr.store.writers.long_table import write_tables
from fenxr.store.writers.network import ends_of, positions, slot_starts, warn_of_unplaced
from fenxr.store.writers.text import as_spreadsheet_text, label_column, native

FILES = ("locations.csv", "flows.csv")
#: Both programs want a date in a time. Days that have none count from this Monday.
_STAND_IN = np.datetime64("2001-01-01")


def places_of(entries: Entries) -> pd.DataFrame:
    """Return the nodes' names and positions, or say why these flows make no map."""
    ends = ends_of(entries, "A flow map")
    if entries.leading[0] in BOUNDS:
        raise ValueError(
            "A flow map draws one number, and these are bounds. Pick one, as in `bounds['upper']`, "
            "or add the flows with `bounds.assign(flows=...)`."
        )
    # A node that was picked with `sel` has its label, name and position as scalars.
    coords = xr.Dataset(
        coords={end: (end, entries.labels[end]) for end in ends}
        | {
            name: coord.variable.set_dims([end])
            for end in ends
            for name, coord in entries.dataset.coords.items()
            if name != end
            and (coord.dims == (end,) or (not coord.ndim and str(name).startswith(f"{end}_")))
        }
    )
    nodes = node_union(*(entries.labels[end] for end in ends))
    return positions(Layout(entries.names, ends, coords, (), None, nodes, pd.RangeIndex(1)))


def write_flowmap(
    entries: Entries, places: pd.DataFrame, locations: IO[bytes], flows: IO[bytes]
) -> None:
    warn_of_unplaced(places, stacklevel=4)
    columns = {
        "id": label_column(places.index, True, False),
        "name": [as_spreadsheet_text(name) for name in places["name"]],
        **{name: pa.array(places[name]) for name in ("lat", "lon")},
    }
    nodes = pa.table(columns)
    write_tables(iter([nodes.drop_null()]), locations, "csv")
    write_tables(_flows(entries, places, nodes), flows, "csv")


def _flows(entries: Entries, places: pd.DataFrame, nodes: pa.Table) -> Iterator[pa.Table]:
    ends = {"origin": entries.names["origin"], "dest": entries.names["destination"]}
    node = {dim: places.index.get_indexer(entries.labels[dim]) for dim in ends.values()}
    placed = {dim: places["lat"].notna().to_numpy()[at] for dim, at in node.items()}
    starts = slot_starts(entries)
    starts = starts if starts.dtype.kind == "M" else _STAND_IN + starts
    times = pa.array(pd.DatetimeIndex(starts.ravel()).strftime("%Y-%m-%d %H:%M:%S").tolist())
    clock = [entries.names.get(role) for role in ("day", "time")]
    for at, values in entries.rows(placed):
        found = {end: nodes.take(node[dim][at[dim]]) for end, dim in ends.items()}
        numbers = {name: pa.array(native(x), from_pandas=True) for name, x in values.items()}
        # From a spreadsheet, flowmap.blue takes the first four columns.
        columns = {end: own["id"] for end, own in found.items()}
        columns["count"] = numbers.pop(entries.leading[0])
        if any(clock):
            day, time = (at.get(dim, 0) for dim in clock)
            columns["time"] = times.take(day * starts.shape[1] + time)
        for end, own in found.items():
            columns |= {f"{end}_{name}": own[name] for name in ("lat", "lon")}
        more = [as_spreadsheet_text(str(name)) for name in numbers]
        more = [f"{name}_2" if name in columns else name for name in more]
        yield pa.table([*columns.values(), *numbers.values()], [*columns, *more])
