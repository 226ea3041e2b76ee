"""Other ways to fill gaps.

Each takes an array over (day, origin, destination, time) with NaN gaps, and returns a copy with
the gaps filled and the observed values untouched.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from tensorly import unfold
from tensorly.decomposition import partial_tucker
from tensorly.tenalg import multi_mode_dot

Array = NDArray[np.floating]
Tucker = tuple[Array, list[Array]]


def average(seen: Array, weekend: NDArray[np.bool_]) -> Array:
    """Fill with each edge and slot's mean over days of the same kind; `weekend` is (day,).

    Where no such day was observed, the mean is over all days, and then over the edge's slots.
    """
    any_day = _mean(seen, 0, _mean(seen, (0, 3), np.nanmean(seen)))
    typical = np.concatenate([_mean(seen[days], 0, any_day) for days in (~weekend, weekend)])
    return np.where(np.isnan(seen), typical[weekend.astype(int)], seen)


def interpolation(seen: Array) -> Array:
    """Fill each edge along straight lines in time, running on from one day into the next."""
    days, origins, destinations, slots = seen.shape
    series = seen.transpose(1, 2, 0, 3).copy().reshape(-1, days * slots)
    clock, fallback = np.arange(days * slots), np.nanmean(seen)
    for edge in series:
        gap = np.isnan(edge)
        edge[gap] = fallback if gap.all() else np.interp(clock[gap], clock[~gap], edge[~gap])
    return series.reshape(origins, destinations, days, slots).transpose(2, 0, 1, 3)


def tucker(seen: Array, ranks: Sequence[int], n_iter: int = 30) -> Array:
    """Fill with TensorLy's masked Tucker model, started from the mean over days."""
    guess = average(seen, np.zeros(len(seen), bool))
    model = refine_tucker(seen, gram_start(guess, ranks), n_iter)
    return np.where(np.isnan(seen), expand(model), seen)


def gram_start(guess: Array, ranks: Sequence[int]) -> Tucker:
    """Return the HOSVD of the last `len(ranks)` modes, from each unfolding's Gram matrix.

    TensorLy's own start takes repeated SVDs of the whole unfoldings, which costs far more.
    """
    modes, factors = _last_modes(guess, len(ranks)), []
    for mode, rank in zip(modes, ranks, strict=True):
        matrix = unfold(guess, mode)
        factors.append(np.linalg.eigh(matrix @ matrix.T)[1][:, ::-1][:, :rank].copy())
    return multi_mode_dot(guess, factors, modes, transpose=True), factors


def refine_tucker(seen: Array, start: Tucker, n_iter: int) -> Tucker:
    """Run exactly `n_iter` iterations of TensorLy's masked `partial_tucker`."""
    return masked_tucker(seen, start, n_iter_max=n_iter, tol=0)[0]


def masked_tucker(seen: Array, start: Tucker, **rule: float) -> tuple[Tucker, int]:
    """Return `partial_tucker`'s model and iterations, under its own `rule` unless one is given."""
    core, factors = start
    observed = ~np.isnan(seen)
    model, errors = partial_tucker(
        np.where(observed, seen, 0),
        rank=[factor.shape[1] for factor in factors],
        modes=_last_modes(seen, len(factors)),
        init=(core, list(factors)),
        mask=observed.astype(seen.dtype),
        **rule,
    )
    return model, len(errors)


def expand(model: Tucker) -> Array:
    """Return the dense tensor that a Tucker model stands for."""
    core, factors = model
    return multi_mode_dot(core, factors, _last_modes(core, len(factors)))


def truncated_nuclear_norm(
    seen: Array, theta: int = 15, rho: float = 1e-4, n_iter: int = 60
) -> Array:
    """Fill by LRTC-TNN (Chen, Yang and Sun, 2020): ADMM on the edges x time x day tensor.

    In each unfolding, the `theta` leading singular values go unpenalised. (A count did better
    on the taxi data than a share of each unfolding's size.)
    The ADMM weight starts at `rho`, in inverse units of the data, and grows by 5% an iteration.
    """
    # The order of the three modes does not matter, so the data keep theirs.
    data = seen.reshape(len(seen), -1, seen.shape[-1])
    gaps = np.isnan(data)
    filled = np.where(gaps, np.nanmean(data), data)
    duals = np.zeros((3, *data.shape), data.dtype)  # divided by rho
    low_rank = np.empty_like(duals)
    for _ in range(n_iter):
        rho *= 1.05
        duals /= 1.05
        for mode in range(3):
            low_rank[mode] = _shrink(filled - duals[mode], mode, theta, 1 / (3 * rho))
        duals += low_rank
        filled = np.where(gaps, duals.mean(axis=0), data)
        duals -= filled
    return np.where(gaps, low_rank.mean(axis=0), data).reshape(seen.shape)


def _shrink(tensor: Array, mode: int, theta: int, threshold: float) -> Array:
    """Lower an unfolding's singular values by `threshold`, sparing the leading ones above it."""
    moved = np.moveaxis(tensor, mode, 0)
    matrix = moved.reshape(len(moved), -1)
    tall = matrix.shape[0] > matrix.shape[1]
    wide = matrix.T if tall else matrix
    # The short side's Gram matrix gives the same result as an SVD, several times faster.
    squares, vectors = np.linalg.eigh(wide @ wide.T)
    kept = squares > threshold**2
    values, vectors = np.sqrt(squares[kept])[::-1], vectors[:, kept][:, ::-1].copy()
    scale = 1 - threshold / values
    scale[:theta] = 1
    if tall:
        shrunk = np.linalg.multi_dot([matrix, vectors * scale, vectors.T])
    else:
        shrunk = np.linalg.multi_dot([vectors * scale, vectors.T, matrix])
    return np.moveaxis(shrunk.reshape(moved.shape), 0, mode)


def _mean(seen: Array, axis: int | tuple[int, ...], fallback: Array | np.floating) -> Array:
    count = (~np.isnan(seen)).sum(axis, keepdims=True)
    return np.where(count, np.nansum(seen, axis, keepdims=True) / np.maximum(count, 1), fallback)


def _last_modes(tensor: Array, count: int) -> list[int]:
    return list(range(tensor.ndim - count, tensor.ndim))
