"""Reading the factors: a rotation that can be read, what each explains, and who is central."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from fenxr.numerics.passes import Array
from fenxr.numerics.tensor import Frame, Tucker, rotate, signs

# Of more nodes than this, only the leading eigenvectors are looked for.
_MANY_NODES = 200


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


def leading_pairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return a symmetric matrix's largest eigenvalues, ascending, and their vectors."""
    if len(matrix) <= max(_MANY_NODES, 4 * count) or not matrix.any():
        values, vectors = np.linalg.eigh(matrix)
        return values[-count:], vectors[:, -count:]
    start = np.random.default_rng(0).uniform(0.5, 1, len(matrix)).astype(matrix.dtype)
    return scipy.sparse.linalg.eigsh(matrix, count, which="LA", v0=start, ncv=2 * count + 8)


def eigenvector_centrality(flows: Array) -> Array:
    """Return the centralities of (origin, destination) flows, both ways, at most 1."""
    size = np.abs(flows)
    if not size.any():
        return np.zeros(len(size))
    both = np.add(size, size.T, dtype=np.float64 if len(size) <= _MANY_NODES else None)
    vector = np.abs(leading_pairs(both, 1)[1][:, 0], dtype=np.float64)
    return vector / vector.max()
