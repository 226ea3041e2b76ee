"""The paper's two simulations.

Its tables match the mean squared error against the noisy tensor, with its "sigma^2" as the noise's
standard deviation, so they are read that way here.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

import fenxr
from benchmarks.paper import completion, dynamic, pca, printed
from benchmarks.paper.gaps import mean_square
from benchmarks.paper.printed import MISSING, NOISES
from benchmarks.peers import Array
from benchmarks.reporting import print_table

Rows = Iterator[Sequence[object]]
# By noise and method, each is (missing rate, replication, kind of error): see `_errors`.
Errors = dict[tuple[float, str], Array]

ALPHA = 0.1
REPLICATIONS = 20


class Study(NamedTuple):
    """A simulation's sizes, the `unit` of its tables, and the methods that get `fewer` runs."""

    name: str
    n_nodes: int
    n_times: int
    n_communities: int
    n_basis: int
    unit: float
    spc_smoothings: tuple[float, ...]
    fewer: Mapping[str, int]

    def draw(self, noise: float, missing: float, seed: int) -> xr.Dataset:
        """Return one replication's data."""
        sizes = self.n_nodes, self.n_times, self.n_communities, self.n_basis
        return fenxr.simulate(*sizes, noise=noise, missing=missing, seed=seed)


SMALL = Study("small", 10, 50, 3, 8, 0.1, (0.001, 0.01, 0.1), {"SPC": 10})
LARGE = Study(
    *("large", 50, 100, 15, 25, 10, (0.01,)),
    {"VPCA": 3, "MFPCA": 3, "SIFPCA": 3, "LDS": 3, "MTR": 3, "SPC": 1, "t-TNN": 1, "MLDS": 1},
)


def _fen(flows: xr.DataArray, study: Study) -> Array:
    model = fenxr.fit(flows, study.n_communities, study.n_basis, smoothing=ALPHA, plain=True)
    return model.reconstruct().to_numpy()


# Every method that takes a rank is given the true one.
METHODS: dict[str, Callable[[xr.DataArray, Study], Array]] = {
    "VPCA": lambda flows, study: pca.vpca(flows.to_numpy(), study.n_basis),
    "MFPCA": lambda flows, study: pca.mfpca(flows.to_numpy(), study.n_basis),
    "SIFPCA": lambda flows, study: pca.sifpca(flows.to_numpy(), study.n_basis),
    "SPC": lambda flows, study: completion.spc(flows.to_numpy(), study.spc_smoothings),
    "t-TNN": lambda flows, _: completion.t_tnn(flows.to_numpy()),
    "LDS": lambda flows, study: dynamic.lds(flows.to_numpy(), study.n_basis),
    "MLDS": lambda flows, study: dynamic.mlds(flows.to_numpy(), study.n_communities),
    "MTR": lambda flows, _: dynamic.mtr(flows.to_numpy()),
    "FEN": _fen,
}


def measure(study: Study, replications: int | None = None) -> Errors:
    """Run every method in every setting. Replication r draws its data with seed r."""
    errors = {}
    for noise in NOISES:
        for name, method in METHODS.items():
            seeds = range(replications or study.fewer.get(name, REPLICATIONS))
            draws = ((study.draw(noise, missing, seed) for seed in seeds) for missing in MISSING)
            errors[noise, name] = np.array(
                [[_errors(method(data.flows, study), data) for data in row] for row in draws]
            )
    return errors


def report(study: Study, replications: int | None = None) -> None:
    """Print a study's two tables, and how FEN's rows compare with the paper's."""
    errors = measure(study, replications)
    header = ("noise", "method", "runs", *(f"{missing:.0%} missing" for missing in MISSING))
    print_table(
        f"The {study.name} simulation: MSE against the noisy tensor, in units of {study.unit}, "
        "as mean ± standard deviation (the paper's mean)",
        header,
        _noisy_rows(study, errors),
    )
    print_table(
        f"The {study.name} simulation: MSE against the clean tensor, in units of 0.001, "
        "as all entries / hidden entries",
        header,
        _clean_rows(errors),
    )
    for noise in NOISES:
        ours = errors[noise, "FEN"][..., 0].mean(axis=1) / study.unit
        theirs = [printed.figure(study.name, noise, "FEN", missing) for missing in MISSING]
        met = sum(map(printed.agrees, ours, theirs))
        print(
            f"\nFEN at noise {noise}: {met} of {len(MISSING)} figures are within 4% of the "
            "paper's or equal to its printed digits."
        )


def _errors(fitted: Array, data: xr.Dataset) -> tuple[float, float, float]:
    """Return the MSE against the noisy tensor, the clean one, and the clean one's hidden part."""
    clean, hidden = fitted - data.truth.to_numpy(), np.isnan(data.flows.to_numpy())
    noisy = fitted - data.noisy.to_numpy()
    return mean_square(noisy), mean_square(clean), mean_square(clean[hidden])


def _noisy_rows(study: Study, errors: Errors) -> Rows:
    for (noise, name), table in errors.items():
        cells = []
        for missing, runs in zip(MISSING, table[..., 0] / study.unit, strict=True):
            spread = f" ± {_digits(runs.std(ddof=1), 1)}" if len(runs) > 1 else ""
            theirs = printed.figure(study.name, noise, name, missing) or "none"
            cells.append(f"{_digits(runs.mean())}{spread} ({theirs})")
        yield noise, name, table.shape[1], *cells


def _clean_rows(errors: Errors) -> Rows:
    for (noise, name), table in errors.items():
        means = 1000 * table[..., 1:].mean(axis=1)
        yield noise, name, table.shape[1], *(" / ".join(map(_digits, pair)) for pair in means)


def _digits(value: float, count: int = 3) -> str:
    """Write `value` to `count` significant digits, with no exponent."""
    exponent = int(f"{value:.{count - 1}e}".partition("e")[2])
    return f"{value:.{max(count - 1 - exponent, 0)}f}"
