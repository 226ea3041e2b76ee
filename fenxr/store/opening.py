"""Telling what a path holds, and opening the flows in a Zarr store or a netCDF file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import xarray as xr
import zarr

from fenxr.store.flows import open_store
from fenxr.store.models import VERSION_KEY
from fenxr.store.target import PathLike, Target
from fenxr.store.urls import is_web

Kind = Literal["model", "zarr", "netcdf", "records"]

#: xarray's engine for a file, by its first four bytes.
_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}
_ARRAYS = (".zarr", ".nc", ".nc4", ".cdf", ".h5", ".hdf5")
_RECORDS = re.compile(r"\.([ct]sv|txt|(nd|geo)?jsonl?|parquet|xlsx|omx|zip|gz|bz2|xz)$", re.I)
_OTHERS = {
    "model": "a model, not flows. Open it with fenxr.load",
    "netcdf": "a netCDF file, not a store of flows. Open it with xarray.open_dataset",
    "records": "not a store of flows. If it holds records, read them with fenxr.from_records",
}


def kind_of(path: PathLike) -> Kind:
    """Return what is at a path, by its content. What is no array is left to the record reader."""
    target = Target(path)
    if _only_fetched(target):
        return "records"
    if (url := target.locate()) is not None:
        with _reading(target, "a Zarr group"):
            group = zarr.open_group(target.zarr_store(url, read_only=True), mode="r")
            return "model" if VERSION_KEY in group.attrs else "zarr"
    if is_web(target.name) and not target.name.rstrip("/").lower().endswith(_ARRAYS):
        return "records"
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


def _only_fetched(target: Target) -> bool:
    """Return whether a URL goes to the record reader unseen, as a look may cost a download."""
    if target.local or target.name.rstrip("/").lower().endswith(_ARRAYS):
        return False
    if is_web(target.name) and ("?" in target.path or "*" in target.path):
        return True
    return bool(_RECORDS.search(target.name))


def open_flows(path: PathLike) -> xr.DataArray:
    """Open a store that `from_records` wrote, dense or sparse, lazily.

    Parameters
    ----------
    path : path or URL
        What was passed as `out`.

    Returns
    -------
    xarray.DataArray
        The flows as they are now, in Dask chunks. Days that are appended later do not show.

    Raises
    ------
    FileNotFoundError
        If nothing is there.
    ValueError
        If the path holds something else, or a store that is damaged or from a newer fenxr.

    Examples
    --------
    >>> import fenxr, pandas as pd, tempfile
    >>> trips = pd.DataFrame({"from": ["Elm"], "to": ["Oak"], "time": ["2024-03-04 08:10"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = fenxr.from_records(trips, sparse=True, out=f"{folder}/flows.zarr")
    ...     fenxr.open_flows(f"{folder}/flows.zarr").compute().data.nnz
    1
    """
    target, kind = Target(path), kind_of(path)
    if kind != "zarr":
        raise ValueError(f"{target.name!r} is {_OTHERS[kind]}.")
    with _reading(target, "a Zarr store of labelled arrays"):
        dataset = open_store(target, target.locate() or target.url(target.path))
    if "flows" not in dataset.data_vars:
        raise ValueError(
            f"{target.name!r} has no variable 'flows', only {list(dataset.data_vars)}. Open it "
            "with xarray.open_zarr."
        )
    return dataset["flows"]


@contextmanager
def open_variable(path: PathLike, variable: str | None = None) -> Iterator[xr.DataArray]:
    """Yield a variable of a Zarr store or netCDF file, still on disk.

    By default it is ``flows``, or else the only one with three or four dimensions.
    """
    with open_dataset(path) as dataset:
        yield _pick(dataset, variable, Target(path).name)


def open_dataset(path: PathLike) -> xr.Dataset:
    target = Target(path)
    if (url := target.locate()) is not None:
        with _reading(target, "a Zarr store of labelled arrays"):
            return open_store(target, url)
    with _reading(target, "netCDF"):
        source = target.path if target.local else target.fs.open(target.path)
        return xr.open_dataset(source, engine=_engine(target), cache=False)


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
