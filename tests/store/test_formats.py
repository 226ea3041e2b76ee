"""A store of every released format keeps opening, whole, and gives the results that it gave."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fenxr
from fenxr.store.models import FORMAT_VERSION

STORES = Path(__file__).parent / "stores"
VERSIONS = [*range(1, FORMAT_VERSION + 1), "1-oldest"]


@pytest.mark.parametrize("kind", ["plain", "default"])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_store_gives_its_recorded_results(version, kind, tmp_path):
    with zipfile.ZipFile(STORES / f"version-{version}.zip") as archive:
        archive.extractall(tmp_path)
    model, recorded = fenxr.load(tmp_path / f"{kind}.zarr"), np.load(tmp_path / f"{kind}.npz")
    fitted = model.reconstruct()
    flows = fitted.copy(data=recorded["flows"])
    assert list(fitted.origin.values) == ["a", "b", "c", "d", "ಬೆಂಗಳೂರು"]
    assert fitted.indexes["day"][0].isoformat() == recorded.get("first_day", "2025-01-06T00:00:00")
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
