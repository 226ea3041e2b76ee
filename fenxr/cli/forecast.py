"""`fenxr forecast`: the days after a model's last."""

from __future__ import annotations

import click
import xarray as xr

import fenxr
from fenxr.cli import cluster, conditions, facts, options, outputs
from fenxr.cli.console import Command, print_json, say
from fenxr.cli.options import Given
from fenxr.labels.layout import Layout
from fenxr.model.description import layout_of
from fenxr.store import export


@click.command(cls=Command)
@click.argument("model_path", metavar="MODEL")
@outputs.out
@outputs.threshold
@click.option("--days", type=click.IntRange(1), default=7, metavar="N", help="How many: 7 if none.")
@options.level
@outputs.over
@options.covariates
@options.overwrite
@options.as_json
@options.running
def forecast(
    model_path: str,
    out: str,
    threshold: float,
    days: int,
    level: float | None,
    over: tuple[str, ...],
    covariates: str | None,
    overwrite: bool,
    as_json: bool,
    running: Given,
) -> None:
    """Forecast the days after a model's last, or their sums."""
    form = outputs.checked(out, [model_path, covariates], threshold, overwrite)
    model = fenxr.load(model_path)
    layout = layout_of(model)
    summed, told = outputs.dimensions(over, layout), conditions.covariates(covariates, layout)
    with cluster.place(**running) as place:
        if form == "zarr":
            place.check_output(out)
        values = model.forecast(days, covariates=told)
        ahead = facts.of_layout(Layout.of(values, layout.names))
        first, last = ahead["first_day"], ahead["last_day"]
        values = values.sum(summed, min_count=1, keep_attrs=True) if summed else values
        outputs.check_size(values, form, threshold)
        name = "flows" if values.name in (None, "lower", "upper") else values.name
        result = xr.Dataset({name: values})
        if level is not None:
            bounds = model.forecast_interval(days, level, over=summed, covariates=told)
            for end, bound in bounds.items():
                result[end] = bound.drop_attrs(deep=False).assign_attrs(level=level)
        if not result.dims:
            result = result.expand_dims({layout.names["day"]: [f"{first}/{last}"]})
        roles = outputs.roles(layout, result)
        entries, share, _ = export.write(result, out, roles, threshold, overwrite)
    dropped = outputs.dropped(share, threshold)
    say(f"Wrote {out}: {entries:,} value{'s' * (entries != 1)}, for {first} to {last}.{dropped}")
    if as_json:
        written = {"out": out, "values": entries, "level": level, "over": summed}
        print_json({**written, "first_day": first, "last_day": last, "dropped_share": share})
