"""`fenxr ingest`: records to a store of flows."""

from __future__ import annotations

import click

from fenxr.cli import facts, options
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.options import Given
from fenxr.cli.paths import keep_apart
from fenxr.cli.sources import Data
from fenxr.labels.layout import Layout
from fenxr.store.target import Target


@click.command(cls=Command)
@click.argument("paths", metavar="RECORDS...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="STORE", help="The Zarr store to write.")
@click.option("--append", is_flag=True, help="Add new days to the store.")
@options.overwrite
@options.as_json
@options.records
def ingest(
    paths: tuple[str, ...], out: str, append: bool, overwrite: bool, as_json: bool, records: Given
) -> None:
    """Turn records into a Zarr store of flows.

    RECORDS are CSV, TSV, Parquet or xlsx files, folders or globs.
    """
    if append and overwrite:
        raise click.UsageError("--append keeps the store and --overwrite replaces it. Give one.")
    data = Data.of(paths, records, {}, "records")
    keep_apart("--out", out, paths)
    Target(out).check_store(overwrite or append)
    flows = data.ingest(out, append=append, overwrite=overwrite)
    say(f"Wrote {out}")
    if as_json:
        print_json({"out": out, **facts.of_layout(Layout.of(flows, None))})
