"""Dates and clocks in their usual spellings."""

import random
import warnings

import pandas as pd
import pytest

from fenxr import from_records
from fenxr.records.formats import text
from fenxr.records.undecided import Undecided
from tests.records.spellings import random_file
from tests.records.trips import cells


def lines(header, *rows):
    return f"from;to;{header}\n" + "".join(f"a;b;{row}\n" for row in rows)


def slots(flows):
    return [when for *_, when in cells(flows)]


def outcome(seed, path):
    """Return how a random file is read back."""
    content, freq, trips = random_file(random.Random(seed))
    path.write_text(content, encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            flows = from_records(path, freq=freq)
        except ValueError as error:
            return "refused", error
    if cells(flows) == trips:
        return "same", None
    doubted = any(" taken as " in str(warning.message) for warning in caught)
    return "misread" + " with a warning" * doubted, flows.attrs["summary"]


def test_random_spellings_give_the_same_flows_or_a_refusal(tmp_path):
    found = [outcome(seed, tmp_path / "trips.csv")[0] for seed in range(40)]
    assert {*found} <= {"same", "refused"}
    assert found.count("same") > 28


@pytest.mark.parametrize(
    ("clocks", "expected"),
    [
        ("7 42 615 2205", "00:07 00:42 06:15 22:05"),
        ("0007 0012", "00:07 00:12"),
        ("700 61500 220500", "00:07 06:15 22:05"),
        ("8,25 8,5 8,75", "08:15 08:30 08:45"),
        ("8.33 8.67", "08:20 08:40"),
        ("8.15 8.3 17.45", "08:15 08:30 17:45"),
        ("0.25 0.3333 0.75", "06:00 08:00 18:00"),
        ("480 495 1020", "08:00 08:15 17:00"),
        ("28800 29700 61200", "08:00 08:15 17:00"),
        ("0 17 47", "00:00 08:30 23:30"),
        ("1 34 96", "00:00 08:15 23:45"),
        ("07-08 0815-0830 9時台 午後3時5分", "07:00 08:15 09:00 15:05"),
    ],
)
def test_a_clock_is_read_by_its_whole_column(save, clocks, expected):
    path = save(lines("date;time", *(f"2024-03-18;{clock}" for clock in clocks.split())))
    assert slots(from_records(path, freq="1min")) == [f"2024-03-18 {t}" for t in expected.split()]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time", "20240318150500"),
        ("time", "180320241505"),
        ("time", "18MAR2024:15:05:00"),
        ("time", "Mon Mar 18 15:05:00 2024"),
        ("time", "18-MAR-24 03.05.00.000000 PM"),
        ("time", "lunes, 18 de marzo de 2024 3:05 p. m."),
        ("time", "2024. 3. 18. 오후 3:05:00"),
        ("time", "15:05 18/03/2024"),
        ("Monat;Jahr;Tag;Minute;Stunde", "März;24;18;5;15"),
        ("date;hour;minute;second;x", "2024-03-18;3;5;59;PM"),
        ("month;day;time", "2024-03;18;15:05"),
        ("date;minute_of_day", "2024-03-18;905"),
        ("day;when;ended_at", "Monday;2024-03-18 15:05;2024-03-18 16:00"),
        ("x;y", "2024-03-18 16:00;2024-03-18 15:05"),
    ],
)
def test_one_moment_in_many_spellings(save, header, row):
    assert slots(from_records(save(lines(header, row)), freq="1min")) == ["2024-03-18 15:05"]


@pytest.mark.parametrize(
    ("header", "rows", "message", "option", "last"),
    [
        ("date;hour", ["2024-03-18;8.50"], "08:30.*08:50", {"clock": "hh.mm"}, "03-18 08:50"),
        ("date;slot", ["2024-03-18;33"], "08:15.*08:00", {"clock": "15min"}, "03-18 08:15"),
        ("date", ["24/03/18 8:00"], "2024-03-18.*2018-03-24", {"yearfirst": True}, "03-18 08:00"),
        ("date", ["3042024 8:00"], "04-03.*03-04", {"dayfirst": True}, "04-03 08:00"),
        (
            "time",
            [f"2024-03-18 {hour:02}:10" for hour in range(1, 13)],
            "twelve-hour",
            {"clock": "hours"},
            "03-18 12:10",
        ),
    ],
)
def test_two_readings_are_named_with_their_option(save, header, rows, message, option, last):
    path = save(lines(header, *rows))
    with pytest.raises(Undecided, match=message) as caught:
        from_records(path, freq="15min")
    assert option in caught.value.choices
    assert slots(from_records(path, freq="5min", **option))[-1] == f"2024-{last}"


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("time", ["28820", "28840"], "elapsed seconds"),
        ("time", [40_000 + 20 * step for step in range(30)], "elapsed seconds"),
        ("t", ["0", "20"], "elapsed seconds"),
        ("date", ["202401", "202402"], "only months"),
        ("year;month", ["2024;1"], "only years|only months"),
        ("day;hour", ["Monday;8"], "only weekdays"),
        ("hour", ["8"], "only hours"),
        ("time", ["08:30"], "only times of day"),
        ("ended_at", ["2024-03-18 08:00"], "'ended_at' is used only if"),
        ("line", ["red"], "has no dates"),
    ],
)
def test_a_file_without_dates_is_named_for_what_it_is(save, header, rows, message):
    with pytest.raises(ValueError, match=message):
        from_records(save(lines(header, *rows)))


def test_hours_from_1_to_24_start_at_midnight_with_a_warning(save):
    with pytest.warns(UserWarning, match="hours-from-1"):
        flows = from_records(save(lines("date;hour", "2024-03-18;1", "2024-03-18;24")))
    assert slots(flows) == ["2024-03-18 00:00", "2024-03-18 23:00"]


def test_later_rows_and_files_decide_for_earlier_ones(save, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 16)
    early = save(lines("date;time", "24/03/18;7"))
    late = save(lines("date;time", "24/03/19;12", "24/03/20;2205"), "late.csv")
    flows = from_records([early, late], freq="1min")
    assert slots(flows) == ["2024-03-18 00:07", "2024-03-19 00:12", "2024-03-20 22:05"]


def test_a_store_remembers_the_spelling(save, tmp_path):
    out = tmp_path / "flows.zarr"
    from_records(save(lines("date;time", "24/03/18;42", "24/03/19;2205")), out=out)
    flows = from_records(save(lines("date;time", "24/03/20;7")), out=out, append=True)
    assert slots(flows)[-1] == "2024-03-20 00:00"


def test_typed_numbers_in_columns_named_by_position():
    frame = pd.DataFrame([["a", "b", 2024, 3.0, 18, 8, 30]])
    flows = from_records(frame, origin=0, destination=1, time=(2, 3, 4, 5, 6), freq="30min")
    assert slots(flows) == ["2024-03-18 08:30"]


def test_a_list_of_edges_without_a_header_shows_its_time(save):
    flows = from_records(save("a,b,1710749400\nb,a,1710753000\n"), origin=0, destination=1)
    assert slots(flows) == ["2024-03-18 08:00", "2024-03-18 09:00"]


def test_a_point_among_whole_counts_may_mark_thousands(load):
    rows, header = ("a,b,2024-03-18 08:00,1.500", "b,a,2024-03-18 09:00,830"), "from,to,time,trips"
    with pytest.raises(Undecided, match="decimal="):
        load(*rows, header=header)
    assert load(*rows, header=header, decimal=",").sum() == 2330


def test_a_file_of_hours_keeps_them_beside_one_of_digits(save):
    hourly = save(lines("date;time", *(f"2024-03-18;{hour}" for hour in range(10, 24))))
    digits = save(lines("date;time", "2024-03-19;7", "2024-03-19;2205"), "digits.csv")
    found = slots(from_records([hourly, digits], freq="1min"))
    assert (found[0], found[-2]) == ("2024-03-18 10:00", "2024-03-19 00:07")


def test_a_number_that_is_also_a_unix_time_is_warned_of(save):
    path = save(lines("time", "1511160816"))
    with pytest.warns(UserWarning, match="Unix times .2017-11-20"):
        from_records(path)
    assert slots(from_records(path, yearfirst=True)) == ["2015-11-16 08:00"]


def test_a_short_year_and_an_hour_are_not_one_long_year(save):
    flows = from_records(
        save(lines("time", *(f"171120{hour}" for hour in range(10, 16)))), dayfirst=True
    )
    assert slots(flows)[0] == "2020-11-17 10:00"
