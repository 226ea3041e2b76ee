"""`fenxr fit`: data to a saved model."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

import click
import xarray as xr

import fenxr
from fenxr.cli import cluster, conditions, facts, options
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.options import Given
from fenxr.cli.paths import keep_apart
from fenxr.cli.sources import Data
from fenxr.labels.layout import Layout
from fenxr.model.description import as_text, summary
from fenxr.store.checkpoint import checkpointing
from fenxr.store.target import Target


@click.command(cls=Command)
@click.argument("paths", metavar="DATA...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="MODEL", help="The Zarr store for the model.")
@click.option("--report", metavar="PATH", help="Also write the findings to this HTML file.")
@options.overwrite
@options.as_json
@options.fitting
@options.running
@options.arrays
@options.records
def fit(
    paths: tuple[str, ...],
    out: str,
    report: str | None,
    overwrite: bool,
    as_json: bool,
    fitting: Given,
    running: Given,
    arrays: Given,
    records: Given,
) -> None:
    """Fit a model, and save it.

    DATA are records, a Zarr store or a netCDF file. Ranks and smoothing that are not given are
    chosen by held-out error.
    """
    started = time.perf_counter()
    data = Data.of(paths, records, arrays, "records", "zarr", "netcdf")
    inputs = input_files(data, fitting)
    keep_apart("--out", out, inputs)
    Target(out).check_store(overwrite)
    if checkpoint := fitting.get("checkpoint"):
        _keep_beside("--checkpoint", checkpoint, out)
    check_checkpoint(fitting, inputs)
    if report is not None:
        keep_apart("--report", report, [*inputs, checkpoint])
        _keep_beside("--report", report, out)
        Target(report).check_file(overwrite)
    with cluster.place(**running) as place, for_fit(data, fitting, place) as (flows, arguments):
        model = fenxr.fit(flows, **arguments)
        model.save(out, overwrite)
        if report is not None:
            model.report(report, flows, overwrite=overwrite)
            say(f"Wrote {report}")
    seconds = time.perf_counter() - started
    say(as_text(f"Wrote {out} after {seconds:.0f} s", summary(model)))
    if as_json:
        written = {"out": out} | ({} if report is None else {"report": report})
        print_json({**written, "seconds": round(seconds, 2), **facts.of_model(model)})


def input_files(data: Data, fitting: Given) -> list[str | None]:
    files = map(fitting.get, ("init", "holidays", "covariates", "outages"))
    return [*data.paths, *files]


def check_checkpoint(fitting: Given, inputs: list[str | None]) -> None:
    if checkpoint := fitting.get("checkpoint"):
        keep_apart("--checkpoint", checkpoint, inputs)
        with checkpointing(checkpoint, {}):  # Opening it refuses a file that is no checkpoint.
            pass


@contextmanager
def for_fit(
    data: Data, fitting: Given, place: cluster.Place
) -> Iterator[tuple[xr.DataArray, Given]]:
    """Yield the flows and the arguments of `fenxr.fit`, with the files that flags name read."""
    arguments = fitting | {"dims": data.arrays.get("dims")}
    if "init" in fitting:
        arguments["init"] = fenxr.load(fitting["init"])
    if "holidays" in fitting:
        arguments["holidays"] = conditions.holidays(fitting["holidays"])
    with data.opened(place) as flows:
        layout = Layout.of(flows, arguments["dims"])
        arguments["covariates"] = conditions.covariates(fitting.get("covariates"), layout)
        yield flows, arguments


def _keep_beside(flag: str, path: str, out: str) -> None:
    if f"{Target(path).path}/".startswith(f"{Target(out).path}/"):
        raise click.UsageError(f"{flag} {path!r} is in --out. Put it beside the model.")
