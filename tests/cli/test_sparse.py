from importlib import import_module

import pandas as pd
import pytest
import xarray as xr

import fenxr
from fenxr.records import grid
from tests import counts


def test_the_command_chooses_dense_or_sparse_and_says_which(shell, trips, monkeypatch):
    assert "Chose dense" in shell.ok("ingest trips.csv --freq 1min --out d.zarr").stderr
    assert xr.open_zarr("d.zarr")["flows"].sum() == len(trips)
    monkeypatch.setattr(grid, "_SPARSE_ENTRIES", 1000)
    line = "ingest trips.csv --freq 1min --out s.zarr"
    assert "Chose sparse" in shell.ok(f"{line} --end 2025-03-04").stderr
    assert "Leave out --dense" in shell.error(f"{line} --start 2025-03-05 --append --dense")
    shell.ok(f"{line} --start 2025-03-05 --append")
    assert fenxr.open_flows("s.zarr").compute().data.data.sum() == len(trips)
    assert "Chose" not in shell.ok(f"{line} --dense --overwrite").stderr
    assert "flows" in xr.open_zarr("s.zarr")


@pytest.mark.parametrize("flags", ["--min-daily-mean 5", "--kind samples --value n --freq 1h"])
def test_info_says_the_same_of_sparse_flows(shell, trips, flags):
    trips.assign(n=trips.index % 5).to_csv("trips.csv", index=False)
    shell.ok(f"ingest trips.csv {flags} --sparse --out s.zarr")
    expected = shell.json(f"info trips.csv {flags} --dense")
    assert len(expected.pop("first_rows")) == 5
    assert shell.json("info s.zarr") == expected | {"kind": "zarr"}


@pytest.mark.parametrize("flags", ["", "--min-daily-mean 5"])
def test_sparse_flows_are_filled_as_dense_ones_are(shell, trips, flags):
    shell.ok(f"fit trips.csv {flags} --freq 3h --sparse QUICK --out m.zarr")
    for kind in ("sparse", "dense"):
        shell.ok(f"impute m.zarr trips.csv {flags} --{kind} --out {kind}.parquet")
    tables = [pd.read_parquet(f"{kind}.parquet") for kind in ("sparse", "dense")]
    pd.testing.assert_frame_equal(*tables)
    assert tables[0]["filled"].any()
    shell.ok(f"impute m.zarr trips.csv {flags} --sparse --out filled.zarr")
    assert xr.open_zarr("filled.zarr")["filled"].sum() == tables[0]["filled"].sum()
    assert xr.open_zarr("filled.zarr").coords.get("observed", xr.DataArray(True)).all()


@pytest.mark.slow
def test_counts_are_fitted_described_and_reported_from_a_sparse_store(shell, trips, monkeypatch):
    shell.ok("ingest trips.csv --freq 3h --sparse --out s.zarr")
    facts = shell.json("fit s.zarr --likelihood poisson --out m.zarr")
    assert (facts["likelihood"], facts["error_measure"]) == ("poisson", "squares")
    assert shell.json("info m.zarr")["likelihood"] == "poisson"
    shell.ok("report m.zarr s.zarr --out page.html")
    whole = shell.json("impute m.zarr s.zarr --out all.parquet")
    monkeypatch.setattr(import_module("fenxr.store.export"), "MOST_ROWS", whole["filled"])
    assert "--only-filled" in shell.error("impute m.zarr s.zarr --out more.parquet")
    shell.ok("impute m.zarr s.zarr --only-filled --out gaps.parquet")
    expected = pd.read_parquet("all.parquet").query("filled").reset_index(drop=True)
    assert len(expected)
    pd.testing.assert_frame_equal(pd.read_parquet("gaps.parquet"), expected)


def test_gaps_that_a_coordinate_marks_are_counted_and_filled(shell):
    flows = counts.drawn(counts.rates())[:2].rename("flows")
    flows.assign_coords(observed_time=flows.time >= 3).to_zarr("marked.zarr", consolidated=False)
    counts.model().save("m.zarr")
    facts = shell.json("info marked.zarr")
    assert (facts["observed_share"], facts["total"]) == (0.75, flows[..., 3:].sum())
    shell.ok("impute m.zarr marked.zarr --out filled.zarr")
    found = xr.open_zarr("filled.zarr")
    assert (found["filled"] == (found.time < 3)).all()
    assert (found["flows"][..., :3] > 0).all()
    assert "observed_time" not in found.coords
