"""What a day's append costs as a store grows: `python -m benchmarks.appends [--days 365]`."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

import fenxr
from benchmarks.reporting import print_machine, print_table
from benchmarks.sparse import Rows, clocked

_FIRST_DAY = pd.Timestamp("2000-01-03")


def trips(days: range, nodes: int, daily: int, newcomers: int = 0) -> pd.DataFrame:
    """Return trips among `nodes` even labels. The newcomers' are odd, and sort among them."""
    rng, count = np.random.default_rng(days.start), daily * len(days)
    ends = 2 * rng.integers(nodes, size=(2, count))
    ends[0, :newcomers] = 1 + 2 * np.arange(newcomers)
    hours = 24 * np.repeat(days, daily) + rng.integers(24, size=count)
    times = _FIRST_DAY + pd.to_timedelta(hours, "h")
    counts = rng.integers(1, 5, count)
    return pd.DataFrame({"origin": ends[0], "destination": ends[1], "time": times, "count": counts})


def appends(out: Path, days: int, nodes: int, daily: int, sparse: bool) -> Iterator[tuple]:
    """Make a store, and yield the times of each further day. Every second one has a new node."""
    fenxr.from_records(trips(range(days), nodes, daily), freq="1h", sparse=sparse, out=out)
    for step in range(nodes):
        rows = trips(range(days + step, days + step + 1), nodes, daily, (step + 1) // 2)
        yield clocked(partial(fenxr.from_records, rows, out=out, append=True))


def compare(folder: Path, days: int, nodes: int, daily: int, repeats: int) -> Rows:
    for kind in ("dense", "sparse"):
        short, long = (
            appends(folder / f"{kind}-{n}.zarr", n, nodes, daily, kind == "sparse")
            for n in (days, 10 * days)
        )
        # In turns, so that both meet the same load on the machine.
        times = np.array([(next(short), next(long)) for _ in range(2 * repeats)])
        for name, own in (("known", times[::2]), ("one new", times[1::2])):
            (wall, cpu), (long_wall, long_cpu) = np.median(own, axis=0)
            ratios = own[:, 1, 1] / own[:, 0, 1]
            figures = wall, long_wall, long_wall / wall, long_cpu / cpu, max(ratios)
            yield kind, name, *(f"{figure:.2f}" for figure in figures)


@click.command()
@click.option("--days", default=365, help="The shorter store's. The longer has ten times as many.")
@click.option("--nodes", default=90)
@click.option("--daily", default=2000, help="Rows a day.")
@click.option("--repeats", default=12, help="Enough to use up the chunks' room for new nodes.")
def main(days: int, nodes: int, daily: int, repeats: int) -> None:
    """Append days to a store and to one ten times as long, and compare the median times."""
    title = f"A day more for {days:,} and {10 * days:,} days of {nodes} nodes"
    header = ["store", "nodes", "short s", "long s", "ratio", "CPU ratio", "worst CPU ratio"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(title, header, compare(Path(folder), days, nodes, daily, repeats))
    print_machine()


if __name__ == "__main__":
    main()
