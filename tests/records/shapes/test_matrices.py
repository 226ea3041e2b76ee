import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fenxr import from_records

NAME = "od_2024-03-18_0800.csv"
FLOWS = {"Elm>Oak": 4, "Elm>Ash": 2, "Oak>Elm": 7, "Oak>Ash": 1, "Ash>Elm": 3, "Ash>Oak": 5}
EXPECTED = {f"{pair} 18 08:00": trips for pair, trips in FLOWS.items()}
BODY = "Elm,0,4,2 Oak,7,0,1 Ash,3,5,0"
LAYOUTS = {
    "plain": f",Elm,Oak,Ash {BODY}",
    "corner": f"From\\To,Elm,Oak,Ash {BODY}",
    "zone": f"zone,Elm,Oak,Ash {BODY}",
    "R": f"Elm,Oak,Ash {BODY}",
    "titles": f"Trips  ,Destination,, ,Elm,Oak,Ash {BODY}  Source:survey",
    "padded": f"Trips,,, ,,, origin,Elm,Oak,Ash {BODY} ,,, Source:survey,,,",
    "preamble": f"Agency,Metro,2024 Unit,trips,all ,Elm,Oak,Ash {BODY}",
    "pandas": f"destination,Elm,Oak,Ash origin,,, {BODY}",
    "shuffled": ";Ash;Elm;Oak Oak;1;7; Ash;;3;5 Elm;2;;4",
    "struck": ",Elm,Oak,Ash Elm,-,4,2 Oak,7,x,1 Ash,3,5,\\",
    "indented": ",,Elm,Oak,Ash ,Elm,0,4,2 ,Oak,7,0,1 ,Ash,3,5,0",
    "totals": ",Elm,Oak,Ash,Total Elm,0,4,2,6 Oak,7,0,1,8 Ash,3,5,0,8 Total,10,9,3,22",
    "sums": ",Elm,Oak,Ash,Oi Elm,0,4,2,6 Oak,7,0,1,8 Ash,3,5,0,8 Dj,10,9,3,22",
    "first": ",Net,Elm,Oak,Ash Net,22,10,9,3 Elm,6,0,4,2 Oak,8,7,0,1 Ash,8,3,5,0",
    "unnamed": ",Elm,Oak,Ash, Elm,0,4,2,6 Oak,7,0,1,8 Ash,3,5,0,8 ,10,9,3,22",
}


def workbook(name, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return name


def square(trips):
    return [[None, "Elm", "Oak"], ["Elm", 0, trips], ["Oak", 0, 0]]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_matrix_is_read_however_it_is_laid_out(write, cells, layout):
    flows = from_records(write(NAME, *LAYOUTS[layout].split(" ")))
    assert cells(flows) == EXPECTED
    assert flows.sizes["origin"] == 3


@pytest.mark.parametrize("corner", ["", "zone", "0"])
@pytest.mark.parametrize("ids", [(1, 2, 3), (10001, 10002, 10003), (7, 8, 9)])
def test_ids_may_be_numbers(write, cells, corner, ids):
    a, b, c = ids
    write(NAME, f"{corner},{a},{b},{c}", f"{a},0,4,0", f"{b},7,0,0", f"{c},0,0,1")
    expected = {f"{a}>{b} 18 08:00": 4, f"{b}>{a} 18 08:00": 7, f"{c}>{c} 18 08:00": 1}
    assert cells(from_records(NAME)) == expected


@pytest.mark.parametrize("corner", ["", "origin"])
def test_origins_and_destinations_may_differ(write, cells, corner):
    write(NAME, f"{corner},Mill,Dock,Mall", "Elm,1,0,0", "Oak,0,2,5")
    expected = {"Elm>Mill 18 08:00": 1, "Oak>Dock 18 08:00": 2, "Oak>Mall 18 08:00": 5}
    assert cells(from_records(NAME)) == expected


def test_nodes_may_be_letters(write, cells):
    write(NAME, ",A,B,D,O", "A,0,1,0,0", "B,0,0,0,0", "D,0,0,0,3", "O,2,0,0,0")
    assert cells(from_records(NAME)) == {"A>B 18 08:00": 1, "D>O 18 08:00": 3, "O>A 18 08:00": 2}


def test_a_corner_may_put_destinations_down_the_side(write, cells):
    write(NAME, "To/From,Elm,Oak", "Elm,0,4", "Oak,0,0")
    with pytest.warns(UserWarning, match="taken as destinations"):
        assert cells(from_records(NAME)) == {"Oak>Elm 18 08:00": 4}
    assert cells(from_records(NAME, origin=0)) == {"Elm>Oak 18 08:00": 4}


def test_a_node_that_adds_up_in_one_hour_only_is_no_total(write, cells):
    write("2024-03-18/08.csv", ",Elm,Oak,Ash", "Elm,0,1,1", "Oak,1,0,1", "Ash,1,1,2")
    write("2024-03-18/09.csv", ",Elm,Oak,Ash", *BODY.split())
    assert sum(cells(from_records("2024-03-18")).values()) == 8 + 22


def test_equal_and_empty_matrices_are_days_of_their_own(write):
    for day, trips in {18: 4, 19: 4, 20: 0, 21: 0, 22: ""}.items():
        write(f"od_{day}.03.2024_0800.csv", ",Elm,Oak", f"Elm,,{trips}", "Oak,,")
    flows = from_records("od_*.csv")
    assert flows.sum(["origin", "destination", "time"], skipna=False).values.tolist() == [
        4,
        4,
        0,
        0,
        0,
    ]


def test_a_copy_of_a_matrix_counts_once(write, cells):
    for name in (NAME, "od_2024-03-18_0800 (1).csv"):
        write(name, *LAYOUTS["plain"].split())
    assert cells(from_records("*.csv")) == EXPECTED


def test_dates_in_names_may_need_dayfirst(write):
    name = write("od_03-04-2024_0800.csv", *LAYOUTS["plain"].split())
    with pytest.raises(ValueError, match="dayfirst"):
        from_records(name)
    assert from_records(name, dayfirst=True).indexes["day"][0] == pd.Timestamp("2024-04-03")


def test_a_matrix_that_nothing_dates_is_refused(write):
    with pytest.raises(ValueError, match=r"is a matrix.*Put the date in the name"):
        from_records(write("march.csv", *LAYOUTS["plain"].split()))


def test_two_matrices_in_a_file_are_refused(write):
    with pytest.raises(ValueError, match="more than one matrix"):
        from_records(write(NAME, ",Elm,Oak,Ash", *BODY.split(), *BODY.split()))


def test_sheets_are_dated_by_their_names(write, cells):
    sheets = {"Notes": [["Counted at gates"]], "7-8": square(1), "8-9": square(2)}
    flows = from_records(workbook("2024-03-18.xlsx", sheets))
    assert cells(flows) == {"Elm>Oak 18 07:00": 1, "Elm>Oak 18 08:00": 2}


def test_a_sheet_of_totals_is_never_added(write, cells):
    hours = {"7h": square(1), "8h": square(2), "Total": square(3)}
    with pytest.raises(ValueError, match="both matrices for 2024-03-18"):
        from_records(workbook("2024-03-18.xlsx", hours))
    assert sum(cells(from_records("2024-03-18.xlsx", matrices="*h")).values()) == 3
    days = {"2024-03-18 0700": square(1), "Total": square(1)}
    with pytest.warns(UserWarning, match="'Total' is left out"):
        assert cells(from_records(workbook("od.xlsx", days))) == {"Elm>Oak 18 07:00": 1}


def test_modes_are_added_only_when_each_is_named(write, cells):
    name = workbook("2024-03-18_0800.xlsx", {"bus": square(2), "rail": square(2)})
    for matrices in (None, "*"):
        with pytest.raises(ValueError, match=r"matrices=\['bus', 'rail'\]"):
            from_records(name, matrices=matrices)
    assert cells(from_records(name, matrices=["bus", "rail"])) == {"Elm>Oak 18 08:00": 4}
    with pytest.raises(ValueError, match=r"No matrix is called 'tram'.*'bus'"):
        from_records(name, matrices="tram")


def test_modes_may_be_folders(write, cells):
    for mode in ("bus", "rail"):
        write(f"{mode}/{NAME}", ",Elm,Oak", "Elm,0,2", "Oak,0,0")
    assert cells(from_records(".", matrices=["bus/*", "rail/*"])) == {"Elm>Oak 18 08:00": 4}


def test_dataframes_are_dated_by_their_keys(cells):
    frame = pd.DataFrame([[0, 4], [np.nan, 0]], ["Elm", "Oak"], ["Elm", "Oak"])
    flows = from_records({"2024-03-18 08:00": frame, pd.Timestamp("2024-03-19 09:00"): frame})
    assert cells(flows) == {"Elm>Oak 18 08:00": 4, "Elm>Oak 19 09:00": 4}
    with pytest.raises(ValueError, match=r"is a matrix.*dict"):
        from_records(frame)


def test_blank_readings_are_unobserved(write):
    flows = from_records(write(NAME, ",Elm,Oak", "Elm,,4.5", "Oak,0,"), kind="samples")
    np.testing.assert_equal(flows.sel(time="8h").values[0], [[np.nan, 4.5], [0, np.nan]])


@pytest.mark.parametrize("ids", [("Cardiff", "Oak Station"), (7, 8), (10001, 10002)])
def test_an_origin_column_may_stand_beside_the_time(write, cells, ids):
    a, b = ids
    rows = [f"2024-03-18,7,{a},0,4,4", f"2024-03-18,7,{b},1,0,1", f"2024-03-19,8,{a},2,3,5"]
    write("od.csv", f"date,hour,origin,{a},{b},Sum", *rows)
    expected = {f"{a}>{b} 18 07:00": 4, f"{b}>{a} 18 07:00": 1}
    expected |= {f"{a}>{a} 19 08:00": 2, f"{a}>{b} 19 08:00": 3}
    assert cells(from_records("od.csv")) == expected
    assert cells(from_records(pd.read_csv("od.csv").set_index(["date", "origin"]))) == expected


@pytest.mark.parametrize(
    "hours", ["07:00,19:00", "7,19", "h07,h19", "7-8,19-20", "7 AM,7 PM", "700,1900", "7時,19時"]
)
@pytest.mark.parametrize("time", [None, "date"])
def test_a_table_of_pairs_may_have_a_column_for_each_hour(write, cells, hours, time):
    write(
        "od.csv", f"date,from,to,{hours},Day", "2024-03-18,Elm,Oak,1,2,3", "2024-03-19,Oak,Elm,,5,5"
    )
    expected = {"Elm>Oak 18 07:00": 1, "Elm>Oak 18 19:00": 2, "Oak>Elm 19 19:00": 5}
    assert cells(from_records("od.csv", time=time)) == expected


def test_columns_may_be_dates(write, cells):
    rows = [["origin", "destination", "hour", dt.date(2024, 3, 18), dt.date(2024, 3, 19), "Total"]]
    name = workbook("od.xlsx", {"od": [*rows, ["Elm", "Oak", 7, 1, 2, 3]]})
    assert cells(from_records(name)) == {"Elm>Oak 18 07:00": 1, "Elm>Oak 19 07:00": 2}
    write("od.csv", "from,to,18/03/2024 07:00,19/03/2024 08:00", "Elm,Oak,1,2")
    assert cells(from_records("od.csv")) == {"Elm>Oak 18 07:00": 1, "Elm>Oak 19 08:00": 2}


def test_hour_columns_take_the_date_of_their_file(write, cells):
    for name in ("2024-03-18.csv", "2024-03-19.csv"):
        write(name, "from,to,7,8,trips", "Elm,Oak,0,2,2")
    assert cells(from_records("*.csv")) == {"Elm>Oak 18 08:00": 2, "Elm>Oak 19 08:00": 2}


def test_hours_that_run_past_midnight_stay_on_their_service_day(write, cells):
    write("od.csv", "date,from,to,23,0", "2024-03-18,Elm,Oak,1,2")
    flows = from_records("od.csv", day_start=4)
    assert cells(flows) == {"Elm>Oak 18 23:00": 1, "Elm>Oak 19 00:00": 2}
    assert flows.sizes["day"] == 1


def test_hours_numbered_from_one_are_read_with_a_warning(write, cells):
    hours = ",".join(map(str, range(1, 25)))
    write("od.csv", f"date,from,to,{hours}", "2024-03-18,Elm,Oak," + "0," * 23 + "6")
    with pytest.warns(UserWarning, match="1 starting at midnight"):
        assert cells(from_records("od.csv")) == {"Elm>Oak 18 23:00": 6}


def test_a_column_of_trips_at_no_time_is_warned_of(write):
    write("od.csv", "date,from,to,early,07:00,08:00", "2024-03-18,Elm,Oak,9,1,2")
    with pytest.warns(UserWarning, match="'early'"):
        from_records("od.csv")


def test_records_with_their_own_clock_are_not_unfolded(write, cells):
    write("od.csv", "date,hour,from,to,trips,1,2", "2024-03-18,7,Elm,Oak,3,1,2")
    assert cells(from_records("od.csv")) == {"Elm>Oak 18 07:00": 3}


def test_a_record_without_its_origin_is_no_row_of_labels(write, cells):
    write("od.csv", ",1,20240318,5", "1,2,20240318,5", "2,1,20240318,6")
    flows = from_records("od.csv", origin=0, destination=1, time=2, value=3, freq="1D")
    assert flows.attrs["rows_set_aside"] == {"blank station": 1}


def omx(name, matrices, **lookups):
    openmatrix = pytest.importorskip("openmatrix")
    with openmatrix.open_file(name, "w") as file:
        for key, matrix in matrices.items():
            file[key] = np.array(matrix, float)
        for key, labels in lookups.items():
            file.create_mapping(key, labels)
    return name


def test_omx_has_its_labels_in_a_lookup_and_its_times_in_names(write, cells):
    matrices = {"trips_0700": [[0, 1.5], [0, 0]], "trips_0800": [[0, 0], [2, 0]]}
    omx("od_20240318.omx", matrices, district=[1, 1], taz=[205, 101])
    assert cells(from_records(".")) == {"205>101 18 07:00": 1.5, "101>205 18 08:00": 2}


def test_omx_skims_are_not_added_to_trips(write, cells):
    name = omx("od_20240318_0800.omx", {"trips": [[0, 3], [0, 0]], "distance": [[0, 9], [9, 0]]})
    with pytest.raises(ValueError, match="both matrices"):
        from_records(name)
    assert cells(from_records(name, matrices="trips")) == {"1>2 18 08:00": 3}
