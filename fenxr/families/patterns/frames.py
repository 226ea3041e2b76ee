"""The SHOSVD of the flows that the edge patterns describe, found without reading the data."""

from __future__ import annotations

import numpy as np

from fenxr.families.choices import Ranks
from fenxr.families.patterns.parameters import Parameters, community_scale
from fenxr.numerics.passes import Array
from fenxr.numerics.shosvd import Grams, grams
from fenxr.numerics.smoothing import roughness_matrix
from fenxr.numerics.tensor import Frame, time_product


def pattern_grams(parameters: Parameters, weights: Array, factor: Array | float = 1.0) -> Grams:
    """Return the Grams of the patterns' flows on days with these `weights`, in the data's units.

    Each edge is multiplied by its `factor` first.
    """
    (units, *_), edges = parameters
    typical = (edges.typical + np.float32(units.centre / units.unit)) * factor
    return Grams._make(x * units.unit**2 for x in _grams(parameters, weights, typical, 1 / factor))


def community_frame(parameters: Parameters, weights: Array, ranks: Ranks, times: Array) -> Frame:
    """Return the frame of the community part, which acts on the flows over S.

    S carries the day's shape, and what is left is much alike at all hours. So the curves are the
    smoothest there are: cosines, on an even grid.
    """
    (units, *_), edges = parameters
    typical = edges.typical / community_scale(edges.typical, edges, units)
    sums = _grams(
        parameters, weights, typical, community_scale(edges.size[..., None], edges, units)
    )
    return sums._replace(times=-roughness_matrix(times)).frame(ranks.n_communities, ranks.n_basis)


def _grams(parameters: Parameters, weights: Array, typical: Array, divisor: Array | float) -> Grams:
    """Return the Grams of typical + U (V - mean V) / divisor, summed over days."""
    shared, edges = parameters
    exists = ~edges.absent[..., None]
    loadings = (edges.loadings * exists / divisor)[None]
    centre = weights.mean(axis=0)
    typical = typical * exists + loadings @ (centre - shared.patterns.dynamics.mean).T.astype("f4")
    changes = weights - centre
    flat = changes.reshape(-1, changes.shape[2])
    values, vectors = np.linalg.eigh(flat.T @ flat)
    varying = grams(loadings @ (vectors * np.sqrt(values.clip(min=0))).astype(np.float32))
    times = np.tensordot(changes @ time_product(loadings, loadings), changes, ((0, 2), (0, 2)))
    pairs = zip(grams(typical), varying._replace(times=times), strict=True)
    return Grams._make(len(weights) * steady + rest for steady, rest in pairs)
