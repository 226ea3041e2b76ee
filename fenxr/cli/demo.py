"""`fenxr demo`: the main job from start to end, on data that come with the package."""

from __future__ import annotations

import itertools
import os
import tempfile
import time
from typing import Any

import click
import numpy as np
import xarray as xr

import fenxr
from fenxr.cli.console import Command, say
from fenxr.store.flows import write_flows
from fenxr.store.target import Target

_HIDDEN = 0.4
_INDEPENDENCE_DAY: dict[Any, str] = {np.datetime64("2025-08-15", "ns"): "Independence Day"}


@click.command(cls=Command)
@click.option(
    "--data",
    type=click.Choice(["metro", "bengaluru"]),
    default="metro",
    show_default=True,
    help="A simulated city, or Bengaluru's real metro flows.",
)
@click.option(
    "--report",
    metavar="PATH",
    default="fenxr-report.html",
    show_default=True,
    help="The HTML file for the findings. If it exists, a number is added to the name.",
)
def demo(data: str, report: str) -> None:
    """Hide some of a city's flows, fit the rest, measure the error, and write a report."""
    Target(_free_name(report)).check_file(overwrite=False)
    flows = getattr(fenxr.datasets, data)()
    sizes, holidays = flows.sizes, _INDEPENDENCE_DAY
    recorded = xr.ones_like(flows["time"], bool)
    if data == "metro":
        flows, holidays, recorded = _with_events(flows.compute())
    click.echo(flows.attrs.get("credit", "A simulated city: none of these trips is real."))
    click.echo(f"{sizes['origin']} stations, {sizes['time']} slots a day, {sizes['day']} days.")
    with tempfile.TemporaryDirectory() as folder:
        write_flows(flows.where(recorded, 0).to_dataset(), f"{folder}/flows.zarr")
        stored = xr.open_zarr(f"{folder}/flows.zarr")["flows"]
        seen = fenxr.holdout(stored, _HIDDEN)
        started = time.perf_counter()
        outages = fenxr.find_outages(stored, holidays=holidays)
        model = seen.fen.fit(holidays=holidays, outages=outages)
        click.echo(f"Fitted from Zarr in {time.perf_counter() - started:.0f} s.\n\n{model}\n")

        # The average is told of the holiday and the outage too.
        seen = seen.compute().where(recorded)
        idle = (seen.day.dt.dayofweek >= 5) | seen.day.isin(list(holidays))
        weekend = idle.astype(int).rename("weekend")
        sums, counts = seen.groupby(weekend).sum(), seen.notnull().groupby(weekend).sum()
        average = (sums / counts.where(counts > 0)).fillna(0).sel(weekend=weekend)
        click.echo(f"Root mean squared error on the {_HIDDEN:.0%} of entries that were hidden:")
        for name, filled in (("fenxr", model.impute(seen)), ("weekday/weekend average", average)):
            error = np.sqrt(float(((filled - flows).where(seen.isnull()) ** 2).mean()))
            click.echo(f"  {name:25}{error:.3f} trips")
        report = _free_name(report)
        model.report(report, stored)
    say(f"\nWrote {report}. Open it in a browser.")


def _with_events(flows: xr.DataArray) -> tuple[xr.DataArray, dict[Any, str], xr.DataArray]:
    """Return a city with a holiday, that holiday, and which (day, time) an outage spares."""
    days = flows["day"]
    workdays, sundays = days[days.dt.dayofweek < 5].values, days[days.dt.dayofweek == 6].values
    holiday, broken = workdays[len(workdays) // 2], workdays[-len(workdays) // 5 - 2]
    as_sunday = flows.sel(day=sundays[0], drop=True)
    hours = flows["time"] / np.timedelta64(1, "h")
    recorded = (days != broken) | (hours < 7) | (hours >= 10)
    return flows.where(days != holiday, as_sunday), {holiday: "Founders' Day"}, recorded


def _free_name(path: str) -> str:
    """Return `path`, or the first of report-2.html, report-3.html, ... that no file has."""
    stem, suffix = os.path.splitext(path)
    names = itertools.chain([path], (f"{stem}-{n}{suffix}" for n in itertools.count(2)))
    return next(target.name for target in map(Target, names) if not target.fs.isfile(target.path))
