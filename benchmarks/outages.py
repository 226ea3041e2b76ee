"""Finding outages, and fitting around them: `python -m benchmarks.outages [PARTS]`."""

from collections.abc import Callable, Iterator

import click
import numpy as np
import pandas as pd
import xarray as xr

import fenxr
from benchmarks import data
from benchmarks.reporting import print_machine, print_table

Rows = Iterator[tuple[object, ...]]

HOUR = pd.Timedelta("1h")
HOURS, FIRST_HOUR, LAST_HOUR, LEAST_EXPECTED, PLANTED = 4, 7, 21, 30, 40
#: Each kind's gamma shape, and the axes of (day, origin, destination, time) along which it varies.
SCATTERS = {
    "Poisson": (1e9, ()),
    "entries, shape 0.5": (0.5, (0, 1, 2, 3)),
    "origins' slots, shape 2": (2, (0, 1, 3)),
    "origins' days, shape 3": (3, (0, 1)),
    "the network's slots, shape 3": (3, (0, 3)),
}


def plant(flows: xr.DataArray, seed: int, sides: str = "both") -> tuple[np.ndarray, pd.DataFrame]:
    """Return which entries are lost, and the outages, each on a day and node of its own."""
    rng, lost, rows = np.random.default_rng(seed), np.zeros(flows.shape, bool), []
    trips = flows.sum("origin" if sides == "arrivals" else "destination").to_numpy()
    for place in rng.permutation(trips[..., 0].size):
        day, node = divmod(place, trips.shape[1])
        hour = rng.integers(FIRST_HOUR, LAST_HOUR - HOURS + 1)
        slots = slice(hour, hour + HOURS)
        if trips[day, node, slots].sum() >= LEAST_EXPECTED and len(rows) < PLANTED:
            lost[day, node, :, slots] |= sides != "arrivals"
            lost[day, :, node, slots] |= sides != "departures"
            start = flows.indexes["day"][day] + hour * HOUR
            rows.append((flows.indexes["origin"][node], start, start + HOURS * HOUR))
    return lost, pd.DataFrame(rows, columns=["node", "start", "end"])


def matched(table: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Return which rows have one among `others` of the same node, with both ends within a slot."""
    pairs = table.reset_index().merge(others, on="node", suffixes=("", "_other"))
    near = [(pairs[end] - pairs[f"{end}_other"]).abs() <= HOUR for end in ("start", "end")]
    return table.index.isin(pairs["index"][near[0] & near[1]])


def planted() -> Rows:
    """Four daytime hours lost at 40 stations and days of Bengaluru, in each of ten draws."""
    yield "lost", "planted", "found", "other rows", "of those, also without planting"
    flows = data.bengaluru()
    own = fenxr.find_outages(flows)
    for sides in ("both", "departures", "arrivals"):
        hits, extra, old = [], 0, 0
        for seed in range(10):
            lost, truth = plant(flows, seed, sides)
            found = fenxr.find_outages(flows.where(~lost, 0))
            hits.extend(matched(truth, found))
            other = found[~matched(found, truth)]
            extra, old = extra + len(other), old + matched(other, own).sum()
        yield sides, len(hits), f"{np.mean(hits):.1%}", extra, old


def real() -> Rows:
    """Every outage in the real flows as they are."""
    yield "data", "node", "start", "end", "expected"
    for name, load in (data.LOADERS | {"chicago": data.chicago}).items():
        for node, start, end, expected in fenxr.find_outages(load()).itertuples(index=False):
            yield name, "(all)" if node is None else node, start, end, f"{expected:,.0f}"


def simulated() -> Rows:
    """Flows without outages: 20 stations on 28 days, with Poisson rates times a gamma factor."""
    yield "factor varies over", "mean trips a station and day", "seeds of 20 with no row"
    city = fenxr.datasets.metro(20, 28).compute()
    usual = city.groupby("day.weekday").mean().sel(weekday=city["day"].dt.weekday)
    rates = usual.transpose(*data.DIMS).to_numpy()
    rates /= rates.sum(axis=(2, 3)).mean()
    for name, (shape, axes) in SCATTERS.items():
        for size in (30, 3000):
            clean = 0
            for rng in map(np.random.default_rng, range(20)):
                sizes = [n if axis in axes else 1 for axis, n in enumerate(rates.shape)]
                counts = rng.poisson(size * rates * rng.gamma(shape, 1 / shape, sizes))
                clean += fenxr.find_outages(city.copy(data=counts)).empty
            yield name, size, clean


def filled() -> Rows:
    """RMSE inside the planted outages of Bengaluru."""
    yield "draw", "given as NaN", 'zeros, outages="auto"', "ratio"
    flows, none = data.bengaluru(), pd.DataFrame(columns=["node", "start", "end"])
    for seed in range(2):
        lost, _ = plant(flows, seed)
        errors = []
        for seen, outages in ((flows.where(~lost), none), (flows.where(~lost, 0), "auto")):
            fill = fenxr.fit(seen, outages=outages).impute(seen)
            errors.append(np.sqrt(np.mean((fill - flows).to_numpy()[lost] ** 2)))
        yield seed, *(f"{x:.3f}" for x in (*errors, errors[1] / errors[0]))


PARTS: dict[str, Callable[[], Rows]] = {
    part.__name__: part for part in (planted, real, simulated, filled)
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Run these parts, or all. `real` needs the taxi data and Chicago's in FENXR_DATA_DIR."""
    for name in parts or PARTS:
        rows = PARTS[name]()
        try:
            print_table(str(PARTS[name].__doc__), [str(title) for title in next(rows)], rows)
        except OSError as error:
            raise click.ClickException(str(error)) from error
    print_machine()


if __name__ == "__main__":
    main()
