import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fenxr.store.flows import write_flows


def test_zarr_holds_the_values_marks_and_bounds(shell, saved, gappy, model):
    facts = shell.json("impute model.zarr flows.zarr --out f.zarr --level 0.8")
    result = xr.open_zarr("f.zarr")
    assert facts["filled"] == gappy.isnull().sum()
    np.testing.assert_allclose(result.flows, model.impute(gappy))
    np.testing.assert_array_equal(result.filled, gappy.isnull())
    np.testing.assert_allclose(result.upper, model.interval(gappy, 0.8).upper)


@pytest.mark.parametrize("entries", [32, 64, 10**6])
def test_parquet_is_the_same_however_it_is_cut(shell, saved, gappy, model, small_tiles, entries):
    expected = model.impute(gappy).to_dataframe().reset_index()
    small_tiles(entries)
    shell.ok("impute model.zarr flows.zarr --out f.parquet")
    table = pd.read_parquet("f.parquet").astype({"day": "datetime64[ns]"})
    pd.testing.assert_frame_equal(table.drop(columns="filled"), expected, check_dtype=False)
    np.testing.assert_array_equal(table.filled, gappy.isnull().values.ravel())


@pytest.mark.parametrize("name", ["f.csv", "f.csv.gz"])
def test_csv_keeps_names_as_text_and_numbers_as_numbers(shell, saved, gappy, model, name):
    shell.ok(f"impute model.zarr flows.zarr --out {name} --level 0.9")
    table = pd.read_csv(name)
    assert list(table) == [*gappy.dims, "flows", "filled", "lower", "upper"]
    assert list(table.origin.unique()) == ["'=1+1", "'-x", "'@home", "Café, Nord"]
    assert (table.day[1], table.time[1]) == ("2025-03-03", "06:00:00")
    assert table.flows.min() < 0
    np.testing.assert_allclose(table.flows, model.impute(gappy).values.ravel())


def test_csv_guards_the_header_but_not_negative_ids(tmp_path):
    coords = {"o": [-1], "d": ["\tx", "+44", " =y"], "t": [-0.5]}
    flows = xr.DataArray(np.ones((1, 3, 1)), coords, tuple(coords), name="=v")
    flows.fen.export(tmp_path / "f.csv")
    assert (tmp_path / "f.csv").read_text().splitlines() == [
        '"o","d","t","\'=v"',
        '-1,"\'\tx",-0.5,1',
        '-1,"\'+44",-0.5,1',
        '-1,"\' =y",-0.5,1',
    ]


def test_one_day_with_other_names_gives_only_its_filled_rows(shell, saved, gappy):
    day = gappy.isel(day=1).rename(origin="src").transpose()
    write_flows(day.to_dataset(), "day.zarr")
    shell.ok("impute model.zarr day.zarr --dim origin=src --only-filled --out f.csv")
    table = pd.read_csv("f.csv")
    assert len(table) == table.filled.sum() == day.isnull().sum()
    assert set(table.day) == {"2025-03-04"}


def test_a_failed_write_keeps_the_old_table(shell, saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path("f.csv").write_text("old")
    assert "--overwrite" in shell.error("impute model.zarr flows.zarr --out f.csv")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space" in shell.error("impute model.zarr flows.zarr --out f.csv --overwrite")
    assert Path("f.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["f.csv", "flows.zarr", "model.zarr"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("model.zarr flows.zarr --out f.xlsx", "--out 'f.xlsx' names no format"),
        ("model.zarr flows.zarr --out f.csv --level 90", "--level"),
        ("model.zarr flows.zarr --out f.zarr --only-filled", "--only-filled"),
        ("flows.zarr model.zarr --out f.csv", "not a fenxr model"),
        ("model.zarr flows.zarr --out model.zarr --overwrite", "would change"),
        ("model.zarr trips.csv --out trips.csv --overwrite", "would change"),
        ("model.zarr '*.csv' --out trips.csv --overwrite", "would change"),
    ],
)
def test_a_mistake_gives_one_message(shell, saved, trips, line, message):
    assert message in shell.error(f"impute {line}")
