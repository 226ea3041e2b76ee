"""What limits a fit on many workers: `python -m benchmarks.cluster [serial workers memory]`."""

import resource
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import dask
import numpy as np
import xarray as xr
from distributed import Client

import fenxr
from benchmarks.reporting import print_machine, print_table, timed
from benchmarks.stores import PLAIN, city_store, in_fresh_process, open_flows

Rows = Iterator[tuple[object, ...]]
Models = dict[str, dict]

MODELS: Models = {
    "plain": PLAIN | {"n_communities": 23, "n_basis": 20},
    "default": {"likelihood": "gaussian"},
    "poisson": {"likelihood": "poisson"},
}


def cluster(workers: int) -> Client:
    """Start workers with Dask's own settings, as a user would, and a scheduler in this process."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": 50}
    return Client(n_workers=workers, threads_per_worker=1, memory_limit=None, **local, **quiet)


def city(folder: Path, name: str, days: int, stations: int = 100) -> xr.DataArray:
    """Return days of 96 slots. They repeat after 16, so that the store is quick to make."""
    path = folder / f"repeated-{stations}-{days}.zarr"
    if not path.exists():
        some = open_flows(city_store(folder, stations, 16, "15min")).load()
        dates = some.day.values[0] + np.arange(days) * np.timedelta64(1, "D")
        flows = xr.concat([some.chunk(day=4)] * -(-days // 16), "day")[:days]
        flows.encoding = {"compressors": some.encoding["compressors"]}
        dataset = flows.assign_coords(day=dates).to_dataset()
        with dask.config.set(scheduler="threads"):
            dataset.to_zarr(path.with_suffix(".new"), mode="w", consolidated=False)
        path.with_suffix(".new").rename(path)
    flows = xr.open_zarr(path, consolidated=False)["flows"]
    if name != "poisson":
        return flows
    import sparse

    meta = sparse.COO.from_numpy(np.zeros((0,) * 4, flows.dtype))
    return flows.copy(data=flows.data.map_blocks(sparse.COO.from_numpy, meta=meta))


def options_for(folder: Path, name: str, stations: int = 100) -> dict[str, Any]:
    """Return a fit's options, with an earlier model in place of the search if it would make one."""
    if name == "plain":
        return MODELS[name]
    if not (path := folder / f"start-{name}-{stations}.zarr").exists():
        ranks = {"n_communities": 12, "n_basis": 8, "smoothing": 0}
        ranks |= {"n_patterns": 8} if name == "default" else {}
        flows = city(folder, name, 8, stations)
        fenxr.fit(flows, tol=1e-2, **MODELS[name], **ranks).save(path)
    return MODELS[name] | {"init": fenxr.load(path)}


class Enough(Exception):
    """Ends a fit without its last pass."""


def iterations(flows: xr.DataArray, options: dict, count: int, clocks: Callable) -> np.ndarray:
    """Return how far some clocks move in an iteration: the median of those after the first."""
    marks = []

    def mark(record: dict) -> None:
        marks.append(clocks())
        if len(marks) > count:
            raise Enough

    try:
        fenxr.fit(flows, **options | {"tol": 0, "callback": mark})
    except Enough:
        return np.median(np.diff(marks, axis=0), axis=0)
    raise click.ClickException("The fit ended before its iterations could be timed.")


def _usage() -> tuple[float, float]:
    used = resource.getrusage(resource.RUSAGE_SELF)
    return used.ru_utime + used.ru_stime, used.ru_stime


def serial(folder: Path, scale: float, models: Models) -> Rows:
    """CPU time of one more day in an iteration: 100 nodes, 96 slots, two workers.

    A scheduler that only waits uses CPU too, for its clocks and heartbeats. That goes with the
    time on the wall, which more workers shorten, so it is measured and taken off.
    """
    yield "model", "days", "tasks", "worker ms", "in system", "driver ms", "share", "with waiting"
    with cluster(2) as client:

        def clocks() -> list[float]:
            used = np.sum(list(client.run(_usage).values()), axis=0)
            return [*used, time.process_time(), time.time(), client.cluster.scheduler.n_tasks]

        for name in models:
            options, (few, many) = options_for(folder, name), (64, 64 + round(512 * scale))
            count = 2 if name == "default" else 4
            short, long = (
                iterations(city(folder, name, days), options, count, clocks) for days in (few, many)
            )
            worker, system, driver, wall, _ = (long - short) / (many - few) * 1e3
            own = driver - wall * _waiting_rate()
            figures = f"{worker:.1f}", f"{system:.1f}", f"{own:.3f}"
            shares = f"{own / worker:.2%}", f"{driver / worker:.2%}"
            yield name, f"{few}, {many}", f"{short[4]:.0f}, {long[4]:.0f}", *figures, *shares


def _waiting_rate() -> float:
    """Return the share of a core that this process uses while it waits."""
    time.sleep(1)
    start = time.process_time()
    seconds = timed(lambda: time.sleep(5))[1]
    return (time.process_time() - start) / seconds


def _slowly(block: Any, seconds: float) -> Any:
    time.sleep(seconds * len(block))
    return block


def workers(folder: Path, scale: float, models: Models) -> Rows:
    """One and 16 workers on 256 days of 40 nodes, where a day takes a quarter second to read."""
    yield "model", "fit, 1 s", "16 s", "ratio", "iteration, 1 s", "16 s", "ratio"
    found: dict[str, list] = {name: [] for name in models}
    options = {name: options_for(folder, name, 40) for name in models}
    for count in (1, 16):
        with cluster(count) as client:
            for name in models:
                flows = city(folder, name, 256, 40)
                # Workers import and compile once in their lives, and not for each fit.
                client.run(_warm_up, folder, name)
                slow = flows.data.map_blocks(_slowly, 0.25 * scale, meta=flows.data._meta)
                found[name].append(_fit_and_iteration(flows.copy(data=slow), options[name]))
    for name, (one, many) in found.items():
        pairs = zip(one, many, strict=True)
        yield name, *(f"{x:.2f}" for a, b in pairs for x in (a, b, a / b))


def _warm_up(folder: Path, name: str) -> None:
    warnings.simplefilter("ignore", fenxr.ConvergenceWarning)
    with dask.config.set(scheduler="threads", num_workers=1):
        fenxr.fit(city(folder, name, 8, 40).compute(), **options_for(folder, name, 40), max_iter=1)


def _fit_and_iteration(flows: xr.DataArray, options: dict) -> tuple[float, float]:
    marks: list[float] = []
    own = {"tol": 0, "max_iter": 3, "callback": lambda _: marks.append(time.perf_counter())}
    return timed(lambda: fenxr.fit(flows, **options | own))[1], float(np.diff(marks).mean())


def memory(folder: Path, scale: float, models: Models) -> Rows:
    """The driver's peak at ten times the days: 100 nodes, 96 slots."""
    yield "model", "on", "days", "peak MB", "more MB", "more scores MB", "copies"
    few = max(round(100 * scale), 40)
    for name in models:
        options_for(folder, name)
        for days in (few, 10 * few):
            city(folder, name, days)
        for on in ("cluster", "threads"):
            (a, low), (b, high) = (
                in_fresh_process(_scores, folder, name, days, on) for days in (few, 10 * few)
            )
            figures = f"{high - low:.0f}", f"{b - a:.0f}", f"{(high - low) / (b - a):.1f}"
            yield name, on, f"{few}, {10 * few}", f"{low:.0f}, {high:.0f}", *figures


def _scores(folder: Path, name: str, days: int, on: str) -> float:
    """Fit, and return the megabytes of the days' scores and cores."""
    flows, options = city(folder, name, days), options_for(folder, name)
    warnings.simplefilter("ignore", fenxr.ConvergenceWarning)
    with cluster(2) if on == "cluster" else nullcontext():
        steps = 4 if name == "plain" else 1
        fitted = fenxr.fit(flows, **options | {"tol": 0, "max_iter": steps})._fitted
    arrays = {id(x): x for x in (*fitted.scores, fitted.tucker.core)}
    return sum(x.nbytes for x in arrays.values()) / 1e6


PARTS: dict[str, Callable[[Path, float, Models], Rows]] = {
    part.__name__: part for part in (serial, workers, memory)
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--model", "names", multiple=True, type=click.Choice(list(MODELS)))
@click.option("--scale", default=1.0, help="Multiply the days, or the time of a read, by this.")
@click.option("--folder", type=Path, help="Keep the stores here, for later runs.")
def main(parts: tuple[str, ...], names: tuple[str, ...], scale: float, folder: Path | None) -> None:
    """Run these parts, or all. 16 workers take about 6 GB of memory."""
    models = {name: MODELS[name] for name in names or MODELS}
    warnings.simplefilter("ignore", fenxr.ConvergenceWarning)
    with tempfile.TemporaryDirectory() as temporary:
        for name in parts or PARTS:
            rows = PARTS[name](folder or Path(temporary), scale, models)
            title = str(PARTS[name].__doc__).splitlines()[0]
            print_table(title, [str(column) for column in next(rows)], rows)
    print_machine()


if __name__ == "__main__":
    main()
