"""Time the plain fit and TensorLy's masked Tucker alike: `python -m benchmarks.speed`.

Each library goes from an array with NaN gaps to its model, on the same number of threads, and
stops by its own default rule. The truth serves to report the errors afterwards, and in one more
row to TensorLy's advantage: there it is stopped as soon as its error is near fenxr's.
"""

import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import NamedTuple

import click
import dask
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import fenxr
from benchmarks import peers
from benchmarks.data import DIMS
from benchmarks.peers import Array
from benchmarks.reporting import print_machine, print_table, timed

MISSING = 0.4
NOISE = 0.3  # of the clean tensor's root mean square
NEAR = 0.01


class Size(NamedTuple):
    days: int
    nodes: int
    slots: int
    n_communities: int
    n_basis: int


FULL = Size(24, 90, 99, 23, 20), Size(99, 90, 24, 23, 20)
QUICK = Size(8, 20, 12, 4, 5), Size(12, 20, 8, 4, 5)


class Problem(NamedTuple):
    size: Size
    clean: Array
    seen: Array

    def error(self, fitted: Array) -> float:
        """Return the error relative to the clean tensor."""
        return float(np.linalg.norm(fitted - self.clean) / np.linalg.norm(self.clean))


def planted(size: Size) -> Problem:
    """Draw a tensor of exactly the given ranks, which `fenxr.simulate` cannot on few slots."""
    rng = np.random.default_rng(0)
    days, nodes, slots, s, k = size
    membership = np.linalg.qr(rng.standard_normal((nodes, s)))[0]
    curves = np.linalg.qr(rng.standard_normal((slots, k)))[0]
    clean = peers.expand((rng.standard_normal((days, s, s, k)), [membership, membership, curves]))
    clean = np.ascontiguousarray(clean / clean.std())
    seen = clean + NOISE * rng.standard_normal(clean.shape)
    seen[rng.random(seen.shape) < MISSING] = np.nan
    return Problem(size, clean, seen)


class Result(NamedTuple):
    iterations: int
    #: Makes the dense tensor, which is no part of either fit and is not timed.
    expand: Callable[[], Array]


def fit_fenxr(seen: Array, s: int, k: int) -> Result:
    model = fenxr.fit(xr.DataArray(seen, dims=DIMS), s, k, smoothing=0, plain=True)
    return Result(len(model.history["passes"]), lambda: model.reconstruct().to_numpy())


def tensorly_start(seen: Array, s: int, k: int) -> peers.Tucker:
    """Start as fenxr does, from Gram matrices, which is far quicker than TensorLy's own start."""
    gaps = np.isnan(seen)
    guess = np.where(gaps, 0, seen)
    guess /= 1 - gaps.mean()
    return peers.gram_start(guess, (s, s, k))


def fit_tensorly(seen: Array, s: int, k: int, **rule: float) -> Result:
    model, iterations = peers.masked_tucker(seen, tensorly_start(seen, s, k), **rule)
    return Result(iterations, lambda: peers.expand(model))


def iterations_to_match(problem: Problem, seen: Array, s: int, k: int) -> int:
    """Return the fewest iterations that bring TensorLy's error near fenxr's, or to its own best."""
    goal = (1 + NEAR) * problem.error(fit_fenxr(seen, s, k).expand())
    model, count, last = tensorly_start(seen, s, k), 0, np.inf
    while last > goal:
        model = peers.refine_tucker(seen, model, 1)
        if (error := problem.error(peers.expand(model))) >= last:
            break
        count, last = count + 1, error
    return count


def rows(size: Size, dtype: str, runs: int) -> Iterator[tuple[object, ...]]:
    """Yield the medians of runs that take turns, so that a change in load meets all alike."""
    problem = planted(size)
    args = problem.seen.astype(dtype, copy=False), size.n_communities, size.n_basis
    results: dict[str, Result] = {}
    fewest = iterations_to_match(problem, *args)
    fits = {
        "fenxr": lambda: fit_fenxr(*args),
        "TensorLy": lambda: fit_tensorly(*args),
        # Its own rule goes on after the error has settled, so this row shows it without that cost.
        f"TensorLy, to within {NEAR:.0%}": lambda: fit_tensorly(*args, n_iter_max=fewest, tol=0),
    }
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in fits}
    for _ in range(runs):
        for name, fit in fits.items():
            start = time.process_time()
            results[name], seconds = timed(fit)
            times[name].append((seconds, time.process_time() - start))
    medians = {name: [median(x) for x in zip(*pairs, strict=True)] for name, pairs in times.items()}
    for name, (iterations, expand) in results.items():
        (wall, cpu), (our_wall, our_cpu) = medians[name], medians["fenxr"]
        yield (
            f"{size.slots} slots, {size.days} days",
            name,
            iterations,
            f"{problem.error(expand()):.4f}",
            *(f"{x:.2f}" for x in (wall, cpu)),
            *(f"{x:.1f}" for x in (wall / our_wall, cpu / our_cpu)),
        )


@click.command()
@click.option("--quick", is_flag=True, help="Use a tiny problem, to check that the script runs.")
@click.option("--slots", type=click.Choice(["99", "24"]), help="Use only the shape with so many.")
@click.option("--dtype", type=click.Choice(["float64", "float32"]), default="float64")
@click.option("--threads", type=click.IntRange(1), default=1, help="Threads for each library.")
@click.option("--runs", type=click.IntRange(1), default=3, help="Times that each fit is timed.")
def main(quick: bool, slots: str | None, dtype: str, threads: int, runs: int) -> None:
    """Time each whole fit, start included. One run of both shapes takes about four minutes."""
    sizes = QUICK if quick else [size for size in FULL if slots in (None, str(size.slots))]
    _, nodes, _, s, k = sizes[0]
    times = "seconds", "CPU seconds", "over fenxr's", "in CPU time"
    # TensorLy's threads are those of BLAS. fenxr's are Dask's, and it holds BLAS to one in each.
    with threadpool_limits(threads), dask.config.set(num_workers=threads):
        print_table(
            f"{nodes} nodes, ranks {s} and {k}, {MISSING:.0%} missing, noise {NOISE}, {dtype}; "
            f"threads: {threads}; runs for each median: {runs}",
            ("shape", "library", "iterations", "relative error", *times),
            (row for size in sizes for row in rows(size, dtype, runs)),
        )
    print_machine()


if __name__ == "__main__":
    main()
