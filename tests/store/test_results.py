"""Every result can be written by xarray as it is."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from fenxr.labels.attrs import revived


def records(**options):
    rng = np.random.default_rng(0)
    hours = rng.choice(np.r_[:48, 72:168], 900)
    table = pd.DataFrame(
        {
            "origin": rng.choice(list("abcd"), 900),
            "destination": rng.choice(["a", "b", "c", "d", None], 900),
            "time": pd.Timestamp("2025-03-03") + pd.to_timedelta(hours, "h"),
        }
    )
    return fenxr.from_records(table, freq="6h", **options)


@pytest.fixture(scope="module")
def flows(tmp_path_factory):
    """Flows cut from a store, with its encoding, uneven chunks, and a node that is no origin."""
    own = records().assign_coords(
        origin_zone=("origin", np.array(list("nnss"), object)),
        origin_hub=("origin", np.arange(4) < 2),
        holiday=("day", np.arange(7) == 3),
    )
    path = tmp_path_factory.mktemp("flows") / "flows.zarr"
    own.to_zarr(path, encoding={"flows": {"chunks": (3, 4, 4, 4)}}, consolidated=False)
    return xr.open_zarr(path, consolidated=False)["flows"][1:, 1:]


@pytest.fixture(scope="module")
def model(flows):
    return fenxr.fit(flows, 2, 2, smoothing=0.0, n_patterns=1, callback=lambda _: True)


def whole(flows):
    counts = flows.fillna(0).astype("i2").assign_attrs(flows.attrs)
    counts.encoding = flows.encoding | {"dtype": "i2", "_FillValue": -1}
    return counts


RESULTS = {
    "impute": lambda model, flows: model.impute(flows),
    "impute integers": lambda model, flows: model.impute(whole(flows)),
    "interval": lambda model, flows: model.interval(flows),
    "reconstruct": lambda model, flows: model.reconstruct(),
    "reconstruct a time": lambda model, flows: model.reconstruct(flows, time="07:00"),
    "transform": lambda model, flows: model.transform(flows),
    "inverse_transform": lambda model, flows: model.inverse_transform(model.transform(flows)),
    "membership": lambda model, flows: model.membership,
    "curves": lambda model, flows: model.curves,
    "core": lambda model, flows: model.core,
    "history": lambda model, flows: model.history,
    "rotated": lambda model, flows: model.rotated(),
    "explained": lambda model, flows: model.explained(),
    "group_flows": lambda model, flows: model.group_flows(2),
    "centrality": lambda model, flows: model.centrality(),
    "communities": lambda model, flows: model.communities(2),
    "stability": lambda model, flows: model.stability(2, resamples=1),
    "holdout": lambda model, flows: fenxr.holdout(flows),
    "shosvd": lambda model, flows: flows.fen.shosvd(2, 2),
    "from_records": lambda model, flows: records(min_daily_mean=0.1),
    "simulate": lambda model, flows: fenxr.simulate(),
    "metro": lambda model, flows: fenxr.datasets.metro(4, 2, freq="6h"),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_a_result_is_written_to_zarr_and_netcdf(make, model, flows, tmp_path):
    result = make(model, flows)
    result.to_zarr(store := {}, consolidated=False)
    result.to_netcdf(tmp_path / "result.nc")
    expected = result if isinstance(result, xr.Dataset) else result.to_dataset()
    with xr.open_dataset(tmp_path / "result.nc") as netcdf:
        for found in (netcdf, xr.open_zarr(store, consolidated=False, chunks=None)):
            xr.testing.assert_equal(found.reset_coords(drop=True), expected.reset_coords(drop=True))


def test_the_account_of_records_is_made_of_dicts():
    attrs = records().attrs
    assert isinstance(attrs["settings"], dict)
    assert json.loads(json.dumps(attrs)) == pickle.loads(pickle.dumps(attrs)) == attrs


def test_the_account_of_records_is_read_back_from_either_file(tmp_path):
    flows = records()
    assert (len(flows.attrs["unobserved_days"]), flows.attrs["files_skipped"]) == (1, [])
    flows.to_zarr(store := {}, consolidated=False)
    assert xr.open_zarr(store, consolidated=False)["flows"].attrs == flows.attrs
    flows.to_netcdf(tmp_path / "flows.nc")
    assert revived(xr.load_dataarray(tmp_path / "flows.nc").attrs) == flows.attrs


def test_flows_that_were_written_to_a_store_can_be_written_on(tmp_path):
    records(out=tmp_path / "flows.zarr").to_netcdf(tmp_path / "flows.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "flows.nc"), records())
