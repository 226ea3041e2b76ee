"""Adding days to a store: the settings that they take from it, and the flows of both."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fenxr.execution.scheduling import compute_locally
from fenxr.execution.tiling import tile_shape
from fenxr.labels.attrs import writable
from fenxr.labels.axes import some
from fenxr.labels.layout import ROLES
from fenxr.records.limits import check_size
from fenxr.records.nodes import node_index
from fenxr.records.options import Options, length_text
from fenxr.store.flows import open_store
from fenxr.store.target import ROOT, Target

_ENDS = ("origin", "destination")


def open_earlier(target: Target) -> xr.Dataset:
    url = target.locate()
    if url is None:
        raise FileNotFoundError(
            f"There is no store at {target.name!r} to append to. Leave out `append` to make it."
        )
    dataset = open_store(target, url)
    if "flows" not in dataset or "settings" not in dataset["flows"].attrs:
        raise ValueError(
            f"{target.name!r} was not written by `from_records`, so nothing can be appended to "
            "it. Choose another `out`."
        )
    # An array that was added without consolidating shows only as a folder.
    folders = {name.rstrip("/").rpartition("/")[2] for name in target.fs.ls(url, detail=False)}
    known = {"flows", "absent", *ROLES}
    added = {name for name in folders - known if target.fs.exists(f"{url}/{name}/{ROOT}")}
    if added := added | set(map(str, dataset.variables)) - known:
        raise ValueError(
            f"{target.name!r} also holds {sorted(added)}, which the new days lack. Keep those in "
            "a store of their own, and remove them from this one."
        )
    return dataset


def likely_columns(earlier: xr.DataArray, given: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the columns to try in turn: the store's, and those that are found by their names."""
    given = {k: v for k, v in earlier.attrs.get("reading", {}).items() if k == "value"} | given
    own = {role: name for role, name in earlier.attrs["columns"].items() if name is not None}
    # A position says nothing of whether a file with a header has the same column there.
    return [own | given, given] if isinstance(own["origin"], str) else [given, own | given]


def check_value(earlier: xr.DataArray, new: xr.DataArray, given: dict[str, Any]) -> None:
    had, has = (flows.attrs["columns"]["value"] for flows in (earlier, new))
    if (
        had is not None
        and has is None
        and "value" not in given
        and "value" not in earlier.attrs.get("reading", {})
    ):
        raise ValueError(
            f"The store's trips came from the column {had!r}, which the new records lack. Name "
            "theirs with `value`, or pass value=False for one trip a row."
        )


def inherit(earlier: xr.DataArray, given: dict[str, Any]) -> Options:
    """Return the store's options for new days. The user may repeat them, but not change them."""
    settings = earlier.attrs["settings"]
    stored = Options.of(**settings)
    options = Options.of(**settings | given)
    for name, value in options.settings(options.step or 0).items():
        if value != settings[name]:
            raise ValueError(
                f"The store has {name}={settings[name]!r}, and the new days would have {value!r}. "
                "Give them the same, or load everything again with overwrite=True."
            )
    # Nothing was kept of other nodes and edges, so the choice made then has to stand.
    if stored.nodes is not None or stored.min_daily_mean is not None:
        return replace(options, nodes=sorted(map(str, earlier.indexes["origin"])))
    return options


def check_slots(options: Options, resolution: int, freq: object) -> None:
    """Refuse to average readings into the store's slots unless `freq` asked for that."""
    if not options.counts and freq is None and options.step and resolution % options.step:
        raise ValueError(
            f"Some readings fall between the store's slots of {length_text(options.step)}. Pass "
            "that as `freq` to average them, or load everything again with overwrite=True."
        )


def absent_edges(earlier: xr.DataArray) -> pd.DataFrame | None:
    if "absent" not in earlier.coords:
        return None
    labels = earlier.indexes["origin"].astype(str)
    return pd.DataFrame(earlier["absent"].to_numpy(), labels, labels)


def joined(earlier: xr.DataArray, new: xr.DataArray, options: Options) -> xr.DataArray:
    """Return the lazy flows of both, as if all the records had been read at once."""
    new, gaps = new.drop_sel(day=_unobserved(new)), _unobserved(earlier)
    shared = earlier.indexes["day"].intersection(new.indexes["day"])
    parts = [earlier.drop_sel(day=shared), new]
    # Someone may have filled a gap with another tool.
    filled = earlier.sel(day=shared.intersection(gaps)).notnull().any(ROLES[1:])
    (filled,) = compute_locally(filled)
    if len(shared := shared.difference(filled.indexes["day"][~filled.to_numpy()])):
        raise ValueError(
            f"The store already has the days {some(shared)}. Leave them out with `start` and "
            "`end`, or load everything again with overwrite=True."
        )
    labels = {str(label) for part in parts for label in part.indexes["origin"]}
    nodes = node_index(list(labels)).sort_values()
    observed = parts[0].indexes["day"].union(parts[1].indexes["day"])
    days = pd.date_range(observed[0], observed[-1], unit="ns")
    dtype = np.result_type(earlier.dtype, new.dtype)
    check_size(len(days), len(nodes), options.span, options.step or 1, stored=True)
    _, height = tile_shape((len(days), len(nodes), len(nodes), new.sizes["time"]))
    is_known = ~parts[0]["day"].isin(gaps) | parts[0].notnull().any(ROLES[1:])
    parts = [_on(part.astype(dtype), nodes, height, options.counts) for part in parts]
    if len(gaps) and len(nodes) > earlier.sizes["origin"]:
        parts[0] = parts[0].where(is_known)
    flows = xr.concat(parts, "day", coords="minimal", compat="override", join="override")
    flows = flows.reindex(day=days.to_numpy()).transpose(*ROLES)
    missing = [
        str(day.date())
        for day in days.difference(observed.difference(gaps).union(new.indexes["day"]))
    ]
    flows.attrs = writable(_summed(earlier.attrs, new.attrs) | {"unobserved_days": missing})
    flows.attrs["summary"] += (
        f"; appended, so the store has {flows.attrs['rows_used']:,} rows, {len(nodes):,} nodes "
        f"and {len(days):,} days"
    )
    return flows


def _unobserved(flows: xr.DataArray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(flows.attrs["unobserved_days"])


def _on(part: xr.DataArray, nodes: pd.Index, height: int, counts: bool) -> xr.DataArray:
    """Return a part on all the nodes. One that it has no record of had no trips."""
    own = part.indexes["origin"]
    own = own.astype(str) if nodes.dtype == object else own
    part = part.assign_coords(dict.fromkeys(_ENDS, own.to_numpy(nodes.dtype)))
    if own.tolist() == nodes.tolist():
        return part
    # Cut first, or a part with few nodes would swell to chunks of many times a tile.
    length, _ = tile_shape((part.sizes["day"], len(nodes), len(nodes), part.sizes["time"]))
    part = part.chunk(day=length, origin=height)
    fill = part.dtype.type(0 if counts else np.nan)
    for end in _ENDS:
        part = part.reindex({end: nodes.to_numpy()}, fill_value=fill)
    return part


def _summed(earlier: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    totals = [name for name in ("rows_read", "rows_used", "trips", "files_read") if name in new]
    aside = Counter(earlier["rows_set_aside"]) + Counter(new["rows_set_aside"])
    return {
        **earlier,
        **{name: earlier[name] + new[name] for name in totals},
        **{name: new[name] for name in ("summary", "reading") if name in new},
        "rows_set_aside": dict(aside),
        "examples": new["examples"] | earlier["examples"],
        "files_skipped": earlier["files_skipped"] + new["files_skipped"],
    }
