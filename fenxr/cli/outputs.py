"""What the commands that write flows share: their flags, their checks and what they say."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import click
import xarray as xr

from fenxr.cli.paths import keep_apart
from fenxr.labels.layout import Layout
from fenxr.store import export

ENDINGS = ".csv, .csv.gz, .parquet, .omx, .flowmap or .zarr"

out = click.option("--out", required=True, metavar="PATH", help=f"A {ENDINGS}.")
threshold = click.option(
    "--threshold",
    type=click.FloatRange(0),
    default=0.0,
    metavar="NUMBER",
    help="Leave out the values smaller than this, and say what share they are.",
)
over = click.option(
    "--over",
    metavar="DIM[,DIM...]",
    multiple=True,
    help="Sum over these of origin, destination, time and day.",
)


def checked(out: str, inputs: Iterable[str | None], threshold: float, overwrite: bool) -> str:
    """Return the output's format, if it can be written."""
    try:
        export.format_of(out)
    except ValueError as error:
        raise click.ClickException(f"--out {error}") from error
    keep_apart("--out", out, inputs)
    return export.check_output(out, threshold, overwrite)


def is_too_large(size: int, form: str, threshold: float) -> bool:
    return size > export.MOST_ROWS and form != "zarr" and (form == "omx" or not threshold)


def check_size(values: xr.DataArray, form: str, threshold: float) -> None:
    if is_too_large(values.size, form, threshold):
        raise click.UsageError(
            f"The file would have {values.size:,} values. Sum with --over, write a table with "
            "--threshold, or write a .zarr."
        )


def dimensions(over: tuple[str, ...], layout: Layout) -> list[str]:
    """Return the model's names for dimensions that are given by those, or by their roles."""
    known = {role: str(name) for role, name in layout.names.items()}
    known |= {name: name for name in known.values()}
    given = [name.strip() for names in over for name in names.split(",")]
    if unknown := [name for name in given if name not in known]:
        raise click.UsageError(f"--over {unknown[0]!r} is none of {', '.join(known)}.")
    return list(dict.fromkeys(known[name] for name in given))


def roles(layout: Layout, result: xr.Dataset | xr.DataArray) -> dict[str, Hashable]:
    """Return the roles that a result still has."""
    there = {*result.dims, *result.coords}
    return {role: name for role, name in layout.names.items() if name in there}


def dropped(share: float, threshold: float) -> str:
    """Return a sentence to add to the summary, if anything could have been left out."""
    if not share and not threshold:
        return ""
    return f" What was left out is {100 * share:.3g}% of the flow."
