from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fenxr.store.flows import write_flows


@pytest.fixture
def broken(shell):
    nodes = ["=1+1", "NA", "Café, Nord"]
    coords = {
        "day": pd.date_range("2025-03-03", periods=14),
        "origin": nodes,
        "destination": nodes,
        "time": pd.timedelta_range(0, periods=4, freq="6h"),
    }
    counts = np.random.default_rng(0).poisson(40, (14, 3, 3, 4))
    counts[2, 0, :, 1] = counts[4, :, 1, 2] = counts[8, :, :, 3] = 0
    write_flows(xr.DataArray(counts, coords, tuple(coords), "flows").to_dataset(), "flows.zarr")


def test_the_list_goes_through_a_file_into_a_fit_and_is_filled(shell, broken):
    rows = shell.json("outages flows.zarr --out down.csv --picture down.png")["outages"]
    assert [row["node"] for row in rows] == ["=1+1", "NA", None]
    assert rows[2]["end"] == "2025-03-12 00:00:00"
    assert Path("down.csv").read_text().splitlines()[1].startswith("'=1+1,2025-03-05 06:00:00,")
    assert Path("down.png").read_bytes().startswith(b"\x89PNG")
    shell.ok("fit flows.zarr --out model.zarr QUICK --outages down.csv")
    assert shell.json("impute model.zarr flows.zarr --out filled.csv")["filled"] == 5 + 5 + 9


def test_a_fit_warns_in_the_commands_own_words(shell, broken):
    assert "--outages auto" in shell.ok("fit flows.zarr --out model.zarr QUICK").stderr
    assert "(all nodes)" in shell.ok("outages flows.zarr").stdout
    assert "must end in .csv" in shell.error("outages flows.zarr --out down.parquet")
