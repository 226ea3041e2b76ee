"""The paper's two case-study protocols, on real flows over (day, origin, destination, time)."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr

import fenxr
from benchmarks.paper import completion, pca
from benchmarks.paper.gaps import Mask, hide, interpolate, mean_square
from benchmarks.paper.printed import MISSING
from benchmarks.paper.simulation import ALPHA
from benchmarks.peers import Array
from benchmarks.reporting import print_table

Rows = Iterator[Sequence[object]]

FIRST_HOUR = 5
LEAST_DAILY_TRIPS = 20
TEST_DAYS = 4
SINGLE_DAYS = 2
SPC_SMOOTHINGS = (0.03, 0.3)


def prepare(flows: xr.DataArray) -> xr.DataArray:
    """Keep the paper's hours, and make NaN the edges that it drops for having few trips."""
    flows = flows.sel(time=flows["time"] >= np.timedelta64(FIRST_HOUR, "h"))
    busy = flows.sum("time").mean("day") >= LEAST_DAILY_TRIPS
    return flows.where(busy).assign_coords(absent=~busy)


def project(model: fenxr.FEN, flows: xr.DataArray) -> Array:
    """Fit new days by the paper's rule: project them onto the factors, with gaps as zeros."""
    nodes, curves = model.membership.to_numpy(), model.curves.to_numpy()
    on_nodes, on_curves = nodes @ nodes.T, curves @ curves.T
    values = np.nan_to_num(flows.to_numpy())
    return np.einsum("nijt,ia,jb,tk->nabk", values, on_nodes, on_nodes, on_curves, optimize=True)


def _plain(flows: xr.DataArray) -> fenxr.FEN:
    return fenxr.fit(flows, smoothing=ALPHA, plain=True, tol=1e-4)


COMPLETIONS: dict[str, Callable[[xr.DataArray], Array]] = {
    "SPC": lambda day: completion.spc(day.to_numpy(), SPC_SMOOTHINGS),
    "t-TNN": lambda day: completion.t_tnn(day.to_numpy()),
    "FEN": lambda day: _plain(day).reconstruct().to_numpy(),
    "default model": lambda day: fenxr.fit(day).reconstruct().to_numpy(),
}


def report_completion(name: str, truth: xr.DataArray, n_days: int | None = None) -> None:
    """Print each method's error when it sees one day at a time, on each of the last `n_days`."""
    days = truth[-(n_days or SINGLE_DAYS) :]
    print_table(
        f"{name}, one day at a time: MSE on hidden entries, as the mean over the last "
        f"{len(days)} of {len(truth)} days (standard deviation)",
        ("missing", *COMPLETIONS),
        _completion_rows(days),
    )


def report_new_days(name: str, truth: xr.DataArray) -> None:
    """Print each method's error on days that it was not trained on."""
    methods = ("VPCA", "MFPCA", "FEN, projection", "FEN, masked solve", "default model")
    print_table(
        f"{name}, new days: MSE on the hidden entries of the last {TEST_DAYS} days "
        f"(and of the {len(truth) - TEST_DAYS} training days)",
        ("missing", *methods, "FEN's s, K"),
        _new_day_rows(truth),
    )


def _completion_rows(truth: xr.DataArray) -> Rows:
    for missing in MISSING:
        values, hidden = hide(truth.to_numpy(), missing)
        seen, cells = truth.copy(data=values), []
        for method in COMPLETIONS.values():
            errors = [
                _error(method(seen.isel(day=n, drop=True)), truth[n], hidden[n])
                for n in range(len(truth))
            ]
            spread = f" ({np.std(errors, ddof=1):.1f})" if len(errors) > 1 else ""
            cells.append(f"{np.mean(errors):.1f}{spread}")
        yield f"{missing:.0%}", *cells


def _new_day_rows(truth: xr.DataArray) -> Rows:
    train, test = slice(None, -TEST_DAYS), slice(-TEST_DAYS, None)
    for missing in MISSING:
        values, hidden = hide(truth.to_numpy(), missing)
        seen = truth.copy(data=values)
        plain = _plain(seen[train])
        masked = plain.reconstruct(seen).to_numpy()
        # The paper projects new days only: its training days keep their fitted cores.
        projected = np.concatenate([masked[train], project(plain, seen[test])])
        fits = (
            _best_components(pca.day_components, seen, truth, hidden, train),
            _best_components(pca.curve_components, seen, truth, hidden, train),
            projected,
            masked,
            fenxr.fit(seen[train]).reconstruct(seen).to_numpy(),
        )
        errors = [[_error(fit[d], truth[d], hidden[d]) for d in (test, train)] for fit in fits]
        cells = (f"{new:.1f} ({old:.1f})" for new, old in errors)
        yield f"{missing:.0%}", *cells, f"{plain.n_communities}, {plain.n_basis}"


def _best_components(
    fit: Callable[[Array], pca.Components],
    seen: xr.DataArray,
    truth: xr.DataArray,
    hidden: Mask,
    train: slice,
) -> Array:
    """Fit a PCA method to the edges that exist, and return its fit to every day.

    The number of components is the best on the training days' hidden entries. That is a favour:
    no other method is shown them.
    """
    edges = np.s_[:, ~seen["absent"].to_numpy()]
    filled, actual, scored = (
        x[edges][:, None] for x in (interpolate(seen.to_numpy()), truth.to_numpy(), hidden)
    )
    components = fit(filled[train])
    best = min(
        map(components.leading, range(components.axes.shape[1] + 1)),
        key=lambda some: mean_square((some.project(filled[train]) - actual[train])[scored[train]]),
    )
    fitted = np.full(seen.shape, np.nan)
    fitted[edges] = best.project(filled)[:, 0]
    return fitted


def _error(fitted: Array, truth: xr.DataArray, hidden: Mask) -> float:
    return mean_square((fitted - truth.to_numpy())[hidden])
