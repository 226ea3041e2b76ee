"""No trip is lost or counted twice."""

import os
import tempfile
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fenxr import from_records
from fenxr.records import spill
from fenxr.records.formats import text
from tests.records.trips import cells

STATIONS = st.sampled_from(["a", "NA", "x, y", 'the "Elm"', "新宿", ""])
TIMES = st.datetimes(datetime(2024, 2, 27), datetime(2024, 3, 2))
TRIPS = st.lists(st.tuples(STATIONS, STATIONS, TIMES, st.integers(1, 9)), min_size=1, max_size=10)


@settings(max_examples=60, deadline=None, database=None, derandomize=True)
@given(
    files=st.lists(
        st.tuples(TRIPS, st.permutations(range(4)), st.sampled_from(",;\tP")), max_size=3
    ),
    minutes=st.sampled_from([15, 60]),
    day_start=st.integers(0, 6),
    length=st.integers(12, 23),
    block=st.sampled_from([20, 2**20]),
)
def test_every_trip_is_in_its_cell_or_accounted_for(files, minutes, day_start, length, block):
    rows = [row for trips, _, _ in files for row in trips]
    expected, aside = Counter(), Counter()
    for origin, destination, time, count in rows:
        if not (origin and destination):
            aside["blank station"] += 1
        elif (time - timedelta(hours=day_start)).hour >= length:
            aside["outside the window"] += 1
        else:
            slot = time.replace(minute=time.minute // minutes * minutes)
            expected[origin, destination, f"{slot:%Y-%m-%d %H:%M}"] += count
    assume(expected and aside["blank station"] <= len(rows) / 2)
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(text, "BLOCK_BYTES", block),
        patch.object(spill, "MEMORY_BYTES", block),
    ):
        for number, (trips, order, form) in enumerate(files):
            table = pd.DataFrame(trips, columns=["from", "to", "time", "trips"]).iloc[:, order]
            table["vehicle"] = number  # or two files could be copies
            if form == "P":
                table.to_parquet(f"{folder}/{number}.parquet")
            else:
                table.to_csv(f"{folder}/{number}.csv", sep=form, index=False)
        hours = day_start, day_start + length
        flows = from_records(folder, freq=f"{minutes}min", day_start=day_start, hours=hours)
    assert cells(flows) == expected
    assert flows.attrs["rows_set_aside"] == dict(aside)
    assert flows.attrs["rows_read"] == len(rows) == flows.attrs["rows_used"] + aside.total()
    assert flows.attrs["trips"] == expected.total()


def real(name):
    folder = os.environ.get("FENXR_DATA_DIR")
    if not folder or not (path := Path(folder).expanduser() / name).is_file():
        pytest.skip(f"needs real data: set FENXR_DATA_DIR to a folder that holds {name}")
    return from_records(path)


def test_bengaluru_loads_with_no_column_named():
    flows = real("stationpair-hourly.parquet")
    assert flows.shape == (18, 83, 83, 24)
    assert flows.attrs["rows_read"] == flows.attrs["rows_used"] == 1_273_629
    assert flows.attrs["trips"] == flows.sum(dtype=float) == 12_059_475


def test_green_taxis_load_without_their_stray_dates():
    flows = real("green_tripdata_2022-03.parquet")
    assert flows.shape == (31, 251, 251, 24)
    assert flows.attrs["rows_set_aside"] == {"stray date": 24}
    assert flows.attrs["rows_used"] == flows.data.sum() == 78_537 - 24
