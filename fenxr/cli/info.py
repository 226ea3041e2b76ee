"""`fenxr info`: what a path holds."""

from __future__ import annotations

import click
import pandas as pd

import fenxr
from fenxr.cli import facts, options, remedies
from fenxr.cli.cluster import Place
from fenxr.cli.console import Command, print_json
from fenxr.cli.options import Given
from fenxr.cli.sources import Data, summary
from fenxr.model import description
from fenxr.records.preview import first_rows
from fenxr.store.urls import shown


@click.command(cls=Command)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@options.as_json
@options.arrays
@options.records
def info(paths: tuple[str, ...], as_json: bool, arrays: Given, records: Given) -> None:
    """Describe a model, flows or records.

    Records are read as `fenxr ingest` would read them, and nothing is kept. If they are refused,
    it looks for the flags that would work.
    """
    data = Data.of(paths, records, arrays)
    if data.kind == "model":
        model = fenxr.load(paths[0])
        found = facts.of_model(model)
        rows = facts.axes(found) | description.summary(model)
    else:
        with remedies.suggested(data), first_rows() as first, data.opened(Place()) as flows:
            found = facts.of_flows(flows, arrays.get("dims"))
        total = "not finite" if found["total"] is None else f"{found['total']:,.12g}"
        rows = {
            "variable": f"{found['variable']} ({found['dtype']})",
            **facts.axes(found),
            "observed": f"{found['observed_share']:.1%}",
            "total": total,
        }
        if data.kind == "records":
            found["first_rows"] = first
    if data.kind != "records" and {"rows_read", "summary"} <= set(found["attrs"]):
        rows["records"] = summary(found["attrs"])
    if as_json:
        print_json({"kind": data.kind, **found})
    else:
        click.echo(description.as_text(f"{', '.join(map(shown, paths))}: {data.kind}", rows))
        if found.get("first_rows"):
            click.echo(f"The first rows, as they were understood:\n{_table(found['first_rows'])}")


def _table(rows: list[Given]) -> str:
    # A label may hold what a terminal would take for a command.
    table = pd.DataFrame(rows).map(lambda x: x if str(x).isprintable() else ascii(x))
    return table.to_string(index=False, float_format="{:g}".format)
