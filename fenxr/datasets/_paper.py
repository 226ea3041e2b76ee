"""The planted problem of Xu and Zhang's simulation study (arXiv:2404.00218)."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fenxr.numerics.checks import real_number, whole_number


def simulate(
    n_nodes: int = 10,
    n_times: int = 50,
    n_communities: int = 3,
    n_basis: int = 8,
    *,
    n_days: int | None = None,
    noise: float = 0.1,
    missing: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """Draw flows from the FEN model as the paper does, and return the truth with them.

    The default sizes are the paper's small study; its large one is ``simulate(50, 100, 15, 25)``.

    Parameters
    ----------
    n_nodes : int
        Number of nodes, the paper's m.
    n_times : int
        Number of equally spaced points on [-1, 1], the paper's L.
    n_communities : int
        The paper's s, at most `n_nodes`.
    n_basis : int
        The paper's K, at most `n_times`.
    n_days : int, optional
        Number of days, each with a core of its own. By default there is no ``day`` dimension.
    noise : float
        Standard deviation of the Gaussian noise.
    missing : float
        Fraction of the entries to hide at random, from 0 up to but not including 1.
    seed : int
        Seed of all randomness. The truth does not depend on `noise` or `missing`.

    Returns
    -------
    xarray.Dataset
        Over (origin, destination, time[, day]): ``truth``, ``noisy`` (the truth plus noise) and
        ``flows`` (``noisy`` with NaN where missing). The factors of the truth are

        - ``membership`` (node, community): the first columns of a random orthogonal matrix;
        - ``curves`` (time, basis): sin(k pi t) for k = 1 to `n_basis`, not normalised;
        - ``core`` (origin_community, destination_community, basis[, day]): a random orthogonal
          matrix for each curve and day.

    Notes
    -----
    One day's truth has rank `n_basis` along time as long as that is at most
    ``n_communities**2`` and ``n_times // 2 - 1``. Beyond that its rank is lower.

    Examples
    --------
    >>> from fenxr import simulate
    >>> data = simulate(missing=0.4)
    >>> dict(data["flows"].sizes)
    {'origin': 10, 'destination': 10, 'time': 50}
    >>> float(data["flows"].isnull().mean())
    0.4
    """
    n_nodes = whole_number("n_nodes", n_nodes)
    n_times = whole_number("n_times", n_times, 2)
    n_communities = whole_number("n_communities", n_communities)
    n_basis = whole_number("n_basis", n_basis)
    days = 1 if n_days is None else whole_number("n_days", n_days)
    seed = whole_number("seed", seed, 0)
    noise, missing = real_number("noise", noise), real_number("missing", missing)
    if n_communities > n_nodes:
        raise ValueError(
            f"n_communities={n_communities} is more than the {n_nodes} nodes. "
            f"Use {n_nodes} or fewer, or raise n_nodes."
        )
    if n_basis > n_times:
        raise ValueError(
            f"n_basis={n_basis} is more than the {n_times} time points. "
            f"Use {n_times} or fewer, or raise n_times."
        )
    if not 0 <= noise < np.inf:
        raise ValueError(
            f"noise={noise} is not a standard deviation. Use a finite number, 0 or more."
        )
    if not 0 <= missing < 1:
        raise ValueError(f"missing={missing} is not a fraction in [0, 1). For 40%, use 0.4.")

    rng = np.random.default_rng(seed)
    time = np.linspace(-1, 1, n_times)
    membership = _orthonormal(rng, n_nodes, n_communities)
    curves = np.sin(np.pi * np.outer(time, np.arange(1, n_basis + 1)))
    core = np.stack([_core(rng, n_communities, n_basis) for _ in range(days)], axis=-1)
    truth = np.einsum("abkn,ia,jb,tk->ijtn", core, membership, membership, curves, optimize=True)
    noisy = np.ascontiguousarray(truth + noise * rng.standard_normal(truth.shape))
    flows = noisy.copy()
    flows.flat[rng.choice(flows.size, round(missing * flows.size), replace=False)] = np.nan

    dims = ("origin", "destination", "time", "day")
    nodes = np.arange(n_nodes)
    data = xr.Dataset(
        {
            "flows": (dims, flows),
            "noisy": (dims, noisy),
            "truth": (dims, truth),
            "membership": (("node", "community"), membership),
            "curves": (("time", "basis"), curves),
            "core": (("origin_community", "destination_community", "basis", "day"), core),
        },
        coords={
            "origin": nodes,
            "destination": nodes,
            "node": nodes,
            "time": time,
            "day": np.arange(days),
        },
        attrs={"source": "simulated", "noise": noise, "missing": missing, "seed": seed},
    )
    return data.isel(day=0, drop=True) if n_days is None else data


def _orthonormal(rng: np.random.Generator, rows: int, columns: int) -> NDArray[np.float64]:
    """Return the first columns of a uniformly random orthogonal matrix."""
    q, r = np.linalg.qr(rng.standard_normal((rows, columns)))
    # LAPACK's choice of signs would bias the draw.
    return q * np.copysign(1.0, np.diag(r))


def _core(rng: np.random.Generator, n_communities: int, n_basis: int) -> NDArray[np.float64]:
    """Return (community, community, basis) orthogonal slices, as independent as can be."""
    slices: list[NDArray[np.float64]] = []
    while len(slices) < n_basis:
        trial = [*slices, _orthonormal(rng, n_communities, n_communities)]
        # The paper redraws a dependent slice; past s * s slices that would never end.
        rank = np.linalg.matrix_rank(np.reshape(trial, (len(trial), -1)), tol=1e-8)
        if rank == min(len(trial), n_communities**2):
            slices = trial
    return np.stack(slices, axis=-1)
