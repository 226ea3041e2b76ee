import gzip
import json
import logging

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pytest

from fenxr import from_records
from tests.records.trips import CELLS, CLEAN, HEADER, LINES, ROWS, cells, frame, zipped

STATIONS = "id,name,latitude,online date\n1,Elm,41.9,2013-06-28\n"


def test_the_result_is_labelled_and_says_what_was_chosen(save, caplog):
    with caplog.at_level(logging.INFO, "fenxr"):
        flows = from_records(save(CLEAN))
    assert (flows.name, flows.dtype) == ("flows", np.float32)
    assert flows.sizes == {"day": 2, "origin": 3, "destination": 3, "time": 24}
    assert flows.dims == ("day", "origin", "destination", "time")
    assert list(flows.origin) == list(flows.destination) == ["Elm", "NA", "Oak"]
    assert (flows.day.dtype.kind, flows.time.dtype.kind) == ("M", "m")
    assert json.loads(json.dumps(flows.attrs)) == flows.attrs
    assert caplog.messages == [flows.attrs["summary"]]
    assert "4 rows read, 4 used" in flows.attrs["summary"]
    assert "time='time'" in flows.attrs["summary"]


def test_globs_folders_and_lists_allow_any_order_of_columns(save, tmp_path):
    first = save("\n".join([HEADER, *LINES[:2]]), "it's [1]/a.csv")
    turned = ["\t".join(row[::-1]) for row in [("From", "To", "Started At"), *ROWS[2:]]]
    second = save(gzip.compress("\n".join(turned).encode()), "it's [1]/more/b.tsv.gz")
    save("", "it's [1]/more/_SUCCESS")
    for source in ([first, second], [first, second, first], first.parent, f"{tmp_path}/**/*.*sv*"):
        assert cells(from_records(source)) == CELLS


def test_an_archive_may_hold_other_files(save):
    members = {"README.txt": "Trips, by day, in 2017.\n", "stations.csv": STATIONS, "a.pdf": "%"}
    members |= {"__MACOSX/._trips.csv": "\0\5", "inner.zip": zipped({"trips.csv": CLEAN})}
    flows = from_records(save(zipped(members), "all.zip"))
    assert cells(flows) == CELLS
    assert "stations.csv" in flows.attrs["summary"]


def test_an_archive_unpacked_beside_itself_counts_once(save):
    save(zipped({"trips.csv": CLEAN}), "trips.zip")
    assert cells(from_records(save(CLEAN).parent)) == CELLS


def test_trips_in_a_folder_are_not_skipped_for_one_odd_name(save):
    save(CLEAN.replace("destination", "whither"), "b.csv")
    with pytest.raises(ValueError, match=r"b\.csv looks like the destination"):
        from_records(save(CLEAN).parent)


def test_parquet_whole_and_partitioned(tmp_path):
    trips = frame()
    trips.to_parquet(tmp_path / "trips.parquet")
    assert cells(from_records(tmp_path / "trips.parquet")) == CELLS
    trips["date"], trips["hour"] = trips.time.dt.date, trips.pop("time").dt.hour
    trips.to_parquet(tmp_path / "parts", partition_cols=["date"])
    assert cells(from_records(tmp_path / "parts")) == CELLS


def test_a_workbook_with_a_title_and_another_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Trips")
    for row in (["Trips in March"], [], ["From", "To", "Date", "Time"]):
        sheet.append(row)
    for origin, destination, time in frame().itertuples(index=False):
        sheet.append([origin, destination, time.date(), time.time()])
        sheet.append([])
    book.save(tmp_path / "trips.xlsx")
    flows = from_records(tmp_path / "trips.xlsx")
    assert cells(flows) == CELLS
    assert flows.attrs["rows_read"] == 4


@pytest.mark.parametrize(
    "change",
    [
        lambda trips: trips,
        lambda trips: trips.astype(object),
        lambda trips: trips.astype("category"),
        lambda trips: trips.set_index("time"),
        lambda trips: trips.set_index("time").rename_axis(None),
        lambda trips: trips.set_index(["origin", "destination"]),
        lambda trips: trips.assign(time=trips.time.dt.tz_localize("Asia/Kolkata")),
        lambda trips: trips.assign(date=trips.time.dt.floor("D"), time=trips.time.dt.time),
        lambda trips: trips.assign(day=trips.time.dt.day_name()),
        lambda trips: [trips[:1], trips[1:]],
        lambda trips: dd.from_pandas(trips, npartitions=3),
    ],
)
def test_dataframes(change):
    assert cells(from_records(change(frame()))) == CELLS


@pytest.mark.parametrize(
    "header",
    [
        "Origin Station,Destination Station,Timestamp",
        "start_station_id,end_station_id,started_at",
        "from_station_name,to_station_name,starttime",
        "PULocationID,DOLocationID,lpep_pickup_datetime",
        "StartStation Id,EndStation Id,Start Date",
        "Departure station name,Return station name,Departure",
        " SOURCE , TARGET , DATE-TIME ",
    ],
)
def test_usual_names_are_found(load, header):
    assert cells(load(*LINES, header=header)) == CELLS


def test_trips_are_timed_by_their_start_and_a_party_is_one_trip(load):
    header = "ended_at,passenger_count,from,to,started_at"
    assert cells(load(*(f"2017-04-02 10:00,3,{line}" for line in LINES), header=header)) == CELLS


def test_ids_go_before_names_unless_a_file_has_only_names(save):
    both = save("from_id,from_name,to_id,to_name,time\n1,Elm,2,Oak,2017-03-30 08:00\n")
    named = save("from_name,to_name,time\nElm,Oak,2017-03-30 08:00\n", "b.csv")
    numbered = save("from_id,to_id,time\n1,2,2017-03-30 08:00\n", "c.csv")
    assert list(from_records(both).origin) == [1, 2]
    assert list(from_records(both, origin="From Name").origin) == ["Elm", "Oak"]
    assert cells(from_records([both, named])) == {("Elm", "Oak", "2017-03-30 08:00"): 2}
    with pytest.raises(ValueError, match="only by name"):
        from_records([named, numbered])


def test_unclear_columns_are_listed(load):
    with pytest.raises(ValueError, match="any of 'origin', 'source'"):
        load("a,b,c,2017-03-30", header="origin,source,to,time")
    with pytest.raises(ValueError, match=r"no column 'when'\. Its columns are 'origin', "):
        load(*LINES, time="when")
    with pytest.raises(ValueError, match="two roles"):
        load(*LINES, destination="origin")


def test_positions_serve_with_and_without_a_header(save):
    bare = save("\n".join(LINES), "bare.csv")
    for path in (bare, save(CLEAN.replace(HEADER, "von,nach,wann"))):
        assert cells(from_records(path, origin=0, destination=1, time=2)) == CELLS
    with pytest.warns(UserWarning, match="columns 0 and 1 hold the same labels"):
        assert cells(from_records(bare)) == CELLS
    unlike = save(",Oak,2025-08-01 07:00\nElm,Oak,2025-08-01 07:00\nElm,Oak,2025-08-01 07:10")
    with pytest.raises(ValueError, match=r"no header.*Give positions"):
        from_records(unlike)
    assert from_records(unlike, origin=0, destination=1, time=2).attrs["rows_read"] == 3


@pytest.mark.parametrize(
    "hour", ["7", "07", "7.0", "07:30", "730", "7E+00", "\uff17", "7 AM", "07:00-08:00"]
)
def test_time_may_be_a_date_and_an_hour(load, hour):
    flows = load(f"2025-08-01,{hour},a,b,5", header="Date,Hour,From,To,Ridership")
    assert cells(flows) == {("a", "b", "2025-08-01 07:00"): 5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER, "no rows"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (zipped({"trips.csv": CLEAN})[:-30], "cut short"),
        (zipped({"map.pdf": "%"}), "no table"),
        (b"PAR1 and no more", "cut short"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (bytes(range(8)) * 9, "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_say_why(save, content, message):
    with pytest.raises(ValueError, match=message):
        from_records(save(content))


def test_other_sources_are_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="No file matches"):
        from_records(tmp_path / "*.csv")
    with pytest.raises(TypeError, match="Series"):
        from_records(pd.Series([1]))
