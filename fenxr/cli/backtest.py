"""`fenxr backtest`: how good forecasts would have been."""

from __future__ import annotations

import json

import click

import fenxr
from fenxr.cli import cluster, options
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.fit import for_fit, input_files
from fenxr.cli.options import Given
from fenxr.cli.paths import keep_apart
from fenxr.cli.sources import Data


@click.command(cls=Command)
@click.argument("paths", metavar="DATA...", nargs=-1, required=True)
@click.option(
    "--horizon", type=click.IntRange(1), default=1, show_default=True, help="The most days ahead."
)
@click.option(
    "--days", type=click.IntRange(1), default=28, show_default=True, help="The last days to test."
)
@options.as_json
@options.fitting
@options.running
@options.arrays
@options.records
def backtest(
    paths: tuple[str, ...],
    horizon: int,
    days: int,
    as_json: bool,
    fitting: Given,
    running: Given,
    arrays: Given,
    records: Given,
) -> None:
    """Print the errors of rolling forecasts, beside those of simple averages.

    DATA are records, a Zarr store or a netCDF file. A model is fitted on the days before the test
    days, and then forecasts and is updated day by day.
    """
    data = Data.of(paths, records, arrays, "records", "zarr", "netcdf")
    if checkpoint := fitting.get("checkpoint"):
        keep_apart("--checkpoint", checkpoint, input_files(data, fitting))
    with cluster.place(**running) as place, for_fit(data, fitting, place) as (flows, arguments):
        table = fenxr.backtest(flows, horizon, days, **arguments).reset_index()
    if as_json:
        print_json({"errors": json.loads(table.to_json(orient="records", double_precision=15))})
    else:
        say("Root mean squared errors, by days ahead:")
        click.echo(table.to_string(index=False, float_format="{:.4g}".format))
