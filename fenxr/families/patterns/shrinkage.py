"""Drawing a fit back towards each edge's constant level, where held-out entries do not confirm it.

Among rare events, patterns settle on the accidents of a few busy edges, and EM does not let go.
"""

from __future__ import annotations

import numpy as np

from fenxr.families.patterns.parameters import (
    Edges,
    Parameters,
    Scores,
    Shared,
    fitted,
    noise_variance,
)
from fenxr.numerics.passes import Array, Data, Span, per_day, per_row

# A share of 0 would leave the priors singular.
_LEAST = 0.01


def confirmed_share(test: Data, parameters: Parameters, scores: Scores) -> float:
    """Return how much of the fit's departure from the edges' levels `test` bears out.

    It is the slope of one on the other, shrunk to nothing unless it exceeds two standard errors.
    Above a half, the fit as it stands beats the levels, and all of it is kept.
    """
    shared, edges = parameters
    spread, pull, doubt = test.total(_slope_sums, per_row(edges), per_day(scores), shared)
    if not spread > 0:
        return 1.0
    agreement = spread + pull
    share = (agreement - 4 * doubt / agreement) / spread if agreement > 0 else 0.0
    return 1.0 if share > 0.5 else max(share, _LEAST)


def shrunk(parameters: Parameters, share: float) -> Parameters:
    """Keep this share of the typical curves' shapes, and of the days' prior variance."""
    shared, edges = parameters
    if share == 1:
        return parameters
    dynamics, root = shared.patterns.dynamics, share**0.5
    dynamics = dynamics._replace(
        factors=root * dynamics.factors, kinds=root * dynamics.kinds, scale=root * dynamics.scale
    )
    shared = shared._replace(
        patterns=shared.patterns._replace(dynamics=dynamics),
        communities=shared.communities._replace(variance=share * shared.communities.variance),
    )
    typical = share * edges.typical + (1 - share) * edges.typical.mean(axis=2, keepdims=True)
    return Parameters(shared, edges._replace(typical=typical))


def _slope_sums(block: Array, span: Span, edges: Edges, scores: Scores, shared: Shared) -> Array:
    held, units = block == block, shared.units
    flows = fitted(scores, span.rows, edges, shared, block.dtype)
    departure = (flows - edges.typical.mean(axis=2, keepdims=True))[held].astype(np.float64)
    # One wild reading must not decide it.
    limit = np.sqrt(shared.noise.limit * noise_variance(scores, edges, shared, block.dtype)[held])
    pull = departure * ((block[held] - units.centre) / units.unit - flows[held]).clip(-limit, limit)
    return np.array([departure @ departure, pull.sum(), pull @ pull])
