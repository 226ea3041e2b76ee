"""Edges that are far larger than the start of the fit took them for.

A start has seen only some of the entries. If it saw none of a large edge, all that edge's entries
are outliers, and its prior is a small edge's, so no step would ever bring it to its level.
"""

from __future__ import annotations

import numpy as np

from fenxr.families.patterns.expectation import EdgeSums
from fenxr.families.patterns.parameters import BORNE_OUT, Edges, Shared
from fenxr.numerics.passes import Array, Pieces


def regrown(edges: Edges, sums: EdgeSums, shared: Shared) -> Edges | None:
    """Return the edges with those started again at their own level, or None if there are none."""
    if not shared.units.has_levels:
        return None
    weight, residual = _by_edge(sums.weight, (1, 3)), _by_edge(sums.residual, (2,))
    # Outliers have next to no weight, so this is far off only if nearly all entries are.
    shortfall = residual / np.maximum(weight, 1e-30)
    level = edges.typical.mean(axis=2) + shortfall
    grown = (level > BORNE_OUT * edges.size) & (shortfall * residual > shared.noise.limit / 2)
    if not grown.any():
        return None

    def like_the_rest(values: Array) -> Array:
        shape = values.sum(axis=(0, 1)) / edges.size.sum()
        return np.where(grown[..., None], level[..., None] * shape, values)

    return edges._replace(
        size=np.where(grown, level, edges.size),
        typical=like_the_rest(edges.typical),
        loadings=like_the_rest(edges.loadings),
    )


def _by_edge(pieces: Pieces, axes: tuple[int, ...]) -> Array:
    parts = (Pieces({key[:1]: pieces[key].sum(axis=axes)}) for key in sorted(pieces))
    return sum(parts, Pieces()).join()
