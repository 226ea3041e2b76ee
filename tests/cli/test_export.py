import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fenxr


def test_fitted_flows_of_some_days_are_summed_and_thinned(shell, saved, model):
    line = "export model.zarr --start 2025-03-04 --over time --threshold 10 --out f.csv"
    facts, sums = shell.json(line), model.reconstruct()[1:].sum("time").values
    np.testing.assert_allclose(pd.read_csv("f.csv").flows, sums[abs(sums) >= 10])
    share = abs(sums[abs(sums) < 10]).sum() / abs(sums).sum()
    assert facts["dropped_share"] == pytest.approx(share)
    assert f"{100 * share:.3g}% of the flow" in shell.ok(f"{line} --overwrite").stderr
    assert "leave no day" in shell.error("export model.zarr --start 2026-01-01 --out g.csv")


def test_filled_flows_go_to_omx_with_their_marks(shell, saved, gappy, model):
    facts = shell.json("impute model.zarr flows.zarr --out f.omx")
    assert facts["filled"] == gappy.isnull().sum()
    with pytest.importorskip("openmatrix").open_file("f.omx") as file:
        np.testing.assert_allclose(file["flows_20250304_0600"][:], model.impute(gappy)[1, ..., 1])
        np.testing.assert_array_equal(file["filled_20250304_0600"][:], gappy[1, ..., 1].isnull())


def test_maps_need_positions(shell, saved, gappy):
    assert "--stations" in shell.error("export model.zarr --out f.geojson")
    placed = gappy.assign_coords(lat=("origin", [1, 2, 3, 4]), lon=("origin", [5, 6, 7, 8]))
    fenxr.fit(placed, 2, 2, smoothing=0.1, plain=True).save("placed.zarr")
    assert shell.json("export placed.zarr --out f.geojson")["edges"] == 12
    features = json.loads(Path("f.geojson").read_bytes())["features"]
    assert features[0]["geometry"]["coordinates"] == [5, 1]
    facts = shell.json("forecast placed.zarr --days 1 --threshold 3 --out f.flowmap")
    table = pd.read_csv("f.flowmap/flows.csv")
    assert len(table) == facts["values"] < 64
    assert table["count"].abs().min() >= 3
