"""The posterior of a day's pattern weights V, under the prior of `dynamics.py`."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from fenxr.families.patterns.dynamics import Dynamics
from fenxr.numerics.passes import Array

# Information is summed in float32. Where its rounding outweighs the prior, the diagonal grows by
# the first of these shares that makes the system positive definite.
_RIDGES = (0.0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-2)


class Smoother:
    """The Gaussian that results when `evidence` (day, time) times `information` meets the prior.

    In coordinates that whiten the autoregression, a pattern is tied only to itself in the next
    slot. The precision is then a band as wide as the patterns are many, which is factored once.
    The day factors join by Woodbury's identity.
    """

    def __init__(self, dynamics: Dynamics, information: Array, evidence: Array) -> None:
        links, scale = dynamics.links, dynamics.scale
        gain = links**2 / (1 - links**2)
        self._root = np.linalg.cholesky(dynamics.covariance)
        self._inverse = np.linalg.inv(dynamics.covariance)
        self._beside = -links / (1 - links**2) / (scale[1:] * scale[:-1])
        diagonal = np.ones(len(scale))
        diagonal[1:] += gain
        diagonal[:-1] += gain
        diagonal /= scale**2
        self._chain = np.diag(diagonal) + np.diag(self._beside, 1) + np.diag(self._beside, -1)
        self._shape = len(evidence), *information.shape
        upper = np.triu(self._root.T @ information @ self._root)
        self._bands = [
            _factored(day[:, None, None] * upper, diagonal, self._beside) for day in evidence
        ]

        days, count = len(evidence), dynamics.factors.shape[2]
        pulls = self._chain @ np.moveaxis(dynamics.factors, 2, 0) @ self._inverse
        self._pulls = pulls.reshape(count, dynamics.mean.size).T
        own = np.eye(count) + dynamics.factors.reshape(self._pulls.shape).T @ self._pulls
        self._own = np.linalg.inv(own)
        spread = self._sweep(np.broadcast_to(pulls, (days, *pulls.shape)))
        self._spread = spread.reshape(days, *self._pulls.T.shape).swapaxes(1, 2)
        self._joint = np.linalg.inv(own - self._pulls.T @ self._spread)

    def prior_precision(self, change: Array) -> Array:
        """Multiply (day, time, pattern) changes by the prior's precision."""
        shared = change.reshape(len(change), -1) @ self._pulls @ self._own @ self._pulls.T
        return self._chain @ change @ self._inverse - shared.reshape(change.shape)

    def solve(self, right: Array) -> Array:
        """Multiply (day, time, pattern) values by the posterior's covariance."""
        flat = right.reshape(len(right), -1, 1)
        shared = self._spread @ (self._joint @ (self._spread.swapaxes(1, 2) @ flat))
        return self._sweep(right[:, None])[:, 0] + shared.reshape(right.shape)

    def covariances(self) -> Array:
        """Return the posterior covariance within each slot."""
        days, slots, rank, _ = self._shape
        wide = np.empty((days, slots, rank, rank + 1))
        for out, band in zip(wide, self._bands, strict=True):
            out[:] = band.T.reshape(out.shape)
        # Read with one place less in a row, the band's columns slide back into square blocks.
        blocks = np.triu(wide.reshape(days, slots, -1)[..., : rank**2].reshape(self._shape))
        for block in blocks.reshape(-1, rank, rank):
            block[:] = lapack.dtrtri(block.T, lower=True)[0].T
        result = blocks @ blocks.swapaxes(2, 3)
        for t in reversed(range(slots - 1)):
            gain = self._beside[t] * result[:, t]
            result[:, t] += gain @ result[:, t + 1] @ gain
        spread = self._spread.reshape(days, slots, rank, self._spread.shape[2])
        shared = spread @ self._joint[:, None] @ spread.swapaxes(2, 3)
        return self._root @ result @ self._root.T + shared

    def _sweep(self, values: Array) -> Array:
        """Solve the banded system for (day, column, time, pattern) values."""
        whitened = values @ self._root
        for band, day in zip(self._bands, whitened, strict=True):
            if len(day):
                columns = day.reshape(len(day), -1).T
                day[:] = lapack.dpbtrs(band, columns, lower=True)[0].T.reshape(day.shape)
        return whitened @ self._root.T


def _factored(blocks: Array, diagonal: Array, beside: Array) -> Array:
    """Return Cholesky's factor of (time, pattern, pattern) triangles plus the chain, as a band."""
    slots, rank, _ = blocks.shape
    for ridge in _RIDGES:
        # Read with one place more in a row, each row of a block starts on the diagonal.
        band = np.zeros((slots, rank, rank + 1))
        band.reshape(slots, -1)[:, : rank**2] = blocks.reshape(slots, -1)
        if ridge:
            band[..., 0] += ridge * band[..., 0].max(axis=1, keepdims=True)
        band[..., 0] += diagonal[:, None]
        band[:-1, :, rank] = beside[:, None]
        factor, failed = lapack.dpbtrf(band.reshape(-1, rank + 1).T, lower=True, overwrite_ab=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("The patterns' information is not positive semidefinite.")
