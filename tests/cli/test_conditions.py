import datetime

import pandas as pd
import pytest

from fenxr.cli import conditions
from fenxr.labels.layout import Layout

NEW_YEAR, CHRISTMAS = datetime.date(2025, 1, 1), datetime.date(2025, 12, 25)
NAMED = {NEW_YEAR: "New Year", CHRISTMAS: "Noël"}
WEATHER = pd.DataFrame({"rain": [0.5, 12.0]}, pd.date_range("2025-03-13", periods=2, name="date"))


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return str(path)

    return write


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("2025-01-01\n2025-12-25\n", list(NAMED)),
        ("date\n2025-01-01\n\n2025-12-25", list(NAMED)),
        ("2025-12-25", [CHRISTMAS]),
        ("2025-01-01,New Year\n2025-12-25,Noël\n", NAMED),
        ("2025-01-01 New Year\n2025-12-25 Noël\n", NAMED),
        ("2025-01-01,New\xa0Year\n2025-12-25,Noël\n", NAMED),
        ("2025-01-01\n2025-12-25,Noël\n", NAMED | {NEW_YEAR: None}),
        ("2025-01-01,New Year\n2025-12-25\n", NAMED | {CHRISTMAS: None}),
        ("\ufeffFeiertag;Datum\r\nNew Year;01.01.2025\r\nNoël;25.12.2025\r\n", NAMED),
        ("Days off\n\nday,date,name\nWed,1 Jan 2025,New Year\nThu,25 Dec 2025,Noël\n", NAMED),
    ],
)
def test_holidays_are_read_as_people_write_them(file, text, wanted):
    assert conditions.holidays(file(text)) == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date\n03/04/2025\n", "'03/04/2025' in .*line 2 may have the day or the month first"),
        ("date\n2025-01-01\n2025-02-30\n", "'2025-02-30' in .*line 3 is no date"),
        ("2025-02-30\n2025-01-01\n2025-01-02\n", "'2025-02-30' in .*line 1 is no date"),
        ("", "no rows|empty"),
    ],
)
def test_doubtful_holidays_are_refused(file, text, message):
    with pytest.raises(ValueError, match=message):
        conditions.holidays(file(text))


def test_a_mistyped_file_is_not_taken_for_a_country():
    with pytest.raises(ValueError, match="neither a file nor a code"):
        conditions.holidays("holydays.csv")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", ["csv", "parquet", "netcdf", "zarr"])
def test_covariates_are_read_in_each_format(gappy, tmp_path, form):
    source = WEATHER if form in ("csv", "parquet") else WEATHER.to_xarray()
    getattr(source, f"to_{form}")(path := str(tmp_path / f"weather.{form}"))
    found = conditions.covariates(path, Layout.of(gappy, None))
    assert found["rain"].to_dict() == source["rain"].to_dict()


def test_covariates_by_hour_and_of_undated_days(gappy, file):
    text = "Date;Hour;rain;strike\n13.03.2025;6;0,5;TRUE\n13.03.2025;12;;FALSE\n"
    found = conditions.covariates(file(text), Layout.of(gappy, None))
    assert found.index.hour.tolist() == [6, 12]
    assert found.fillna(-1).to_numpy().tolist() == [[0.5, 1], [-1, 0]]
    undated = Layout.of(gappy.drop_vars("day"), None)
    assert conditions.covariates(file("day,rain\n0,3\n2,4"), undated).rain.to_dict() == {0: 3, 2: 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,rain\n2025-03-03,wet\n", "'wet' in .*line 2 is no number, which 'rain' must be"),
        ("date,rain\n2025-03-03,1.5\n2025-03-04,0,5\n2025-03-05,2\n", "line 3 does not have"),
        ("2025-03-03,1\n2025-03-04,2\n", "has no header"),
        ("rain,wind\n1,2\n", "no column of dates"),
    ],
)
def test_doubtful_covariates_are_refused(gappy, file, text, message):
    with pytest.raises(ValueError, match=message):
        conditions.covariates(file(text), Layout.of(gappy, None))
