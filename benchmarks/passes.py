"""What a pass costs, and how many a fit takes: `python -m benchmarks.passes`."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import dask
import numpy as np
from threadpoolctl import threadpool_limits

import fenxr
from benchmarks.reporting import print_machine, print_table, timed
from benchmarks.speed import FULL, QUICK, Size, planted
from benchmarks.stores import MODELS, PLAIN, city_store, open_flows
from fenxr.execution.tiles import Tiles
from fenxr.families.tucker import residual
from fenxr.families.tucker.objective import Objective
from fenxr.numerics.shosvd import projected_cores, survey
from fenxr.numerics.tensor import Tucker

Row = tuple[str, str, str]


def best(call: Callable[[], object], runs: int = 5) -> float:
    return min(timed(call)[1] for _ in range(runs))


def gradient_pass(size: Size, dtype: str) -> Row:
    """Time a pass against three products with the (edge, time) unfolding, a day to a thread."""
    values = planted(size).seen.astype(dtype)
    data = Tiles.of(values)
    census, grams = survey(data, size.n_communities)
    objective = Objective(data, census, np.arange(size.slots), np.zeros(size.n_basis))
    frame = grams.frame(size.n_communities, size.n_basis)
    space = objective.tangent_space(Tucker(projected_cores(data, frame, census), *frame))
    days = np.nan_to_num(values).reshape(size.days, -1, size.slots)
    curves = space.point.curves.astype(dtype)

    def products(day: np.ndarray) -> None:
        narrow = day @ curves
        _ = narrow @ curves.T, day.T @ narrow

    def cpu(call: Callable[[], object]) -> float:
        start = time.process_time()
        call()
        return time.process_time() - start

    # This is the pass of a long fit, which has loaded the compiled loop.
    residual.COMPILED_AFTER = 0
    # The two take turns, so that a change in the machine's load meets both alike.
    with threadpool_limits(1), dask.config.set(num_workers=2), ThreadPoolExecutor(2) as pool:
        calls = lambda: list(pool.map(products, days)), lambda: objective.evaluate(space)
        bare, ours = np.median([[cpu(call) for call in calls] for _ in range(11)], axis=0)
    name = f"gradient pass over its three bare products, {size.slots} slots, {np.dtype(dtype)}"
    return name, f"{ours / bare:.2f}", f"{ours:.3f} s, {bare:.3f} s of CPU time"


def passes(model: fenxr.FEN) -> float:
    return float(model.history["passes"][-1])


def from_store(path: Path) -> Iterator[Row]:
    flows = open_flows(path)
    history = fenxr.fit(flows[:28], **PLAIN | {"tol": 1e-6}).history["passes"].to_numpy()
    per_iteration = (history[-1] - history[0]) / max(len(history) - 1, 1)
    yield "passes per iteration, plain", f"{per_iteration:.2f}", f"{len(history)} iterations"

    in_memory, days = flows.compute(), flows.sizes["day"]
    read = best(lambda: flows.data.map_blocks(lambda block: block[:, :1, :1, :1]).compute(), 3)
    for name, options in MODELS.items():
        resident = timed(lambda o=options: fenxr.fit(in_memory, **o))[1]
        cold, seconds = timed(lambda o=options: fenxr.fit(flows, **o))
        yield f"passes for {days} days, {name}", f"{passes(cold):.1f}", ""
        yield (
            f"fit from Zarr over (passes x read + fit in memory), {name}",
            f"{seconds / (passes(cold) * read + resident):.2f}",
            f"{seconds:.1f} s; read {read:.2f} s, in memory {resident:.1f} s",
        )
        earlier = fenxr.fit(flows[: days - 7], **options)
        warm, warm_seconds = timed(lambda o=options, e=earlier: fenxr.fit(flows, **o, init=e))
        yield (
            f"passes with init= after 7 new days, over a cold fit's, {name}",
            f"{passes(warm) / passes(cold):.2f}",
            f"{passes(warm):.1f} passes, {warm_seconds:.1f} s",
        )


@click.command()
@click.option("--quick", is_flag=True, help="Use tiny sizes, to check that the script runs.")
@click.option("--gradient", is_flag=True, help="Time only the gradient pass.")
def main(quick: bool, gradient: bool) -> None:
    """Measure the cost and the number of passes."""
    sizes, stations, days = (QUICK, 6, 21) if quick else (FULL, 90, 365)
    warnings.simplefilter("ignore", fenxr.ConvergenceWarning)
    rows = [gradient_pass(size, dtype) for size in sizes for dtype in ("f8", "f4")]
    if not gradient:
        with tempfile.TemporaryDirectory() as folder:
            store = city_store(Path(folder), max(stations, PLAIN["n_communities"]), days, "1h")
            rows += from_store(store)
    print_table("Passes", ("measure", "figure", "from"), rows)
    print_machine()


if __name__ == "__main__":
    main()
