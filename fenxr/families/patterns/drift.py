"""Moving each edge's typical curve towards what new days show."""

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
from fenxr.families.protocol import MEMORY
from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day, per_row
from fenxr.numerics.tensor import zero_gaps

# On an edge that is well known, an error counts up to this many standard deviations.
_WILD = 5


def drifted(parameters: Parameters, data: Data, scores: Scores, ages: Array) -> Parameters:
    """Return the model after these days. `ages` are the days on which each node has been in use.

    An edge's whole level is corrected first, by a part that moves as the network does. That is all
    that a new edge has at first.
    """
    (shared, edges), age = parameters, np.minimum.outer(ages, ages).astype(np.float32)
    slots, rank = edges.typical.shape[2], edges.loadings.shape[2]
    curve, loading, daily = (
        np.ones(slots, "f4"),
        np.zeros(rank, "f4"),
        np.ones(scores.weights.shape[:2], "f4"),
    )
    if shared.units.has_levels and (mean := edges.typical.mean()) > 0:
        curve, loading = (x.mean(axis=(0, 1)) / mean for x in (edges.typical, edges.loadings))
        daily = (curve + (scores.weights - shared.patterns.dynamics.mean) @ loading).clip(min=0)
    args = per_row(edges), per_row(age), per_day(scores), per_day(daily.astype("f4")), shared
    errors, count, exposure = (part.join() for part in data.total(_sums, *args))
    memory = np.minimum(age, max(MEMORY / slots, MEMORY / 4))
    change = (errors.sum(axis=2) / (exposure.sum(axis=2) + slots * (memory + 0.1)))[..., None]
    own = (errors - change * exposure) / (count + np.clip(2 * age, 4, MEMORY)[..., None])
    edges = edges._replace(
        typical=edges.typical + change * curve + own,
        loadings=edges.loadings + change * loading,
        size=np.abs(edges.size + change[..., 0] * (shared.units.has_levels | (age == 0))),
    )
    return Parameters(shared, edges)


def _sums(
    block: Array, span: Span, edges: Edges, age: Array, scores: Scores, daily: Array, shared: Shared
) -> tuple[Pieces, ...]:
    units, kind = shared.units, np.dtype(np.float32)
    errors = ((block - units.centre) / units.unit).astype(kind) - fitted(
        scores, span.rows, edges, shared, kind
    )
    limit = _WILD * np.sqrt(noise_variance(scores, edges, shared, kind))
    errors = np.where((age < MEMORY / 4)[..., None], errors, errors.clip(-limit, limit))
    seen = (errors == errors).astype(kind)
    sums = zero_gaps(errors), seen, seen * daily[:, None, None]
    return tuple(Pieces.at(span.rows, part.sum(axis=0)) for part in sums)
