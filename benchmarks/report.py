"""What a report costs beside its fit: `python -m benchmarks.report [NETWORK...]`."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import click
import xarray as xr

import fenxr
from benchmarks.reporting import print_machine, print_table
from benchmarks.sparse import clocked
from benchmarks.stores import in_fresh_process


def bengaluru(scale: float) -> xr.DataArray:
    if not os.environ.get("FENXR_DATA_DIR"):
        raise click.ClickException("Set FENXR_DATA_DIR to the folder of the real data.")
    return fenxr.datasets.bengaluru().compute()


def city(scale: float) -> xr.DataArray:
    stations, days = (round(size * scale ** (1 / 3)) for size in (2000, 365))
    return fenxr.datasets.bikeshare(stations, days, round(30e6 * scale), freq="15min")


NETWORKS: dict[str, Callable[[float], xr.DataArray]] = {x.__name__: x for x in (bengaluru, city)}


def measure(name: str, scale: float) -> tuple[float, float, float]:
    """Return the CPU seconds of a default fit and of its report, and the report's MB."""
    flows, models = NETWORKS[name](scale), []
    _, fit = clocked(lambda: models.append(fenxr.fit(flows)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        _, report = clocked(lambda: models[0].report(path, flows))
        return fit, report, path.stat().st_size / 1e6


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(NETWORKS)))
@click.option("--scale", default=1.0, help="Multiply the simulated trips by this.")
def main(names: tuple[str, ...], scale: float) -> None:
    """Measure these networks, or both. `city` is a year of 2,000 stations by 15 minutes."""

    def row(name: str) -> tuple[str, ...]:
        (fit, report, size), peak = in_fresh_process(measure, name, scale)
        return name, *(f"{x:.1f}" for x in (fit, report, size)), f"{peak:,.0f}"

    titles = ["network", "fit CPU s", "report CPU s", "report MB", "peak MB"]
    print_table("A default fit, then its report.", titles, map(row, names or NETWORKS))
    print_machine()


if __name__ == "__main__":
    main()
