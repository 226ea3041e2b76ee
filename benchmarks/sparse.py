"""Counts on large, nearly empty networks: `python -m benchmarks.sparse [PART...]`."""

import contextlib
import io
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import fenxr
from benchmarks.reporting import print_machine, print_table, timed
from benchmarks.stores import in_fresh_process
from fenxr.cli import main as command
from fenxr.datasets._bikeshare import trip_tables

Rows = Iterator[tuple[object, ...]]

FILES = {"austin": "austin-bike-trips.parquet", "flights": "us-flights-2001.parquet"}


def clocked(call: Callable[[], Any]) -> tuple[float, float]:
    """Return a call's seconds on the wall, and of the CPU in all threads."""
    start = time.process_time()
    return timed(call)[1], time.process_time() - start


def real_trips(name: str) -> pd.DataFrame:
    folder = os.environ.get("FENXR_DATA_DIR")
    if not folder or not (path := Path(folder).expanduser() / FILES[name]).is_file():
        raise click.ClickException(f"Set FENXR_DATA_DIR to a folder that holds {FILES[name]}.")
    return pd.read_parquet(path, columns=["origin", "destination", "time"])


def with_fenxr(name: str) -> tuple[float, float]:
    flows = fenxr.from_records(real_trips(name), freq="1h", sparse=True)
    return clocked(lambda: fenxr.fit(flows))


def with_pyttb(name: str) -> tuple[float, float]:
    import pyttb

    trips = real_trips(name)
    ends = pd.factorize(pd.concat([trips.origin, trips.destination]))[0].reshape(2, -1)
    day = (trips.time - trips.time.min().normalize()).dt.days
    cells, counts = np.unique(np.c_[day, *ends, trips.time.dt.hour], axis=0, return_counts=True)
    tensor = pyttb.sptensor(cells, counts[:, None].astype(float), tuple(cells.max(axis=0) + 1))
    np.random.seed(0)  # noqa: NPY002 (pyttb draws its start from the global generator)
    return clocked(lambda: pyttb.cp_apr(tensor, 16, maxiters=40, printitn=0))


def peer(folder: Path, scale: float) -> Rows:
    """A whole default fit, and pyttb's CP-APR at rank 16 for 40 iterations."""
    yield "trips", "fenxr s", "CP-APR s", "ratio", "fenxr CPU s", "CP-APR CPU s", "CPU ratio"
    for name in FILES:
        theirs, ours = (in_fresh_process(fit, name)[0] for fit in (with_pyttb, with_fenxr))
        yield name, *(f"{x:.1f}" for a, b in zip(ours, theirs, strict=True) for x in (a, b, b / a))


def trips_file(folder: Path, stations: int, days: int, trips: int) -> Path:
    """Write the simulated bike share's trips, unless an earlier run left them in `folder`."""
    path = folder / f"trips-{stations}-{days}-{trips}.parquet"
    if not path.exists():
        schema = pa.schema({"origin": "string", "destination": "string", "time": "timestamp[s]"})
        with pq.ParquetWriter(path.with_suffix(".new"), schema) as file:
            for table in trip_tables(stations, days, trips):
                file.write_table(pa.table(table).cast(schema))
        path.with_suffix(".new").rename(path)
    return path


def run_command(*words: object) -> tuple[float, float]:
    with contextlib.redirect_stderr(io.StringIO()):
        return clocked(lambda: command(list(map(str, words)), standalone_mode=False))


def with_command(path: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        return run_command("fit", path, "--freq", "15min", "--sparse", "--out", f"{folder}/m.zarr")


def against_the_first(folder: Path, sizes: list[tuple[float, ...]]) -> Rows:
    yield "stations", "days", "trips", "seconds", "CPU s", "peak MB", "ratio", "CPU ratio"
    first = None
    for size in (tuple(map(round, size)) for size in sizes):
        times, peak = in_fresh_process(with_command, trips_file(folder, *size))
        first = first or times
        ratios = (f"{ratio:.2f}" for ratio in np.divide(times, first))
        yield *(f"{figure:,.0f}" for figure in (*size, *times, peak)), *ratios


def city(folder: Path, scale: float) -> Rows:
    """`fenxr fit` from Parquet to a saved model, by 15 minutes; then with 3x the stations."""
    stations, days = 2000 * scale ** (1 / 3), 365 * scale ** (1 / 3)
    return against_the_first(folder, [(n * stations, days, 30e6 * scale) for n in (1, 3)])


def growth(folder: Path, scale: float) -> Rows:
    """The same command with ten times the trips, and with ten times the days as full as before."""
    stations, days, trips = 500 * scale ** (1 / 3), 35 * scale ** (1 / 3), 5e5 * scale
    factors = (1, 1), (1, 10), (10, 10)
    return against_the_first(folder, [(stations, a * days, b * trips) for a, b in factors])


def store(folder: Path, scale: float) -> Rows:
    """`fenxr ingest` of 100 million trips to a sparse store, by 15 minutes; then `fenxr fit`."""
    yield "step", "stations", "days", "trips", "seconds", "CPU s", "peak MB", "MB written"
    size = round(2000 * scale ** (1 / 3)), round(1096 * scale ** (1 / 3)), round(100e6 * scale)
    with tempfile.TemporaryDirectory(dir=folder) as own:
        flows, model = Path(own, "flows.zarr"), Path(own, "model.zarr")
        ingest = "ingest", trips_file(folder, *size), "--freq", "15min", "--sparse"
        for words, out in ((ingest, flows), (("fit", flows), model)):
            times, peak = in_fresh_process(run_command, *words, "--out", out)
            written = sum(file.stat().st_size for file in out.rglob("*") if file.is_file()) / 1e6
            yield words[0], *(f"{figure:,.0f}" for figure in (*size, *times, peak, written))


PARTS: dict[str, Callable[[Path, float], Rows]] = {
    part.__name__: part for part in (peer, city, growth, store)
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--scale", default=1.0, help="Multiply the simulated trips by this.")
@click.option("--folder", type=Path, help="Keep the simulated trips here, for later runs.")
def main(parts: tuple[str, ...], scale: float, folder: Path | None) -> None:
    """Run these parts, or all. `peer` needs pyttb, and the real trips in FENXR_DATA_DIR."""
    with tempfile.TemporaryDirectory() as temporary:
        for name in parts or PARTS:
            rows = PARTS[name](folder or Path(temporary), scale)
            print_table(str(PARTS[name].__doc__), [str(title) for title in next(rows)], rows)
    print_machine()


if __name__ == "__main__":
    main()
