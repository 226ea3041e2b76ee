"""Groups of nodes that play the same role: they trade with the same partners at the same hours.

Two nodes are compared by the angle between their fitted flows, so neither their sizes nor the
factors' rotation matter.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.metrics import silhouette_samples

from fenxr.families.fitted import Fitted
from fenxr.findings.structure import leading_pairs
from fenxr.numerics.passes import Array

_MOST_GROUPS = 12
# Under this mean silhouette, groups are no tighter than those that noise falls into.
_LEAST_SILHOUETTE = 0.2
# Among clear-cut splits whose silhouette is near the best, the finest is taken: merging two near
# groups raises the silhouette even when they are quite distinct.
_CLEAR_CUT = 0.6
_NEAR_BEST = 0.9


class Groups(NamedTuple):
    labels: Array  # from 0, the group with the most flow first
    strength: Array


def find_groups(
    model: Fitted, n: int | None, days: Array | None = None, sizes: Array | None = None
) -> Groups:
    days = model.seen_days if days is None else days
    node_gram = partial(model.model.node_gram, model.scores_on(days))
    sizes = _sizes(model, days) if sizes is None else sizes
    # Dividing by the root of a partner's size gives Poisson noise the same weight everywhere.
    gram = node_gram(1 / np.sqrt(sizes + (0.05 * sizes.mean() or 1.0)))
    points = _directions(gram, max(_MOST_GROUPS, n or 0))
    distinct = len(np.unique(points.round(6), axis=0))
    if n is None:
        options = [
            _split(points, k) for k in range(2, min(_MOST_GROUPS, distinct, len(points) // 2) + 1)
        ]
        scores = np.array([option.strength.mean() for option in options])
        if not options or scores.max() < _LEAST_SILHOUETTE:
            options, scores = [_split(points, 1)], np.ones(1)
        enough = min(max(_NEAR_BEST * scores.max(), _CLEAR_CUT), scores.max())
        labels, strength = options[np.flatnonzero(scores >= enough)[-1]]
    elif n > distinct:
        raise ValueError(f"n={n} is more than the {distinct} roles that the nodes have. Use fewer.")
    else:
        labels, strength = _split(points, n)
    rank = np.argsort(np.argsort(-np.bincount(labels, sizes), kind="stable"))
    return Groups(rank[labels], strength.clip(0, 1))


def stability(model: Fitted, labels: Array, resamples: int, seed: int) -> Array:
    """Return the share of bootstrap samples of the days in which each node keeps its label."""
    rng, days, n = np.random.default_rng(seed), model.seen_days, int(labels.max()) + 1
    # The sizes only weigh the partners, and on a large network they are half of the work.
    kept, sizes = np.zeros(len(labels)), _sizes(model, days) if model.model.sparse else None
    for _ in range(resamples):
        again = find_groups(model, n, rng.choice(days, len(days)), sizes).labels
        overlap = np.zeros((n, n))
        np.add.at(overlap, (again, labels), 1)
        kept += linear_sum_assignment(overlap, maximize=True)[1][again] == labels
    return kept / resamples


def _sizes(model: Fitted, days: Array) -> Array:
    gram = model.model.node_gram(model.scores_on(days), np.ones(len(model.tucker.nodes)))
    return np.sqrt(np.diag(gram).clip(min=0))


def _directions(gram: Array, count: int) -> Array:
    """Return each node's unit vector among the leading directions; the rest is mostly noise."""
    values, vectors = leading_pairs(gram.astype(np.float64), count)
    values = np.where(values > 1e-6 * values[-1], values, 0)
    points = vectors * np.sqrt(values)
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return np.divide(points, lengths, np.zeros_like(points), where=lengths > 1e-6 * lengths.max())


def _split(points: Array, n: int) -> Groups:
    """Split by Ward's method, which needs no seed, and polish with k-means."""
    if n in (1, len(points)):
        return Groups(np.arange(len(points)) % n, np.ones(len(points)))
    first = AgglomerativeClustering(n).fit_predict(points)
    centres = np.array([points[first == group].mean(axis=0) for group in range(n)])
    labels = KMeans(n, init=centres, n_init=1).fit_predict(points)
    return Groups(labels, silhouette_samples(points, labels))
