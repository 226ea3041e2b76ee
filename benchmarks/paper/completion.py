"""The baselines that complete a tensor: SPC and t-TNN.

Each takes an (origin, destination, time) array with NaN gaps, and returns a copy with the gaps
filled and the observed values untouched.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.paper.gaps import hide, mean_square
from benchmarks.peers import Array

Factors = tuple[Array, Array, Array]

LAST_GROWTH = 200  # SPC adds no components once it has this many


def spc(seen: Array, smoothings: Sequence[float] = (0.01,), n_sweeps: int = 25) -> Array:
    """Fill by a CP model whose components each pay for their squared differences in time.

    The rank, and the penalty's weight among `smoothings`, are those that do best on a tenth of
    the observed entries. The rank grows by half every `n_sweeps` sweeps.
    """
    _, factors, smoothing = min(
        ((*_grow(seen, weight, n_sweeps), weight) for weight in smoothings), key=lambda x: x[0]
    )
    factors = _sweep(seen, factors, smoothing, 2 * n_sweeps)
    return np.where(np.isnan(seen), _expand(factors), seen)


def t_tnn(seen: Array, n_iter: int = 60) -> Array:
    """Fill with the least twist tensor nuclear norm, by ADMM.

    The twist stands each time slot's matrix on its side: the norm is the sum of the nuclear norms
    of the (origin, time) slices, after a Fourier transform along the destinations.
    """
    data = np.ascontiguousarray(seen.transpose(1, 0, 2))
    gaps = np.isnan(data)
    filled = np.nan_to_num(data)
    dual = np.zeros_like(filled)  # times the threshold
    threshold = 0.5 * np.linalg.norm(np.fft.rfft(filled, axis=0), 2, axis=(1, 2)).max()
    decay = 1e-3 ** (1 / n_iter)
    for _ in range(n_iter):
        spectrum = _shrink(np.fft.rfft(filled - dual, axis=0), threshold)
        low_rank = np.fft.irfft(spectrum, len(data), axis=0)
        filled = np.where(gaps, low_rank, data)
        dual = decay * (dual + low_rank - filled)
        threshold *= decay
    return filled.transpose(1, 0, 2)


def _shrink(matrices: np.ndarray, threshold: float) -> np.ndarray:
    """Lower each complex matrix's singular values by `threshold`, through its Gram matrix."""
    if matrices.shape[1] > matrices.shape[2]:
        return _shrink(matrices.mT, threshold).mT
    squares, vectors = np.linalg.eigh(matrices @ matrices.conj().mT)
    scale = 1 - threshold / np.sqrt(squares.clip(threshold**2))
    return (vectors * scale[:, None]) @ vectors.conj().mT @ matrices


def _grow(seen: Array, smoothing: float, n_sweeps: int) -> tuple[float, Factors]:
    """Add components until two rounds in a row gain under 0.5%; return the best error and model."""
    rest, held = hide(seen, 0.1)
    rng = np.random.default_rng(0)
    factors = tuple(np.empty((size, 0)) for size in seen.shape)
    best, stalled = (np.inf, factors), 0
    # With more parameters than observations, the model would be held by nothing.
    most = np.clip(np.count_nonzero(~np.isnan(rest)) // sum(seen.shape), 2, LAST_GROWTH)
    while stalled < 2 and (rank := factors[0].shape[1]) < most:
        new = [rng.standard_normal((size, max(2, rank // 2))) for size in seen.shape]
        new[2] *= 1e-3 * np.nanstd(seen)
        factors = tuple(np.hstack(pair) for pair in zip(factors, new, strict=True))
        factors = _sweep(rest, factors, smoothing, n_sweeps)
        error = mean_square((_expand(factors) - seen)[held])
        stalled = 0 if error < 0.995 * best[0] else stalled + 1
        if error < best[0]:
            best = error, factors
    return best


def _sweep(seen: Array, factors: Factors, smoothing: float, n_sweeps: int) -> Factors:
    """Alternate between filling the gaps and solving for each factor. The last holds the scale."""
    a, b, c = factors
    gaps = np.isnan(seen).reshape(-1, len(c)).astype(float)
    known = np.nan_to_num(seen).reshape(gaps.shape)
    steps = np.diff(np.eye(len(c)), axis=0)
    stiffness, modes = np.linalg.eigh(smoothing * steps.T @ steps)
    edges = _pair(a, b)
    for _ in range(n_sweeps):
        filled = known + gaps * (edges @ c.T)
        weighted = (filled @ c).reshape(len(a), len(b), -1)
        # To the node factors, the penalty is a ridge on each component.
        penalty = smoothing * np.square(np.diff(c, axis=0)).sum(axis=0)
        in_time = c.T @ c + np.diag(penalty + 1e-12 * np.vdot(c, c))
        a = _unit(np.linalg.solve(in_time * (b.T @ b), np.einsum("ijr,jr->ri", weighted, b)).T)
        b = _unit(np.linalg.solve(in_time * (a.T @ a), np.einsum("ijr,ir->rj", weighted, a)).T)
        edges = _pair(a, b)
        # A Sylvester equation, which the eigenvectors of its two sides make diagonal.
        values, vectors = np.linalg.eigh((a.T @ a) * (b.T @ b))
        rotated = modes.T @ (filled.T @ edges) @ vectors
        c = modes @ (rotated / (stiffness[:, None] + values + 1e-10)) @ vectors.T
    return a, b, c


def _unit(factor: Array) -> Array:
    return factor / np.linalg.norm(factor, axis=0).clip(1e-300)


def _pair(a: Array, b: Array) -> Array:
    return (a[:, None] * b).reshape(-1, a.shape[1])


def _expand(factors: Factors) -> Array:
    a, b, c = factors
    return (_pair(a, b) @ c.T).reshape(len(a), len(b), len(c))
