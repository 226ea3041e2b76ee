"""Trip records to a store, beside a bare read and group-by: `python -m benchmarks.ingest`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

import fenxr
from benchmarks.reporting import print_machine, print_table, timed
from benchmarks.stores import in_fresh_process

ORIGIN, DESTINATION, TIME = "start_station_id", "end_station_id", "started_at"
_BATCH = 1_000_000


def trips(count: int, stations: int, days: int) -> Iterator[pa.Table]:
    """Yield trips in no order of time, which is the hardest order to stream."""
    rng = np.random.default_rng(0)
    shares = rng.lognormal(0, 1, stations)
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        seconds = rng.integers(days, size=size) * 86_400 + rng.triangular(0, 60_000, 86_399, size)
        started = np.datetime64("2024-01-01", "s") + seconds.astype(int)
        ends = 1000 + rng.choice(stations, (2, size), p=shares / shares.sum())
        yield pa.table(
            {
                "ride_id": np.arange(start, start + size),
                TIME: started,
                "ended_at": started + rng.integers(60, 3600, size),
                ORIGIN: ends[0],
                DESTINATION: ends[1],
            }
        )


def write(path: Path, count: int, stations: int, days: int) -> None:
    writer = pa.csv.CSVWriter if path.suffix == ".csv" else pq.ParquetWriter
    with writer(path, next(trips(1, stations, days)).schema) as file:
        for table in trips(count, stations, days):
            file.write_table(table)


def with_pandas(path: Path) -> tuple[int, float]:
    def count() -> pd.Series:
        columns = [ORIGIN, DESTINATION, TIME]
        if path.suffix == ".csv":
            frame = pd.read_csv(path, usecols=columns, parse_dates=[TIME])
        else:
            frame = pd.read_parquet(path, columns=columns)
        return frame.groupby([frame[TIME].dt.floor("h"), ORIGIN, DESTINATION]).size()

    counts, seconds = timed(count)
    return int(counts.sum()), seconds


def with_fenxr(path: Path) -> tuple[int, float]:
    flows, seconds = timed(lambda: fenxr.from_records(path, out=f"{path}.zarr"))
    return int(flows.sum(dtype=float)), seconds


def compare(path: Path, count: int, stations: int, days: int) -> tuple[str, ...]:
    write(path, count, stations, days)
    (ours, seconds), memory = in_fresh_process(with_fenxr, path)
    (theirs, bare), bare_memory = in_fresh_process(with_pandas, path)
    if not ours == theirs == count:
        raise click.ClickException(f"Of {count} trips the store has {ours} and pandas {theirs}.")
    return (
        f"{path.suffix[1:]}, {path.stat().st_size / 1e9:.2f} GB",
        *(f"{seconds:.1f}", f"{bare:.1f}", f"{seconds / bare:.2f}"),
        *(f"{memory:,.0f}", f"{bare_memory:,.0f}"),
    )


@click.command(help=__doc__)
@click.option("--trips", "count", default=50_000_000, show_default=True)
@click.option("--stations", default=300, show_default=True)
@click.option("--days", default=365, show_default=True)
def main(count: int, stations: int, days: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            f"{count:,} trips between {stations} stations over {days} days, by the hour",
            ("file", "fenxr s", "pandas s", "ratio", "fenxr peak MB", "pandas peak MB"),
            (
                compare(Path(folder, name), count, stations, days)
                for name in ("trips.csv", "trips.parquet")
            ),
        )
    print_machine()


if __name__ == "__main__":
    main()
