"""Adding days to a store: the settings that they take from it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from fenxr.labels import descriptions
from fenxr.labels.inputs import sparse_fill
from fenxr.labels.layout import ROLES
from fenxr.records.options import Options, Sparse, length_text
from fenxr.store import growth, sparse_store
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
    known = {"flows", "absent", growth.GROUP, *ROLES, *descriptions.COORDS}
    known |= sparse_store.ARRAYS if sparse_fill(dataset["flows"]) is not None else set()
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


def check_value(earlier: xr.DataArray, new: dict[str, Any], given: dict[str, Any]) -> None:
    had, has = (attrs["columns"]["value"] for attrs in (earlier.attrs, new))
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


def inherit_sparse(earlier: xr.DataArray, given: Sparse | None) -> bool:
    stored = sparse_fill(earlier) is not None
    if given not in (None, "auto", stored):
        raise ValueError(
            f"The store is {'sparse' if stored else 'dense'}, and so are the days that are added "
            f"to it. Leave out sparse={given}, or load everything again with overwrite=True."
        )
    return stored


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
