"""Days in time, on Chicago's rides: `python -m benchmarks.forecast [PARTS]`."""

import time
from collections.abc import Callable, Iterator

import click
import numpy as np
import xarray as xr

import fenxr
from benchmarks import data
from benchmarks.accuracy import LEAST_PREDICTED
from benchmarks.reporting import print_machine, print_table

Rows = Iterator[tuple[object, ...]]

WEEK = 7
AREAS = 30
WITHIN_A_DAY = ["origin", "destination", "time"]


def fit(flows: xr.DataArray) -> fenxr.FEN:
    return fenxr.fit(flows, holidays="US")


def daily(flows: xr.DataArray) -> xr.DataArray:
    return flows.coarsen(time=flows.sizes["time"], coord_func="min").reduce(np.sum)


def busiest(flows: xr.DataArray) -> xr.DataArray:
    areas = np.sort(np.argsort(flows.sum(["day", "destination", "time"]).to_numpy())[-AREAS:])
    return flows.isel(origin=areas, destination=areas)


def weeks(model: fenxr.FEN, later: xr.DataArray) -> Iterator[tuple[fenxr.FEN, xr.DataArray]]:
    """Yield each whole week of `later`, with the model that has seen the weeks before it."""
    for end in range(WEEK, len(later) + 1, WEEK):
        yield model, (week := later[end - WEEK : end])
        model = model.update(week)


def rms(errors: xr.DataArray) -> float:
    return float(np.sqrt((errors.astype(float) ** 2).mean(skipna=False)))


def lost(flows: xr.DataArray) -> Rows:
    """RMSE on a tenth of the days, lost from daily flows."""
    yield "draw", "interpolation", "fenxr", "ratio"
    truth = daily(flows)
    for seed in range(3):
        # A straight line needs a day on either side.
        inner = np.arange(1, len(truth) - 1)
        days = np.random.default_rng(seed).choice(inner, len(truth) // 10, replace=False)
        seen = truth.copy()
        seen[days] = np.nan
        fills = seen.interpolate_na("day"), fit(seen).impute(seen)
        line, ours = (rms((filled - truth)[days]) for filled in fills)
        yield seed, f"{line:.2f}", f"{ours:.2f}", f"{ours / line:.3f}"


def cost(flows: xr.DataArray) -> Rows:
    """CPU time of a day's `update` and `forecast(7)`, over two weeks; hourly."""
    yield "days fitted", "median ms", "mean ms", "ratio of medians", "ratio of means"
    first = len(flows) - 2 * WEEK
    models = {days: fit(flows[max(first - days, 0) : first]) for days in (61, first)}
    seconds: dict[int, list[float]] = {days: [] for days in models}
    # The models take turns, so that a change in the machine's load falls on both.
    for day in range(first, len(flows)):
        for days in models:
            start = time.process_time()
            models[days] = models[days].update(flows[[day]])
            models[days].forecast(WEEK).load()
            seconds[days].append(time.process_time() - start)
    times = np.array([(np.median(own), np.mean(own)) for own in seconds.values()])
    for days, own in zip(models, times, strict=True):
        yield days, *(f"{1000 * x:.0f}" for x in own), *(f"{x:.2f}" for x in own / times[0])


def drift(flows: xr.DataArray) -> Rows:
    """RMSE a week ahead over the next four weeks, after daily updates; busiest areas, hourly."""
    yield "days fitted", "daily updates", "updated", "fresh fit", "ratio"
    flows, first, stride = busiest(flows), 120, 90
    model = fit(flows[:first])
    for end in (first + stride, first + 2 * stride):
        for day in range(end - stride, end):
            model = model.update(flows[[day]])
        later = flows[end : end + 4 * WEEK]
        updated, fresh = (
            rms(xr.concat([now.forecast(WEEK) - week for now, week in weeks(start, later)], "day"))
            for start in (model, fit(flows[:end]))
        )
        yield first, end - first, f"{updated:.3f}", f"{fresh:.3f}", f"{updated / fresh:.3f}"


def coverage(flows: xr.DataArray, n_weeks: int) -> tuple[str, ...]:
    """Return the shares of the last weeks' larger entries, and daily totals, inside their bands."""
    entries, totals, first = [], [], len(flows) - n_weeks * WEEK
    for model, week in weeks(fit(flows[:first]), flows[first:]):
        large = (model.forecast(WEEK) >= LEAST_PREDICTED).to_numpy()
        entries.append(inside(week, model.forecast_interval(WEEK))[large])
        bounds = model.forecast_interval(WEEK, over=WITHIN_A_DAY)
        totals.append(inside(week.sum(WITHIN_A_DAY), bounds))
    return tuple(f"{np.concatenate(found).mean():.1%}" for found in (entries, totals))


def inside(truth: xr.DataArray, bounds: xr.Dataset) -> np.ndarray:
    return ((truth >= bounds.lower) & (truth <= bounds.upper)).to_numpy()


def bands(flows: xr.DataArray) -> Rows:
    """Coverage of 90% intervals a week ahead, on hourly flows."""
    yield "last weeks", f"entries that expect {LEAST_PREDICTED} or more", "daily totals"
    yield 10, *coverage(flows, 10)


def year(flows: xr.DataArray) -> Rows:
    """Coverage of 90% intervals a week ahead, on daily flows."""
    yield "last weeks", f"entries that expect {LEAST_PREDICTED} or more", "daily totals"
    yield 52, *coverage(daily(flows), 52)


PARTS: dict[str, Callable[[xr.DataArray], Rows]] = {
    part.__name__: part for part in (lost, cost, drift, bands, year)
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Run these parts, or all. They need Chicago's rides in FENXR_DATA_DIR."""
    try:
        flows = data.chicago()
    except OSError as error:
        raise click.ClickException(str(error)) from error
    for name in parts or PARTS:
        rows = PARTS[name](flows)
        print_table(str(PARTS[name].__doc__), [str(title) for title in next(rows)], rows)
    print_machine()


if __name__ == "__main__":
    main()
