"""A model as a versioned Zarr store. docs/format.md describes it."""

from __future__ import annotations

import json
import zlib
from collections.abc import Hashable
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
import zarr

from fenxr.io import coords
from fenxr.io.atomic import PathLike, Target
from fenxr.io.fitted import Fitted
from fenxr.io.layout import Layout
from fenxr.io.packing import pack, unpack
from fenxr.io.writing import consolidating, storable
from fenxr.numerics.passes import Array

FORMAT_VERSION = 1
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


def write(path: PathLike, fitted: Fitted, layout: Layout, overwrite: bool) -> None:
    packed = pack(fitted, "fit")
    arrays = {key: array for key, array in packed.items() if array.ndim}
    specs = {}
    for i, (name, variable) in enumerate(layout.coords.variables.items()):
        arrays[f"coordinate.{i}"], specs[str(name)] = coords.encode(variable)
    manifest = json.dumps(
        {
            "numbers": {key: array.item() for key, array in packed.items() if not array.ndim},
            "checksums": {key: _checksum(array) for key, array in arrays.items()},
            "coordinates": specs,
            "names": layout.names,
            "dims": layout.dims,
            "unlabelled": layout.unlabelled,
            "name": layout.name if layout.name is None else str(layout.name),
            "attrs": coords.plain_attrs(layout.coords.attrs),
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
    with Target(path).staged(overwrite) as url, consolidating():
        state.to_zarr(url, group="state", zarr_format=3, consolidated=False)
        storable(root).to_zarr(url, mode="a", zarr_format=3)


def is_model(path: PathLike) -> bool:
    url = Target(path).locate()
    return url is not None and VERSION_KEY in zarr.open_group(url, mode="r").attrs


def read(path: PathLike) -> tuple[Fitted, Layout]:
    target = Target(path)
    if (url := target.locate()) is None:
        if target.fs.exists(target.path):
            raise ValueError(
                f"{target.name!r} is not a fenxr model, or is damaged or incomplete: it has no "
                "Zarr metadata. Restore it from a copy, or save the model again."
            )
        raise FileNotFoundError(f"There is no model at {target.name!r}.")
    try:
        group = zarr.open_group(url, mode="r", use_consolidated=False)
        found: Any = group.attrs.get(VERSION_KEY)
        if found == FORMAT_VERSION:
            return _read_group(group)
    except (PermissionError, MemoryError):
        raise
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
        f"The model at {target.name!r} has format version {found}, and this fenxr reads version "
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
    variables: dict[Hashable, xr.Variable] = {
        name: coords.decode(arrays[f"coordinate.{i}"], spec)
        for i, (name, spec) in enumerate(manifest["coordinates"].items())
    }
    layout = Layout.build(
        manifest["names"],
        tuple(manifest["dims"]),
        xr.Dataset(coords=variables, attrs=manifest["attrs"]),
        tuple(manifest["unlabelled"]),
        manifest["name"],
    )
    return unpack(Fitted, arrays, "fit"), layout


def _axes(key: str, array: Array) -> list[str]:
    return [f"{key}.axis{axis}" for axis in range(array.ndim)]


def _checksum(array: Array) -> int:
    if array.dtype.kind in "biuf":
        return zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().data)
    return zlib.crc32("\n".join(array.ravel().tolist()).encode())
