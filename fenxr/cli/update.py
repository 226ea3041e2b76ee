"""`fenxr update`: a saved model, shown the days that it has not seen."""

from __future__ import annotations

import click
import numpy as np
import xarray as xr

import fenxr
from fenxr.cli import cluster, conditions, facts, options
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.impute import opened_for
from fenxr.cli.options import Given
from fenxr.cli.paths import is_same, keep_apart
from fenxr.cli.sources import Data
from fenxr.findings.coverage import observed_entries
from fenxr.labels.axes import day_numbers, some
from fenxr.labels.inputs import on_days
from fenxr.labels.later import numbered_after, with_nodes_of
from fenxr.labels.layout import Layout
from fenxr.model.description import layout_of, seen_days
from fenxr.model.fen import save_held
from fenxr.store.commit import writing


@click.command(cls=Command)
@click.argument("model_path", metavar="MODEL")
@click.argument("paths", metavar="DATA...", nargs=-1, required=True)
@click.option("--out", metavar="MODEL", help="Write the new model here, and keep the old one.")
@options.covariates
@options.outages
@options.overwrite
@options.as_json
@options.running
@options.arrays
@options.records
def update(
    model_path: str,
    paths: tuple[str, ...],
    out: str | None,
    covariates: str | None,
    outages: str | None,
    overwrite: bool,
    as_json: bool,
    running: Given,
    arrays: Given,
    records: Given,
) -> None:
    """Show a model the days of DATA that it has not seen, in place.

    DATA are records, a Zarr store or a netCDF file, and may bring new nodes. If they have no new
    day, the model stays as it is.
    """
    out = model_path if out is None else out
    in_place = is_same(out, model_path)
    Data.of([model_path], {}, {}, "model")
    data = Data.of(paths, records, arrays, "records", "zarr", "netcdf")
    keep_apart("MODEL" if in_place else "--out", out, [*paths, covariates, outages])
    if not in_place:
        keep_apart("--out", out, [model_path])
    # Held from load to save, or an update that ended in between would be lost.
    with writing(out, overwrite or in_place) as writer, cluster.place(**running) as place:
        model = old = fenxr.load(model_path)
        told = conditions.covariates(covariates, layout_of(old))
        with opened_for(old, data, place, growing=True) as flows:
            if (new := _unseen(old, flows)) is not None:
                model = old.update(new, covariates=told, outages=outages)
        if new is not None or not in_place:
            save_held(model, writer)
    days, nodes = len(seen_days(model)) - len(seen_days(old)), layout_of(model).nodes
    joined, found = nodes[~nodes.isin(layout_of(old).nodes)], facts.of_model(model)
    if new is None:
        say(f"No new day. {out} has seen the days up to {found['last_day']}.")
    else:
        say(f"Wrote {out}: {days} new day{'s' * (days != 1)}, up to {found['last_day']}.")
    if len(joined):
        say(f"New nodes: {some(joined)}")
    if as_json:
        print_json({"out": out, "new_days": days, "new_nodes": joined.tolist(), **found})


def _unseen(model: fenxr.FEN, flows: xr.DataArray) -> xr.DataArray | None:
    """Return the days, from a model's first on, that have observations and are new to it."""
    old = layout_of(model)
    grown = with_nodes_of(old, flows)
    layout = Layout.of(flows, None, grown)
    if (day := layout.names["day"]) not in flows.coords:
        raise ValueError(
            f"The data have no labels in {day!r}, so nothing tells which days are new. Give them "
            "dates or numbers."
        )
    flows = flows if layout.has_days else flows.expand_dims([day])
    numbers = day_numbers(numbered_after(old, layout).days, old.days)
    # The model follows its latest days, and older ones would pull it back.
    if early := int((numbers < old.numbers.min()).sum()):
        say(f"Left out {early} day{'s' * (early != 1)} from before the model's first.")
    unseen = ~np.isin(numbers, day_numbers(seen_days(model), old.days))
    if len(days := np.flatnonzero(unseen & (numbers >= old.numbers.min()))):
        new = on_days(flows, layout, days)
        days = days[observed_entries(new, Layout.of(new, None, grown)).any(axis=1)]
    return on_days(flows, layout, days) if len(days) else None
