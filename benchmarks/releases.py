"""The default fit of the simulated city, by an earlier release and by this checkout.

    git worktree add ../earlier 314b7fa
    python -m benchmarks.releases ../earlier [--days 100]

Each fit has a fresh process, and reads the same Zarr store. Its model then fills the four weeks
that follow, of which a random fifth of the entries is hidden.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import xarray as xr

import fenxr
from benchmarks.reporting import print_machine, print_table
from benchmarks.stores import city_store, in_fresh_process, open_flows

_LATER_DAYS, _HIDDEN = 28, 0.2


class Measured(NamedTuple):
    wall: float
    cpu: float
    error: float


def measure(checkout: Path, store: Path, later: xr.DataArray) -> Measured:
    """Fit with the fenxr of a `checkout`, and fill hidden entries of the `later` days."""
    if not (package := checkout.resolve() / "fenxr").is_dir():
        raise ValueError(f"{checkout} holds no fenxr package. Give the root of a checkout.")
    # A fresh process inherits the path. It must find that fenxr first, but these benchmarks.
    with tempfile.TemporaryDirectory() as first, patch.object(sys, "path", [first, *sys.path]):
        Path(first, "fenxr").symlink_to(package)
        return in_fresh_process(_measure, store, later)[0]


def _measure(store: Path, later: xr.DataArray) -> Measured:
    flows = open_flows(store)
    wall, cpu = time.perf_counter(), time.process_time()
    model = fenxr.fit(flows)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    hidden = np.random.default_rng(0).random(later.shape) < _HIDDEN
    missed = (model.impute(later.where(~hidden)) - later).transpose(*later.dims).to_numpy()
    return Measured(wall, cpu, float(np.sqrt(np.nanmean(missed[hidden] ** 2, dtype=float))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--days", type=int, default=1000)
    parser.add_argument("--nodes", type=int, default=90)
    parser.add_argument("--folder", type=Path, help="keep the store here, for the next run")
    args = parser.parse_args()
    city = fenxr.datasets.metro(args.nodes, args.days + _LATER_DAYS)
    later = city.isel(day=slice(args.days, None)).compute()
    with tempfile.TemporaryDirectory() as scratch:
        store = city_store(args.folder or Path(scratch), args.nodes, args.days, "1h")
        old, new = (measure(x, store, later) for x in (args.earlier, Path(__file__).parents[1]))
    rows = {"earlier": old, "this": new, "earlier over this": np.divide(old, new)}
    print_table(
        f"The default fit of {args.days:,} days, {args.nodes} nodes and 24 slots",
        ["release", "wall seconds", "CPU seconds", "held-out error"],
        ([name, f"{a:.2f}", f"{b:.2f}", f"{c:.5f}"] for name, (a, b, c) in rows.items()),
    )
    print_machine()


if __name__ == "__main__":
    main()
