import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest

from fenxr import from_records
from fenxr.records import copies
from fenxr.records.formats import sources
from tests.records.trips import CELLS, CLEAN, HEADER, LINES, cells, frame, zipped

DATA = CLEAN.encode()


def many(count=300):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-04", periods=count, freq="864s")
    ends = {end: rng.integers(4, size=count) for end in ("origin", "destination")}
    others = {"ride": np.arange(count), "km": rng.random(count), "member": rng.random(count) < 0.5}
    return pd.DataFrame({"time": times, **ends, **others, "ended": times + pd.Timedelta("9min")})


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("trips (1).csv", DATA),
        ("backup/trips.csv", DATA),
        ("trips.csv.gz", gzip.compress(DATA)),
        ("trips.csv.bz2", bz2.compress(DATA, 1)),
        ("trips.csv.xz", lzma.compress(DATA)),
        ("all.zip", zipped({"inner.zip": zipped({"other.csv.gz": gzip.compress(DATA)})})),
        ("excel.csv", CLEAN.replace(",", ";").replace("\n", "\r\n").encode("utf-16")),
        ("sorted.csv", "\n".join([HEADER, *LINES[::-1]])),
        ("trips.parquet", frame().to_parquet()),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_the_same_content_is_read_once(save, name, content):
    save(content, name)
    flows = from_records(save(CLEAN).parent)
    assert cells(flows) == CELLS
    assert (flows.attrs["rows_read"], flows.attrs["files_read"]) == (4, 1)
    assert name in flows.attrs["summary"]


def test_one_table_in_every_format_is_read_once_and_later_files_still_count(tmp_path):
    trips = many(400)
    trips[:300].to_csv(tmp_path / "a.csv", index=False)
    trips[:300].to_excel(tmp_path / "b.xlsx", index=False)
    trips[:300].sample(frac=1, random_state=0).to_parquet(tmp_path / "c.parquet")
    trips[:300].to_csv(tmp_path / "c.tsv", sep="\t", date_format="%d %b %Y %H:%M:%S")
    trips[300:].to_csv(tmp_path / "d.csv", index=False)
    flows = from_records([tmp_path, trips[:300].drop(columns="km")])
    assert cells(flows) == cells(from_records(trips))
    assert len(flows.attrs["files_skipped"]) == 4


def test_tables_that_another_column_tells_apart_both_count_with_a_warning(caplog):
    flows = from_records([many(), many().assign(ride=lambda trips: trips.ride + 300)])
    assert flows.sum() == 600
    assert "both were counted" in flows.attrs["summary"]
    assert "both were counted" in caplog.text


def test_a_file_that_repeats_some_days_of_another_is_named():
    assert "200 rows of DataFrame 2 repeat" in from_records([many(), many()[:200]]).summary


def test_partitions_with_the_same_bytes_are_not_copies(save, tmp_path):
    for folder in ("kind=casual", "kind=member"):
        save(CLEAN, f"{folder}/trips.csv")
        save(frame().to_parquet(), f"{folder}/trips.parquet")
    assert from_records(tmp_path).sum() == 8


def test_files_that_differ_only_at_the_end_both_count(save):
    start = CLEAN + "".join(f"{line}\n" for line in LINES) * 750
    assert from_records([save(start + LINES[1]), save(start + LINES[2], "b.csv")]).sum() == 6010


def test_files_that_plainly_differ_are_read_only_once(save, monkeypatch):
    for module, second_pass in ((sources, "_digest"), (copies, "_column_sums")):
        monkeypatch.setattr(module, second_pass, lambda *_: pytest.fail("read twice"))
    assert from_records([save(CLEAN), save(CLEAN.replace("Elm", "Ash"), "b.csv")]).sum() == 8
