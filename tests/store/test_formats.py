"""A store of every released format keeps opening, whole, and gives the results that it gave."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from fenxr.store.models import FORMAT_VERSION
from tests.store.stores.make import CASES, results, trips

STORES = Path(__file__).parent / "stores"
SINCE_2 = range(2, FORMAT_VERSION + 1)
MODELS = [(version, kind) for version in (1, "1-oldest") for kind in ("plain", "default")]
MODELS += [(version, kind) for version in SINCE_2 for kind in CASES]


def unpack(version, kind, folder):
    with zipfile.ZipFile(STORES / f"version-{version}.zip") as archive:
        archive.extractall(folder, [name for name in archive.namelist() if name.startswith(kind)])
    return folder / f"{kind}.zarr"


@pytest.mark.parametrize(("version", "kind"), MODELS)
def test_a_released_model_gives_its_recorded_results(version, kind, tmp_path):
    path = unpack(version, kind, tmp_path)
    model, recorded = fenxr.load(path), dict(np.load(path.with_suffix(".npz")))
    fitted = model.reconstruct()
    flows = fitted.copy(data=recorded.pop("flows"))
    assert list(fitted.origin.values) == ["a", "b", "c", "d", "ಬೆಂಗಳೂರು"]
    assert fitted.indexes["day"][0].isoformat() == recorded.pop("first_day", "2025-01-06T00:00:00")
    found = results(model, flows, kind)
    for name, values in recorded.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, atol=1e-3, err_msg=name)
    assert len(model.anomalies(flows)) == flows.sizes["day"]
    with xr.open_zarr(path) as root:
        np.testing.assert_array_equal(root.membership, model.membership)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize("version", SINCE_2)
def test_released_flows_hold_their_trips_and_take_more(version, kind, tmp_path):
    path, rows = unpack(version, kind, tmp_path), [trips(range(2)), trips(range(3, 4))]

    def check():
        flows, expected = fenxr.open_flows(path), fenxr.from_records(pd.concat(rows), freq="4h")
        values = flows.data.compute()
        if kind == "sparse":
            values = np.where(flows.observed.values[:, None, None, None], values.todense(), np.nan)
        np.testing.assert_array_equal(values, expected)
        xr.align(flows, expected, join="exact")
        assert flows.attrs["trips"] == sum(map(len, rows))

    check()
    rows.append(trips(range(4, 5)))
    fenxr.from_records(rows[-1], out=path, append=True)
    check()
