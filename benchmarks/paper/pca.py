"""The baselines built on principal components: VPCA, MFPCA and SIFPCA.

Data are (origin, destination, time) or (day, origin, destination, time), with NaN gaps.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.paper.gaps import hide, interpolate, mean_square
from benchmarks.peers import Array

BANDWIDTHS = (0.3, 0.6, 1.2, 2.4)  # in time slots


class Components(NamedTuple):
    """A `mean` (feature,) and orthonormal `axes` (feature, component)."""

    mean: Array
    axes: Array

    def leading(self, count: int) -> "Components":
        """Return the first `count` components."""
        return Components(self.mean, self.axes[:, :count])

    def project(self, filled: Array) -> Array:
        """Return the nearest point to each sample of `filled`, which has no gaps."""
        centred = filled.reshape(-1, len(self.mean)) - self.mean
        return (self.mean + centred @ self.axes @ self.axes.T).reshape(filled.shape)


def day_components(filled: Array) -> Components:
    """Fit VPCA: a sample is one day, with all its edges' curves joined end to end."""
    return _components(filled.reshape(-1, np.prod(filled.shape[-3:])))


def curve_components(filled: Array) -> Components:
    """Fit MFPCA: a sample is one edge's curve on one day."""
    return _components(filled.reshape(-1, filled.shape[-1]))


def vpca(seen: Array, n_components: int) -> Array:
    """Interpolate, then fit by VPCA. A single day is its own mean, so it is only interpolated."""
    filled = interpolate(seen)
    return day_components(filled).leading(n_components).project(filled)


def mfpca(seen: Array, n_components: int) -> Array:
    """Interpolate, then fit by MFPCA."""
    filled = interpolate(seen)
    return curve_components(filled).leading(n_components).project(filled)


def sifpca(seen: Array, n_components: int) -> Array:
    """Fit each curve by its conditional expectation under a kernel-smoothed covariance.

    The kernel's bandwidth is the one that does best on a tenth of the observed entries.
    """
    curves = seen.reshape(-1, seen.shape[-1])
    rest, held = hide(curves, 0.1)
    bandwidth = min(
        BANDWIDTHS, key=lambda h: mean_square((_expected(rest, n_components, h) - curves)[held])
    )
    return _expected(curves, n_components, bandwidth).reshape(seen.shape)


def _components(samples: Array) -> Components:
    mean = samples.mean(axis=0)
    _, values, axes = np.linalg.svd(samples - mean, full_matrices=False)
    return Components(mean, axes[values > 1e-10 * values[0]].T)


def _expected(curves: Array, n_components: int, bandwidth: float) -> Array:
    """Return each row's best linear prediction from its observed entries."""
    observed = (~np.isnan(curves)).astype(float)
    slots = np.arange(curves.shape[1])
    # The floor lets a slot far from any observation fall back on the overall average.
    kernel = np.exp(-0.5 * ((slots[:, None] - slots) / bandwidth) ** 2) + 1e-12
    mean = kernel @ np.nansum(curves, axis=0) / (kernel @ observed.sum(axis=0))
    centred = np.nan_to_num(curves - mean)
    products, pairs = centred.T @ centred, observed.T @ observed
    # Noise adds to the diagonal alone, so that is left out and what it exceeds by is the noise.
    apart = 1 - np.eye(len(slots))
    covariance = (kernel @ (products * apart) @ kernel) / (kernel @ (pairs * apart) @ kernel)
    variance = np.trace(products) / np.trace(pairs)
    noise = max(variance - covariance.diagonal().mean(), 1e-6 * variance)
    values, vectors = np.linalg.eigh(covariance)
    loadings = (vectors * np.sqrt(values.clip(0)))[:, -n_components:]
    outer = np.einsum("ta,tb->tab", loadings, loadings)
    precision = np.tensordot(observed, outer, 1) + noise * np.eye(n_components)
    scores = np.linalg.solve(precision, (centred @ loadings)[..., None])[..., 0]
    return mean + scores @ loadings.T
