"""The nodes' names and positions: where they come from, and that they last."""

import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from fenxr import from_records
from fenxr.labels.layout import Layout
from fenxr.labels.places import node_places
from fenxr.records.formats import text, typed

TRUE = pd.DataFrame(
    {"name": ["Elm", "Oak", "Ash", "Fir"], "lat": [41.801, 41.852, 41.903, 41.954]}, [7, 12, 30, 9]
).assign(lon=lambda table: table["lat"] - 129.5)
BARE = ["started_at", "start_station_id", "end_station_id"]


def rides(first=1, days=1, nodes=(7, 12, 30), jitter=0.0, rows=120):
    rng = np.random.default_rng(first)
    seconds = pd.to_timedelta(rng.integers(0, days * 86400, rows), "s")
    frame = pd.DataFrame({"started_at": pd.Timestamp(2024, 3, first) + seconds})
    for end in ("start", "end"):
        at = TRUE.loc[rng.choice(nodes, rows)]
        frame[f"{end}_station_id"], frame[f"{end}_station_name"] = at.index, at["name"].values
        frame[[f"{end}_lat", f"{end}_lng"]] = rng.normal(at[["lat", "lon"]], jitter)
    return frame


def check(flows, nodes=(7, 12, 30), atol=1e-6):
    for end in ("origin", "destination"):
        found = pd.DataFrame({k: flows[f"{end}_{k}"].to_series() for k in TRUE}).loc[list(nodes)]
        assert found["name"].tolist() == TRUE["name"][list(nodes)].tolist()
        np.testing.assert_allclose(
            found[["lat", "lon"]], TRUE.loc[list(nodes)].iloc[:, 1:], 0, atol
        )


def test_wild_fixes_blanks_and_respellings_are_outvoted(tmp_path):
    frame = rides(jitter=1e-4)
    frame.loc[:9, ["start_station_name", "start_lat", "start_lng"]] = "Elm (old)", 45.0, -70.0
    frame.loc[10:60, ["end_station_name", "end_lat", "end_lng"]] = None, 0.0, 0.0
    frame.to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    check(from_records(tmp_path / "t.csv"), atol=1e-4)
    assert set(from_records(frame, stations=False).coords) == set(from_records(frame[BARE]).coords)


def test_a_docks_own_position_is_kept_exactly():
    frame = rides()
    frame.loc[:70, ["start_lat", "end_lat"]] += np.random.default_rng(0).uniform(0, 1e-3, (71, 2))
    check(from_records(frame), atol=1e-12)


def test_trips_that_are_turned_round_keep_their_stations_names():
    check(from_records(rides(), origin="end_station_id", destination="start_station_id"))


def test_a_node_that_comes_late_is_found(monkeypatch):
    monkeypatch.setattr(typed, "BATCH_ROWS", 50)
    frames = [pd.concat([rides(nodes=[7, 12]), rides(2, rows=9)]), rides(3, nodes=[7, 9])]
    check(from_records(frames), TRUE.index)


def test_text_is_not_read_twice_for_a_node_in_its_last_rows(monkeypatch, tmp_path):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2**12)
    pd.concat([rides(rows=600), rides(nodes=[9], rows=5)]).to_csv(path := tmp_path / "t.csv")
    batches, read = text.Text.batches, []

    def counted(table, positions):
        for batch in batches(table, positions):
            read.append(len(batch.rows))
            yield batch

    monkeypatch.setattr(text.Text, "batches", counted)
    check(from_records(path), TRUE.index)
    assert 605 < sum(read) < 700


def listed(kind, folder):
    table = TRUE.rename_axis("station_id").reset_index()
    rows = table.astype({"station_id": str}).to_dict("records")
    if kind == "frame":
        return TRUE.rename_axis("id")
    path = folder / kind
    if kind == "stations.csv":
        table.columns = ["Número", "Nombre", "Latitud", "Longitud"]
        table.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-16")
    elif kind == "stations.xlsx":
        table.to_excel(path, index=False, startrow=2)
    elif kind == "stations.parquet":
        table.to_parquet(path)
    elif kind == "gtfs.zip":
        lines = ["\ufeffstop_id,stop_name,stop_lat,stop_lon,location_type,parent_station"]
        for at, name, lat, lon in TRUE.itertuples():
            lines += [f"{at}N,{name} north,1,1,0,{at}", f"{at},{name},{lat},{lon},1,"]
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("feed/stops.txt", "\n".join(lines))
    elif kind == "points.geojson":
        points = [{"type": "Point", "coordinates": [r.pop("lon"), r.pop("lat")]} for r in rows]
        features = [{"properties": r, "geometry": p} for r, p in zip(rows, points, strict=True)]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        for capacity, row in zip([30, 7, 12, 5], rows, strict=True):
            row |= {"short_name": row["station_id"], "station_id": f"x{capacity}"}
            row |= {"capacity": capacity}
            if kind == "gbfs3.json":
                row |= {k: [{"text": row[k], "language": "en"}] for k in ("name", "short_name")}
        path.write_text(json.dumps({"data": {"stations": rows}}))
    return path


@pytest.mark.parametrize(
    "kind",
    [
        *("frame", "stations.csv", "stations.xlsx", "stations.parquet"),
        *("gtfs.zip", "points.geojson", "gbfs2.json", "gbfs3.json"),
    ],
)
def test_a_list_of_stations_is_matched_by_id_or_by_name(kind, tmp_path):
    stations = listed(kind, tmp_path)
    check(from_records(rides()[BARE], stations=stations))
    named = rides()[["started_at", "start_station_name", "end_station_name"]]
    flows = from_records(named, stations=stations)
    assert flows["origin_lat"].sel(origin="Oak") == pytest.approx(41.852)


def test_short_rows_of_stations_are_read_and_shifted_ones_refused(tmp_path):
    (path := tmp_path / "s.csv").write_text(
        "Stations\nid,name,lat,lon\n7,Elm,41.8,-87.7,\n12,Oak\n"
    )
    flows = from_records(rides(nodes=[7, 12])[BARE], stations=path)
    np.testing.assert_array_equal(flows["origin_lat"], [41.8, np.nan])
    path.write_text("id,name,lat,lon\n7,Elm,2,41.8,-87.7\n")
    with pytest.raises(ValueError, match="more cells than the header"):
        from_records(rides()[BARE], stations=path)


def test_unmatched_nodes_are_missing_and_noted():
    flows = from_records(rides()[BARE], stations=TRUE.drop(12).rename_axis("id"))
    assert "lacks 1 of the nodes" in flows.attrs["summary"]
    assert flows["origin_name"].isnull().values.tolist() == [False, True, False]
    places = node_places(Layout.of(flows, None))
    assert places["name"].tolist() == ["Elm", "12", "Ash"]
    np.testing.assert_array_equal(places["lat"], [41.801, np.nan, 41.903])
    with pytest.raises(ValueError, match="None of the nodes"):
        from_records(rides()[BARE], stations=TRUE.loc[[9]].rename_axis("id"))


@pytest.mark.slow
@pytest.mark.parametrize("sparse", [False, True])
def test_appends_keep_them_and_describe_new_nodes(sparse, tmp_path):
    out = tmp_path / "s.zarr"
    from_records(rides()[BARE], sparse=sparse, out=out)
    flows = from_records(rides(2, nodes=[7, 12]), out=out, append=True)
    assert flows["origin_name"].isnull().values.tolist() == [False, False, True]
    moved = rides(3, nodes=[7, 9, 30])
    moved.loc[moved["start_station_id"] == 7, "start_lat"] = 45.0
    from_records(moved, out=out, append=True)
    from_records(rides(4)[BARE], out=out, append=True)
    check(fenxr.open_flows(out), TRUE.index)


def test_months_that_disagree_a_little_still_combine():
    one, other = (from_records(rides(first, jitter=1e-4)) for first in (1, 2))
    assert not one["origin_lat"].equals(other["origin_lat"])
    other = pickle.loads(pickle.dumps(other))
    for both in (
        one.sum("day") - other.sum("day"),
        xr.concat([one, other], "day"),
        xr.Dataset({"one": one.sum("day"), "other": other.sum("day")}),
    ):
        check(both, atol=1e-4)
    assert "origin_name" not in (one.sel(origin=7) - one.sel(origin=12)).coords
    wider = from_records(rides(2, nodes=TRUE.index))
    check(one.sum("day") - wider.sum("day"), atol=1e-4)
    joined = xr.concat([one, wider], "day", join="outer", fill_value=0)
    check(joined, atol=1e-4)
    assert joined["origin_name"].isnull().sel(origin=9)


def test_they_last_through_a_models_life(tmp_path):
    stations = TRUE.drop(30).rename_axis("id")
    flows = from_records(rides(1, 8, rows=600)[BARE], freq="6h", stations=stations)
    flows.to_netcdf(tmp_path / "f.nc")
    check(xr.load_dataarray(tmp_path / "f.nc", decode_timedelta=True), [7, 12])
    model = flows.fen.fit(n_communities=2, n_basis=2, smoothing=0, likelihood="gaussian", tol=0.1)
    model.save(tmp_path / "m.zarr")
    model = fenxr.load(tmp_path / "m.zarr")
    check(model.forecast(1), [7, 12])
    later = from_records(rides(9, nodes=TRUE.index, jitter=1e-5), freq="6h")
    forecast = model.update(later).forecast(1)
    check(forecast, TRUE.index, 1e-4)
    check(later.sum("day") - forecast.sum("day"), TRUE.index, 1e-4)
