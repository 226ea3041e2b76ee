from collections import Counter

import numpy as np
import pandas as pd
import pytest

from fenxr import from_records
from fenxr.records.shapes import taps as module


def log(*taps, header="card,time,event,station"):
    """Return the lines of a log from taps such as "c1 08:00 in Elm"."""
    rows = (tap.split(" ") for tap in taps)
    return [header, *(f"{c},2024-03-18 {t},{way},{at}" for c, t, way, at in rows)]


TRIP = ("a 08:00 in Elm", "a 08:20 out Oak")
OTHERS = [f"{card}{tap[1:]}" for card in "wxyz" for tap in TRIP]


def test_every_tap_is_accounted_for(write, cells):
    taps = [*TRIP, "a 08:01 in Elm", "b 09:00 in Oak", "c 09:00 out Oak", " 09:00 in Elm"]
    taps += ["d 06:00 in Elm", "d 18:00 out Oak", "e 09:00 top-up Elm", "f ? in Elm"]
    taps += ["g 23:00 in Elm", "g 23:10 out Oak", "h 10:00 in Elm", "h 10:10 out Ash"]
    flows = from_records(write("taps.csv", *log(*taps, *OTHERS)), hours=(5, 22), nodes=2)
    assert cells(flows) == {"Elm>Oak 18 08:00": 5}
    assert (flows.attrs["rows_read"], flows.attrs["rows_used"]) == (22, 10)
    assert flows.attrs["rows_set_aside"] == {
        **{"double tap": 1, "entry without an exit": 1, "exit without an entry": 1},
        **{"blank card": 1, "trip longer than max_trip": 2, "neither entry nor exit": 1},
        **{"bad date": 1, "outside the window": 2, "other node": 2},
    }
    assert "Elm>Oak 18 06:00" in cells(from_records("taps.csv", max_trip="12h"))


def test_shuffled_taps_in_several_files_give_their_trips(write, cells, monkeypatch):
    monkeypatch.setattr(module, "MEMORY_BYTES", 100)
    rng, rows, expected = np.random.default_rng(0), [], Counter()
    for card in range(150):
        time = pd.Timestamp("2024-03-18 21:00")
        for _ in range(4):
            # A change of trains may fall within one minute.
            time += pd.Timedelta(minutes=rng.choice([0, 7, 50]))
            origin, destination = rng.choice(["Elm", "Oak", "Ash"], 2)
            expected[f"{origin}>{destination} {time:%d %H}:00"] += 1
            rows.append((card, time, "IN", origin))
            time += pd.Timedelta(minutes=rng.integers(3, 40))
            rows.append((card, time, "OUT", destination))
    taps = pd.DataFrame(rows, columns=["Card No", "Tap Time", "Type", "Stop"]).sample(
        frac=1, random_state=0
    )
    taps[:500].to_parquet("a.parquet")
    taps[500:].assign(**{"Card No": taps["Card No"][500:].map("{:06}".format)}).to_csv("b.csv")
    flows = from_records(".")
    assert cells(flows) == expected
    assert (flows.attrs["rows_used"], flows.attrs["files_read"]) == (1200, 2)


def test_a_card_may_enter_and_leave_within_one_minute(write, cells):
    write(
        "taps.csv", *log("a 08:00 out Elm", "a 08:00 in Elm", "a 09:00 in Elm", "a 09:10 out Oak")
    )
    assert cells(from_records("taps.csv")) == {"Elm>Elm 18 08:00": 1, "Elm>Oak 18 09:00": 1}


def test_a_trip_may_span_the_end_of_summer_time(write, cells):
    taps = ["a,2024-10-27T02:50+02:00,in,Elm", "a,2024-10-27T02:10+01:00,out,Oak"]
    write("taps.csv", "card,time,event,station", *taps)
    assert cells(from_records("taps.csv", tz="Europe/Paris")) == {"Elm>Oak 27 02:00": 1}


@pytest.mark.parametrize(
    ("header", "entry", "leave"),
    [
        ("tarjeta,fecha,tipo,estación", "Entrada", "Salida"),
        ("卡号,交易时间,交易类型,站点", "地铁入站", "地铁出站"),
        ("ticket_id,timestamp,direction,station_id", "TAP_ON", "TAP_OFF"),
    ],
)
def test_plain_names_need_no_arguments(write, cells, header, entry, leave):
    write("taps.csv", *log(f"a 08:00 {entry} Elm", f"a 08:20 {leave} Oak", header=header))
    assert cells(from_records("taps.csv")) == {"Elm>Oak 18 08:00": 1}


def test_coded_directions_have_to_be_named(write, cells):
    write("taps.csv", *log("a 08:00 1 Elm", "a 08:20 0 Oak", header="userID,time,status,stationID"))
    with pytest.raises(ValueError, match=r"tap log.*'entry'"):
        from_records("taps.csv")
    for taps in ({"entry": 1}, {"exit": "0"}, {"entry": 1, "exit": 0, "card": 0}):
        assert cells(from_records("taps.csv", taps=taps)) == {"Elm>Oak 18 08:00": 1}
    with pytest.raises(ValueError, match="No two taps"):
        from_records("taps.csv", taps={"entry": 0})


def test_a_store_remembers_how_taps_are_spelled(write):
    taps = {"card": "who", "station": "where", "direction": "what", "entry": "p", "exit": "q"}
    lines = log("a 08:00 p Elm", "a 08:20 q Oak", header="who,time,what,where")
    from_records(write("a.csv", *lines), taps=taps, max_trip=pd.Timedelta("1h"), out="flows.zarr")
    write("b.csv", *(line.replace("-18", "-19") for line in lines))
    assert from_records("b.csv", out="flows.zarr", append=True).sum() == 2


def test_a_log_of_entries_only_is_refused(write):
    with pytest.raises(ValueError, match="tap log with entries only"):
        from_records(write("a.csv", *log("a 08:00 in Elm", "a 09:00 in Oak")))
    with pytest.raises(ValueError, match=r"tap log.*entries only"):
        from_records(write("b.csv", "card,time,station", "a,2024-03-18 08:00,Elm"))


def test_cards_that_a_spreadsheet_rounded_are_refused(write):
    with pytest.raises(ValueError, match="lost its last digits"):
        from_records(write("a.csv", *log(*(f"6.0123E+15{tap[1:]}" for tap in TRIP))))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"max_trip": 90}, "no length"),
        ({"taps": {"gate": 1}}, "keys"),
        ({"taps": {"card": "x"}}, "'x'"),
    ],
)
def test_wrong_arguments_are_named(write, given, message):
    with pytest.raises(ValueError, match=message):
        from_records(write("a.csv", *log(*TRIP)), **given)


def test_trips_with_a_card_are_no_tap_log(write, cells):
    write("a.csv", "card,time,direction,from_stop,to_stop", "a,2024-03-18 08:01,in,Elm,Oak")
    assert cells(from_records("a.csv")) == {"Elm>Oak 18 08:00": 1}
