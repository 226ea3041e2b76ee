import pytest

from fenxr.records.shapes.moments import column_moment, minutes_of, moment_of

EIGHT = [
    "od_2024-03-18_0800.csv",
    "od_20240318_08.csv",
    "od_2024031808.csv",
    "202403180800.csv.gz",
    "20240318T080000.csv",
    "od_2024-03-18T08-00-00.csv",
    "2024_03_18_08_00.csv",
    "od_2024-03-18_h08.csv",
    "od_2024-03-18_8h.csv",
    "od_2024-03-18_08h00.csv",
    "od_2024-03-18_8am.csv",
    "od_2024-03-18_8-9.csv",
    "od_2024-03-18_0800-0900.csv",
    "2024-03-18/08.csv",
    "2024-03-18/od_0800.csv",
    "2024/03/18/08.csv",
    "date=2024-03-18/hour=8/part-0.parquet",
    "year=2024/month=3/day=18/hour=8/od.csv",
    "2024-03-18/08/od.csv",
    "od_18Mar2024_0800.csv",
    "march_18_2024_hour_8.csv",
    "0800_2024-03-18.csv",
    "2024年3月18日8时.csv",
    "2020-01-01/od_2024-03-18_0800_v2.csv",
    "od_2024-03-18_bus_0800.csv",
    "2024.03.18_08.00.csv",
    "od_2024-03-18_0800_2024-03-18_0900.csv",
]
EIGHT += [
    "od_2024-03-18.xlsx, sheet '8 Uhr'",
    "od.xlsx, sheet '18 March 2024 8.00'",
    "od_20240318.omx, matrix 'trips_08'",
]


@pytest.mark.parametrize("name", EIGHT)
def test_a_name_gives_its_date_and_clock(name):
    date, clock = moment_of(name)
    assert (date, minutes_of([clock])[0]) == ("2024-03-18", [480])


@pytest.mark.parametrize("end", ["_v2.csv", " (1).csv", "_line_7.csv", ".xlsx, sheet 'Sheet1'"])
def test_other_numbers_are_no_clock(end):
    assert moment_of(f"od_2024-03-18{end}") == ("2024-03-18", None)


@pytest.mark.parametrize("name", ["march.csv", "od_2024-03.csv", "od_20240301_20240331.csv"])
def test_a_month_or_a_span_is_no_day(name):
    assert moment_of(name).date is None


SEVEN = "07:00|7|h07|H7|7-8|7 AM|7am-8am|07:00:00|07:00-07:59|7h|7 Uhr|7時|7시|hora_7|X7|0700|7.00"


@pytest.mark.parametrize(
    "name", [*SEVEN.split("|"), "trips_07", "de 7 a 8", "07時台", "07시-08시", "7 to 8"]
)
def test_a_columns_name_gives_its_slot(name):
    assert minutes_of([column_moment(name).clock])[0] == [420]
