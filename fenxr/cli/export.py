"""`fenxr export`: a model's fitted flows, or its network, for other programs."""

from __future__ import annotations

import click
import pandas as pd
import xarray as xr

import fenxr
from fenxr.cli import cluster, options, outputs
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.options import Given
from fenxr.cli.paths import keep_apart
from fenxr.labels.layout import Layout
from fenxr.model.description import layout_of
from fenxr.store.export import FORMATS, format_of, write


@click.command(cls=Command)
@click.argument("model_path", metavar="MODEL")
@click.option("--out", required=True, metavar="PATH", help=f"A .geojson, {outputs.ENDINGS}.")
@outputs.threshold
@outputs.over
@click.option("--start", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="The first day.")
@click.option("--end", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="The last day.")
@options.overwrite
@options.as_json
@options.running
def export(
    model_path: str,
    out: str,
    threshold: float,
    over: tuple[str, ...],
    start: object,
    end: object,
    overwrite: bool,
    as_json: bool,
    running: Given,
) -> None:
    """Write a model's fitted flows, or its network as GeoJSON.

    GeoJSON has the nodes, with their communities, and the edges of the mean day.
    """
    as_graph, model = format_of(out, ("geojson", *FORMATS)) == "geojson", fenxr.load(model_path)
    if as_graph:
        if over or start or end:
            raise click.UsageError("GeoJSON is of the mean day. Leave out --over, --start, --end.")
        keep_apart("--out", out, [model_path])
        with cluster.place(**running):
            facts = model.to_geojson(out, threshold=threshold, overwrite=overwrite)
        what = f"{facts['nodes']:,} nodes and {facts['edges']:,} edges"
    else:
        form, layout = outputs.checked(out, [model_path], threshold, overwrite), layout_of(model)
        with cluster.place(**running) as place:
            if form == "zarr":
                place.check_output(out)
            values = _between(model.reconstruct(), layout, start, end)
            if summed := [dim for dim in outputs.dimensions(over, layout) if dim in values.dims]:
                values = values.sum(summed, min_count=1, keep_attrs=True)
            outputs.check_size(values, form, threshold)
            written = write(values, out, outputs.roles(layout, values), threshold, overwrite)
        facts = {"values": written.values, "dropped_share": written.dropped_share}
        what = f"{written.values:,} value{'s' * (written.values != 1)}"
    say(f"Wrote {out}: {what}.{outputs.dropped(facts['dropped_share'], threshold)}")
    if as_json:
        print_json({"out": out, **facts})


def _between(values: xr.DataArray, layout: Layout, start: object, end: object) -> xr.DataArray:
    if start is None and end is None:
        return values
    if not layout.has_days or not isinstance(layout.days, pd.DatetimeIndex):
        raise click.UsageError("--start and --end pick dates, and the model's days are not dates.")
    days = layout.days.tz_localize(None).normalize()
    wanted = (days >= (start or days.min())) & (days <= (end or days.max()))
    if not wanted.any():
        raise click.UsageError(
            f"--start and --end leave no day. The model's run from {days.min():%Y-%m-%d} to "
            f"{days.max():%Y-%m-%d}; for later ones, use `fenxr forecast`."
        )
    return values.isel({layout.names["day"]: wanted.nonzero()[0]})
