"""`fenxr report`: a saved model's findings as one HTML file."""

from __future__ import annotations

from contextlib import nullcontext

import click

import fenxr
from fenxr.cli import cluster, options
from fenxr.cli.console import Command, in_flags, print_json, say
from fenxr.cli.impute import opened_for
from fenxr.cli.options import Given
from fenxr.cli.paths import keep_apart
from fenxr.cli.sources import Data
from fenxr.store.target import Target


@click.command(cls=Command)
@click.argument("model_path", metavar="MODEL")
@click.argument("paths", metavar="[DATA]...", nargs=-1)
@click.option("--out", required=True, metavar="PATH", help="The HTML file to write.")
@options.overwrite
@options.as_json
@options.running
@options.arrays
@options.records
def report(
    model_path: str,
    paths: tuple[str, ...],
    out: str,
    overwrite: bool,
    as_json: bool,
    running: Given,
    arrays: Given,
    records: Given,
) -> None:
    """Write a model's findings as one HTML file that works offline.

    DATA, in which unusual days are looked for, are records, a Zarr store or a netCDF file. Records
    are read as the model's own were, unless a flag says otherwise.
    """
    if not paths and (flags := [*records, *arrays]):
        flag = in_flags(f"`{flags[0]}`", report)
        raise click.UsageError(f"{flag} says how to read DATA, and none were given.")
    model = fenxr.load(model_path)
    data = Data.of(paths, records, arrays, "records", "zarr", "netcdf") if paths else None
    keep_apart("--out", out, [model_path, *paths])
    Target(out).check_file(overwrite)
    with (
        cluster.place(**running) as place,
        nullcontext() if data is None else opened_for(model, data, place) as flows,
    ):
        model.report(out, flows, overwrite=overwrite)
    say(f"Wrote {out}" + ("" if paths else ". Give DATA as well to look for unusual days."))
    if as_json:
        print_json({"out": out})
