import os
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

import fenxr
from fenxr.cli import main
from fenxr.execution import tiling
from fenxr.families import FAMILIES

# fenxr imports on first use. Within a test that would count in its memory, or keep its patches.
for _name in fenxr.__all__:
    getattr(fenxr, _name)
list(main.commands.values())


def _data_file(name):
    folder = os.environ.get("FENXR_DATA_DIR")
    if not folder or not (path := Path(folder).expanduser() / name).is_file():
        pytest.skip(f"needs real data: set FENXR_DATA_DIR to a folder that holds {name}")
    return path


def _read_only(flows):
    flows.data.flags.writeable = False
    return flows


@pytest.fixture(scope="session")
def bengaluru():
    """Bengaluru's metro: float32 over 18 days, 83 x 83 stations and 24 hours."""
    _data_file("stationpair-hourly.parquet")
    return _read_only(fenxr.datasets.bengaluru())


@pytest.fixture(scope="session")
def taxi():
    """New York's taxis: float64 over 61 days, 30 x 30 zones and 24 hours."""
    tensor = loadmat(_data_file("nyc-taxi-tensor.mat"))["tensor"]
    values = tensor.reshape(30, 30, 61, 24).transpose(2, 0, 1, 3).astype(float, order="C")
    coords = {
        "day": pd.date_range("2018-05-01", periods=61),
        "origin": np.arange(30),
        "destination": np.arange(30),
        "time": pd.timedelta_range(0, periods=24, freq="1h"),
    }
    return _read_only(xr.DataArray(values, coords, tuple(coords), name="flows"))


@pytest.fixture
def families():
    """The families, to change at will. `monkeypatch` would not put back their order of search."""
    with patch.dict(FAMILIES):
        yield FAMILIES


@pytest.fixture
def small_tiles(monkeypatch):
    """Return a function that shrinks tiles and blocks, so that small data are cut like large.

    `small_tiles(entries)` splits any day of more entries than that by origin rows.
    """

    def shrink(entries=256, block_entries=None):
        monkeypatch.setattr(tiling, "TILE_ENTRIES", entries)
        monkeypatch.setattr(tiling, "BLOCK_ENTRIES", block_entries or entries)

    return shrink
