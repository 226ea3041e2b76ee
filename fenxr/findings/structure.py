"""Reading the factors: a rotation that can be read, what each explains, and who is central."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from fenxr.numerics.passes import Array
from fenxr.numerics.tensor import Frame, Tucker, rotate, signs


def simple_structure(point: Tucker) -> Tucker:
    """Return the same tensor with Phi rotated by varimax, the strongest community first."""
    nodes = point.nodes.astype(np.float64)
    turn = np.eye(nodes.shape[1])
    for _ in range(500):
        loadings = nodes @ turn
        pull = nodes.T @ (loadings**3 - loadings * (loadings**2).mean(axis=0))
        # A pull towards the present rotation settles directions that varimax does not care about.
        turn, before = scipy.linalg.polar(pull + 1e-6 * turn)[0], turn
        if np.abs(turn - before).max() < 1e-9:
            break
    curves = np.eye(point.curves.shape[1])
    strongest = np.argsort(-shares(rotate(point, Frame(turn, curves)).core)[0], kind="stable")
    turn = turn[:, strongest] * signs(nodes @ turn[:, strongest])
    return rotate(point, Frame(turn, curves).astype(point.nodes.dtype))


def shares(core: Array) -> tuple[Array, Array]:
    """Return each community's share of the cores' sum of squares, and each basis curve's.

    Flow between two communities counts half for each.
    """
    energy = np.einsum("dabk,dabk->abk", core, core, dtype=np.float64)
    energy /= energy.sum() or 1.0
    return (energy.sum(axis=(1, 2)) + energy.sum(axis=(0, 2))) / 2, energy.sum(axis=(0, 1))


def eigenvector_centrality(flows: Array) -> Array:
    """Return the (node, time) centralities of (origin, destination, time) flows, at most 1."""
    last, result = len(flows) - 1, np.zeros(flows.shape[1:])
    for slot in range(flows.shape[2]):
        size = np.abs(flows[:, :, slot]).astype(np.float64)
        if size.any():
            vector = np.abs(scipy.linalg.eigh(size + size.T, subset_by_index=(last, last))[1][:, 0])
            result[:, slot] = vector / vector.max()
    return result
