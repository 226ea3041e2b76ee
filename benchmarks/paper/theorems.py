"""The paper's three theorems, as checks on simulated data. Each row says whether it holds."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.linalg import norm

import fenxr
from benchmarks.paper.gaps import mean_square
from benchmarks.paper.simulation import ALPHA, REPLICATIONS, SMALL
from benchmarks.peers import Array
from benchmarks.reporting import print_table

SEEDS = range(5)
# Ten of each curve's hundred points are seen, on average.
SPARSE = {"n_times": 100, "n_basis": 3, "missing": 0.9}
GRADIENT_FALL = 1e-5


class Row(NamedTuple):
    """What to print of one check, and its verdict."""

    cells: tuple[object, ...]
    holds: bool


def error_bound(fitted: Array, data: xr.Dataset, ranks: tuple[int, int]) -> Row:
    """Check Theorem 1, with c and C both the share of the error's norm that is observed."""
    truth, observed = data.truth.to_numpy(), data.flows.notnull().to_numpy()
    error = norm(fitted - truth)
    c = norm((fitted - truth)[observed]) / error
    lost_nodes, lost_curves = 1 - np.divide(ranks, (data.sizes["community"], data.sizes["basis"]))
    from_noise = 2 / c * norm((data.noisy.to_numpy() - truth)[observed])
    bound = from_noise + np.sqrt(8 * lost_nodes + lost_curves) * norm(truth)
    return Row((f"{c:.2f}", f"{error:.3g}", f"{bound:.3g}"), bool(error <= bound))


def hidden_error(data: xr.Dataset, alpha: float, limit: int = 200) -> float:
    """Return the MSE on unobserved entries of a fit at the true ranks."""
    model = fit(data.flows, (data.sizes["community"], data.sizes["basis"]), alpha, limit)
    return mean_square((model.reconstruct() - data.truth).to_numpy()[data.flows.isnull()])


def smoothing_gain(rough: Sequence[float], smooth: Sequence[float]) -> Row:
    """Check what Theorem 2 suggests, from each draw's error without smoothing and with it.

    The theorem is about a bound, and not every draw, so three quarters of the draws must gain.
    """
    gains = np.count_nonzero(np.less(smooth, rough))
    cells = (f"{np.median(errors):.3g} ({np.mean(errors):.3g})" for errors in (rough, smooth))
    return Row((*cells, f"{gains} of {len(rough)}"), gains >= 0.75 * len(rough))


def gradient_fall(first: fenxr.FEN, last: fenxr.FEN, flows: xr.DataArray) -> Row:
    """Check Theorem 3: from the `first` iterate to the `last`, the gradient all but vanishes."""
    before, after = gradient_norm(first, flows), gradient_norm(last, flows)
    cells = last.history.sizes["iteration"], f"{before:.1e}", f"{after:.1e}"
    return Row(cells, after <= GRADIENT_FALL * before)


def gradient_norm(model: fenxr.FEN, flows: xr.DataArray) -> float:
    """Return the Riemannian gradient's norm for one day, from dense arrays and not the solver."""
    core, nodes, curves = (x.to_numpy() for x in (model.core, model.membership, model.curves))

    def contract(indices: str, *arrays: Array) -> Array:
        return np.einsum(indices, *arrays, optimize=True)

    def tangent_square(slope: Array, factor: Array, metric: Array) -> float:
        slope = slope - factor @ (factor.T @ slope)
        return np.vdot(slope, np.linalg.solve(metric, slope.T).T)

    fitted = contract("abk,ia,jb,tk->ijt", core, nodes, nodes, curves)
    residual = np.nan_to_num(fitted - flows.to_numpy())
    steps = np.diff(np.eye(len(curves)), axis=0)
    by_core = contract("ijt,ia,jb,tk->abk", residual, nodes, nodes, curves)
    by_nodes = contract("ijt,jb,tk,abk->ia", residual, nodes, curves, core)
    by_nodes += contract("ijt,ia,tk,abk->jb", residual, nodes, curves, core)
    by_curves = contract("ijt,ia,jb,abk->tk", residual, nodes, nodes, core)
    by_curves += model.smoothing * steps.T @ steps @ curves
    node_metric = contract("abk,cbk->ac", core, core) + contract("abk,ack->bc", core, core)
    squares = (
        np.vdot(by_core, by_core),
        tangent_square(by_nodes, nodes, node_metric),
        tangent_square(by_curves, curves, contract("abk,abl->kl", core, core)),
    )
    return float(np.sqrt(sum(squares)))


def fit(
    flows: xr.DataArray, ranks: tuple[int, int], alpha: float, limit: int, tol: float = 1e-6
) -> fenxr.FEN:
    """Fit the paper's model, and stop after `limit` iterations if it has not settled by then."""
    count = iter(range(1, limit + 1))
    return fenxr.fit(
        flows, *ranks, smoothing=alpha, plain=True, tol=tol, callback=lambda _: next(count) == limit
    )


def _bound_rows() -> Iterator[Row]:
    for ranks in ((3, 8), (3, 7), (2, 8)):
        for noise in (0.01, 0.2):
            data = SMALL.draw(noise, 0.4, seed=0)
            row = error_bound(fit(data.flows, ranks, 0, 200).reconstruct().to_numpy(), data, ranks)
            yield Row((ranks, noise, *row.cells), row.holds)


def _smoothing_rows() -> Iterator[Row]:
    draws = [fenxr.simulate(**SPARSE, seed=seed) for seed in range(REPLICATIONS)]
    yield smoothing_gain(*([hidden_error(data, alpha) for data in draws] for alpha in (0, ALPHA)))


def _gradient_rows() -> Iterator[Row]:
    for seed in SEEDS:
        flows = SMALL.draw(0.1, 0.4, seed).flows
        row = gradient_fall(*(fit(flows, (3, 8), ALPHA, n, tol=0) for n in (1, 200)), flows)
        yield Row((seed, *row.cells), row.holds)


CHECKS = (
    (
        "Theorem 1: the error's norm and its bound, with no smoothing and 40% missing",
        ("s, K", "noise", "c = C", "error", "bound"),
        _bound_rows,
    ),
    (
        "Theorem 2: median (mean) MSE against the clean tensor on unobserved entries, 90% missing",
        ("alpha = 0", f"alpha = {ALPHA}", "draws that gain"),
        _smoothing_rows,
    ),
    (
        f"Theorem 3: the gradient's norm, which must fall to {GRADIENT_FALL:g} of its first value",
        ("seed", "iterations", "first", "last"),
        _gradient_rows,
    ),
)


def report() -> bool:
    """Print the three checks, and return whether all of them hold."""
    holds = True
    for title, header, make_rows in CHECKS:
        rows = list(make_rows())
        cells = [(*row.cells, "yes" if row.holds else "no") for row in rows]
        print_table(title, (*header, "holds"), cells)
        holds &= all(row.holds for row in rows)
    return holds
