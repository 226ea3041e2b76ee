"""`fenxr info`: what a path holds."""

from __future__ import annotations

import click

import fenxr
from fenxr.cli import facts, options
from fenxr.cli.cluster import Place
from fenxr.cli.console import Command, print_json
from fenxr.cli.options import Given
from fenxr.cli.sources import Data, summary
from fenxr.model import description


@click.command(cls=Command)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@options.as_json
@options.arrays
@options.records
def info(paths: tuple[str, ...], as_json: bool, arrays: Given, records: Given) -> None:
    """Describe a model, flows or records.

    Records are read as `fenxr ingest` would read them, and nothing is kept.
    """
    data = Data.of(paths, records, arrays)
    if data.kind == "model":
        model = fenxr.load(paths[0])
        found = facts.of_model(model)
        rows = facts.axes(found) | description.summary(model)
    else:
        with data.opened(Place()) as flows:
            found = facts.of_flows(flows, arrays.get("dims"))
        total = "not finite" if found["total"] is None else f"{found['total']:,.12g}"
        rows = {
            "variable": f"{found['variable']} ({found['dtype']})",
            **facts.axes(found),
            "observed": f"{found['observed_share']:.1%}",
            "total": total,
        }
    if data.kind != "records" and {"rows_read", "summary"} <= set(found["attrs"]):
        rows["records"] = summary(found["attrs"])
    if as_json:
        print_json({"kind": data.kind, **found})
    else:
        click.echo(description.as_text(f"{', '.join(paths)}: {data.kind}", rows))
