import numpy as np
import pandas as pd
import pytest

from fenxr import from_records
from tests.records.trips import CELLS, LINES, cells

VALUED = "origin,destination,time,value"


def test_an_absent_row_is_zero_and_an_absent_day_is_unobserved(load):
    flows = load("a,b,2024-01-01 08:00", "a,b,2024-01-03 08:00")
    assert flows.isnull().mean(["origin", "destination", "time"]).values.tolist() == [0, 1, 0]
    assert flows.attrs["unobserved_days"] == ["2024-01-02"]


def test_samples_are_averaged_on_the_finest_common_grid(load):
    times = {"08:00": "1", "08:00:00": "2", "08:20": "-0.1", "08:30": "0", "09:00": ""}
    lines = [f"a,b,2024-01-01 {time},{value}" for time, value in times.items()]
    flows = load(*lines, header="from,to,time,ppm", kind="samples")
    assert (flows.sizes["time"], flows.count(), flows.dtype) == (144, 3, np.float64)
    assert list(cells(flows).values()) == [1.5, -0.1]
    assert flows.attrs["rows_set_aside"] == {"blank value": 1}
    hourly = load(*lines, header=VALUED, kind="samples", freq="h")
    assert cells(hourly) == {("a", "b", "2024-01-01 08:00"): pytest.approx(0.725)}


def test_float32_gives_way_only_where_it_would_lose_counts(load):
    lines = [f"a,b,2024-01-01 08:00,{2**24}", "a,b,2024-01-01 09:00,1"]
    assert load(*lines, header=VALUED).dtype == np.float32
    assert load(*lines, header=VALUED, freq="1D").max().item() == 2**24 + 1
    assert load(*lines, header=VALUED, value=False).sum() == 2


def test_a_service_day_keeps_the_night_with_its_evening(load):
    lines = ["a,b,2024-01-01 04:00", "a,b,2024-01-02 00:30", "a,b,2024-01-02 03:59"]
    flows = load(*lines, day_start="04:00")
    assert (flows.sizes["day"], flows.sum()) == (1, 3)
    assert list(flows.indexes["time"][[0, -1]]) == [pd.Timedelta("4h"), pd.Timedelta("27h")]
    night = load(*lines, day_start=4, hours=(22, "01:00"), freq="30min")
    assert (night.sizes["time"], cells(night)) == (6, {("a", "b", "2024-01-02 00:30"): 1})


def test_windows_of_hours_and_dates(load):
    flows = load(*LINES, hours=(8, 17))
    assert flows.shape == (2, 2, 2, 9)
    assert flows.attrs["rows_set_aside"] == {"outside the window": 2}
    assert not flows.isnull().any()
    assert load(*LINES, end="2017-03-30").sum() == 3
    assert load(*LINES, start="2017-03-31").sum() == 1


@pytest.mark.parametrize(("day", "length"), [("2024-03-10", 23), ("2024-11-03", 25)])
@pytest.mark.parametrize(
    "form", [lambda t: t, lambda t: t.astype(str), lambda t: t.as_unit("s").asi8]
)
def test_short_and_long_days_lose_nothing(day, length, form):
    times = pd.date_range(day, periods=length, freq="h", tz="America/New_York").tz_convert("UTC")
    trips = pd.DataFrame({"from": "a", "to": "b", "time": form(times)})
    flows = from_records(trips, tz="America/New_York")
    assert (flows.sizes["day"], flows.sum()) == (1, length)
    assert flows.sum(["day", "origin", "destination"])[1:3].values.tolist() == (
        [1, 0] if length == 23 else [2, 1]
    )


def test_offsets_of_several_places_ask_for_a_zone(load):
    lines = ["a,b,2024-01-01T08:00Z", "a,b,2024-01-01T13:30+05:30"]
    with pytest.raises(ValueError, match="tz="):
        load(*lines)
    assert cells(load(*lines, tz="Europe/Paris")) == {("a", "b", "2024-01-01 09:00"): 2}


def test_nodes_by_list_or_by_traffic(load):
    busiest = load(*LINES, nodes=2)
    assert list(busiest.origin) == ["Elm", "Oak"]
    assert busiest.attrs["rows_set_aside"] == {"other node": 2}
    listed = load(*LINES, nodes=["Oak", "Elm", "Yew"])
    assert (list(listed.origin), listed.sum()) == (["Elm", "Oak", "Yew"], 2)
    assert "no record of the nodes Yew" in listed.attrs["summary"]


def test_edges_under_a_daily_mean_are_absent(load):
    flows = load(*LINES, min_daily_mean=1)
    assert flows.absent.dims == ("origin", "destination")
    assert flows.absent.sum() == 8
    assert (flows.isnull() == flows.absent).all()
    assert flows.attrs["rows_set_aside"] == {"edge under min_daily_mean": 2}
    assert flows.attrs["trips"] == flows.sum() == 2


@pytest.mark.parametrize("copies", [1, 100])
def test_stray_dates_add_no_days_and_no_nodes(load, copies):
    strays = ["Yew,Oak,2088-01-01 00:00", "Elm,Oak,1970-01-01 00:00"]
    flows = load(*LINES * copies, *strays)
    assert flows.shape == (2, 3, 3, 24)
    assert flows.attrs["rows_set_aside"] == {"stray date": 2}


def test_a_thin_day_is_kept_between_full_ones_or_when_asked_for(load):
    lines = [*["a,b,2024-01-02", "a,b,2024-01-04"] * 300, "a,b,2024-01-03", "a,b,2024-01-01"]
    assert load(*lines, freq="1D").sizes["day"] == 3
    assert load(*lines, freq="1D", start="2024-01-01").sizes["day"] == 4


def test_the_same_days_of_two_years_are_both_kept(load):
    assert load(*["a,b,2023-01-02", "a,b,2024-01-02"] * 3).sum() == 6


def test_bad_rows_are_counted_by_reason(load):
    bad = [",b,2017-03-30,1", "a,b,2017-02-30,1", "a,b,2017-03-30,x", "a,b,2017-03-30,-1", "a,b"]
    flows = load(*(f"{line},1" for line in LINES), *bad, header=VALUED)
    assert cells(flows) == CELLS
    assert (flows.attrs["rows_read"], flows.attrs["rows_used"]) == (9, 4)
    reasons = {"blank station": 1, "bad date": 1, "bad value": 2, "malformed row": 1}
    assert flows.attrs["rows_set_aside"] == reasons


def test_many_bad_rows_stop_with_a_file_and_line(load):
    with pytest.raises(ValueError, match=r"20 of the 24 rows.*trips\.csv, line 8: .*'soon'"):
        load(*LINES, "", *["a,b,soon"] * 20, header="A title\norigin,destination,time")


def test_a_request_past_the_limits_is_refused_with_its_size(load):
    lines = [f"{node},{node},2024-01-01" for node in range(5000)]
    with pytest.raises(ValueError, match=r"5,000 nodes, 86,400 slots.*7\.86 TiB.*`freq`.*nodes="):
        load(*lines, freq="1s")
    with pytest.raises(ValueError, match=r"memory.*out="):
        load(*lines, *(f"1,1,2024-{month:02}-01" for month in range(1, 13)), end="2025-01-01")
    assert load(*lines, freq="1s", nodes=2).shape == (1, 2, 2, 86_400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "trips"}, "'counts' or 'samples'"),
        ({"freq": "7min"}, "do not divide"),
        ({"freq": 15}, "'15min'"),
        ({"freq": "1M"}, "'15min'"),
        ({"hours": (22, 2)}, "day_start='22:00'"),
        ({"hours": 6}, "pair"),
        ({"day_start": "dawn"}, "no time of day"),
        ({"start": "03/04/2017"}, "not a date"),
        ({"start": "2018-01-01"}, "4 outside the window"),
        ({"tz": "Mars/Olympus"}, "no time zone"),
        ({"nodes": "Elm"}, "list of labels"),
        ({"nodes": ["Yew"]}, "none of the `nodes`"),
        ({"min_daily_mean": 99}, "4 edge under"),
        ({"encoding": "klingon"}, "unknown"),
        ({"append": True}, "`out`"),
        ({"origin": 7}, "Positions count from 0"),
    ],
)
def test_mistaken_options_name_the_way_out(load, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        load(*LINES, **options)
