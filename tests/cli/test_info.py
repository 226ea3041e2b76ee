from pathlib import Path

import pytest


def test_a_model_is_described(shell, saved):
    facts = shell.json("info model.zarr")
    assert (facts["kind"], facts["n_basis"], facts["held_out_error"]) == ("model", 2, None)
    assert "2 communities" in shell.ok("info model.zarr").stdout


def test_flows_are_described(shell, store, gappy):
    assert shell.json("info flows.zarr")["total"] == pytest.approx(gappy.sum().item())
    assert "3 (2025-03-03 to 2025-03-05)" in shell.ok("info flows.zarr").stdout


def test_json_is_valid_whatever_the_data_hold(shell, gappy):
    flows = gappy.fillna(float("inf")).assign_attrs(scale=float("nan"))
    flows.to_netcdf("f.nc", engine="h5netcdf")
    assert shell.json("info f.nc")["total"] is None


def test_a_damaged_file_is_named(shell):
    Path("f.nc").write_bytes(b"\x89HDF\r\n\x1a\n")
    Path("f.zarr").mkdir()
    assert "'f.nc' could not be read as netCDF" in shell.error("info f.nc")
    assert "'f.zarr' is damaged" in shell.error("info f.zarr")
