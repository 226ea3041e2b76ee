"""`fenxr outages`: the spans in which a feed recorded nothing."""

from __future__ import annotations

from pathlib import PurePath

import click
import pandas as pd

import fenxr
from fenxr.cli import cluster, conditions, options
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.options import Given
from fenxr.cli.paths import keep_apart
from fenxr.cli.sources import Data
from fenxr.labels.layout import Layout
from fenxr.store.commit import staged_file
from fenxr.store.target import Target
from fenxr.store.writers.text import as_spreadsheet_text

_ENDINGS = {"--out": (".csv",), "--picture": (".png", ".svg", ".pdf")}


@click.command(cls=Command)
@click.argument("paths", metavar="DATA...", nargs=-1, required=True)
@click.option("--out", metavar="FILE", help="Write them to this CSV file, for `fit --outages`.")
@click.option("--picture", metavar="FILE", help="Draw them by node and day: PNG, SVG or PDF.")
@click.option("--holidays", metavar="CODE|FILE", help="Days that are not judged, as for `fit`.")
@options.overwrite
@options.as_json
@options.running
@options.arrays
@options.records
def outages(
    paths: tuple[str, ...],
    out: str | None,
    picture: str | None,
    holidays: str | None,
    overwrite: bool,
    as_json: bool,
    running: Given,
    arrays: Given,
    records: Given,
) -> None:
    """List the spans with almost no trips where many were expected.

    DATA are records, a Zarr store or a netCDF file.
    """
    data = Data.of(paths, records, arrays, "records", "zarr", "netcdf")
    for (flag, endings), path in zip(_ENDINGS.items(), (out, picture), strict=True):
        if path is not None:
            if not path.lower().endswith(endings):
                raise click.UsageError(f"{flag} {path!r} must end in {' or '.join(endings)}.")
            keep_apart(flag, path, [*paths, holidays])
            Target(path).check_file(overwrite)
    closed = None if holidays is None else conditions.holidays(holidays)
    with cluster.place(**running) as place, data.opened(place) as flows:
        table = fenxr.find_outages(flows, holidays=closed, dims=arrays.get("dims"))
        layout = Layout.of(flows, arrays.get("dims"))
    say(f"Found {len(table)} outage{'s' * (len(table) != 1)}.")
    rows = table.assign(**{end: table[end].map(str) for end in ("start", "end")}).round(1)
    if out is not None:
        names = ["" if x is None else as_spreadsheet_text(str(x)) for x in table["node"]]
        with staged_file(out, overwrite) as file:
            file.write(rows.assign(node=names).to_csv(index=False).encode())
        say(f"Wrote {out}")
    if picture is not None:
        _draw(table, layout, picture, overwrite)
        say(f"Wrote {picture}")
    if as_json:
        print_json({"outages": rows.to_dict("records")})
    elif out is None and len(table):
        names = ["(all nodes)" if x is None else x for x in table["node"]]
        click.echo(rows.assign(node=names).to_string(index=False))


def _draw(table: pd.DataFrame, layout: Layout, path: str, overwrite: bool) -> None:
    # Matplotlib is slow to import.
    from matplotlib.figure import Figure

    from fenxr.plot import canvas, checks

    figure = Figure((9, canvas.rows_height(table["node"].nunique() + 1)), layout="constrained")
    checks.outages(table, layout, figure.add_subplot())
    with staged_file(path, overwrite) as file:
        figure.savefig(file, format=PurePath(path).suffix[1:].lower(), dpi=150)
