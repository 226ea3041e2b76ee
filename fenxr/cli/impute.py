"""`fenxr impute`: data with their gaps filled."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import click
import xarray as xr

import fenxr
from fenxr.cli import cluster, conditions, options, outputs
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.options import Given
from fenxr.cli.sources import Data
from fenxr.findings.coverage import observed_entries, with_gaps
from fenxr.labels.attrs import revived
from fenxr.labels.conditions import Covariates
from fenxr.labels.inputs import naming_unreadable_days, sparse_fill
from fenxr.labels.later import with_nodes_of
from fenxr.labels.layout import ROLES, Layout
from fenxr.model.description import layout_of
from fenxr.store import export
from fenxr.store.opening import open_variable

#: The options that say how records map onto a model's slots. Those that pick days are not here.
_INHERITED = ("freq", "kind", "day_start", "hours", "tz")


@click.command(cls=Command)
@click.argument("model_path", metavar="MODEL")
@click.argument("paths", metavar="DATA...", nargs=-1, required=True)
@outputs.out
@outputs.threshold
@options.level
@options.covariates
@click.option("--only-filled", is_flag=True, help="Leave the observed rows out of a table.")
@options.overwrite
@options.as_json
@options.running
@options.arrays
@options.records
def impute(
    model_path: str,
    paths: tuple[str, ...],
    out: str,
    threshold: float,
    level: float | None,
    covariates: str | None,
    only_filled: bool,
    overwrite: bool,
    as_json: bool,
    running: Given,
    arrays: Given,
    records: Given,
) -> None:
    """Fill the gaps in DATA, and mark what was filled.

    DATA are records, a Zarr store or a netCDF file. Records are read as the model's own were,
    unless a flag says otherwise.
    """
    form = outputs.checked(out, [model_path, *paths, covariates], threshold, overwrite)
    if only_filled and form in ("zarr", "omx"):
        raise click.UsageError("--only-filled picks rows, so --out must be Parquet or CSV.")
    model = fenxr.load(model_path)
    data = Data.of(paths, records, arrays, "records", "zarr", "netcdf")
    told = conditions.covariates(covariates, layout_of(model))
    with cluster.place(**running) as place:
        if form == "zarr":
            place.check_output(out)
        with opened_for(model, data, place) as flows:
            layout = Layout.of(flows, None, layout_of(model))
            dims = [layout.names[role] for role in ROLES]
            if sparse_fill(flows) == 0:
                flows = _worth_writing(flows, layout, only_filled, form, threshold)
            say(f"Filling {flows.size:,} entries")
            result = _imputed(model, export.tiled(flows, dims), level, told)
            roles, only = outputs.roles(layout, result), "filled" if only_filled else None
            entries, share, marked = export.write(result, out, roles, threshold, overwrite, only)
            filled = marked.get("filled", 0)
            if form == "zarr":
                with open_variable(out, "filled") as marks:
                    filled = int(marks.sum())
    dropped = outputs.dropped(share, threshold)
    say(f"Wrote {out}: {entries:,} values, of which {filled:,} were filled.{dropped}")
    if as_json:
        written = {"out": out, "values": entries, "filled": filled, "level": level}
        print_json({**written, "dropped_share": share})


def _worth_writing(
    flows: xr.DataArray, layout: Layout, only_filled: bool, form: str, threshold: float
) -> xr.DataArray:
    """Return the days of sparse flows that the output needs, and say how large it will be."""
    rows, advice = flows.size, "Pass --only-filled or --threshold, or write a .zarr."
    if only_filled:
        gaps = flows.size // len(layout.days) - observed_entries(flows, layout).sum(axis=1)
        rows, advice = int(gaps.sum()), "Give fewer days or --threshold, or write a .zarr."
        if layout.has_days and not gaps.all():
            flows = flows.isel({layout.names["day"]: gaps.nonzero()[0] if rows else [0]})
    elif not threshold:
        say("The output is dense: it has every entry of these sparse flows, zeros too.")
    if outputs.is_too_large(rows, form, threshold):
        raise click.UsageError(
            f"The file would have {rows:,} values, nearly all next to 0. {advice}"
        )
    return flows


def _like_training(data: Data, layout: Layout, growing: bool) -> Data:
    """Return records that are read onto a model's nodes and slots, unless flags say otherwise."""
    settings, columns = (
        revived(layout.coords.attrs).get(key, {}) for key in ("settings", "columns")
    )
    records = {key: settings[key] for key in _INHERITED if settings.get(key) is not None}
    if "day_start" in data.records:
        records.pop("hours", None)
    # A model that was fitted on chosen nodes keeps to them.
    if growing and settings.get("nodes") is None and "nodes" not in data.records:
        data = replace(data, least_nodes=layout.nodes.tolist())
    else:
        records["nodes"] = layout.nodes.tolist()
    records |= data.records
    # A position says nothing of whether another file's column means the same.
    named = {role: name for role, name in columns.items() if _is_name(name)}
    if named and columns["value"] is None and records.get("kind") == "counts":
        named["value"] = False
    return replace(data, records=records, likely_columns=named)


def _is_name(column: object) -> bool:
    return all(map(_is_name, column)) if isinstance(column, list) else isinstance(column, str)


@contextmanager
def opened_for(
    model: fenxr.FEN, data: Data, place: cluster.Place, *, growing: bool = False
) -> Iterator[xr.DataArray]:
    """Yield the flows that a model is applied to, with its names for the dimensions of --dim.

    For a model that is `growing`, they may have new nodes.
    """
    layout, dims = layout_of(model), data.arrays.get("dims", {})
    data = _like_training(data, layout, growing) if data.kind == "records" else data
    with data.opened(place) as flows:
        for role, name in dims.items():
            if name not in flows.dims and name not in flows.coords:
                raise click.UsageError(f"--dim {role}={name}: the data have only {flows.dims}.")
        names = {name: layout.names[role] for role, name in dims.items()}
        flows = flows.rename({old: new for old, new in names.items() if old != new})
        layout = with_nodes_of(layout, flows) if growing else layout
        with naming_unreadable_days(flows, Layout.of(flows, None, layout)):
            yield flows


def _imputed(
    model: fenxr.FEN, flows: xr.DataArray, level: float | None, covariates: Covariates
) -> xr.Dataset:
    values = model.impute(flows, covariates=covariates)
    gaps = with_gaps(flows, Layout.of(flows, None, layout_of(model))).isnull()
    filled = values.notnull() & gaps.variable
    if sparse_fill(flows) == 0 and "absent" in flows.coords:
        values = values.where(filled | ~flows["absent"].variable)
    added = {"filled": filled.drop_attrs(deep=False)}
    if level is not None:
        bounds = model.interval(flows, level, covariates=covariates)
        added |= {
            end: bounds[end].drop_attrs(deep=False).assign_attrs(level=level)
            for end in ("lower", "upper")
        }
    if taken := [name for name in added if name in flows.coords or name in flows.dims]:
        raise ValueError(f"The data have a coordinate {taken[0]!r}, as the output does. Rename it.")
    return xr.Dataset({"flows" if flows.name in added else flows.name: values, **added})
