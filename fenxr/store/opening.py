"""Telling what a path holds, and opening the flows in a Zarr store or a netCDF file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import xarray as xr
import zarr

from fenxr.store.flows import open_store
from fenxr.store.models import VERSION_KEY
from fenxr.store.target import PathLike, Target

Kind = Literal["model", "zarr", "netcdf", "records"]

#: xarray's engine for a file, by its first four bytes.
_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}


def kind_of(path: PathLike) -> Kind:
    """Return what is at a path, by its content. What is no array is left to the record reader."""
    target = Target(path)
    if (url := target.locate()) is not None:
        with _reading(target, "a Zarr group"):
            group = zarr.open_group(target.zarr_store(url, read_only=True), mode="r")
            return "model" if VERSION_KEY in group.attrs else "zarr"
    if not target.fs.exists(target.path):
        if any(mark in target.name for mark in "*?["):
            return "records"
        raise FileNotFoundError(f"There is no file or folder {target.name!r}.")
    if _engine(target):
        return "netcdf"
    if target.path.lower().endswith(".zarr"):
        raise ValueError(
            f"{target.name!r} is damaged or incomplete: it has no Zarr metadata. Write it again."
        )
    if target.path.lower().endswith((".nc", ".nc4")):
        raise ValueError(
            f"{target.name!r} is not a netCDF-4 or classic netCDF file. If it is in the 64-bit "
            "data format, convert it with `nccopy -k nc4`."
        )
    return "records"


@contextmanager
def open_flows(path: PathLike, variable: str | None = None) -> Iterator[xr.DataArray]:
    """Yield a variable of a Zarr store or netCDF file, still on disk.

    By default it is ``flows``, or else the only one with three or four dimensions.
    """
    target = Target(path)
    if (url := target.locate()) is not None:
        with _reading(target, "a Zarr store of labelled arrays"):
            dataset = open_store(target, url)
    else:
        with _reading(target, "netCDF"):
            source = target.path if target.local else target.fs.open(target.path)
            dataset = xr.open_dataset(source, engine=_engine(target), cache=False)
    with dataset:
        yield _pick(dataset, variable, target.name)


def _pick(dataset: xr.Dataset, variable: str | None, name: str) -> xr.DataArray:
    if variable is not None:
        if variable not in dataset.data_vars:
            raise ValueError(
                f"{name!r} has no variable {variable!r}. Give variable= one of "
                f"{list(dataset.data_vars)}."
            )
        return dataset[variable]
    if "flows" in dataset.data_vars:
        return dataset["flows"]
    candidates = [key for key, array in dataset.data_vars.items() if array.ndim in (3, 4)]
    if not candidates:
        raise ValueError(
            f"{name!r} has no variable over origin, destination and time, only "
            f"{list(dataset.data_vars)}."
        )
    if len(candidates) > 1:
        raise ValueError(f"{name!r} has the variables {candidates}. Choose one with variable=.")
    return dataset[candidates[0]]


def _engine(target: Target) -> str | None:
    if not target.fs.isfile(target.path):
        return None
    with target.fs.open(target.path, "rb") as file:
        return _ENGINES.get(file.read(4))


@contextmanager
def _reading(target: Target, what: str) -> Iterator[None]:
    try:
        yield
    except (PermissionError, MemoryError, ImportError):
        raise
    except Exception as error:
        # A broken file can fail in any of the codecs' and parsers' own ways.
        raise ValueError(
            f"{target.name!r} could not be read as {what} ({type(error).__name__}: {error})."
        ) from error
