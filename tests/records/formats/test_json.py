import gzip
import json

import pytest

from fenxr import from_records
from fenxr.records.formats import json_cursor
from tests.records.trips import CELLS, CLEAN, ROWS, cells, frame, zipped

NAMES = ["origin", "destination", "time"]
TRIPS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
LINES = "".join(json.dumps(trip) + "\n" for trip in TRIPS)
POINT = {"type": "Point", "coordinates": [1.5, 2.5]}
SHAPES = {
    "array": TRIPS,
    "wrapped": {"date": "2017-03-30", "meta": {"pages": [1]}, "data": {"trips": TRIPS}},
    "asked for": {"from": "2017-03-30", "to": "2017-04-01", "timestamp": 1, "results": TRIPS},
    "beside nodes": {"nodes": [{"id": "Elm", "x": 1, "y": 2}], "links": TRIPS},
    "by day": {"2017-03-30": TRIPS[:1], "2017-03-31": TRIPS[1:]},
    "rows": [NAMES, *ROWS],
    "CKAN": {"result": {"fields": [{"id": name} for name in NAMES], "records": TRIPS}},
    "CKAN dump": {"fields": [{"id": name} for name in NAMES], "records": ROWS},
    "Socrata": {"meta": {"view": {"columns": [{"id": 7, "name": n} for n in NAMES]}}, "data": ROWS},
    "GeoJSON": {
        "features": [{"type": "Feature", "geometry": POINT, "properties": t} for t in TRIPS]
    },
    "ArcGIS": {"features": [{"attributes": trip} for trip in TRIPS]},
    "nested": [{"start": {"station": o, "time": t}, "end": {"station": d}} for o, d, t in ROWS],
    "lists": {name: [trip[name] for trip in TRIPS] for name in NAMES},
}
TEXTS = {
    **{name: json.dumps(shape, indent=1) for name, shape in SHAPES.items()},
    **{
        f"pandas {orient}": frame().to_json(orient=orient, date_format="iso")
        for orient in ("split", "records", "index", "columns", "table")
    },
    "lines": "\ufeff" + LINES.replace("\n", "\r\n\r\n"),
    "lines of arrays": "\n".join(map(json.dumps, [NAMES, *ROWS])),
    "one after another": "".join(json.dumps(trip, indent=1) for trip in TRIPS),
    "pages": "\n".join(json.dumps({"results": page}) for page in (TRIPS[:2], TRIPS[2:])),
}


@pytest.mark.parametrize("shape", TEXTS)
def test_every_shape_gives_the_same_flows(save, shape, monkeypatch):
    monkeypatch.setattr(json_cursor, "_CHUNK", 7)
    flows = from_records(save(TEXTS[shape], "trips.json"))
    assert cells(flows) == CELLS
    assert flows.attrs["rows_read"] == len(ROWS)


@pytest.mark.parametrize("orient", ["records", "columns", "split"])
def test_values_that_straddle_what_is_held_are_read_once(save, orient, monkeypatch):
    monkeypatch.setattr(json_cursor, "_CHUNK", 101)
    trips = frame().sample(200, replace=True, random_state=0, ignore_index=True)
    trips = trips.replace({"Elm": 'E},"l],m', "Oak": "O, k"}).assign(count=range(200))
    flows = from_records(save(trips.to_json(orient=orient, date_format="iso")))
    assert cells(flows) == cells(from_records(trips))


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"result": {"records": TRIPS, "total": 900}}, "4 records but says total: 900"),
        ({"features": TRIPS, "exceededTransferLimit": True}, "one page of several"),
        ({"trips": TRIPS[:3], "cancelled": TRIPS[3:]}, "'trips', 'cancelled', and all"),
        ([trip | {"hours": [{"n": 3}]} for trip in TRIPS], "other records under 'hours'"),
    ],
)
def test_records_that_may_be_too_few_or_too_many_are_doubted(save, shape, message):
    with pytest.warns(UserWarning, match=message):
        assert cells(from_records(save(json.dumps(shape)))) == CELLS


def test_a_single_record_is_a_table(save):
    assert from_records(save(json.dumps(TRIPS[0]))).sum() == 1


def test_ids_of_mixed_type_are_one_node_and_long_ones_keep_their_digits(save):
    ends = [(7, "8"), ("7", 8.0), (2**53 + 1, 2**53)]
    trips = [{"from": o, "to": d, "time": "2017-03-30 08:00"} for o, d in ends]
    flows = from_records(save(json.dumps(trips)))
    assert list(flows.origin) == [7, 8, 2**53, 2**53 + 1]
    assert flows.sel(origin=7, destination=8).sum() == 2


def test_a_key_that_first_shows_late_is_a_column(save):
    trips = [{"from": "a", "time": "2017-03-30 08:00"}] * 300
    trips += [{"time": "2017-03-30 08:00", "to": "b", "from": "a"}] * 400
    flows = from_records(save(json.dumps(trips)))
    assert (flows.sum(), flows.attrs["rows_set_aside"]) == (400, {"blank station": 300})


def test_lines_that_are_no_records_are_accounted_for(save):
    odd = ['{"origin": "Elm", "destin', "3", json.dumps(TRIPS[0] | {"origin": ["Elm", "Oak"]})]
    flows = from_records(save(LINES + "\n".join(odd)))
    assert cells(flows) == CELLS
    assert flows.attrs["rows_set_aside"] == {"malformed row": 3}
    assert "line 5" in str(flows.attrs["examples"])


def test_json_in_a_folder_an_archive_and_a_compression(save):
    save(gzip.compress(json.dumps(TRIPS[:1]).encode()), "a.json.gz")
    save(zipped({"b.jsonl": LINES.split("\n", 1)[1]}), "b.zip")
    save('{"periods": [{"start_date": "2017-03-30", "end_date": "x", "date": 1}]}', "about.json")
    save("2017-03-30 08:00 INFO started\n" * 3, "run.log")
    flows = from_records(save("{}", "empty.json").parent)
    assert cells(flows) == CELLS
    assert "about.json" in flows.attrs["summary"]


def test_json_cut_short_in_a_folder_is_not_skipped(save):
    save(json.dumps(TRIPS)[:-1], "more.json")
    with pytest.raises(ValueError, match=r"more\.json is not valid JSON.*cut short"):
        from_records(save(CLEAN).parent)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"error": "No such data set"}', "without any list of records.*No such data set"),
        ("[" * 10**5, "nested too deeply"),
        ('{"a":' * 10**5, "nested too deeply"),
        ('[{"a": "' + "x" * 2**23, "too long a record"),
        (json.dumps([{f"k{n}": 1} for n in range(50_001)]), "too many keys"),
        (json.dumps(SHAPES["lists"] | {"time": ["2017-03-30"]}), "not have the same rows"),
    ],
    ids=lambda text: text[:20],
)
def test_other_json_is_refused_with_its_cause(save, text, message):
    with pytest.raises(ValueError, match=message):
        from_records(save(text))
