"""Trips with coordinates, put in zones."""

import json
import sys

import geopandas
import h3
import numpy as np
import pandas as pd
import pytest
import shapely
from click.testing import CliRunner

from fenxr import from_records, open_flows
from fenxr.cli import main
from fenxr.records.formats import typed

WEST, EAST = (50.5, 4.2), (50.6, 5.7)
BOXES = {"West": shapely.box(4, 50, 5, 51), "East": shapely.box(5, 50, 6, 51)}
NAMES = ["start_lat", "start_lng", "end_lat", "end_lng"]


def trips(*pairs, names=NAMES, day=18):
    pairs = pairs or [(WEST, EAST), (WEST, EAST), (EAST, WEST)]
    frame = pd.DataFrame([[*one, *other] for one, other in pairs], columns=names)
    return frame.assign(started_at=f"2024-03-{day} 08:11")


def edges(flows):
    sums = flows.sum(["day", "time"]).to_series()
    return sums[sums > 0].to_dict()


USUAL = {("West", "East"): 2, ("East", "West"): 1}


def geojson(path, shapes, properties):
    features = [
        {"type": "Feature", "properties": own, "geometry": shapely.geometry.mapping(shape)}
        for shape, own in zip(shapes, properties, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.fixture
def zones(tmp_path):
    return geojson(tmp_path / "z.geojson", BOXES.values(), [{"name": name} for name in BOXES])


def test_geojson_needs_only_shapely_and_a_missing_package_is_named(zones, monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    flows = from_records(trips(), zones=zones)
    assert edges(flows) == USUAL
    assert flows["origin_lon"].values.tolist() == [5.5, 4.5]
    monkeypatch.setitem(sys.modules, "shapely", None)
    with pytest.raises(ImportError, match=r"shapely.*fenxr\[geo\]"):
        from_records(trips(), zones=zones)


@pytest.mark.parametrize(
    "names",
    [
        ["pickup_latitude", "pickup_longitude", "dropoff_latitude", "dropoff_longitude"],
        ["StartLatitude", "StartLongitude", "EndLatitude", "EndLongitude"],
        ["origin_y", "origin_x", "dest_y", "dest_x"],
        ["starty", "startx", "endy", "endx"],
        ["from_lat", "from_lon", "to_lat", "to_lon"],
        ["lat1", "lon1", "lat2", "lon2"],
        ["Latitud origen", "Longitud origen", "Latitud destino", "Longitud destino"],
    ],
)
def test_coordinates_are_found_by_their_words_and_need_zones(zones, names):
    frame = trips(names=names).iloc[:, ::-1]
    assert edges(from_records(frame, zones=zones)) == USUAL
    with pytest.raises(ValueError, match=r"coordinates.*`zones`"):
        from_records(frame)


@pytest.mark.parametrize("form", ["POINT ({1} {0})", "({0}, {1})", "{0},{1}"])
def test_a_point_may_be_one_cell(zones, form):
    cells = [form.format(*point) for point in (WEST, WEST, EAST)]
    frame = pd.DataFrame({"Pickup Location": cells, "Dropoff Location": [cells[2]] * 2 + cells[:1]})
    frame["started_at"] = "2024-03-18 08:11"
    assert edges(from_records(frame, zones=zones)) == USUAL
    with pytest.raises(ValueError, match="`zones`"):
        from_records(frame)


def test_decimal_commas_and_named_columns_work_from_the_command(zones, tmp_path):
    trips(names=list("pqrs")).to_csv(path := tmp_path / "t.csv", sep=";", decimal=",", index=False)
    flags = ["--origin", "p,q", "--destination", "r,s", "--zones", zones, "--dense"]
    words = ["ingest", path, *flags, "--out", tmp_path / "s.zarr"]
    assert CliRunner().invoke(main, list(map(str, words))).exit_code == 0
    assert edges(open_flows(tmp_path / "s.zarr").compute()) == USUAL


def test_every_row_is_used_once_or_accounted_for(tmp_path):
    shapes = {**BOXES, "Park": shapely.box(4.4, 50.4, 4.6, 50.6)}
    lost = [((0, 0), EAST), (WEST, (None, None)), (WEST, (10, 10))]
    frame = trips(((50.5, 5.0), WEST), ((50.5, 4.5), EAST), (WEST, (51, 6)), *lost)
    for order in (list(shapes), list(shapes)[::-1]):
        path = geojson(tmp_path / "z.json", map(shapes.get, order), [{"name": n} for n in order])
        flows = from_records(frame, zones=path)
        assert edges(flows) == {("East", "West"): 1, ("Park", "East"): 1, ("West", "East"): 1}
        assert flows.attrs["rows_set_aside"] == dict.fromkeys(
            ["blank or unreadable coordinates", "coordinates at 0, 0", "outside every zone"], 1
        )


def test_random_points_fall_where_shapely_says():
    rng = np.random.default_rng(0)
    seeds = shapely.multipoints(rng.uniform([4, 50], [6, 51], (12, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds))
    lon, lat = rng.uniform([4, 50], [6, 51], (600, 2)).T
    points = list(zip(lat, lon, strict=True))
    zones = geopandas.GeoDataFrame({"zone_id": range(12)}, geometry=cells, crs=4326)
    flows = from_records(trips(*zip(points[:300], points[300:], strict=True)), zones=zones)
    found = shapely.contains_xy(cells[:, None], lon, lat).argmax(axis=0)
    assert edges(flows) == pd.DataFrame(found.reshape(2, -1).T).value_counts().to_dict()


def test_swapped_axes_are_refused_with_the_arguments_that_work(zones):
    frame = trips(names=["start_lng", "start_lat", "end_lng", "end_lat"])
    with pytest.raises(ValueError, match="swapped") as refusal:
        from_records(frame, zones=zones)
    assert edges(from_records(frame, zones=zones, **refusal.value.choices[0])) == USUAL
    with pytest.raises(ValueError, match="swapped"):
        from_records(trips(((-122.4, 37.8), (-122.3, 37.7))), zones="h3:8")
    with pytest.warns(UserWarning, match="Antarctic"):
        from_records(trips(((-74.0, 40.7), (-73.9, 40.8))), zones="h3:8")


def test_zones_that_miss_most_trips_are_warned_of(zones):
    with pytest.warns(UserWarning, match=r"Only 1 rows.*reach from 50, 4 to 51, 6"):
        from_records(trips((WEST, EAST), *[(WEST, (40, 20))] * 2), zones=zones)
    with pytest.raises(ValueError, match=r"None of the rows.*reach from.*`zones`"):
        from_records(trips((WEST, (40, 20))), zones=zones)


def test_a_few_swapped_rows_among_right_ones_are_set_aside(zones, monkeypatch):
    monkeypatch.setattr(typed, "BATCH_ROWS", 3)
    flows = from_records(trips(*[(WEST, EAST)] * 3, (WEST[::-1], EAST[::-1])), zones=zones)
    assert flows.attrs["rows_set_aside"] == {"outside every zone": 1}


def test_zones_in_another_crs_take_degrees_and_their_own_metres(tmp_path):
    zones = geopandas.GeoDataFrame({"name": list(BOXES)}, geometry=[*BOXES.values()], crs=4326)
    for name in ("z.gpkg", "z.geojson"):
        zones.to_crs(31370).to_file(tmp_path / name)
        assert edges(from_records(trips(), zones=tmp_path / name)) == USUAL
    west, east = geopandas.points_from_xy(*np.array([WEST, EAST]).T[::-1], crs=4326).to_crs(31370)
    frame = trips(((west.y, west.x), (east.y, east.x)), names=["o_y", "o_x", "d_y", "d_x"])
    assert edges(from_records(frame, zones=tmp_path / "z.gpkg")) == {("West", "East"): 1}


def test_the_label_tells_zones_apart_and_can_be_named(tmp_path):
    properties = [
        {"OBJECTID": n, "Shape_Area": n / 3, "borough": "B", "zone": name, "LocationID": 10 * n}
        for n, name in enumerate(BOXES, 1)
    ]
    path = geojson(tmp_path / "z.geojson", BOXES.values(), properties)
    flows = from_records(trips(), zones=path)
    assert flows["origin_name"].to_series().to_dict() == {10: "West", 20: "East"}
    assert edges(from_records(trips(), zones=path, zone_label="borough")) == {("B", "B"): 3}
    with pytest.raises(ValueError, match=r"no property 'ward'.*LocationID"):
        from_records(trips(), zones=path, zone_label="ward")


def test_an_append_goes_on_in_the_same_cells(tmp_path):
    out = tmp_path / "s.zarr"
    named = {"origin": ("p", "q"), "destination": ("r", "s")}
    from_records(trips(names=list("pqrs")), zones="h3:7", **named, out=out)
    flows = from_records(trips(names=list("pqrs"), day=19), out=out, append=True).compute()
    west, east = (h3.latlng_to_cell(*point, 7) for point in (WEST, EAST))
    assert edges(flows) == {(west, east): 4, (east, west): 2}
    assert flows["origin_lat"].sel(origin=west) == h3.cell_to_latlng(west)[0]
    with pytest.raises(ValueError, match="other zones"):
        from_records(trips(day=20), zones="h3:8", out=out, append=True)


def test_an_append_needs_the_same_polygons(zones, tmp_path):
    later = {"source": trips(day=19), "out": tmp_path / "s.zarr", "append": True}
    from_records(trips(), zones=zones, out=later["out"])
    other = geojson(tmp_path / "o.json", BOXES.values(), [{"name": "East"}, {"name": "West"}])
    for wrong in (None, other):
        with pytest.raises(ValueError, match=r"Pass the same.*`zones`"):
            from_records(**later, zones=wrong)
    assert from_records(**later, zones=geopandas.read_file(zones)).sum().compute() == 6
