"""Time the plain fit and TensorLy to the same error: `python -m benchmarks.speed`."""

import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import click
import numpy as np
import xarray as xr

import fenxr
from benchmarks import peers
from benchmarks.data import DIMS
from benchmarks.peers import Array
from benchmarks.reporting import print_machine, print_table, timed

MISSING = 0.4
NOISE = 0.3  # of the clean tensor's root mean square
MARGIN = 1.01
MAX_ITER = 200


class Size(NamedTuple):
    days: int
    nodes: int
    slots: int
    n_communities: int
    n_basis: int


FULL, QUICK = Size(99, 90, 24, 23, 20), Size(8, 20, 12, 4, 5)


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


def fit_fenxr(problem: Problem, n_iter: int) -> fenxr.FEN:
    flows, size = xr.DataArray(problem.seen, dims=DIMS), problem.size
    with warnings.catch_warnings(action="ignore", category=fenxr.ConvergenceWarning):
        return fenxr.fit(
            flows, size.n_communities, size.n_basis, smoothing=0, plain=True, max_iter=n_iter
        )


def fit_tensorly(problem: Problem, n_iter: int) -> peers.Tucker:
    s, k = problem.size.n_communities, problem.size.n_basis
    # Scaled so that, like fenxr's start, its core is not shrunk by the gaps.
    guess = np.where(np.isnan(problem.seen), 0, problem.seen / (1 - MISSING))
    return peers.refine_tucker(problem.seen, peers.gram_start(guess, (s, s, k)), n_iter)


def fenxr_errors(problem: Problem) -> Callable[[int], float]:
    """Return the error as a function of the iterations, fitting once for each count asked."""
    return cache(lambda n_iter: problem.error(fit_fenxr(problem, n_iter).reconstruct().to_numpy()))


def tensorly_errors(problem: Problem) -> list[float]:
    """Return the error after each iteration, until it settles. The model is the whole state."""
    model = fit_tensorly(problem, 1)
    errors = [problem.error(peers.expand(model))]
    while len(errors) < MAX_ITER:
        model = peers.refine_tucker(problem.seen, model, 1)
        errors.append(problem.error(peers.expand(model)))
        if abs(errors[-2] - errors[-1]) < 1e-4 * errors[-1]:
            break
    return errors


def fewest_iterations(error: Callable[[int], float], target: float) -> int:
    """Return the least count whose falling `error` meets `target`, by doubling and bisection."""
    enough = 1
    while error(enough) > target:
        if enough >= MAX_ITER:
            raise RuntimeError(f"The error is still above {target:.4g} after {enough} iterations.")
        enough *= 2
    return bisect_left(range(enough), True, lo=enough // 2 + 1, key=lambda n: error(n) <= target)


def rows(double: Problem) -> Iterator[tuple[object, ...]]:
    """Yield a row for each library and type. TensorLy in float64, the first, is the baseline."""
    single = double._replace(seen=double.seen.astype(np.float32))
    theirs, ours = tensorly_errors(double), fenxr_errors(double)
    # TensorLy has two node factors where fenxr has one, so their limits differ a little.
    target = MARGIN * max(theirs[-1], ours(MAX_ITER))
    their_count = next(n for n, error in enumerate(theirs, 1) if error <= target)
    baseline = None
    for problem in (double, single):
        model, seconds = timed(lambda problem=problem: fit_tensorly(problem, their_count))
        baseline = baseline or seconds
        error = problem.error(peers.expand(model))
        yield _row("TensorLy", model[0].dtype, their_count, error, seconds, baseline)
    for problem, errors in ((double, ours), (single, fenxr_errors(single))):
        count = fewest_iterations(errors, target)
        seconds = min(timed(lambda p=problem, n=count: fit_fenxr(p, n))[1] for _ in range(3))
        yield _row("fenxr", problem.seen.dtype, count, errors(count), seconds, baseline)


def _row(
    name: str, dtype: np.dtype, count: int, error: float, seconds: float, baseline: float
) -> tuple[object, ...]:
    return name, dtype, count, f"{error:.4f}", f"{seconds:.2f}", f"{baseline / seconds:.1f}"


@click.command()
@click.option("--quick", is_flag=True, help="Use a tiny problem, to check that the script runs.")
@click.option("--days", type=click.IntRange(1), help="Use this many days instead of 99.")
def main(quick: bool, days: int | None) -> None:
    """Time each whole fit, start included, to within 1% of the converged error."""
    size = QUICK if quick else FULL
    size = size._replace(days=days or size.days)
    print_table(
        f"{size.nodes} x {size.nodes} nodes, {size.days} days, {size.slots} slots, ranks "
        f"{size.n_communities} and {size.n_basis}, {MISSING:.0%} missing, noise {NOISE}; "
        "fenxr is the best of 3 runs, TensorLy one run",
        ("library", "type", "iterations", "relative error", "seconds", "speed-up"),
        rows(planted(size)),
    )
    print_machine()


if __name__ == "__main__":
    main()
