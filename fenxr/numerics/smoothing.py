"""Time as a continuum: the roughness penalty, and the interpolation that minimises it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from fenxr.numerics.passes import Array


def roughness_matrix(times: Array) -> Array:
    """Return H, where g' H g integrates the squared slope of the polyline through `times`."""
    differences = np.diff(np.eye(len(times)), axis=0)
    return differences.T @ (differences / np.diff(times)[:, None])


def interpolation_matrix(known: Array, wanted: Array) -> Array:
    """Return the (wanted, known) matrix that interpolates linearly, and is flat past the ends."""
    return np.stack([np.interp(wanted, known, unit) for unit in np.eye(len(known))], axis=1)


class Penalty:
    """The term sum_k alpha_k g_k' H g_k / 2, at the rotation of G that makes it least."""

    def __init__(self, times: Array, alphas: Array) -> None:
        self.roughness = roughness_matrix(times)
        self.alphas = alphas

    def rotation(self, curves: Array) -> Array:
        """Return the rotation that gives the smoothest curve the largest alpha, and so on."""
        smooth_first = np.linalg.eigh(curves.T @ self.roughness @ curves)[1]
        return smooth_first[:, np.argsort(np.argsort(-self.alphas, kind="stable"))]

    def weights(self, curves: Array) -> Array:
        """Return diag(alpha) as it acts on `curves` in their present rotation."""
        rotation = self.rotation(curves)
        return rotation * self.alphas @ rotation.T

    def gradient(self, curves: Array) -> Array:
        return self.roughness @ curves @ self.weights(curves)

    def value(self, curves: Array) -> float:
        return self.curvature(curves, curves) / 2

    def curvature(self, curves: Array, change: Array) -> float:
        """Return the second derivative along a straight `change` of the curves."""
        return float(np.vdot(change, self.roughness @ change @ self.weights(curves)))

    def damp(self, curves: Array, change: Array, energy: Array) -> Array:
        """Return Z, normal to the curves, with Z S + H Z diag(alpha) = change S, for S = `energy`.

        A weak curve is held by the penalty far more than by the data. Its rough changes are
        scaled down to match, or they would limit the step of everything else.
        """
        stiffness, modes = self._spectrum
        ratios, vectors = scipy.linalg.eigh(self.weights(curves), energy)
        damping = 1 + np.outer(stiffness, ratios).clip(min=0)
        damped = modes @ ((modes.T @ change @ energy @ vectors) / damping) @ vectors.T
        return damped - curves @ (curves.T @ damped)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.roughness)
