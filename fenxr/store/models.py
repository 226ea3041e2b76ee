"""A model as a versioned Zarr store. docs/format.md describes it."""

from __future__ import annotations

import json
import zlib
from dataclasses import replace
from importlib.metadata import version
from typing import Any
from zoneinfo import ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from fenxr.families.fitted import Fitted
from fenxr.labels.layout import Layout
from fenxr.labels.spans import as_table
from fenxr.numerics.passes import Array
from fenxr.store import coords, version1
from fenxr.store.commit import Writer, staged_store
from fenxr.store.names import pack, unpack
from fenxr.store.tags import tagged, tagged_attrs, untagged
from fenxr.store.target import PathLike, Target
from fenxr.store.writing import consolidating, storable

FORMAT_VERSION = 2
VERSION_KEY = "fenxr_format_version"

#: The arrays in the root, where plain xarray finds them. The rest are in the group "state".
_ROOT: dict[str, tuple[str, tuple[str, ...]]] = {
    "fit.tucker.nodes": ("membership", ("node", "community")),
    "fit.tucker.curves": ("curves", ("time", "basis")),
    "fit.tucker.core": ("core", ("day", "origin_community", "destination_community", "basis")),
    "fit.history.objective": ("objective", ("iteration",)),
    "fit.history.gradient_norm": ("gradient_norm", ("iteration",)),
    "fit.history.passes": ("passes", ("iteration",)),
}
_NAMES = ("names", "dims", "unlabelled", "name")
#: Zarr would leave out a chunk of only NaN, and return a NaN of other bits than the checksum's.
_WRITING: dict[str, Any] = {"zarr_format": 3, "write_empty_chunks": True}


def check_storable(layout: Layout) -> None:
    """Refuse labels that would not come back from a store as they are."""
    arrays, described = _describe(layout)
    restored = _layout(arrays, json.loads(json.dumps(described)))
    for name, variable in layout.coords.variables.items():
        if not coords.same(variable, restored.coords.variables[name]):
            raise _refusal(name, "its labels would change. Use text, numbers, dates or times")


def write(path: PathLike | Writer, fitted: Fitted, layout: Layout, overwrite: bool) -> None:
    packed = pack(fitted, "fit", fitted.family)
    # The paper's scores are the published core itself.
    same = [
        key for key, array in packed.items() if key not in _ROOT and array is fitted.tucker.core
    ]
    packed = {key: array for key, array in packed.items() if key not in same}
    labels, described = _describe(layout)
    arrays = {key: array for key, array in packed.items() if array.ndim} | labels
    manifest = json.dumps(
        {
            "numbers": {key: array.item() for key, array in packed.items() if not array.ndim},
            "dtypes": {key: array.dtype.str for key, array in packed.items()},
            "checksums": {key: _checksum(array) for key, array in arrays.items()},
            "same as core": same,
            **described,
        }
    )
    root = xr.Dataset(
        {name: (dims, arrays.pop(key)) for key, (name, dims) in _ROOT.items()},
        {
            "node": ("node", layout.nodes),
            "time": ("time", layout.times),
            "day": ("day", layout.days),
        },
        {
            VERSION_KEY: FORMAT_VERSION,
            "fenxr_version": version("fenxr"),
            "fenxr_manifest": manifest,
            "fenxr_manifest_checksum": zlib.crc32(manifest.encode()),
        },
    )
    state = xr.Dataset({key: (_axes(key, array), array) for key, array in arrays.items()})
    staging = path.store() if isinstance(path, Writer) else staged_store(path, overwrite)
    with staging as store, consolidating():
        state.to_zarr(store, group="state", consolidated=False, **_WRITING)
        storable(root).to_zarr(store, mode="a", **_WRITING)


def read(path: PathLike) -> tuple[Fitted, Layout]:
    target = Target(path)
    return target.consistently(lambda: _read(target))


def _read(target: Target) -> tuple[Fitted, Layout]:
    if (url := target.locate()) is None:
        if target.fs.exists(target.path):
            raise ValueError(
                f"{target.name!r} is not a fenxr model, or is damaged or incomplete: it has no "
                "Zarr metadata. Restore it from a copy, or save the model again."
            )
        raise FileNotFoundError(f"There is no model at {target.name!r}.")
    try:
        group = zarr.open_group(target.zarr_store(url, read_only=True), mode="r")
        found: Any = group.attrs.get(VERSION_KEY)
        if found in range(1, FORMAT_VERSION + 1):
            return _read_group(group)
    except NotImplementedError as error:
        raise ValueError(f"{target.name!r} cannot be loaded: {error}.") from None
    except (PermissionError, MemoryError, Warning):
        raise
    except (ImportError, ZoneInfoNotFoundError) as error:
        package = getattr(error, "name", None) or "tzdata"
        raise ImportError(
            f"The labels of the model at {target.name!r} need {package}. Install or upgrade it."
        ) from error
    except Exception as error:
        # A broken chunk or document can fail in any of the codecs' and parsers' own ways.
        raise ValueError(
            f"The model at {target.name!r} is damaged or incomplete ({type(error).__name__}: "
            f"{error}). Restore it from a copy, or save the model again."
        ) from error
    if not isinstance(found, int):
        raise ValueError(
            f"{target.name!r} is a Zarr store, but not a fenxr model. If it holds flows, open it "
            "with `xarray.open_zarr`."
        )
    raise ValueError(
        f"The model at {target.name!r} has format version {found}, and this fenxr reads up to "
        f"{FORMAT_VERSION}. It was saved by a newer fenxr: upgrade to open it."
    )


def _read_group(group: Any) -> tuple[Fitted, Layout]:
    text = group.attrs["fenxr_manifest"]
    if zlib.crc32(text.encode()) != group.attrs["fenxr_manifest_checksum"]:
        raise ValueError("its manifest does not match its checksum")
    manifest = json.loads(text)
    arrays = {key: np.asarray(value) for key, value in manifest["numbers"].items()}
    for key, checksum in manifest["checksums"].items():
        name = _ROOT[key][0] if key in _ROOT else f"state/{key}"
        arrays[key] = np.asarray(group[name][...])
        # Zarr reads a lost chunk as its fill value, without complaint.
        if _checksum(arrays[key]) != checksum:
            raise ValueError(f"{name!r} does not match its checksum")
    if group.attrs[VERSION_KEY] == 1:
        manifest = version1.upgraded(manifest, arrays, group)
    # xarray chooses how a type is stored, and not all of its releases choose alike.
    arrays |= {key: arrays[key].astype(dtype) for key, dtype in manifest["dtypes"].items()}
    arrays |= dict.fromkeys(manifest["same as core"], arrays["fit.tucker.core"])
    family = str(arrays.setdefault("fit.family", np.asarray(version1.family(arrays, "fit"))))
    return unpack(Fitted, arrays, "fit", family), _layout(arrays, manifest)


def _describe(layout: Layout) -> tuple[dict[str, Array], dict[str, Any]]:
    """Return a layout as arrays, and as its part of the manifest."""
    arrays, specs = {}, []
    for i, (name, variable) in enumerate(layout.coords.variables.items()):
        try:
            arrays[f"coordinate.{i}"], spec = coords.encode(variable)
            specs.append({"name": tagged(name), **spec})
        except TypeError as error:
            raise _refusal(name, str(error)) from None
    try:
        names = {key: tagged(getattr(layout, key)) for key in _NAMES}
    except TypeError as error:
        raise TypeError(f"A name of the flows cannot be stored with a model: {error}.") from None
    if layout.outages is not None:
        arrays |= _outage_arrays(layout.outages, layout.nodes)
        names["outage times"] = layout.outages["start"].to_numpy().dtype.str
    return arrays, {"coordinates": specs, **names, "attrs": tagged_attrs(layout.coords.attrs)}


def _layout(arrays: dict[str, Array], manifest: dict[str, Any]) -> Layout:
    variables = {
        untagged(spec["name"]): coords.decode(arrays[f"coordinate.{i}"], spec)
        for i, spec in enumerate(manifest["coordinates"])
    }
    labels = xr.Dataset(coords=variables, attrs=untagged(manifest["attrs"]))
    layout = Layout.build(coords=labels, **{key: untagged(manifest[key]) for key in _NAMES})
    if "outage times" not in manifest:
        return layout
    nodes = [*layout.nodes, None]
    starts, ends = arrays["outages.times"].astype(manifest["outage times"])
    named = [nodes[at] for at in arrays["outages.nodes"]]
    return replace(layout, outages=as_table(named, starts, ends, arrays["outages.expected"]))


def _outage_arrays(table: pd.DataFrame, nodes: pd.Index) -> dict[str, Array]:
    places = [-1 if node is None else nodes.get_loc(node) for node in table["node"]]
    return {
        "outages.nodes": np.array(places, np.int64),
        "outages.times": table[["start", "end"]].to_numpy().T.astype(np.int64),
        "outages.expected": table["expected"].to_numpy(),
    }


def _refusal(name: Any, reason: str) -> TypeError:
    return TypeError(
        f"The coordinate {name!r} cannot be stored with a model: {reason}, or leave it out with "
        f"`drop_vars([{name!r}])`."
    )


def _axes(key: str, array: Array) -> list[str]:
    return [f"{key}.axis{axis}" for axis in range(array.ndim)]


def _checksum(array: Array) -> int:
    if array.dtype.kind in "biuf":
        return zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().data)
    return zlib.crc32("\n".join(array.ravel().tolist()).encode())
