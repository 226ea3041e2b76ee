"""Each format is read back by its own library."""

import io
import json
import os

import fsspec
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import sparse
import xarray as xr

import fenxr

NODES = ["=1+1", "Café, Nord", "Elm", "Oak"]
LAT, LON = [50.1, 50.2, 50.3, 50.4], [4.1, 4.2, 179.0, 181.0]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def flows():
    coords = {
        "day": pd.date_range("2025-03-03", periods=3),
        "origin": NODES,
        "destination": NODES,
        "time": pd.timedelta_range(0, periods=4, freq="6h"),
    }
    values = np.random.default_rng(0).poisson(1.5, (3, 4, 4, 4)) / 4
    array = xr.DataArray(values, coords, tuple(coords), name="flows")
    return array.assign_coords(origin_lat=("origin", LAT), origin_lon=("origin", LON))


def as_sparse(flows):
    return flows.copy(data=sparse.COO.from_numpy(flows.values))


def rows_of(array):
    return array.to_series().dropna().reset_index()


def parquet(path):
    return pyarrow.parquet.read_table(path).to_pandas().astype({"day": "datetime64[ns]"})


def omx(path):
    with pytest.importorskip("openmatrix").open_file(path) as file:
        assert file.version() == b"0.2"
        lookups = {name: list(file.mapping(name)) for name in file.list_mappings()}
        return {name: file[name][:] for name in file.list_matrices()}, lookups


@pytest.mark.parametrize(
    ("kind", "entries"), [("dense", 3), ("dense", 10**6), ("lazy", 16), ("sparse", 32)]
)
def test_a_threshold_drops_small_rows_and_says_their_share(flows, small_tiles, kind, entries):
    flows = flows[:2, :2] - 0.25 * (flows[:2, :2] == 0.25) - 2 * (flows[:2, :2] == 1)
    flows = flows + 0.125 * (flows == 0.5)
    turned = flows.transpose()
    given = {"dense": turned, "lazy": turned.chunk(time=3), "sparse": as_sparse(turned)}[kind]
    small_tiles(entries)
    facts = given.fen.export("f.parquet", threshold=0.75)
    expected = rows_of(flows.where(abs(flows) >= 0.75))
    assert (expected.flows < 0).any()
    pd.testing.assert_frame_equal(parquet("f.parquet"), expected, check_dtype=False)
    share = 1 - expected.flows.abs().sum() / abs(flows).sum().item()
    assert facts == {"values": len(expected), "dropped_share": pytest.approx(share)}


def test_sparse_flows_too_large_to_be_dense_give_their_observed_cells():
    at = np.array([[0, 1, 2], [7, 8, 9], [29_999, 5, 6], [95, 1, 2]])
    shape = 3, 30_000, 30_000, 96
    cells = sparse.COO(at, np.array([1, 2, 3]), shape, has_duplicates=False, sorted=True)
    flows = xr.DataArray(cells, dims=("day", "origin", "destination", "time"))
    flows.assign_coords(observed=("day", [True, False, True])).fen.export("f.csv")
    assert pd.read_csv("f.csv").to_numpy().tolist() == [[0, 7, 29_999, 95, 1], [2, 9, 6, 2, 3]]


@pytest.mark.parametrize("name", ["f.csv", "f.csv.gz", "f.parquet", "f.omx"])
def test_flows_come_back_through_from_records(flows, name):
    flows = flows[:2, 1:, 1:]
    flows.fen.export(name)
    back = fenxr.from_records(name, freq="6h")
    xr.testing.assert_allclose(back.reset_coords(drop=True), flows.reset_coords(drop=True))


def test_bounds_go_with_their_flows_under_any_names(flows):
    own = flows.rename(origin="a", destination="b", day="date", time="slot").transpose()
    bounds = xr.Dataset({"lower": own - 1, "upper": own + 1})
    assert bounds.fen.export("alone.csv", threshold=1.5)["values"] == (own >= 0.5).sum()
    bounds.assign(mean=as_sparse(own)).fen.export("f.csv", threshold=0.5, dims={"origin": "a"})
    table = pd.read_csv("f.csv")
    assert list(table) == ["date", "a", "b", "slot", "lower", "upper", "mean"]
    np.testing.assert_array_equal(table["mean"], flows.values[flows.values >= 0.5])
    np.testing.assert_array_equal(table.upper, table["mean"] + 1)


@pytest.mark.parametrize("entries", [8, 10**6])
def test_omx_has_a_matrix_a_slot_with_the_same_zones_on_both_sides(flows, small_tiles, entries):
    gappy = flows[:2].copy()
    gappy[0, 1, 2, 1] = gappy[1, :, :, 3] = np.nan
    small_tiles(entries)
    gappy[:, :, [2, 0, 3, 1]].fen.export("f.omx", threshold=0.5)
    matrices, lookups = omx("f.omx")
    assert lookups == {"node": [node.encode() for node in NODES]}
    assert len(matrices) == 7
    expected = gappy.where(~(gappy < 0.5), 0)
    np.testing.assert_array_equal(matrices["flows_20250303_0600"], expected[0, :, :, 1])
    np.testing.assert_array_equal(matrices["flows_20250304_1200"], expected[1, :, :, 2])


def test_omx_takes_sums_and_sparse_flows_and_numbered_zones(flows):
    total = flows.sum(["day", "time"])[:2].assign_coords(origin=[7, 5], destination=[5, 6, 7, 8])
    as_sparse(total).fen.export("f.omx")
    matrices, lookups = omx("f.omx")
    assert lookups == {"origin": [7, 5], "destination": [5, 6, 7, 8]}
    np.testing.assert_array_equal(matrices["flows"], total)


@pytest.mark.parametrize(
    ("times", "names"),
    [
        (pd.to_timedelta(["7h", "25h"]), ["flows_0100", "flows_0700"]),
        (["AM", "PM"], ["flows_AM", "flows_PM"]),
        ([0.25, 0.5], ["flows_slot0", "flows_slot1"]),
        (
            pd.date_range("2025-03-03 23:00", periods=2, freq="h"),
            ["flows_20250303_2300", "flows_20250304_0000"],
        ),
    ],
)
def test_matrices_without_days_are_named_for_their_times(flows, times, names):
    flows[..., :2].mean("day").assign_coords(time=times).fen.export("f.omx")
    assert list(omx("f.omx")[0]) == names


def test_one_origin_that_was_picked_keeps_its_place_on_the_map(flows):
    flows = flows.assign_coords(destination_lat=("destination", LAT))
    flows = flows.assign_coords(destination_lon=("destination", LON))
    flows.sum(["day", "time"])[1, 2:].fen.export("f.flowmap")
    table = pd.read_csv("f.flowmap/flows.csv")
    assert table[["origin_lat", "dest_lat"]].to_numpy().tolist() == [[50.2, 50.3], [50.2, 50.4]]


def test_a_sparse_store_is_read_a_chunk_at_a_time(flows):
    flows[:, 1:, 1:].fen.export("dense.parquet", threshold=0.1)
    fenxr.from_records("dense.parquet", freq="6h", sparse=True, out="s.zarr")
    fenxr.open_flows("s.zarr").fen.export("f.parquet")
    pd.testing.assert_frame_equal(parquet("f.parquet"), parquet("dense.parquet"), check_dtype=False)


def test_a_flow_map_has_its_two_tables_and_says_whom_it_leaves_out(flows):
    flows = flows.assign_coords(origin_lat=flows.origin_lat.where(flows.origin != "Elm"))
    with pytest.warns(UserWarning, match="1 of 4 nodes has no position.*'Elm'"):
        facts = flows.fen.export("city.flowmap")
    assert pd.read_csv("city.flowmap/locations.csv").to_dict("list") == {
        **{name: ["'=1+1", "Café, Nord", "Oak"] for name in ("id", "name")},
        **{"lat": [50.1, 50.2, 50.4], "lon": [4.1, 4.2, -179]},
    }
    table, kept = pd.read_csv("city.flowmap/flows.csv"), flows[:, [0, 1, 3], [0, 1, 3]]
    assert list(table)[:4] == ["origin", "dest", "count", "time"]
    expected = rows_of(kept.where(kept > 0))
    np.testing.assert_array_equal(table["count"], expected.flows)
    assert list(table.time) == list((expected.day + expected.time).dt.strftime("%Y-%m-%d %H:%M:%S"))
    assert list(table.dest.str.lstrip("'")) == list(expected.destination)
    ends = table.query("origin == 'Oak' and dest == 'Café, Nord'").iloc[0, 4:].to_dict()
    assert ends == {"origin_lat": 50.4, "origin_lon": -179, "dest_lat": 50.2, "dest_lon": 4.2}
    share = pytest.approx(1 - float(kept.sum() / flows.sum()))
    assert facts == {"values": len(table), "dropped_share": share}


def test_geojson_has_the_communities_and_the_mean_days_traffic(flows):
    geopandas = pytest.importorskip("geopandas")
    flows = flows.assign_coords(origin_lat=flows.origin_lat.where(flows.origin != "Café, Nord"))
    model = flows.fen.fit(2, 2, smoothing=0.1, plain=True)
    with pytest.warns(UserWarning, match="no position"):
        facts = model.to_geojson("f.geojson", 2)
    with open("f.geojson", encoding="utf-8") as file:
        json.load(file, parse_constant=pytest.fail)
    found, mean = geopandas.read_file("f.geojson"), model.reconstruct().mean("day").sum("time")
    nodes, edges = found.query("kind == 'node'"), found.query("kind == 'edge'")
    assert list(nodes.node) == ["=1+1", "Elm", "Oak"]
    assert nodes.get_coordinates().to_numpy().tolist() == [[4.1, 50.1], [179, 50.3], [-179, 50.4]]
    assert list(nodes.community) == list(model.communities(2)[[0, 2, 3]])
    np.testing.assert_allclose(nodes.inflow, mean.sum("origin")[[0, 2, 3]])
    weights = [mean.loc[pair] for pair in zip(edges.origin, edges.destination, strict=True)]
    np.testing.assert_allclose(edges.weight, weights)
    crossing = edges.query("origin == 'Elm' and destination == 'Oak'").get_coordinates()
    assert list(crossing.x) == [179, 180, -180, -179]
    share = 1 - (edges.weight.sum() + nodes.self_flow.sum()) / mean.sum().item()
    assert facts == {"nodes": 3, "edges": 6, "dropped_share": pytest.approx(share)}


@pytest.mark.parametrize("name", ["f.csv", "f.omx", "f.flowmap"])
def test_a_url_is_written_and_replaced_only_on_request(flows, tmp_path, name):
    url = f"memory://{tmp_path.name}/{name}"
    flows.fen.export(url)
    with pytest.raises(FileExistsError, match="overwrite"):
        flows.fen.export(url)
    flows[0].fen.export(url, overwrite=True)
    flows[0].fen.export(name)
    inner = "/flows.csv" * name.endswith("flowmap")
    with fsspec.open(url + inner) as remote, io.FileIO(name + inner) as local:
        assert remote.read() == local.read()


def test_flows_that_fail_half_way_leave_no_table(flows, small_tiles):
    def failing(block, block_id=None):
        if block_id[0]:
            raise OSError("gone")
        return block

    lazy = flows.chunk(day=1)
    small_tiles(64)
    with pytest.raises(OSError, match="gone"):
        lazy.copy(data=lazy.data.map_blocks(failing, meta=lazy.data._meta)).fen.export("f.flowmap")
    assert not os.listdir("f.flowmap")


@pytest.mark.parametrize(
    ("change", "name", "options", "message"),
    [
        (lambda x: x, "f.xlsx", {}, "names no format"),
        (lambda x: x, "f.csv", {"threshold": np.nan}, "0 or more"),
        (lambda x: x, "f.zarr", {"threshold": 1}, "keeps every value"),
        (lambda x: x.rename(origin="a"), "f.omx", {}, "dims={'origin'"),
        (lambda x: x.expand_dims(mode=2), "f.omx", {}, "no place for the dimension 'mode'"),
        (lambda x: x.drop_vars("origin_lat"), "f.flowmap", {}, "no node has a latitude"),
        (lambda x: x.to_dataset(name="lower"), "f.flowmap", {}, "these are bounds"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(flows, change, name, options, message):
    with pytest.raises(ValueError, match=message):
        change(flows).fen.export(name, **options)
    assert not os.listdir()
