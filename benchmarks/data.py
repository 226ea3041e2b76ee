"""The real flows that the benchmarks use, over (day, origin, destination, time)."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.io import loadmat

import fenxr

DIMS = ("day", "origin", "destination", "time")

_CHICAGO_FILE = "chicago-rides-hourly.parquet"
_TAXI_FILE = "nyc-taxi-tensor.mat"
_TAXI_SOURCE = (
    "https://github.com/xinychen/transdim/blob/"
    "99a31275f12504f59b0c3d3debd50fea92b2e973/datasets/NYC-data-set/tensor.mat"
)


def bengaluru() -> xr.DataArray:
    """Return hourly trips between 83 metro stations on 18 days."""
    return fenxr.datasets.bengaluru().astype(np.float64)


def taxi() -> xr.DataArray:
    """Return hourly taxi trips between 30 zones of New York on 61 days."""
    folder = os.environ.get("FENXR_DATA_DIR")
    if not folder or not (path := Path(folder).expanduser() / _TAXI_FILE).is_file():
        raise FileNotFoundError(
            f"The taxi data was not found. Save {_TAXI_SOURCE} as {_TAXI_FILE}, and set "
            f"FENXR_DATA_DIR to its folder (now {folder or 'unset'})."
        )
    by_day = loadmat(path)["tensor"].reshape(30, 30, 61, 24).transpose(2, 0, 1, 3)
    coords = {
        "day": pd.date_range("2018-05-01", periods=61),
        "origin": np.arange(30),
        "destination": np.arange(30),
        "time": pd.timedelta_range(0, periods=24, freq="1h"),
    }
    credit = (
        "Trip records from the NYC Taxi and Limousine Commission, aggregated by Xinyu Chen "
        "(xinychen/transdim, MIT licence)"
    )
    attrs = {"units": "trips", "credit": credit, "source": _TAXI_SOURCE}
    return xr.DataArray(by_day.astype(np.float64, order="C"), coords, DIMS, "flows", attrs)


def chicago() -> xr.DataArray:
    """Return hourly rides between Chicago's 77 community areas in 2023 and 2024, as float32."""
    folder = os.environ.get("FENXR_DATA_DIR")
    if not folder or not (path := Path(folder).expanduser() / _CHICAGO_FILE).is_file():
        raise FileNotFoundError(f"Set FENXR_DATA_DIR to a folder that holds {_CHICAGO_FILE}.")
    rides = pd.read_parquet(path)
    days, areas = pd.date_range("2023-01-01", "2024-12-31"), np.arange(1, 78)
    values = np.zeros((len(days), len(areas), len(areas), 24), np.float32)
    day = days.get_indexer(rides.time.dt.normalize())
    values[day, rides.origin - 1, rides.destination - 1, rides.time.dt.hour] = rides.trips
    labels = days, areas, areas, pd.timedelta_range(0, periods=24, freq="1h")
    return xr.DataArray(values, dict(zip(DIMS, labels, strict=True)), DIMS, "flows")


LOADERS = {"taxi": taxi, "bengaluru": bengaluru}
