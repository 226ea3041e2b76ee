"""Each edge's rate, from its own trips and from what the rest of the network suggests.

Most edges have a trip or none. A first guess is the product of the two ends' sizes. It is corrected
by a regression on the trips between nodes like these, and on distance; then by the reverse edge;
and last by the edge's own count. The weights of all that are learned by predicting a fifth of the
trips from the rest.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

from fenxr.numerics.passes import Array
from fenxr.numerics.tensor import leading_directions

_HELD_OUT = 0.2
_NEIGHBOURS = 16
_DIRECTIONS = 48
_BLOCK_EDGES = 2**19
_MOST_PAIRS = 20_000


class Evidence(NamedTuple):
    """Of some edges. Each array has their shape, and `features` one more axis, the first."""

    trips: Array
    expected: Array  # from the two ends' sizes
    reverse_trips: Array
    reverse_expected: Array
    features: Array


def edge_rates(trips: Any, exposure: Array, places: Array | None, seed: int) -> Array:
    """Return the posterior mean of trips over exposure. `trips` is sparse, and `exposure` dense."""
    nodes, rng = trips.shape[0], np.random.default_rng(seed)
    held = trips.copy()
    held.data = rng.binomial(trips.data.astype(np.int64), _HELD_OUT).astype(float)
    rows = np.sort(rng.permutation(nodes)[: max(2 * _BLOCK_EDGES // nodes, 1)])
    evidence = _Surroundings(trips - held, exposure, places).evidence(rows)[0]
    weights = _learn(evidence, held[rows].toarray() * (1 / _HELD_OUT - 1), rng)
    around, rates = _Surroundings(trips, exposure, places), np.empty(exposure.shape, np.float32)
    for rows in np.array_split(np.arange(nodes), -(-(nodes**2) // _BLOCK_EDGES)):
        evidence, sizes = around.evidence(rows)
        rates[rows] = sizes * _affinity(weights.astype(np.float32), evidence)
    # What the edges without trips gain, the others lose.
    total = np.einsum("ij,ij->", rates, exposure, dtype=float)
    rates *= trips.sum() / total if total > 0 else 0.0
    return rates


class _Surroundings:
    def __init__(self, trips: Any, exposure: Array, places: Array | None) -> None:
        self.trips, self.exposure, self.places = trips.astype(np.float32), exposure, places
        self.back, nodes = self.trips.T.tocsr(), len(exposure)
        out, into = (np.asarray(trips.sum(axis=axis), np.float32) for axis in (1, 0))
        # A node that only ever sends may yet receive, and one never seen is an average one.
        self.sends = self.receives = np.ones(nodes, np.float32)
        for _ in range(4):
            self.sends = _size(out + 0.05 * into, exposure @ self.receives)
            self.receives = _size(into + 0.05 * out, self.sends @ exposure)
        both = self.trips + self.back
        self.both = both - scipy.sparse.diags_array(both.diagonal())
        self.sizes = self.both.sum(axis=1) + 1e-3
        scale = scipy.sparse.diags_array(self.sizes**-0.25)
        points = leading_directions(scale @ self.both.sqrt() @ scale, _DIRECTIONS)
        self.points = (points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-30)).astype(
            "f4"
        )
        self.near = self._nearest()

    def _nearest(self) -> Any:
        """Return the weights with which other nodes stand in for each node."""
        nodes, parts = len(self.points), []
        count = min(_NEIGHBOURS, nodes - 1)
        for rows in np.array_split(np.arange(nodes), -(-(nodes**2) // _BLOCK_EDGES)):
            alike = self.points[rows] @ self.points.T
            alike[np.arange(len(rows)), rows] = -1
            least = np.partition(alike, -count - 1, axis=1)[:, -count - 1, None]
            weights = np.maximum(alike - least, 0) ** 2
            parts.append(scipy.sparse.csr_array(weights / (weights.max(1, keepdims=True) + 1e-30)))
        return scipy.sparse.vstack(parts, format="csr")

    def evidence(self, rows: Array) -> tuple[Evidence, Array]:
        """Return what is known of the edges from these origins, and their rates by size alone."""
        own, theirs = self.sizes, self.near @ self.sizes
        like_origin = (self.near[rows] @ self.both).toarray()
        found = [
            (like_origin, theirs[rows, None] * own),
            (self.both[rows].toarray() @ self.near.T, own[rows, None] * theirs),
            (like_origin @ self.near.T, theirs[rows, None] * theirs),
        ]
        features = [np.log((x + 0.3) / (size / own.sum() + 0.3)) for x, size in found]
        # Among a handful of nodes, none can stand in for another.
        features = [x * min((len(own) - 2) / _NEIGHBOURS, 1) for x in features]
        sizes, loops = self.sends[rows, None] * self.receives, rows[:, None] == np.arange(len(own))
        expected = sizes * self.exposure[rows]
        features += [self.points[rows] @ self.points.T, np.log(expected + 0.3), np.ones_like(sizes)]
        if self.places is not None:
            distance = np.hypot(*(axis[rows, None] - axis for axis in self.places.T))
            features += [np.nan_to_num(x) for x in (np.log(distance + 0.05), distance - 1)]
        reverse = self.receives[rows, None] * self.sends * self.exposure[:, rows].T
        back = (np.where(loops, 0, x) for x in (self.back[rows].toarray(), reverse))
        stacked = np.array([*(x * ~loops for x in features), loops], np.float32)
        return Evidence._make((self.trips[rows].toarray(), expected, *back, stacked)), sizes


def _size(trips: Array, exposure: Array) -> Array:
    usual = (trips.sum() + 1e-3) / (exposure.sum() + 1e-30)
    return ((trips + 0.3) / (exposure + 0.3 / usual)).astype(np.float32)


def _affinity(weights: Array, evidence: Evidence) -> Array:
    """Return each edge's rate, over that which its ends' sizes give."""
    trips, expected, back, back_expected, features = evidence
    own, mutual = np.exp(weights[:2])
    centre = np.exp(np.tensordot(weights[5:], features, 1).clip(-15, 15))
    centre *= ((back + mutual) / (back_expected * centre + mutual)) ** weights[2]
    # The prior may be firmer where more trips are expected. Its tail is heavy: many trips shake it.
    strength = own * (expected * centre + 0.01) ** weights[3] / (1 + (trips / 4) ** 2) ** weights[4]
    return centre * (trips + strength) / (expected * centre + strength)


def _learn(evidence: Evidence, held: Array, rng: np.random.Generator) -> Array:
    """Return the weights under which the `held` trips, scaled to the others', are most likely."""
    interest = ((evidence.trips + held > 0) + 0.1 * np.minimum(evidence.expected, 1) + 0.01).ravel()
    chance = (
        np.minimum(interest * _MOST_PAIRS / interest.sum(), 1) * (evidence.expected > 0).ravel()
    )
    some = np.flatnonzero(rng.random(len(chance)) < chance)
    sample = Evidence(*(x.reshape(*x.shape[:-2], -1)[..., some].astype(float) for x in evidence))
    counts, say = held.ravel()[some], _HELD_OUT / (1 - _HELD_OUT) / chance[some]
    prior = np.zeros(5 + len(sample.features))
    prior[:8] = 0.4, 0.4, 0.7, 0.0, 0.3, 0.2, 0.2, 0.2

    def loss(weights: Array) -> float:
        ratios = sample.expected * _affinity(weights, sample) / np.maximum(counts, 1)
        deviance = np.maximum(counts, 1) * ratios - counts * (1 + np.log(ratios))
        return float(say @ deviance + 2 * np.sum((weights - prior) ** 2)) / (len(some) + 1)

    bounds = [(-4, 8), (-4, 8), (0, 1), (-0.5, 0.7), (0.3, 2)] + [(-4, 4)] * len(sample.features)
    options = {"maxiter": 30, "ftol": 1e-6}
    return scipy.optimize.minimize(loss, prior, method="L-BFGS-B", bounds=bounds, options=options).x
