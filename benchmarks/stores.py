"""Zarr stores of the simulated city for the scale benchmarks, and peak memory of a job."""

import math
import multiprocessing
import resource
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import xarray as xr
from zarr.codecs import BloscCodec

import fenxr

T = TypeVar("T")

#: The paper's model, at ranks that suit the simulated city.
PLAIN = {"n_communities": 12, "n_basis": 8, "smoothing": 0, "plain": True, "tol": 1e-3}
MODELS: dict[str, dict] = {"plain": PLAIN, "default": {}}


def city_store(folder: Path, stations: int, days: int, freq: str, dtype: str = "f4") -> Path:
    """Write the simulated city, unless an earlier run left it in `folder`."""
    path = folder / f"city-{stations}-{days}-{freq}-{dtype}.zarr"
    if not path.exists():
        flows = fenxr.datasets.metro(stations, days, freq=freq).astype(dtype)
        encoding = {"flows": {"compressors": [BloscCodec(cname="lz4", shuffle="shuffle")]}}
        with warnings.catch_warnings(action="ignore"):
            flows.to_dataset().to_zarr(path.with_suffix(".new"), mode="w", encoding=encoding)
        path.with_suffix(".new").rename(path)
    return path


def days_for(gigabytes: float, stations: int, slots: int, itemsize: int) -> int:
    return math.ceil(gigabytes * 1e9 / (stations**2 * slots * itemsize))


def open_flows(path: Path) -> xr.DataArray:
    return xr.open_zarr(path)["flows"]


def peak_megabytes() -> float:
    """Return the most resident memory that this process has had."""
    status = Path("/proc/self/status")
    if status.exists():
        # Linux's getrusage would report the parent's peak if that was higher.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def in_fresh_process(job: Callable[..., T], *args: object) -> tuple[T, float]:
    """Return what `job` returns, and the peak memory of a process that did nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, job, *args).result()


def _measured(job: Callable[..., T], *args: object) -> tuple[T, float]:
    return job(*args), peak_megabytes()
