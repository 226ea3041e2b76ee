"""What to expect of an edge's loadings before seeing it.

An edge resembles those that share its size, its origin, its destination and their communities.
That is what fills an edge of which little or nothing was seen.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.patterns.parameters import QUIET, Edges
from fenxr.numerics.passes import Array
from fenxr.numerics.shosvd import grams
from fenxr.numerics.tensor import leading_vectors, times_destination, times_origin

# Loadings spread as this power of the edge's size.
_SPREAD = 0.9
_MOST_COMMUNITIES = 64


class LoadingPrior(NamedTuple):
    """The Gaussian prior on each edge's loadings, once they are divided by `loading_scale`."""

    mean: Array  # (origin, destination, pattern)
    covariance: Array


def loading_scale(size: Array) -> Array:
    return (size + 0.3 * QUIET) ** _SPREAD


def learn_prior(edges: Edges, seen: Array, spread: Array) -> LoadingPrior:
    """Estimate the prior from the `seen` edges, whose mean posterior covariance is `spread`."""
    scale = loading_scale(edges.size)[..., None]
    mask = seen[..., None].astype(np.float32)
    scaled, count = edges.loadings / scale, int(seen.sum())
    mean = np.zeros_like(scaled)

    def rest() -> Array:
        return (scaled - mean) * mask

    def covariance() -> Array:
        flat = rest().reshape(-1, len(spread))
        raw = (flat.T @ flat) / count + spread
        return raw + (1e-5 * np.trace(raw) / len(raw) + 1e-12) * np.eye(len(raw))

    mean += rest().sum(axis=(0, 1), dtype=np.float64) / count
    size = np.log(scale) - np.log(scale[seen]).mean()
    mean += size * (np.tensordot(size[..., 0], rest()) / (np.sum(size**2 * mask) + 1))
    for axis in (1, 0):
        # Two edges' worth of nothing keeps a node with few edges from claiming all they show.
        mean += rest().sum(axis, keepdims=True) / (mask.sum(axis, keepdims=True) + 2)

    # A quarter of the nodes' directions can hold only a sixteenth of what is noise.
    whitener = np.linalg.cholesky(np.linalg.inv(covariance())).astype(np.float32)
    directions = min(len(seen) // 4, _MOST_COMMUNITIES)
    if directions:
        nodes = leading_vectors(grams((rest() @ whitener)[None]).nodes, directions).astype("f4")
        small = times_destination(times_origin(rest()[None], nodes.T), nodes.T)
        mean += times_origin(times_destination(small, nodes), nodes)[0]
    return LoadingPrior(mean, covariance())
