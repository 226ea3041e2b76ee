"""A store of every released format keeps opening, whole, and gives the results that it gave."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from fenxr.io.store import FORMAT_VERSION

STORES = Path(__file__).parent / "stores"
CASES = [
    (version, kind) for version in range(1, FORMAT_VERSION + 1) for kind in ("plain", "default")
]


@pytest.mark.parametrize(("version", "kind"), CASES)
def test_a_released_store_gives_its_recorded_results(version, kind, tmp_path):
    with zipfile.ZipFile(STORES / f"version-{version}.zip") as archive:
        archive.extractall(tmp_path)
    model, recorded = fenxr.load(tmp_path / f"{kind}.zarr"), np.load(tmp_path / f"{kind}.npz")
    fitted = model.reconstruct()
    flows = fitted.copy(data=recorded["flows"])
    assert list(fitted.origin.values) == ["a", "b", "c", "d", "ಬೆಂಗಳೂರು"]
    assert fitted.indexes["day"][0] == pd.Timestamp("2025-01-06")
    found = {
        "fitted": fitted,
        "filled": model.impute(flows),
        "upper": model.interval(flows).upper,
        "core": model.core,
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, recorded[name], rtol=1e-4, atol=1e-3, err_msg=name)
    assert len(model.anomalies(flows)) == flows.sizes["day"]
    with xr.open_zarr(tmp_path / f"{kind}.zarr") as root:
        np.testing.assert_array_equal(root.membership, model.membership)
