"""`fenxr report`: the findings in data, or in a saved model, as one HTML file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

import click
import xarray as xr

import fenxr
from fenxr.cli import cluster, options
from fenxr.cli.console import Command, in_flags, print_json, say
from fenxr.cli.fit import check_checkpoint, for_fit, input_files
from fenxr.cli.impute import opened_for
from fenxr.cli.options import Given
from fenxr.cli.paths import keep_apart
from fenxr.cli.sources import Data
from fenxr.model.description import as_text, summary
from fenxr.store.opening import kind_of
from fenxr.store.target import Target
from fenxr.store.urls import shown

Subject = tuple[fenxr.FEN, xr.DataArray | None]


@click.command(cls=Command)
@click.argument("paths", metavar="[MODEL] [DATA]...", nargs=-1, required=True)
@click.option(
    "--out", metavar="PATH", help="The HTML file. For trips.csv, trips-report.html by default."
)
@options.overwrite
@options.as_json
@options.fitting
@options.running
@options.arrays
@options.records
def report(
    paths: tuple[str, ...],
    out: str | None,
    overwrite: bool,
    as_json: bool,
    fitting: Given,
    running: Given,
    arrays: Given,
    records: Given,
) -> None:
    """Write the findings as one HTML file that works offline.

    DATA are records, a Zarr store or a netCDF file. Given alone, they are fitted first, as by
    `fenxr fit`. After a saved MODEL, they are where unusual days are looked for, and records are
    read as the model's own were, unless a flag says otherwise.
    """
    out = _named_after(paths) if out is None else out
    model_path = paths[0] if kind_of(paths[0]) == "model" else None
    sources = paths if model_path is None else paths[1:]
    if not sources and (flags := [*records, *arrays]):
        raise click.UsageError(f"{_flag(flags[0])} says how to read DATA, and none were given.")
    if model_path and (flags := [name for name, value in fitting.items() if value is not False]):
        raise click.UsageError(
            f"{_flag(flags[0])} says how to fit, and {shown(model_path)!r} is fitted already. "
            "Leave out the flag, or the model."
        )
    data = Data.of(sources, records, arrays, "records", "zarr", "netcdf") if sources else None
    inputs = [model_path, *(input_files(data, fitting) if data else [])]
    keep_apart("--out", out, [*inputs, fitting.get("checkpoint")])
    Target(out).check_file(overwrite)
    check_checkpoint(fitting, inputs)
    with (
        cluster.place(**running) as place,
        (
            _fitted(data, fitting, place)
            if data and model_path is None
            else _saved(paths[0], data, place)
        ) as (model, flows),
    ):
        model.report(out, flows, overwrite=overwrite)
    say(f"Wrote {out}" + ("" if sources else ". Give DATA as well to look for unusual days."))
    if as_json:
        print_json({"out": out})


@contextmanager
def _fitted(data: Data, fitting: Given, place: cluster.Place) -> Iterator[Subject]:
    with for_fit(data, fitting, place) as (flows, arguments):
        model = fenxr.fit(flows, **arguments)
        say(as_text("Fitted a model", summary(model)))
        yield model, flows


@contextmanager
def _saved(path: str, data: Data | None, place: cluster.Place) -> Iterator[Subject]:
    model = fenxr.load(path)
    with nullcontext() if data is None else opened_for(model, data, place) as flows:
        yield model, flows


def _named_after(paths: Sequence[str]) -> str:
    """Return a name in the working folder: that of the only path, where it has a plain one."""
    name = re.split(r"[/\\]", shown(paths[0]).partition("?")[0].rstrip("/\\"))[-1]
    stem = re.sub(r"(\.[a-zA-Z]\w*)+$", "", name)
    is_plain = len(paths) == 1 and re.fullmatch(r"\w[\w .-]*", stem)
    return f"{stem if is_plain else 'fenxr'}-report.html"


def _flag(name: str) -> str:
    return in_flags(f"`{name}`", report)
