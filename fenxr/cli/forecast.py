"""`fenxr forecast`: the days after a model's last."""

from __future__ import annotations

import click
import xarray as xr

import fenxr
from fenxr.cli import cluster, conditions, facts, options
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.impute import MOST_ROWS
from fenxr.cli.options import Given
from fenxr.cli.paths import keep_apart
from fenxr.labels.layout import ROLES, Layout
from fenxr.model.description import layout_of
from fenxr.store import export
from fenxr.store.flows import write_flows
from fenxr.store.target import Target


@click.command(cls=Command)
@click.argument("model_path", metavar="MODEL")
@click.option("--out", required=True, metavar="PATH", help="A .zarr, .parquet, .csv or .csv.gz.")
@click.option("--days", type=click.IntRange(1), default=7, metavar="N", help="How many: 7 if none.")
@options.level
@click.option(
    "--over",
    metavar="DIM[,DIM...]",
    multiple=True,
    help="Sum over these of origin, destination, time and day.",
)
@options.covariates
@options.overwrite
@options.as_json
@options.running
def forecast(
    model_path: str,
    out: str,
    days: int,
    level: float | None,
    over: tuple[str, ...],
    covariates: str | None,
    overwrite: bool,
    as_json: bool,
    running: Given,
) -> None:
    """Forecast the days after a model's last, or their sums."""
    to_zarr, model = export.format_of(out) == "zarr", fenxr.load(model_path)
    keep_apart("--out", out, [model_path, covariates])
    (Target(out).check_store if to_zarr else Target(out).check_file)(overwrite)
    layout = layout_of(model)
    summed, told = _dimensions(over, layout), conditions.covariates(covariates, layout)
    dims = [layout.names[role] for role in ROLES]
    with cluster.place(**running) as place:
        if to_zarr:
            place.check_output(out)
        values = model.forecast(days, covariates=told)
        ahead = facts.of_layout(Layout.of(values, layout.names))
        first, last = ahead["first_day"], ahead["last_day"]
        values = values.sum(summed, min_count=1, keep_attrs=True) if summed else values
        if values.size > MOST_ROWS and not to_zarr:
            raise click.UsageError(
                f"The table would have {values.size:,} rows. Sum with --over, or write a .zarr."
            )
        name = "flows" if values.name in (None, "lower", "upper") else values.name
        result = xr.Dataset({name: values})
        if level is not None:
            bounds = model.forecast_interval(days, level, over=summed, covariates=told)
            for end, bound in bounds.items():
                result[end] = bound.drop_attrs(deep=False).assign_attrs(level=level)
        if not result.dims:
            result = result.expand_dims({dims[0]: [f"{first}/{last}"]})
        if to_zarr:
            write_flows(result, out, overwrite)
            entries = values.size
        else:
            entries, _ = export.write_table(result, out, dims, result[name].notnull(), overwrite)
    say(f"Wrote {out}: {entries:,} value{'s' * (entries != 1)}, for {first} to {last}.")
    if as_json:
        written = {"out": out, "values": entries, "level": level, "over": summed}
        print_json({**written, "first_day": first, "last_day": last})


def _dimensions(over: tuple[str, ...], layout: Layout) -> list[str]:
    """Return the model's names for dimensions that are given by those, or by their roles."""
    known = {role: str(name) for role, name in layout.names.items()}
    known |= {name: name for name in known.values()}
    given = [name.strip() for names in over for name in names.split(",")]
    if unknown := [name for name in given if name not in known]:
        raise click.UsageError(f"--over {unknown[0]!r} is none of {', '.join(known)}.")
    return list(dict.fromkeys(known[name] for name in given))
