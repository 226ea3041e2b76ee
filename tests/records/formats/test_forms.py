"""Files as they are really saved."""

import pytest

from fenxr import from_records
from fenxr.records.formats import text
from tests.records.trips import CELLS, CLEAN, HEADER, LINES, ROWS, cells, frame

VALUED = "origin;destination;time;value"
FORMS = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "title": f"Trips, all stations, March\nExported,2017-04-01,by me\n\n{CLEAN}",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "spaces": CLEAN.replace(",", " ,\xa0").replace("\n", " \n "),
    "nul padding": CLEAN.replace("Elm,Oak", "Elm\0,Oak", 1),
    "quotes": "\n".join([HEADER, *(", ".join(f'"{cell}"' for cell in row) for row in ROWS)]),
    "trailing delimiter": "\n".join([HEADER, *(f"{line}," for line in LINES)]),
    "short rows": "\n".join([f"{HEADER},note", f"{LINES[0]},late", *LINES[1:]]),
    "lines in a cell": "\n".join([f"{HEADER},note", *(f'{line},"a\n\nb"' for line in LINES)]),
}


@pytest.mark.parametrize("block", [16, text.BLOCK_BYTES])
@pytest.mark.parametrize("form", FORMS)
def test_layouts_give_the_clean_array(save, monkeypatch, form, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    assert from_records(save(FORMS[form])).identical(from_records(save(CLEAN)))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((e, "ಮೆಜೆಸ್ಟಿಕ್ 新宿") for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("cp1252", "Châtelet \u2013 Gare de l\u2019Est"),
        ("cp1251", "Площадь Революции и Новокузнецкая станция метро"),
    ],
)
def test_encodings_are_recognised(save, encoding, name):
    flows = from_records(save(CLEAN.replace("Elm", name), encoding=encoding))
    assert cells(flows)[name, "Oak", "2017-03-30 08:00"] == 2
    assert (encoding in flows.attrs["summary"]) == encoding.startswith("cp")


def test_an_unclear_code_page_asks_for_the_option(save):
    path = save(CLEAN.replace("Elm", "Łódź"), encoding="cp1250")
    with pytest.raises(ValueError, match=r"'Łódź' in cp1250.*`encoding`"):
        from_records(path)
    with pytest.raises(ValueError, match="not all in utf-8"):
        from_records(path, encoding="utf8")
    assert "Łódź" in from_records(path, encoding="cp1250").origin


def test_a_code_page_may_first_show_late(save):
    late = CLEAN + f"{LINES[0]}\n" * 20_000 + "Zürich,Oak,2017-03-30 09:00\n"
    assert "Zürich" in from_records(save(late, encoding="cp1252")).origin


@pytest.mark.parametrize(
    "form",
    [
        *("%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M", "%d.%m.%y %H.%M", "%m/%d/%Y %I:%M:%S %p"),
        *("%Y/%m/%d %H:%M", "%d-%b-%Y %H:%M", "%B %d, %Y %I:%M %p", "%Y%m%dT%H%M%S"),
        *("%Y-%m-%dT%H:%M:%S-04:00", "%Y-%m-%dT%H:%M:%S.1234567Z", "%Y-%m-%d %H:%M:%S +0530"),
    ],
)
def test_dates_in_any_spelling(save, form):
    trips = frame().assign(time=frame().time.dt.strftime(form).str.removeprefix("0"))
    assert cells(from_records(save(trips.to_csv(index=False)))) == CELLS


@pytest.mark.parametrize("time", ["1490861400", "1490861400000", "42824.3403"])
def test_numbers_as_times(load, time):
    assert cells(load(f"a,b,{time}")) == {("a", "b", "2017-03-30 08:00"): 1}


def test_dates_that_fit_both_orders_ask_for_dayfirst(load):
    with pytest.raises(ValueError, match=r"'3/4/2017 8:00' in .*trips\.csv, line 3.*dayfirst=True"):
        load("a,b,4/4/2017 8:00", "a,b,3/4/2017 8:00")
    assert load("a,b,3/4/2017 8:00", dayfirst=True).day.dt.month == 4
    assert load("a,b,3/4/2017 8:00", dayfirst=False).day.dt.month == 3


def test_a_later_file_settles_the_order_of_dates(save):
    early = save(f"{HEADER}\na,b,12/4/2017 8:00\n")
    flows = from_records([early, save(f"{HEADER}\na,b,13/4/2017 8:00\n", "b.csv")])
    assert list(flows.day.dt.day) == [12, 13]
    assert "day-first" in flows.attrs["summary"]


def test_ids_match_however_they_are_written(save):
    ids = enumerate(["16", "016", "16.0"])
    paths = [save(f"{HEADER},ride\n{n},2,2017-03-30,{ride}\n", f"{n}.csv") for ride, n in ids]
    flows = from_records(
        [*paths, frame()[:1].assign(origin=16.0, destination=2, time="2017-03-30")]
    )
    assert list(flows.origin) == [2, 16]
    assert cells(flows) == {(16, 2, "2017-03-30 00:00"): 4}
    assert "'016' is 16" in flows.attrs["summary"]


@pytest.mark.parametrize(
    ("values", "total"),
    [
        (["1,5", "2"], 3.5),
        (["1.234,5", "1.000"], 2234.5),
        (["1,234.5", "1,000"], 2234.5),
        (["1 234", "1'000"], 2234),
        (["0,125", "1,250"], 1.375),
    ],
)
def test_decimal_and_thousands_marks(load, values, total):
    assert load(*(f"a;b;2017-03-30;{value}" for value in values), header=VALUED).sum() == total


def test_a_mark_that_may_be_either_asks_for_decimal(load):
    with pytest.raises(ValueError, match=r"'1.234' in .*line 2.*decimal="):
        load("a;b;2017-03-30;1.234", header=VALUED)
    assert load("a;b;2017-03-30;1.234", header=VALUED, decimal=",").sum() == 1234


def test_an_open_quote_does_not_swallow_rows(load):
    lines = [f"{LINES[0]},", f'{LINES[1]},"oops', f"{LINES[2]},"]
    with pytest.raises(ValueError, match=r"quote that opens in .*line 3"):
        load(*lines, header=f"{HEADER},note")


def test_a_dotted_date_is_not_taken_for_a_clock(load):
    flows = load("30.03.17;8;a;b", header="date;hour;from;to")
    assert cells(flows) == {("a", "b", "2017-03-30 08:00"): 1}


def test_an_unquoted_comma_does_not_shift_the_stations(load):
    lines = ["2017-03-30,a,b,", "2017-03-30,a,b,", "2017-03-30,Elm, North,b,"]
    flows = load(*lines, header="time,from,to,note")
    assert list(flows.origin) == ["a", "b"]
    assert flows.attrs["rows_set_aside"] == {"malformed row": 1}
