"""Fits from large stores: `python -m benchmarks.scale [days memory huge wide]`."""

import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import dask

import fenxr
from benchmarks.reporting import print_machine, print_table, timed
from benchmarks.stores import (
    MODELS,
    city_store,
    days_for,
    in_fresh_process,
    open_flows,
    peak_megabytes,
)
from fenxr.execution.cluster import local_client

Rows = Iterator[tuple[object, ...]]
Models = dict[str, dict]


def fit_store(path: Path, options: dict) -> tuple[float, float, float]:
    """Return a fit's seconds, its passes, and the megabytes of its days' scores."""
    flows = open_flows(path)
    model, seconds = timed(lambda: fenxr.fit(flows, **options))
    one_day = model.transform(flows[:1]).nbytes
    return seconds, float(model.history["passes"][-1]), one_day * flows.sizes["day"] / 1e6


def days(folder: Path, scale: float, models: Models) -> Rows:
    """Ten times the days."""
    yield "model", "days", "seconds", "passes", "peak MB", "scores MB", "time ratio"
    for name, options in models.items():
        first = None
        for count in (max(round(100 * scale), 2), max(round(1000 * scale), 20)):
            path = city_store(folder, 90, count, "1h")
            (seconds, passes, scores), peak = in_fresh_process(fit_store, path, options)
            first = first or seconds
            figures = f"{seconds:.1f}", f"{passes:.1f}", f"{peak:.0f}", f"{scores:.0f}"
            yield name, count, *figures, f"{seconds / first:.1f}"


def memory(folder: Path, scale: float, models: Models) -> Rows:
    """A store of 8 GB, on threads."""
    yield "model", "GB", "seconds", "passes", "peak MB", "scores MB"
    path = city_store(folder, 140, max(days_for(8 * scale, 140, 96, 8), 2), "15min", "f8")
    for name, options in models.items():
        (seconds, passes, scores), peak = in_fresh_process(fit_store, path, options)
        size = open_flows(path).nbytes / 1e9
        yield name, f"{size:.1f}", f"{seconds:.0f}", f"{passes:.1f}", f"{peak:.0f}", f"{scores:.0f}"


def huge(folder: Path, scale: float, models: Models) -> Rows:
    """A store of 30 GB with 10% hidden, on two workers of 1 GB."""
    count = max(days_for(30 * scale, 140, 96, 8), 2)
    yield from _on_small_workers(city_store(folder, 140, count, "15min", "f8"), models)


def wide(folder: Path, scale: float, models: Models) -> Rows:
    """One day of 2,000 nodes and 96 slots with 10% hidden, on two workers of 1 GB."""
    stations = max(round(2000 * scale**0.5), 12)
    yield from _on_small_workers(city_store(folder, stations, 1, "15min"), models)


def _on_small_workers(path: Path, models: Models) -> Rows:
    yield "model", "GB", "fit s", "passes", "impute s", "worker MB", "driver MB", "error", "noise"
    for name, options in models.items():
        figures, peak = in_fresh_process(_fit_and_impute, path, options)
        yield name, *figures[:5], f"{peak:.0f}", *figures[5:]


def _fit_and_impute(path: Path, options: dict) -> tuple[str, ...]:
    truth, out = open_flows(path), path.with_name("filled.zarr")
    seen = fenxr.holdout(truth, 0.1)
    with local_client(2, "1GB") as client, warnings.catch_warnings(action="ignore"):
        model, fitting = timed(lambda: fenxr.fit(seen, **options))
        filling = timed(lambda: model.impute(seen).to_zarr(out, mode="w"))[1]
        peak = max(client.run(peak_megabytes).values())
        # Days spread over the store give the error to three digits.
        some = {"day": slice(None, None, max(truth.sizes["day"] // 40, 1))}
        hidden = truth.isel(some).where(seen.isel(some).isnull())
        squares, mean = dask.compute(
            ((open_flows(out).isel(some) - hidden) ** 2).mean(), hidden.mean()
        )
    shutil.rmtree(out)
    passes = float(model.history["passes"][-1])
    return (
        f"{truth.nbytes / 1e9:.1f}",
        *(f"{figure:.0f}" for figure in (fitting, passes, filling, peak)),
        # Poisson noise, whose variance is the mean, is the least error that any method can have.
        *(f"{float(figure) ** 0.5:.3f}" for figure in (squares, mean)),
    )


PARTS: dict[str, Callable[[Path, float, Models], Rows]] = {
    part.__name__: part for part in (days, memory, huge, wide)
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--model", type=click.Choice(list(MODELS)), help="Fit only this model.")
@click.option("--scale", default=1.0, help="Multiply the amount of data by this.")
@click.option("--folder", type=Path, help="Keep the stores here, for later runs.")
def main(parts: tuple[str, ...], model: str | None, scale: float, folder: Path | None) -> None:
    """Run these parts, or all. The stores take about 3 GB of disk."""
    models = {name: options for name, options in MODELS.items() if model in (None, name)}
    with tempfile.TemporaryDirectory() as temporary:
        for name in parts or PARTS:
            rows = PARTS[name](folder or Path(temporary), scale, models)
            print_table(str(PARTS[name].__doc__), [str(title) for title in next(rows)], rows)
    print_machine()


if __name__ == "__main__":
    main()
