"""Columns and labels that only look like something else."""

import io
import zipfile

import pytest

from fenxr import from_records


def hours(flows):
    trips = flows.sum(["day", "origin", "destination"]).to_series()
    return [time.total_seconds() / 3600 for time in trips.index[trips > 0]]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("origin,destination,date,hour,sender_id,receiver_id", "7,9"),
        ("Start Station,End Station,date,hour,Start Terminal,End Terminal", "7,9"),
        ("PUlocationID,DOlocationID,date,hour,org_id,tid", "7,9"),
        ("stationfrom,stationto,date,hour,data,source_ts", "x,2024-03-19 11:28"),
        ("from,to,date,hour,trip_value,fare", "12,9"),
    ],
)
def test_the_commonest_names_go_before_others(load, header, cells):
    flows = load(f"Elm,Oak,2024-03-18,8:13,{cells}", header=header)
    assert flows.sel(origin="Elm", destination="Oak", day="2024-03-18", time="8h").item() == 1


@pytest.mark.parametrize(
    "labels",
    ["10.0.0.1,10.0.0.2", "1 Ave 16,2 Ave 31", "10-12-14,10-12-15", "IN,OUT", "JUN-02,MAR-01"],
)
def test_labels_may_look_like_dates_or_names_of_columns(load, labels):
    flows = load(f"{labels},2024-03-18 08:13")
    assert flows.origin.values.tolist() == labels.split(",")
    assert hours(flows) == [8]


def test_a_bare_departure_is_the_clock_of_a_date(load):
    flows = load("2024-03-18,17:10,18:00,Elm,Oak", header="date,departure,arrival,from,to")
    assert hours(flows) == [17]


def test_am_beside_a_whole_days_clock_moves_nothing(load):
    rows = "Elm,Oak,2024-03-18 12:10,AM", "Oak,Elm,2024-03-18 17:21,AM"
    assert hours(load(*rows, header="origin,destination,time,carrier")) == [12, 17]


def test_a_minimum_is_no_minute(load):
    header = "origin,destination,date,hour,min,max,trips"
    assert hours(load("Elm,Oak,2024-03-18,8,35,50,3", header=header, freq="30min")) == [8]


def test_trips_with_their_own_ids_are_not_counted_by_another_column(load):
    rows = "a1,Elm,Oak,2024-03-18 08:15,2", "b2,Oak,Elm,2024-03-18 08:30,3"
    assert load(*rows, header="Trip ID,origin,destination,time,Trips Pooled").sum() == 2


@pytest.mark.parametrize("time", ["1710749593123", "1710749593.72", "45369.34253", "202403180813"])
def test_exact_times_in_digits_are_those_of_single_trips(load, time):
    flows = load(f"Elm,Oak,{time},17", header="origin,destination,timestamp,weight")
    assert (flows.sum(), hours(flows)) == (1, [8])


def test_single_trips_are_known_by_repeats_after_their_first_rows(load):
    rows = [f"{n % 20},{n // 20 % 20},2024-03-18 08:00,{n % 37}" for n in range(800)]
    assert load(*rows, header="origin,destination,time,weight").sum() == 800


def test_a_pair_table_parted_by_a_numbered_kind_is_warned_of(load):
    rows = [f"Elm,{to},2024-03-18 08:00,{kind},{20 + kind}" for to in "PQ" for kind in (1, 2, 3)]
    with pytest.warns(UserWarning, match="If 'obs' holds counts"):
        load(*rows, header="origin,destination,time,ticket,obs")


def test_parties_that_count_as_trips_are_warned_of(load):
    header, row = "origin,destination,time,passengers,fare", "Elm,Oak,2024-03-18 08:13,3,7"
    with pytest.warns(UserWarning, match="each counts as its 'passengers'") as caught:
        assert load(row, header=header).sum() == 3
    assert caught[0].filename.endswith("conftest.py")
    assert load(row, header=header, value="passengers").sum() == 3


def test_two_hubs_that_send_alike_are_no_totals(load):
    rows = [f"{hub},{stop},2024-03-18 08:00,5" for hub in ("Elm", "Oak") for stop in "PQRST"]
    assert load(*rows, header="origin,destination,time,trips").sum() == 50


def test_full_width_digits_on_a_diagonal_are_not_struck_out(save):
    matrix = ",Elm,Oak\nElm,\uff17\uff15,1\nOak,2,x\n"
    assert from_records(save(matrix, "od_2024-03-18_0800.csv")).sum() == 78


def test_a_code_page_is_known_by_the_names_of_the_columns(save):
    text = "대여일시,대여소명,반납대여소명\n2024-03-18 08:13,망원역,합정역\n"
    path = save(text.replace(",대여소명", ",대여 대여소명"), encoding="cp949")
    assert from_records(path).sel(origin="망원역", destination="합정역").sum() == 1


def test_an_archives_member_may_have_no_name(save):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("trips.csv", "origin,destination,time\nElm,Oak,2024-03-18 08:13\n")
        with archive.open(zipfile.ZipInfo(""), "w") as nameless:
            nameless.write(b"x")
    assert from_records(save(packed.getvalue(), "trips.zip")).sum() == 1


def test_a_tap_log_follows_clock_and_yearfirst(load):
    rows = "c,24/03/18,500,Elm,in", "c,24/03/18,520,Oak,out"
    flows = load(*rows, header="card,date,time,station,direction", clock="minutes", yearfirst=True)
    assert flows.sel(day="2024-03-18", origin="Elm", destination="Oak", time="8h").item() == 1
